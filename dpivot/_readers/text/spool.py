"""Temporary arrays that grow as text is parsed. Each is one file with its rows end to end."""

from __future__ import annotations

import io
import os
import shutil
import tempfile
import weakref
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from dpivot._chain.variable import BLOCK_BYTES
from dpivot._errors import InputError, RunError
from dpivot._storage.temporary import own_prefix

# So many cells are converted at once when an array needs a wider type.
WIDENED_CELLS = 8 << 20
_WIDENING = [np.dtype(name) for name in ("<i1", "<i2", "<i4", "<f8")]


class Spool:
    """The arrays' folder. It is removed when the last of its arrays is dropped, or at exit."""

    def __init__(self, scratch: str | os.PathLike[str] | None) -> None:
        try:
            if scratch is not None:
                os.makedirs(scratch, exist_ok=True)
            self.path = Path(tempfile.mkdtemp("", own_prefix("text", scratch), scratch))
        except OSError as error:
            raise InputError(
                f"No temporary folder can be made in {scratch or tempfile.gettempdir()}: {error.strerror}. "
                "Name another with `--scratch`."
            ) from None
        # A copy that was pickled to a worker has no finalizer, and a forked one fails the process test.
        weakref.finalize(self, _remove, self.path, os.getpid())
        self.entries = 0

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
            self._widen(dtype)
        _append(self.path, stored)
        self.rows += len(stored)

    def _widen(self, dtype: np.dtype[Any]) -> None:
        wider, step = self.spool.new_path(), max(1, WIDENED_CELLS // prod(self.cell_shape))
        for start in range(0, self.rows, step):
            _append(wider, self[start : start + step].astype(dtype))
        self.remove()
        self.path, self.dtype = wider, dtype

    def remove(self) -> None:
        self.path.unlink(missing_ok=True)

    def __getitem__(self, index: slice | tuple[slice]) -> np.ndarray:
        rows = range(self.rows)[index[0] if isinstance(index, tuple) else index]
        values = np.empty((len(rows), *self.cell_shape), self.dtype)
        if rows:
            self.gather([rows.start], [rows.step], [values])
        return values

    def gather(self, starts: list[int], steps: list[int], targets: list[np.ndarray]) -> None:
        """Fill each target with every `step`-th row from its start."""
        row_bytes = prod(self.cell_shape) * self.dtype.itemsize
        try:
            with open(self.path, "rb") as file:
                for start, step, target in zip(starts, steps, targets, strict=True):
                    # The rows in between are read too, so a thinned read takes a block at a time.
                    count = len(target) if step == 1 else max(1, BLOCK_BYTES // (step * row_bytes))
                    for done in range(0, len(target), count):
                        file.seek((start + done * step) * row_bytes)
                        _fill(target[done : done + count], file, step)
        except (FileNotFoundError, EOFError):
            raise RunError(
                f"The temporary file {self.path} is gone. Run again, with `--scratch` on a safe folder."
            ) from None


def _fill(target: np.ndarray, file: io.BufferedReader, step: int) -> None:
    whole = target if step == 1 else np.empty(((len(target) - 1) * step + 1, *target.shape[1:]), target.dtype)
    if file.readinto(whole.data) < whole.nbytes:
        raise EOFError
    if step > 1:
        target[:] = whole[::step]


def _append(file: Path, rows: np.ndarray) -> None:
    try:
        with open(file, "ab") as stream:
            stream.write(rows.data)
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
