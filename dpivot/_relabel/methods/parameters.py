"""Relabelling by the parameters alone, for samplers that sum the allocations out.

A sample of draws shows which variables hold the components, and gives each group a mean and a variance for
every feature. One pass then gives each draw its likeliest permutation.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dpivot._chain.trace import Constant
from dpivot._chain.variable import repeated
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Totals
from dpivot._engine.selection import fetch
from dpivot._errors import InputError
from dpivot._kernels.matching import component_sizes
from dpivot._relabel.by_parameters import messages
from dpivot._relabel.by_parameters.assigning import DOUBT_UNIT, Assigner
from dpivot._relabel.by_parameters.finding import Finding, find_components, stated_rules
from dpivot._relabel.by_parameters.groups import align
from dpivot._relabel.by_parameters.guesses import Guess
from dpivot._relabel.by_parameters.sample import SAMPLING
from dpivot._relabel.by_parameters.search import FINAL, Explanation, explain
from dpivot._relabel.by_parameters.spare import LARGE_WEIGHT, in_use
from dpivot._relabel.by_parameters.steady import hold_steady_chains
from dpivot._relabel.matching import every_draw
from dpivot._relabel.method import Method
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling
from dpivot._spelling import option

MATCHING = Pass("Matching", Reads.PARAMETERS)
# A group that is less sure than this overlaps another. Two groups three standard deviations apart are at 97%.
LEAST_CERTAINTY = 0.97


def relabel(problem: Problem, groups: int | str | None) -> Relabelling:
    if problem.mixture.components == 1 and groups in (None, 1, "auto"):
        return every_draw(problem, repeated(np.zeros(1, np.int8), problem.draws), 1, messages.NEVER_SWITCHES)
    if (finding := find_components(problem)) is None:
        raise messages.nothing_switches(problem)
    chain = finding.sample.chain
    explanation = explain(finding.explanation.guesses, chain, finding.explanation.fit, FINAL)
    fit, usual = hold_steady_chains(explanation.values, explanation.fit, chain)
    finding = replace(finding, explanation=replace(explanation, fit=fit))
    is_stated = bool(stated_rules(problem.mixture) or problem.mixture.wanted)
    if not (finding.is_evident or is_stated or (fit.permutation == fit.permutation[0]).all()):
        raise messages.nothing_switches(problem)  # a dimension's name alone is no reason to sort

    weights = _weights(problem, finding)
    is_used = np.ones(explanation.components, bool) if weights is None else in_use(weights, fit.doubt)
    kept = _kept_groups(problem, groups, weights, is_used)
    assigner = Assigner(
        sources=tuple((guess.rule, guess.entries) for guess in explanation.guesses),
        columns=explanation.columns,
        groups=fit.groups,
        usual=usual,
        chain_starts=finding.sample.chain_starts,
        kept=kept,
        placing=_placing(explanation) if groups == "auto" and len(kept) < explanation.components else None,
    )
    variables = {name: problem.mixture.variables[name] for name in sorted(explanation.inputs)}
    totals = problem.engine.sweep(MATCHING.title, assigner, variables)
    # Spare components are bound to overlap. That is worth a warning only if they hold much weight.
    matters = is_used if weights is None else is_used | (np.median(weights, axis=0) >= LARGE_WEIGHT)
    return _relabelling(problem, finding, totals, kept, is_used[kept], matters[kept])


def _weights(problem: Problem, finding: Finding) -> np.ndarray | None:
    """The share of each group in each sampled draw: by the allocations, or else by a variable of weights."""
    explanation, census = finding.explanation, problem.counted
    if census is not None and census.used <= explanation.components:
        labels = fetch(problem.engine, SAMPLING.title, census.labels, finding.sample.positions)
        shares = component_sizes(labels, explanation.components) / census.units
    elif (guess := _weights_guess(finding)) is not None:
        shares = guess.values[:, :, 0]
    else:
        return None
    return align(shares, explanation.fit.permutation)


def _weights_guess(finding: Finding) -> Guess | None:
    """Equal weights tell no groups apart, so they may be missing from the explanation."""
    unused = [
        guess for guess in finding.peers if guess.can_lead and not guess.inputs & finding.explanation.inputs
    ]
    return next((guess for guess in (*finding.explanation.guesses, *unused) if guess.is_weights), None)


def _placing(explanation: Explanation) -> np.ndarray | None:
    """The features that say where a component lies, which are all but the weights."""
    is_placing = [
        not guess.is_weights for guess in explanation.guesses for _ in range(guess.features.shape[2])
    ]
    placing = np.array(is_placing)[explanation.columns]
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
    finding: Finding,
    totals: Totals,
    kept: np.ndarray,
    is_used: np.ndarray,
    matters: np.ndarray,
) -> Relabelling:
    explanation = finding.explanation
    certainty = 1 - totals["doubt"] * DOUBT_UNIT / problem.draws
    notes, doubts = [messages.matched(explanation, certainty[is_used])], []
    if (totals["takes"].max(axis=1) == problem.draws).all():
        notes = [messages.NEVER_SWITCHES]
    elif (overlaps := matters & (certainty < LEAST_CERTAINTY)).any():
        doubts.append(messages.overlap(explanation, kept[overlaps], certainty[overlaps], finding.is_evident))
    if len(kept) < explanation.components:
        notes.append(messages.left_out(explanation, len(kept)))
    elif not is_used.all():
        notes.append(messages.spare_components(explanation, int(is_used.sum())))
    if gaps := int(totals["gaps"][0]):
        doubts.append(messages.gaps(problem, explanation, int(totals["first_gap"][0]), gaps))
    details = {"certainty": round(float(certainty[is_used].min()), 4)}
    arrays = {"certainty": Constant(("component",), certainty)}
    if "main_of" in totals.per_draw:
        details["split_draws"] = int(totals["splits"][0])
    if not is_used.all():
        arrays["in_use"] = Constant(("component",), is_used.astype(np.int8))
    return replace(
        every_draw(problem, totals.per_draw["permutation"], explanation.components, *notes),
        main_of=totals.per_draw.get("main_of"),
        rules=(_clearest(explanation).rule,),
        details=details,
        arrays=arrays,
        doubts=tuple(doubts),
    )


def _clearest(explanation: Explanation) -> Guess:
    """Only this guess stands as it is. The rules of all others are decided afresh from the permutations."""
    permutation = explanation.fit.permutation
    return max(explanation.guesses, key=lambda guess: (guess.can_lead, round(guess.gain(permutation), 6)))


METHOD = Method(
    name="parameters",
    relabel=relabel,
    needs=(),
    passes=lambda setting: [SAMPLING, MATCHING],
)
