"""Fit three peaks on a flat background with emcee, and write fit.h5 for docs/guides/emcee.md."""

# ruff: noqa: NPY002
import emcee
import numpy as np

np.random.seed(1)  # emcee takes its state from NumPy's
x = np.linspace(0, 10, 100)


def curve(p):
    """p has a height, a centre and a width for each of three peaks, and then the background."""
    height, centre, width = p[:, :9].reshape(-1, 3, 3, 1).transpose(2, 0, 1, 3)
    return (height * np.exp(-0.5 * ((x - centre) / width) ** 2)).sum(axis=1) + p[:, 9:]


truth = np.array([3.0, 2.0, 0.4, 2.0, 5.0, 0.6, 1.5, 8.0, 0.3, 0.5])
y = curve(truth[None])[0] + np.random.normal(0, 0.1, len(x))


def log_probability(p):
    is_allowed = ((p > 0) & (p < 10)).all(axis=1)
    return np.where(is_allowed, -0.5 * (((y - curve(p)) / 0.1) ** 2).sum(axis=1), -np.inf)


# Each walker starts near the three peaks, in an order of its own.
orders = np.array([np.random.permutation(3) for _ in range(40)])
start = np.c_[truth[:9].reshape(3, 3)[orders].reshape(40, 9), np.full(40, 0.5)]
start += np.random.normal(0, 0.01, start.shape)
# The default move mixes badly between walkers that lie in different modes.
backend, move = emcee.backends.HDFBackend("fit.h5"), emcee.moves.DEMove()
sampler = emcee.EnsembleSampler(40, 10, log_probability, moves=move, backend=backend, vectorize=True)
sampler.run_mcmc(start, 250, thin_by=60)
