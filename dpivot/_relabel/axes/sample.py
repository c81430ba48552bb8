"""The draws on which rules are tried: some from all over the chain, and more of those that switched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dpivot._chain.numbers import Chains
from dpivot._chain.sampling import evenly
from dpivot._chain.subset import Subset
from dpivot._chain.variable import Variable, each_draw
from dpivot._engine.outline import Pass
from dpivot._engine.passes import Engine
from dpivot._engine.selection import Request, fetch_all, select, spread
from dpivot._kernels.labels import label_tables

TESTING = Pass("Testing axes")
EVEN_DRAWS, MOVED_DRAWS = 1024, 256


@dataclass(frozen=True, eq=False)
class Moves:
    """One labelling in the sampled draws.

    ``permutation[draw]`` has the components that the `groups` take, and then the spare ones. `usual` is the
    most frequent row.
    """

    permutation: np.ndarray
    usual: np.ndarray
    groups: int

    @classmethod
    def of(cls, permutation: np.ndarray, usual: np.ndarray) -> Moves:
        rows = np.vstack([permutation, usual]).astype(np.int64)
        completed = np.argsort(label_tables(rows, max(rows.shape[1], int(rows.max()) + 1)), axis=1)
        return cls(completed[:-1], completed[-1], len(usual))

    @property
    def components(self) -> int:
        return len(self.usual)

    @cached_property
    def moved(self) -> np.ndarray:
        """Whether each draw has another permutation than the usual one."""
        return (self.permutation != self.usual).any(axis=1)

    @cached_property
    def relative(self) -> np.ndarray:
        """The permutations that give every draw the usual raw order, and so leave the usual draws alone."""
        return self.permutation[:, np.argsort(self.usual)]

    def renumbered(self, order: np.ndarray) -> Moves:
        order = np.r_[order, self.groups : self.components]
        return Moves(self.permutation[:, order], self.usual[order], self.groups)


@dataclass(frozen=True, eq=False)
class Sample:
    """Kept `draws` in increasing order, with the chain of each and the number of draws it stands for."""

    draws: np.ndarray
    chains: np.ndarray
    weights: np.ndarray
    labellings: tuple[Moves, ...]

    @property
    def moved(self) -> np.ndarray:
        return np.any([moves.moved for moves in self.labellings], axis=0)

    @cached_property
    def switches_within_chains(self) -> list[bool]:
        """For each labelling."""
        is_step = np.diff(self.chains) == 0
        return [bool(np.diff(moves.permutation, axis=0)[is_step].any()) for moves in self.labellings]

    def rows_for(self, most: int) -> np.ndarray:
        """The rows of a smaller sample, in which moved draws are not crowded out."""
        if most >= len(self.draws):
            return np.arange(len(self.draws))
        kinds = [np.flatnonzero(self.moved), np.flatnonzero(~self.moved)]
        return np.sort(np.concatenate([rows[evenly(len(rows), most // 2)] for rows in kinds]))

    def only(self, rows: np.ndarray) -> Sample:
        if len(rows) == len(self.draws):
            return self
        weights, moved = self.weights[rows], self.moved
        for kind in np.unique(moved[rows]):
            weights[moved[rows] == kind] *= (
                self.weights[moved == kind].sum() / weights[moved[rows] == kind].sum()
            )
        labellings = tuple(replace(moves, permutation=moves.permutation[rows]) for moves in self.labellings)
        return Sample(self.draws[rows], self.chains[rows], weights, labellings)


def take_sample(
    engine: Engine, chains: Chains, permutations: Sequence[Variable], kept: Subset | None
) -> Sample:
    """`permutations` are those of each labelling. Without `kept`, all draws are."""
    title, total = TESTING.title, len(chains) if kept is None else len(kept)
    even = evenly(total, EVEN_DRAWS) if kept is None else spread(engine, title, kept, EVEN_DRAWS)
    draws, rows = even, fetch_all(engine, title, [Request(each, even) for each in permutations])
    usuals = [most_frequent(each) for each in rows]
    shares = np.zeros(len(permutations))
    if len(even) < total:
        for number, (permutation, usual) in enumerate(zip(permutations, usuals, strict=True)):
            moved = select(engine, title, each_draw(partial(_differs, usual), permutation))
            draws = np.union1d(draws, spread(engine, title, moved, MOVED_DRAWS))
            shares[number] = MOVED_DRAWS / max(MOVED_DRAWS, len(moved))
        added = np.setdiff1d(draws, even)
        more = fetch_all(engine, title, [Request(each, added) for each in permutations])
        order = np.argsort(np.concatenate([even, added]))
        rows = [np.concatenate(pair)[order] for pair in zip(rows, more, strict=True)]
    labellings = tuple(map(Moves.of, rows, usuals))
    missed = (1 - len(even) / total) * np.prod(
        [1 - share * moves.moved for share, moves in zip(shares, labellings, strict=True)], axis=0
    )
    return Sample(draws, np.searchsorted(chains.starts, draws, "right") - 1, 1 / (1 - missed), labellings)


def most_frequent(rows: np.ndarray) -> np.ndarray:
    ordered = rows[np.lexsort(rows.T[::-1])]
    starts = np.flatnonzero(np.r_[True, (ordered[1:] != ordered[:-1]).any(axis=1)])
    return ordered[starts[np.diff(starts, append=len(rows)).argmax()]]


def _differs(usual: np.ndarray, permutation: np.ndarray) -> np.ndarray:
    moved = np.zeros(len(permutation), bool)
    for group, label in enumerate(usual):  # faster than `any` along a short last axis
        moved |= permutation[:, group] != label
    return moved & (permutation[:, 0] >= 0)
