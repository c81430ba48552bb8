"""The rank-normalised split R-hat of Vehtari and others (2021), for many scalars at once.

It equals that of arviz-stats, which takes longer to import than most chains take to relabel.
"""

from __future__ import annotations

from functools import lru_cache
from statistics import NormalDist

import numpy as np


def r_hat(chains: np.ndarray) -> np.ndarray:
    """One value for each scalar of the finite array (scalar, chain, draw)."""
    half = chains.shape[2] // 2
    halves = np.concatenate([chains[:, :, :half], chains[:, :, -half:]], axis=1)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    scores = _scores_of_ranks(halves[0].size)
    # The first looks at the bulk, and the second at the tails.
    return np.fmax(*(_from_variances(_normalised(values, scores)) for values in (halves, folded)))


@lru_cache(maxsize=4)
def _scores_of_ranks(count: int) -> np.ndarray:
    """Blom's normal scores for the ranks 1, 1.5, 2, ..., since tied values share the mean of their ranks."""
    shares = (np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4)
    return np.fromiter(map(NormalDist().inv_cdf, shares.tolist()), float)


def _normalised(chains: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """Each value replaced by the score of its rank among all the draws of its scalar."""
    flat = chains.reshape(len(chains), -1)
    order = np.argsort(flat)
    ordered, normalised = np.take_along_axis(flat, order, axis=1), np.empty(flat.shape)
    np.put_along_axis(normalised, order, scores[None, ::2], axis=1)
    for scalar in np.flatnonzero((ordered[:, 1:] == ordered[:, :-1]).any(axis=1)):
        first = np.flatnonzero(np.append(True, ordered[scalar, 1:] != ordered[scalar, :-1]))
        ties = np.diff(first, append=flat.shape[1])
        normalised[scalar, order[scalar]] = scores[2 * first + ties - 1].repeat(ties)
    return normalised.reshape(chains.shape)


def _from_variances(chains: np.ndarray) -> np.ndarray:
    draws = chains.shape[2]
    between = chains.mean(axis=2).var(axis=1, ddof=1)
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt(between / within + (draws - 1) / draws)
