"""Sums of co-clustering counts over groups, in time linear in the number of units.

With ``sizes[h, k, g]`` units of group g under raw label k in draw h, the counts of unit i with the
units of g add up to the sum over h of ``sizes[h, z[h, i], g]``.
"""

import numpy as np

from dpivot._kernels.flocks import flocks_of, usual_labels
from dpivot._kernels.jit import kernel
from dpivot._kernels.labels import FEW_LABELS, STRIP

# The tables of the codes that are added at once stay in the first-level cache, and pay only for many units.
CODES_AT_ONCE, MOST_CODES, MOST_DIGITS, UNITS_PER_CODE = 4, 1024, 8, 8


@kernel
def label_sizes(labels: np.ndarray, partition: np.ndarray, components: int, groups: int) -> np.ndarray:
    """``sizes[draw, raw label, group]`` for the unsigned ``partition[unit]``."""
    sizes = np.zeros((len(labels), components, groups), np.int32)
    # Four tables in turn, since neighbours often share a cell and would wait for each other.
    tables = np.empty((4, components * groups), np.int32)
    cells = np.empty(STRIP, np.uint32)
    if tables.size > labels.shape[1]:  # clearing and adding them would take longer than the waiting
        for draw in range(len(labels)):
            for unit in range(labels.shape[1]):
                sizes[draw, labels[draw, unit], partition[unit]] += 1
        return sizes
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


def add_group_sums(labels: np.ndarray, sizes: np.ndarray, sums: np.ndarray) -> None:
    """Add ``sizes[draw, labels[draw, unit], group]`` over the draws to ``sums[group, unit]``."""
    (_add_by_codes if sizes.shape[2] <= FEW_LABELS else _add_by_strays)(labels, sizes, sums)


@kernel
def _add_by_strays(labels: np.ndarray, sizes: np.ndarray, sums: np.ndarray) -> None:
    """Each unit gets the sum for its flock's usual labels, corrected in the draws where it strays."""
    (draws, components, groups), units = sizes.shape, labels.shape[1]
    flock, of_flock = flocks_of(labels, components), np.zeros((components, groups), np.int64)
    usual = usual_labels(labels, flock, components)
    for draw in range(draws):
        for own in range(components):
            for group in range(groups):
                of_flock[own, group] += sizes[draw, usual[draw, own], group]
    width = max(16, STRIP // groups)
    totals, strays = np.empty((width, groups), np.int64), np.empty(width + 1, np.uint32)
    for first in range(0, units, width):
        flocks = flock[first : first + width]
        for unit in range(len(flocks)):
            for group in range(groups):
                totals[unit, group] = of_flock[flocks[unit], group]
        for draw in range(draws):
            row, leading, count = labels[draw, first : first + width], usual[draw], np.uint64(0)
            for unit in range(len(flocks)):
                strays[count] = unit
                count += np.uint64(row[unit] != leading[flocks[unit]])
            for place in range(count):
                stray = strays[place]
                label, expected = row[stray], leading[flocks[stray]]
                for group in range(groups):
                    totals[stray, group] += sizes[draw, label, group] - sizes[draw, expected, group]
        for group in range(groups):
            total = sums[group, first : first + width]
            for unit in range(len(flocks)):
                total[unit] += totals[unit, group]


@kernel
def _add_by_codes(labels: np.ndarray, sizes: np.ndarray, sums: np.ndarray) -> None:
    """A unit's labels in a few draws are read as the digits of one code, so one look-up adds them all."""
    (draws, components, groups), units = sizes.shape, labels.shape[1]
    digits = 1
    while digits < MOST_DIGITS and components ** (digits + 1) <= min(MOST_CODES, units // UNITS_PER_CODE):
        digits += 1
    tables = np.empty((CODES_AT_ONCE, groups, components**digits), np.int64)
    codes = np.empty((CODES_AT_ONCE, STRIP), np.uint16)
    for top in range(0, draws, CODES_AT_ONCE * digits):
        for number in range(CODES_AT_ONCE):
            start = top + number * digits
            _fill_table(sizes[start : start + digits], tables[number])
        for first in range(0, units, STRIP):
            width = min(STRIP, units - first)
            for number in range(CODES_AT_ONCE):
                start, code, place = top + number * digits, codes[number], np.uint16(1)
                code[:width] = 0
                for draw in range(start, min(start + digits, draws)):
                    row = labels[draw, first : first + width]
                    for unit in range(width):
                        code[unit] += np.uint16(place * row[unit])
                    place = np.uint16(place * components)
            for group in range(groups):
                total = sums[group, first : first + width]
                for unit in range(width):
                    added = 0
                    for number in range(CODES_AT_ONCE):
                        added += tables[number, group, codes[number, unit]]
                    total[unit] += added


@kernel
def _fill_table(sizes: np.ndarray, table: np.ndarray) -> None:
    """``table[group, code]``: the sum of ``sizes[draw, digit, group]``, where draw 0 has the last digit."""
    for group in range(len(table)):
        sums, filled = table[group], 1
        sums[0] = 0
        for draw in range(len(sizes)):
            for label in range(sizes.shape[1] - 1, -1, -1):
                for code in range(filled):
                    sums[label * filled + code] = sums[code] + sizes[draw, label, group]
            filled *= sizes.shape[1]
