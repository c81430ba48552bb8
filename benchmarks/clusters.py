"""Real runs on two worker processes: what the driver needs, their time beside threads, and what they read.

python benchmarks/clusters.py [driver] [threads] [scaling] [reads] [--folder DIR]
"""

import argparse
import shutil
import sys
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from operator import itemgetter
from pathlib import Path
from unittest.mock import patch

from chains import repeat_chain, write_chain
from distributed import Client
from measuring import machine
from processes import cluster

import dpivot
from dpivot._clustering import cache
from dpivot._engine import dask_internals, peers

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.storage.mock_server import Stored, serving


def short_chain(folder):
    return write_chain(folder / "short.zarr", 10_000, 1_000, 4, (2_500, 1_000))


def wide_chain(folder, millions):
    long = write_chain(folder / "long.zarr", 1_000_000, 1_000, 4, (10_000, 1_000))
    return repeat_chain(long, folder / f"long-{millions}.zarr", millions)


def driver(folder, workers):
    piece = write_chain(folder / "narrow-1.zarr", 1_000_000, 40, 4, (250_000, 40))
    runs = []
    for millions in (5, 50):
        chain = repeat_chain(piece, folder / f"narrow-{millions}.zarr", millions)
        runs.append(run := workers.relabel(piece, chain, folder / "out.zarr"))
        shutil.rmtree(folder / "out.zarr")
        print(
            f"{millions} million draws x 40 units: {run['seconds']:.1f} s; driver {run['peak']:.3f} GiB and "
            f"{run['driver']:.2f} s, scheduler {run['scheduler']:.2f} s, workers {run['workers']:.1f} s"
        )
    added = {name: runs[1][name] - runs[0][name] for name in ("driver", "scheduler", "workers")}
    print(
        f"  {runs[1]['peak'] / runs[0]['peak']:.2f} times the memory; of the workers' added time, the driver "
        f"adds {added['driver'] / added['workers']:.1%} and the scheduler "
        f"{added['scheduler'] / added['workers']:.1%}"
    )


def threads(folder, workers):
    def timed(**options):
        for chain in (short_chain(folder), wide_chain(folder, 4)):
            began = time.perf_counter()
            dpivot.relabel(chain, folder / "out.zarr", **options)
            seconds = time.perf_counter() - began
            shutil.rmtree(folder / "out.zarr")
        return seconds

    here, there = map(min, zip(*[(timed(), timed(cluster=workers.address)) for _ in range(3)], strict=True))
    print(
        f"4 million draws x 1,000 units: threads {here:.1f} s, workers {there:.1f} s, ratio "
        f"{there / here:.2f}"
    )


def scaling(folder, workers):
    """The median of three runs on each cluster, in turn."""
    arguments = short_chain(folder), wide_chain(folder, 4), folder / "out.zarr"
    runs = {1: [], 2: []}
    with cluster(1) as alone:
        for _ in range(3):
            for count, each in ((1, alone), (2, workers)):
                runs[count].append(each.relabel(*arguments, summarise=False))
                shutil.rmtree(folder / "out.zarr")
    one, two = (sorted(each, key=itemgetter("seconds"))[1] for each in runs.values())
    for name, run in (("One worker", one), ("Two workers", two)):
        print(
            f"{name}: {run['seconds']:.1f} s; busy are the driver for {run['driver']:.1f} s, the scheduler "
            f"for {run['scheduler']:.1f} s and the workers for {run['workers']:.1f} s"
        )
    print(
        f"4 million draws x 1,000 units: two workers are {one['seconds'] / two['seconds']:.2f} times as fast"
    )


def without_calls(is_without):
    """On a worker: find only the packed labels that it holds itself."""

    async def nothing(*_):
        return None

    peers.call = nothing if is_without else dask_internals.call


def reads(folder, workers):
    """What the calls between workers gain where those have room, and the overflow where they have none."""
    chain, warm_up = wide_chain(folder, 1), short_chain(folder)
    files = {f"chain.zarr/{file.relative_to(chain)}": file for file in chain.rglob("*") if file.is_file()}
    stored = sum(file.stat().st_size for key, file in files.items() if "/z/c/" in key)
    no_room = partial(patch.object, cache, "SHARE_OF_DISK", 0)
    no_overflow = partial(patch.object, cache, "Overflow", lambda *_: None)
    cases = {
        "room": (False, []),
        "room, no calls": (True, []),
        "no room": (False, [no_room]),
        "no room, no overflow": (False, [no_room, no_overflow]),
    }
    for name, (is_without, patches) in cases.items():
        with ExitStack() as stack, serving() as server, Client(workers.address) as client:
            for each in patches:
                stack.enter_context(each())
            client.run(without_calls, is_without)
            dpivot.relabel(warm_up, "s3://bucket/warm-up.zarr", storage_options=server.options)
            server.bytes_sent.clear()
            server.objects |= {key: Stored(file.read_bytes()) for key, file in files.items()}
            before = workers.busy()["workers"]
            dpivot.relabel("s3://bucket/chain.zarr", "s3://bucket/out.zarr", storage_options=server.options)
            seconds = workers.busy()["workers"] - before
        labels, planes = (
            sum(size for path, size in server.bytes_sent.items() if part in path) / stored
            for part in ("chain.zarr/posterior/z/c/", "/planes-")
        )
        print(
            f"{name}: S3 sends {labels + planes:.2f} times the stored allocations, {labels:.2f} of them as "
            f"input; the workers are busy for {seconds:.1f} s",
            flush=True,
        )


def main():
    cases = {case.__name__: case for case in (driver, threads, scaling, reads)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(cases)}; by default all")
    parser.add_argument("--folder", type=Path, help="keep the chains here for the next run")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"no such case: {', '.join(unknown)}")
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory(prefix="dpivot-") as temporary, cluster(2) as workers:
        (folder := (arguments.folder or Path(temporary)).resolve()).mkdir(exist_ok=True)
        for name in arguments.cases or cases:
            cases[name](folder, workers)


if __name__ == "__main__":
    main()
