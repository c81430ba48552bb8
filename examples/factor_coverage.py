"""Do 90% intervals for loadings cover the truth? dpivot's default beside varimax in every draw.

python examples/factor_coverage.py                 # 25 data sets for each of four settings
python examples/factor_coverage.py --data-sets 4   # a first look

Each data set has 12 variables and 3 factors, and is fitted by a Gibbs sampler with a spherical prior.
The data do not say how the true loadings are turned, so intervals are judged against two truths:

- turned: the true loadings, rotated as near as they come to the method's posterior mean;
- varimax: the varimax of the true loadings, in the order and with the signs of that mean.

Every figure is a mean over the data sets, with its standard error.
"""

import argparse
import warnings
from itertools import product

import numpy as np
import pandas as pd
import varimax_loop
from scipy.linalg import orthogonal_procrustes
from scipy.stats import ortho_group

import dpivot

VARIABLES, FACTORS, NOISE = 12, 3, 0.6
STRUCTURES = ("simple", "dense")
CHAINS, WARM_UP, THIN = 4, 200, 3
VARIANCE_SHAPE, VARIANCE_SCALE = 2.0, 0.5
# Each column, with its number of decimals.
COLUMNS = {"Turned truth covered, %": 1, "Varimax truth covered, %": 1, "Width": 3, "Error": 3}
EVENTS = ("found the rotation", "aligned by the scores", "warned", "refused")


def true_loadings(structure, generator):
    """Each variable loads on one factor, by 0.6 to 1, or on all, with about the same sum of squares."""
    if structure == "dense":
        return generator.normal(0, 0.8 / np.sqrt(FACTORS), (VARIABLES, FACTORS))
    return np.eye(FACTORS)[np.arange(VARIABLES) % FACTORS] * generator.uniform(0.6, 1, (VARIABLES, 1))


def draw_coefficients(precision, weighted, generator):
    """Normal columns with the mean ``inverse(precision) @ weighted``, and that precision."""
    root = np.linalg.inv(np.linalg.cholesky(precision))
    return root.swapaxes(-1, -2) @ (root @ weighted + generator.standard_normal(weighted.shape))


def gibbs(y, draws, generator):
    """Chains for y = eta Lambda' + noise, each started from the prior.

    Loadings and scores are standard normal, and the noise's variances are inverse gamma.
    """
    loadings, variances = generator.normal(size=(CHAINS, VARIABLES, FACTORS)), np.ones((CHAINS, VARIABLES, 1))
    identity, kept = np.eye(FACTORS), []
    for sweep in range(-WARM_UP, draws * THIN):
        weights = (loadings / variances).swapaxes(1, 2)
        scores = draw_coefficients(identity + weights @ loadings, weights @ y.T, generator)
        precision = identity + (scores @ scores.swapaxes(1, 2))[:, None] / variances[..., None]
        weighted = (scores @ y).swapaxes(1, 2) / variances
        loadings = draw_coefficients(precision, weighted[..., None], generator)[..., 0]
        squares = np.square(y.T - loadings @ scores).sum(axis=2, keepdims=True)
        variances = (VARIANCE_SCALE + squares / 2) / generator.gamma(
            VARIANCE_SHAPE + len(y) / 2, size=squares.shape
        )
        if sweep >= 0 and sweep % THIN == 0:
            kept.append((loadings, scores.swapaxes(1, 2), np.sqrt(variances[..., 0])))
    names = ("Lambda", "eta", "sigma")
    return {name: np.stack(each, axis=1) for name, each in zip(names, zip(*kept, strict=True), strict=True)}


def covered(draws, truth):
    """The percentage of the entries whose central 90% interval holds the truth."""
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    return 100 * np.mean((low <= truth) & (truth <= high))


def best_varimax(loadings):
    """From a single start, the iteration can stop short of the maximum."""
    starts = loadings @ ortho_group.rvs(FACTORS, size=10, random_state=0)
    found = [varimax_loop.varimax(each, tolerance=1e-12) for each in starts]
    return max(found, key=lambda each: np.square(each).var(axis=0).sum())


