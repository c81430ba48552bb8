"""Labels drawn from class probabilities."""

import numpy as np

from dpivot._kernels.jit import kernel


@kernel
def _mix(state: np.uint64) -> np.uint64:
    """The output function of SplitMix64."""
    state += np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def are_weights(weights: np.ndarray) -> bool:
    """Whether no ``weights[draw, unit, :]`` is negative, and their sum is positive and finite."""
    is_sound = True
    for draw in range(len(weights)):
        for unit in range(weights.shape[1]):
            total = 0.0
            for component in range(weights.shape[2]):
                is_sound &= weights[draw, unit, component] >= 0
                total += weights[draw, unit, component]
            is_sound &= 0 < total < np.inf
    return is_sound


@kernel
def draw_labels(weights: np.ndarray, start: int, seed: int, first_label: int, labels: np.ndarray) -> None:
    """Draw ``labels[draw, unit]`` in proportion to ``weights[draw, unit, :]``.

    Each random number is a hash of the seed, the draw's position `start + draw` and the unit, so that the
    labels do not depend on how the chain is cut.
    """
    for draw in range(len(weights)):
        stream = _mix(_mix(np.uint64(seed)) + np.uint64(start + draw))
        for unit in range(weights.shape[1]):
            shares, total = weights[draw, unit], 0.0
            for weight in shares:
                total += weight
            target = total * (_mix(stream ^ _mix(np.uint64(unit))) >> np.uint64(11)) * 2.0**-53
            label, below = 0, 0.0
            for component in range(len(shares) - 1):
                below += shares[component]
                label += below <= target
            labels[draw, unit] = first_label + label
