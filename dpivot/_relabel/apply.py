"""The kept draws of a variable, selected as they are read."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dpivot._chain.subset import Subset
from dpivot._chain.variable import BLOCK_BYTES, Variable
from dpivot._clustering.census import Census
from dpivot._kernels.labels import relabel_rows
from dpivot._relabel.relabelling import Relabelling, label_dtype


def _select(rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values if len(rows) == len(values) else values.take(rows, axis=0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Kept(Variable):
    """``pick(rows, *blocks)`` makes the draws of this variable from the kept rows of blocks of its `inputs`.

    The first input is the largest, and decides where blocks end.
    """

    inputs: tuple[Variable, ...]
    kept: Subset
    largest_block: int
    pick: Callable[..., np.ndarray]

    def __len__(self) -> int:
        return len(self.kept)

    def read(self, start: int, stop: int) -> np.ndarray:
        values, done, size = np.empty((stop - start, *self.shape), self.dtype), 0, self.inputs[0].draw_bytes
        if start == stop:
            return values
        begin, end = self.kept.draw(start), self.kept.draw(stop - 1) + 1
        for first, last in self.inputs[0].steps(begin, end, BLOCK_BYTES // size, self.largest_block // size):
            if len(rows := self.kept.between(first, last)):
                part = self.pick(rows, *(variable.read(first, last) for variable in self.inputs))
                if len(rows) == len(values):
                    return part.reshape(values.shape)
                # Copied at once, so that the next part can take its memory.
                values[done : done + len(rows)] = part.reshape(len(rows), *self.shape)
                done += len(rows)
        return values

    def window(self, start: int, stop: int) -> Kept:
        first, last = self.kept.around(start, stop - 1)
        inputs = tuple(variable.window(first, last) for variable in self.inputs)
        return replace(self, inputs=inputs, kept=self.kept.window(first, last))

    def boundary(self, start: int, wanted: int) -> int:
        return max(
            start + 1, self.kept.members_before(self.inputs[0].boundary(self.kept.draw(start), wanted))
        )

    @property
    def draw_bytes(self) -> int:
        return max(super().draw_bytes, self.inputs[0].draw_bytes)

    @property
    def chunk_bytes(self) -> int:
        return self.inputs[0].chunk_bytes


@dataclass(frozen=True, eq=False)
class Filter:
    """Makes the variables of a result from variables that have all draws."""

    kept: Subset
    largest_block: int

    def draws_of(self, variable: Variable) -> Kept:
        return Kept(
            dims=variable.dims,
            shape=variable.shape,
            dtype=variable.dtype,
            attrs=variable.attrs,
            inputs=(variable,),
            kept=self.kept,
            largest_block=self.largest_block,
            pick=_select,
        )

    def allocations(self, raw: Variable, census: Census, relabelling: Relabelling, highest: int) -> Kept:
        """The new labels, where no group takes a component above `highest`.

        They are selected and translated in one step, since they are most of a result.
        """
        components = max(census.used, highest + 1)
        dtype = label_dtype(census.first_label + components - 1)
        pick = partial(_translate, components, census.first_label, dtype)
        inputs: tuple[Variable, ...] = (census.labels, relabelling.permutation)
        if relabelling.main_of is not None:
            inputs += (relabelling.main_of,)
        return replace(self.draws_of(raw), dtype=dtype, inputs=inputs, pick=pick)


def _translate(
    components: int,
    first_label: int,
    dtype: np.dtype[Any],
    rows: np.ndarray,
    labels: np.ndarray,
    permutation: np.ndarray,
    main_of: np.ndarray | None = None,
) -> np.ndarray:
    out = np.empty((len(rows), labels.shape[1]), dtype)
    joins = np.empty((len(rows), 2, 0), np.int32) if main_of is None else main_of[rows].astype(np.int32)
    taken = permutation.take(rows, axis=0).astype(np.int32, order="C")
    relabel_rows(labels, rows, taken, joins, components, first_label, out)
    return out
