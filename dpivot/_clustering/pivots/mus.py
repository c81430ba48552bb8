"""Criterion (g), the maxima units search: pivots that take part in the most tuples of pairwise zeros."""

from __future__ import annotations

from math import prod

import numpy as np

from dpivot._clustering.pivots.criteria import members_of
from dpivot._errors import InputError

# The search gives up after so many different partial tuples, which take some seconds.
MOST_STATES = 300_000


def maxima_units(
    counts: np.ndarray, draws: int, partition: np.ndarray, candidates: int, tolerance: float
) -> tuple[np.ndarray, str | None]:
    """The pivots, and a warning where no tuple exists."""

    def is_zero(entries: np.ndarray) -> np.ndarray:
        return (entries == 0) | (entries / draws < tolerance)

    zeros = np.array(
        [
            np.count_nonzero(is_zero(row) & (partition != group))
            for row, group in zip(counts, partition, strict=True)
        ]
    )
    best = [units[np.argsort(-zeros[units], kind="stable")[:candidates]] for units in members_of(partition)]
    units = np.concatenate(best)
    tuples = _tuples_through(is_zero(counts[np.ix_(units, units)]), [len(each) for each in best])
    # Candidates are in the order of the ties: more zeros, then the lower index.
    pivots = np.array([each[tally.index(max(tally))] for each, tally in zip(best, tuples, strict=True)])
    if any(tuples[0]):
        return pivots, None
    return pivots, (
        "MUS found no candidates, one from each group, that never share a label, and took those with the "
        "most zeros. Exact zeros die out in long chains: try `--mus-tolerance 0.01`, or `--criterion auto`."
    )


def _tuples_through(apart: np.ndarray, sizes: list[int]) -> list[list[int]]:
    """For each candidate of each group, the tuples that contain it.

    Partial tuples that leave the same candidates open in the later groups are counted together, forwards
    and then backwards, so well-separated groups cost little however many tuples they have.
    """
    neighbours = [sum(1 << int(other) for other in np.flatnonzero(row)) for row in apart]
    starts = [sum(sizes[:group]) for group in range(len(sizes) + 1)]
    masks = [((1 << size) - 1) << start for size, start in zip(sizes, starts, strict=False)]

    def choices(group: int, state: int) -> list[tuple[int, int]]:
        later = state >> starts[group + 1] << starts[group + 1]
        open_now = (unit for unit in range(starts[group], starts[group + 1]) if state >> unit & 1)
        return [(unit, later & neighbours[unit]) for unit in open_now]

    ways: list[dict[int, int]] = [{(1 << starts[-1]) - 1: 1}]
    for group in range(len(sizes)):
        reached: dict[int, int] = {}
        for state, count in ways[group].items():
            for _, left in choices(group, state):
                if left in reached or all(left & mask for mask in masks[group + 1 :]):
                    reached[left] = reached.get(left, 0) + count
            if len(reached) + sum(map(len, ways)) > MOST_STATES:
                raise InputError(
                    f"The search of `--criterion mus` has up to {float(min(prod(sizes), 10**300)):.0e} "
                    f"sets of candidates to count here, and stops at {MOST_STATES:,} different partial ones. "
                    "Lower `--mus-candidates`, or use `--criterion auto`."
                )
        ways.append(reached)
    through, endings = [0] * starts[-1], dict.fromkeys(ways[-1], 1)
    for group in reversed(range(len(sizes))):
        earlier = dict.fromkeys(ways[group], 0)
        for state, count in ways[group].items():
            for unit, left in choices(group, state):
                earlier[state] += endings.get(left, 0)
                through[unit] += count * endings.get(left, 0)
        endings = earlier
    return [through[starts[group] : starts[group + 1]] for group in range(len(sizes))]
