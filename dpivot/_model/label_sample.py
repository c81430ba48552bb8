"""A first look at a variable that may hold labels: do its units cluster, and do its labels switch?"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from math import prod

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly, read_at
from dpivot._chain.variable import Variable, each_draw
from dpivot._matching.matcher import MOST_COSTS
from dpivot._matching.transformation import Transformation
from dpivot._matching.units import LABELS, match_labels

MOST_DRAWS, FEWEST_DRAWS, READ_BYTES = 256, 16, 64 << 20
MOST_UNITS, FEWEST_UNITS, MOST_LABELS = 1024, 6, 256


@dataclass(frozen=True, eq=False)
class Look:
    """`transformation` roughly undoes the switching.

    `kappa` is Cohen's: how far the agreement between draws goes from that of shuffled units (0) to full (1).
    """

    transformation: Transformation
    kappa: float
    switches: bool
    is_constant: bool

    @property
    def clusters(self) -> bool:
        return self.kappa > margins.KAPPA and not self.is_constant

    def moves_with(self, other: Look) -> bool:
        """Whether both switch in the same draws and the same way, as labels of the same components do."""
        one, two = (look.transformation.relative().rows for look in (self, other))
        if not (self.switches and other.switches) or one.shape != two.shape:
            return False
        one, two = (rows[:, np.argsort(rows[0])] for rows in (one, two))
        return bool((one == two).all(axis=1).mean() > (1 + margins.CONCORDANCE) / 2) and bool(
            (one == two).all(axis=1)[self.transformation.moved].mean() > margins.CONCORDANCE
        )


def holds_few_labels(variable: Variable) -> bool:
    """Whether the first draw has small whole numbers, of far fewer kinds than there are units."""
    return are_few_labels(variable.read(0, 1))


def are_few_labels(first_draw: np.ndarray) -> bool:
    labels = as_labels(first_draw)
    units = labels.shape[1]
    return units >= max(FEWEST_UNITS, min(first_draw.size, MOST_UNITS) / 4) and labels.max() <= units / 2


def look_at(variable: Variable, draws: int, count: int = MOST_DRAWS) -> Look:
    return look_at_values(read_at(at_most_units(variable), evenly(draws, count)))


def affordable_draws(*variables: Variable) -> int:
    """How many draws a look at each of these may read."""
    size = max(max(each.draw_bytes, each.chunk_bytes // 16) for each in variables)
    return min(MOST_DRAWS, max(FEWEST_DRAWS, READ_BYTES // size))


def at_most_units(variable: Variable) -> Variable:
    """The variable with no more units than a look needs."""
    units = evenly(prod(variable.shape), MOST_UNITS)
    return each_draw(partial(_columns, units), variable)


def _columns(units: np.ndarray, values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), -1)[:, units]


def look_at_values(values: np.ndarray) -> Look:
    labels = as_labels(values)
    if not labels.size:
        return Look(Transformation.identity(len(values), 1), 0.0, False, True)
    transformation, partition, agreeing = match_sample(labels)
    by_chance = match_sample(np.random.default_rng(0).permuted(labels, axis=1))[2].mean()
    kappa = (agreeing.mean() - by_chance) / max(1, labels.shape[1] - by_chance)
    # In a draw that has switched, the usual permutation places far fewer units than its own does.
    gain = agreeing - (transformation.usual.rows[0][partition] == labels).sum(axis=1)
    noise = np.sqrt(1 + labels.shape[1] - agreeing.mean())
    switches = bool(kappa > margins.KAPPA and gain.max() > 3 * noise)
    return Look(transformation, kappa, switches, len(labels) > 1 and bool((labels == labels[0]).all()))


def as_labels(values: np.ndarray) -> np.ndarray:
    """Some of the units that have a label in every draw, as (draw, unit), with the lowest label as 0."""
    flat = values.reshape(len(values), -1)
    flat = flat[:, evenly(flat.shape[1], MOST_UNITS)].astype(np.float64)
    flat = flat[:, ((flat == np.floor(flat)) & (flat >= 0) & (flat < MOST_LABELS)).all(axis=0)]
    return np.ascontiguousarray(flat - flat.min(initial=1), np.uint8)


def match_sample(labels: np.ndarray) -> tuple[Transformation, np.ndarray, np.ndarray]:
    """The permutations, each unit's group, and how many units each draw places in theirs."""
    components, one_chain = int(labels.max()) + 1, np.zeros(len(labels), np.int64)
    learnt = evenly(len(labels), max(FEWEST_DRAWS, MOST_COSTS // components**2))
    matcher, match = match_labels(labels[learnt], one_chain[learnt], components)
    if len(learnt) < len(labels):
        match = matcher.match({LABELS: labels}, one_chain)
    relabelled = match.transformation.act_on_labels(labels)
    cells = np.arange(labels.shape[1]) * components + relabelled
    counts = np.bincount(cells.ravel(), minlength=labels.shape[1] * components)
    partition = counts.reshape(-1, components).argmax(axis=1)
    return match.transformation, partition, (relabelled == partition).sum(axis=1)


def usual_label(labels: np.ndarray) -> np.ndarray:
    """The most frequent label of each unit in (draw, unit)."""
    return np.array([np.bincount(column).argmax() for column in labels.T])
