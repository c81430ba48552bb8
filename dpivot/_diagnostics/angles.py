"""Angles whose draws lie across the end of their range. Their plain mean is on the far side."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from dpivot import _margins as margins

# The start and the length of each range, in radians and in degrees.
CIRCLES = ((-np.pi, 2 * np.pi), (0.0, 2 * np.pi), (-180.0, 360.0), (0.0, 360.0))


class Angle(NamedTuple):
    """The circular mean, and the draws as they lie about it, so that some are beyond the range."""

    mean: float
    draws: np.ndarray


def wrapping(sample: np.ndarray) -> dict[int, Angle]:
    """The columns of (draw, scalar) that reach both ends of a circle, and are closer together on it."""
    low, high, found = np.fmin.reduce(sample), np.fmax.reduce(sample), {}
    for start, length in CIRCLES:
        is_inside = (low >= start - margins.ROUNDING) & (high <= start + length + margins.ROUNDING)
        for column in np.flatnonzero(is_inside & (high > low + length * (1 - 2 * margins.ROUNDING))).tolist():
            values = sample[~np.isnan(sample[:, column]), column]
            turns = np.angle(np.exp(2j * np.pi * values / length).sum()) / (2 * np.pi)
            mean = start + (turns * length - start) % length
            joined = mean + (values - mean + length / 2) % length - length / 2
            # Two values at the ends of a range are categories, not one angle.
            if joined.var() < (1 - margins.ROTATED_SHARE) * values.var() and len(np.unique(values)) > 2:
                found[column] = Angle(float(mean), joined)
    return found
