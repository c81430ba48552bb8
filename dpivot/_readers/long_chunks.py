"""Arrays whose chunks hold more draws than a block does, as xarray and netCDF often choose them.

Each block would decode the whole *row* of chunks that has its draws. So a row that is read again and again in
small parts is decoded once more, a slab at a time, into a temporary file that gives any draws cheaply.
"""

from __future__ import annotations

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import suppress
from itertools import product
from math import prod
from typing import IO, Any

import numpy as np
from dask.system import CPU_COUNT

from dpivot._chain.variable import BLOCK_BYTES
from dpivot._storage.disks import lies_in_memory

# Smaller rows fit into the blocks of nearly every run.
LARGE_ROW = 2 * BLOCK_BYTES
# Copying a row costs about as much as decoding it so many times.
COST_OF_COPYING = 3
SHARE_OF_DISK = 0.25


def for_short_reads(array: Any, lead: int, chunks: tuple[int, ...], scratch: str | None) -> Any:
    """`array` has `lead` axes before that of the draws. `chunks` is a chunk's shape from the draws on."""
    row_bytes = min(chunks[0], array.shape[lead]) * prod(array.shape[lead + 1 :]) * array.dtype.itemsize
    is_decoded = getattr(array, "chunk_bytes", 0) and not hasattr(array, "cut")
    if is_decoded and array.dtype.kind in "biufc" and chunks[0] > COST_OF_COPYING and row_bytes > LARGE_ROW:
        return LongChunks(array, chunks, scratch)
    return array


class _Row:
    def __init__(self) -> None:
        self.short_reads, self.lock = 0, threading.Lock()
        self.file: IO[bytes] | None = None
        self.dtypes: list[np.dtype[Any]] = []  # of the slabs in the file


class LongChunks:
    """Takes the index of a `Piece`. Each thread may be at a row of its own, so that many are kept."""

    def __init__(self, array: Any, chunks: tuple[int, ...], scratch: str | None) -> None:
        self.array, self.chunks, self.scratch = array, chunks, scratch
        self.shape, self.dtype, self.chunk_bytes = array.shape, array.dtype, array.chunk_bytes
        self._cell = array.shape[len(array.shape) - len(chunks) + 1 :]
        self._rows: dict[tuple[int, ...], _Row] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return LongChunks, (self.array, self.chunks, self.scratch)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        *lead, wanted = index
        draws, step = range(self.shape[len(lead)])[wanted], self.chunks[0]
        first = draws[0] // step * step
        stored = range(first, min(first + step, self.shape[len(lead)]))
        if draws[-1] not in stored or COST_OF_COPYING * (draws[-1] - draws[0] + 1) > len(stored):
            return self.array[index]
        row = self._row((*lead, first))
        with row.lock:
            row.short_reads += 1
            if row.short_reads == COST_OF_COPYING:
                self._copy(row, lead, stored)
            if row.file is not None:
                return self._read(row, len(stored), draws[0] - first, draws[-1] + 1 - first)[:: draws.step]
        return self.array[index]

    def _row(self, key: tuple[int, ...]) -> _Row:
        with self._lock:
            self._rows[key] = row = self._rows.pop(key, None) or _Row()
            if len(self._rows) > CPU_COUNT + 1:
                del self._rows[next(iter(self._rows))]
        return row

    def _slabs(self) -> Iterator[tuple[slice, ...]]:
        """Boxes of whole chunks that cover a draw, each about a block large over the draws of a row."""
        steps = list(self.chunks[1:])
        for axis in reversed(range(len(steps))):
            size = self.chunks[0] * prod(steps) * self.dtype.itemsize
            steps[axis] = min(self._cell[axis], steps[axis] * max(1, BLOCK_BYTES // size))
        by_axis = [
            [slice(start, start + step) for start in range(0, length, step)]
            for length, step in zip(self._cell, steps, strict=True)
        ]
        return product(*by_axis)

    def _copy(self, row: _Row, lead: list[int], stored: range) -> None:
        """Without room on a disk, the row goes on being decoded for each block."""
        folder, size = (
            self.scratch or tempfile.gettempdir(),
            len(stored) * prod(self._cell) * self.dtype.itemsize,
        )
        with suppress(OSError):
            if lies_in_memory(folder) or size > SHARE_OF_DISK * shutil.disk_usage(folder).free:
                return
            file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
            weakref.finalize(row, _close, file)
            for slab in self._slabs():
                values = _narrowed(self.array[(*lead, slice(stored.start, stored.stop), *slab)])
                file.write(values.reshape(-1).view(np.uint8).data)
                row.dtypes.append(values.dtype)
            file.flush()
            row.file = file

    def _read(self, row: _Row, length: int, start: int, stop: int) -> np.ndarray:
        """The file has the slabs one after another, each with all `length` draws."""
        assert row.file is not None
        values, offset = np.empty((stop - start, *self._cell), self.dtype), 0
        for slab, dtype in zip(self._slabs(), row.dtypes, strict=True):
            target = values[(slice(None), *slab)]
            size = target[:1].size * dtype.itemsize
            row.file.seek(offset + start * size)
            target[...] = np.frombuffer(row.file.read(len(values) * size), dtype).reshape(target.shape)
            offset += length * size
        return values


def _narrowed(values: np.ndarray) -> np.ndarray:
    """Samplers store labels in eight bytes, where one will mostly do."""
    if values.dtype.kind in "iu" and values.min() >= 0:
        return np.ascontiguousarray(values, np.min_scalar_type(values.max()))
    return np.ascontiguousarray(values)


def _close(file: IO[bytes]) -> None:
    with suppress(OSError):  # the disk is full, and nothing in the file is wanted
        file.close()
