"""Whether a result obeys what all the raw draws obey. Both are shaped alike, with the draws first."""

from __future__ import annotations

import numpy as np

from dpivot import _margins as margins


def leaves_support(raw: np.ndarray, result: np.ndarray) -> bool:
    """A sign, the bounds of a probability, a sum of one along an axis, or the symmetry of a matrix."""
    return not _laws(raw) <= _laws(result)


def loses_constants(raw: np.ndarray, result: np.ndarray) -> bool:
    """Whether entries that were constant, or never saved, are now mixed with others."""
    is_missing = np.isnan(raw)
    if (is_missing.any(axis=0) != is_missing.all(axis=0)).any():
        return False  # components come and go
    return _constants(result) < _constants(raw)


def _constants(values: np.ndarray) -> int:
    return int(np.count_nonzero((values == values[0]).all(axis=0) | np.isnan(values).all(axis=0)))


def _laws(values: np.ndarray) -> set[tuple[str | int, ...]]:
    is_negative, laws = (values < 0).any(), set[tuple[str | int, ...]]()
    if not is_negative:
        laws.add(("not negative",))
    if not (values > 0).any():
        laws.add(("not positive",))
    if not is_negative and not (values > 1).any():
        laws.add(("probability",))
    for axis in range(1, values.ndim):
        if not is_negative and (abs(values.sum(axis=axis) - 1) < margins.ROUNDING).all():
            laws.add(("sums to one", axis))
        for other in range(1, axis):
            is_square = values.shape[axis] == values.shape[other]
            if is_square and np.allclose(values, values.swapaxes(axis, other), atol=0):
                laws.add(("symmetric", other, axis))
    return laws


def kept_in_order(raw: np.ndarray) -> np.ndarray:
    """Whether each entry is in a row that every raw draw has sorted, as an ordering constraint does."""
    is_sorted = np.zeros(raw.shape[1:], bool)
    for axis in range(1, raw.ndim):
        if raw.shape[axis] > 1:
            steps = np.diff(raw, axis=axis)
            for is_monotone in (steps > 0, steps < 0):
                is_sorted |= np.expand_dims(is_monotone.all(axis=(0, axis)), axis - 1)
    return is_sorted
