"""Costs by draw, group and component, in nats, and the permutations that they favour.

A draw's sums have one fixed order, so no result depends on the blocks.
"""

import numpy as np

from dpivot._kernels.assignment import improve, workspace
from dpivot._kernels.jit import kernel

# Values beyond this would overflow, and count as missing.
LARGEST = 1e100
# Huber's loss grows linearly beyond so many standard deviations, so that one wild value does not decide.
HUBER = 5.0


@kernel
def label_costs(labels: np.ndarray, logs: np.ndarray, components: int) -> np.ndarray:
    """Less the sum of ``logs[unit, group]`` over the units that have the component's label."""
    groups = logs.shape[1]
    cost, sums = np.empty((len(labels), groups, components)), np.empty((components, groups))
    for draw in range(len(labels)):
        sums.fill(0)
        for unit in range(labels.shape[1]):
            label = labels[draw, unit]
            for group in range(groups):
                sums[label, group] += logs[unit, group]
        for group in range(groups):
            for component in range(components):
                cost[draw, group, component] = -sums[component, group]
    return cost


@kernel
def feature_costs(
    features: np.ndarray, mean: np.ndarray, sd: np.ndarray, if_present: np.ndarray, if_absent: np.ndarray
) -> np.ndarray:
    """Huber's loss of ``features[draw, component, feature]``. The other arrays are (group, feature)."""
    draws, components, count = features.shape
    cost, by_feature = np.zeros((draws, len(mean), components)), np.empty((count, components))
    for draw in range(draws):
        for component in range(components):
            for feature in range(count):
                by_feature[feature, component] = features[draw, component, feature]
        for group in range(len(mean)):
            for feature in range(count):
                centre, factor = mean[group, feature], 1 / sd[group, feature]
                present, absent = if_present[group, feature], if_absent[group, feature]
                for component in range(components):
                    size = abs(by_feature[feature, component] - centre) * factor
                    inner = min(size, HUBER)
                    loss = inner * (size - inner / 2) + present
                    cost[draw, group, component] += loss if size < LARGEST else absent
    return cost


@kernel
def cheapest(cost: np.ndarray, usual: np.ndarray, permutation: np.ndarray) -> np.ndarray:
    """Improve each draw's permutation in place, and give the log odds against its `usual` one.

    Where the usual one is the cheapest, they are those of the cheapest swap of two groups, and negative.
    """
    groups, odds = cost.shape[1], np.empty(len(cost))
    reals, links = workspace(cost.shape[2])
    for draw in range(len(cost)):
        own, best = cost[draw], permutation[draw]
        improve(own, best, reals, links)
        loss, is_usual = 0.0, True
        for group in range(groups):
            is_usual &= usual[draw, group] == best[group]
            loss += own[group, usual[draw, group]] - own[group, best[group]]
        if is_usual:
            loss = -np.inf
            for group in range(groups):
                for other in range(group):
                    loss = max(loss, -_swap_loss(own, best, group, other))
        odds[draw] = loss
    return odds


@kernel
def error_probabilities(
    cost: np.ndarray, permutation: np.ndarray, prior: np.ndarray, certain: float
) -> np.ndarray:
    """For (draw, group), the probability that a swap is right. `prior` has each draw's log odds against."""
    groups, errors = cost.shape[1], np.zeros(permutation.shape)
    for draw in range(len(cost)):
        for group in range(groups):
            for other in range(group):
                loss = _swap_loss(cost[draw], permutation[draw], group, other) + prior[draw]
                if loss < certain:
                    odds = np.exp(min(-loss, certain))
                    errors[draw, group] += odds
                    errors[draw, other] += odds
        for group in range(groups):
            errors[draw, group] /= 1 + errors[draw, group]
    return errors


@kernel
def _swap_loss(cost: np.ndarray, permutation: np.ndarray, group: int, other: int) -> float:
    first, second = permutation[group], permutation[other]
    return cost[group, second] + cost[other, first] - cost[group, first] - cost[other, second]
