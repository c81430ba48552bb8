"""How many draws a set of pivots keeps apart."""

import numpy as np

from dpivot._kernels.jit import kernel


@kernel
def are_apart(labels: np.ndarray, pivots: np.ndarray, components: int) -> np.ndarray:
    """For each draw of ``labels[draw, unit]``, whether the units `pivots` all have different labels."""
    apart = np.ones(len(labels), np.bool_)
    last_seen = np.full(components, -1, np.int64)
    for draw in range(len(labels)):
        for pivot in pivots:
            label = labels[draw, pivot]
            if last_seen[label] == draw:
                apart[draw] = False
            last_seen[label] = draw
    return apart


@kernel
def kept_with_each(by_unit: np.ndarray, others: np.ndarray, candidates: np.ndarray) -> np.ndarray:
    """For each candidate, the draws of ``by_unit[unit, draw]`` in which it and `others` are all apart."""
    draws = by_unit.shape[1]
    possible = np.ones(draws, np.uint8)
    for position, other in enumerate(others):
        for earlier in others[:position]:
            left, right = by_unit[other], by_unit[earlier]
            for draw in range(draws):
                possible[draw] &= np.uint8(left[draw] != right[draw])
    kept, apart = np.zeros(len(candidates), np.int64), np.empty(draws, np.uint8)
    for position, candidate in enumerate(candidates):
        left = by_unit[candidate]
        for draw in range(draws):
            apart[draw] = possible[draw]
        for other in others:
            right = by_unit[other]
            for draw in range(draws):
                apart[draw] &= np.uint8(left[draw] != right[draw])
        total = 0
        for draw in range(draws):
            total += apart[draw]
        kept[position] = total
    return kept


@kernel
def add_collisions(at_pivots: np.ndarray, collisions: np.ndarray) -> None:
    """Add to ``collisions[g, h]`` the draws of ``at_pivots[draw, group]`` with one label for both."""
    for labels in at_pivots:
        for group in range(len(labels)):
            for other in range(group):
                if labels[group] == labels[other]:
                    collisions[group, other] += 1
                    collisions[other, group] += 1


@kernel
def count_assignments(permutation: np.ndarray, components: int) -> np.ndarray:
    """``counts[group, raw label]``: the draws in which the group takes the label."""
    counts = np.zeros((permutation.shape[1], components), np.int64)
    for draw in range(len(permutation)):
        for group in range(permutation.shape[1]):
            if permutation[draw, group] >= 0:
                counts[group, permutation[draw, group]] += 1
    return counts
