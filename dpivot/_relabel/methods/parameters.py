"""Relabelling by the parameters alone, for samplers that sum the allocations out.

A sample of draws shows which variables hold the components, and gives each group a mean and a variance for
every feature. One pass then gives each draw its likeliest permutation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.trace import Constant
from dpivot._chain.variable import repeated
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Totals
from dpivot._engine.selection import fetch
from dpivot._errors import InputError
from dpivot._kernels.matching import component_sizes
from dpivot._relabel.by_parameters import messages
from dpivot._relabel.by_parameters.assigning import ERROR_UNIT, SHARES, Assigner
from dpivot._relabel.by_parameters.joint_fit import FINAL, JointFit
from dpivot._relabel.by_parameters.search import SAMPLING, find_components, has_stated_components
from dpivot._relabel.by_parameters.spare import LARGE_WEIGHT, in_use
from dpivot._relabel.choice.refusal import NothingSwitches
from dpivot._relabel.matching import every_draw
from dpivot._relabel.method import Method
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling
from dpivot._spelling import option

MATCHING = Pass("Matching", Reads.PARAMETERS)


def relabel(problem: Problem, groups: int | str | None) -> Relabelling:
    mixture = problem.mixture
    if (found := find_components(problem)) is None:
        if mixture.components != 1 or groups not in (None, 1, "auto"):
            raise NothingSwitches(problem)
        return every_draw(problem, repeated(np.zeros(1, np.int8), problem.draws), 1, messages.NEVER_SWITCHES)
    fit = found.grown(FINAL)
    rests_on_names = not (found.shows_switching or has_stated_components(mixture))
    if rests_on_names and fit.search.sample.has_moves:
        raise NothingSwitches(problem)  # a dimension's name alone is no reason to sort

    weights, present = _weights(problem, fit), fit.fit.groups.present.max(axis=1)
    is_used = np.ones(fit.components, bool)
    if weights is not None:
        is_used = in_use(weights, fit.fit.match.error_probability())
    elif _come_and_go(fit):
        is_used = present >= min(1 - margins.ERROR_PROBABILITY, present.max())
    kept = _kept_groups(
        problem, groups, present[None] if weights is None and _come_and_go(fit) else weights, is_used
    )
    placing = _placing(fit) if groups == "auto" and len(kept) < fit.components else None
    assigner = Assigner(
        fit.features,
        fit.fit.scales,
        fit.fit.matcher,
        fit.fit.groups,
        problem.source.chains.starts,
        kept,
        placing,
    )
    inputs = {name: mixture.variables[name] for name in fit.features.inputs}
    if problem.source.weights is not None:
        inputs[SHARES] = problem.source.weights.shares
    totals = problem.engine.sweep(MATCHING.title, assigner, inputs)
    # Spare components are bound to overlap. That is worth a warning only if they hold much weight.
    matters = is_used if weights is None else is_used | (np.median(weights, axis=0) >= LARGE_WEIGHT)
    relabelling = _relabelling(problem, fit, totals, kept, is_used[kept], matters[kept])
    # A lone variable may have an entry for each pair of components, and most orders of those mean nothing.
    is_alone = len(fit.followers) == 1 and len(kept) == fit.components and not has_stated_components(mixture)
    seen = np.unique(fit.fit.match.permutation, axis=0) if is_alone else None
    return replace(relabelling, seen_orders=seen, rests_on_names=rests_on_names)


def _weights(problem: Problem, fit: JointFit) -> np.ndarray | None:
    """The share of each group in each sampled draw: by the allocations, or else by a variable of weights."""
    census, transformation = problem.counted, fit.fit.match.transformation
    if census is not None and census.used <= fit.components:
        labels = fetch(problem.engine, SAMPLING.title, census.labels, fit.search.sample.draws)
        return transformation.act(component_sizes(labels, fit.components) / census.units, 0)
    for decision in sorted(fit.search.proposals, key=lambda each: not each.is_evident):
        sampled, fixed = decision.scores.sampled, next((step.rule.fixed for step in decision.candidate), ())
        if sampled.subject.shape == (fit.components + len(fixed),) and sampled.are_shares:
            return transformation.act(np.nan_to_num(np.delete(sampled.values, fixed, axis=1)), 0)
    return None


def _come_and_go(fit: JointFit) -> bool:
    """Whether components are absent too often for that to be a fault in the file."""
    is_absent = np.isnan(fit.features.values(fit.search.blocks)).all(axis=2)
    return bool(is_absent.any(axis=1).mean() > margins.ERROR_PROBABILITY) and fit.shows_switching


def _placing(fit: JointFit) -> np.ndarray | None:
    """The features that say where a component lies, which are all but the weights."""
    weights = {
        each.subject.name for each in fit.search.sampled if len(each.subject.shape) == 1 and each.are_shares
    }
    placing = np.array([each.rule.name not in weights for each in fit.features.sources for _ in each.entries])
    return placing if placing.any() else None


def _kept_groups(
    problem: Problem, given: int | str | None, weights: np.ndarray | None, is_used: np.ndarray
) -> np.ndarray:
    """The groups that the result has: those in use come first, and then the heaviest."""
    components = len(is_used)
    if given is None:
        given = components if problem.counted is None else min(components, problem.counted.groups(None))
    if given == components:
        return np.arange(components)
    if isinstance(given, int) and given > components:
        raise InputError(f"`--groups` is {given}, but there are only {components} components. Give fewer.")
    if weights is None:
        raise InputError(
            f"`{option('groups', given)}` must choose among {components} components, but there are no "
            "allocations, and no weights that sum to one, to tell which are in use. Leave out `--groups`, or "
            "save the weights when you sample."
        )
    count = given if isinstance(given, int) else int(is_used.sum())
    return np.sort(np.lexsort((-np.median(weights, axis=0), ~is_used))[:count])


def _relabelling(
    problem: Problem,
    fit: JointFit,
    totals: Totals,
    kept: np.ndarray,
    is_used: np.ndarray,
    matters: np.ndarray,
) -> Relabelling:
    certainty = 1 - totals["errors"] * ERROR_UNIT / problem.draws
    notes, warnings = [messages.matched(fit, certainty[is_used])], []
    if (totals["assignment_counts"].max(axis=1) == problem.draws).all():
        notes = [messages.NEVER_SWITCHES]
    elif (overlaps := matters & (certainty < 1 - margins.OVERLAP)).any():
        warnings.append(messages.overlap(fit, kept[overlaps], certainty[overlaps]))
    if _come_and_go(fit):
        notes.append(messages.absent(fit.fit.groups.present.max(axis=1)))
    elif gaps := int(totals["gaps"][0]):
        warning = messages.gaps(problem, fit, int(totals["first_gap"][0]), gaps)
        warnings += [warning] if warning.variables else []
    if len(kept) < fit.components:
        notes.append(messages.left_out(fit, len(kept)))
    elif not is_used.all() and not _come_and_go(fit):
        notes.append(messages.spare_components(fit, int(is_used.sum())))
    details = {"certainty": round(float(certainty[is_used].min()), 4)}
    if "main_of" in totals.per_draw:
        details["split_draws"] = int(totals["splits"][0])
    return replace(
        every_draw(problem, totals.per_draw["permutation"], fit.components, *notes),
        main_of=totals.per_draw.get("main_of"),
        in_use=None if is_used.all() else is_used,
        details=details,
        arrays={"certainty": Constant(("component",), certainty)},
        warnings=tuple(warnings),
    )


METHOD = Method(
    name="parameters",
    relabel=relabel,
    needs=(),
    passes=lambda setting: [SAMPLING, MATCHING],
)
