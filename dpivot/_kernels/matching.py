"""For each draw, the permutation that best matches a target. ``cost[group, component]`` is minimised.

Each kernel improves ``permutation[draw]`` in place, and leaves it alone where nothing is better. A draw's
sums have one fixed order and sums over draws are integers, so no result depends on the blocks.
"""

import numpy as np

from dpivot._kernels.assignment import improve, workspace
from dpivot._kernels.jit import inlined, kernel

# Probabilities are added up as multiples of 1 / ONE, which leaves room for 2**33 draws.
ONE = 1 << 30
# Adding one score by its position takes as long as adding so many in a row.
VECTOR_GAIN = 4
Raised = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


@kernel
def is_surplus(sizes: np.ndarray, component: int, groups: int) -> bool:
    """Whether the component is not among the `groups` largest. Of equals, the lower label wins."""
    if len(sizes) == groups:
        return False
    ahead = 0
    for other in range(len(sizes)):
        ahead += sizes[other] > sizes[component] or (sizes[other] == sizes[component] and other < component)
    return ahead >= groups


@kernel
def bar_surplus(cost: np.ndarray, sizes: np.ndarray) -> None:
    """Leave only the largest components, for losses that an empty component would always win."""
    for component in range(len(sizes)):
        if is_surplus(sizes, component, len(cost)):
            for group in range(len(cost)):
                cost[group, component] = np.inf


@kernel
def match_reference(
    labels: np.ndarray, reference: np.ndarray, components: int, permutation: np.ndarray
) -> None:
    """Put most units in their group of `reference`, where one past the last group stands for none."""
    groups, units = permutation.shape[1], labels.shape[1]
    cost, sizes = np.empty((groups, components)), np.empty(components)
    # Two tables in turn, since neighbours often share a cell and would wait for each other.
    shared = np.empty((2, groups + 1, components), np.int32)
    reals, links = workspace(components)
    small = tie_breaker(units)
    for draw in range(len(labels)):
        shared.fill(0)
        sizes.fill(0)
        for unit in range(units):
            shared[unit & 1, reference[unit], labels[draw, unit]] += 1
        for group in range(groups + 1):
            for component in range(components):
                shared[0, group, component] += shared[1, group, component]
                sizes[component] += shared[0, group, component]
        for group in range(groups):
            for component in range(components):
                cost[group, component] = -shared[0, group, component] - small * sizes[component]
        improve(cost, permutation[draw], reals, links)


@kernel
def tie_breaker(units: int) -> float:
    """A gain for each unit that gets a group: all together less than 1, and exact in sums."""
    return 0.5 ** np.ceil(np.log2(units + 1.0))


@kernel
def sum_scores(row: np.ndarray, scores: np.ndarray, sums: np.ndarray) -> None:
    """``sums[component, group]`` of ``scores[unit, group]``, for the labels of one draw."""
    sums.fill(0)
    groups = scores.shape[1]
    # A short loop of unknown length is slow, so each of these has a length that the compiler knows.
    if groups == 2:
        _add_scores(row, scores, sums, 2)
    elif groups == 3:
        _add_scores(row, scores, sums, 3)
    elif groups == 4:
        _add_scores(row, scores, sums, 4)
    else:
        _add_scores(row, scores, sums, groups)


@inlined
def _add_scores(row: np.ndarray, scores: np.ndarray, sums: np.ndarray, groups: int) -> None:
    for unit in range(len(row)):
        label = row[unit]
        for group in range(groups):
            sums[label, group] += scores[unit, group]


