"""Gibbs samplers for three mixtures of normals with diagonal covariances, for the calibration study.

All three have means N(middle of the data, range of the data squared / 4), and variances that are inverse
gamma with shape 3 and mean 1. They differ in the prior of the weights:

- finite: as many components as there are groups, Dirichlet(4, ..., 4);
- overfitted: five components more, Dirichlet(0.2, ..., 0.2);
- Dirichlet process: sticks of Beta(1, 1), cut off at nine components more.

Every draw is recorded under a random permutation of its labels, so the labels switch all the time.
"""

import numba
import numpy as np

MODELS = ("finite", "overfitted", "Dirichlet process")
VARIANCE_SHAPE, VARIANCE_SCALE = 3.0, 2.0
WARM_UP, THIN = 500, 4


def fit(model, y, groups, draws, generator):
    """A chain for the data `y`, shaped (unit,) or (unit, dimension): ``z``, ``mu``, ``sigma`` and ``w``."""
    spare, concentration = {"finite": (0, 4.0), "overfitted": (5, 0.2)}.get(model, (9, 1.0))
    components, columns = groups + spare, np.ascontiguousarray(y.reshape(len(y), -1).T)
    # The chain starts with equal slices of the sorted data, and so knows nothing of the true groups.
    labels = np.argsort(np.argsort(columns.sum(axis=0))) * components // len(y)
    z, mu, sigma, w = gibbs(columns, labels, components, concentration, model == MODELS[2], draws, generator)
    mu, sigma = (each.swapaxes(1, 2).reshape(draws, components, *y.shape[1:]) for each in (mu, sigma))
    order = generator.permuted(np.tile(np.arange(components, dtype=np.int8), (draws, 1)), axis=1)
    chain = {
        name: raw[np.arange(draws)[:, None], order] for name, raw in (("mu", mu), ("sigma", sigma), ("w", w))
    }
    return {"z": np.take_along_axis(np.argsort(order, axis=1).astype(np.int8), z, 1), **chain}


@numba.njit(cache=True)
def gibbs(y, labels, components, concentration, sticks, draws, generator):
    """`y` is shaped (dimension, unit), and the means and standard deviations (dimension, component)."""
    z, weights = np.empty((draws, len(labels)), np.int8), np.empty((draws, components))
    mu, sigma = np.zeros((len(y), components)), np.ones((len(y), components))
    means, sds = np.empty((draws, *mu.shape)), np.empty((draws, *mu.shape))
    for sweep in range(-WARM_UP, draws * THIN):
        for dimension in range(len(y)):
            sizes = draw_components(y[dimension], labels, mu[dimension], sigma[dimension], generator)
        w = draw_weights(sizes, concentration, sticks, generator)
        draw_labels(y, labels, mu, sigma, w, generator)
        if sweep >= 0 and sweep % THIN == 0:
            draw = sweep // THIN
            z[draw], means[draw], sds[draw], weights[draw] = labels, mu, sigma, w
    return z, means, sds, weights


@numba.njit(cache=True)
def draw_components(y, labels, mu, sigma, generator):
    """Draw `mu` and `sigma` in place, and give the components' sizes."""
    sizes, sums, squares = np.zeros(len(mu)), np.zeros(len(mu)), np.zeros(len(mu))
    for unit, k in enumerate(labels):
        sizes[k] += 1
        sums[k] += y[unit]
        squares[k] += y[unit] ** 2
    middle, prior_precision = (y.max() + y.min()) / 2, 4 / (y.max() - y.min()) ** 2
    for k in range(len(mu)):
        precision = prior_precision + sizes[k] / sigma[k] ** 2
        mean = (prior_precision * middle + sums[k] / sigma[k] ** 2) / precision
        mu[k] = mean + generator.standard_normal() / np.sqrt(precision)
        scatter = squares[k] - 2 * mu[k] * sums[k] + sizes[k] * mu[k] ** 2
        sigma[k] = np.sqrt(
            (VARIANCE_SCALE + scatter / 2) / generator.standard_gamma(VARIANCE_SHAPE + sizes[k] / 2)
        )
    return sizes


@numba.njit(cache=True)
def draw_weights(sizes, concentration, sticks, generator):
    w, later, rest = np.empty(len(sizes)), sizes.sum(), 1.0
    for k, size in enumerate(sizes):
        later -= size
        if not sticks:
            w[k] = generator.standard_gamma(concentration + size)
        elif k < len(sizes) - 1:
            w[k] = rest * generator.beta(1 + size, concentration + later)
            rest -= w[k]
        else:
            w[k] = rest
    w += 1e-300
    return w / w.sum()


@numba.njit(cache=True, fastmath=True)
def draw_labels(y, labels, mu, sigma, w, generator):
    height, reach, running = w.copy(), 0.5 / sigma**2, np.empty(len(w))
    for dimension in range(len(y)):
        height /= sigma[dimension]
    for unit in range(len(labels)):
        total = 0.0
        for k in range(len(w)):
            exponent = 0.0
            for dimension in range(len(y)):
                exponent += reach[dimension, k] * (y[dimension, unit] - mu[dimension, k]) ** 2
            if exponent < 40:  # beyond that the density is lost in rounding
                total += height[k] * np.exp(-exponent)
            running[k] = total
        point, label = total * generator.random(), 0
        for k in range(len(w) - 1):
            label += running[k] <= point
        if total > 0:
            labels[unit] = label
