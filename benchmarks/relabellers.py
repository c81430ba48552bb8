"""Each rival relabeller beside a plain loop over the draws with SciPy's assignment solver.

    python benchmarks/relabellers.py [--fishery FOLDER] [--rscript PROGRAM] [--repeats N]

All sides have one thread, take turns, and are given their median of as many runs.

FOLDER holds fishery.nc (S, mu, sigma2, eta) and fishery_lengths.csv. Without it, the chain is made up in the
same size. dpivot's time is that of a warm `relabel` call on a chain in memory: checking the labels, computing
class probabilities, numbering the groups and checking the variables included. The loops have the same start,
and compute the probabilities only once, as one array.

PROGRAM is an Rscript that has the package label.switching, whose methods are then timed too. They are handed
the probabilities ready-made, and the iterative ones have their own start. To install it:

    micromamba create -p ./r -c conda-forge r-label.switching     # gives ./r/bin/Rscript
"""

import argparse
import os
import shutil
import subprocess
import tempfile
import time
from functools import cached_property, partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr
from measuring import in_turns, machine
from scipy.optimize import linear_sum_assignment
from scipy.special import softmax
from threadpoolctl import threadpool_limits

import dpivot

GROUPS, REFERENCE = 5, 9794
FAMILY = "normal:mean=mu,variance=sigma2,weight=eta"
NAMES = ("mu", "sigma2", "eta")
METHODS = (
    *("ecr", "ecr-iterative-1", "ecr-iterative-2", "stephens"),
    *("pra", "ordering", "data-based", "puolamaki-kaski"),
)
ONE_HOT = np.eye(GROUPS)


def log_joint(y, mu, sigma2, eta):
    return np.log(eta / np.sqrt(sigma2))[:, None] - (y[:, None] - mu[:, None]) ** 2 / (2 * sigma2[:, None])


def made_up(draws=11_000, units=256):
    rng, centres = np.random.default_rng(0), 2.0 * np.arange(GROUPS)
    y = np.sort(rng.normal(rng.choice(centres, units), 0.6))
    mu = rng.permuted(rng.normal(centres, 0.5, (draws, GROUPS)), axis=1)
    sigma2, eta = rng.uniform(0.3, 0.5, mu.shape), rng.dirichlet([20] * GROUPS, draws)
    z = (log_joint(y, mu, sigma2, eta) + rng.gumbel(size=(draws, units, GROUPS))).argmax(axis=2)
    parameters = {
        name: (("draw", "component"), each) for name, each in zip(NAMES, (mu, sigma2, eta), strict=True)
    }
    return xr.Dataset({"S": (("draw", "unit"), (z + 1).astype(np.int8)), **parameters}), y


def best(gain):
    return linear_sum_assignment(gain, maximize=True)[1]


class Loops:
    def __init__(self, posterior, y):
        self.y, self.z = y, posterior["S"].values.astype(np.intp) - 1
        self.parameters = np.stack([posterior[name].values for name in NAMES], axis=1)

    @cached_property
    def probabilities(self):
        return softmax(log_joint(self.y, *self.parameters.swapaxes(0, 1)), axis=2)

    def ecr(self, reference=None):
        cells = GROUPS * (self.z[REFERENCE] if reference is None else reference)
        return np.array(
            [best(np.bincount(cells + z, minlength=GROUPS**2).reshape(GROUPS, -1)) for z in self.z]
        )

    def members(self, permutation):
        return sum(ONE_HOT[z][:, order] for z, order in zip(self.z, permutation, strict=True))

    def mean_probabilities(self, permutation):
        return sum(p[:, order] for p, order in zip(self.probabilities, permutation, strict=True)) / len(
            self.z
        )

    def iterate_ecr(self, evidence):
        reference = self.z[REFERENCE]
        for _ in range(100):
            permutation = self.ecr(reference)
            before, reference = reference, evidence(permutation).argmax(axis=1)
            if np.array_equal(before, reference):
                break
        return permutation

    def ecr_iterative_1(self):
        return self.iterate_ecr(self.members)

    def ecr_iterative_2(self):
        return self.iterate_ecr(self.mean_probabilities)

    def stephens(self):
        before, permutation = None, self.ecr()
        while not np.array_equal(before, permutation):
            logs = np.log(self.mean_probabilities(permutation) + 1e-300).T
            before, permutation = permutation, np.array([best(logs @ p) for p in self.probabilities])
        return permutation

    def pra(self):
        return np.array([best(self.parameters[REFERENCE].T @ each) for each in self.parameters])

    def ordering(self):
        return np.array([np.argsort(each[0]) for each in self.parameters])

    def data_based(self):
        y, seen = self.y, np.zeros((2, GROUPS))
        centres = y.min() + np.ptp(y) * np.arange(1, GROUPS + 1) / (GROUPS + 1)
        spreads = np.full(GROUPS, np.sqrt(2) * np.ptp(y) / GROUPS)
        for z in self.z:
            order = best(-(((y - centres[:, None]) / spreads[:, None]) ** 2) @ ONE_HOT[z])
            size, total, squares = (np.bincount(z, weights, GROUPS)[order] for weights in (None, y, y * y))
            seen += size > [[0], [1]]
            mean = total / np.maximum(size, 1)
            spread = np.sqrt(np.maximum(squares - total * mean, 0) / np.maximum(size - 1, 1))
            centres += (size > 0) * (mean - centres) / np.maximum(seen[0], 1)
            spreads += (size > 1) * (spread - spreads) / np.maximum(seen[1], 1)
        gains = -(((y - centres[:, None]) / spreads[:, None]) ** 2)
        return np.array([best(gains @ ONE_HOT[z]) for z in self.z])

    def puolamaki_kaski(self):
        q = self.members(self.ecr()) / len(self.z)
        for _ in range(100):
            inside = q.clip(1e-12, 1 - 1e-12)
            logits, if_empty = np.log(inside / (1 - inside)), np.log1p(-inside).sum(axis=0)
            sums, total = 0, 0
            for z in self.z:
                shares = softmax(ONE_HOT[z].T @ logits + if_empty, axis=1)
                sums, total = sums + shares[z], total + shares.sum(axis=0)
            before, q = q, sums / total
            if abs(q - before).max() < 1e-5:
                break
        return np.array([best(logits.T @ ONE_HOT[z]) for z in self.z])


