"""The integer co-clustering matrix, for the driver."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._clustering.labels import checked
from dpivot._engine.passes import Block, Engine, Tally
from dpivot._kernels import carry_save
from dpivot._kernels.planes import packed_planes
from dpivot._kernels.popcount import (
    PANEL,
    add_differences,
    add_where_meeting,
    agreements,
    meeting_panels,
    pack_panels,
    padded,
)
from dpivot._kernels.transposing import mirror

# With fewer draws at a time, moving the sums costs more than counting.
COUNTING_DRAWS = 2048
# Up to this many units, the matrix is a single tile.
ONE_TILE = 2560
STRIP_CELLS = 12 << 20
# With fewer labels, most panels meet. Units are sorted by their labels in so many draws.
MANY_LABELS, SORTING_DRAWS = 16, 4


def count_dtype(draws: int) -> np.dtype[Any]:
    return np.dtype(np.int32 if draws < 2**31 else np.int64)


class Counter:
    """The sums of one tile, on or above the diagonal. Both ranges of units start at a multiple of PANEL."""

    def __init__(self, rows: range, columns: range) -> None:
        self.rows, self.columns, self.draws = rows, columns, 0
        self.differences = np.zeros((padded(len(rows)), padded(len(columns))), np.int32)

    def add(self, panels: np.ndarray, draws: int, meets: np.ndarray | None = None) -> None:
        """Count the draws of `panels`, which hold all units. `meets` is for a tile on the diagonal."""
        rows, columns = (
            panels[each.start // PANEL : -(-each.stop // PANEL)] for each in (self.rows, self.columns)
        )
        if meets is None:
            add = carry_save.add_differences if carry_save.is_faster(columns) else add_differences
            add(rows, columns, self.rows.start == self.columns.start, self.differences)
        else:
            add_where_meeting(columns, meets, draws, self.differences)
        self.draws += draws
        assert self.draws < 2**31, "tasks are cut far shorter"

    def counts(self, dtype: np.dtype[Any]) -> np.ndarray:
        counts = np.empty((len(self.rows), len(self.columns)), dtype)
        agreements(self.differences, self.draws, 0.0, counts)
        if self.rows.start == self.columns.start:
            mirror(counts, len(self.rows))
        return counts


def panels_of(block: Block) -> np.ndarray:
    """The variable ``labels`` of a block, checked and packed."""
    labels, lowest, highest = checked(block.variables["labels"], block.start, block.stop)
    shifted = labels - labels.dtype.type(lowest) if lowest else labels
    return pack_panels(packed_planes(shifted, highest - lowest))


def count_tile(rows: range, columns: range, blocks: Iterator[Block]) -> Counter:
    counter = Counter(rows, columns)
    for block in blocks:
        counter.add(panels_of(block), len(block))
    return counter


def strips(units: int) -> list[range]:
    """Rows whose cells on and above the diagonal make one tile."""
    rows_of_strips, top = [], 0
    while top < units:
        rows_of_strips.append(range(top, min(units, top + padded(STRIP_CELLS // (units - top) + 1))))
        top = rows_of_strips[-1].stop
    return rows_of_strips


def count_matrix(labels: Variable, engine: Engine) -> np.ndarray:
    """The number of draws in which each two units share a label, by one reduction for each strip."""
    units, dtype = labels.shape[0], count_dtype(len(labels))
    counts = np.empty((units, units), dtype)
    for rows in strips(units):
        task = partial(_tally_strip, rows, range(rows.start, units), dtype)
        totals = engine.sweep("Counting pairs", task, {"labels": labels}, COUNTING_DRAWS)
        counts[rows.start : rows.stop, rows.start :] = totals["counts"]
    mirror(counts, units)
    return counts


def _tally_strip(rows: range, columns: range, dtype: np.dtype[Any], blocks: Iterator[Block]) -> Tally:
    """With many components, most pairs of units never meet. Sorted by their labels, whole panels do not."""
    counter, order = Counter(range(len(rows)), range(len(columns))), None
    for block in blocks:
        labels, lowest, highest = checked(block.variables["labels"], block.start, block.stop)
        if not counter.draws and highest - lowest >= MANY_LABELS:
            order = np.lexsort([*labels[:SORTING_DRAWS, rows.start :], np.arange(len(columns)) >= len(rows)])
        labels = labels[:, rows.start :] if order is None else labels.take(rows.start + order, axis=1)
        labels = labels - labels.dtype.type(lowest) if lowest else np.ascontiguousarray(labels)
        meets = None if order is None else _meetings(labels, len(rows), highest - lowest)
        counter.add(pack_panels(packed_planes(labels, highest - lowest)), len(block), meets)
    counts = counter.counts(dtype)
    del counter
    if order is not None:
        places = np.argsort(order)
        counts = counts.take(places[: len(rows)], axis=0)
        counts = counts.take(places, axis=1)
    return Tally({"counts": counts})


def _meetings(labels: np.ndarray, rows: int, highest: int) -> np.ndarray | None:
    """None where so many panels meet that it is faster to count them all."""
    meets = meeting_panels(labels, padded(rows) // PANEL, highest)
    return meets if meets.mean() < 0.5 else None
