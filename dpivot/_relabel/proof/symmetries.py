"""Which symmetry is left in a variable that failed: the simplest one whose removal makes it steady."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from enum import Enum

import numpy as np

from dpivot import _margins as margins
from dpivot._relabel.proof.completeness import LONGEST_AXIS, is_oblique, rotated, spread


class Symmetry(Enum):
    """Each value ends the sentence "The draws seem to differ by ..."."""

    ORDER = "the order of their entries"
    COMPLEMENT = "a swap of x for 1 - x"
    SIGNS = "sign flips"
    ORDER_AND_SIGNS = "order and sign flips"
    ROTATION = "a rotation"
    SCALE = "a scaling or a shear"


def symmetry_left(values: np.ndarray, is_steady: Callable[[np.ndarray], bool]) -> Symmetry | None:
    """None where no known symmetry accounts for the failure, as with chains in different modes."""
    for symmetry, invariant in _without_symmetries(values):
        if len(invariant) < len(values):  # draws with missing values cannot be rotated
            invariant = _with_gaps(invariant, values)
        is_steadier = spread(invariant) ** 2 < (1 - margins.ROTATED_SHARE) * spread(values) ** 2
        if (is_steadier or symmetry is Symmetry.ROTATION) and is_steady(invariant):
            return symmetry
    return None


def takes_both_signs(values: np.ndarray) -> bool:
    """Whether some entry is negative in one draw and positive in another."""
    return bool(((values < 0).any(axis=0) & (values > 0).any(axis=0)).any())


def _with_gaps(complete: np.ndarray, values: np.ndarray) -> np.ndarray:
    whole = np.full((len(values), *complete.shape[1:]), np.nan)
    whole[~np.isnan(values).reshape(len(values), -1).any(axis=1)] = complete
    return whole


def unwrapped(values: np.ndarray) -> np.ndarray | None:
    """Angles in radians, with those that lie across the end of their range joined. None for other values."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    lowest, highest = np.fmin.reduce(low, axis=None), np.fmax.reduce(high, axis=None)
    for start in (-np.pi, 0.0):
        is_inside = start - margins.ROUNDING <= lowest and highest <= start + 2 * np.pi + margins.ROUNDING
        if is_inside and (high - low > 2 * np.pi * (1 - 2 * margins.ROUNDING)).any():
            centre = np.angle(np.nansum(np.exp(1j * values), axis=0))
            joined = centre + (values - centre + np.pi) % (2 * np.pi) - np.pi
            return joined if spread(values) > margins.GAP * spread(joined) else None
    return None


def _without_symmetries(values: np.ndarray) -> Iterator[tuple[Symmetry, np.ndarray]]:
    """Functions of a draw that ignore a symmetry, in the units of the values."""
    axes = [axis for axis in range(1, values.ndim) if 1 < values.shape[axis] <= LONGEST_AXIS]
    # Flips and swaps of columns are rotations too, so a rotation must do what they cannot.
    # A square matrix can be turned into nearly any other, so there a rotation is the last resort.
    turned = [after for before, after in rotated(values)[1:] if is_oblique(before, after)]
    yield from ((Symmetry.ROTATION, each) for each in turned if each.shape[1] >= 2 * each.shape[2])
    for axis in axes:
        if spread(ordered := np.sort(values, axis=axis)) <= margins.GAP * spread(abs(values)):
            yield Symmetry.ORDER, ordered
    if not (abs(values - 0.5) > 0.5).any():
        yield Symmetry.COMPLEMENT, abs(values - 0.5)
    if takes_both_signs(values):
        yield Symmetry.SIGNS, abs(values)
        for axis in sorted(axes, key=lambda axis: values.shape[axis]):
            yield Symmetry.ORDER_AND_SIGNS, np.sort(abs(values), axis=axis)
    yield from ((Symmetry.ROTATION, each) for each in turned)
    sizes = np.sqrt(np.nansum(values**2, axis=tuple(range(1, values.ndim)), keepdims=True))
    if values[0].size > 2 and (sizes > 0).all():
        yield Symmetry.SCALE, values / sizes * sizes.mean()
