"""Costs by draw, group and component, in nats, and the permutations that they favour.

A draw's sums have one fixed order, so no result depends on the blocks.
"""

import numpy as np

from dpivot._kernels.assignment import improve, workspace
from dpivot._kernels.jit import kernel
from dpivot._kernels.matching import Raised, score_costs

# Values beyond this would overflow, and count as missing.
LARGEST = 1e100
# Huber's loss grows linearly beyond so many standard deviations, so that one wild value does not decide.
HUBER = 5.0


@kernel
def label_costs(labels: np.ndarray, logs: np.ndarray, raised: Raised, components: int) -> np.ndarray:
    """Less the sum of ``logs[unit, group]`` over the units that have the component's label.

    `raised` is ``raised_scores(logs)``.
    """
    groups, sizes = logs.shape[1], np.empty(components)
    cost, sums = np.empty((len(labels), groups, components)), np.empty((components, groups))
    for draw in range(len(labels)):
        score_costs(labels[draw], logs, raised, sums, sizes, cost[draw])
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
def plain_matches(
    features: np.ndarray, mean: np.ndarray, sd: np.ndarray, allowed: np.ndarray, permutation: np.ndarray
) -> np.ndarray:
    """Whether each draw has, for each group, a component within HUBER sds whose loss is below `allowed`.

    Those go into `permutation`. No component may qualify for two groups. The last draw's is tried first, so
    the time is mostly linear in the groups.
    """
    draws, components, count = features.shape
    is_plain, last, factor = np.zeros(draws, np.bool_), np.arange(len(mean)), 1 / sd
    for draw in range(draws):
        found = 0
        for group in range(len(mean)):
            component = last[group]
            for _ in range(components):
                loss, farthest = 0.0, 0.0
                for feature in range(count):
                    size = (features[draw, component, feature] - mean[group, feature]) * factor[
                        group, feature
                    ]
                    loss, farthest = loss + size * size / 2, max(farthest, abs(size))
                    if farthest > HUBER:
                        break
                if farthest <= HUBER and loss < allowed[group]:  # a missing value makes the loss NaN
                    permutation[draw, group] = last[group] = component
                    found += 1
                    break
                component = component + 1 if component + 1 < components else 0
            if found <= group:
                break
        is_plain[draw] = found == len(mean)
    return is_plain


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