@kernel
def raised_scores(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The lowest of each unit's ``scores[unit, group]``; and the unit, group and excess of each higher one.

    With many groups, a unit is only ever in a few. Where that is not so, all four arrays are empty.
    """
    (units, groups), count = scores.shape, 0
    lowest = np.full(units, np.inf)
    for unit in range(units):
        for group in range(groups):
            lowest[unit] = min(lowest[unit], scores[unit, group])
        for group in range(groups):
            count += scores[unit, group] > lowest[unit]
    if VECTOR_GAIN * (count + units) > units * groups:
        units = count = 0
    of_unit, of_group, excess, count = (
        np.empty(count, np.uint32),
        np.empty(count, np.uint32),
        np.empty(count),
        0,
    )
    for unit in range(units):
        for group in range(groups):
            if scores[unit, group] > lowest[unit]:
                of_unit[count], of_group[count] = unit, group
                excess[count] = scores[unit, group] - lowest[unit]
                count += 1
    return lowest[:units], of_unit, of_group, excess


@inlined
def score_costs(
    row: np.ndarray, scores: np.ndarray, raised: Raised, sums: np.ndarray, sizes: np.ndarray, cost: np.ndarray
) -> None:
    """Fill ``cost[group, component]`` with less the sums of `sum_scores`. `sums` and `sizes` are scratch."""
    lowest, of_unit, of_group, excess = raised
    if not len(lowest):
        sum_scores(row, scores, sums)
        for group in range(len(cost)):
            for component in range(cost.shape[1]):
                cost[group, component] = -sums[component, group]
        return
    sizes.fill(0)
    for unit in range(len(row)):
        sizes[row[unit]] -= lowest[unit]
    for group in range(len(cost)):
        for component in range(cost.shape[1]):
            cost[group, component] = sizes[component]
    for entry in range(len(excess)):
        cost[of_group[entry], row[of_unit[entry]]] -= excess[entry]


@kernel
def match_scores(
    labels: np.ndarray, scores: np.ndarray, components: int, largest_only: bool, permutation: np.ndarray
) -> None:
    """Maximise the sum over the units of ``scores[unit, its group]``."""
    groups, raised = permutation.shape[1], raised_scores(scores)
    cost, sums, sizes = np.empty((groups, components)), np.empty((components, groups)), np.empty(components)
    reals, links = workspace(components)
    for draw in range(len(labels)):
        score_costs(labels[draw], scores, raised, sums, sizes, cost)
        if largest_only:
            sizes.fill(0)
            for label in labels[draw]:
                sizes[label] += 1
            bar_surplus(cost, sizes)
        improve(cost, permutation[draw], reals, links)


@kernel
def add_members(labels: np.ndarray, permutation: np.ndarray, components: int, counts: np.ndarray) -> None:
    """Count in ``counts[unit, group]``. Its last column takes surplus components and dropped draws."""
    groups, group_of = permutation.shape[1], np.empty(components, np.uint32)
    for draw in range(len(labels)):
        group_of.fill(groups)
        for group in range(groups):
            if permutation[draw, group] >= 0:
                group_of[permutation[draw, group]] = group
        for unit in range(labels.shape[1]):
            counts[unit, group_of[labels[draw, unit]]] += 1


@kernel
def add_bernoulli_step(
    labels: np.ndarray, logits: np.ndarray, if_empty: np.ndarray, components: int, sums: np.ndarray
) -> None:
    """One EM step for the components as rows of 0 and 1, in multiples of 1 / ONE.

    ``sums[unit, group]`` gets the responsibilities of the rows with the unit, and ``sums[-1]`` of all.
    """
    groups = logits.shape[1]
    fit, sizes = np.empty((components, groups)), np.empty(components)
    shares = np.empty((components, groups), np.int64)
    for draw in range(len(labels)):
        row = labels[draw]
        sum_scores(row, logits, fit)
        sizes.fill(0)
        for label in row:
            sizes[label] += 1
        shares.fill(0)
        for component in range(components):
            if is_surplus(sizes, component, groups):
                continue
            highest, total = -np.inf, 0.0
            for group in range(groups):
                fit[component, group] += if_empty[group]
                highest = max(highest, fit[component, group])
            for group in range(groups):
                fit[component, group] = np.exp(fit[component, group] - highest)
                total += fit[component, group]
            for group in range(groups):
                shares[component, group] = np.int64(fit[component, group] / total * ONE + 0.5)
                sums[len(row), group] += shares[component, group]
        for unit in range(len(row)):
            for group in range(groups):
                sums[unit, group] += shares[row[unit], group]


@kernel
def match_parameters(
    values: np.ndarray, reference: np.ndarray, sizes: np.ndarray, permutation: np.ndarray
) -> None:
    """Maximise the scalar product of ``values[draw, component]`` with ``reference[group]``."""
    cost = np.empty((len(reference), values.shape[1]))
    reals, links = workspace(values.shape[1])
    for draw in range(len(values)):
        for group in range(len(cost)):
            for component in range(cost.shape[1]):
                product = 0.0
                for entry in range(reference.shape[1]):
                    product += values[draw, component, entry] * reference[group, entry]
                cost[group, component] = -product
        bar_surplus(cost, sizes[draw])
        improve(cost, permutation[draw], reals, links)


@kernel
def component_sizes(labels: np.ndarray, components: int) -> np.ndarray:
    sizes = np.zeros((len(labels), components))
    for draw in range(len(labels)):
        for label in labels[draw]:
            sizes[draw, label] += 1
    return sizes


@kernel
def complete_likelihood(log_joint: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """For each draw, the sum of ``log_joint[draw, its label, unit]``; -inf for a label out of range."""
    totals = np.zeros(len(labels))
    for draw in range(len(labels)):
        for unit, label in enumerate(labels[draw]):
            totals[draw] += log_joint[draw, label, unit] if label < log_joint.shape[1] else -np.inf
    return totals
