"""Which variable holds loadings, along which axis, and what differs between its draws.

Unasked, only a variable that fails the proof as it is can lead. The least freedom with which it passes wins,
so that nothing is rotated where order and signs suffice.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from dpivot import _margins as margins
from dpivot._errors import InputError
from dpivot._matching.procrustes import Freedom
from dpivot._matching.transformation import Turn
from dpivot._model.mixture import Constraint
from dpivot._model.rules import Permute, Rule, Stack, Whole
from dpivot._relabel.choice.candidates import FEW_COMPONENTS
from dpivot._relabel.choice.decision import Decision
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.subjects import SampledVariable
from dpivot._relabel.factors.loadings import Loadings
from dpivot._relabel.proof.completeness import LONGEST_AXIS
from dpivot._relabel.proof.symmetries import Symmetry, takes_both_signs

USUAL_NAME = re.compile(r"(?i)(lambda|loadings?|l|w)(_\w+)?")


def find_loadings(
    search: RuleSearch, stated: Sequence[Constraint], shape: tuple[int, ...] | None
) -> Loadings | None:
    """`shape` is that of the user's target, if there is one. None where nothing flips or turns."""
    if stated:
        return _as_stated(search, stated)
    suspects = [each.scores for each in search.decisions if _may_lead(search, each)]
    traded = _scalars_that_trade_places(search) if suspects else set()
    suspects = [each for each in suspects if each.sampled.subject.name not in traded]
    named = {name for each in suspects for name in each.sampled.subject.members}
    families = [
        each
        for each in search.scores.values()
        if each.sampled.subject.is_family and named & set(each.sampled.subject.members)
    ]
    leaders = [[each] for each in dict.fromkeys([*suspects, *families])]
    # A vector has one number for each factor, which is too little alone.
    by_shape = defaultdict(list)
    for each in suspects:
        if len(each.sampled.rows) == len(search.sample.draws) and not each.sampled.subject.is_family:
            by_shape[tuple(length for length in each.sampled.subject.shape if length > 1)].append(each)
    leaders += [each for key, each in by_shape.items() if len(key) < 2 and len(each) > 1]
    tried = [list(_hypotheses(each)) for each in leaders]
    found = [_without_intercept(best, suspects) for each in tried if (best := _simplest(each))]
    if not found:
        return None
    best = min(found, key=_rank)
    alike = [one for each in tried for one in each if _can_stand_in(one, best)]
    return min([best, *alike], key=partial(_preference, shape))


def _simplest(hypotheses: Iterable[Loadings], is_stated: bool = False) -> Loadings | None:
    by_cost = sorted(hypotheses, key=lambda each: each.cost)
    # Any other freedom fits a part of a plain rotation, and may pass the proof where slow chains fail it.
    # But three means in a plane also turn when they trade places, so a failed proof takes more rows.
    if oblique := [each for each in by_cost if each.is_oblique and each.matters]:
        tall = (each for each in oblique if each.values.shape[1] >= 2 * each.factors or each.is_proved)
        return next((each for each in tall if not each.leaves_a_symmetry), None)
    proved = (each for each in by_cost if (is_stated or each.matters) and each.is_proved)
    return next(proved, None) or next(
        (each for each in by_cost if each.matters and each.is_far_steadier), None
    )


def _without_intercept(loadings: Loadings, suspects: Sequence[Scores]) -> Loadings:
    """A column at either end that never moves may be no factor, so that no convention may turn it.

    It is taken for a factor that kept its sign by chance if the loadings are triangular, or if more of the
    other variables have room for it than lack it; and for one that hardly turned if the proof fails without.
    """
    factors = loadings.factors
    ends = [end for end in (0, factors - 1) if factors > 1 and loadings.is_still[end]]
    others = [each.sampled.subject for each in suspects if each not in loadings.variables]
    with_room = sum(not {factors, factors + 1}.isdisjoint(each.shape) for each in others)
    without = sum(factors - len(ends) in each.shape for each in others)
    is_shared = len(loadings.variables) > 1 or with_room > without
    is_factor = is_shared or (loadings.values == 0).all(axis=0).any()
    if not ends or (is_factor and loadings.freedom is not Freedom.ROTATION):
        return loadings
    fixed = tuple(ends if loadings.freedom is not Freedom.ROTATION else ends[:1])
    without_end = replace(loadings, rules=tuple(replace(rule, fixed=fixed) for rule in loadings.rules))
    return loadings if loadings.is_proved and any(without_end.faults) else without_end


def fits_target(loadings: Loadings, shape: tuple[int, ...]) -> bool:
    own = loadings.variables[0].sampled.subject.shape
    return len(loadings.variables) == 1 and [each for each in own if each > 1] == [
        each for each in shape if each > 1
    ]


def _rank(loadings: Loadings) -> tuple[object, ...]:
    """The most freedom must explain all, and then the surest leads."""
    is_rotation = loadings.freedom is Freedom.ROTATION
    return (
        any(loadings.faults),
        not is_rotation,
        -(loadings.factors if is_rotation else np.count_nonzero(~loadings.is_still)),
        loadings.factors + len(loadings.rules[0].fixed),
        -loadings.freedom,
        _doubt(loadings),
    )


def _doubt(loadings: Loadings) -> float:
    return max(float(loadings.errors.max()), margins.ROUNDING**2)


