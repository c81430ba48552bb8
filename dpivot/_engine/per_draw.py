"""Results with a row for each draw. The task that makes the rows stores them, and later tasks read them.

The driver learns only which task has stored which draws.
"""

from __future__ import annotations

import threading
from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from math import prod
from typing import Any, NamedTuple

import numpy as np

from dpivot._chain.variable import Piece, Stored, Variable
from dpivot._errors import RunError
from dpivot._storage.codecs import Corrupt, Plain, encode
from dpivot._storage.lease import Fence
from dpivot._storage.location import Location

FILE_BYTES = 1 << 20
# Each thread keeps the files that it decoded last, since a block of draws is far shorter than a file.
FILES_IN_MEMORY = 6
# Left beside the folders of the passes when one of their files is lost, so that the next try starts anew.
DAMAGED = "damaged"

_recent = threading.local()


class Filed(NamedTuple):
    """The rows that one task has stored. `shape` begins with its number of draws."""

    start: int
    shape: tuple[int, ...]
    dtype: str

    @property
    def rows_in_file(self) -> int:
        return max(1, FILE_BYTES // max(1, prod(self.shape[1:]) * np.dtype(self.dtype).itemsize))


Part = np.ndarray | Filed


@dataclass(frozen=True, eq=False)
class Shelf:
    """The folder for the rows of one pass over `draws` draws.

    A result of up to `most_in_memory` bytes in all is not worth files. `fence` guards a folder in an output.
    Any other folder lasts as long as `owner` does, and `is_private` if only this machine is known to see it.
    """

    folder: Location
    draws: int
    most_in_memory: int
    fence: Fence | None = None
    owner: Any = field(default=None, repr=False)
    is_private: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"owner": None}

    def folder_of(self, name: str) -> Location:
        return self.folder / name.encode().hex()

    def file(self, name: str, filed: Filed, number: int) -> Location:
        """Tries that cut the pass differently never share a file."""
        return self.folder_of(name) / f"{filed.start}-{filed.shape[0]}-{number}"

    def check_fence(self) -> None:
        if self.fence:
            self.fence.check()

    def put(self, name: str, start: int, rows: np.ndarray) -> Part:
        if rows[:1].nbytes * self.draws <= self.most_in_memory:
            return rows
        filed = Filed(start, rows.shape, rows.dtype.name)
        try:
            for number, first in enumerate(range(0, len(rows), filed.rows_in_file)):
                data = encode(rows[first : first + filed.rows_in_file], repeats=rows.dtype.kind != "f")
                self.check_fence()
                self.file(name, filed, number).write(data)
        except OSError:
            if self.fence:
                raise
            return rows  # the temporary folder is full, and the run needs no disk
        return filed

    def get(self, name: str, filed: Filed, number: int) -> np.ndarray:
        recent = vars(_recent).setdefault("files", {})
        # A run that overwrites its own output uses the same paths, under another lease.
        key = (self.folder.url, name, filed, number, self.fence and self.fence.token)
        if (rows := recent.pop(key, None)) is None:
            length = min(filed.rows_in_file, filed.shape[0] - number * filed.rows_in_file)
            file, rows = self.file(name, filed, number), np.empty((length, *filed.shape[1:]), filed.dtype)
            try:
                Plain(rows.dtype.newbyteorder("<"), "blosc", True).decode(file.read() or b"", rows)
            except Corrupt:
                raise self._lost(file) from None
        recent[key] = rows
        if len(recent) > FILES_IN_MEMORY:
            del recent[next(iter(recent))]
        return rows

    def _lost(self, file: Location) -> RunError:
        if self.fence is None:
            return RunError(
                f"The temporary file {file} is missing or damaged. Run again with an output, or with a "
                "`--scratch` that every worker sees and that nothing cleans meanwhile."
            )
        self.fence.check()
        (self.folder.parent / DAMAGED).write(b"damaged")
        return RunError(f"The work file {file} is missing or damaged. Run the same command again.")


@dataclass(frozen=True, eq=False)
class _FiledRows:
    """Some `draws` of the rows that consecutive tasks have stored, as the array of a `Piece`.

    Task t has stored the draws from ``edges[t]`` to ``edges[t + 1]``. One object stands for all the tasks,
    since a graph holds a window of it for every task of a later pass.
    """

    shelf: Shelf
    name: str
    edges: tuple[int, ...]
    row_shape: tuple[int, ...]
    dtype: str
    draws: range

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.draws), *self.row_shape)

    def cut(self, index: tuple[slice]) -> _FiledRows:
        draws = self.draws[index[0]]
        edges = self.edges[self._task_of(draws[0]) : self._task_of(draws[-1]) + 2]
        return _FiledRows(self.shelf, self.name, edges, self.row_shape, self.dtype, draws)

    def _task_of(self, draw: int) -> int:
        return bisect_right(self.edges, draw) - 1

    def __getitem__(self, index: tuple[slice]) -> np.ndarray:
        wanted, parts = self.draws[index[0]], []
        start, stop = wanted[0], wanted[-1] + 1
        while start < stop:
            first, last = self.edges[(task := self._task_of(start)) : task + 2]
            filed = Filed(first, (last - first, *self.row_shape), self.dtype)
            number, skip = divmod(start - first, filed.rows_in_file)
            parts.append(self.shelf.get(self.name, filed, number)[skip : skip + stop - start])
            start += len(parts[-1])
        return np.concatenate(parts)[:: wanted.step]

    def __reduce__(self) -> tuple[Any, ...]:
        if self.shelf.is_private:  # another machine, or a later session, gets the rows themselves
            return np.asarray, (self[(slice(None),)],)
        return _FiledRows, (self.shelf, self.name, self.edges, self.row_shape, self.dtype, self.draws)


def joined_parts(shelf: Shelf | None, name: str, parts: Sequence[Part]) -> Stored:
    """The parts of all tasks, end to end."""
    arrays: list[Any] = []
    for dtype, alike in groupby(parts, lambda part: part.dtype if isinstance(part, Filed) else None):
        run: list[Any] = list(alike)
        if dtype is None:
            arrays.append(run[0] if len(run) == 1 else np.concatenate(run))
        else:
            assert shelf is not None
            edges = (*(filed.start for filed in run), run[-1].start + run[-1].shape[0])
            arrays.append(_FiledRows(shelf, name, edges, run[0].shape[1:], dtype, range(edges[0], edges[-1])))
    common = np.result_type(*{np.dtype(array.dtype) for array in arrays})
    pieces = tuple(Piece(array, range(array.shape[0])) for array in arrays)
    return replace(Stored.of(np.empty((0, *parts[0].shape[1:]), common)), pieces=pieces)


def discard(variable: Variable) -> None:
    """Delete the files of a variable from `joined_parts`. Any other variable is left alone."""
    arrays = (piece.array for piece in variable.pieces) if isinstance(variable, Stored) else ()
    if rows := next((array for array in arrays if isinstance(array, _FiledRows)), None):
        rows.shelf.check_fence()
        with suppress(OSError):  # what is left goes with the whole folder
            rows.shelf.folder_of(rows.name).remove()
