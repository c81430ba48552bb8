"""The numbers by which the matcher tells components apart: some entries of what the rules gather."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._engine.passes import Block
from dpivot._matching.scales import moments, straight_scales
from dpivot._matching.transformation import Transformation
from dpivot._model.rules import Rule
from dpivot._relabel.choice.score import has_absent_zeros
from dpivot._relabel.choice.subjects import SampledVariable

SCREENED_ENTRIES = 256
FEWEST_FEATURES, MOST_FEATURES = 3, 48
COMPONENTS_PER_FEATURE = 4


@dataclass(frozen=True, eq=False)
class Source:
    """One rule's `entries`, the most telling first. Long axes are cut to `columns` and `shape`."""

    rule: Rule
    entries: np.ndarray
    columns: np.ndarray | None
    shape: tuple[int, ...]
    has_absent_zeros: bool

    @classmethod
    def of(cls, rule: Rule, sampled: SampledVariable, known: Transformation | None = None) -> Source | None:
        """None if the components differ in nothing. `known` are rough transformations of the sample."""
        if not 0 < len(rule.axes) <= 2 or sampled.subject.is_text:
            return None
        blocks = [sampled.blocks[name] for name in rule.members]
        zeros = not sampled.is_whole and has_absent_zeros(sampled) and not rule.changes_values
        entries = telling_entries(_own_numbers(rule.by_component(*blocks), zeros), sampled.resolution, known)
        return cls(rule, entries, sampled.columns, blocks[0].shape[1:], zeros) if len(entries) else None

    def values(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """As (draw, component, entry), from a block of each member, whole or already cut."""
        if self.columns is not None and blocks[0].shape[1:] != self.shape:
            blocks = [
                each.reshape(len(each), -1)[:, self.columns].reshape(-1, *self.shape) for each in blocks
            ]
        with np.errstate(invalid="ignore", over="ignore"):
            values = _own_numbers(self.rule.by_component(*blocks), self.has_absent_zeros)[:, :, self.entries]
        return values.astype(np.float64, copy=False)


@dataclass(frozen=True, eq=False)
class Features:
    sources: tuple[Source, ...]

    @classmethod
    def of(cls, sources: Sequence[Source], most: int, components: int) -> Features:
        """Each source's best entry comes first, then each one's second best, and so on.

        `most` is what the draws can bear. Many `components` get more all the same: a word or a document sets
        only a few topics apart from the rest.
        """
        most = max(most, components // COMPONENTS_PER_FEATURE)
        ranks = np.concatenate([np.arange(len(each.entries)) for each in sources])
        owners = np.repeat(np.arange(len(sources)), [len(each.entries) for each in sources])
        taken = owners[np.argsort(ranks, kind="stable")[: min(MOST_FEATURES, max(FEWEST_FEATURES, most))]]
        counts = np.bincount(taken, minlength=len(sources))
        return cls(
            tuple(
                Source(each.rule, each.entries[:count], each.columns, each.shape, each.has_absent_zeros)
                for each, count in zip(sources, counts, strict=True)
                if count
            )
        )

    @property
    def inputs(self) -> list[str]:
        return list(dict.fromkeys(name for each in self.sources for name in each.rule.members))

    def values(self, blocks: Mapping[str, np.ndarray] | Block, prefix: str = "") -> np.ndarray:
        """As (draw, component, feature). The variables are in `blocks` under their names after `prefix`."""
        parts = [each.values([blocks[prefix + name] for name in each.rule.members]) for each in self.sources]
        return np.concatenate(parts, axis=2)


def telling_entries(values: np.ndarray, resolution: float, known: Transformation | None = None) -> np.ndarray:
    """Of (draw, component, entry): those in which the components differ most steadily, the best first."""
    screened = evenly(values.shape[2], SCREENED_ENTRIES)
    values = values[:, :, screened]
    differs = (np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1) > 4 * resolution).any(axis=0)
    screened, values = screened[differs], values[:, :, differs]
    if len(screened) > 1:
        values = straight_scales(values)(values)
        aligned = np.sort(values, axis=1) if known is None else known.act(values, 0)
        left = moments(aligned)[2].mean(axis=0) / moments(values.reshape(-1, len(screened)))[2]
        screened = screened[np.argsort(left.round(6), kind="stable")]
    return screened[:MOST_FEATURES]


def _own_numbers(values: np.ndarray, has_absent_zeros: bool) -> np.ndarray:
    """What each component has for itself: of a square array, its diagonal entry and its row and column.

    Those count by their sum, and by their least entry, which the noise of the sum would hide.
    """
    if values.ndim > 3:
        diagonal = np.einsum("hkkf->hkf", values)
        sums = [values.sum(axis=axis) - diagonal for axis in (1, 2)]
        return np.concatenate([diagonal, *sums, values.min(axis=1), values.min(axis=2)], axis=2)
    return np.where(values.any(axis=2, keepdims=True), values, np.nan) if has_absent_zeros else values
