"""Numbering the exchangeable groups by the relabelled mean of a variable, so that separate runs agree."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._errors import InputError
from dpivot._model.rules import Rule
from dpivot._options import Ordering
from dpivot._relabel.choice.findings import ordering_steps
from dpivot._relabel.choice.reading import variables_of
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.modes.finding import of_main_mode
from dpivot._relabel.numbering import group_means
from dpivot._relabel.outcome import Modes, Outcome
from dpivot._relabel.profiles import match_profiles
from dpivot._relabel.relabelling import RunWarning
from dpivot._relabel.sort_keys import compared_entries, parse_ordering
from dpivot._spelling import option


def ordered_by(
    given: str | Ordering, outcomes: Sequence[Outcome], search: RuleSearch, modes: Modes
) -> tuple[list[Outcome], RuleSearch]:
    """Number the groups of each labelling that the variable follows."""
    outcomes, problems = list(outcomes), [each.problem for each in outcomes]
    ordering = parse_ordering(given, problems[0].mixture)
    name = ordering.name
    steps = ordering_steps(problems, search, name, ordering.flag)
    for labelling, rule in {step.labelling: step.rule for step in reversed(steps)}.items():
        variables = variables_of(problems)
        for other, other_rule in steps:
            if other != labelling and other_rule.members == (name,):
                variables |= other_rule.relabelled(variables, outcomes[other].relabelling.exchangeable)
        order, outcome = _order(ordering, outcomes[labelling], rule, variables, modes)
        relabelling = outcome.relabelling
        outcomes[labelling] = outcome.renumbered(relabelling.with_fixed_groups(order))
        if rule.fixed and not search.stated.covers(search.scores[name].sampled.subject):
            outcomes[labelling] = _with_unordered_entries(outcomes[labelling], name, rule.fixed, search)

        transformations = list(search.sample.transformations)
        judged = np.flatnonzero(relabelling.is_judged)
        transformations[labelling] = transformations[labelling].renumbered(
            np.searchsorted(judged, order[np.isin(order, judged)])
        )
        search = search.under(*transformations)
    for labelling, rule in steps:
        search = replace(search, stated=search.stated.with_rule(labelling, rule))
    return outcomes, search


def _order(
    ordering: Ordering, outcome: Outcome, rule: Rule, variables: Mapping[str, Variable], modes: Modes
) -> tuple[np.ndarray, Outcome]:
    """The new order of the exchangeable groups, and the outcome with what must be said about that."""
    relabelling, shape = outcome.relabelling, rule.gathered(variables).shape
    means = group_means(
        outcome.problem,
        of_main_mode(outcome, modes),
        rule,
        variables,
        compared_entries(ordering, rule, shape),
    )
    if np.isinf(means[:, 0]).any() or np.isnan(means[:, 0]).all():
        raise InputError(
            f"{ordering.flag} names {rule.name}, whose mean is not finite. Name another variable."
        )
    if ordering.profiles is None:
        # NaN is sorted last, in either direction.
        return np.lexsort((-means if ordering.is_descending else means).T[::-1]), outcome
    groups = np.delete(np.arange(relabelling.groups), relabelling.fixed_groups).tolist()
    matched = match_profiles(ordering, means, rule, shape, groups)
    relabelling = replace(
        relabelling,
        details={**relabelling.details, "profiles": matched.profiles},
        notes=(*relabelling.notes, matched.note),
        warnings=(*relabelling.warnings, *([RunWarning(matched.warning)] if matched.warning else [])),
    )
    return matched.order, replace(outcome, relabelling=relabelling)


def _with_unordered_entries(outcome: Outcome, name: str, fixed: Sequence[int], search: RuleSearch) -> Outcome:
    """A class that never moves may be the reference class of a contrast, unless it has only a weight."""
    if search.scores[name].sampled.are_shares or outcome.problem.are_fixed_stated:
        return outcome
    flags = " ".join(option("fixed", position) for position in fixed)
    text = (
        f"Entry {fixed[0]} of {name} keeps its place and may be out of order, since it never moves and other "
        f"variables have no entry for it. If it is a class that stays in place, `{flags}` ends this warning. "
        "If those variables are coefficients with that class as their reference, name them with `--contrast "
        "NAME`."
    )
    warnings = (*outcome.relabelling.warnings, RunWarning(text, (name,), "an entry may be out of order"))
    return replace(outcome, relabelling=replace(outcome.relabelling, warnings=warnings))
