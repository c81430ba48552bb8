"""Matching draws of loadings to a target by orthogonal Procrustes, and the conventions for that target.

Loadings are shaped (draw, row, factor). All that a draw needs are the inner products of its factors with
those of the target, whatever the number of rows.
"""

from __future__ import annotations

from enum import IntEnum

import numpy as np

from dpivot._kernels.polar import best_orders, polar_factors
from dpivot._matching.orthogonal import Rotation, SignedPermutation
from dpivot._matching.transformation import Transformation

ROUNDS, VARIMAX_ROUNDS = 6, 500
# An iteration ends when it improves its objective by less than this share.
TOLERANCE = 1e-4


class Freedom(IntEnum):
    """What may differ between draws. Each has the one before it as a special case."""

    SIGNS = 1
    ORDER_AND_SIGNS = 2
    ROTATION = 3


def match(loadings: np.ndarray, target: np.ndarray, freedom: Freedom) -> Transformation:
    """The transformations that bring each draw nearest to the target. Missing values count as zero."""
    products = loadings.swapaxes(1, 2) @ target.astype(np.result_type(loadings, np.float32))
    if not np.isfinite(products).all():
        products = np.where(np.isfinite(loadings), loadings, 0).swapaxes(1, 2) @ target
    products = np.ascontiguousarray(products, np.float64)
    if freedom is Freedom.ROTATION:
        return Rotation.of(polar_factors(products))
    order = Transformation.identity(*products.shape[:2]).rows
    if freedom is Freedom.ORDER_AND_SIGNS:
        order = best_orders(products)
    taken = np.take_along_axis(products, order[:, None, :], axis=1)[:, 0]
    return SignedPermutation(order, np.where(taken < 0, -1, 1))


def mean_of_aligned(loadings: np.ndarray, freedom: Freedom, start: np.ndarray | None = None) -> np.ndarray:
    """Generalised Procrustes analysis: match all draws, take their mean, and repeat."""
    loadings = loadings if np.isfinite(loadings).all() else np.nan_to_num(loadings)
    target, size = loadings[len(loadings) // 2] if start is None else start, 0.0
    for _ in range(ROUNDS):
        target = match(loadings, target, freedom).act(loadings, 1).mean(axis=0, dtype=np.float64)
        before, size = size, float(np.square(target).sum())
        if size - before <= TOLERANCE * size:
            break
    return target


def by_convention(mean: np.ndarray, freedom: Freedom) -> np.ndarray:
    """The mean loadings in the one orientation that separate runs agree on.

    A rotation is fixed by varimax. The factors then come in the order of their sums of squares, the largest
    first, and each has the sign that makes the sum of its cubed loadings positive.

    >>> by_convention(np.array([[0.0, -3], [1, 0], [-2, 0]]), Freedom.ORDER_AND_SIGNS).tolist()
    [[3.0, 0.0], [0.0, -1.0], [0.0, 2.0]]
    """
    if freedom is Freedom.ROTATION:
        mean = varimax(mean)
    if freedom >= Freedom.ORDER_AND_SIGNS:
        mean = mean[:, np.argsort(-np.square(mean).sum(axis=0), kind="stable")]
    return mean * np.where((mean**3).sum(axis=0) < 0, -1, 1) + 0.0


def varimax(loadings: np.ndarray) -> np.ndarray:
    """Kaiser's criterion, without normalising the rows. It starts from the principal axes."""
    loadings = loadings @ np.linalg.eigh(loadings.T @ loadings)[1]
    turned, criterion = loadings, 0.0
    for _ in range(VARIMAX_ROUNDS):
        squares = turned**2
        # The shift makes every step an ascent. Without it the iteration can go to and fro for ever.
        gradient = turned * (squares - squares.mean(axis=0) + squares.mean(axis=0).max() / 2)
        [rotation] = polar_factors((loadings.T @ gradient)[None])
        turned, before = loadings @ rotation, criterion
        criterion = float(np.square(turned).var(axis=0).sum())
        if abs(criterion - before) <= TOLERANCE**2 * criterion:
            break
    return turned
