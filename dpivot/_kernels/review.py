"""Checking a draw's permutation against all units. Each draw's sums have one fixed order."""

import numpy as np

from dpivot._kernels.jit import kernel
from dpivot._kernels.labels import FEW_LABELS

# Units that are compared at once. Their count must fit a byte.
BATCH = 128


@kernel
def are_backed(
    labels: np.ndarray, rows: np.ndarray, permutation: np.ndarray, partition: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Whether, in each of the draws `rows`, at least ``needed[g]`` units of each group g have its label."""
    groups, units = len(needed), labels.shape[1]
    backed, lacking = np.ones(len(rows), np.bool_), np.empty(groups, np.int64)
    # With few groups it is fastest to count them one by one, in batches and only until there are enough.
    batched = units // BATCH * BATCH if groups <= FEW_LABELS else 0
    for draw in range(len(rows)):
        row, taken, is_done = labels[rows[draw]], permutation[draw], True
        for group in range(groups):
            label, group_number = labels.dtype.type(taken[group]), partition.dtype.type(group)
            left, first = needed[group], 0
            while left > 0 and first < batched:
                count = np.uint8(0)
                for step in range(BATCH):
                    unit = np.uint64(first + step)
                    count = np.uint8(
                        count + np.uint8((row[unit] == label) & (partition[unit] == group_number))
                    )
                left, first = left - count, first + BATCH
            lacking[group], is_done = left, is_done and left <= 0
        if not is_done:
            for rest in range(batched, units):
                lacking[partition[rest]] -= row[rest] == taken[partition[rest]]
            for group in range(groups):
                backed[draw] &= lacking[group] <= 0
    return backed
