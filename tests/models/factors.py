"""Signs and rotations: loadings, and what goes with their factors.

A symmetry's function gives its `Symmetry` and its parts, the anchor first.
"""

from dataclasses import replace
from itertools import permutations, product

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.stats import ortho_group

from tests.models.forms import new_name, reorder
from tests.models.model import Part, Symmetry


def switching_matrices(sampler, switching, draw_one):
    """A matrix for each draw, which is the same within a stretch and plainly differs between some."""
    while True:
        stretch = sampler.stretches(switching)
        matrices = np.array([draw_one() for _ in range(stretch[-1] + 1)])[stretch]
        if abs(matrices - matrices[0]).max() > 0.9:
            return matrices


def loadings(sampler, rows, columns):
    signs = sampler.random.choice([-1, 1], (rows, columns))
    return 0.05 * (signs * sampler.random.uniform(6, 25, (rows, columns)) + sampler.noise(rows, columns))


def multiplied(form, sampler, number, values, power=1, is_transposed=False):
    """Draws shaped (row, column), times each draw's matrix. An axis of one entry is not stored."""

    def move(matrices):
        moved = values @ np.linalg.matrix_power(matrices, power)
        moved = moved.swapaxes(1, 2) if is_transposed else moved
        return moved.reshape(len(moved), *(length for length in moved.shape[1:] if length > 1))

    return _part(form, sampler, number, move, "loadings")


def _part(form, sampler, number, move, role):
    name = new_name(sampler)
    return Part(form, name, lambda orders: {name: move(orders[number])}, role=role)


def _covariance(name, sampler, number, columns):
    root = loadings(sampler, columns + 1, columns)
    values = root.swapaxes(1, 2) @ root
    return _part(
        f"{name}, covariance", sampler, number, lambda each: each.swapaxes(1, 2) @ values @ each, "parameter"
    )


def _variances(name, sampler, number, columns):
    values = np.exp(0.5 * sampler.random.permutation(columns) + 0.05 * sampler.noise(1, columns))
    return _part(f"{name}, variances", sampler, number, lambda each: (values @ each**2)[:, 0], "parameter")


def _means(name, sampler, number, columns):
    part = multiplied(f"{name}, means", sampler, number, loadings(sampler, 1, columns))
    return replace(part, role="coefficients")


def _with_intercepts(name, sampler, number, columns):
    values = loadings(sampler, sampler.pick(5, 9), columns + 1)

    def move(matrices):
        return np.concatenate([values[..., :1], values[..., 1:] @ matrices], axis=2)

    return _part(f"{name}, coefficients after an intercept", sampler, number, move, "coefficients")


def _factor_model(name, sampler, labelling, arrays, draw_one, nearest, followers):
    """``nearest(mean, target)`` picks the matrix that brings the first of the arrays nearest to a target."""
    mean, number, is_transposed = arrays[0].mean(axis=0), labelling.number, sampler.happens(0.3)

    def to(target):
        return nearest(mean, target.reshape(mean.T.shape).T if is_transposed else target.reshape(mean.shape))

    matrices = switching_matrices(sampler, labelling.switching, draw_one)
    parts = [multiplied(name, sampler, number, values, is_transposed=is_transposed) for values in arrays]
    parts += [each(name, sampler, number, mean.shape[1]) for each in followers if sampler.happens(0.3)]
    return Symmetry(number, name, labelling.switching, matrices, to), parts


def _loadings_and_scores(sampler, columns):
    rows = [sampler.pick(4, 6, 12), sampler.pick(7, 30, 100)][: sampler.pick(1, 2)]
    return [loadings(sampler, count, columns) for count in rows]


def _finite(name, sampler, labelling, arrays, matrices, followers):
    def nearest(mean, target):
        return min(matrices, key=lambda matrix: np.linalg.norm(mean @ matrix - target))

    return _factor_model(
        name, sampler, labelling, arrays, lambda: sampler.pick(*matrices), nearest, followers
    )


def _signed_permutations(columns):
    signs = [np.diag(each) for each in product([1.0, -1.0], repeat=columns)]
    return signs, [each[list(order)] for each in signs for order in permutations(range(columns))]


def sign_flips(sampler, labelling):
    """The order never changes, so a result may have the factors in any one order."""
    columns = sampler.pick(1, 1, 2, 3)
    arrays, (signs, with_order) = _loadings_and_scores(sampler, columns), _signed_permutations(columns)
    if sampler.happens(0.4):
        arrays[0] *= np.tri(*arrays[0].shape[1:])
    followers = [_means, _with_intercepts] + [_covariance, _variances] * (columns > 1)
    symmetry, parts = _finite("sign flips", sampler, labelling, arrays, with_order, followers)
    flips = switching_matrices(sampler, labelling.switching, lambda: sampler.pick(*signs))
    return replace(symmetry, orders=flips), parts


def order_with_signs(sampler, labelling):
    columns = sampler.pick(2, 3)
    arrays, followers = (
        _loadings_and_scores(sampler, columns),
        [_means, _with_intercepts, _covariance, _variances],
    )
    return _finite(
        "order with signs", sampler, labelling, arrays, _signed_permutations(columns)[1], followers
    )


def rotations(sampler, labelling):
    """A posterior that no rotation changes has no spread in that direction, so the true draws get none."""
    columns = sampler.pick(2, 2, 3)
    arrays = [
        np.array([draw @ orthogonal_procrustes(draw, mean)[0] for draw in each])
        for each in _loadings_and_scores(sampler, columns)
        for mean in [each.mean(axis=0)]
    ]
    return _factor_model(
        "rotations",
        sampler,
        labelling,
        arrays,
        lambda: ortho_group.rvs(columns, random_state=sampler.random),
        lambda mean, target: orthogonal_procrustes(mean, target)[0],
        [_means, _with_intercepts, _covariance],
    )


def signs_of_components(sampler, labelling, mixture):
    """Each component of a mixture has one factor, with a sign of its own."""
    groups, name = mixture.components, new_name(sampler)
    values = loadings(sampler, groups, sampler.pick(6, 8, 12))
    mean = values.mean(axis=0)
    signs = switching_matrices(
        sampler, labelling.switching, lambda: sampler.random.choice([-1, 1], (groups, 1))
    )

    def nearest(target):
        rows = [min([*target, *-target], key=lambda row: np.linalg.norm(row - each)) for each in mean]
        return np.array([[1 if (target == row).all(axis=1).any() else -1] for row in rows])

    def arrange(orders):
        return {name: reorder(values * orders[labelling.number], orders[mixture.number], 0)}

    symmetry = Symmetry(labelling.number, "signs of components", labelling.switching, signs, nearest)
    return symmetry, [Part("signs of components", name, arrange, {0: mixture.number}, role="loadings")]
