"""The pass that gives the groups their components in every draw."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from dpivot._engine.passes import Block, Tally
from dpivot._kernels.pivots import count_assignments
from dpivot._matching.matcher import Matcher, in_parts
from dpivot._matching.parameters import PARAMETERS, Groups
from dpivot._matching.scales import Scales
from dpivot._relabel.by_parameters.spare import groups_of_components
from dpivot._relabel.features import Features
from dpivot._relabel.relabelling import label_dtype

# Error probabilities are summed in whole units of this size, so that the sums do not depend on the chunks.
ERROR_UNIT = 2.0**-20
# The input with each draw's share of the weight, if draws are weighted. No variable can have this name.
SHARES = ".shares"


@dataclass(frozen=True, eq=False)
class Assigner:
    """What a worker needs to assign draws.

    Attributes
    ----------
    chain_starts
        The first draw of every chain, and then the number of draws.
    kept
        The groups that the result has.
    placing
        The features that say which group a further component is a part of. None if that is not wanted.
    """

    features: Features
    scales: Scales
    matcher: Matcher
    groups: Groups
    chain_starts: np.ndarray
    kept: np.ndarray
    placing: np.ndarray | None

    def __call__(self, blocks: Iterator[Block]) -> Tally:
        tallies = []
        for block in blocks:
            with np.errstate(invalid="ignore", over="ignore"):
                values = self.scales(self.features.values(block))
                # `placing` holds a distance for each group and component.
                parts = [slice(0, None)] if self.placing is None else in_parts(*values.shape[:2])
                # How many draws each one stands for
                counts = np.ones(len(values))
                if SHARES in block.variables:
                    counts = block[SHARES] * self.chain_starts[-1]
                tallies += [
                    self._assign(values[rows], counts[rows], block.start + rows.start) for rows in parts
                ]
        tally = Tally.join(*tallies)
        return Tally(tally.sums, {"first_gap": tally.rows["first_gap"][:1]}, tally.per_draw)

    def _assign(self, values: np.ndarray, counts: np.ndarray, start: int) -> Tally:
        components, errors = values.shape[1], np.zeros(len(self.kept), np.int64)
        is_plain, whole = self.groups.plain_matches(values)
        others = np.flatnonzero(~is_plain)
        for rows in (others[part] for part in in_parts(len(others), components)):
            chains = np.searchsorted(self.chain_starts, start + rows, side="right") - 1
            match = self.matcher.match({PARAMETERS: values[rows]}, chains)
            whole[rows] = match.permutation
            wrong = match.error_probability()[:, self.kept] * counts[rows, None]
            errors += (wrong / ERROR_UNIT).astype(np.int64).sum(axis=0)
        permutation, dtype = whole.take(self.kept, axis=1), label_dtype(components)
        per_draw = {"permutation": permutation.astype(dtype)}
        gaps = others[~np.isfinite(values[others].sum(axis=(1, 2)))]
        sums = {
            "errors": errors,
            "assignment_counts": count_assignments(per_draw["permutation"], components),
            "gaps": np.array([len(gaps)]),
        }
        if self.placing is not None:
            group_of = groups_of_components(self.groups, self.kept, self.placing, values, permutation)
            main = np.take_along_axis(permutation, group_of, axis=1)
            pairs = np.broadcast_arrays(np.arange(components), np.where(group_of < 0, -1, main))
            per_draw["main_of"] = np.stack(pairs, axis=1).astype(dtype)
            sums["splits"] = np.array([np.count_nonzero((group_of >= 0).sum(axis=1) > len(self.kept))])
        return Tally(sums, {"first_gap": start + gaps[:1]}, per_draw)
