"""Reading the sample on which the rules of a run are chosen."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial

from dpivot._chain.subset import Subset
from dpivot._chain.variable import Variable
from dpivot._engine.selection import fetch
from dpivot._model.label_sample import at_most_units, look_at_values
from dpivot._model.rules import Basis, Rule
from dpivot._relabel.choice.candidates import Size
from dpivot._relabel.choice.sample import TESTING, Sample, take_sample, weighted_sample
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import Subject, read_subjects
from dpivot._relabel.choice.transitions import are_transitions
from dpivot._relabel.choice.twins import Twin, twin_of
from dpivot._relabel.problem import Problem

MOST_COMPONENTS = 1 << 16


def search_rules(
    problems: Sequence[Problem],
    stored: Sequence[Variable],
    kept: Subset | None = None,
    used: Sequence[Sequence[Rule]] = (),
    components: Sequence[int | None] = (),
) -> RuleSearch:
    """Read a sample of every variable.

    For each labelling: `stored` has its transformations, `used` the rules that the method relied on, and
    `components` their number if the method knows it. Labellings that the user did not choose are added after
    these, and serve only to recognise what follows them.
    """
    engine, variables = problems[0].engine, variables_of(problems)
    source = problems[0].source
    sample = weighted_sample(engine, source, stored, kept) or take_sample(engine, source.chains, stored, kept)
    for name in unchosen_labellings(problems):
        labels = fetch(engine, TESTING.title, at_most_units(variables[name]), sample.draws)
        sample = sample.under(*sample.transformations, look_at_values(labels).transformation.relative())
    return search_on(problems, sample, Stated.of([each.mixture for each in problems], used), components)


def search_on(
    problems: Sequence[Problem], sample: Sample, stated: Stated, components: Sequence[int | None] = ()
) -> RuleSearch:
    variables = variables_of(problems)
    sizes, longer = [Size(each.components, False) for each in sample.transformations], []
    for number, problem in enumerate(problems[: len(sizes)]):
        census, mixture = problem.counted, problem.mixture
        least = max(sizes[number].components, 0 if census is None else census.used - len(mixture.fixed))
        rules = [
            rule for rule in stated.rules[number].values() if rule.axes and rule.basis is not Basis.GUESSED
        ]
        lengths = [rule.components(rule.gathered(variables).shape) for rule in rules]
        known = components[number] if number < len(components) else None
        is_known = bool(known or lengths or mixture.fixed)
        count = known or min((each for each in lengths if each >= least), default=least)
        sizes[number] = Size(count, is_known, mixture.units, mixture.fixed)
        if census is not None and census.histogram[: census.used].any():  # it has spare components
            longer.append(range(least, MOST_COMPONENTS))
        else:
            longer.append(range(0))
    subjects = subjects_of(problems, stated)
    most = max((size.components + len(size.fixed) for size in sizes), default=0)
    for turned in problems[0].mixture.turned:
        most = max([most, *(problems[0].mixture.parameters[turned.name].shape[axis] for axis in turned.axes)])
    sampled = read_subjects(problems[0].engine, subjects, sample, most)
    named = [problem.mixture.components for problem in problems]
    return RuleSearch(
        sample, sampled, stated, sizes, longer, partial(are_transitions, problems, sample), named
    )


def subjects_of(problems: Sequence[Problem], stated: Stated) -> list[Subject]:
    """All variables but the labels, the sampler's statistics and those that follow another."""
    skipped = {problem.mixture.allocation_name for problem in problems} | {*unchosen_labellings(problems)}
    skipped |= {twin.name for twin in twins_of(problems, stated)}
    variables = {name: each for name, each in judged_variables(problems).items() if name not in skipped}
    return [subject for subject in stated.subjects(variables) if subject.is_readable]


def variables_of(problems: Sequence[Problem]) -> dict[str, Variable]:
    """The posterior, and as ``section/name`` the variables of the other sections."""
    return {**problems[0].mixture.variables, **problems[0].source.other_variables}


def judged_variables(problems: Sequence[Problem]) -> Mapping[str, Variable]:
    """The sampler's statistics, such as its step size, are no part of the model."""
    return {
        name: each for name, each in variables_of(problems).items() if not name.startswith("sample_stats/")
    }


def unchosen_labellings(problems: Sequence[Problem]) -> list[str]:
    chosen = [problem.mixture.allocation_name for problem in problems]
    return [name for name in problems[0].mixture.other_labellings if name not in chosen]


def twins_of(problems: Sequence[Problem], stated: Stated) -> list[Twin]:
    return [
        twin
        for name, variable in variables_of(problems).items()
        if (twin := twin_of(name, problems[0].source.posterior))
        and not stated.covers(Subject(name, {name: variable}))
    ]
