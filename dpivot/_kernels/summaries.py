"""The sums from which the table of estimates has its means and standard deviations."""

import numpy as np

from dpivot._kernels.jit import kernel


@kernel
def power_sums(values: np.ndarray, origin: np.ndarray) -> np.ndarray:
    """For each column of (draw, scalar): its count without NaN, and its sum and squares from `origin`."""
    counts, sums, squares = np.zeros(len(origin)), np.zeros(len(origin)), np.zeros(len(origin))
    for draw in range(len(values)):
        for scalar in range(len(origin)):
            step = values[draw, scalar] - origin[scalar]
            is_present = step == step
            step = step if is_present else 0.0
            counts[scalar] += is_present
            sums[scalar] += step
            squares[scalar] += step * step
    powers = np.empty((3, len(origin)))
    for scalar in range(len(origin)):
        powers[0, scalar], powers[1, scalar], powers[2, scalar] = (
            counts[scalar],
            sums[scalar],
            squares[scalar],
        )
    return powers
