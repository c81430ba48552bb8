"""The answer for a chain with nothing to undo: every draw stays as it is, and none is dropped."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._chain.subset import Subset
from dpivot._chain.variable import Variable, each_draw, repeated
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.selection import Request, evenly_spaced, fetch_all, select
from dpivot._matching.transformation import Transformation
from dpivot._model.label_sample import MOST_DRAWS, at_most_units, look_at_values
from dpivot._relabel.choice.candidates import Size
from dpivot._relabel.choice.sample import Sample
from dpivot._relabel.counts import count_draws
from dpivot._relabel.label_windows import label_windows
from dpivot._relabel.numbering import renumber, with_more_groups
from dpivot._relabel.outcome import Outcome
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Status, label_dtype
from dpivot._relabel.review import parameter_search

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
    # One with an entry for each group alone may show that the empty one is a class that stays in place.
    may_be_fixed = any(usual.groups in each.shape for each in problem.mixture.parameters.values())
    is_shifted = usual.components > usual.groups and (problem.mixture.components is None or may_be_fixed)
    if is_whole and not (is_shifted and problem.mixture.parameters):
        return outcome
    if not is_whole:
        permutation = relabelling.if_all_kept or relabelling.permutation
        moved = select(
            problem.engine, CHECKING_DROPPED.title, each_draw(partial(_differs, usual), permutation)
        )
        if len(moved) and _have_switched(problem, permutation, moved):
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


def _have_switched(problem: Problem, permutation: Variable, moved: Subset) -> bool:
    """Whether the labels or a parameter show that these dropped draws move, and do not just fit poorly."""
    engine, title, usual = problem.engine, CHECKING_DROPPED.title, label_windows(problem)[0].draws
    usual = usual[evenly(len(usual), MOST_DRAWS)]
    draws = np.union1d(usual, evenly_spaced(engine, title, moved, len(usual) // 4))
    requests = [Request(each, draws) for each in (at_most_units(problem.census.labels), permutation)]
    labels, rows = fetch_all(engine, title, requests)
    if problem.mixture.fixed or not problem.mixture.parameters or look_at_values(labels).switches:
        return True
    sample = Sample.at(draws, problem.source.chains, Transformation.from_rows(rows))
    search = parameter_search(problem, sample, Size(problem.census.components))
    return any(each.is_evident and not each.scores.sampled.is_whole for each in search.proposals)


def _differs(usual: Transformation, rows: np.ndarray) -> np.ndarray:
    return Transformation.from_rows(rows).differs_from(usual)
