"""Hard big chains: time against a copy, permutations against the truth, projection against the peak.

    python benchmarks/shapes.py [SHAPE...] [--folder DIR] [--repeats N] [--tenfold] [--scale FRACTION]

The command and the copy take turns, each as a whole process with all cores, and their medians count. Each
miss is listed, and makes the exit status 1. The chains take 8 GB of disk; --tenfold needs 30 more.
"""

import argparse
import json
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from measuring import in_turns, machine, run_process
from shaped_chains import FreshLabels, Layout, Line, Probabilities, Shares, Spare, repeat, write

import dpivot

# Every array through zarr-python, into chunks of about 16 MiB.
COPY = """
import sys, zarr
target = zarr.create_group(sys.argv[2])
for name, source in zarr.open_group(sys.argv[1], mode="r")["posterior"].arrays():
    chains, draws, *cell = source.shape
    stored = source.chunks[1]
    step = min(draws, stored * max(1, 2**24 * chains * draws // (source.nbytes * stored)))
    codec = zarr.codecs.BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
    copy = target.create_array(name, shape=source.shape, chunks=(1, step, *cell), dtype=source.dtype,
                               compressors=codec)
    for chain in range(chains):
        for first in range(0, draws, step):
            copy[chain, first : first + step] = source[chain, first : first + step]
"""
LEAST_RIGHT = 0.99


class Shape(NamedTuple):
    """`most_copies` is the target for the time, and `least_kept` that for the share of draws."""

    model: Callable
    layout: Layout
    options: str = ""
    most_copies: float | None = None
    least_kept: float = 0.0


AUTO, SMALL = "--groups auto", "--memory-limit 1GiB"
WITHOUT_LABELS = partial(Line, units=5_000, gap=4.0, has_labels=False)
SHAPES = {
    "k20": Shape(partial(Line, 20, 5_000), Layout(4, 10_000, 100), "", 1.7),
    "k50": Shape(partial(Line, 50, 5_000), Layout(4, 10_000, 100), "", 2.5, 0.99),
    "k200": Shape(partial(Line, 200, 5_000), Layout(4, 2_500, 100), "", 8, 0.99),
    "few-units": Shape(partial(Line, 4, 40, dtype="i1"), Layout(1, 5_000_000, 100_000, 1_000), "", 1.7),
    "dirichlet": Shape(partial(Spare, 20, 100_000, 30), Layout(2, 2_500, 10), AUTO, 2.5, 0.99),
    "parameters": Shape(partial(WITHOUT_LABELS, 30), Layout(4, 250_000, 10_000), "", 2.2, 0.99),
    "probabilities": Shape(partial(Probabilities, 5, 50_000), Layout(2, 500, 5), "", 1.1),
    "topics": Shape(partial(Shares, 50, 20_000, 1_000), Layout(2, 250, 1, 250), "--method parameters", 1.1),
    "admixture": Shape(partial(Shares, 6, 50_000, 2_000, 5), Layout(4, 500, 10, 500), "", 1.1),
    "topics-alone": Shape(partial(Shares, 50, 20_000), Layout(2, 50, 1, is_named=False)),
    "topics-5000": Shape(partial(Shares, 50, 20_000, 5_000), Layout(2, 50, 1)),
    "topics-wide": Shape(partial(Shares, 50, 200_000), Layout(2, 16, 1), f"--permute phi:0 {SMALL}"),
    "parameters-67": Shape(partial(WITHOUT_LABELS, 67), Layout(4, 1_000, 100, is_named=False)),
    "parameters-100": Shape(partial(WITHOUT_LABELS, 100), Layout(4, 1_000, 100, is_named=False)),
    "probabilities-wide": Shape(
        partial(Probabilities, 20, 250_000), Layout(2, 10, 1, 5), "--memory-limit 1264MiB"
    ),
    "fresh-labels": Shape(partial(FreshLabels, 8, 2_000, 4.0), Layout(1, 1_200, 100), f"{AUTO} {SMALL}"),
    "tiled": Shape(partial(Line, 5, 20_000), Layout(1, 10_000, 10_000, tile=100), SMALL),
    "dirichlet-wide": Shape(
        partial(Spare, 20, 1_000_000, 30), Layout(2, 50, 2), f"{AUTO} --memory-limit 2GiB"
    ),
}


def chain_in(folder, name, scale, times):
    """The folder of a shape with `scale` times its draws, repeated so many `times`."""
    model, layout = SHAPES[name][:2]
    own = folder / f"{name}-{scale:g}-{times}"
    if not (own / "truth.npy").exists():
        own.mkdir(parents=True, exist_ok=True)
        chunk = min(layout.chunk, max(1, round(layout.draws * scale)))
        draws = chunk * max(1, round(layout.draws * scale / chunk))
        if times == 1 or model.func is FreshLabels:  # whose labels must not come again
            write(own, model(), layout._replace(draws=draws * times, chunk=chunk))
        else:
            repeat(chain_in(folder, name, scale, 1), own, times)
    return own


