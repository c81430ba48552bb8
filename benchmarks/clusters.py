"""Real runs on two worker processes: what the driver needs, their time beside threads, and what they read.

python benchmarks/clusters.py [driver] [threads] [reads] [--folder DIR]
"""

import argparse
import shutil
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from chains import repeat_chain, write_chain
from distributed import Client
from measuring import machine
from processes import cluster

import dpivot
from dpivot._clustering import cache

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.storage.mock_server import Stored, serving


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
        for chain in (
            write_chain(folder / "short.zarr", 10_000, 1_000, 4, (2_500, 1_000)),
            wide_chain(folder, 4),
        ):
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


def reads(folder, workers):
    for millions, share in ((4, cache.SHARE_OF_DISK), (4, 0), (1, 0)):
        chain = wide_chain(folder, millions)
        files = {f"chain.zarr/{file.relative_to(chain)}": file for file in chain.rglob("*") if file.is_file()}
        stored = sum(file.stat().st_size for key, file in files.items() if "/z/c/" in key)
        with patch.object(cache, "SHARE_OF_DISK", share), serving() as server, Client(workers.address):
            server.objects |= {key: Stored(file.read_bytes()) for key, file in files.items()}
            dpivot.relabel("s3://bucket/chain.zarr", "s3://bucket/out.zarr", storage_options=server.options)
        labels, planes = (
            sum(size for path, size in server.bytes_sent.items() if part in path) / stored
            for part in ("chain.zarr/posterior/z/c/", "/planes-")
        )
        print(
            f"{millions} million draws, {'room' if share else 'no room'} for the planes: S3 sends "
            f"{labels + planes:.2f} times the stored allocations, {labels:.2f} of them as input"
        )


def main():
    cases = {case.__name__: case for case in (driver, threads, reads)}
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