def judge(aligned, truth):
    """The figures of COLUMNS for one method's draws."""
    mean = aligned.mean(axis=0)
    turned = truth @ orthogonal_procrustes(truth, mean)[0]
    simplest = varimax_loop.matched(best_varimax(truth), mean)
    width = np.diff(np.quantile(aligned, [0.05, 0.95], axis=0), axis=0).mean()
    figures = covered(aligned, turned), covered(aligned, simplest), width, np.abs(mean - simplest).mean()
    return dict(zip(COLUMNS, figures, strict=True))


def by_dpivot(fit, **options):
    """The aligned loadings, or None for a refusal, and which of EVENTS happened."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dpivot.RelabellingWarning)
        try:
            result = dpivot.relabel(fit, **options)
        except dpivot.InputError:
            return None, {"refused": True}
    factors = result.info.get("factors", {})
    found = factors.get("undone") == "rotation" and factors["count"] == FACTORS
    return result.posterior["Lambda"].values, {
        "found the rotation": found,
        "aligned by the scores": factors.get("loadings") == ["eta"],
        "warned": any(each.category is dpivot.RelabellingWarning for each in caught),
    }


def simulate(structure, units, draws, seed):
    generator = np.random.default_rng([seed, STRUCTURES.index(structure), units])
    truth = true_loadings(structure, generator)
    y = generator.normal(generator.normal(size=(units, FACTORS)) @ truth.T, NOISE)
    return gibbs(y, draws, generator), truth


def replicate(fit, truth):
    """A row for each method that gives an answer, and notes on the sampler and on dpivot's default."""
    raw = fit["Lambda"].reshape(-1, VARIABLES, FACTORS)
    default, events = by_dpivot(fit)
    aligned = {
        "dpivot": default,
        "dpivot, stated": by_dpivot({"Lambda": fit["Lambda"]}, rotate="Lambda:1")[0],
        "varimax loop": varimax_loop.align(raw),
    }
    rows = [{"Method": name, **judge(each, truth)} for name, each in aligned.items() if each is not None]
    # No rotation changes this product, so its coverage is the sampler's own.
    return rows, {"products": covered(raw @ raw.swapaxes(1, 2), truth @ truth.T), **events}


def with_error(values, digits):
    return f"{values.mean():.{digits}f} ± {values.sem():.{digits}f}"


def study(structure, units, given):
    """Print the rows of one setting, and return a line about it."""
    rows, notes = [], []
    for seed in range(given.data_sets):
        fit, truth = simulate(structure, units, given.draws, seed)
        if given.without_scores:
            del fit["eta"]
        judged, noted = replicate(fit, truth)
        rows += judged
        notes.append(noted)
    for method, table in pd.DataFrame(rows).groupby("Method"):
        cells = [with_error(table[column], digits) for column, digits in COLUMNS.items()]
        print(f"| {structure} | {units} | {method} | {' | '.join(cells)} |", flush=True)
    counts = ", ".join(f"{event} in {sum(each.get(event, False) for each in notes)}" for event in EVENTS)
    products = with_error(pd.DataFrame(notes)["products"], 1)
    return f"{structure}, {units} units: Lambda Lambda' covered in {products}%. The default {counts}."


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=25, help="for each structure and number of units")
    parser.add_argument("--structures", nargs="+", choices=STRUCTURES, default=STRUCTURES)
    parser.add_argument("--units", nargs="+", type=int, default=[100, 500])
    parser.add_argument("--draws", type=int, default=200, help=f"in each of {CHAINS} chains")
    parser.add_argument("--without-scores", action="store_true", help="as if the sampler summed them out")
    given = parser.parse_args()
    print(f"| Loadings | Units | Method | {' | '.join(COLUMNS)} |\n|---|--:|---|{'--:|' * len(COLUMNS)}")
    lines = [study(*setting, given) for setting in product(given.structures, given.units)]
    print(f"\nOf {given.data_sets} data sets each:", *lines, sep="\n")


if __name__ == "__main__":
    main()
