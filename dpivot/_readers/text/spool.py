"""A temporary Zarr store that grows as text is parsed.

Its chunks are not compressed, so rows are appended and read with plain file operations. That spares
zarr-python's cost for each call, and lets a read take part of a chunk.
"""

from __future__ import annotations

import json
import os
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from itertools import groupby
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from dpivot._errors import InputError, RunError
from dpivot._storage.temporary import own_prefix

CHUNK_CELLS = 8 << 20
_WIDENING = [np.dtype(name) for name in ("<i1", "<i2", "<i4", "<f8")]


class Spool:
    """The store's folder. It is removed when the last of its arrays is dropped, or at exit."""

    def __init__(self, scratch: str | os.PathLike[str] | None) -> None:
        try:
            if scratch is not None:
                os.makedirs(scratch, exist_ok=True)
            self.path = Path(tempfile.mkdtemp(".zarr", own_prefix("text", scratch), scratch))
        except OSError as error:
            raise InputError(
                f"No temporary folder can be made in {scratch or tempfile.gettempdir()}: {error.strerror}. "
                "Name another with `--scratch`."
            ) from None
        # A copy that was pickled to a worker has no finalizer, and a forked one fails the process test.
        weakref.finalize(self, _remove, self.path, os.getpid())
        self.entries = 0
        _write(self.path / "zarr.json", 0, json.dumps({"zarr_format": 3, "node_type": "group"}).encode())

    def array(self, shape: tuple[int, ...], narrow: bool) -> SpooledArray:
        """A new array with no rows. With `narrow`, it has the smallest type that holds its values exactly."""
        return SpooledArray(self, self.new_path(), shape, _WIDENING[0 if narrow else -1])

    def new_path(self) -> Path:
        self.entries += 1
        return self.path / str(self.entries)


class SpooledArray:
    """Rows shaped `cell_shape`, read by a slice of rows."""

    def __init__(self, spool: Spool, path: Path, cell_shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.spool, self.path, self.cell_shape, self.dtype = spool, path, cell_shape, dtype
        self.rows = 0
        self.chunk_rows = max(1, CHUNK_CELLS // prod(cell_shape))

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.rows, *self.cell_shape)

    def append(self, values: np.ndarray) -> None:
        for dtype in _WIDENING[_WIDENING.index(self.dtype) :]:
            with np.errstate(invalid="ignore"):
                stored = np.ascontiguousarray(values, dtype)
            if dtype.kind == "f" or np.array_equal(stored, values):
                break
        if dtype != self.dtype:
            for file, _, start, stop in self._chunks(0, self.rows):
                _write(file, 0, self[start:stop].astype(dtype).data)
            self.dtype = dtype
        for file, offset, start, stop in self._chunks(self.rows, self.rows + len(stored)):
            _write(file, offset, stored[start - self.rows : stop - self.rows].data)
        self.rows += len(stored)

    def finish(self) -> None:
        """Pad the last chunk and describe the array, as Zarr requires."""
        self.chunk_rows = max(1, min(self.chunk_rows, self.rows))
        for file, offset, start, stop in self._chunks(self.rows, self.rows + -self.rows % self.chunk_rows):
            _write(file, offset + (stop - start) * self._row_bytes - 1, b"\0")
        chunk_shape = (self.chunk_rows, *self.cell_shape)
        metadata = {
            "zarr_format": 3,
            "node_type": "array",
            "shape": self.shape,
            "data_type": self.dtype.name,
            "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunk_shape}},
            "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
            "fill_value": 0,
            "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
        }
        _write(self.path / "zarr.json", 0, json.dumps(metadata).encode())

    def remove(self) -> None:
        shutil.rmtree(self.path, ignore_errors=True)

    def __getitem__(self, index: slice | tuple[slice]) -> np.ndarray:
        first, last, step = (index[0] if isinstance(index, tuple) else index).indices(self.rows)
        values = np.empty((len(range(first, last, step)), *self.cell_shape), self.dtype)
        for file, offset, start, stop in self._chunks(first, last):
            part = values[-((first - start) // step) : -((first - stop) // step)]
            whole = part if step == 1 else np.empty((stop - start, *self.cell_shape), self.dtype)
            try:
                with open(file, "rb") as stream:
                    stream.seek(offset)
                    complete = stream.readinto(whole.data) == whole.nbytes
            except FileNotFoundError:
                complete = False
            if not complete:
                raise RunError(
                    f"The temporary file {file} is gone. Run again, with `--scratch` on a safe folder."
                )
            if step > 1:
                part[:] = whole[(first - start) % step :: step]
        return values

    def gather(self, starts: np.ndarray, steps: np.ndarray, targets: list[np.ndarray]) -> None:
        """Fill each target with the rows from its start. The starts rise, so each chunk is opened once."""
        for number, group in groupby(
            zip(starts.tolist(), steps.tolist(), targets, strict=True), lambda run: run[0] // self.chunk_rows
        ):
            base = number * self.chunk_rows
            with open(next(self._chunks(base, base + 1))[0], "rb") as stream:
                for start, step, target in group:
                    if step == 1 and start + len(target) <= base + self.chunk_rows:
                        stream.seek((start - base) * self._row_bytes)
                        stream.readinto(target.data)
                    else:
                        target[:] = self[start : start + (len(target) - 1) * step + 1 : step]

    @property
    def _row_bytes(self) -> int:
        return prod(self.cell_shape) * self.dtype.itemsize

    def _chunks(self, start: int, stop: int) -> Iterator[tuple[Path, int, int, int]]:
        """For each chunk with some of these rows: its file, their offset in it, and their range."""
        while start < stop:
            number, row = divmod(start, self.chunk_rows)
            end = min(stop, start - row + self.chunk_rows)
            yield self.path / f"c.{number}{'.0' * len(self.cell_shape)}", row * self._row_bytes, start, end
            start = end


def _write(file: Path, offset: int, data: bytes | memoryview) -> None:
    try:
        if not offset:
            file.parent.mkdir(exist_ok=True)
        with open(file, "r+b" if offset else "wb") as stream:
            stream.seek(offset)
            stream.write(data)
    except OSError as error:
        raise no_room(file, error) from None


def no_room(file: Path, error: OSError) -> RunError:
    return RunError(
        f"The temporary file {file} cannot be written: {error.strerror}. "
        "Name a folder with more room with `--scratch`."
    )


def _remove(path: Path, owner: int) -> None:
    if os.getpid() == owner:
        shutil.rmtree(path, ignore_errors=True)
