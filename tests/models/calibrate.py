"""Try the margins of `dpivot._margins` on generated models: ``python -m tests.models.calibrate 200 GAP``.

Each margin is made stricter and then looser, while all others stay as they are. A stricter margin of the
choice or the matcher asks for more evidence before dpivot acts. A stricter one of the proof warns sooner.
Every row of the table judges the same models, so a difference between rows is the margin's doing.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from multiprocessing import get_context
from unittest.mock import patch

from dpivot import _margins as margins
from tests.models.judge import CLASSES, RIGHT, judge_seed

# The factors that make each margin stricter and looser. R_HAT and ROUNDING are conventions, so they stay.
FACTORS = {
    "LOG_BAYES_FACTOR": (2, 0.5),
    "NOISE_PER_ENTRY": (2, 0.5),
    "NAME_PRIOR": (0.5, 2),
    "SAME_MEAN": (0.5, 2),
    "SAME_SD": (0.85, 1.4),
    "CERTAIN": (2, 0.5),
    "ERROR_PROBABILITY": (0.5, 2),
    "OVERLAP": (0.5, 2),
    "CONCORDANCE": (1.125, 0.75),
    "KAPPA": (1.5, 0.5),
    "SIGNIFICANCE": (100, 0.01),
    "ETA_SQUARED": (0.5, 2),
    "ETA_SQUARED_IF_SPARE": (0.5, 2),
    "DIXON_RATIO": (2 / 3, 1.5),
    "GAP": (0.75, 1.5),
    "SHARE_OF_ROWS": (0.5, 2),
    "ROTATED_SHARE": (0.5, 2),
}
# A right result with a false warning counts here and not as right, so each row adds up to the models.
FALSELY_WARNED = "falsely warned"
COLUMNS = (RIGHT, FALSELY_WARNED, *(each for each in CLASSES if each != RIGHT))


def settings(names):
    """The title of each row, and the margins that it changes."""
    yield "as they are", {}
    for name in names:
        for way, factor in zip(("stricter", "looser"), FACTORS[name], strict=True):
            value = getattr(margins, name) * factor
            yield f"{name} {way}: {value:.3g}", {name: value}


def verdict_with(changed, seed):
    """The margins are set for each model, since another process may be the one to judge it."""
    with patch.multiple(margins, **changed) if changed else nullcontext():
        outcome = judge_seed(seed)[2]
    return FALSELY_WARNED if outcome.false_warnings else outcome.verdict


def print_row(title, cells):
    print(f"{title:<36}", *(f"{cells[column]:>{len(column) + 1}}" for column in COLUMNS), flush=True)


def main():
    parser = argparse.ArgumentParser(
        prog="python -m tests.models.calibrate", description="Judge dpivot with stricter and looser margins."
    )
    parser.add_argument("models", type=int, nargs="?", default=50, help="how many seeds (default: 50)")
    parser.add_argument("margins", nargs="*", metavar="MARGIN", help="the margins to try (default: all)")
    parser.add_argument("--seed", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes (default: 1)")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.margins if name not in FACTORS]:
        parser.error(f"{unknown[0]} is no calibrated margin. Choose from {', '.join(FACTORS)}.")
    seeds, jobs = range(arguments.seed, arguments.seed + arguments.models), arguments.jobs
    print_row("margin", {column: column for column in COLUMNS})
    with ProcessPoolExecutor(jobs, get_context("spawn")) if jobs > 1 else nullcontext() as pool:
        for title, changed in settings(arguments.margins or FACTORS):
            print_row(title, Counter((pool.map if pool else map)(partial(verdict_with, changed), seeds)))


if __name__ == "__main__":
    main()
