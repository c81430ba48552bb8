"""The log of weight times density of data (unit, column), shaped (draw, unit, component).

The logs of the weights come as (draw, component). Parameters come as (draw, component, column), or as
(draw, component, column, column) where they are matrices.
"""

from __future__ import annotations

import numpy as np

from dpivot._kernels.probabilities import normal_logs


def normal(data: np.ndarray, log_weight: np.ndarray, mean: np.ndarray, **scale: np.ndarray) -> np.ndarray:
    [(kind, value)] = scale.items()
    if value.ndim == 4:
        return _weighted(_correlated(data, mean, kind, value), log_weight)
    sd = {"sd": value, "variance": value**0.5, "precision": value**-0.5}[kind]
    # The units come last in memory, here and in all that NumPy derives from it: a short last axis is slow.
    logs = np.empty((*mean.shape[:2], len(data)))
    peak = -(np.log(sd).sum(axis=2) + data.shape[1] * np.log(2 * np.pi) / 2)
    columns, mean, factor, peak, log_weight = (
        np.array(each, np.float64, order="C") for each in (data.T, mean, np.sqrt(0.5) / sd, peak, log_weight)
    )
    normal_logs(columns, mean, factor, peak, log_weight, logs)
    return logs.swapaxes(1, 2)


def _correlated(data: np.ndarray, mean: np.ndarray, kind: str, matrix: np.ndarray) -> np.ndarray:
    # `whiten` turns a gap from the mean into independent standard normal ones.
    if kind == "precision":
        whiten = np.linalg.cholesky(matrix).swapaxes(2, 3)
    else:
        whiten = np.linalg.inv(np.tril(matrix) if kind == "cholesky" else np.linalg.cholesky(matrix))
    logs = np.zeros((len(mean), len(data), mean.shape[1]))
    for row in range(data.shape[1]):
        gaps = sum(
            whiten[:, None, :, row, column] * (values[None, :, None] - mean[:, None, :, column])
            for column, values in enumerate(data.T)
        )
        logs -= 0.5 * np.square(gaps)
    scale = np.log(np.diagonal(whiten, axis1=2, axis2=3)).sum(axis=2)
    return logs + (scale - data.shape[1] * np.log(2 * np.pi) / 2)[:, None, :]


def poisson(data: np.ndarray, log_weight: np.ndarray, rate: np.ndarray) -> np.ndarray:
    from scipy.special import gammaln

    constant = gammaln(data + 1).sum(axis=1)[None, :, None]
    return _weighted(_times_log(data, rate) - rate.sum(axis=2)[:, None, :] - constant, log_weight)


def bernoulli(data: np.ndarray, log_weight: np.ndarray, probability: np.ndarray) -> np.ndarray:
    return _weighted(_times_log(data, probability) + _times_log(1 - data, 1 - probability), log_weight)


def _weighted(logs: np.ndarray, log_weight: np.ndarray) -> np.ndarray:
    logs += log_weight[:, None, :]
    return logs


def _times_log(counts: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The sum over columns of count times log value, where a count of 0 gives 0."""
    logs, total = np.log(values), np.zeros((len(values), len(counts), values.shape[1]))
    for column, observed in enumerate(counts.T):
        total += np.where(observed[None, :, None] == 0, 0, observed[None, :, None] * logs[:, None, :, column])
    return total
