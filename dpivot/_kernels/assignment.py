"""The linear assignment problem, by shortest augmenting paths: at worst cubic in the components."""

import numpy as np

from dpivot._kernels.jit import kernel


@kernel
def solve_assignment(cost: np.ndarray) -> np.ndarray:
    """The column of each row, none twice, with the least sum of the finite ``cost[row, column]``.

    Where there are more rows than columns, those left without one get -1.
    """
    rows, columns = cost.shape
    size = max(rows, columns)
    wide = np.zeros((rows, size))  # added columns cost every row the same
    for row in range(rows):
        for column in range(columns):
            wide[row, column] = cost[row, column]
    reals, links = workspace(size)
    augment_all(wide, reals, links)
    chosen = np.empty(rows, np.int64)
    for row in range(rows):
        chosen[row] = links[0, row] if links[0, row] < columns else -1
    return chosen


@kernel
def workspace(columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Scratch arrays, so that a loop over draws allocates nothing."""
    return np.empty((3, columns)), np.empty((4, columns), np.int64)


@kernel
def augment_all(cost: np.ndarray, reals: np.ndarray, links: np.ndarray) -> None:
    """Solve a problem with no more rows than columns, leaving the column of each row in ``links[0]``."""
    rows, columns = cost.shape
    row_price, column_price, distance = reals[0], reals[1], reals[2]
    column_of, row_of, came_from, reached = links[0], links[1], links[2], links[3]
    for column in range(columns):
        row_price[column] = column_price[column] = 0.0
        column_of[column] = row_of[column] = -1
    for first in range(rows):
        # Where the matching is plain, a row's cheapest column is still free, and one scan settles it.
        nearest, length = 0, np.inf
        for column in range(columns):
            through = cost[first, column] - column_price[column]
            if through <= length and (through < length or row_of[column] < 0 <= row_of[nearest]):
                nearest, length = column, through
        if row_of[nearest] < 0 and length < np.inf:
            row_of[nearest], column_of[first], row_price[first] = first, nearest, length
            continue
        for column in range(columns):
            distance[column], came_from[column], reached[column] = np.inf, first, 0
        row, nearest, length = first, 0, 0.0
        while row >= 0:
            nearest = -1
            for column in range(columns):
                if reached[column]:
                    continue
                through = length + cost[row, column] - row_price[row] - column_price[column]
                if through < distance[column]:
                    distance[column], came_from[column] = through, row
                # Among equals a free column ends the search. Some column is taken even if costs are NaN.
                if (
                    nearest < 0
                    or distance[column] < distance[nearest]
                    or (distance[column] == distance[nearest] and row_of[column] < 0 <= row_of[nearest])
                ):
                    nearest = column
            row, length, reached[nearest] = row_of[nearest], distance[nearest], 1
        row_price[first] += length
        for column in range(columns):
            if reached[column] and column != nearest:
                row_price[row_of[column]] += length - distance[column]
                column_price[column] -= length - distance[column]
        while nearest >= 0:
            row = came_from[nearest]
            row_of[nearest], freed = row, column_of[row]
            column_of[row], nearest = nearest, freed


@kernel
def improve(cost: np.ndarray, permutation: np.ndarray, reals: np.ndarray, links: np.ndarray) -> float:
    """Make `permutation` the cheapest for ``cost[group, component]``, and give its cost.

    It stays as it is where nothing is cheaper, so that ties cannot keep an iteration going.
    """
    before, each_has_its_cheapest = 0.0, True
    for group in range(len(permutation)):
        own = cost[group, permutation[group]]
        before += own
        for component in range(cost.shape[1]):
            each_has_its_cheapest &= own <= cost[group, component]
    if each_has_its_cheapest:
        return before
    augment_all(cost, reals, links)
    after = 0.0
    for group in range(len(permutation)):
        after += cost[group, links[0, group]]
    if before <= after:
        return before
    for group in range(len(permutation)):
        permutation[group] = links[0, group]
    return after
