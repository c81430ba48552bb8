"""Which chain each draw belongs to, and its number there."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from typing import overload

import numpy as np

from dpivot._chain.variable import Piece, Stored, repeated

# The driver holds about so many of a file's draw numbers at once.
MOST_LOADED = 1 << 18


@dataclass(frozen=True)
class _Counting:
    """The array ``start + step * arange(...)``, which takes no memory at any length."""

    start: int
    step: int

    def __getitem__(self, index: tuple[slice]) -> np.ndarray:
        return self.start + self.step * np.arange(index[0].start, index[0].stop, index[0].step)


@dataclass(frozen=True, eq=False)
class Listed:
    """Draw numbers that need not be evenly spaced. Like a range, they are indexed without being loaded."""

    variable: Stored

    def __len__(self) -> int:
        return len(self.variable)

    @overload
    def __getitem__(self, index: int) -> int: ...
    @overload
    def __getitem__(self, index: slice) -> Listed: ...
    def __getitem__(self, index: int | slice) -> int | Listed:
        if isinstance(picked := range(len(self))[index], range):
            return Listed(self.variable.select(picked.start, picked.stop, picked.step))
        return int(self.variable.read(picked, picked + 1)[0])


DrawNumbers = range | Listed


def numbers_of(values: np.ndarray) -> DrawNumbers:
    """Some whole numbers in memory, as a range where they are evenly spaced."""
    values = values.astype(np.int64, copy=False)
    step = int(values[1] - values[0]) if len(values) > 1 else 1
    if step > 0 and (np.diff(values) == step).all():
        return range(int(values[0]), int(values[-1]) + 1, step)
    return Listed(Stored.of(values))


def end_to_end(parts: Sequence[DrawNumbers]) -> DrawNumbers:
    """The numbers of parts that are not empty. They are a range if each part is one, and continues it."""
    if len(parts) == 1:
        return parts[0]
    first, second = parts[0][0], parts[0][1] if len(parts[0]) > 1 else parts[1][0]
    starts = list(accumulate(map(len, parts), initial=0))
    even = range(first, first + starts[-1] * (second - first), max(1, second - first))
    if all(part == even[start:stop] for part, (start, stop) in zip(parts, pairwise(starts), strict=True)):
        return even
    return Listed(as_variable(*parts))


def as_variable(*parts: DrawNumbers) -> Stored:
    pieces: list[Piece] = []
    for part in parts:
        if isinstance(part, range):
            pieces.append(Piece(_Counting(part.start, part.step), range(len(part))))
        else:
            pieces += part.variable.pieces
    return Stored(dims=(), shape=(), dtype=np.dtype(np.int64), pieces=tuple(pieces))


def blocks_of(variable: Stored) -> Iterator[tuple[int, np.ndarray]]:
    """A number for each draw, a block at a time, each with the position of its first draw."""
    for start, stop in variable.steps(0, len(variable), MOST_LOADED, len(variable)):
        yield start, variable.read(start, stop)


def are_equal(one: DrawNumbers, other: DrawNumbers) -> bool:
    if len(one) != len(other) or (isinstance(one, range) and isinstance(other, range)):
        return one == other
    ones, others = as_variable(one), as_variable(other)
    if _places(ones) == _places(others):  # Chains that share a coordinate need not read it.
        return True
    return all(
        np.array_equal(values, others.read(start, start + len(values))) for start, values in blocks_of(ones)
    )


def _places(variable: Stored) -> list[tuple[int, tuple[int, ...], range]]:
    return [(id(piece.array), piece.lead, piece.draws) for piece in variable.pieces]


@dataclass(frozen=True, eq=False)
class Chains:
    """The names of the chains, all whole numbers or all text, and the input's numbers for their draws."""

    names: tuple[int | str, ...]
    draws: tuple[DrawNumbers, ...]

    @cached_property
    def starts(self) -> np.ndarray:
        """Chain c has the draws from ``starts[c]`` to ``starts[c + 1]``."""
        return np.cumsum([0, *self.lengths])

    @property
    def lengths(self) -> list[int]:
        return [len(draws) for draws in self.draws]

    def __len__(self) -> int:
        return int(self.starts[-1])

    def place(self, position: int) -> str:
        """A draw as the user knows it."""
        chain = int(np.searchsorted(self.starts, position, side="right")) - 1
        return f"chain {self.names[chain]}, draw {self.draws[chain][int(position - self.starts[chain])]}"

    def chain_variable(self) -> Stored:
        names = np.array(self.names, object if isinstance(self.names[0], str) else np.int64)
        pieces = [repeated(names[chain, ...], length).pieces[0] for chain, length in enumerate(self.lengths)]
        return Stored(dims=(), shape=(), dtype=names.dtype, pieces=tuple(pieces))

    def draw_variable(self) -> Stored:
        return as_variable(*self.draws)
