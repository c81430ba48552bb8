"""Complete linkage by the chain of nearest neighbours, on the square matrix of counts.

SciPy walks down the columns of a triangle of floats, which takes several times as long and twice the memory.
"""

import numpy as np

from dpivot._kernels.jit import kernel

# Stands for a cluster that is no neighbour: the cluster itself, or one that has joined another.
NONE = -1


@kernel
def complete_merges(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A unit of both clusters in each merge, and the least count between them. `counts` is overwritten.

    Ties are broken as by SciPy, and the merges are not yet sorted.
    """
    units, length, first_left = len(counts), 0, 0
    pairs, least = np.empty((units - 1, 2), np.int64), np.empty(units - 1, counts.dtype)
    chain, is_left = np.empty(units, np.int64), np.ones(units, np.bool_)
    # A row learns of the merges only when it is needed, since to write a column would miss the cache.
    merges_known = np.zeros(units, np.int64)
    for unit in range(units):
        counts[unit, unit] = NONE
    for merge in range(units - 1):
        if not length:
            while not is_left[first_left]:
                first_left += 1
            chain[0], length = first_left, 1
        while True:
            last, row = chain[length - 1], counts[chain[length - 1]]
            _apply(pairs[merges_known[last] : merge], row)
            merges_known[last], highest = merge, _highest(row)
            if length > 1 and row[chain[length - 2]] == highest:
                break
            nearest = 0
            while row[nearest] != highest:
                nearest += 1
            chain[length], length = nearest, length + 1
        length -= 2
        gone, kept = min(chain[length], last), max(chain[length], last)
        _apply(pairs[merges_known[chain[length]] : merge], counts[chain[length]])
        np.minimum(counts[gone], counts[kept], counts[kept])
        pairs[merge, 0], pairs[merge, 1], least[merge] = gone, kept, highest
        is_left[gone], merges_known[kept] = False, merge + 1
    return pairs, least


@kernel
def _apply(pairs: np.ndarray, row: np.ndarray) -> None:
    for merge in range(len(pairs)):
        gone, kept = pairs[merge, 0], pairs[merge, 1]
        row[kept], row[gone] = min(row[gone], row[kept]), NONE


@kernel
def _highest(row: np.ndarray) -> float:
    highest = row[0]
    for unit in range(len(row)):
        highest = max(highest, row[unit])
    return highest
