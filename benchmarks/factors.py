"""Undoing rotations: dpivot beside a NumPy loop of varimax and matching in each draw.

    python benchmarks/factors.py [DRAWSxROWSxFACTORS...] [--dense] [--repeats N] [--threads N]

Every draw is the same loadings, with noise, under a random rotation. Each side takes the draws in memory and
returns all of them aligned, in memory, with the same limit on threads. Each runs once untimed on the first
draws. Then the sides take turns, and each time is the best of --repeats.

The covariance error is the Frobenius distance of the mean of L L' from the same product of the mean L,
relative to the former. A 4 GB chain on disk is the case `scores` of run.py.
"""

import argparse
import sys
import time
from functools import partial
from pathlib import Path

import dask
import numpy as np
from chains import factor_block
from measuring import machine
from threadpoolctl import threadpool_limits

import dpivot

sys.path.append(str(Path(__file__).parents[1] / "examples"))
import varimax_loop

WARM_UP_DRAWS = 200
LOOP = "varimax loop"


def by_dpivot(draws, **options):
    # A leading axis of one chain, as samplers give it.
    return dpivot.relabel({"Lambda": draws[None]}, **options).posterior["Lambda"].values


SIDES = {
    LOOP: varimax_loop.align,
    "dpivot, no options": by_dpivot,
    "dpivot, rotation stated": partial(by_dpivot, rotate="Lambda:1"),
}


def covariance_error(aligned):
    covariance = np.tensordot(aligned, aligned, axes=([0, 2], [0, 2])) / len(aligned)
    mean = aligned.mean(axis=0)
    return np.linalg.norm(covariance - mean @ mean.T) / np.linalg.norm(covariance)


def timed(align, draws):
    """The seconds and the covariance error. Both are infinite if dpivot refuses the draws."""
    start = time.perf_counter()
    try:
        aligned = align(draws)
    except dpivot.InputError as error:
        print(error, file=sys.stderr)
        return np.inf, np.inf
    return time.perf_counter() - start, covariance_error(aligned)


def compare(shape, dense, repeats):
    draws = factor_block(np.random.default_rng(1), *shape, dense=dense)["Lambda"]
    print("{:,} draws of {} x {} loadings".format(*shape), flush=True)
    for align in SIDES.values():
        timed(align, draws[:WARM_UP_DRAWS])
    rounds = [{name: timed(align, draws) for name, align in SIDES.items()} for _ in range(repeats)]
    loop = min(each[LOOP][0] for each in rounds)
    for name in SIDES:
        seconds, error = min(each[name] for each in rounds)
        figures = f"{seconds:.2f} s, ratio {loop / seconds:.1f}, covariance error {error:.5f}"
        print(f"  {name}: {figures if np.isfinite(seconds) else 'refused'}", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("shapes", nargs="*", default=["1000x107x50", "100000x50x7"])
    parser.add_argument("--dense", action="store_true", help="no simple structure, so varimax takes longer")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--threads", type=int, default=1, help="by default 1, as the loop cannot use more")
    given = parser.parse_args()
    print(f"{machine()}; threads for each side: {given.threads}", flush=True)
    with threadpool_limits(given.threads), dask.config.set(num_workers=given.threads):
        for shape in given.shapes:
            compare([int(length) for length in shape.split("x")], given.dense, given.repeats)


if __name__ == "__main__":
    main()
