"""Checking a draw's permutation against all units. Each draw's sums have one fixed order."""

import numpy as np

from dpivot._kernels.assignment import improve, workspace
from dpivot._kernels.jit import kernel
from dpivot._kernels.labels import FEW_LABELS

# Units that are compared at once. Their count must fit a byte.
BATCH = 128


@kernel
def are_backed(
    labels: np.ndarray, rows: np.ndarray, permutation: np.ndarray, partition: np.ndarray, needed: np.ndarray
) -> np.ndarray:
    """Whether, in each of the draws `rows`, at least ``needed[g]`` units of each group g have its label."""
    groups, units = len(needed), labels.shape[1]
    backed, lacking = np.ones(len(rows), np.bool_), np.empty(groups, np.int64)
    # With few groups it is fastest to count them one by one, in batches and only until there are enough.
    batched = units // BATCH * BATCH if groups <= FEW_LABELS else 0
    for draw in range(len(rows)):
        row, taken, is_done = labels[rows[draw]], permutation[draw], True
        for group in range(groups):
            label, group_number = labels.dtype.type(taken[group]), partition.dtype.type(group)
            left, first = needed[group], 0
            while left > 0 and first < batched:
                count = np.uint8(0)
                for step in range(BATCH):
                    unit = np.uint64(first + step)
                    count = np.uint8(
                        count + np.uint8((row[unit] == label) & (partition[unit] == group_number))
                    )
                left, first = left - count, first + BATCH
            lacking[group], is_done = left, is_done and left <= 0
        if not is_done:
            for rest in range(batched, units):
                lacking[partition[rest]] -= row[rest] == taken[partition[rest]]
            backed[draw] = lacking.max() <= 0
    return backed


@kernel
def weigh_orders(
    labels: np.ndarray,
    rows: np.ndarray,
    logs: np.ndarray,
    components: int,
    proposed: np.ndarray,
    hinted: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The order of each draw's `proposed` components with the highest sum of ``logs[unit, its group]``.

    The second array has four columns: by how much that order beats the proposed one; by how much the hinted
    one (infinitely, if that has other components or -1); by how much any swap of two of its groups; and the
    number of units that it puts in another group than the proposed one does.
    """
    groups = logs.shape[1]
    best, margins = np.empty_like(proposed), np.zeros((len(rows), 4))
    # A place is a position in the proposed permutation. One more takes the units of all other components.
    sums, sizes = np.empty((groups + 1, groups)), np.empty(groups + 1)
    cost, order, place_of = (
        np.empty((groups, groups)),
        np.empty(groups, np.int32),
        np.empty(components, np.uint32),
    )
    reals, links = workspace(groups)
    for draw in range(len(rows)):
        row = labels[rows[draw]]
        place_of.fill(groups)
        sums.fill(0)
        sizes.fill(0)
        for group in range(groups):
            place_of[proposed[draw, group]] = order[group] = group
        for unit in range(len(row)):
            place = place_of[row[unit]]
            sizes[place] += 1
            for group in range(groups):
                sums[place, group] += logs[unit, group]
        for group in range(groups):
            for place in range(groups):
                cost[group, place] = -sums[place, group]
        improve(cost, order, reals, links)
        margins[draw, 2] = np.inf
        for group in range(groups):
            place, hint = order[group], hinted[draw, group]
            hinted_place = place_of[hint] if 0 <= hint < components else np.uint32(groups)
            best[draw, group] = proposed[draw, place]
            margins[draw, 0] += cost[group, group] - cost[group, place]
            margins[draw, 1] += (
                cost[group, hinted_place] - cost[group, place] if hinted_place < groups else np.inf
            )
            margins[draw, 3] += sizes[place] if place != group else 0
            for other in range(group):
                swapped = cost[group, order[other]] + cost[other, place]
                margins[draw, 2] = min(
                    margins[draw, 2], swapped - cost[group, place] - cost[other, order[other]]
                )
    return best, margins


@kernel
def nearest_centres(
    points: np.ndarray, centres: np.ndarray, priors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest centre of each point, under standard normal noise and with the log weights `priors`.

    The second array has the squared distance to it, and its lead in nats over the next likeliest.
    """
    nearest, figures = np.zeros(len(points), np.int64), np.full((len(points), 2), np.inf)
    # With the centres along the last axis, the processor measures several at once.
    by_entry, distances = centres.T.copy(), np.empty(len(centres))
    for point in range(len(points)):
        distances.fill(0)
        for entry in range(points.shape[1]):
            value = points[point, entry]
            for centre in range(len(centres)):
                distances[centre] += (value - by_entry[entry, centre]) ** 2
        first, second = -np.inf, -np.inf
        for centre in range(len(centres)):
            fit = priors[centre] - distances[centre] / 2
            if fit > first:
                first, second, nearest[point], figures[point, 0] = fit, first, centre, distances[centre]
            elif fit > second:
                second = fit
        figures[point, 1] = first - second
    return nearest, figures
