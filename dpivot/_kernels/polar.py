"""The best signed permutation, or rotation, for each of many small matrices of inner products."""

import numpy as np

from dpivot._kernels.assignment import improve, workspace
from dpivot._kernels.jit import kernel

# One round of the iteration suffices if no singular value is below this share of the largest.
SMALLEST_SHARE, ROUNDS = 0.01, 2
# BLAS is faster for larger matrices. Smaller ones are multiplied side by side, so many at a time.
LARGEST_SIDE_BY_SIDE, LANES = 12, 64
# So many values stay in the processor's cache through all steps.
CACHED_VALUES = 1 << 14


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


def polar_factors(matrices: np.ndarray) -> np.ndarray:
    """The orthogonal matrix that is nearest to each, which is U V' of its singular value decomposition.

    The Newton-Schulz iteration finds it by products alone. No result depends on the other matrices.

    >>> polar_factors(np.array([[[0.0, -3], [2, 0]]])).round(12).tolist()
    [[[0.0, -1.0], [1.0, 0.0]]]
    """
    size = matrices.shape[1]
    if size == 1:
        return np.where(matrices < 0, -1.0, 1.0)
    iterate = _side_by_side if size <= LARGEST_SIDE_BY_SIDE else _one_by_one
    with np.errstate(all="ignore"):
        nearest = iterate(np.ascontiguousarray(matrices, np.float64), _STEPS)
        left = np.flatnonzero(~_is_orthogonal(nearest))
        for _ in range(ROUNDS - 1):
            nearest[left] = iterate(nearest[left], _STEPS)
            left = left[~_is_orthogonal(nearest[left])]
    if len(left):  # nearly singular
        u, _, v = np.linalg.svd(matrices[left])
        nearest[left] = u @ v
    return nearest


def _is_orthogonal(iterated: np.ndarray) -> np.ndarray:
    """No step leaves a singular value above one, so the sum of their squares shows whether all are one."""
    return abs(np.einsum("dij,dij->d", iterated, iterated) / iterated.shape[1] - 1) < 1e-14


def _steps(smallest: float) -> np.ndarray:
    """Each step is X (a I + b X'X). These pairs (a, b) take singular values from `smallest` to 1 the fastest.

    The scaling is that of Chen and Chow.
    """
    steps = []
    while 1 - smallest > 1e-15:
        scale = (3 / (1 + smallest + smallest**2)) ** 0.5
        steps.append((1.5 * scale, -0.5 * scale**3))
        smallest *= steps[-1][0] + steps[-1][1] * smallest**2
    return np.array(steps)


_STEPS = _steps(SMALLEST_SHARE)


def _one_by_one(matrices: np.ndarray, steps: np.ndarray) -> np.ndarray:
    size, nearest = matrices.shape[1], np.empty_like(matrices)
    count = max(1, CACHED_VALUES // size**2)
    for start in range(0, len(matrices), count):
        some = matrices[start : start + count]
        for step, (a, b) in enumerate(steps):
            products = some.swapaxes(1, 2) @ some
            if step == 0:  # No eigenvalue exceeds the largest sum of a row.
                bound = abs(products).sum(axis=2).max(axis=1)[:, None, None]
                some, products = some / np.sqrt(bound), products / bound
            products *= b
            products.reshape(len(some), -1)[:, :: size + 1] += a
            some = some @ products
        nearest[start : start + count] = some
    return nearest


@kernel
def _side_by_side(matrices: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """With the draws on the last axis, each vector instruction works on several matrices."""
    count, size, _ = matrices.shape
    nearest = np.empty_like(matrices)
    some, following = np.zeros((size, size, LANES)), np.zeros((size, size, LANES))
    products = np.empty((size, size, LANES))
    for start in range(0, count, LANES):
        lanes = min(LANES, count - start)
        for lane in range(lanes):
            matrix, squares = matrices[start + lane], 0.0
            for row in range(size):
                for column in range(size):
                    squares += matrix[row, column] ** 2
            scale = 1 / np.sqrt(squares)  # No singular value exceeds the root of their sum of squares.
            for row in range(size):
                for column in range(size):
                    some[row, column, lane] = matrix[row, column] * scale
        for step in range(len(steps)):
            a, b = steps[step, 0], steps[step, 1]
            for row in range(size):
                for column in range(row + 1):
                    for lane in range(lanes):
                        products[row, column, lane] = 0.0
                    for inner in range(size):
                        for lane in range(lanes):
                            products[row, column, lane] += some[inner, row, lane] * some[inner, column, lane]
                    for lane in range(lanes):
                        value = b * products[row, column, lane] + (a if row == column else 0.0)
                        products[row, column, lane] = products[column, row, lane] = value
            for row in range(size):
                for column in range(size):
                    for lane in range(lanes):
                        following[row, column, lane] = 0.0
                    for inner in range(size):
                        for lane in range(lanes):
                            following[row, column, lane] += (
                                some[row, inner, lane] * products[inner, column, lane]
                            )
            some, following = following, some
        for lane in range(lanes):
            for row in range(size):
                for column in range(size):
                    nearest[start + lane, row, column] = some[row, column, lane]
    return nearest
