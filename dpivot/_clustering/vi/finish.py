"""Passes over all draws: the exact loss of a partition, and the moves and merges that would lower it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._clustering.labels import WIDE_DRAWS
from dpivot._clustering.partitions.similarity import in_order_of_appearance
from dpivot._clustering.vi.tables import overlap_tables
from dpivot._clustering.vi.terms import Terms, gaining_pairs
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Engine, Tally
from dpivot._kernels.group_sums import add_group_sums
from dpivot._kernels.information import add_own_group_sums, distances_to_draws, shared_terms

SCORING = Pass(
    "Scoring the partition", Reads.LABELS, when="several partitions are close, or the search had all draws"
)
FINISHING = Pass("Improving the partition", Reads.LABELS, when="the search had only a sample")
ASSIGNING = Pass("Extending the partition", Reads.LABELS)
# Moves are only proposed from the steps, and then scored exactly, so 32 bits for a step are enough.
STEP_SCALE = 1 << 20
# After a few units have moved, a pass weighs only so many: those that were nearest to moving.
BORDER_UNITS = 4096


@dataclass(frozen=True, eq=False)
class Survey:
    """What one pass says of a partition. All are sums over the draws, in the fixed point of `Terms`.

    `loss` is exact. Unit i would lower it by ``gains[i]`` by moving alone to group ``targets[i]``, where one
    past the last group is a new one. Groups g < h would lower it by ``merging_gains[g, h]``.
    A unit that was not weighed has a gain of minus infinity.
    """

    partition: np.ndarray
    loss: int
    gains: np.ndarray
    targets: np.ndarray
    merging_gains: np.ndarray

    @property
    def is_whole(self) -> bool:
        return bool(np.isfinite(self.gains).all())


def score(labels: Variable, engine: Engine, terms: Terms, partition: np.ndarray) -> int:
    """The sum over all draws of the distance to the partition."""
    task = partial(_survey_draws, terms, partition, np.arange(0))
    return int(engine.sweep(SCORING.title, task, {"labels": labels}, WIDE_DRAWS)["loss"][0])


def finish(
    labels: Variable, engine: Engine, terms: Terms, start: np.ndarray, room: int | None, passes: int
) -> tuple[np.ndarray, int]:
    """The partition after at most `passes` passes downhill from `start`, and its loss.

    Groups may merge, and open up to `room`; without it their number stays. All units that gain move at once.
    Where that fails, since they gain only one at a time, the better half is tried. The search ends with all
    units weighed, if there are passes left for that.
    """
    best = _survey(labels, engine, terms, start, room)
    movers = len(start)
    for passes_left in range(passes - 1, 0, -1):
        movers = min(movers, int(np.count_nonzero(best.gains > 0)))
        proposal = _proposal(best, movers, room)
        is_settled = np.array_equal(proposal, best.partition)
        if is_settled and (best.is_whole or passes_left == 1):
            break
        if passes_left == 1:
            loss = score(labels, engine, terms, proposal)
            return (proposal, loss) if loss < best.loss else (best.partition, best.loss)
        survey = _survey(labels, engine, terms, proposal, room, _border(best, proposal, movers))
        best, movers = (survey, len(start)) if is_settled or survey.loss < best.loss else (best, movers // 2)
    return best.partition, best.loss


def assign_units(labels: Variable, engine: Engine, members: np.ndarray, partition: np.ndarray) -> np.ndarray:
    """Extend a partition of the units `members` to all: each other unit joins its best group."""
    terms, sizes = Terms(len(members), len(labels)), np.bincount(partition)
    task = partial(_sum_joining_steps, terms, partition, members)
    joining = engine.sweep(ASSIGNING.title, task, {"labels": labels}, WIDE_DRAWS)["joining"]
    extended = _best_targets(joining, sizes, terms, None)[0]
    extended[members] = partition
    return in_order_of_appearance(extended)


def _proposal(survey: Survey, movers: int, room: int | None) -> np.ndarray:
    """The partition after the merges that gain, or after the best `movers` moves if those promise more."""
    partition = survey.partition.copy()
    groups = len(survey.merging_gains)
    moving = np.argsort(-survey.gains, kind="stable")[:movers]
    pairs = [] if room is None else gaining_pairs(survey.merging_gains)
    if sum(survey.merging_gains[pair] for pair in pairs) > survey.gains[moving].sum():
        for kept, gone in pairs:
            partition[partition == gone] = kept
        return in_order_of_appearance(partition)
    leaving = survey.targets[moving] == groups
    partition[moving[~leaving]] = survey.targets[moving[~leaving]]
    if room is None:
        # A group that all its units would leave keeps them, which may empty another in turn.
        while len(emptied := np.flatnonzero(np.bincount(partition, minlength=groups) == 0)):
            staying = np.isin(survey.partition, emptied)
            partition[staying] = survey.partition[staying]
    else:
        alone = moving[leaving][: max(0, room - groups)]
        partition[alone] = groups + np.arange(len(alone))
    return in_order_of_appearance(partition)


def _border(survey: Survey, proposal: np.ndarray, movers: int) -> np.ndarray | None:
    """The units that may want to move after the proposal. None where any unit may."""
    if not 0 < 4 * movers <= BORDER_UNITS < len(proposal) or proposal.max() != survey.partition.max():
        return None
    return np.sort(np.argsort(-survey.gains, kind="stable")[:BORDER_UNITS])


def _survey(
    labels: Variable,
    engine: Engine,
    terms: Terms,
    partition: np.ndarray,
    room: int | None,
    units: np.ndarray | None = None,
) -> Survey:
    """With the moves of the given `units`, or of all."""
    task = partial(_survey_draws, terms, partition, units)
    weighed = slice(None) if units is None else units
    totals = engine.sweep(FINISHING.title, task, {"labels": labels}, WIDE_DRAWS)
    sizes = np.bincount(partition)
    targets, worth = _best_targets(totals["joining"], sizes, terms, partition[weighed])
    if room is not None and len(sizes) < room:
        targets[worth < 0] = len(sizes)
        np.maximum(worth, 0, out=worth)
    steps = _coarse_steps(terms)[sizes[partition[weighed]] - 1].astype(np.int64)
    gains, all_targets = np.full(len(partition), -np.inf), partition.copy()
    gains[weighed] = (worth - 2 * totals["staying"] + terms.draws * steps) * (terms.scale / STEP_SCALE)
    all_targets[weighed] = targets
    if room is None:
        gains[sizes[partition] == 1] = 0
    return Survey(
        partition, int(totals["loss"][0]), gains, all_targets, terms.merging_gains(totals["shared"], sizes)
    )


def _best_targets(
    joining: np.ndarray, sizes: np.ndarray, terms: Terms, current: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """For each unit the best group other than its `current` one, and how much better that is than none."""
    units, steps = joining.shape[1], _coarse_steps(terms)
    targets, best = np.zeros(units, np.int64), np.full(units, -(1 << 61))
    for group, size in enumerate(sizes):
        worth = 2 * joining[group] - terms.draws * int(steps[size])
        better = worth > best if current is None else (worth > best) & (current != group)
        np.putmask(targets, better, group)
        np.copyto(best, worth, where=better)
    return targets, best


def _coarse_steps(terms: Terms) -> np.ndarray:
    return np.rint(terms.steps * (STEP_SCALE / terms.scale)).astype(np.int32)


def _survey_draws(
    terms: Terms, partition: np.ndarray, units: np.ndarray | None, blocks: Iterator[Block]
) -> Tally:
    """The loss, and the sums for the moves of `units`: of all if None, and of none if it is empty."""
    sizes, own = np.bincount(partition), (partition if units is None else partition[units]).astype(np.uint16)
    own_terms, steps = int(terms.values[sizes].sum()), _coarse_steps(terms)
    sums = {
        "loss": np.zeros(1, np.int64),
        "joining": np.zeros((len(sizes), len(own)), np.int64),
        "staying": np.zeros(len(own), np.int64),
        "shared": np.zeros((len(sizes), len(sizes)), np.int64),
    }
    for labels, tables in overlap_tables(blocks, partition):
        sums["loss"] += distances_to_draws(tables, terms.values).sum() + len(tables) * own_terms
        if len(own):
            weighed = labels if units is None else labels.take(units, axis=1)
            add_group_sums(weighed, steps[tables], sums["joining"])
            add_own_group_sums(weighed, own, steps[np.maximum(tables - 1, 0)], sums["staying"])
            sums["shared"] += shared_terms(tables.reshape(-1, len(sizes)), terms.values)
    return Tally(sums)


def _sum_joining_steps(
    terms: Terms, partition: np.ndarray, members: np.ndarray, blocks: Iterator[Block]
) -> Tally:
    steps, joining = _coarse_steps(terms), None
    for labels, tables in overlap_tables(blocks, partition, members):
        if joining is None:
            joining = np.zeros((tables.shape[2], labels.shape[1]), np.int64)
        add_group_sums(labels, steps[tables], joining)
    assert joining is not None
    return Tally({"joining": joining})
