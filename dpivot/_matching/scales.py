"""A scale for each feature on which the groups look as normal as they can.

Origins and units come from the draws, never from constants, so a shifted or rescaled parameter gives the same
features. That is why a weight gets no logit and a variance no logarithm: a bent scale stands in for both.
Values are shaped (draw, component, feature), and NaN where a component is absent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

# A scale is bent only where that gains so many nats for each draw and component.
LEAST_GAIN = 0.05
KNEES, JUDGED_DRAWS = (0.5, 0.04), 400


@dataclass(frozen=True, eq=False)
class Scales:
    """Feature f becomes ``(x - origin[f]) / unit[f]``, and then its inverse hyperbolic sine if `bent`.

    That function is linear within a unit of the origin, and a logarithm further out.
    """

    origin: np.ndarray
    unit: np.ndarray
    bent: np.ndarray

    def __call__(self, values: np.ndarray) -> np.ndarray:
        # NumPy is slow to broadcast along a short last axis, so each draw becomes one row.
        draws, components, features = values.shape
        scaled = values.reshape(draws, components * features) - np.tile(self.origin, components)
        scaled /= np.tile(self.unit, components)
        scaled = np.ascontiguousarray(scaled).reshape(values.shape)
        for feature in np.flatnonzero(self.bent):
            scaled[:, :, feature] = np.arcsinh(scaled[:, :, feature])
        return scaled


def moments(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Along the first axis: how many values are present, and their mean and variance; 0 without any."""
    is_present = ~np.isnan(values)
    count = is_present.sum(axis=0)
    if is_present.all():
        return count, values.mean(axis=0), values.var(axis=0)
    mean = np.where(is_present, values, 0).sum(axis=0) / np.maximum(count, 1)
    return count, mean, np.where(is_present, np.square(values - mean), 0).sum(axis=0) / np.maximum(count, 1)


def quantiles(values: np.ndarray, shares: list[float]) -> np.ndarray:
    """Along the first axis, of the values that are present."""
    last = np.maximum(0, np.count_nonzero(~np.isnan(values), axis=0) - 1)
    ranks = np.multiply.outer(shares, last)
    ordered = np.sort(values, axis=0)
    below, above = (np.take_along_axis(ordered, each(ranks).astype(int), 0) for each in (np.floor, np.ceil))
    return (below + above) / 2


def straight_scales(values: np.ndarray) -> Scales:
    least, low, middle, high, most = quantiles(_pooled(values), [0, 0.1, 0.5, 0.9, 1])
    # Where nearly all values are alike, as the weights of spare components are, the range is the unit.
    unit = np.where(high - low > 1e-9 * (most - least), high - low, most - least)
    return Scales(np.nan_to_num(middle), np.where(unit > 0, unit, 1.0), np.zeros(len(unit), bool))


def best_scales(aligned: np.ndarray) -> Scales:
    """The likeliest scales for values that are shaped (draw, group, feature).

    A scale is straight, or bent at the lowest value, the highest or the median: for a long tail to the right,
    to the left, or both ways.
    """
    straight = straight_scales(aligned)
    origin, unit, bent = straight.origin.copy(), straight.unit.copy(), straight.bent.copy()
    ends = np.nan_to_num(quantiles(_pooled(aligned), [0, 1]))
    # A sharp bend at the median would tear a gap into values that have none.
    bends = [(end, knee) for end in ends for knee in KNEES] + [(straight.origin, 1.0)]
    aligned = aligned[:: -(-len(aligned) // JUDGED_DRAWS)]
    floor = variance_floor(straight(aligned))
    count, _, variance = moments(straight(aligned))
    share = count / np.maximum(count.sum(axis=0), 1)
    best = LEAST_GAIN - (share * np.log(variance + floor)).sum(axis=0) / 2
    for bend, knee in bends:
        linear = (aligned - bend) / (knee * straight.unit)
        log_slope = -moments(np.log1p(linear**2))[1] / 2 - np.log(knee)
        variance = moments(np.arcsinh(linear))[2] + floor * np.exp(2 * log_slope)
        likelihood = (share * (log_slope - np.log(variance) / 2)).sum(axis=0)
        better = likelihood > best + 1e-6  # rounding must not decide between mirror images
        best[better], bent[better] = likelihood[better], True
        origin[better], unit[better] = bend[better], knee * straight.unit[better]
    return Scales(origin, unit, bent)


def variance_floor(features: np.ndarray) -> np.ndarray:
    """The least variance that a group may have: that of rounding to the finest step between two values."""
    steps = np.diff(np.sort(_pooled(features), axis=0), axis=0)
    finest = np.where(steps > 1e-9, steps, np.inf).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(finest), finest**2 / 12, 1.0) + 1e-14


def _pooled(values: np.ndarray) -> np.ndarray:
    return values.reshape(-1, values.shape[2])
