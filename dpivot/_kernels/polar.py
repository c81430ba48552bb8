"""The best signed permutation, or rotation, for each of many small matrices of inner products."""

import numpy as np

from dpivot._kernels.assignment import improve, workspace
from dpivot._kernels.jit import kernel

MOST_STEPS = 20
# LAPACK's singular value decomposition is faster for larger matrices.
LARGEST = 16


@kernel
def best_orders(products: np.ndarray) -> np.ndarray:
    """``order[draw, factor]``, with the largest sum of the sizes of ``products[draw, order, factor]``."""
    draws, factors, _ = products.shape
    orders, cost = np.empty((draws, factors), np.int64), np.empty((factors, factors))
    reals, links = workspace(factors)
    for draw in range(draws):
        for factor in range(factors):
            orders[draw, factor] = factor
            for raw in range(factors):
                cost[factor, raw] = -abs(products[draw, raw, factor])
        improve(cost, orders[draw], reals, links)
    return orders


@kernel
def nearest_orthogonal(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The orthogonal factor of each polar decomposition, by Higham's scaled Newton iteration.

    Also gives whether that succeeded. It does not for a large matrix, or one that is nearly singular.
    """
    size, nearest = matrices.shape[1], matrices.copy()
    is_done, inverse = np.zeros(len(matrices), np.bool_), np.empty((size, size))
    swaps = np.empty(size, np.int64)
    for number in range(len(matrices) if size <= LARGEST else 0):
        matrix = nearest[number]
        for _ in range(MOST_STEPS):
            if not _invert(matrix, inverse, swaps):
                break
            squares, inverse_squares = 0.0, 0.0
            for row in range(size):
                for column in range(size):
                    squares += matrix[row, column] ** 2
                    inverse_squares += inverse[row, column] ** 2
            if not squares * inverse_squares < 1e16:
                break
            scale, change = (inverse_squares / squares) ** 0.25, 0.0
            for row in range(size):
                for column in range(size):
                    own, other = scale * matrix[row, column], inverse[column, row] / scale
                    matrix[row, column], change = (own + other) / 2, change + (own - other) ** 2
            if change < 1e-14:  # the error of the next step is the square of this one's
                is_done[number] = True
                break
    return nearest, is_done


@kernel
def _invert(matrix: np.ndarray, inverse: np.ndarray, swaps: np.ndarray) -> bool:
    """Gauss-Jordan elimination in place, with partial pivoting. False if the matrix is singular."""
    size = len(matrix)
    for row in range(size):
        for column in range(size):
            inverse[row, column] = matrix[row, column]
    for step in range(size):
        pivot = step
        for row in range(step + 1, size):
            if abs(inverse[row, step]) > abs(inverse[pivot, step]):
                pivot = row
        if not abs(inverse[pivot, step]) > 0:
            return False
        swaps[step], factor = pivot, 1 / inverse[pivot, step]
        inverse[pivot, step] = 1.0
        for column in range(size):
            value = inverse[pivot, column] * factor
            inverse[pivot, column] = inverse[step, column]
            inverse[step, column] = value
        for row in range(size):
            if row != step:
                share, inverse[row, step] = inverse[row, step], 0.0
                for column in range(size):
                    inverse[row, column] -= share * inverse[step, column]
    for step in range(size - 1, -1, -1):
        for row in range(size):
            inverse[row, step], inverse[row, swaps[step]] = inverse[row, swaps[step]], inverse[row, step]
    return True
