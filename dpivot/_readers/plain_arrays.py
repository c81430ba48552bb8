"""Arrays whose axes have no names, as NumPy and R save them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import partial
from math import prod
from typing import Any

import numpy as np

from dpivot._chain.numbers import DrawNumbers
from dpivot._chain.trace import Reading, Trace
from dpivot._chain.variable import Piece, Stored
from dpivot._errors import listing
from dpivot._readers.conventions import decoded
from dpivot._readers.named_dims import default_dims
from dpivot._readers.text.names import section_of
from dpivot._readers.unplaced import DrawAxes, Unplaced
from dpivot._readers.views import transposed


def from_arrays(arrays: Mapping[str, Any], source: str, format: str) -> Unplaced:
    """For arrays such as (draw, ...) or (chain, draw, ...)."""
    arrays = {
        name: decoded(name, array, {})[0] if _is_text(array) else array for name, array in arrays.items()
    }
    return Unplaced(source, [arrays], partial(_placed, arrays, source, format))


def _placed(arrays: Mapping[str, Any], source: str, format: str, axes: DrawAxes) -> Reading:
    kept = {}
    for name, array in arrays.items():
        if prod(array.shape) and (first := axes.positions(array.shape)):
            rest = (axis for axis in range(len(array.shape)) if axis not in first)
            kept[name] = transposed(array, (*first, *rest))
    notes = list(axes.notes)
    if others := [name for name in arrays if name not in kept]:
        lengths = axes.lengths[::-1] if axes.are_last or axes.are_walkers else axes.lengths
        where = f"{'end' if axes.are_last else 'start'} with {lengths}"
        notes.append(f"{source}: left out, as their shape does not {where}: {listing(others)}.")
    draws = range(axes.lengths[-1])
    traces = [
        trace_of(kept, source, chain, draws, len(arrays) == 1) for chain in np.ndindex(axes.lengths[:-1])
    ]
    contents = {name: array.shape for name, array in arrays.items()}
    return Reading(traces, format, notes=tuple(notes), warnings=axes.warnings, contents=contents)


def trace_of(
    arrays: Mapping[str, Any], source: str, chain: tuple[int, ...], draws: DrawNumbers, is_alone: bool = False
) -> Trace:
    """From ``array[chain]``, which has the draws first. The axis of a vector that `is_alone` is the units."""
    sections: dict[str, dict[str, Stored]] = defaultdict(dict)
    for name, array in arrays.items():
        shape = array.shape[len(chain) + 1 :]
        dims = ("unit",) if is_alone and len(shape) == 1 else default_dims(name, len(shape))
        pieces = (Piece(array, range(len(draws)), chain),)
        variable = Stored(dims=dims, shape=shape, dtype=array.dtype.newbyteorder("="), pieces=pieces)
        sections[section_of(name, dims)][name] = variable
    return Trace(source, chain[0] if chain else None, draws, dict(sections))


def holds_labels(array: Any) -> bool:
    """A hint from the first row: whole numbers, or texts that repeat. A stray value is reported later."""
    if len(array.shape) not in (2, 3) or not prod(array.shape):
        return False
    row = np.asarray(array[(*[0] * (len(array.shape) - 2), slice(0, 1))])
    if _is_text(array):
        return len(set(row.flat)) < row.size
    row = row.astype(float)
    row = row[~np.isnan(row)]
    if not row.size or np.mean(row == np.rint(row)) <= 0.9:
        return False
    # Zeros and ones could be indicators or sure class probabilities, whose last axis sums to one.
    return row.max() != 1 or len(array.shape) == 2 or not np.allclose(np.sum(array[0, 0:16], axis=-1), 1)


def _is_text(array: Any) -> bool:
    return array.dtype.kind in "OUST"
