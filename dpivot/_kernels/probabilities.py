"""Loops over class probabilities, shaped (draw, component, unit) so that the long axis comes last."""

from math import factorial
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from dpivot._kernels.assignment import improve, workspace
from dpivot._kernels.jit import kernel
from dpivot._kernels.matching import ONE, bar_surplus

# A probability this far below the largest, in logs, rounds to 0 and leaves the total as it is.
_NEGLIGIBLE = -60.0
# Adding this rounds a small number to a whole one, which is then the last bits of the sum.
_ROUNDER = 1.5 * 2.0**52
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / factorial(power) for power in range(12))


@kernel
def _split_exp(value: float) -> tuple[float, float]:
    """A power of two and a small `rest`, so that ``exp(value)`` is ``power * exp(rest)``.

    For values from _NEGLIGIBLE to 0. This and `_small_exp` compile to vector instructions.
    """
    rounded = np.float64(value * (1 / np.log(2.0)) + _ROUNDER)
    twos = rounded - _ROUNDER
    power = np.int64((rounded.view(np.int64) + 1023) << 52).view(np.float64)
    return power, value - twos * _LN2_HIGH - twos * _LN2_LOW


@kernel
def _small_exp(rest: float) -> float:
    """Right to 14 digits for a `rest` of `_split_exp`."""
    # The series in pairs of terms, and pairs of those, so that few steps wait for each other.
    term, square = _TAYLOR, rest * rest
    fourth = square * square
    low = term[0] + term[1] * rest + (term[2] + term[3] * rest) * square
    middle = term[4] + term[5] * rest + (term[6] + term[7] * rest) * square
    high = term[8] + term[9] * rest + (term[10] + term[11] * rest) * square
    return low + (middle + high * fourth) * fourth


@kernel
def normalise(logs: np.ndarray, probabilities: np.ndarray) -> bool:
    """Fill in the probabilities from their logs, which may lack a constant. False if some have no meaning."""
    components, units = logs.shape[1:]
    peak, earlier, powers, total = np.empty(units), np.empty(units), np.empty(units), np.empty(units)
    is_sound = True
    for draw in range(len(logs)):
        for unit in range(units):
            peak[unit], total[unit] = -np.inf, 0.0
        for component in range(components):
            # In place, this would compile to masked stores, which are very slow on AMD's processors.
            row, peak, earlier = logs[draw, component], earlier, peak
            for unit in range(units):
                peak[unit] = max(earlier[unit], row[unit])
        for component in range(components):
            row, out = logs[draw, component], probabilities[draw, component]
            for unit in range(units):
                gap = row[unit] - peak[unit]  # NaN where the logs are, or where the peak is not finite
                is_sound &= gap == gap
                powers[unit], out[unit] = _split_exp(gap if gap > _NEGLIGIBLE else _NEGLIGIBLE)
            for unit in range(units):  # in one loop, each step would wait for too many others
                out[unit] = _small_exp(out[unit]) * powers[unit]
                total[unit] += out[unit]
        for unit in range(units):
            total[unit] = 1 / total[unit]
        for component in range(components):
            out = probabilities[draw, component]
            for unit in range(units):
                out[unit] *= total[unit]
    return is_sound


@kernel
def normal_logs(
    data: np.ndarray,
    mean: np.ndarray,
    scale: np.ndarray,
    peak: np.ndarray,
    shift: np.ndarray,
    logs: np.ndarray,
) -> None:
    """Fill in `peak` less the squares of ``(data[column, unit] - mean) * scale``, plus `shift`.

    `peak` and `shift` are shaped (draw, component), and `mean` and `scale` (draw, component, column).
    """
    for draw in range(logs.shape[0]):
        for component in range(logs.shape[1]):
            out, highest = logs[draw, component], peak[draw, component]
            for unit in range(len(out)):
                out[unit] = highest
            for column in range(len(data)):
                values = data[column]
                centre, factor = mean[draw, component, column], scale[draw, component, column]
                for unit in range(len(out)):
                    gap = (values[unit] - centre) * factor
                    out[unit] -= gap * gap
            added = shift[draw, component]
            for unit in range(len(out)):
                out[unit] += added


def shares_from(probabilities: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """The probabilities as whole multiples of 1 / ONE, whose sums do not depend on their order."""
    shares = np.empty(probabilities.shape, np.int32) if out is None else out
    _round(np.ravel(probabilities), shares.reshape(-1))
    return shares


@kernel
def _round(probabilities: np.ndarray, shares: np.ndarray) -> None:
    for cell in range(len(shares)):
        shares[cell] = np.int32(probabilities[cell] * ONE + 0.5)


@kernel
def add_shares(shares: np.ndarray, before: np.ndarray, after: np.ndarray, sums: np.ndarray) -> None:
    """Bring ``sums[group, unit]`` of the shares from the permutations `before` to those `after`.

    A draw that is -1 in `before` has not been added yet.
    """
    for draw in range(len(shares)):
        for group in range(after.shape[1]):
            old, new, out = before[draw, group], after[draw, group], sums[group]
            if old != new:
                _add_row(shares[draw, new], 1, out)
                if old >= 0:
                    _add_row(shares[draw, old], -1, out)


@kernel
def _add_row(shares: np.ndarray, sign: int, sums: np.ndarray) -> None:
    for unit in range(len(sums)):
        sums[unit] += np.int32(sign * shares[unit])


@intrinsic
def _add_in_any_order(context: Any, total: Any, value: Any) -> Any:
    """Lets the compiler keep several partial sums. Their order depends on the length of the loop alone."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fadd(*arguments, flags=["reassoc"])

    return types.float64(types.float64, types.float64), generate


def match_probabilities(probabilities: np.ndarray, log_mean: np.ndarray, permutation: np.ndarray) -> None:
    match_shares(shares_from(probabilities), log_mean, permutation)


@kernel
def match_shares(shares: np.ndarray, log_mean: np.ndarray, permutation: np.ndarray) -> None:
    """Minimise the Kullback-Leibler divergence of the shares from ``exp(log_mean[unit, group])``."""
    groups, (components, units) = permutation.shape[1], shares.shape[1:]
    cost, sizes, floats = np.empty((groups, components)), np.empty(components), np.empty(units)
    reals, links = workspace(components)
    by_group = np.empty((groups, units))
    for unit in range(units):
        for group in range(groups):
            by_group[group, unit] = log_mean[unit, group]
    for draw in range(len(shares)):
        for component in range(components):
            row, size = shares[draw, component], 0.0
            for unit in range(units):
                floats[unit] = row[unit]
                size = _add_in_any_order(size, floats[unit])
            sizes[component] = size
            for group in range(groups):
                logs, total = by_group[group], 0.0
                for unit in range(units):
                    total = _add_in_any_order(total, floats[unit] * logs[unit])
                cost[group, component] = -total
        bar_surplus(cost, sizes)
        improve(cost, permutation[draw], reals, links)
