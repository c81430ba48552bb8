"""The published way to align loadings, in plain NumPy: varimax in every draw, then matching to one draw.

It follows Poworoznek, Ferrari and Dunson (2021), but matches the columns optimally where they match greedily.
The rows are not normalised, so that the loop aims at the same simple structure as dpivot.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment


def varimax(loadings, tolerance=1e-5, most_rounds=1000):
    """Kaiser's criterion, by the usual iteration. The limits are the defaults of R's `varimax`."""
    turned, criterion = loadings, 0.0
    for _ in range(most_rounds):
        squares = turned * turned
        left, sizes, right = np.linalg.svd(loadings.T @ (turned * (squares - squares.mean(axis=0))))
        turned, before, criterion = loadings @ (left @ right), criterion, sizes.sum()
        if criterion < before * (1 + tolerance):
            break
    return turned


def matched(loadings, target):
    """The loadings in the order and with the signs that bring them nearest to the target."""
    products = target.T @ loadings
    rows, order = linear_sum_assignment(np.abs(products), maximize=True)
    return loadings[:, order] * np.copysign(1, products[rows, order])


def align(draws):
    """Draws shaped (draw, row, factor), matched to the one with the median condition number."""
    turned = np.array([varimax(each) for each in draws])
    pivot = turned[np.argsort(np.linalg.cond(turned))[len(turned) // 2]]
    return np.array([matched(each, pivot) for each in turned])
