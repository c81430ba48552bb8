"""Stored arrays seen with their axes in another order, or with their values changed as they are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dpivot._chain.variable import Stored

Index = tuple[int | slice, ...]


@dataclass(frozen=True, eq=False)
class _View:
    array: Any

    @property
    def chunk_bytes(self) -> int:
        return getattr(self.array, "chunk_bytes", 0)


@dataclass(frozen=True, eq=False)
class _Transposed(_View):
    order: tuple[int, ...]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.array.shape[axis] for axis in self.order)

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    def __getitem__(self, index: Index) -> np.ndarray:
        by_axis = dict(zip(self.order, index, strict=False))
        values = self.array[tuple(by_axis.get(axis, slice(None)) for axis in range(len(self.order)))]
        left = [axis for axis in self.order if isinstance(by_axis.get(axis, slice(None)), slice)]
        return np.asarray(values).transpose([sorted(left).index(axis) for axis in left])


@dataclass(frozen=True, eq=False)
class _Mapped(_View):
    function: Callable[[np.ndarray], np.ndarray]
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    def __getitem__(self, index: Index) -> np.ndarray:
        return self.function(np.asarray(self.array[index]))


class _MappedInMemory(_Mapped):
    """Of an array in memory, or a Dask array. A worker is sent only the part that it reads."""

    def transpose(self, order: tuple[int, ...]) -> _MappedInMemory:
        return replace(self, array=self.array.transpose(order))

    def cut(self, index: Index) -> _MappedInMemory:
        is_numpy = isinstance(self.array, np.ndarray)
        return replace(self, array=self.array[index] if is_numpy else self.array.cut(index))


@dataclass(frozen=True, eq=False)
class _Shortened(_View):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Index) -> np.ndarray:
        first, *rest = index or (slice(None),)
        return self.array[
            (slice(*first.indices(self.shape[0])) if isinstance(first, slice) else first, *rest)
        ]


def without_last(array: Any) -> Any:
    """Like ``array[:-1]``, without reading anything."""
    return _Shortened(array, (array.shape[0] - 1, *array.shape[1:]), array.dtype)


def transposed(array: Any, order: tuple[int, ...]) -> Any:
    """Like `numpy.transpose`, for any array that takes whole numbers and slices."""
    if order == tuple(range(len(order))):
        return array
    return array.transpose(order) if hasattr(array, "transpose") else _Transposed(array, order)


def mapped(array: Any, function: Callable[[np.ndarray], np.ndarray], dtype: Any) -> Any:
    """The array, with `function` applied to each block that is read. It must give values of type `dtype`."""
    is_in_memory = isinstance(array, np.ndarray) or hasattr(array, "cut")
    return (_MappedInMemory if is_in_memory else _Mapped)(array, function, np.dtype(dtype))


def mapped_variable(variable: Stored, function: Callable[[np.ndarray], np.ndarray], **changes: Any) -> Stored:
    """Like `mapped`, for blocks of draws. `changes` are the variable's new dtype, shape and so on."""
    dtype = changes.get("dtype", variable.dtype)
    pieces = tuple(replace(piece, array=mapped(piece.array, function, dtype)) for piece in variable.pieces)
    return replace(variable, pieces=pieces, **changes)