def kept_and_right(output, truth):
    """The share of draws that are kept, and of those in which every group has its true component."""
    found = dpivot.open_result(output).relabelling["permutation"].values
    truth, is_kept = truth.reshape(len(found), -1), found[:, 0] >= 0
    found, truth = found[is_kept], truth[is_kept]
    if found.shape != truth.shape:
        return is_kept.mean(), 0.0
    some = slice(None, None, 1 + len(found) // 500)
    true_group = (found[some, :, None] == truth[some, None]).sum(axis=0).argmax(axis=1)
    return is_kept.mean(), (found == truth[:, true_group]).all(axis=1).mean()


def anew(target, *arguments):
    shutil.rmtree(target, ignore_errors=True)
    return run_process(*arguments, target)


def examine(title, shape, folder, repeats):
    """Prints a row of the table. Gives the processor seconds, the copies, and what is amiss beside the time.

    With no `repeats`, the command runs once, and there is no copy.
    """
    chain, options = folder / "chain.zarr", shape.options.split()
    output, copied = folder / "out.zarr", folder / "copy.zarr"
    relabel = partial(anew, output, "-m", "dpivot", "relabel", chain, *options, "-o")
    if repeats:
        ours, copy = in_turns([relabel, partial(anew, copied, "-c", COPY, chain)], repeats)
        shutil.rmtree(copied)
    else:
        ours, copy = [relabel()], [[np.nan]]
    kept, right = kept_and_right(output, np.load(folder / "truth.npy"))
    shutil.rmtree(output)
    plan = subprocess.check_output(
        [sys.executable, "-m", "dpivot", "inspect", chain, *options, "--json", "--quiet"]
    )
    projected, peak = json.loads(plan)["plan"]["memory"] / 2**30, max(run.peak for run in ours)
    seconds, processor, _ = np.median(ours, axis=0)
    copies = seconds / np.median(copy, axis=0)[0]
    print(
        f"| {title} | {seconds:.1f} s | {processor:.1f} s | {f'{copies:.2f}' if repeats else ''} | "
        f"{kept:.1%} | {right:.1%} | {peak:.2f} GiB | {projected:.2f} GiB |",
        flush=True,
    )
    # A run whose projection is above its limit is refused, so a peak below the projection is below the limit.
    faults = {
        f"under {shape.least_kept:.0%} of the draws are kept": kept < shape.least_kept,
        f"under {LEAST_RIGHT:.0%} of the kept draws are right": right < LEAST_RIGHT,
        "the peak is above the projection": peak > projected,
        "the projection is over twice the peak": projected > 2 * peak,
    }
    return processor, copies, [f"{title}: {text}" for text, holds in faults.items() if holds]


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("shapes", nargs="*", help=f"of {', '.join(SHAPES)}; by default all")
    parser.add_argument("--folder", type=Path, help="keep the chains here for the next run")
    parser.add_argument(
        "--repeats",
        type=int,
        default=3,
        help="of each side, after a warm-up. With 0, the command runs once and no copy does.",
    )
    parser.add_argument("--tenfold", action="store_true", help="also with ten times the draws")
    parser.add_argument("--scale", type=float, default=1, help="of the draws. No time then has a target.")
    arguments = parser.parse_args()
    if unknown := set(arguments.shapes) - set(SHAPES):
        parser.error(f"no such shape: {', '.join(unknown)}")
    print(f"{machine()}\n\n| Shape | Time | Processor | Copies | Kept | Right | Peak | Projected |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|", flush=True)
    misses = []
    with tempfile.TemporaryDirectory(prefix="dpivot-") as temporary:
        for name in arguments.shapes or SHAPES:
            shape = SHAPES[name]
            chain = partial(chain_in, arguments.folder or Path(temporary), name, arguments.scale)
            processor, copies, faults = examine(name, shape, chain(1), arguments.repeats)
            misses += faults
            if arguments.scale == 1 and shape.most_copies and copies > shape.most_copies:
                misses.append(f"{name}: over {shape.most_copies} copies")
            if arguments.tenfold:
                longer, _, faults = examine(f"{name}, tenfold", shape, chain(10), 0)
                misses += faults
                if longer > 10 * processor:
                    misses.append(f"{name}: the work grows faster than the draws")
    sys.exit("\n".join(misses) or None)


if __name__ == "__main__":
    main()
