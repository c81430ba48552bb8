"""Loops over blocks of labels, shaped (draws, units), of an unsigned type."""

import numpy as np

from dpivot._kernels.jit import kernel

# Up to this many labels, comparing whole vectors with each label beats a table look-up for each unit.
FEW_LABELS = 12
# It also takes so many units for each label.
UNITS_PER_LABEL = 24
# Units that are worked on together, so that their labels and sums stay in the first-level cache.
STRIP = 4096


@kernel
def count_occupied(labels: np.ndarray, highest: int) -> np.ndarray:
    """The number of distinct labels in each draw, none of which is above `highest`."""
    occupied = np.empty(len(labels), np.uint16)
    last_seen = np.full(highest + 1, -1, np.int64)
    for draw in range(len(labels)):
        row, distinct, done = labels[draw], 0, 0
        while done < len(row) and distinct <= highest:
            if highest < 32:
                bits = np.uint32(0)
                for label in row[done : done + 1024]:
                    bits |= np.uint32(np.uint32(1) << np.uint32(label & 31))
                for label in range(highest + 1):
                    if (bits >> label) & 1 and last_seen[label] != draw:
                        last_seen[label], distinct = draw, distinct + 1
            else:
                for label in row[done : done + 1024]:
                    distinct += last_seen[label] != draw
                    last_seen[label] = draw
            done += 1024
        occupied[draw] = distinct
    return occupied


@kernel
def label_tables(permutation: np.ndarray, components: int) -> np.ndarray:
    """``tables[draw, raw label]``: the new label.

    Components that no group takes follow the groups, in order.
    """
    tables = np.full((len(permutation), components), -1, np.int32)
    for draw in range(len(permutation)):
        spare = permutation.shape[1]
        for group in range(spare):
            if 0 <= permutation[draw, group] < components:
                tables[draw, permutation[draw, group]] = group
        for label in range(components):
            if tables[draw, label] < 0:
                tables[draw, label], spare = spare, spare + 1
    return tables


@kernel
def relabel_rows(
    labels: np.ndarray,
    rows: np.ndarray,
    permutation: np.ndarray,
    joins: np.ndarray,
    components: int,
    first_label: int,
    out: np.ndarray,
) -> None:
    """Fill ``out[k]`` with the new labels of ``labels[rows[k]]``, numbered as by `label_tables`.

    The components ``joins[k, 0]`` get the labels of ``joins[k, 1]``, where that is not -1. A label above all
    that are taken keeps its number. So only the table's start is made anew for each draw.
    """
    groups, table, changed = permutation.shape[1], np.empty(components, np.int32), components
    for draw in range(len(rows)):
        reach = 0
        for group in range(groups):
            reach = max(reach, permutation[draw, group] + 1)
        for label in range(changed):
            table[label] = first_label + label
        for label in range(reach):
            table[label] = -1
        for group in range(groups):
            table[permutation[draw, group]] = first_label + group
        spare, changed = first_label + groups, reach
        for label in range(reach):
            if table[label] < 0:
                table[label], spare = spare, spare + 1
        for place in range(joins.shape[2]):
            if joins[draw, 1, place] >= 0 and joins[draw, 0, place] < components:
                table[joins[draw, 0, place]] = table[joins[draw, 1, place]]
        _translate(labels[rows[draw]], table, out[draw])
        for place in range(joins.shape[2]):
            if 0 <= joins[draw, 0, place] < components:
                table[joins[draw, 0, place]] = first_label + joins[draw, 0, place]


@kernel
def _translate(labels: np.ndarray, table: np.ndarray, out: np.ndarray) -> None:
    if len(table) > min(FEW_LABELS, len(out) // UNITS_PER_LABEL):
        for unit in range(len(out)):
            out[unit] = table[labels[unit]]
        return
    for first in range(0, len(out), STRIP):
        source, target = labels[first : first + STRIP], out[first : first + STRIP]
        target[:] = table[0]
        for label in range(1, len(table)):
            old, new = labels.dtype.type(label), out.dtype.type(table[label])
            for unit in range(len(target)):
                kept = target[unit]
                target[unit] = kept ^ (out.dtype.type(kept ^ new) * (source[unit] == old))


@kernel
def add_membership(labels: np.ndarray, first_label: int, counts: np.ndarray) -> None:
    """Add to ``counts[group, unit]`` the draws in which the unit has label ``first_label + group``."""
    groups, units = counts.shape
    if groups > FEW_LABELS:
        tile = np.empty((256, groups + 1), np.int32)  # the last column takes all other labels
        for first in range(0, units, 256):
            tile.fill(0)
            for draw in range(len(labels)):
                row = labels[draw, first : first + 256]
                for unit in range(len(row)):
                    tile[unit, min(np.uint32(np.int64(row[unit]) - first_label), np.uint32(groups))] += 1
            for group in range(groups):
                total = counts[group, first : first + 256]
                for unit in range(len(total)):
                    total[unit] += tile[unit, group]
        return
    recent = np.empty((groups, STRIP), np.uint8)
    for first in range(0, units, STRIP):
        width = min(STRIP, units - first)
        for top in range(0, len(labels), 255):  # a byte counts to 255
            recent[:, :width] = 0
            for draw in range(top, min(top + 255, len(labels))):
                row = labels[draw, first : first + width]
                for group in range(groups):
                    label, tally = labels.dtype.type(first_label + group), recent[group]
                    for unit in range(width):
                        tally[unit] += np.uint8(row[unit] == label)
            for group in range(groups):
                tally, total = recent[group], counts[group, first : first + width]
                for unit in range(width):
                    total[unit] += tally[unit]
