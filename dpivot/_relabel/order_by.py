"""``--order-by``: numbering the exchangeable groups by the relabelled mean of a variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dpivot._relabel.choice.findings import ordering_steps
from dpivot._relabel.choice.reading import variables_of
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.numbering import order_of_means
from dpivot._relabel.outcome import Outcome
from dpivot._relabel.relabelling import RunWarning
from dpivot._spelling import option


def ordered_by(
    name: str, outcomes: Sequence[Outcome], search: RuleSearch
) -> tuple[list[Outcome], RuleSearch]:
    """Number the groups of each labelling that the variable follows."""
    outcomes, problems = list(outcomes), [each.problem for each in outcomes]
    steps = ordering_steps(problems, search, name)
    for labelling, rule in {step.labelling: step.rule for step in reversed(steps)}.items():
        variables = variables_of(problems)
        for other, other_rule in steps:
            if other != labelling and other_rule.members == (name,):
                variables |= other_rule.relabelled(variables, outcomes[other].relabelling.exchangeable)
        outcome, relabelling = outcomes[labelling], outcomes[labelling].relabelling
        order = order_of_means(
            outcome.problem.engine, relabelling, rule, variables, outcome.problem.source.weights
        )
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


def _with_unordered_entries(outcome: Outcome, name: str, fixed: Sequence[int], search: RuleSearch) -> Outcome:
    """A class that never moves may be the reference class of a contrast, unless it has only a weight."""
    if search.scores[name].sampled.are_shares or outcome.problem.are_fixed_stated:
        return outcome
    flags = " ".join(option("fixed", position) for position in fixed)
    text = (
        f"Entry {fixed[0]} of {name} keeps its place and may be out of order, since it never moves and other "
        f"variables have no entry for it. If it is a class that stays in place, `{flags}` ends this warning. "
        "If they have coefficients against it, name them with `--contrast NAME`."
    )
    warnings = (*outcome.relabelling.warnings, RunWarning(text, (name,), "an entry may be out of order"))
    return replace(outcome, relabelling=replace(outcome.relabelling, warnings=warnings))