def agreement(ours, theirs):
    same = ours[:, :, None] == theirs[:, None, :]
    return same[:, np.arange(GROUPS), best(same.sum(axis=0))].all(axis=1).mean()


class LabelSwitching:
    """The R package, on a copy of the chain in `folder`. It has every method but the last."""

    def __init__(self, rscript, loops, folder):
        arrays = {"y": loops.y, "z": loops.z + 1, "parameters": loops.parameters.swapaxes(1, 2)}
        for name, array in (arrays | {"probabilities": loops.probabilities}).items():
            array.astype(float).ravel("F").tofile(Path(folder, name))
        script = Path(__file__).resolve().with_name("label_switching.R")
        self.command = [rscript, script, *map(str, [*loops.z.shape, GROUPS, REFERENCE + 1])]
        self.folder = folder

    def timed(self, method):
        """Starting R and reading the chain do not count."""
        settings = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
        seconds = float(subprocess.check_output([*self.command, method], cwd=self.folder, env=settings))
        return seconds, np.fromfile(Path(self.folder, method)).reshape(GROUPS, -1).T - 1


def timed_dpivot(chain, method):
    options = {"ordering": {"order_by": "mu"}, "data-based": {}}.get(method, {"reference": REFERENCE})
    began = time.perf_counter()
    permutation = dpivot.relabel(chain, method=method, **options).relabelling["permutation"].values
    return time.perf_counter() - began, permutation


def timed_loop(posterior, y, method):
    loops, began = Loops(posterior, y), time.perf_counter()
    permutation = getattr(loops, method.replace("-", "_"))()
    return time.perf_counter() - began, permutation


def print_row(method, sides, repeats):
    (seconds, ours), *rivals = [
        (np.median([seconds for seconds, _ in runs]), runs[-1][1]) for runs in in_turns(sides, repeats)
    ]
    cells = (f"{slow:9.3f} s{slow / seconds:8.1f}{agreement(ours, other):18.1%}" for slow, other in rivals)
    print(f"{method:18}{seconds:7.3f} s" + "".join(cells), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--fishery", type=Path, metavar="FOLDER")
    parser.add_argument(
        "--rscript", type=lambda name: Path(shutil.which(name) or name).absolute(), metavar="PROGRAM"
    )
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if folder := arguments.fishery:
        posterior = xr.load_dataset(folder / "fishery.nc", group="posterior").isel(chain=0, drop=True)
        y = np.loadtxt(folder / "fishery_lengths.csv", skiprows=1)
    else:
        posterior, y = made_up()
    chain = dpivot.open_chain(posterior, data=y, family=FAMILY)
    print(f"{machine()}; {'fishery' if folder else 'made-up'} chain, {chain.draws:,} x {chain.units}")
    names = ["loop", "R"] if arguments.rscript else ["loop"]
    headings = (f"{name:>11}{'ratio':>8}{'same permutation':>18}" for name in names)
    print(f"{'':18}{'dpivot':>9}" + "".join(headings))
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1), dask.config.set(num_workers=1):
        in_r = arguments.rscript and LabelSwitching(arguments.rscript, Loops(posterior, y), folder)
        for method in METHODS:
            sides = [partial(timed_dpivot, chain, method), partial(timed_loop, posterior, y, method)]
            if in_r and method != METHODS[-1]:
                sides.append(partial(in_r.timed, method))
            print_row(method, sides, arguments.repeats)


if __name__ == "__main__":
    main()
