"""The proof for the labels: each group keeps its units, in every chain and under every permutation."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._engine.selection import fetch
from dpivot._matching.transformation import Transformation
from dpivot._model.label_sample import MOST_UNITS, usual_label
from dpivot._relabel.choice.sample import TESTING, Sample
from dpivot._relabel.label_windows import label_windows
from dpivot._relabel.problem import Problem
from dpivot._relabel.proof.examination import FEWEST_DRAWS, Examination, Test
from dpivot._relabel.relabelling import Relabelling, RunWarning

# Shares of a group's units that differ by much less than this count as equal.
RESOLUTION = 0.1


def label_warnings(
    problem: Problem, relabelling: Relabelling, by_labels: bool, chains: Sequence[int] | None
) -> list[RunWarning]:
    """Unless the method went `by_labels`, they may not even belong to its components.

    Where there are several modes, only the `chains` of the main one are examined.
    """
    name = problem.mixture.allocation_name
    if name is None or problem.mixture.drawn_from or (by_labels and len(problem.source.chains.names) == 1):
        return []
    sample, labels = label_windows(problem)
    rows = fetch(problem.engine, TESTING.title, relabelling.permutation, sample.draws)
    is_kept = (rows[:, 0] >= 0) & np.isin(sample.chains, chains or sample.chains)
    if np.count_nonzero(is_kept) < FEWEST_DRAWS:
        return []
    transformation = Transformation.from_rows(rows[is_kept])
    aligned = transformation.act_on_labels(labels[is_kept][:, evenly(labels.shape[1], MOST_UNITS)])
    usual = usual_label(aligned)
    is_member = usual[:, None] == np.unique(usual)
    shares = (aligned == usual) @ (is_member / is_member.sum(axis=0))
    sample = Sample.at(sample.draws[is_kept], problem.source.chains, *([] if by_labels else [transformation]))
    fault = Examination(sample.chains, sample.moved, sample.splits, RESOLUTION, is_discrete=True).check(
        shares
    )
    if fault is None:
        return []
    if fault.test is Test.LABELLING:
        text = (
            f"The labels in {name} do not move with the components of the parameters, or the draws are in "
            "different modes. Check that `--z` names the allocations of this mixture."
        )
    else:
        text = (
            f"After relabelling, the chains still put different units of {name} together. They have not "
            "mixed: sample for longer, or relabel each alone with `--chains` and compare."
        )
    return [RunWarning(text, (name,), fault.test.value)]
