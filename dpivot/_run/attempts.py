"""Solving a plan, and solving it again without the labels if those were only guessed and do not hold up."""

from __future__ import annotations

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._clustering.census import MOST_FIXED, take_census
from dpivot._clustering.coclustering import ONE_TILE, count_matrix
from dpivot._engine.selection import fetch
from dpivot._errors import InputError
from dpivot._matching.transformation import Transformation
from dpivot._model.interpret import interpret
from dpivot._model.label_sample import (
    FEWEST_DRAWS,
    MOST_DRAWS,
    MOST_UNITS,
    affordable_draws,
    look_at,
    look_at_values,
    usual_label,
)
from dpivot._options import changed
from dpivot._relabel.label_windows import LEARNING, label_windows
from dpivot._relabel.outcome import Outcome, Solution
from dpivot._relabel.problem import Problem
from dpivot._relabel.solving import solve
from dpivot._run.plan import Plan, decide, make_plan


def solve_plan(plan: Plan) -> tuple[Plan, Solution]:
    """The solution, and the plan that led to it."""
    mixture, options = plan.model.mixture, plan.choices.options
    by_parameters = plan.choices.method.name == "parameters"
    is_open = by_parameters or changed(options).keys() <= {"order_by", "matrix", "keep_all"}
    if not (mixture.are_labels_guessed and mixture.parameters and is_open):
        return plan, _solved(plan)
    try:
        solution = _solved(plan)
    except InputError as error:
        return _after_error(plan, error)
    doubts = [each for each in solution.warnings if each is not solution.modes.warning]
    suspects = {name for warning in doubts for name in warning.variables}
    first = solution.outcomes[0]
    if by_parameters:
        are_unrelated = mixture.allocation_name in suspects or _are_spoilt(first)
        return _without_labels(plan) if are_unrelated else (plan, solution)
    # Renumbering the groups, as `--order-by` does, moves every draw but shows no switching.
    switches = bool((np.count_nonzero(first.counts.assignment_counts, axis=1) > 1).any())
    are_tested = switches and not first.problem.mixture.drawn_from
    # Parameters that helped to match the draws follow any labels, so the labels must gain too.
    are_loose = are_tested and not _cluster(first.problem)
    followers = solution.findings.followers
    are_noise = (are_tested and _are_spoilt(first)) or (are_loose and followers <= suspects)
    if followers and not are_noise:
        return (are_loose and _beyond_labels(plan, followers)) or (plan, solution)
    has_suspects, modes = bool(suspects - {mixture.allocation_name}), len(solution.modes.groups)
    # Zeros and ones that never switch may be an indicator, beside groups whose switching the proof misses.
    is_in_doubt = has_suspects or (first.problem.census.used == 2 and not switches)
    if are_noise or is_in_doubt or (modes > 1 and not switches):
        try:
            other_plan, other = _without_labels(plan)
        except InputError:
            if are_noise:
                raise
        else:
            mends = other.findings.followers and (is_in_doubt or len(other.modes.groups) < modes)
            if are_noise or (mends and not switches):
                return other_plan, other
    return plan, solution


def count_labels(plan: Plan) -> list[Problem]:
    """For each mixture, the census of its allocations and, if the plan has it, the co-clustering matrix."""
    model, engine, matrix, problems = plan.model, plan.engine, plan.choices.matrix, []
    for mixture in model.mixtures:
        census = None
        if mixture.units is not None:
            is_counted = matrix and mixture.units <= ONE_TILE
            spare = max(MOST_FIXED, len(mixture.fixed), *(len(rule.fixed) for rule in mixture.rules.values()))
            census = take_census(mixture, engine, is_counted, model.read_options.scratch, spare)
            if matrix and census.counts is None:
                if not mixture.fixed:
                    census.groups(plan.choices.options.stated_groups)  # refuse before the long pass
                census = replace(census, counts=count_matrix(census.labels, engine))
        problems.append(
            Problem(model.source, mixture, census, engine, model.options.seed, bool(mixture.fixed))
        )
    return problems


def _solved(plan: Plan) -> Solution:
    return solve(count_labels(plan), plan.choices.method, plan.choices.options)


def _without_labels(plan: Plan) -> tuple[Plan, Solution]:
    model, name = plan.model, plan.model.mixture.drawn_from or plan.model.mixture.allocation_name
    bare = interpret(model.inputs, model.read_options, model.options, use_labels=False)
    choices = decide(bare, replace(plan.choices.options, keep_all=False), plan.engine.resources.driver_memory)
    note = (
        f"The parameters do not move with {name}, so it was not taken for their labels. To name the labels "
        "yourself, add `--z NAME`."
    )
    plan = make_plan(bare, replace(choices, notes=[*choices.notes, note]), plan.engine)
    return plan, _solved(plan)


def _beyond_labels(plan: Plan, followers: set[str]) -> tuple[Plan, Solution] | None:
    """The solution by the parameters alone, if the labels' `followers` move in it but the labels do not."""
    try:
        other_plan, other = _without_labels(plan)
    except InputError:
        return None
    moved = {name for step in other.findings.steps for name in step.rule.members}
    is_unrelated = other.findings.followers >= followers and plan.model.mixture.allocation_name not in moved
    return (other_plan, other) if is_unrelated else None


def _cluster(problem: Problem) -> bool:
    """Whether the labels put the same units together from draw to draw."""
    labels = label_windows(problem)[1]
    if len(labels) < FEWEST_DRAWS:
        return True
    return look_at_values(labels[evenly(len(labels), MOST_DRAWS)]).kappa > margins.KAPPA


def _are_spoilt(outcome: Outcome) -> bool:
    """Whether the units keep to their usual label plainly less often once relabelled, by a paired t-test."""
    problem = outcome.problem
    sample, labels = label_windows(problem)
    rows = fetch(problem.engine, LEARNING.title, outcome.relabelling.permutation, sample.draws)
    labels, rows = labels[:, evenly(labels.shape[1], MOST_UNITS)][rows[:, 0] >= 0], rows[rows[:, 0] >= 0]
    if len(rows) < 2:
        return False
    relabelled = Transformation.from_rows(rows).act_on_labels(labels)
    losses = _in_usual(labels) - _in_usual(relabelled)
    are_constant = bool((labels == labels[0]).all())
    critical = -NormalDist().inv_cdf(margins.SIGNIFICANCE)
    least = 0 if are_constant else critical * losses.std() / len(losses) ** 0.5
    return bool(losses.mean() > least)


def _in_usual(labels: np.ndarray) -> np.ndarray:
    """For each draw, how many units have their most frequent label."""
    return (labels == usual_label(labels)).sum(axis=1)


def _after_error(plan: Plan, error: InputError) -> tuple[Plan, Solution]:
    """The error stands if the labels look real, unless they never switch and the parameters do."""
    mixture, look = plan.model.mixture, None
    assert mixture.allocations is not None
    if plan.choices.method.name == "parameters":
        return _without_labels(plan)
    if not mixture.drawn_from and mixture.draws >= FEWEST_DRAWS:
        look = look_at(mixture.allocations, mixture.draws, affordable_draws(mixture.allocations))
    if look is None or look.switches:
        raise error
    try:
        other_plan, other = _without_labels(plan)
    except InputError as second:
        raise (error if look.kappa > margins.KAPPA else second) from None
    if look.kappa > margins.KAPPA and not other.findings.followers:
        raise error
    return other_plan, other
