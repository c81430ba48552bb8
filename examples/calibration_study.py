"""Can the intervals be trusted? Ways to relabel, on simulated data whose truth is known.

python examples/calibration_study.py                  # 200 data sets for each of six settings
python examples/calibration_study.py --data-sets 10   # a first look
python examples/calibration_study.py --designs "two groups" "five dimensions" --methods default ecr

Each data set is drawn from normal groups, and is fitted by a finite, an overfitted or a Dirichlet-process
mixture (mixture_samplers.py). The heaviest groups of a result are matched to the true ones by their means.
Where a result has too few, a true group without a match is compared with the nearest.
"""

import argparse
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import pandas as pd
from mixture_samplers import MODELS, fit
from scipy.optimize import linear_sum_assignment

import dpivot


class Design(NamedTuple):
    weights: tuple[float, ...] = (0.5, 0.3, 0.2)
    units: int = 150
    dimensions: int = 1

    def means(self, gap):
        """As (group, dimension), evenly spaced on the diagonal."""
        steps = np.arange(len(self.weights)) - (len(self.weights) - 1) / 2
        return np.outer(gap * steps, np.full(self.dimensions, self.dimensions**-0.5))


DESIGNS = {
    "three groups": Design(),
    "two groups": Design((0.6, 0.4)),
    "six groups": Design((0.25, 0.2, 0.15, 0.15, 0.15, 0.1), 300),
    "2,000 units": Design(units=2000),
    "a group of 5%": Design((0.55, 0.4, 0.05)),
    "five dimensions": Design(dimensions=5),
}
# The distance between neighbouring means. The groups' standard deviations are 1.
GAPS = {"well separated": 6.0, "overlapping": 3.0}
METHODS = {
    "default": {},
    "pivotal": {"method": "pivotal"},
    "keep-all": {"keep_all": True},
    "auto": {"groups": "auto"},
    "parameters": {"method": "parameters"},
    "ecr": {"method": "ecr"},
    "stephens": {"method": "stephens", "family": "normal:mean=mu,sd=sigma,weight=w"},
}
COLUMNS = {
    "Kept": "{:.0%}",
    "Right count": "{:.0%}",
    "Count in doubt": "{:.0%}",
    "Error of means": "{:.2f}",
    "Error of weights": "{:.3f}",
    "Means covered": "{:.0%}",
    "Weights covered": "{:.0%}",
    "Width for means": "{:.2f}",
}


def judge(result, means, weights):
    """The figures of COLUMNS for one result."""
    w = result.posterior["w"].values
    mu = result.posterior["mu"].values.reshape(*w.shape, -1)
    heaviest = np.argsort(-w.mean(axis=0))[: len(means)]
    distances = np.linalg.norm(means[:, None] - mu.mean(axis=0)[heaviest], axis=2)
    match = distances.argmin(axis=1)
    rows, columns = linear_sum_assignment(distances)
    match[rows] = columns
    errors, covered, widths = [], [], []
    for draws, truth in ((mu[:, heaviest[match]], means), (w[:, heaviest[match]], np.array(weights))):
        low, high = np.quantile(draws, [0.05, 0.95], axis=0)
        errors.append(np.abs(draws.mean(axis=0) - truth).mean())
        covered.append(((low <= truth) & (truth <= high)).mean())
        widths.append((high - low).mean())
    is_in_doubt = bool(result.info["details"].get("other_counts"))
    return result.kept_fraction, w.shape[1] == len(means), is_in_doubt, *errors, *covered, widths[0]


def replicate(design, separation, model, methods, draws, seed):
    """One data set, one chain, and a row for each method. A refusal keeps no draw and has no estimates."""
    generator = np.random.default_rng([seed, list(GAPS).index(separation), MODELS.index(model)])
    means = design.means(GAPS[separation])
    y = generator.normal(generator.choice(means, design.units, p=design.weights)).squeeze()
    chain = fit(model, y, len(means), draws, generator)
    rows = []
    for name in methods:
        given = {"permute": ["mu:0", "sigma:0", "w:0"], **METHODS[name]}
        if "family" in given:
            given["data"] = y
        if name == "parameters":  # as for a sampler that sums the allocations out
            source = {variable: values for variable, values in chain.items() if variable != "z"}
        else:
            source, given["first_label"] = chain, 0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dpivot.RelabellingWarning)
            try:
                figures = judge(dpivot.relabel(source, **given), means, design.weights)
            except dpivot.InputError:
                figures = (0.0, False, *[np.nan] * (len(COLUMNS) - 2))
        rows.append({"Method": name, **dict(zip(COLUMNS, map(float, figures), strict=True))})
    return rows


def print_rows(setting, rows):
    by_method = pd.DataFrame(rows).groupby("Method", sort=False)
    refusals = by_method["Error of means"].agg(lambda errors: errors.isna().sum())
    for method, means in by_method.mean().iterrows():
        cells = [style.format(means[column]) for column, style in COLUMNS.items()]
        print(f"| {' | '.join([*setting, method, *cells])} | {refusals[method]:.0f} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=200, help="for each setting")
    parser.add_argument("--seed", type=int, default=0, help="that of the first data set")
    parser.add_argument("--units", type=int, help="in place of each design's own number")
    parser.add_argument("--draws", type=int, default=300)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--designs", nargs="+", choices=list(DESIGNS), default=["three groups"])
    parser.add_argument("--separations", nargs="+", choices=list(GAPS), default=list(GAPS))
    parser.add_argument("--models", nargs="+", choices=MODELS, default=MODELS)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    given = parser.parse_args()
    print(f"| Design | Groups are | Fitted | Method | {' | '.join(COLUMNS)} | Refused |")
    print(f"|---|---|---|---|{'--:|' * (len(COLUMNS) + 1)}")
    seeds = range(given.seed, given.seed + given.data_sets)
    with ProcessPoolExecutor(given.processes, get_context("spawn")) as pool:
        for name, separation, model in product(given.designs, given.separations, given.models):
            design = DESIGNS[name]._replace(units=given.units or DESIGNS[name].units)
            work = partial(replicate, design, separation, model, given.methods, given.draws)
            print_rows((name, separation, model), [row for rows in pool.map(work, seeds) for row in rows])


if __name__ == "__main__":
    main()
