"""A Gibbs sampler for a mixture of bivariate Gaussians that share one covariance matrix.

The data is centred and scaled to variance one on average. Priors: flat Dirichlet weights, means
N(0, MEAN_VARIANCE * I), and a covariance that is inverse Wishart with PRIOR_DEGREES and PRIOR_SCATTER * I.
"""

import numpy as np

from dpivot._kernels.jit import kernel

MEAN_VARIANCE = 25.0
PRIOR_DEGREES = 3.0
PRIOR_SCATTER = 0.01


@kernel
def _draw_covariance(
    y: np.ndarray, labels: np.ndarray, means: np.ndarray, rng: np.random.Generator
) -> tuple[float, float, float]:
    """The entries (0, 0), (0, 1) and (1, 1), through the regression of one coordinate on the other."""
    first, cross, second = PRIOR_SCATTER, 0.0, PRIOR_SCATTER
    for unit in range(len(y)):
        across, up = y[unit, 0] - means[labels[unit], 0], y[unit, 1] - means[labels[unit], 1]
        first, cross, second = first + across * across, cross + across * up, second + up * up
    degrees = PRIOR_DEGREES + len(y)
    variance = first / (2 * rng.standard_gamma((degrees - 1) / 2))
    residual = (second - cross * cross / first) / (2 * rng.standard_gamma(degrees / 2))
    slope = cross / first + np.sqrt(residual / first) * rng.standard_normal()
    return variance, slope * variance, residual + slope * slope * variance


@kernel
def _draw_components(
    y: np.ndarray,
    labels: np.ndarray,
    precision: tuple[float, float, float],
    means: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> None:
    sums, total = np.zeros((len(means), 3)), 0.0
    for unit in range(len(y)):
        sums[labels[unit], 0] += y[unit, 0]
        sums[labels[unit], 1] += y[unit, 1]
        sums[labels[unit], 2] += 1
    for component in range(len(means)):
        across, up, size = sums[component, 0], sums[component, 1], sums[component, 2]
        # The Cholesky factor of the mean's precision is [[top, 0], [corner, bottom]].
        top = np.sqrt(size * precision[0] + 1 / MEAN_VARIANCE)
        corner = size * precision[1] / top
        bottom = np.sqrt(size * precision[2] + 1 / MEAN_VARIANCE - corner * corner)
        first = (precision[0] * across + precision[1] * up) / top
        second = (precision[1] * across + precision[2] * up - corner * first) / bottom
        means[component, 1] = (second + rng.standard_normal()) / bottom
        means[component, 0] = (first + rng.standard_normal() - corner * means[component, 1]) / top
        weights[component] = rng.standard_gamma(1 + size)
        total += weights[component]
    for component in range(len(means)):
        weights[component] /= total


@kernel
def _draw_labels(
    y: np.ndarray,
    labels: np.ndarray,
    precision: tuple[float, float, float],
    means: np.ndarray,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> None:
    components = len(means)
    # With a shared covariance the log odds of the components are linear in the data.
    lines, odds = np.empty((components, 3)), np.empty(components)
    for component in range(components):
        across = precision[0] * means[component, 0] + precision[1] * means[component, 1]
        up = precision[1] * means[component, 0] + precision[2] * means[component, 1]
        level = np.log(weights[component]) - (across * means[component, 0] + up * means[component, 1]) / 2
        lines[component, 0], lines[component, 1], lines[component, 2] = across, up, level
    for unit in range(len(y)):
        highest, total = -np.inf, 0.0
        for component in range(components):
            odds[component] = (
                lines[component, 0] * y[unit, 0] + lines[component, 1] * y[unit, 1] + lines[component, 2]
            )
            highest = max(highest, odds[component])
        for component in range(components):
            total += np.exp(odds[component] - highest)
            odds[component] = total
        point, label = total * rng.random(), 0
        for component in range(components - 1):
            label += odds[component] <= point
        labels[unit] = label


@kernel
def run_gibbs(
    y: np.ndarray, labels: np.ndarray, means: np.ndarray, draws: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Advance the state `labels` and `means`, and give the allocations, means, weights and covariances.

    Every draw is recorded under a uniformly random permutation of the labels.
    """
    components = len(means)
    z, mu = np.empty((draws, len(y)), np.int8), np.empty((draws, components, 2))
    w, cov = np.empty((draws, components)), np.empty((draws, 2, 2))
    weights, renamed = np.empty(components), np.zeros(components, np.int64)
    for draw in range(draws):
        first, cross, second = _draw_covariance(y, labels, means, rng)
        cov[draw, 0, 0], cov[draw, 0, 1], cov[draw, 1, 0], cov[draw, 1, 1] = first, cross, cross, second
        determinant = first * second - cross * cross
        precision = (second / determinant, -cross / determinant, first / determinant)
        _draw_components(y, labels, precision, means, weights, rng)
        _draw_labels(y, labels, precision, means, weights, rng)
        for component in range(components):
            other = int(rng.random() * (component + 1))
            renamed[component] = renamed[other]
            renamed[other] = component
        for component in range(components):
            label = renamed[component]
            mu[draw, label, 0], mu[draw, label, 1] = means[component, 0], means[component, 1]
            w[draw, label] = weights[component]
        for unit in range(len(y)):
            z[draw, unit] = renamed[labels[unit]]
    return z, mu, w, cov
