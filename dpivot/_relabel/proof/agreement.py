"""Whether sets of draws agree in the place and the spread of every entry, allowing for autocorrelation.

Values are shaped (draw, entry), and NaN where they are missing. A factor gives each draw a level, such as its
chain. The place is tested by an analysis of variance, and the spread by that of Brown and Forsythe.
"""

from __future__ import annotations

import numpy as np
import scipy  # which imports scipy.special only when it is used

from dpivot import _margins as margins

# A level needs so many draws for an analysis of variance. Fewer are left to Dixon's test.
FEWEST_IN_LEVEL = 8
# The entries and factors with the largest rank correlation are tested in full.
MOST_SUSPECTS = 6
LONGEST_LAG = 64


def disagree(
    values: np.ndarray, factors: np.ndarray, chains: np.ndarray, resolution: float, least_share: float
) -> bool:
    """`factors` is shaped (factor, draw), with levels from 0. `resolution` is the error of rounding.

    A difference counts only if it explains `least_share` of an entry's variance.
    """
    if not len(factors) or not values.size:
        return False
    median = _medians(values)
    for is_spread, ranks in enumerate((_ranks(values), _ranks(abs(values - median)))):
        explained = np.array([_between(ranks, factor) for factor in factors])
        explained /= (ranks**2).sum(axis=0) + 1e-9
        for cell in _largest(explained.ravel(), MOST_SUSPECTS):
            factor, entry = np.unravel_index(cell, explained.shape)
            if explained[factor, entry] < FEWEST_IN_LEVEL / len(values):
                break
            rows = ~np.isnan(values[:, entry])
            share, p = _analysis_of_variance(
                values[rows, entry], factors[factor][rows], chains[rows], bool(is_spread), resolution
            )
            if share >= least_share and p * 2 * explained.size < margins.SIGNIFICANCE:
                return True
    return False


def stand_out(values: np.ndarray, is_odd: np.ndarray, resolution: float) -> bool:
    """Dixon's test: whether the odd draws, be they few, lie far beyond all the others in some entry."""
    others = values[~is_odd]
    if not is_odd.any() or len(others) < 2 * FEWEST_IN_LEVEL:
        return False
    centre, is_seen = _medians(others), np.isfinite(others).sum(axis=0) >= 2 * FEWEST_IN_LEVEL
    reach = np.fmax.reduce(abs(others - centre), axis=0)
    gap = abs(_medians(values[is_odd]) - centre)
    return bool((is_seen & (gap > margins.DIXON_RATIO * np.fmax(reach, 2 * resolution))).any())


def autocorrelation_time(
    residuals: np.ndarray, levels: np.ndarray, chains: np.ndarray, variance: float
) -> float:
    """Bartlett's: how many draws are worth one, for a contrast between levels that may change over time."""
    shares = np.bincount(levels) / len(levels)
    chance, time = float(shares @ shares), 1.0
    for lag in range(1, min(LONGEST_LAG, len(residuals) // 4)):
        pairs = np.flatnonzero(chains[lag:] == chains[:-lag])
        if not len(pairs) or (correlation := np.mean(residuals[pairs] * residuals[pairs + lag])) <= 0:
            break
        persistence = (np.mean(levels[pairs] == levels[pairs + lag]) - chance) / (1 - chance)
        time += 2 * correlation / variance * max(0.0, persistence)
    return time


def _analysis_of_variance(
    values: np.ndarray, levels: np.ndarray, chains: np.ndarray, is_spread: bool, resolution: float
) -> tuple[float, float]:
    """The share of the variance that lies between the levels, and the p-value of that."""
    is_used = np.bincount(levels, minlength=1)[levels] >= FEWEST_IN_LEVEL
    names, levels = np.unique(levels[is_used], return_inverse=True)
    if len(names) < 2:
        return 0.0, 1.0
    values, chains = values[is_used], chains[is_used]
    for level in range(len(names)):
        own = values[levels == level]
        own = abs(own - np.median(own)) if is_spread else own
        # Winsorised, so that a heavy tail does not decide.
        values[levels == level] = own.clip(*np.quantile(own, [0.05, 0.95]))
    means = (np.bincount(levels, values) / np.bincount(levels))[levels]
    between, within = float(means.var()), float(np.mean((values - means) ** 2)) + resolution**2
    if between < margins.ETA_SQUARED * (between + within):
        return 0.0, 1.0
    independent = len(values) / autocorrelation_time(values - means, levels, chains, within)
    ratio = between / within * independent / (len(names) - 1)
    # Satterthwaite's degrees of freedom, since the autocorrelation time is itself estimated.
    return between / (between + within), float(scipy.special.fdtrc(len(names) - 1, independent / 2, ratio))


def _between(ranks: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each entry, the sum of squares of its centred ranks that lies between the levels."""
    is_level = (levels == np.unique(levels)[:, None]).astype(np.float32)
    return ((is_level @ ranks) ** 2 / is_level.sum(axis=1, keepdims=True)).sum(axis=0)


def _largest(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the largest values, in falling order. Among equals, the first comes first."""
    contenders = np.flatnonzero(values >= np.sort(values)[-count:][0])
    return contenders[np.argsort(-values[contenders], kind="stable")[:count]]


def _ranks(values: np.ndarray) -> np.ndarray:
    """Centred on zero, which missing values get too. Equal values rank at random."""
    shuffle, ranks = np.random.default_rng(0).permutation(len(values)), np.empty(values.shape, np.float32)
    by_entry = np.ascontiguousarray(values[shuffle].T)
    # Only ties need the slow sort that is the same on every processor.
    ordered, order = np.sort(by_entry), np.empty(by_entry.shape, np.int64)
    has_ties = (ordered[:, 1:] == ordered[:, :-1]).any(axis=1)
    order[has_ties] = np.argsort(by_entry[has_ties], kind="stable")
    order[~has_ties] = np.argsort(by_entry[~has_ties])
    np.put_along_axis(ranks.T, shuffle[order], np.arange(len(values), dtype=np.float32)[None], axis=1)
    is_present = ~np.isnan(values)
    return np.where(is_present, ranks - (is_present.sum(axis=0, dtype=np.float32) - 1) / 2, np.float32(0))


def _medians(values: np.ndarray) -> np.ndarray:
    """Of the values that are present; NaN without any."""
    last, ordered = np.maximum(0, np.count_nonzero(~np.isnan(values), axis=0) - 1), np.sort(values, axis=0)
    return np.mean(
        [ordered[ranks, np.arange(values.shape[1])] for ranks in (last // 2, -(-last // 2))], axis=0
    )
