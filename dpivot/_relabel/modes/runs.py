"""Grouping replicate runs into modes. A run is one estimate, so no spread within it says what is far."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._kernels.assignment import solve_assignment
from dpivot._relabel.modes.grouping import joined

# The sample of all runs has at most so many shares. So many runs show how closely runs repeat each other.
MOST_SHARES, MOST_RUNS = 1 << 22, 16


def columns_to_compare(runs: int, units: int, components: int) -> np.ndarray:
    """The positions in a flattened run of the shares of some units."""
    count = min(units, max(1, MOST_SHARES // (runs * components)))
    chosen = np.sort(np.random.default_rng(0).choice(units, count, replace=False))
    return (chosen[:, None] * components + np.arange(components)).ravel()


def group_runs(shares: np.ndarray) -> list[list[int]]:
    """The runs of each mode. `shares` is shaped (run, unit, component), with the components in any order."""
    some = shares[evenly(len(shares), MOST_RUNS)]
    nearest = np.full(len(some), np.inf)
    for pair in combinations(range(len(some)), 2):
        nearest[list(pair)] = np.minimum(nearest[list(pair)], _distance(*some[list(pair)]))
    limit = np.clip(margins.GAP * np.quantile(nearest, 0.25, method="lower"), *margins.RUNS_APART)
    singles = [[run] for run in range(len(shares))]
    return joined(singles, lambda one, other: bool(_distance(shares[one[0]], shares[other[0]]) > limit))


def best_order(target: np.ndarray, run: np.ndarray) -> np.ndarray:
    """The order of a run's components that brings it closest to the target, by least squares."""
    return solve_assignment(-np.asarray(target.T @ run, np.float64))


def _distance(one: np.ndarray, other: np.ndarray) -> float:
    """The Bray-Curtis dissimilarity of the component that differs most. A nearly empty one counts less."""
    other = other[:, best_order(one, other)]
    sizes = np.maximum((one + other).sum(axis=0), len(one) / one.shape[1])
    return float((abs(one - other).sum(axis=0) / sizes).max())
