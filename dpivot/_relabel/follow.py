"""The pass that gives each group the raw label of its pivot, and checks that against the other units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpivot._chain.trace import Constant
from dpivot._clustering.labels import WIDE_DRAWS
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._kernels.pivots import add_collisions, are_apart
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import GROUP_DIMS, Relabelling, Status, label_dtype
from dpivot._relabel.review import Review, Reviewer

FOLLOWING = Pass("Following pivots", Reads.LABELS)


def follow_pivots(
    problem: Problem, pivots: np.ndarray, reviewer: Reviewer, overrules: bool, fixed: tuple[int, ...] = ()
) -> Relabelling:
    """The permutations of the draws that the paper keeps.

    ``details["traded_draws"]`` counts those in which the review finds that pivots have traded places. If
    `overrules`, they get the review's permutation and the status `ASSIGNED`. The `fixed` classes have no
    pivot.
    """
    census = problem.census
    task = _Following(pivots, census.components, reviewer.review, overrules, fixed)
    variables = {**reviewer.variables, "occupied": census.occupied}
    totals = problem.engine.sweep(FOLLOWING.title, task, variables, WIDE_DRAWS)
    return Relabelling(
        totals.per_draw["permutation"],
        totals.per_draw["status"],
        census.components,
        pivots=pivots,
        details={"judged_by": reviewer.evidence, "traded_draws": int(totals["traded"].item())},
        arrays={"collisions": Constant(GROUP_DIMS, totals["collisions"])},
    )


@dataclass(frozen=True)
class _Following:
    pivots: np.ndarray
    components: int
    review: Review
    overrules: bool
    fixed: tuple[int, ...]

    def __call__(self, blocks: Iterator[Block]) -> Tally:
        return Tally.join(*map(self._follow, blocks))

    def _follow(self, block: Block) -> Tally:
        labels, groups = block["labels"], len(self.pivots)
        at_pivots = labels.take(self.pivots, axis=1)
        status = self._status(at_pivots, block["occupied"])
        collisions = np.zeros((groups, groups), np.int64)
        add_collisions(at_pivots.compress(status == Status.PIVOTS_COLLIDE, axis=0), collisions)

        kept = np.flatnonzero(status == Status.KEPT)
        proposed = at_pivots.take(kept, axis=0).astype(np.int32)
        reviewed = self.review.review(block, labels, kept, proposed)
        traded = np.unique(np.flatnonzero(reviewed != proposed) // groups)
        permutation = at_pivots.astype(label_dtype(self.components - 1))
        permutation[status != Status.KEPT] = -1
        if self.overrules:
            permutation[kept[traded]], status[kept[traded]] = reviewed[traded], Status.ASSIGNED
        return Tally(
            {"collisions": collisions, "traded": np.array([len(traded)])},
            per_draw={"permutation": permutation, "status": status},
        )

    def _status(self, at_pivots: np.ndarray, occupied: np.ndarray) -> np.ndarray:
        groups = len(self.pivots)
        status = np.full(len(occupied), Status.PIVOTS_COLLIDE, np.int8)
        status[are_apart(at_pivots, np.arange(groups), self.components)] = Status.KEPT
        for position in self.fixed:
            status[(at_pivots == position).any(axis=1)] = Status.PIVOTS_COLLIDE
        status[occupied > groups + len(self.fixed)] = Status.MORE_COMPONENTS
        status[occupied < groups + len(self.fixed)] = Status.FEWER_COMPONENTS
        return status
