"""Try the margins of `dpivot._margins` on generated models: ``python -m tests.models.calibrate 200 GAP``.

Each margin is made stricter and then looser, while all others stay as they are. A stricter margin of the
choice or the matcher asks for more evidence before dpivot acts. A stricter one of the proof warns sooner.
Every row of the table judges the same models, so a difference between rows is the margin's doing.

To save time, all margins of a part of dpivot are first changed together. A model whose verdict stands then is
taken to stand when one of them changes alone, and only the others are judged again.
"""

import argparse
import sys
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from functools import partial
from itertools import product
from multiprocessing import get_context
from unittest.mock import patch

from dpivot import _margins as margins
from tests.models.judge import CLASSES, RIGHT, judge_seed

# The factors that make each margin stricter and looser. R_HAT and ROUNDING are conventions, so they stay.
CHOICE = {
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
    "LIKENESS": (0.75, 1.25),
    "PASSING_SHARE": (2, 0.5),
}
PROOF = {
    "SIGNIFICANCE": (100, 0.01),
    "ETA_SQUARED": (0.5, 2),
    "ETA_SQUARED_IF_SPARE": (0.5, 2),
    "DIXON_RATIO": (2 / 3, 1.5),
    "GAP": (0.75, 1.5),
    "SHARE_OF_ROWS": (0.5, 2),
    "ROTATED_SHARE": (0.5, 2),
}
FACTORS, WAYS = CHOICE | PROOF, ("stricter", "looser")
# A right result with a false warning counts here and not as right, so each row adds up to the models.
FALSELY_WARNED = "falsely warned"
COLUMNS = (RIGHT, FALSELY_WARNED, *(each for each in CLASSES if each != RIGHT))


def verdicts(names, seed):
    """One model's verdict with the margins as they are, and with each of these stricter and looser."""
    usual = verdict_with({}, seed)
    found = {"as they are": usual}
    for part, way in product((CHOICE, PROOF), range(len(WAYS))):
        values = {name: getattr(margins, name) * part[name][way] for name in part if name in names}
        stands = not values or verdict_with(values, seed) == usual
        for name, value in values.items():
            found[f"{name} {WAYS[way]}: {value:.3g}"] = usual if stands else verdict_with({name: value}, seed)
    return found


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
    counts = defaultdict(Counter)
    with ProcessPoolExecutor(jobs, get_context("spawn")) if jobs > 1 else nullcontext() as pool:
        judged = (pool.map if pool else map)(partial(verdicts, arguments.margins or list(FACTORS)), seeds)
        for done, found in enumerate(judged, start=1):
            print(f"\r{done} of {len(seeds)} models ", end="", file=sys.stderr)
            for title, verdict in found.items():
                counts[title][verdict] += 1
    print(file=sys.stderr)
    print_row("margin", {column: column for column in COLUMNS})
    for title, cells in counts.items():
        print_row(title, cells)


if __name__ == "__main__":
    main()
