"""Grouping chains into modes, from samples of their draws.

Each variable first parts the chains wherever it has a gap between them. Parts are then joined again unless
the proof's test of agreement, which allows for slow mixing, confirms a gap that no symmetry explains.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly, together
from dpivot._matching.scales import quantiles
from dpivot._relabel.proof.agreement import FEWEST_IN_LEVEL, disagree
from dpivot._relabel.proof.completeness import spread
from dpivot._relabel.proof.symmetries import symmetry_left, unwrapped

# A part of many chains is represented by so many, so that one odd chain is not lost beside it.
MOST_CHAINS = 8
# The labels of so many units are compared, and of fewer where the chains' matrices would have more cells.
MOST_UNITS, MOST_CELLS = 256, 1 << 24

Chains = list[int]


@dataclass(frozen=True, eq=False)
class Values:
    """Aligned draws of the variables `names`, with the chain of each in increasing order.

    `alternatives` gives the same draws under the other rules that the variables might have.
    """

    names: tuple[str, ...]
    values: np.ndarray
    chains: np.ndarray
    resolution: float
    alternatives: Callable[[], Iterable[np.ndarray]] = tuple

    def parts(self, chains: Chains) -> list[Chains]:
        """Chains with too few draws to be placed stay with the largest part."""
        placed = [chain for chain in chains if chain in self._ranges]
        if len(placed) < 2:
            return [chains]
        low, high = np.stack([self._ranges[chain] for chain in placed], axis=1)
        order = np.argsort(low, axis=0)
        reach = np.fmax.accumulate(np.take_along_axis(high, order, 0), axis=0)
        is_gap = np.take_along_axis(low, order, 0)[1:] > reach[:-1]
        is_gap &= ~np.isnan(low).any(axis=0)
        if not is_gap.any():
            return [chains]
        entry = is_gap.sum(axis=0).argmax()
        pieces = np.split(np.array(placed)[order[:, entry]], np.flatnonzero(is_gap[:, entry]) + 1)
        largest, *others = sorted((piece.tolist() for piece in pieces), key=len, reverse=True)
        largest += [chain for chain in chains if chain not in self._ranges]
        return [part for piece in (largest, *others) for part in self.parts(sorted(piece))]

    def lie_apart(self, one: Chains, other: Chains) -> bool:
        """Whether they seem to differ, though slow chains may do so by chance."""
        rows, side = _sides(self.chains, one, other)
        with np.errstate(all="ignore"):
            return bool(_far_apart(self._unwrapped[rows], side, self.resolution).size)

    def differ(self, one: Chains, other: Chains) -> bool:
        rows, side = _sides(self.chains, one, other)
        if not _are_confirmed_apart(self._unwrapped[rows], side, self.chains[rows], self.resolution):
            return False

        def meet(values: np.ndarray) -> bool:
            return not _entries_apart(values, side, self.resolution).any()

        def width(values: np.ndarray) -> float:
            return spread(values[side]) + spread(values[~side])

        # A wrong rule can widen the two sides until they meet, which is no agreement.
        widest = margins.GAP * width(self._unwrapped[rows])
        readings = (values for each in self._readings if width(values := each[rows]) <= widest)
        return not any(meet(each) or symmetry_left(each, meet) for each in readings)

    @cached_property
    def _unwrapped(self) -> np.ndarray:
        angles = unwrapped(self.values)
        return self.values if angles is None else angles

    @cached_property
    def _readings(self) -> list[np.ndarray]:
        return [self._unwrapped, *self.alternatives()]

    @cached_property
    def _ranges(self) -> dict[int, np.ndarray]:
        return {
            chain: _bulk(self._unwrapped[rows], self.resolution)
            for chain, rows in _rows_by_chain(self.chains).items()
            if len(rows) >= FEWEST_IN_LEVEL
        }


@dataclass(frozen=True, eq=False)
class Labels:
    """Draws of the allocations `names`, as (draw, unit). They are compared by which units are together.

    The first half of each chain's draws picks the pairs of units that clash, and the second half tests them.
    """

    names: tuple[str, ...]
    labels: np.ndarray
    chains: np.ndarray

    def parts(self, chains: Chains) -> list[Chains]:
        parts = joined([[chain] for chain in chains if chain in self._halves], self._do_clash) or [[]]
        max(parts, key=len).extend(chain for chain in chains if chain not in self._halves)
        return parts

    def differ(self, one: Chains, other: Chains) -> bool:
        one, other = ([chain for chain in side if chain in self._halves] for side in (one, other))
        if not one or not other or (clashes := self._clashes(one, other)) is None:
            return False
        rows = np.concatenate([self._halves[chain][1] for chain in sorted(_some(one) + _some(other))])
        first, second = (units[clashes != 0] for units in self._pairs)
        weights = clashes[clashes != 0] / len(first)
        scores = np.array([[(draw[first] == draw[second]) @ weights] for draw in self.labels[rows]], float)
        chains = self.chains[rows]
        return _are_confirmed_apart(scores, np.isin(chains, other), chains, 1 / self.labels.shape[1] ** 2)

    def _do_clash(self, one: Chains, other: Chains) -> bool:
        return self._clashes(one, other) is not None

    def _clashes(self, one: Chains, other: Chains) -> np.ndarray | None:
        """For each pair of units: 1 or -1 if only one side has it together. None if few pairs are such."""
        ours, theirs = (
            np.mean([self._shares[chain] for chain in _some(side)], axis=0) for side in (one, other)
        )
        clashes = np.sign(ours - theirs) * (abs(ours - theirs) > 0.5)
        united = np.count_nonzero(np.maximum(ours, theirs) > 0.5)
        return clashes if np.count_nonzero(clashes) > margins.CLASHING_PAIRS * united else None

    @cached_property
    def _halves(self) -> dict[int, list[np.ndarray]]:
        by_chain = _rows_by_chain(self.chains).items()
        return {
            chain: np.array_split(rows, 2) for chain, rows in by_chain if len(rows) >= 2 * FEWEST_IN_LEVEL
        }

    @cached_property
    def _pairs(self) -> tuple[np.ndarray, ...]:
        return np.triu_indices(self.labels.shape[1], 1)

    @cached_property
    def _shares(self) -> dict[int, np.ndarray]:
        return {chain: together(self.labels[rows])[self._pairs] for chain, (rows, _) in self._halves.items()}


def units_to_compare(units: int, chains: int) -> np.ndarray:
    """At random, since units often come sorted or in a cycle of their groups."""
    count = min(units, MOST_UNITS, int((MOST_CELLS / chains) ** 0.5))
    return np.sort(np.random.default_rng(0).choice(units, count, replace=False))


def group_chains(count: int, evidence: Sequence[Values | Labels]) -> tuple[list[Chains], list[str]]:
    """The chains of each mode, and the variables that differ between the modes."""
    parts = [list(range(count))]
    with np.errstate(all="ignore"):
        for each in evidence:
            parts = [sorted(piece) for part in parts for piece in each.parts(part)]
        parts.sort(key=lambda part: (-len(part), part[0]))
        modes = joined(parts, lambda one, other: any(each.differ(one, other) for each in evidence))
        first, *others = (part for part in parts if part[0] in {mode[0] for mode in modes})
        differing = [each for each in evidence if any(each.differ(first, other) for other in others)]
    return [sorted(mode) for mode in modes], [name for each in differing for name in each.names]


def joined(parts: Sequence[Chains], differ: Callable[[Chains, Chains], bool]) -> list[Chains]:
    """Each part joins the first earlier one that it does not differ from."""
    leaders: list[Chains] = []
    modes: list[Chains] = []
    for part in parts:
        home = next(
            (mode for mode, leader in zip(modes, leaders, strict=True) if not differ(leader, part)), None
        )
        if home is None:
            leaders.append(part)
            modes.append(list(part))
        else:
            home += part
    return modes


def _far_apart(values: np.ndarray, side: np.ndarray, resolution: float) -> np.ndarray:
    """The draws of the entries in which the two sides hardly overlap, as (draw, entry)."""
    flat = values.reshape(len(values), -1)
    if not (is_apart := _entries_apart(values, side, resolution)).any():
        return flat[:, :0]
    entries = flat[:, is_apart]
    gaps = abs(np.nanmean(entries[side], axis=0) - np.nanmean(entries[~side], axis=0))
    variances = np.mean([np.nanvar(entries[rows], axis=0) for rows in (side, ~side)], axis=0)
    return entries[:, gaps**2 > margins.GAP**2 * variances]


def _are_confirmed_apart(values: np.ndarray, side: np.ndarray, chains: np.ndarray, resolution: float) -> bool:
    if not (entries := _far_apart(values, side, resolution)).size:
        return False
    for rows in (side, ~side):
        # One excursion of one chain would otherwise pass for slow mixing in all.
        low, high = _bulk(entries[rows], resolution, margins.GAP * margins.DIXON_RATIO)
        entries[rows] = entries[rows].clip(low, high)
    return disagree(entries, side[None].astype(np.int64), chains, resolution, margins.ETA_SQUARED)


def _entries_apart(values: np.ndarray, side: np.ndarray, resolution: float) -> np.ndarray:
    if min(np.count_nonzero(side), np.count_nonzero(~side)) < FEWEST_IN_LEVEL:
        return np.zeros(1, bool)
    (low, high), (other_low, other_high) = _bulk(values[side], resolution), _bulk(values[~side], resolution)
    return (high < other_low) | (other_high < low)


def _bulk(values: np.ndarray, resolution: float, width: float | None = None) -> np.ndarray:
    """The range of each entry, as so many median deviations about its median. GAP hold 82% of a normal law.

    A chain that spends part of its time elsewhere thus counts where it mostly is.
    """
    flat = values.reshape(len(values), -1)
    [median] = quantiles(flat, [0.5])
    reach = (width or margins.GAP) * np.maximum(quantiles(abs(flat - median), [0.5])[0], resolution)
    is_seen = np.count_nonzero(~np.isnan(flat), axis=0) >= FEWEST_IN_LEVEL
    return np.where(is_seen, [median - reach, median + reach], np.nan)


def _sides(chains: np.ndarray, one: Chains, other: Chains) -> tuple[np.ndarray, np.ndarray]:
    """The rows of two sets of chains, and whether each belongs to the second."""
    rows = np.flatnonzero(np.isin(chains, _some(one) + _some(other)))
    return rows, np.isin(chains[rows], other)


def _some(chains: Chains) -> Chains:
    return [chains[at] for at in evenly(len(chains), MOST_CHAINS)]


def _rows_by_chain(chains: np.ndarray) -> dict[int, np.ndarray]:
    names, starts = np.unique(chains, return_index=True)
    return dict(zip(names.tolist(), np.split(np.arange(len(chains)), starts[1:]), strict=False))
