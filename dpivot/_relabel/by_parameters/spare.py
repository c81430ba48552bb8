"""Sparse, overfitted and stick-breaking mixtures: which groups are in use, and which components are spare."""

from __future__ import annotations

import numpy as np

from dpivot import _margins as margins
from dpivot._matching.parameters import Groups

# The weight of a component with three units seldom falls below a third of its median. An empty one's does.
LOW_QUANTILE, LOW_SHARE = 0.1, 1 / 3
TINY_WEIGHT, SMALL_WEIGHT, LARGE_WEIGHT = 0.002, 0.02, 0.05


def in_use(weights: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Whether each group is in use. Its weights and its error probabilities are (draw, group).

    A group that is easy to recognise needs a weight that is steady or large. Another needs one that is steady
    and not small. The heaviest group is always in use.
    """
    low, median = np.quantile(weights, [LOW_QUANTILE, 0.5], axis=0)
    is_steady = low >= LOW_SHARE * median
    if_recognised = median >= np.where(is_steady, TINY_WEIGHT, LARGE_WEIGHT)
    is_used = np.where(
        errors.mean(axis=0) < margins.ERROR_PROBABILITY, if_recognised, is_steady & (median >= SMALL_WEIGHT)
    )
    return is_used | (median == median.max())


def groups_of_components(
    groups: Groups, kept: np.ndarray, placing: np.ndarray, values: np.ndarray, permutation: np.ndarray
) -> np.ndarray:
    """For (draw, component), the position in `kept` of the group that the component is a part of, or -1.

    A group has its main component, from `permutation`. A further component is a part of the nearest group,
    unless it lies further off than half the way to the next. Distances are in standard deviations of the
    features that `placing` marks, which are all but the weights.
    """
    features, mean = values[:, :, placing], groups.mean[kept][:, placing]
    precision = 1 / groups.variance[kept][:, placing].mean(axis=0)
    apart = ((mean[:, None] - mean) ** 2 * precision).sum(axis=2)
    np.fill_diagonal(apart, np.inf)
    distance = np.stack([((features - centre) ** 2 * precision).sum(axis=2) for centre in mean], axis=2)
    nearest = distance.argmin(axis=2)
    group_of = np.where(4 * distance.min(axis=2) < apart.min(axis=1)[nearest], nearest, -1)
    np.put_along_axis(group_of, permutation, np.arange(len(kept)), axis=1)
    return group_of
