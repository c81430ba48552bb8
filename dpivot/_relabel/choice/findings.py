"""The rules of a run, with the state of each variable, what was assumed and what is in doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import prod

import numpy as np

from dpivot._errors import InputError
from dpivot._model.rules import LeaveOut, Permute, Rule
from dpivot._relabel.choice import messages
from dpivot._relabel.choice.candidates import Candidate, Step, changes_values
from dpivot._relabel.choice.decision import Decision, Reason, decide
from dpivot._relabel.choice.doubts import find_doubts
from dpivot._relabel.choice.lengths import require_fit, require_lengths
from dpivot._relabel.choice.priors import dimension
from dpivot._relabel.choice.reading import judged_variables, twins_of, unchosen_labellings, variables_of
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import Subject
from dpivot._relabel.problem import Problem
from dpivot._relabel.proof.examination import FEWEST_DRAWS, State
from dpivot._relabel.relabelling import RunWarning
from dpivot._spelling import option


@dataclass
class Findings:
    """`steps` are to be applied in their order. `unexamined` says why a variable was not examined.

    `followers` are the variables that the draws show to move with the first labelling.
    """

    steps: list[Step] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[RunWarning] = field(default_factory=list)
    unexamined: dict[str, str] = field(default_factory=dict)
    followers: set[str] = field(default_factory=set)

    def rules(self, labelling: int) -> list[Rule]:
        return [step.rule for step in self.steps if step.labelling == labelling]


def settled_rules(search: RuleSearch) -> list[Rule]:
    """The rules that rough transformations show for the first labelling, for a method that needs them."""
    settled = [each.candidate for each in search.proposals if each.reason is not Reason.OPEN]
    return [step.rule for candidate in settled for step in candidate if step.labelling == 0]


def ordering_steps(
    problems: Sequence[Problem], search: RuleSearch, name: str, flag: str = "`--order-by`"
) -> Candidate:
    """The steps of the variable that is to order the groups. To order by it says that it has components."""
    require_fit(problems, search)
    stated = [Step(number, rules[name]) for number, rules in enumerate(search.stated.rules) if name in rules]
    if name not in search.scores and stated:
        return tuple(stated)
    decision = None
    if name in search.scores:
        scores = search.scores[name]
        moving = [each for each in scores.unbeaten(search.allowed(name)) if each]
        decision = _for_chosen(problems, decide(scores, moving or [()], search.priors))
    if decision is not None and decision.reason is Reason.OPEN and _must_be_stated(decision):
        # The refusal lists every variable that a renumbering would put in doubt.
        renumbered = search.under(
            *(each.renumbered(np.roll(np.arange(each.groups), 1)) for each in search.sample.transformations)
        )
        others = [each for each in _decisions(problems, renumbered) if each.subject.name != name]
        raise _wording(problems).refusal([decision, *filter(_must_be_stated, others)])
    lacks_entry = decision is not None and changes_values(decision.candidate) and not decision.is_evident
    if decision is None or not any(step.rule.axes for step in decision.candidate):
        raise InputError(
            f"{flag} names {name}, which has no numbers along a component axis. Name a permuted "
            f"variable, or add `{option('permute', f'{name}:AXIS')}`."
        )
    if lacks_entry and decision.subject.shape and not search.stated.covers(decision.subject):
        raise _wording(problems).refusal([decision])
    return decision.candidate


def conclude(problems: Sequence[Problem], search: RuleSearch, max_labels: Sequence[int]) -> Findings:
    """Decide every variable, refuse what no draw can settle, and say what is in doubt.

    `max_labels` is the number of raw components that the groups of each labelling take, in all draws.
    """
    require_fit(problems, search)
    wording, decisions, findings = _wording(problems), _decisions(problems, search), Findings()
    if undecided := list(filter(_must_be_stated, decisions)):
        raise wording.refusal(undecided)
    for decision in decisions:
        findings.steps += reversed(decision.candidate)
        is_by_factors = all(step.labelling and step.rule.turn for step in decision.candidate)
        if decision.is_evident and not (decision.scores.sampled.is_whole or is_by_factors):
            findings.followers.update(decision.subject.members)
        if not search.stated.covers(decision.subject):
            findings.notes += wording.assumptions(decision, search.priors)
    findings.steps += _by_name_alone(problems, search)
    _place_twins(problems, search, findings)
    require_lengths(problems, findings.steps, max_labels)
    findings.notes += [step.rule.note for step in findings.steps if step.rule.note]
    for number, labels in enumerate(unchosen_labellings(problems), len(problems)):
        if not search.sample.transformations[number].moved.any():
            findings.notes.append(
                f"{labels} looks like labels too, but is not relabelled: it keeps the raw ones."
            )
    findings.warnings = find_doubts(problems, search, decisions, wording)
    findings.unexamined = unexamined(problems, search, decisions)
    return findings


def unexamined(
    problems: Sequence[Problem], search: RuleSearch, decisions: Sequence[Decision]
) -> dict[str, str]:
    """The test of coverage: the variables that the proof could not judge, each with the reason."""
    variables = {name: each for name, each in judged_variables(problems).items() if prod(each.shape)}
    if len(search.sample.draws) < FEWEST_DRAWS:
        return dict.fromkeys(variables, f"fewer than {FEWEST_DRAWS} draws")
    reasons = {
        name: "neither real numbers nor text"
        for name, each in variables.items()
        if not Subject(name, {name: each}).is_readable
    }
    for decision in decisions:
        if not decision.scores.sampled.present.size:
            reasons |= dict.fromkeys(decision.subject.members, "all sampled values are missing")
        elif decision.fault and not decision.candidate and search.stated.covers(decision.subject):
            reasons |= dict.fromkeys(decision.subject.members, "set aside by an option")
    return reasons


def states(
    problems: Sequence[Problem], findings: Findings, warnings: Sequence[RunWarning], has_moved: Sequence[bool]
) -> dict[str, State]:
    """`warnings` are all those of the run, and `has_moved` says whether each labelling changes any draw."""
    moved = {
        problem.mixture.allocation_name for problem, each in zip(problems, has_moved, strict=True) if each
    }
    moved |= {
        name for number, rule in findings.steps if has_moved[number] and rule.moves for name in rule.members
    }
    left_out = {
        name for _, rule in findings.steps if not rule.outputs(len(rule.members) + 1) for name in rule.members
    }
    found = {name: State.ALIGNED if name in moved else State.UNCHANGED for name in judged_variables(problems)}
    found |= dict.fromkeys(findings.unexamined, State.NOT_EXAMINED)
    found |= {name: State.DOUBTFUL for warning in warnings for name in warning.variables}
    for twin in (twin for twin in twins_of(problems, Stated([{}], {})) if found[twin.base] is State.DOUBTFUL):
        found[twin.name] = State.DOUBTFUL
    return {name: state for name, state in found.items() if name not in left_out}


def _wording(problems: Sequence[Problem]) -> messages.Wording:
    # Beside another labelling, only the first can be a mixture without labels.
    names = [
        each.mixture.allocation_name or ("factors" if number else "components")
        for number, each in enumerate(problems)
    ]
    return messages.Wording(
        names if len(names) > 1 else (), all(each.mixture.allocation_name for each in problems)
    )


def _must_be_stated(decision: Decision) -> bool:
    """Where no draw switches, nothing but the user's word can settle the choice.

    To permute a contrast without basing it again leaves it true, so that choice can wait.
    """
    can_wait = bool(decision.candidate) and not changes_values(decision.candidate)
    can_wait = can_wait and all(map(changes_values, decision.rivals))
    return decision.reason is Reason.OPEN and not can_wait and not decision.scores.sample.has_moves


def _decisions(problems: Sequence[Problem], search: RuleSearch) -> list[Decision]:
    decisions = []
    for decision in search.decisions:
        if (
            search.stated.is_of_method(decision.subject)
            and (better := search.better_than(decision)) is not None
        ):
            decision = Decision(decision.scores, better)
        if "/" in decision.subject.name and decision.reason is not Reason.CERTAIN:
            # No option can name a variable outside the posterior, so none is asked for.
            rivals = (decision.candidate, *decision.rivals) if decision.reason is Reason.OPEN else ()
            if not decision.scores.sample.has_moves or decision.reason is Reason.ALIKE:
                decision = Decision(decision.scores, (), unusual=tuple(filter(None, rivals)))
        decisions.append(_for_chosen(problems, decision))
    return decisions


def _for_chosen(problems: Sequence[Problem], decision: Decision) -> Decision:
    """Without the steps of the labellings that are left alone."""

    def chosen(candidates: Sequence[Candidate]) -> list[Candidate]:
        return list(
            dict.fromkeys(
                tuple(step for step in each if step.labelling < len(problems)) for each in candidates
            )
        )

    first, *rivals = chosen([decision.candidate, *decision.rivals])
    reason = Reason.CERTAIN if decision.reason is Reason.OPEN and not rivals else decision.reason
    unusual = tuple(filter(None, chosen(decision.unusual)))
    return replace(decision, candidate=first, reason=reason, rivals=tuple(rivals), unusual=unusual)


def _by_name_alone(problems: Sequence[Problem], search: RuleSearch) -> list[Step]:
    """Variables whose values are not looked at go by the user's word and their dimensions."""
    seen = {name for each in search.sampled for name in each.subject.members}
    seen |= {*unchosen_labellings(problems), *(twin.name for twin in twins_of(problems, search.stated))}
    seen |= {str(problem.mixture.allocation_name) for problem in problems}
    unseen, steps = {name: each for name, each in variables_of(problems).items() if name not in seen}, []
    for subject in search.stated.subjects(unseen):
        steps += [step for step in search.stated.steps(subject) if step.rule.moves]
        free = set() if search.stated.covers(subject) or subject.is_family else set(range(len(subject.shape)))
        for labelling, dims in enumerate(search.priors.followed[: len(problems)]):
            if axes := sorted(axis for axis in free if dimension(subject, axis) in dims):
                steps.append(Step(labelling, Permute(subject.name, tuple(axes))))
                free -= set(axes)
    return steps


def _place_twins(problems: Sequence[Problem], search: RuleSearch, findings: Findings) -> None:
    """A twin follows its variable, unless the transform mixes the components."""
    for twin in twins_of(problems, search.stated):
        candidate = tuple(step for step in findings.steps if twin.base in step.rule.members)
        steps = twin.follows(candidate, variables_of(problems))
        if steps is None:
            findings.notes.append(
                f"{twin.name} is left out: it is {twin.base} on a scale that cannot be permuted."
            )
        findings.steps += [Step(candidate[0].labelling, LeaveOut(twin.name))] if steps is None else steps