def _can_stand_in(other: Loadings, best: Loadings) -> bool:
    """Whether it shows the same symmetry as surely. It need not pass the proof, as slow chains do not."""
    if (other.freedom, other.factors) != (best.freedom, best.factors):
        return False
    return other.matters and not other.leaves_a_symmetry and _doubt(other) <= _doubt(best)


def _preference(shape: tuple[int, ...] | None, loadings: Loadings) -> tuple[bool | int, ...]:
    """The convention is about loadings. They fit the target, lack an intercept, have the name, or are few."""
    return (
        shape is not None and not fits_target(loadings, shape),
        bool(loadings.rules[0].fixed),
        not USUAL_NAME.fullmatch(loadings.rules[0].name),
        loadings.values.shape[1] <= loadings.factors,
        loadings.size,
    )


def _may_lead(search: RuleSearch, decision: Decision) -> bool:
    sampled, fault = decision.scores.sampled, decision.fault
    # A few means on either side of zero seem to flip when they trade places.
    if fault is None or (fault.symmetry is Symmetry.ORDER and prod(sampled.subject.shape) <= FEW_COMPONENTS):
        return False
    is_set_aside = search.stated.covers(sampled.subject) and search.allowed(sampled.subject.name) == [()]
    return (
        "/" not in sampled.subject.name
        and not is_set_aside
        and not sampled.is_whole
        and bool((sampled.present < 0).any())
        and (fault.symmetry is Symmetry.ROTATION or not _has_steady_signs(decision))
    )


def _has_steady_signs(decision: Decision) -> bool:
    """Whether the variable plainly follows the components, and each entry then has one sign in all draws."""
    scores = decision.scores
    return decision.is_evident and not takes_both_signs(
        scores.arranged(decision.candidate, scores.sample.transformations, whole=False)
    )


def _scalars_that_trade_places(search: RuleSearch) -> set[str]:
    """Numbered scalars are a few means too, though each alone can only seem to flip."""
    families = (each for each in search.scores.values() if each.sampled.subject.is_family)
    return {
        name
        for each in families
        if prod(each.sampled.subject.shape) == len(each.sampled.subject.members) <= FEW_COMPONENTS
        and (fault := search.prover.fault(each, ())) is not None
        and fault.symmetry is Symmetry.ORDER
        for name in each.sampled.subject.members
    }


def _hypotheses(variables: Sequence[Scores]) -> Iterator[Loadings]:
    """At least two numbers flip together, and a rotation has more rows than factors."""
    subjects = [each.sampled.subject for each in variables]
    if sum(prod(each.shape) for each in subjects) > 1 and not subjects[0].is_family:
        yield _loadings(variables, [None] * len(variables), Freedom.SIGNS)
    ways = [[axis] for axis in range(len(subjects[0].shape))]
    if len(variables) > 1:
        ways = [[int(np.argmax(each.shape)) for each in subjects]] if prod(subjects[0].shape) > 1 else []
    for freedom in Freedom:
        for axes in ways:
            factors = subjects[0].shape[axes[0]]
            rows = sum(prod(each.shape) for each in subjects) // factors
            if 1 < factors <= LONGEST_AXIS and rows > (factors if freedom is Freedom.ROTATION else 1):
                yield _loadings(variables, axes, freedom)


def _loadings(variables: Sequence[Scores], axes: Sequence[int | None], freedom: Freedom) -> Loadings:
    turn = Turn.ROTATION if freedom is Freedom.ROTATION else Turn.SIGNS
    rules = tuple(_rule(each.sampled, axis, turn) for each, axis in zip(variables, axes, strict=True))
    return Loadings(tuple(variables), rules, freedom)


def _rule(sampled: SampledVariable, axis: int | None, turn: Turn) -> Rule:
    subject = sampled.subject
    if axis is None:
        return Whole(subject.name, (0,), turn=turn)
    return (
        Stack(subject.name, (axis,), subject.members, turn=turn)
        if subject.is_family
        else Permute(subject.name, (axis,), turn=turn)
    )


def _as_stated(search: RuleSearch, stated: Sequence[Constraint]) -> Loadings:
    """The first variable with one axis of factors leads. The draws say what the user has left open."""
    constraint = next((each for each in stated if len(each.axes) < 2), None)
    if constraint is None:
        raise InputError(
            f"{stated[0].name} has factors on two axes, so the draws cannot be aligned by it. Name the "
            "loadings too."
        )
    scores, is_rotation = search.scores[constraint.name], constraint.turn is Turn.ROTATION
    subject = scores.sampled.subject
    shape, sampled = subject.shape, scores.sampled.values.shape[1:]
    possible = constraint.axes or sorted(range(len(shape)), key=shape.__getitem__)
    axes: list[int | None] = [axis for axis in possible if sampled[axis] == shape[axis]]
    if not is_rotation and not constraint.axes and not subject.is_family:
        axes.insert(0, None)
    freedoms = [Freedom.ROTATION] if is_rotation else [Freedom.SIGNS, Freedom.ORDER_AND_SIGNS]
    tried = [_loadings([scores], [axis], freedom) for freedom in freedoms for axis in axes]
    if is_rotation:
        tried = [each for each in tried if each.values.shape[1] >= each.factors]
    if not tried:
        raise InputError(
            f"{constraint.name} has the shape {subject.shape}, with too few numbers for each factor, or too "
            "many factors. Name the loadings first, with the axis that has the factors."
        )
    return _simplest(tried, is_stated=True) or tried[0]
