"""The simulation study of the paper: kept draws and errors, with the paper's figures in brackets.

python examples/simulation_study.py                    # 100 replications, as in the paper
python examples/simulation_study.py --replications 5   # a first look
"""

import argparse
import sys
import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment

import dpivot

GROUPS = 4
CRITERIA = {
    "(a)": "maxmaxint",
    "(b)": "maxsumint",
    "(c)": "minminint",
    "(d)": "minminnoint",
    "(e)": "minsumnoint",
    "(f)": "maxsumdiff",
    "(g)": "mus",
}
RIVALS = ("ecr-iterative-1", "puolamaki-kaski")
ROWS = (*CRITERIA, "auto", *RIVALS)

# Egidi, Pappadà, Pauli and Torelli, "Relabelling in Bayesian mixture models by pivotal units".
PAPER_KEPT = {
    "A": (0.475, 0.993, 0.124, 0.506, 0.993, 0.993, 0.313),
    "B": (0.519, 0.998, 0.101, 0.707, 0.998, 0.998, 0.995),
    "C": (0.139, 0.300, 0.079, 0.267, 0.368, 0.507, 0.374),
}
# Scenario after scenario, the four means of each.
PAPER_ERRORS = {
    "(a)": (13.81, 1.67, 2.02, 10.82, 1.41, 1.63, 1.60, 1.59, 9.10, 10.00, 8.48, 19.33),
    "(b)": (13.71, 1.61, 1.98, 9.18, 1.41, 1.60, 1.57, 1.54, 6.92, 7.90, 8.77, 14.18),
    "(c)": (22.88, 7.53, 6.73, 14.59, 4.85, 4.36, 4.81, 5.21, 11.69, 10.88, 8.83, 22.64),
    "(d)": (14.02, 1.66, 2.00, 11.29, 1.41, 1.60, 1.57, 1.54, 7.77, 9.17, 9.20, 16.42),
    "(e)": (13.73, 1.63, 1.89, 9.29, 1.41, 1.60, 1.57, 1.54, 7.62, 7.11, 10.21, 13.26),
    "(f)": (13.78, 1.67, 1.90, 9.29, 1.41, 1.60, 1.62, 1.54, 7.20, 7.16, 9.47, 15.27),
    "(g)": (12.58, 1.55, 1.79, 9.62, 1.41, 1.59, 1.57, 1.54, 6.75, 7.56, 9.79, 14.84),
    "ecr-iterative-1": (13.64, 1.66, 1.90, 8.81, 1.41, 1.60, 1.57, 1.54, 6.49, 6.72, 8.45, 9.36),
    "puolamaki-kaski": (25.59, 15.52, 15.15, 27.24, 18.47, 18.62, 18.68, 19.04, 17.57, 16.87, 3.50, 20.26),
}


def replicate(scenario, seed, units, draws):
    """For each row: the kept share, whether there was a warning from the method, and the four errors."""
    tree = dpivot.simulate(scenario, units=units, draws=draws, seed=seed)
    chain, truth = dpivot.open_chain(tree), tree["constant_data"]["true_mu"].values
    matrix = dpivot.coclustering(chain).compute()
    partition = dpivot.partition(matrix, groups=GROUPS)
    found = np.full((len(ROWS), 2 + GROUPS), np.nan)
    for row, name in zip(found, ROWS, strict=True):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", dpivot.RelabellingWarning)
            if name in CRITERIA:
                pivots = dpivot.select_pivots(matrix, partition, criterion=CRITERIA[name])
                options = {"pivots": pivots, "partition": partition, "matrix": "none"}
            else:
                options = {"partition": partition, "matrix": "none"} if name == "auto" else {"method": name}
            row[:2] = 0, bool(caught)
            try:
                result = dpivot.relabel(chain, groups=GROUPS, **options)
            except dpivot.InputError as error:
                if "No draw survives" in str(error):
                    continue
                raise
        row[:2] = result.kept_fraction, row[1] or not result.info["details"].get("converged", True)
        medians = np.median(result.posterior["mu"].values, axis=0)
        distances = np.linalg.norm(truth[:, None] - medians, axis=2)
        row[2:] = distances[linear_sum_assignment(distances)]
    return found


def beside(ours, theirs, digits):
    return f"{ours:.{digits}f}" + ("" if theirs is None else f" ({theirs:.{digits}f})")


def print_table(title, header, rows):
    print(f"\n{title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")


def report(found):
    """`found` has an array (replication, row, measure) for each scenario."""
    columns = ROWS[: -len(RIVALS)]
    kept = {scenario: own[:, : len(columns), 0].mean(axis=0) for scenario, own in found.items()}
    rows = [
        [scenario, *(beside(*pair, 3) for pair in zip(own, (*PAPER_KEPT[scenario], None), strict=True))]
        for scenario, own in kept.items()
    ]
    print_table("Share of draws kept", ["Scenario", *columns], rows)
    for scenario, own in found.items():
        first, rows = GROUPS * "ABC".index(scenario), []
        for name, errors, warned in zip(ROWS, own[:, :, 2:].swapaxes(0, 1), own[:, :, 1].T, strict=True):
            survived = errors[~np.isnan(errors[:, 0])]
            ours = survived.mean(axis=0) if len(survived) else errors[0]
            theirs = PAPER_ERRORS[name][first : first + GROUPS] if name in PAPER_ERRORS else [None] * GROUPS
            cells = [beside(*pair, 2) for pair in zip(ours, theirs, strict=True)]
            rows.append([name, *cells, str(len(errors) - len(survived)), str(int(warned.sum()))])
        header = [scenario, "μ1", "μ2", "μ3", "μ4", "No draw kept", "Warned"]
        print_table(
            f"Scenario {scenario}: mean distance of the posterior median from the true mean", header, rows
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--replications", type=int, default=100)
    parser.add_argument("--scenarios", nargs="+", choices=list("ABC"), default=list("ABC"))
    parser.add_argument("--units", type=int, default=1000)
    parser.add_argument("--draws", type=int, default=3000)
    given = parser.parse_args()
    found = {}
    for scenario in given.scenarios:
        runs = []
        for seed in range(given.replications):
            print(f"\rScenario {scenario}: {seed + 1} of {given.replications} ", end="", file=sys.stderr)
            runs.append(replicate(scenario, seed, given.units, given.draws))
        found[scenario] = np.array(runs)
    print(file=sys.stderr)
    report(found)


if __name__ == "__main__":
    main()
