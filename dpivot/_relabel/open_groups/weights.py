"""Which of the rules are for weights, and so are summed where a group is split."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from dpivot._chain.variable import Variable
from dpivot._model.rules import Rule
from dpivot._relabel.choice.reading import variables_of
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.open_groups.splits import SumWeights, find_weights
from dpivot._relabel.outcome import Outcome


def summed_weights(outcomes: Sequence[Outcome], search: RuleSearch) -> dict[str, Variable]:
    """The posterior's weights, summed over split groups."""
    if all(outcome.relabelling.main_of is None for outcome in outcomes):
        return {}
    variables, summed = variables_of([outcomes[0].problem]), dict[str, Variable]()
    for labelling, rule in (step for decision in search.proposals for step in decision.candidate):
        if labelling < len(outcomes) and (weights := how_to_sum(outcomes[labelling], rule)) is not None:
            summed |= weights.summed(variables, cast(Variable, outcomes[labelling].relabelling.main_of))
    return {name: each for name, each in summed.items() if name in outcomes[0].problem.mixture.variables}


def how_to_sum(outcome: Outcome, rule: Rule) -> SumWeights | None:
    """How to sum the rule's variables, if they are weights and a group can take several components."""
    problem = outcome.problem
    if outcome.relabelling.main_of is None or rule.fixed != outcome.relabelling.fixed:
        return None
    return find_weights(problem.engine, rule, variables_of([problem]), problem.mixture.units)
