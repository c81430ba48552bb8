"""Values that are shares of a whole, as weights and class probabilities are."""

from __future__ import annotations

import numpy as np

from dpivot import _margins as margins


def sums_to_one(values: np.ndarray, axis: int = -1) -> bool:
    """Whether no value is negative, no sum exceeds one, and most sums nearly reach it.

    A stick that is cut off leaves a little over, and a file rounds its numbers. Missing values count as zero.

    >>> sums_to_one(np.array([[0.2, 0.8], [0.5, 0.49]])), sums_to_one(np.array([[0.2, 0.5]]))
    (True, False)
    """
    if not values.size or (values < 0).any():
        return False
    sums = np.nansum(values, axis=axis)
    return bool(sums.max() <= 1 + 2 * margins.ROUNDING and np.median(sums) >= 1 - 8 * margins.ROUNDING)
