"""The refusals for labels, or options, that do not fit the length of a component axis."""

from __future__ import annotations

from collections.abc import Sequence

from dpivot._clustering.census import require_room, unknown_first_label
from dpivot._errors import InputError
from dpivot._matching.transformation import Turn
from dpivot._relabel.choice.candidates import Step
from dpivot._relabel.choice.reading import variables_of
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.subjects import Subject
from dpivot._relabel.problem import Problem
from dpivot._spelling import option


def require_fit(problems: Sequence[Problem], search: RuleSearch) -> None:
    for number, problem in enumerate(problems):
        _refuse_stray_labels(problem, search, number)
    for name, scores in search.scores.items():
        if not search.allowed(name):
            _refuse_constraint(problems[0], search, scores.sampled.subject)


def require_lengths(problems: Sequence[Problem], steps: Sequence[Step], max_labels: Sequence[int]) -> None:
    variables = variables_of(problems)
    for labelling, rule in steps:
        if rule.axes:
            length = rule.components(rule.gathered(variables).shape)
            _require_length(problems[labelling], max_labels[labelling], rule.name, length)


def _require_length(problem: Problem, used: int, name: str, length: int) -> None:
    """`used` and `length` count exchangeable components."""
    if (census := problem.counted) is not None:
        classes = length + len(problem.mixture.fixed)
        require_room(problem.mixture, problem.engine, census.first_label, census.used, name, classes)
        if census.guessed and classes > census.used:
            raise unknown_first_label(problem.mixture, census.used)
    if length < used:
        raise InputError(
            f"{name} has {length} components, but the chain has at least {used}. Name another axis with "
            f"`{option('permute', f'{name}:AXIS')}`, or add `{option('no_permute', name)}`."
        )


def _refuse_stray_labels(problem: Problem, search: RuleSearch, labelling: int) -> None:
    """Refuse labels that point beyond a variable which plainly follows the kept draws' components."""
    taken, size = search.sample.transformations[labelling].components, search.least_sizes[labelling]
    if size.is_known or taken >= size.components or problem.counted is None:
        return
    if any(
        step.labelling == labelling for each in search.proposals if each.is_evident for step in each.candidate
    ):
        return
    fewer = list(search.least_sizes)
    fewer[labelling] = size._replace(components=taken)
    for (number, name), length in search.shown_lengths(fewer).items():
        if number == labelling and length in search.scores[name].sampled.subject.shape:
            _require_length(problem, size.components, name, length)


def _refuse_constraint(problem: Problem, search: RuleSearch, subject: Subject) -> None:
    components = search.sizes[0].components
    if (turn := search.stated.constraints[subject.name].turn) is not None:
        raise InputError(
            f"`{'--flip' if turn is Turn.SIGNS else '--rotate'}` names {subject.name}, whose shape "
            f"{subject.shape} does not fit {search.sizes[-1].components} factors. Name another variable or "
            "axis."
        )
    if search.stated.constraints[subject.name].is_contrast:
        raise InputError(
            f"`--contrast` names {subject.name}, whose shape is {subject.shape}. With {components} "
            f"components, a contrast has an axis of {components - 1} entries, or of {components} of "
            "which one is always zero. Name another variable or axis, or use `--permute`."
        )
    if len(subject.shape) == 1:
        _require_length(problem, components, subject.name, subject.shape[0])
    raise InputError(
        f"`--permute` names {subject.name}, whose shape {subject.shape} does not fit {components} "
        "components. Name another variable or axis, or leave out the option."
    )
