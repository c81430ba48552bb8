"""How many draws a set of pivots keeps apart."""

import numpy as np

from dpivot._kernels.jit import kernel

# Looking up one label takes as long as comparing so many in a row. It pays where few draws are possible.
LOOK_UP = 32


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
def collisions_of(by_unit: np.ndarray, unit: int, others: np.ndarray) -> np.ndarray:
    """For each draw of ``by_unit[unit, draw]``, how many of the `others` have the label of `unit`."""
    collisions, left = np.zeros(by_unit.shape[1], np.int32), by_unit[unit]
    recent = np.empty(len(left), np.uint8)
    for first in range(0, len(others), 255):  # a byte counts to 255
        recent.fill(0)
        for other in others[first : first + 255]:
            right = by_unit[other]
            for draw in range(len(left)):
                recent[draw] += np.uint8(left[draw] == right[draw])
        for draw in range(len(left)):
            collisions[draw] += recent[draw]
    return collisions


@kernel
def kept_with_each(
    by_unit: np.ndarray, possible: np.ndarray, others: np.ndarray, candidates: np.ndarray
) -> np.ndarray:
    """For each candidate, how many of the `possible` draws have it apart from all `others`."""
    draws = by_unit.shape[1]
    kept, apart = np.zeros(len(candidates), np.int64), np.empty(draws, np.uint8)
    count = 0
    for draw in range(draws):
        count += possible[draw]
    if count * (len(others) + len(candidates)) * LOOK_UP < draws * len(others) * len(candidates):
        last_seen = np.full(1 << 8 * by_unit.itemsize, -1, np.int32)
        for draw in range(draws):
            if possible[draw]:
                for other in others:
                    last_seen[by_unit[other, draw]] = draw
                for position, candidate in enumerate(candidates):
                    kept[position] += last_seen[by_unit[candidate, draw]] != draw
        return kept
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
    highest = 0
    for label in at_pivots.ravel():
        highest = max(highest, label)
    # The groups that have one label are chained: `last` has the latest, and `earlier` the one before each.
    last, earlier = np.full(highest + 1, -1, np.int32), np.empty(at_pivots.shape[1], np.int32)
    for labels in at_pivots:
        for group in range(len(labels)):
            other = earlier[group] = last[labels[group]]
            last[labels[group]] = group
            while other >= 0:
                collisions[group, other] += 1
                collisions[other, group] += 1
                other = earlier[other]
        for label in labels:
            last[label] = -1


@kernel
def count_assignments(permutation: np.ndarray, components: int) -> np.ndarray:
    """``counts[group, raw label]``: the draws in which the group takes the label."""
    counts = np.zeros((permutation.shape[1], components), np.int64)
    for draw in range(len(permutation)):
        for group in range(permutation.shape[1]):
            if permutation[draw, group] >= 0:
                counts[group, permutation[draw, group]] += 1
    return counts
