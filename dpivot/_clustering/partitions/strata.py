"""A sample of the units in which small groups have a place too."""

from __future__ import annotations

import numpy as np

STRATIFYING_DRAWS = 16


def stratified_sample(size: int, seed: int, labels: np.ndarray) -> np.ndarray:
    """About `size` units: half at random, half spread evenly over the labels of the draws of `labels`.

    A stratum is a label of one draw, less the units that stray from it in the next, so that a small group
    is found also where more strays than members carry its label.
    """
    generator, units = np.random.default_rng(seed), labels.shape[1]
    chosen = [generator.choice(units, size // 2, replace=False)]
    for row, following in zip(labels, np.roll(labels, -1, axis=0), strict=True):
        order, sizes = np.argsort(row, kind="stable"), np.bincount(row)
        share = max(1, size // (2 * len(labels) * int(np.count_nonzero(sizes))))
        everywhere = np.bincount(following[:: max(1, units >> 15)], minlength=int(following.max()) + 1)
        for members in np.split(order, np.cumsum(sizes)[:-1]):
            if len(members):
                chosen.append(_steady(members, following, everywhere, share, generator))
    return np.unique(np.concatenate(chosen))


def _steady(
    members: np.ndarray,
    following: np.ndarray,
    everywhere: np.ndarray,
    share: int,
    generator: np.random.Generator,
) -> np.ndarray:
    """Members whose label in the following draw is the one most over-represented among them."""
    some = members if len(members) <= 1 << 15 else members[generator.integers(0, len(members), 1 << 15)]
    here = np.bincount(following[some])
    steady = some[following[some] == np.argmax(here * here / (everywhere[: len(here)] + 1))]
    return generator.choice(steady, min(share, len(steady)), replace=False)
