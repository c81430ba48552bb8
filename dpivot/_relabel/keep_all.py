"""Permutations for the draws that the pivots drop."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dpivot._chain.variable import Derived, Stored, Variable, each_draw
from dpivot._clustering.labels import WIDE_DRAWS
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._kernels.matching import add_members, match_scores, tie_breaker
from dpivot._matching.units import Memberships
from dpivot._relabel.counts import count_draws
from dpivot._relabel.matching import surplus_note
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling, Status, is_kept
from dpivot._relabel.review import Review, Reviewer

COUNTING_MEMBERS = Pass("Counting members", Reads.LABELS, when="the pivots drop draws")
ASSIGNING = Pass("Assigning", Reads.LABELS, when="the pivots drop draws")
ASSIGNING_PASSES = (COUNTING_MEMBERS, ASSIGNING)


@dataclass(frozen=True)
class DroppedMatcher:
    """Chooses the components with the highest sum of ``scores[unit, its group]``.

    The review then puts them in order, if it `overrules`. Without scores, it chooses them too.
    """

    scores: np.ndarray | None
    review: Review
    overrules: bool

    def assign(self, block: Block, rows: np.ndarray) -> np.ndarray:
        """The permutations of the draws `rows` of a block that has the reviewer's variables."""
        labels = block["labels"]
        if self.scores is None:
            return self.review.match(block, labels, rows)
        matched = np.tile(np.arange(self.scores.shape[1], dtype=np.int32), (len(rows), 1))
        match_scores(labels[rows], self.scores, self.review.components, False, matched)
        return self.review.review(block, labels, rows, matched) if self.overrules else matched


def assign_dropped(
    problem: Problem, relabelling: Relabelling, reviewer: Reviewer, overrules: bool, unpivoted: int = 0
) -> Relabelling:
    """Give each dropped draw the permutation that fits all units best.

    Each group takes one component: an empty one where too few have units. Components that no group takes are
    surplus: they are never merged into a group, since its parameters would then no longer describe its units.
    `unpivoted` counts the classes that stay in place and are no groups yet.
    """
    kept = len(count_draws(problem, relabelling).kept)
    if kept == problem.draws:
        return relabelling
    notes = surplus_note(problem, relabelling.groups + unpivoted)
    if not kept:
        notes += ("The pivots keep no draw, so every draw was matched to the best partition of the units.",)
    scores = None if reviewer.memberships is None else _scores(problem, relabelling, any_kept=kept > 0)
    task = partial(_assign, DroppedMatcher(scores, reviewer.review, overrules))
    variables = {**reviewer.variables, "permutation": relabelling.permutation}
    permutation = problem.engine.sweep(ASSIGNING.title, task, variables, WIDE_DRAWS).per_draw["permutation"]
    status = each_draw(_with_assigned, relabelling.status)
    return replace(relabelling, permutation=permutation, status=status, notes=relabelling.notes + notes)


def _scores(problem: Problem, relabelling: Relabelling, any_kept: bool) -> np.ndarray:
    """The membership of the kept draws, or the partition where none is kept."""
    census, groups = problem.census, relabelling.groups
    if any_kept:
        task = partial(_count_members, census.units, groups, census.components)
        variables = {"labels": census.labels, "permutation": relabelling.permutation}
        members = problem.engine.sweep(COUNTING_MEMBERS.title, task, variables, WIDE_DRAWS)["members"]
    else:
        assert relabelling.partition is not None, "only the pivotal method drops draws"
        members = (relabelling.partition[:, None] == np.arange(groups)).astype(np.int64)
    return np.ascontiguousarray(members + tie_breaker(census.units))


def assigned_on_demand(relabelling: Relabelling, reviewer: Reviewer, overrules: bool) -> Variable:
    """The permutations with the dropped draws assigned as they are read, by the memberships of a sample."""
    inputs = {**reviewer.variables, "permutation": relabelling.permutation}
    function = partial(
        _assign_rows, _SampleMatcher(reviewer.memberships, reviewer.review, overrules), tuple(inputs)
    )
    like = relabelling.permutation
    return Derived(
        dims=(), shape=like.shape, dtype=like.dtype, function=function, inputs=tuple(inputs.values())
    )


@dataclass(frozen=True)
class _SampleMatcher:
    memberships: Memberships | None
    review: Review
    overrules: bool

    @cached_property
    def matcher(self) -> DroppedMatcher:
        """Made on first use, since most runs drop no draw."""
        if self.memberships is None:
            return DroppedMatcher(None, self.review, self.overrules)
        members = np.rint(self.memberships.shares * 1024).astype(np.int64)
        return DroppedMatcher(members + tie_breaker(len(members)), self.review, self.overrules)


def _assign_rows(lazy: _SampleMatcher, names: tuple[str, ...], start: int, *blocks: np.ndarray) -> np.ndarray:
    variables = {
        name: replace(Stored.of(rows), offset=start) for name, rows in zip(names, blocks, strict=True)
    }
    block = Block(start, start + len(blocks[0]), variables)
    return _assign(lazy.matcher, iter([block])).per_draw["permutation"]


def _with_assigned(status: np.ndarray) -> np.ndarray:
    return np.where(is_kept(status), status, status.dtype.type(Status.ASSIGNED))


def _count_members(units: int, groups: int, components: int, blocks: Iterator[Block]) -> Tally:
    members = np.zeros((units, groups + 1), np.int64)
    for block in blocks:
        add_members(block["labels"], block["permutation"].astype(np.int32, order="C"), components, members)
    return Tally({"members": members[:, :-1]})


def _assign(matcher: DroppedMatcher, blocks: Iterator[Block]) -> Tally:
    parts = []
    for block in blocks:
        permutation = block["permutation"].copy()
        if len(dropped := np.flatnonzero(permutation[:, 0] < 0)):
            permutation[dropped] = matcher.assign(block, dropped)
        parts.append(permutation)
    return Tally(per_draw={"permutation": np.concatenate(parts)})
