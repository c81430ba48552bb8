"""The draws on which rules are tried: some from all over the chain, and more of those that switched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from dpivot._chain.numbers import Chains
from dpivot._chain.sampling import evenly
from dpivot._chain.source import Source
from dpivot._chain.subset import Subset
from dpivot._chain.variable import Variable, each_draw
from dpivot._engine.outline import Pass
from dpivot._engine.passes import Engine
from dpivot._engine.selection import Request, evenly_spaced, fetch_all, select
from dpivot._matching.transformation import Transformation

TESTING = Pass("Testing axes")
EVEN_DRAWS, MOVED_DRAWS = 1024, 256


@dataclass(frozen=True, eq=False)
class Sample:
    """Kept `draws` in increasing order, with the chain of each and the number of draws it stands for.

    There is a transformation for each labelling.
    """

    draws: np.ndarray
    chains: np.ndarray
    weights: np.ndarray
    transformations: tuple[Transformation, ...]

    @classmethod
    def at(cls, draws: np.ndarray, chains: Chains, *transformations: Transformation) -> Sample:
        chain_of = np.searchsorted(chains.starts, draws, "right") - 1
        return cls(draws, chain_of, np.ones(len(draws)), transformations)

    def under(self, *transformations: Transformation) -> Sample:
        return replace(self, transformations=transformations)

    @cached_property
    def moved(self) -> np.ndarray:
        """Whether each draw has another transformation than the usual one, in any labelling."""
        return np.any(
            [np.zeros(len(self.draws), bool), *(each.moved for each in self.transformations)], axis=0
        )

    @cached_property
    def has_moves(self) -> bool:
        return bool(self.moved.any())

    @cached_property
    def splits(self) -> np.ndarray:
        """Ways to part the draws by their transformations, shaped (split, draw)."""
        return np.vstack([self.moved, *(each.splits() for each in self.transformations if each.moved.any())])

    def rows_for(self, most: int) -> np.ndarray:
        """The rows of a smaller sample, in which moved draws are not crowded out."""
        if most >= len(self.draws):
            return np.arange(len(self.draws))
        moved, others = np.flatnonzero(self.moved), np.flatnonzero(~self.moved)
        moved = moved[evenly(len(moved), most // 2)]
        return np.union1d(moved, others[evenly(len(others), most - len(moved))])

    def only(self, rows: np.ndarray) -> Sample:
        if len(rows) == len(self.draws):
            return self
        weights, moved = self.weights[rows], self.moved
        for kind in np.unique(moved[rows]):
            weights[moved[rows] == kind] *= (
                self.weights[moved == kind].sum() / weights[moved[rows] == kind].sum()
            )
        transformations = tuple(each[rows] for each in self.transformations)
        return Sample(self.draws[rows], self.chains[rows], weights, transformations)


def take_sample(engine: Engine, chains: Chains, stored: Sequence[Variable], kept: Subset | None) -> Sample:
    """`stored` has the transformations of each labelling. Without `kept`, all draws are."""
    title, total = TESTING.title, len(chains) if kept is None else len(kept)
    even = evenly(total, EVEN_DRAWS) if kept is None else evenly_spaced(engine, title, kept, EVEN_DRAWS)
    rows = fetch_all(engine, title, [Request(each, even) for each in stored])
    sample = Sample.at(even, chains, *map(Transformation.from_rows, rows))
    if len(even) == total or all(each.moved.sum() >= MOVED_DRAWS for each in sample.transformations):
        return sample
    draws, shares, usuals = even, [], [each.usual for each in sample.transformations]
    for variable, usual in zip(stored, usuals, strict=True):
        moved = select(engine, title, each_draw(partial(_differs, usual), variable))
        draws = np.union1d(draws, evenly_spaced(engine, title, moved, MOVED_DRAWS))
        shares.append(MOVED_DRAWS / max(MOVED_DRAWS, len(moved)))
    added = np.setdiff1d(draws, even)
    more = fetch_all(engine, title, [Request(each, added) for each in stored])
    order = np.argsort(np.concatenate([even, added]))
    transformations = [
        Transformation.from_rows(np.concatenate(pair)[order]) for pair in zip(rows, more, strict=True)
    ]
    missed = np.full(len(draws), 1 - len(even) / total)
    for transformation, usual, share in zip(transformations, usuals, shares, strict=True):
        missed *= 1 - share * transformation.differs_from(usual)
    return replace(Sample.at(draws, chains, *transformations), weights=1 / (1 - missed))


def weighted_sample(
    engine: Engine, source: Source, stored: Sequence[Variable], kept: Subset | None
) -> Sample | None:
    """Draws taken by their weights, if they have any. Most of a nested sampler's are as wide as the prior."""
    if source.weights is None:
        return None
    draws = source.weights.typical(EVEN_DRAWS)
    if kept is not None:
        draws = draws[fetch_all(engine, TESTING.title, [Request(kept.mask, draws)])[0]]
    if not len(draws):
        return None
    rows = fetch_all(engine, TESTING.title, [Request(each, draws) for each in stored])
    return Sample.at(draws, source.chains, *map(Transformation.from_rows, rows))


def _differs(usual: Transformation, rows: np.ndarray) -> np.ndarray:
    return Transformation.from_rows(rows).differs_from(usual)
