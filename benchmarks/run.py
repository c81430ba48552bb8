"""The figures of docs/performance.md: whole dpivot processes, each beside a copy of its large arrays.

    python benchmarks/run.py [CASE...] [--folder DIR] [--fishery FILE] [--gigabytes N]

All cases together take about 20 minutes and 23 GB of disk. A run and its yardstick take turns, and
each is given its median of --repeats.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from chains import draw_block, repeat_chain, write_chain, write_factor_chain
from kernel import WITHOUT_AVX512
from measuring import best_time, in_turns, machine, measure

import dpivot

HERE = Path(__file__).parent
COPY = """
import sys, dask.array, zarr
sources = [zarr.open_array(path, mode="r") for path in sys.argv[2:]]
targets = [zarr.create_array(f"{sys.argv[1]}/{number}", shape=source.shape, chunks=source.chunks,
                             dtype=source.dtype, compressors=source.compressors, overwrite=True)
           for number, source in enumerate(sources)]
dask.array.store([dask.array.from_zarr(source) for source in sources], targets, lock=False)
"""
DEPENDENCIES = (
    "import dask.array, h5netcdf, numba, rich.console, scipy.cluster.hierarchy, typer, xarray, zarr"
)


def require_aligned(result):
    """A run that left the loadings or the scores as they were would be fast for the wrong reason."""
    for name in ("Lambda", "eta"):
        last = result.posterior[name][-100:].values
        assert last.var(axis=0).mean() < last.var() / 2, f"{name} still rotates"


class Cases:
    def __init__(self, folder, repeats, fishery, gigabytes):
        self.folder, self.repeats, self.fishery, self.out = folder, repeats, fishery, folder / "out.zarr"
        self.gigabytes, self.long_run = gigabytes, None

    def anew(self, output, *arguments):
        shutil.rmtree(output, ignore_errors=True)
        return measure(*arguments)

    def relabel_beside(self, chain, yardstick, repeats):
        """The seconds and the highest peak of the command, and the seconds of the `yardstick`."""
        relabel = partial(self.anew, self.out, "-m", "dpivot", "relabel", chain, "-o", self.out)
        ours, theirs = map(np.array, in_turns([relabel, yardstick], repeats))
        return np.median(ours[:, 0]), ours[:, 1].max(), np.median(theirs[:, 0])

    def beside_copy(self, title, chain, repeats=None, copied=("z",), check=None):
        target, arrays = self.folder / "copy.zarr", [chain / "posterior" / name for name in copied]
        copying = partial(self.anew, target, "-c", COPY, target, *arrays)
        seconds, peak, copy = self.relabel_beside(chain, copying, repeats or self.repeats)
        shutil.rmtree(target)
        result = dpivot.open_result(self.out)
        kept = result.kept_fraction
        if check:
            check(result)
        plan = subprocess.check_output(
            [sys.executable, "-m", "dpivot", "inspect", chain, "--json", "--quiet"]
        )
        projected = json.loads(plan)["plan"]["memory"] / 2**30
        print(
            f"{title}: {seconds:.2f} s, copy {copy:.2f} s, {seconds / copy:.2f} copies; peak {peak:.2f} GiB, "
            f"projected {projected:.2f}; kept {kept:.2f}",
            flush=True,
        )
        return seconds, peak

    def long_chain(self):
        return write_chain(self.folder / "long.zarr", 1_000_000, 1_000, 4, (10_000, 1_000))

    def longer_chain(self):
        return repeat_chain(self.long_chain(), self.folder / "longer.zarr", 10)

    def long(self):
        self.long_run = self.beside_copy("Long, 1,000,000 x 1,000", self.long_chain())

    def longer(self):
        if self.long_run is None:
            self.long()
        seconds, peak = self.beside_copy("Ten times as long", self.longer_chain(), repeats=1)
        print(
            f"  {seconds / self.long_run[0]:.1f} times the time, {peak / self.long_run[1]:.2f} times the "
            "memory"
        )

    def wide(self):
        self.beside_copy(
            "Wide, 1,000 x 1,000,000",
            write_chain(self.folder / "wide.zarr", 1_000, 1_000_000, 5, (10, 1_000_000)),
        )
        self.beside_copy(
            "Wide, chunked along units",
            write_chain(self.folder / "tiled.zarr", 1_000, 1_000_000, 5, (100, 100_000)),
        )

    def samplers(self):
        chain = write_chain(
            self.folder / "samplers.zarr", 100_000, 1_000, 4, (100, 1_000), chains=4, dtype="int64"
        )
        self.beside_copy("As samplers write it, 4 x 100,000 x 1,000", chain)

    def matrix(self):
        draws, units = 2_000, 50_000
        chain = write_chain(self.folder / "matrix.zarr", draws, units, 5, (200, units))
        z = draw_block(np.random.default_rng(0), 16_384, 2_000, 5)["z"].astype(np.int8)
        # The machine's speed drifts, so each run is followed by as long a time of counting in memory.
        for _ in range(self.repeats):
            seconds, peak = self.anew(self.out, "-m", "dpivot", "coclustering", chain, "-o", self.out)
            times = []
            while sum(times) < seconds:
                times.append(best_time(lambda: dpivot.coclustering(z).values, repeats=1))
            as_much = seconds * z.size * z.shape[1] / (draws * units**2)
            print(
                f"Full matrix, {draws:,} x {units:,}: {seconds:.1f} s, peak {peak:.2f} GiB; "
                f"{np.median(times) / as_much:.2f} of the median rate in memory, "
                f"{min(times) / as_much:.2f} of the highest",
                flush=True,
            )

    def small(self):
        chain = self.fishery or write_chain(self.folder / "small.zarr", 11_000, 256, 5, (11_000, 256))
        inside = best_time(lambda: dpivot.relabel(chain, self.folder / "small-out.zarr", overwrite=True))
        seconds, _, imports = self.relabel_beside(chain, partial(measure, "-c", DEPENDENCIES), 5)
        print(
            f"Small, {Path(chain).name}: {inside:.2f} s in process; command {seconds:.2f} s, imports "
            f"{imports:.2f} s, ratio {seconds / imports:.2f}"
        )

    def factors(self):
        subprocess.run([sys.executable, HERE / "factors.py", f"--repeats={self.repeats}"], check=True)

    def scores(self):
        chain = write_factor_chain(self.folder / f"scores-{self.gigabytes:g}.zarr", self.gigabytes)
        title = f"Loadings and scores, {self.gigabytes:g} GB"
        self.beside_copy(title, chain, copied=("Lambda", "eta"), check=require_aligned)

    def kernel(self):
        subprocess.run([sys.executable, HERE / "kernel.py"], check=True)
        print("Without AVX-512:", flush=True)
        settings = {**os.environ, **WITHOUT_AVX512, "NUMBA_CACHE_DIR": str(self.folder / "kernels")}
        subprocess.run([sys.executable, HERE / "kernel.py"], check=True, env=settings)


def main():
    names = ["small", "long", "longer", "wide", "samplers", "matrix", "kernel", "factors", "scores"]
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("cases", nargs="*", help=f"of {', '.join(names)}; by default all")
    parser.add_argument("--folder", type=Path, help="keep the chains here for the next run")
    parser.add_argument(
        "--fishery", help="a chain for the small case, in place of a synthetic one of that size"
    )
    parser.add_argument("--gigabytes", type=float, default=4, help="the size of the chain with scores")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(names):
        parser.error(f"no such case: {', '.join(unknown)}")
    print(machine(), flush=True)
    with tempfile.TemporaryDirectory(prefix="dpivot-") as temporary:
        (folder := arguments.folder or Path(temporary)).mkdir(exist_ok=True)
        cases = Cases(folder, arguments.repeats, arguments.fishery, arguments.gigabytes)
        for name in arguments.cases or names:
            getattr(cases, name)()


if __name__ == "__main__":
    main()
