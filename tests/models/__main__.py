"""Run dpivot on generated models: ``python -m tests.models 500``, or ``python -m tests.models --show 17``."""

import argparse
import sys
import textwrap
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

from tests.models.generator import KINDS, generate
from tests.models.judge import CLASSES, FAILURES, RIGHT, judge, judge_seed
from tests.models.model import UNSUPPORTED

COLUMNS = ("models", *CLASSES, "false warnings", "wrong modes")


def one_line(text):
    return textwrap.shorten(text, 240)


def outcomes(seeds, jobs):
    """The seed, kind and outcome of each model, in order."""
    if jobs == 1:
        yield from map(judge_seed, seeds)
        return
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        yield from pool.map(judge_seed, seeds)


def survey(seeds, having, jobs):
    """Print the models that are not right or falsely warned of, then the table. Count the failures."""
    if having:
        seeds = [seed for seed in seeds if all(words in str(generate(seed)) for words in having)]
    counts = defaultdict(Counter)
    for seed, kind, outcome in outcomes(seeds, jobs):
        counts[kind].update({"models": 1, outcome.verdict: 1, "false warnings": bool(outcome.false_warnings)})
        if outcome.modes != (2 if kind == "stuck chain" else 1):
            counts[kind]["wrong modes"] += 1
            print(f"{seed:>6} {kind}, wrong modes: {outcome.modes} were found", flush=True)
        if outcome.verdict != RIGHT:
            print(f"{seed:>6} {kind}, {outcome.verdict}: {one_line(outcome.cause)}", flush=True)
        for warning in outcome.false_warnings:
            print(f"{seed:>6} {kind}, false warning: {one_line(warning)}", flush=True)
    print_table(counts)
    return sum(each[verdict] for each in counts.values() for verdict in FAILURES)


def print_table(counts):
    def print_row(title, cells):
        print(f"{title:<22}", *(f"{cells[column]:>{len(column) + 1}}" for column in COLUMNS))

    supported = sum((each for kind, each in counts.items() if kind not in UNSUPPORTED), Counter())
    unsupported = sum((each for kind, each in counts.items() if kind in UNSUPPORTED), Counter())
    print()
    print_row("kind", {column: column for column in COLUMNS})
    for kind in KINDS:
        print_row(kind, counts[kind])
    print()
    print_row("supported", supported)
    print_row("unsupported", unsupported)
    right, false = (supported[column] / max(supported["models"], 1) for column in (RIGHT, "false warnings"))
    print(f"\nOf the supported models, {right:.1%} are right and {false:.1%} have a false warning.")


def show(seed, path):
    model = generate(seed)
    print(model, end="\n\n")
    if path:
        model.fit().to_netcdf(path, engine="h5netcdf")
    outcome = judge(model)
    if outcome.result is not None:
        print(outcome.result, outcome.result.diagnostics(), sep="\n", end="\n\n")
    print(outcome.verdict, outcome.cause, *(f"\nfalse warning: {each}" for each in outcome.false_warnings))


def main():
    parser = argparse.ArgumentParser(
        prog="python -m tests.models", description="Judge dpivot on random models."
    )
    parser.add_argument("models", type=int, nargs="?", default=50, help="how many seeds (default: 50)")
    parser.add_argument("--seed", type=int, default=0, help="the first seed (default: 0)")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes (default: 1)")
    parser.add_argument(
        "--having",
        action="append",
        default=[],
        metavar="WORDS",
        help="only models whose description has these",
    )
    parser.add_argument("--show", type=int, metavar="SEED", help="describe one model and its result")
    parser.add_argument("--save", metavar="FILE.nc", help="with --show: write the model's draws")
    arguments = parser.parse_args()
    if arguments.show is not None:
        show(arguments.show, arguments.save)
    elif survey(range(arguments.seed, arguments.seed + arguments.models), arguments.having, arguments.jobs):
        sys.exit(1)


if __name__ == "__main__":
    main()
