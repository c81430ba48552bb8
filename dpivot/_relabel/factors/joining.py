"""How signs or a rotation join what a method has found: in its place, as a part of it, or beside it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dpivot import _margins as margins
from dpivot._errors import InputError, listing
from dpivot._matching.procrustes import Freedom
from dpivot._relabel.by_parameters.search import stated_rules
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.counts import count_draws
from dpivot._relabel.factors.finding import find_loadings
from dpivot._relabel.factors.loadings import Loadings
from dpivot._relabel.factors.turning import of_components, of_factors
from dpivot._relabel.outcome import Outcome
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import RunWarning
from dpivot._relabel.survivors import with_common_draws


def with_factors(
    problem: Problem, outcomes: Sequence[Outcome], search: RuleSearch, reference: np.ndarray | None
) -> list[Outcome] | None:
    """The outcomes once signs or a rotation are undone too; None if there are none to undo.

    `search` has the variables under the `outcomes`, of which there may be none.
    """
    loadings = find_loadings(search, problem.mixture.turned, None if reference is None else reference.shape)
    if loadings is None:
        if reference is not None:
            raise InputError(
                "`--reference` gives loadings to turn to, but no signs or rotation differ between the draws. "
                "Name the loadings with `--rotate NAME:AXIS` or `--flip NAME:AXIS`, or leave out the "
                "reference."
            )
        return None
    # An entry that seemed to be an intercept is a component that never moved, if the others are components.
    whole = replace(loadings, rules=tuple(replace(rule, fixed=()) for rule in loadings.rules))
    for number, outcome in enumerate(outcomes):
        has_moves = search.sample.transformations[number].moved.any()
        if loadings.rules[0].fixed and has_moves and _moves_with(whole, number, outcome, ()):
            loadings = whole
        if _moves_with(loadings, number, outcome, ()):
            if outcome.problem.counted is None and not _has_weights(search):
                outcomes = []  # what was matched is only the order of the factors
                break
            relabelling = of_components(outcome.problem, loadings, outcome.relabelling, reference)
            return [*outcomes[:number], replace(outcome, relabelling=relabelling), *outcomes[number + 1 :]]
    if outcomes:
        mixture = replace(
            problem.mixture, allocation_name=None, drawn_from=None, padding=None, rules={}, fixed=()
        )
        problem = replace(problem, mixture=mixture, counted=None)
    relabelling = of_factors(problem, loadings, reference, _may_reorder(search, loadings))
    for number, outcome in enumerate(outcomes):
        if (fixed := outcome.relabelling.fixed) and _moves_with(loadings, number, outcome, fixed):
            relabelling = replace(relabelling, warnings=(*relabelling.warnings, _numbered_apart(loadings)))
    return with_common_draws([*outcomes, Outcome(problem, relabelling, count_draws(problem, relabelling))])


def has_false_mixture(outcomes: Sequence[Outcome], before: RuleSearch, after: RuleSearch) -> bool:
    """Whether a mixture that was found without labels was only a rough match of the factors.

    The searches are those before and after the factors were turned too. Any order helps a little with
    what a rotation mends, and sorts what depends on it. A variable that may as well follow the factors
    shows no mixture.
    """
    problem = outcomes[0].problem
    if len(outcomes) < 2 or problem.counted is not None or stated_rules(problem.mixture):
        return False
    moved = {each.subject.name for each in before.proposals if each.is_evident}
    sound = [each for each in after.decisions if each.is_evident and not each.fault]
    own, turned = (
        {each.subject.name for each in sound if any(step.labelling == number for step in each.candidate)}
        for number in (0, 1)
    )
    own -= {each.subject.name for each in sound if any(rival and rival[0].labelling for rival in each.rivals)}
    changes = np.diff(after.sample.transformations[0].kinds)[np.diff(after.sample.chains) == 0]
    return not own or bool(changes.any() and moved & (turned - own) and not _has_weights(before))


def _has_weights(search: RuleSearch) -> bool:
    return any(each.candidate and each.scores.sampled.are_shares for each in search.proposals)


def _moves_with(loadings: Loadings, labelling: int, outcome: Outcome, fixed: tuple[int, ...]) -> bool:
    """Whether the factors change their order as a mixture's components and the classes `fixed` do."""
    relabelling, own = outcome.relabelling, loadings.transformation
    lengths = (outcome.exchangeable_components, relabelling.components - len(relabelling.fixed))
    if loadings.freedom is Freedom.ROTATION or loadings.factors - len(fixed) not in lengths:
        return False
    groups = loadings.variables[0].sample.transformations[labelling]
    factors = own.order.inverse().rows
    # For each draw, the factor of each group. If they are the same thing, that does not change.
    pairing = groups.order.with_fixed(fixed).act(factors, 0)
    return bool(np.unique(pairing, axis=0, return_counts=True)[1].max() > margins.CONCORDANCE * len(pairing))


def _numbered_apart(loadings: Loadings) -> RunWarning:
    names = tuple(name for rule in loadings.rules for name in rule.members)
    text = (
        f"The factors of {listing(names)} trade places as the mixture's components do, but one of them goes "
        "with a class that stays in place. So they were numbered apart, and factor 0 need not belong to "
        "group 0. Match them by their values before you compare them."
    )
    return RunWarning(text, names, "its factors are not numbered as the groups are")


def _may_reorder(search: RuleSearch, loadings: Loadings) -> bool:
    """Whether factors that keep their order in all draws can be given another, the same in all.

    Not if zeros fix it, as in triangular loadings; nor if a variable may go with them that no sign shows.
    """
    if (loadings.values == 0).all(axis=0).any():
        return False
    own = {name for rule in loadings.rules for name in rule.members}
    others = (each for each in search.decisions if own.isdisjoint(each.subject.members))
    return not any(each.fault is None and _has_room(each.subject.shape, loadings) for each in others)


def _has_room(shape: tuple[int, ...], loadings: Loadings) -> bool:
    """Whether a variable could have entries for each factor: on an axis, or as a flat matrix."""
    is_by_row = any(set(shape) <= set(each.sampled.subject.shape) for each in loadings.variables)
    is_flat = len(shape) == 1 and shape[0] % loadings.factors == 0 and not is_by_row
    return is_flat or not {loadings.factors, loadings.factors + 1}.isdisjoint(shape)
