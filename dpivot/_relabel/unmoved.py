"""The answer for a chain with nothing to undo: every draw stays as it is, and none is dropped."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from dpivot._chain.variable import each_draw, repeated
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.selection import select
from dpivot._matching.transformation import Transformation
from dpivot._relabel.counts import count_draws
from dpivot._relabel.numbering import renumber, with_more_groups
from dpivot._relabel.outcome import Outcome
from dpivot._relabel.relabelling import Status, label_dtype

CHECKING_DROPPED = Pass(
    "Checking dropped draws", Reads.LABELS, when="draws are dropped, and no kept draw moves"
)
NOTHING_TO_UNDO = "No draw needs to move, so every draw is kept as it is."


def unless_nothing_to_undo(outcome: Outcome) -> Outcome:
    """The outcome; or, if it drops draws or components although no draw moves, the one that drops none."""
    problem, relabelling, counts = outcome.problem, outcome.relabelling, outcome.counts.assignment_counts
    is_whole = len(outcome.counts.kept) == problem.draws
    usual = Transformation(counts.argmax(axis=1)[None])
    if (np.count_nonzero(counts, axis=1) != 1).any():
        return outcome
    # Leaving out an empty component before a used one moves that, which needs the rule of every variable.
    is_shifted = usual.components > usual.groups and problem.mixture.components is None
    if is_whole and not (is_shifted and problem.mixture.parameters):
        return outcome
    if not is_whole:
        moved = each_draw(partial(_differs, usual), relabelling.if_all_kept or relabelling.permutation)
        if len(select(problem.engine, CHECKING_DROPPED.title, moved)):
            return outcome
    components = relabelling.components
    whole = usual.completed(components).rows[0]
    as_it_is = repeated(whole.astype(label_dtype(components)), problem.draws)
    relabelling = with_more_groups(
        replace(relabelling, if_all_kept=None), components - relabelling.groups, None
    )
    relabelling = replace(
        relabelling,
        permutation=as_it_is,
        status=repeated(np.array(Status.KEPT, np.int8), problem.draws),
        notes=(*relabelling.notes, NOTHING_TO_UNDO),
        details={**relabelling.details, "nothing_to_undo": True},
    )
    relabelling = renumber(relabelling, np.argsort(whole))
    return Outcome(problem, relabelling, count_draws(problem, relabelling))


def _differs(usual: Transformation, rows: np.ndarray) -> np.ndarray:
    return Transformation.from_rows(rows).differs_from(usual)
