"""Sums of co-clustering counts over groups, in time linear in the number of units.

With ``sizes[h, k, g]`` units of group g under raw label k in draw h, the counts of unit i with the
units of g add up to the sum over h of ``sizes[h, z[h, i], g]``.
"""

import numpy as np

from dpivot._kernels.jit import kernel
from dpivot._kernels.labels import FEW_LABELS, STRIP


@kernel
def label_sizes(labels: np.ndarray, partition: np.ndarray, components: int, groups: int) -> np.ndarray:
    """``sizes[draw, raw label, group]`` for the unsigned ``partition[unit]``."""
    sizes = np.zeros((len(labels), components, groups), np.int32)
    # Four tables in turn, since neighbours often share a cell and would wait for each other.
    tables = np.empty((4, components * groups), np.int32)
    cells = np.empty(STRIP, np.uint32)
    for draw in range(len(labels)):
        tables[:] = 0
        for first in range(0, labels.shape[1], STRIP):
            row, part = labels[draw, first : first + STRIP], partition[first : first + STRIP]
            for unit in range(len(row)):
                cells[unit] = np.uint32(row[unit]) * np.uint32(groups) + np.uint32(part[unit])
            for quad in range(len(row) // 4):
                for table in range(4):
                    tables[table, cells[4 * quad + table]] += 1
            for unit in range(len(row) // 4 * 4, len(row)):
                tables[0, cells[unit]] += 1
        for label in range(components):
            for group in range(groups):
                for table in range(4):
                    sizes[draw, label, group] += tables[table, label * groups + group]
    return sizes


@kernel
def add_group_sums(labels: np.ndarray, sizes: np.ndarray, sums: np.ndarray) -> None:
    """Add ``sizes[draw, labels[draw, unit], group]`` over the draws to ``sums[group, unit]``."""
    draws, components, groups = sizes.shape
    batch = max(1, (2**31 - 1) // max(1, sizes.max()))  # draws whose sum fits 32 bits
    recent = np.empty(STRIP, np.int32)
    for first in range(0, labels.shape[1], STRIP):
        width = min(STRIP, labels.shape[1] - first)
        for top in range(0, draws, min(batch, 64)):
            for group in range(groups):
                recent[:width] = 0
                for draw in range(top, min(top + min(batch, 64), draws)):
                    row, table = labels[draw, first : first + width], sizes[draw, :, group]
                    if components > FEW_LABELS:
                        for unit in range(width):
                            recent[unit] += table[row[unit]]
                        continue
                    for label in range(components):
                        size, wanted = table[label], labels.dtype.type(label)
                        if size:
                            for unit in range(width):
                                recent[unit] += size if row[unit] == wanted else np.int32(0)
                total = sums[group, first : first + width]
                for unit in range(width):
                    total[unit] += recent[unit]
