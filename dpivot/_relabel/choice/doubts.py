"""The warnings about variables that may be wrong in the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._matching.transformation import Transformation, Turn
from dpivot._model.label_sample import FEWEST_DRAWS, MOST_DRAWS, are_few_labels, look_at_values
from dpivot._model.rules import RARE
from dpivot._relabel.choice import fault_messages, messages
from dpivot._relabel.choice.candidates import Candidate, changes_values, is_rotated
from dpivot._relabel.choice.decision import Decision, Reason
from dpivot._relabel.choice.priors import FEATURES
from dpivot._relabel.choice.reading import unchosen_labellings
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.problem import Problem
from dpivot._relabel.proof.completeness import move_together
from dpivot._relabel.proof.examination import Fault, Test
from dpivot._relabel.proof.symmetries import Symmetry
from dpivot._relabel.relabelling import RunWarning

# A longer vector is not pointed out as a possible flat matrix.
MOST_UNSEEN_ENTRIES = 100
TURNS = (Symmetry.SIGNS, Symmetry.ORDER_AND_SIGNS, Symmetry.ROTATION)
# What may be left in another variable if the wrong one has led. Signs may stand for a swap of two classes.
UNMENDED: dict[Turn | None, tuple[Symmetry | None, ...]] = {
    None: (Symmetry.ORDER,),
    Turn.SIGNS: (*TURNS, Symmetry.ORDER, None),
    Turn.ROTATION: TURNS,
}


def find_doubts(
    problems: Sequence[Problem], search: RuleSearch, decisions: Sequence[Decision], wording: messages.Wording
) -> list[RunWarning]:
    """Each variable is named in one warning at the most, the first that applies."""
    warnings = _left_alone(problems, search)
    for decision in decisions:
        if search.stated.covers(decision.subject) and (better := search.better_than(decision)) is not None:
            warnings.append(wording.contradiction(decision, better))
    # What the user has set aside with --no-permute is not warned of further.
    checked = [each for each in decisions if each.candidate or not search.stated.covers(each.subject)]
    faulty = with_faults(search, _unnamed(checked, warnings))
    faulty += _moving_with(faulty, _unnamed(checked, warnings))
    warnings += fault_messages.warnings_for(faulty, decisions)
    for number, problem in enumerate(problems):
        if problem.mixture.allocation_name is None:
            warnings += _without_witness(search, number, _unnamed(decisions, warnings), faulty)
    for decision in _unnamed(checked, warnings):
        if decision.reason is Reason.OPEN or (decision.reason is Reason.ALIKE and _ties_axes(decision)):
            warnings.append(wording.cannot_tell(decision))
        elif rivals := _contrasts_left_unbased(search, decision) or _rotations_left_open(search, decision):
            warnings.append(wording.cannot_tell(replace(decision, rivals=rivals)))
    if unshown := [each for each in _unnamed(checked, warnings) if _is_unshown_contrast(search, each)]:
        warnings.append(messages.unshown_contrasts(unshown, [each for each in decisions if each.candidate]))
    switching = list(filter(_still_switches, _unnamed(checked, warnings)))
    if unrelabelled := [each.subject.name for each in switching if not each.candidate]:
        warnings.append(messages.unrelabelled(unrelabelled))
    warnings += [messages.still_switching(each.subject.name) for each in switching if each.candidate]
    units = problems[0].mixture.units
    if unseen := [each for each in _unnamed(checked, warnings) if _is_worth_asking(each, units)]:
        warnings.append(wording.unseen(unseen))
    return warnings


def with_faults(search: RuleSearch, decisions: Sequence[Decision]) -> list[Decision]:
    """Those that failed the proof, and the numbered families whose members pass it alone but trade places."""
    faulty = [each for each in decisions if each.fault]
    passed = {
        name for each in decisions if not (each.candidate or each.fault) for name in each.subject.members
    }
    for scores in search.scores.values():
        if scores.sampled.subject.is_family and passed.issuperset(scores.sampled.subject.members):
            fault = search.prover.fault(scores, ())
            if fault is not None and fault.test is Test.ORDER:
                faulty.append(Decision(scores, (), fault=fault))
    return faulty


def _moving_with(faulty: Sequence[Decision], decisions: Sequence[Decision]) -> list[Decision]:
    """Variables that passed through, and rise and fall with one in which a symmetry is left."""
    left = [each for each in faulty if each.fault and each.fault.symmetry and not each.candidate]
    named = {name for each in faulty for name in each.subject.members}
    found = []
    for decision in (
        each for each in decisions if not each.candidate and named.isdisjoint(each.subject.members)
    ):
        own = decision.scores.sampled
        for other in left if "/" not in decision.subject.name else ():
            _, ours, theirs = np.intersect1d(own.rows, other.scores.sampled.rows, return_indices=True)
            if move_together(own.values[ours], other.scores.sampled.values[theirs]):
                found.append(replace(decision, fault=other.fault))
                break
    return found


def _without_witness(
    search: RuleSearch, labelling: int, sound: Sequence[Decision], faulty: Sequence[Decision]
) -> list[RunWarning]:
    """A lone variable is bound to pass the proof under the transformations that were fitted to it.

    That proves nothing where another variable switches in the same draws, in a way that they do not mend.
    """
    followers = [each for each in sound if any(step.labelling == labelling for step in each.candidate)]
    moved = [each for each in followers if each.is_evident]
    kinds = UNMENDED[search.sample.transformations[labelling].turn]
    left = [
        each
        for each in faulty
        if not each.candidate and each.fault in [Fault(Test.LABELLING, kind) for kind in kinds]
    ]
    if len(moved) != 1 or not left:
        return []
    subject = moved[0].subject
    if search.stated.covers(subject) and not search.stated.is_of_method(subject):
        return []
    return [fault_messages.no_witness(moved[0], followers, left)]


def _contrasts_left_unbased(search: RuleSearch, decision: Decision) -> tuple[Candidate, ...]:
    """Where an entry that is always 0 gets another place: the readings in which it is a reference class."""
    scores, candidate = decision.scores, decision.candidate
    if not candidate or changes_values(candidate) or search.stated.covers(decision.subject):
        return ()
    allowed = search.allowed(decision.subject.name)
    contrasts = tuple(each for each in allowed if each and each[0].rule.reference_class is not None)
    if not contrasts or not (is_zero := (scores.sampled.values == 0).all(axis=0)).any():
        return ()
    arranged = scores.arranged(candidate, scores.sample.transformations)
    return () if np.array_equal(is_zero, (arranged == 0).all(axis=0)) else contrasts


def _rotations_left_open(search: RuleSearch, decision: Decision) -> tuple[Candidate, ...]:
    """For a variable that passes through: the rotations that pass the proof too, and give other estimates.

    The score cannot rule those out, since it takes the entries as independent, which a rotation spoils.
    """
    scores = decision.scores
    if decision.candidate or not scores.sample.has_moves:
        return ()
    rotating = filter(is_rotated, search.allowed(decision.subject.name))
    differing = (each for each in rotating if not scores.are_alike(each, (), is_strict=True))
    return tuple(each for each in differing if search.prover.fault(scores, each) is None)


def _is_unshown_contrast(search: RuleSearch, decision: Decision) -> bool:
    """Whether only the new numbers of the groups change its values, since the reference class never moves."""
    scores, candidate, raw = decision.scores, decision.candidate, decision.scores.sampled.values
    if not decision.is_evident or candidate[0].rule.reference_class is None:
        return False
    if search.stated.covers(decision.subject) or (raw == 0).all(axis=0).any():
        return False

    def keeps_values(transformations: Sequence[Transformation]) -> bool:
        pair = (scores.arranged(candidate, transformations), raw)
        one, other = (np.sort(each.reshape(len(raw), -1), axis=1) for each in pair)
        return one.shape == other.shape and np.allclose(one, other, equal_nan=True)

    transformations = scores.sample.transformations
    return keeps_values([each.relative() for each in transformations]) and not keeps_values(transformations)


def _unnamed(decisions: Sequence[Decision], warnings: Sequence[RunWarning]) -> list[Decision]:
    named = {name for warning in warnings for name in warning.variables}
    return [each for each in decisions if named.isdisjoint(each.subject.members)]


def _left_alone(problems: Sequence[Problem], search: RuleSearch) -> list[RunWarning]:
    """For each labelling that switches and that the user did not choose."""
    chosen, warnings = [str(problem.mixture.allocation_name) for problem in problems], []
    for number, labels in enumerate(unchosen_labellings(problems), len(chosen)):
        if search.sample.transformations[number].moved.any():
            following = [
                each for each in search.decisions if any(step.labelling == number for step in each.candidate)
            ]
            followers = [member for each in following for member in each.subject.members]
            warnings.append(messages.left_alone(labels, chosen, followers))
    return warnings


def _still_switches(decision: Decision) -> bool:
    """Whether the result has labels that cluster their units, under changing names."""
    scores, sampled = decision.scores, decision.scores.sampled
    if any(step.rule.first_label is None for step in decision.candidate):
        return False
    if sampled.subject.is_family or not sampled.present.size or not sampled.is_whole:
        return False
    values = scores.arranged(decision.candidate, scores.sample.transformations)
    values = values[evenly(len(values), MOST_DRAWS)]
    return len(values) >= FEWEST_DRAWS and are_few_labels(values[:1]) and look_at_values(values).switches


def _ties_axes(decision: Decision) -> bool:
    """Whether the variable was permuted on one axis, and fits as well on another."""
    axes = [step.rule.whole_axes for step in decision.candidate]
    return bool(axes) and any(
        [step.rule.whole_axes for step in each] not in (axes, [()]) for each in decision.rivals
    )


def _is_worth_asking(decision: Decision, units: int | None) -> bool:
    """Where the groups are renumbered and no draw switches, a variable may have an unusual form unseen.

    Any scalar could be log odds, and any vector a flat matrix. Only the plausible ones are pointed out.
    """
    if decision.candidate or not decision.unusual:
        return False
    (labelling, rule), subject = decision.unusual[0][0], decision.subject
    moves = decision.scores.sample.transformations[labelling].moved.any()
    if moves and decision.scores.gain(decision.unusual[0]) < 0:
        return False
    if rule.first_label is not None:
        return True
    if subject.shape == (units,) or not subject.shape:
        return False
    if rule.reference_class is not None:
        return rule.prior(subject.shape) > RARE and not FEATURES.fullmatch(subject.dims[rule.axes[0]])
    return subject.shape[0] <= MOST_UNSEEN_ENTRIES and (rule.changes_values or "dim_" in subject.dims[0])
