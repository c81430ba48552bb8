"""Flocks: sets of units that mostly share a label. Sums go by flock, and are corrected where a unit strays.

Badly chosen flocks cost time, and nothing else.
"""

import numpy as np

from dpivot._kernels.jit import kernel

# So many units of each flock, on average, vote on its usual label, and so many draws on a unit's flock.
VOTERS, VOTING_DRAWS = 32, 7


@kernel
def usual_labels(labels: np.ndarray, flock: np.ndarray, components: int) -> np.ndarray:
    """``usual[draw, flock]``, by the majority vote of Boyer and Moore. Flocks are below `components` too."""
    units = labels.shape[1]
    usual, votes = np.zeros((len(labels), components), labels.dtype), np.empty(components, np.int64)
    for draw in range(len(labels)):
        votes.fill(0)
        row, leading = labels[draw], usual[draw]
        for unit in range(0, units, max(1, units // (VOTERS * components))):
            own = flock[unit]
            leading[own] = leading[own] if votes[own] else row[unit]
            votes[own] += 1 if leading[own] == row[unit] else -1
    return usual


@kernel
def flocks_of(labels: np.ndarray, components: int) -> np.ndarray:
    """Each unit's label in the first draw, unless the next draws mostly have it with other units."""
    some, first = labels[:VOTING_DRAWS], labels[0]
    flock, votes = first.copy(), np.zeros(len(first), np.int8)
    usual, sizes = usual_labels(some, first, components), np.zeros(components, np.int64)
    for own in first:
        sizes[own] += 1
    owner, smallest = np.empty(components, labels.dtype), 0
    for own in range(components):
        smallest = own if sizes[own] < sizes[smallest] else smallest
    for draw in range(len(some)):
        owner.fill(smallest)
        for own in range(components):  # a label is owned by the largest flock that usually has it
            if sizes[own] > sizes[owner[usual[draw, own]]]:
                owner[usual[draw, own]] = own
        for unit in range(len(first)):
            choice = owner[some[draw, unit]]
            flock[unit] = flock[unit] if votes[unit] else choice
            votes[unit] += 1 if flock[unit] == choice else -1
    return flock
