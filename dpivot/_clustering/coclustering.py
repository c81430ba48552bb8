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
from dpivot._kernels.popcount import PANEL, add_differences, agreements, pack_panels, padded
from dpivot._kernels.transposing import mirror

# With fewer draws at a time, moving the sums costs more than counting.
COUNTING_DRAWS = 2048
# Up to this many units, the matrix is a single tile.
ONE_TILE = 2560
STRIP_CELLS = 12 << 20


def count_dtype(draws: int) -> np.dtype[Any]:
    return np.dtype(np.int32 if draws < 2**31 else np.int64)


class Counter:
    """The sums of one tile, on or above the diagonal. Both ranges of units start at a multiple of PANEL."""

    def __init__(self, rows: range, columns: range) -> None:
        self.rows, self.columns, self.draws = rows, columns, 0
        self.differences = np.zeros((padded(len(rows)), padded(len(columns))), np.int32)

    def add(self, panels: np.ndarray, draws: int) -> None:
        """Count the draws of `panels`, which hold all units."""
        rows, columns = (
            panels[each.start // PANEL : -(-each.stop // PANEL)] for each in (self.rows, self.columns)
        )
        add = carry_save.add_differences if carry_save.is_faster(columns) else add_differences
        add(rows, columns, self.rows.start == self.columns.start, self.differences)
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
    units = labels.shape[0]
    counts = np.empty((units, units), count_dtype(len(labels)))
    # The strips are added up, sent and saved, so half their bytes are worth having.
    dtype = np.dtype(np.uint16) if len(labels) < 2**16 else counts.dtype
    for rows in strips(units):
        task = partial(_tally_strip, rows, range(rows.start, units), dtype)
        totals = engine.sweep("Counting pairs", task, {"labels": labels}, COUNTING_DRAWS)
        counts[rows.start : rows.stop, rows.start :] = totals["counts"]
    mirror(counts, units)
    return counts


def _tally_strip(rows: range, columns: range, dtype: np.dtype[Any], blocks: Iterator[Block]) -> Tally:
    return Tally({"counts": count_tile(rows, columns, blocks).counts(dtype)})
