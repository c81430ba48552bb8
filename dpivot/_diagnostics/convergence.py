"""R-hat and bulk effective sample size, for chains of any number and length."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dpivot._relabel.proof import r_hat as rank_normalised

# Half a chain is split once more, and arviz-stats wants four draws in what it is given.
LEAST_DRAWS = 8
# Chains are cut to the shortest, so one far shorter than the rest would cost them most of their draws.
LEAST_SHARE = 0.1
# Where speed matters, the chains are thinned to about this many values in all, but to no fewer draws each.
QUICK_VALUES, LEAST_QUICK_DRAWS = 200_000, 250


@dataclass(frozen=True)
class Convergence:
    """One `r_hat` and `ess` for each scalar, from `draws` draws in each of `chains` chains."""

    r_hat: np.ndarray
    ess: np.ndarray
    chains: int
    draws: int

    @property
    def used(self) -> int:
        return self.chains * self.draws


def convergence(values: np.ndarray, edges: np.ndarray, is_quick: bool = False) -> Convergence:
    """`values` is (draw, scalar), with chain c in the rows from ``edges[c]`` to ``edges[c + 1]``.

    A scalar that is constant or not finite gets NaN. The R-hat of a single chain compares its parts. A quick
    answer has no ESS.
    """
    r_hat, ess = np.full((2, values.shape[1]), np.nan)
    lengths = np.diff(edges)
    usable = lengths >= max(LEAST_DRAWS, LEAST_SHARE * lengths.max())
    if not usable.any():
        return Convergence(r_hat, ess, 0, 0)
    length = int(lengths[usable].min())
    step = 1
    if is_quick:
        step = max(
            1, min(length * usable.sum() * values.shape[1] // QUICK_VALUES, length // LEAST_QUICK_DRAWS)
        )
    parts = [values[start : start + length : step].T for start in edges[:-1][usable]]
    chains = np.stack(parts, axis=1).astype(float)
    length = chains.shape[2]
    varies = np.isfinite(chains).all(axis=(1, 2)) & (chains != chains[:, :1, :1]).any(axis=(1, 2))
    if varies.any():
        chains = compared = chains[varies]
        if chains.shape[1] == 1:
            compared = chains[:, 0, : length // 2 * 2].reshape(len(chains), 2, -1)
        with np.errstate(all="ignore"):
            r_hat[varies] = rank_normalised.r_hat(compared)
            if not is_quick:
                # Half a second of importing, most of it for scipy.stats and scipy.signal.
                from arviz_stats.base import array_stats

                ess[varies] = array_stats.ess(chains)
    return Convergence(r_hat, ess, int(usable.sum()), length)
