"""Handing a candidate's outcome to the proof, which is told nothing else about it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dpivot._relabel.choice.candidates import Candidate, changes_values
from dpivot._relabel.choice.score import Scores, has_absent_zeros
from dpivot._relabel.choice.subjects import SampledVariable
from dpivot._relabel.proof.examination import Examination, Fault
from dpivot._relabel.proof.support import kept_in_order


class Prover(NamedTuple):
    """`is_comparable` marks the rows of the sample that are compared with each other, if not all are."""

    units: int | None = None
    is_comparable: np.ndarray | None = None

    def fault(self, scores: Scores, candidate: Candidate, is_stated: bool = False) -> Fault | None:
        """The user may state a rule that leaves the range of the raw draws."""
        sampled, sample, shape = scores.sampled, scores.sample, scores.sampled.subject.shape
        followed = {axis for step in candidate for axis in step.rule.whole_axes}
        by_unit = any(length == self.units for axis, length in enumerate(shape) if axis not in followed)
        is_discrete = sampled.is_whole or by_unit or "/" in sampled.subject.name
        rows = np.arange(len(sample.draws))
        if self.is_comparable is not None:
            rows = rows[self.is_comparable[sampled.rows]]
        compared = sample.only(rows) if len(rows) else sample
        has_spare = any(each.groups < each.components for each in sample.transformations)
        examination = Examination(
            compared.chains,
            compared.moved,
            compared.splits,
            sampled.resolution,
            is_discrete,
            has_spare,
            kept_in_order(sampled.values) if candidate else None,
        )
        # A turn of all draws alike may well change a sign that every raw draw has: of a covariance, or where
        # other entries are negative.
        has_negatives = bool((sampled.present < 0).any())
        is_turned = any(rule.turn and (has_negatives or len(rule.axes) == 2) for _, rule in candidate)
        if candidate and not (is_stated and changes_values(candidate)):
            whole = scores.arranged(candidate, sample.transformations)
            if fault := examination.check_support(sampled.values, whole, is_turned):
                return fault
        result = scores.arranged(candidate, sample.transformations, whole=False)
        result = result[rows] if len(rows) else result
        for _, rule in candidate:
            if (
                rule.turn
                and len(rule.whole_axes) == 1
                and (fault := examination.check_scales(result, rule.axes[0]))
            ):
                return fault
        return examination.check(result)


def comparable_rows(moving: Sequence[SampledVariable], rows: int) -> np.ndarray | None:
    """Where components come and go, the rows with the most frequent number of them.

    With another number, the weights and much else differ rightly, and so do the slots that are taken.
    """
    for sampled in moving:
        is_absent = np.isnan(sampled.values)
        if not sampled.is_whole and has_absent_zeros(sampled):
            is_absent |= sampled.values == 0
        counts = is_absent.reshape(len(is_absent), -1).sum(axis=1)
        if len(counts) == rows and counts.min() < counts.max():
            return counts == np.bincount(counts).argmax()
    return None
