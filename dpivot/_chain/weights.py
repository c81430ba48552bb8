"""Draws that count unequally, as those of nested and of importance sampling do.

These are not the weights of a mixture's components.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._chain.variable import BLOCK_BYTES, Variable, each_draw

# Where the logs of the weights stand among the sampler's statistics.
LOG_WEIGHT = "log_weight"
# Multiples of this, with a sum near 1, add up exactly. So no sum of weights depends on the chunks.
WEIGHT_UNIT = 2.0**-52


@dataclass(frozen=True, eq=False)
class DrawWeights:
    """`name` is the input's, and `log_total` the log of their sum. `resampled` is from `resample`."""

    name: str
    logs: Variable
    log_total: float
    resampled: np.ndarray

    @property
    def shares(self) -> Variable:
        return as_shares(self.logs, self.log_total)

    def typical(self, most: int) -> np.ndarray:
        """At most so many distinct draws, taken by their weights."""
        return np.unique(self.resampled[evenly(len(self.resampled), most)])


def as_shares(logs: Variable, log_total: float) -> Variable:
    """Each draw's share of the whole weight."""
    return each_draw(partial(_share, log_total), logs)


def totals_of(shares: Variable) -> tuple[float, float]:
    """The sum of the weights, and Kish's effective sample size: how many equal draws they are worth."""
    total, squares = np.sum([(each.sum(), each @ each) for _, each in blocks(shares)], axis=0).tolist()
    return total, total**2 / squares if squares else 0.0


def resample(shares: Variable, count: int) -> np.ndarray:
    """Systematic resampling: `count` positions in order, each about as often as its weight deserves.

    Draws that have no weight at all are taken evenly.
    """
    if not (total := totals_of(shares)[0]):
        return evenly(len(shares), count)
    levels, parts, below = (np.arange(count) + 0.5) * total / count, [], 0.0
    for start, block in blocks(shares):
        sums = below + np.cumsum(block)
        first, last = np.searchsorted(levels, (below, sums[-1]), side="right")
        parts.append(start + np.searchsorted(sums, levels[first:last]))
        below = sums[-1]
    return np.concatenate(parts)


def blocks(variable: Variable) -> Iterator[tuple[int, np.ndarray]]:
    """The first draw and the values of each block."""
    wanted = BLOCK_BYTES // variable.draw_bytes
    for start, stop in variable.steps(0, len(variable), wanted, 8 * wanted):
        yield start, variable.read(start, stop)


def _share(log_total: float, logs: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # `each_draw` tries a log of 0, however small the weights are
        return np.rint(np.exp(logs - log_total) / WEIGHT_UNIT) * WEIGHT_UNIT
