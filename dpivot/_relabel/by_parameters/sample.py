"""The bounded sample of draws in which the components are sought."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import prod

import numpy as np

from dpivot._engine.outline import Pass
from dpivot._engine.selection import Request, fetch_all
from dpivot._relabel.problem import Problem

SAMPLING = Pass("Sampling parameters")
MOST_DRAWS, FEWEST_DRAWS, MOST_VALUES = 1000, 32, 1 << 22
# Variables with more numbers in a draw are mostly predictions for each unit. They are the last resort.
SMALL = 512
# With fewer sampled draws in a chain, all chains count as one.
SHORTEST_CHAIN = 8
# Draws with missing values are left out of the sample, as long as this share of it remains.
COMPLETE_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Sample:
    """The `blocks` of some variables at these `positions`. Chain c starts at ``chain_starts[c]``."""

    positions: np.ndarray
    chain_starts: np.ndarray
    blocks: dict[str, np.ndarray]

    @property
    def chain(self) -> np.ndarray:
        return np.searchsorted(self.chain_starts, self.positions, side="right") - 1


def samples(problem: Problem, required: Collection[str]) -> Iterator[Sample]:
    """A sample of the small and the `required` variables; then a shorter one with larger variables too."""
    mixture = problem.mixture
    sizes = {
        name: prod(variable.shape)
        for name, variable in mixture.variables.items()
        if variable.dtype.kind in "iuf" and name != mixture.allocation_name
    }
    small = [name for name, size in sizes.items() if size <= SMALL or name in required]
    if small:
        yield _sample(problem, {name: sizes[name] for name in small})
    fitting, room = {}, MOST_VALUES // FEWEST_DRAWS
    for name in sorted(sizes, key=sizes.__getitem__):
        if name in small or sizes[name] <= room:
            fitting[name], room = sizes[name], room - sizes[name]
    if len(fitting) > len(small):
        yield _sample(problem, fitting)


def _sample(problem: Problem, sizes: dict[str, int]) -> Sample:
    count = min(problem.draws, MOST_DRAWS, max(FEWEST_DRAWS, MOST_VALUES // max(1, sum(sizes.values()))))
    # One draw at random from each of equal stretches: even steps could keep time with the switching.
    edges = np.arange(count + 1) * problem.draws // count
    positions = np.random.default_rng(problem.seed).integers(edges[:-1], edges[1:])
    requests = [Request(problem.mixture.variables[name], positions) for name in sizes]
    blocks = dict(zip(sizes, fetch_all(problem.engine, SAMPLING.title, requests), strict=True))

    is_complete = np.ones(count, bool)
    for block in blocks.values():
        is_finite = np.isfinite(block).reshape(count, -1)
        remaining = is_complete & is_finite[:, is_finite.mean(axis=0) >= COMPLETE_SHARE].all(axis=1)
        if remaining.mean() >= COMPLETE_SHARE:
            is_complete = remaining
    starts = problem.source.chains.starts
    if count < SHORTEST_CHAIN * (len(starts) - 1):
        starts = starts[[0, -1]]
    return Sample(
        positions[is_complete], starts, {name: block[is_complete] for name, block in blocks.items()}
    )
