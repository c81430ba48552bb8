"""Which variable holds loadings, along which axis, and what differs between its draws.

Unasked, only a variable that fails the proof as it is can lead. The least freedom with which it passes wins,
so that nothing is rotated where order and signs suffice.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import lgamma, log, prod

import numpy as np

from dpivot import _margins as margins
from dpivot._engine.passes import Block
from dpivot._errors import InputError
from dpivot._matching.procrustes import Freedom, match, mean_of_aligned
from dpivot._matching.transformation import Transformation, Turn
from dpivot._model.mixture import Constraint
from dpivot._model.rules import Permute, Rule, Stack, Whole
from dpivot._relabel.choice.candidates import Step
from dpivot._relabel.choice.prover import Prover
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.subjects import SampledVariable
from dpivot._relabel.proof.completeness import LONGEST_AXIS, is_oblique, spread
from dpivot._relabel.proof.examination import Fault
from dpivot._relabel.proof.symmetries import Symmetry

# A column that is no factor stays within this cosine of itself.
STILL = np.cos(np.pi / 12)


@dataclass(frozen=True, eq=False)
class Loadings:
    """The hypothesis that some variables, taken as rows of one matrix, differ between draws by `freedom`.

    All are sampled in the same draws. Each of the `rules` has the axis of one variable's factors.
    """

    variables: tuple[Scores, ...]
    rules: tuple[Rule, ...]
    freedom: Freedom

    @cached_property
    def units(self) -> list[float]:
        """Several variables count alike, whatever their scales."""
        sizes = [float(np.sqrt(np.mean(each.sampled.present**2))) for each in self.variables]
        return sizes if len(sizes) > 1 else [1.0]

    @cached_property
    def values(self) -> np.ndarray:
        blocks = {name: block for each in self.variables for name, block in each.sampled.blocks.items()}
        return as_matrices(self.rules, self.units, blocks)

    @property
    def factors(self) -> int:
        rule, shape = self.rules[0], self.variables[0].sampled.subject.shape
        return 1 if isinstance(rule, Whole) else shape[rule.axes[0]] - len(rule.fixed)

    @property
    def size(self) -> int:
        return sum(prod(each.sampled.subject.shape) for each in self.variables)

    @cached_property
    def transformation(self) -> Transformation:
        return match(self.values, mean_of_aligned(self.values, self.freedom), self.freedom)

    @cached_property
    def left(self) -> float:
        """The share of the variance that is left after aligning."""
        return (spread(self.transformation.act(self.values, 1)) / (spread(self.values) or 1)) ** 2

    @cached_property
    def faults(self) -> list[Fault | None]:
        sample = self.variables[0].sample.under(self.transformation)
        return [
            Prover().fault(Scores(each.sampled, sample), (Step(0, rule),))
            for each, rule in zip(self.variables, self.rules, strict=True)
        ]

    @cached_property
    def errors(self) -> np.ndarray:
        """For each factor, the probability that a draw gives it the wrong sign, or the place of another.

        The gain in the inner product with the mean, over each such rival, is taken as normal.
        """
        aligned = np.nan_to_num(self.transformation.act(self.values, 1))
        products = aligned.swapaxes(1, 2) @ aligned.mean(axis=0)
        own = np.diagonal(products, axis1=1, axis2=2)
        gains = 2 * own[:, :, None]
        if self.freedom is Freedom.ORDER_AND_SIGNS:
            lost = own[:, :, None] - products * np.where(products.mean(axis=0) < 0, -1, 1)
            gains = lost + lost.swapaxes(1, 2) + gains * np.eye(self.factors)
        odds = 2 * gains * gains.mean(axis=0) / (gains.var(axis=0) + 1e-300)
        return np.exp(-np.logaddexp(0, odds)).mean(axis=0).max(axis=1)

    @property
    def cost(self) -> float:
        """The nats that it takes to write down one draw's transformation, with angles to a few degrees."""
        factors = self.factors
        orders = lgamma(factors + 1) if self.freedom >= Freedom.ORDER_AND_SIGNS else 0
        angles = factors * (factors - 1) / 2 if self.freedom is Freedom.ROTATION else 0
        return factors * log(2) + orders + 3 * angles

    @cached_property
    def is_still(self) -> np.ndarray:
        """Whether each raw column is the same factor, with the same sign, in all draws."""
        columns = np.tile(np.eye(self.factors), (len(self.values), 1, 1))
        parts = self.transformation.act(columns, 1)
        return (parts * parts[len(parts) // 2]).sum(axis=2).min(axis=0) > STILL

    @cached_property
    def matters(self) -> bool:
        """Whether aligning does much, with a clear outcome, and more than a lesser freedom could."""
        is_clear = np.quantile(self.errors, margins.SHARE_OF_ROWS) <= margins.OVERLAP
        if self.left > 1 - margins.ETA_SQUARED or not is_clear:
            return False
        if self.freedom is not Freedom.ROTATION:
            signs = self.transformation.act(np.ones((len(self.values), self.factors)), 0)
            return bool(np.ptp(signs, axis=0).any())
        values = np.nan_to_num(self.values)
        if is_oblique(values, self.transformation.act(values, 1)):
            return True
        lesser = replace(self, freedom=Freedom.ORDER_AND_SIGNS)
        return self.left < margins.GAP**-4 and margins.GAP * self.left < lesser.left

    @property
    def is_proved(self) -> bool:
        """A scaling that remains is reported later."""
        may_remain = Symmetry.SCALE if self.freedom is Freedom.ROTATION else False
        return all(each is None or each.symmetry is may_remain for each in self.faults)

    @property
    def is_far_steadier(self) -> bool:
        """Slow chains fail the proof with any freedom. With many rows, so large a gain is no chance."""
        is_tall = self.values.shape[1] >= 4 * (self.factors if self.freedom is Freedom.ROTATION else 2)
        is_turned = any(each and each.symmetry not in (None, Symmetry.SCALE) for each in self.faults)
        return is_tall and not is_turned and self.left < margins.GAP**-4


def as_matrices(
    rules: Sequence[Rule], units: Sequence[float], blocks: Mapping[str, np.ndarray] | Block
) -> np.ndarray:
    """As (draw, row, factor)."""
    parts = [rule.by_component(*(blocks[name] for name in rule.members)).swapaxes(1, 2) for rule in rules]
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part / unit for part, unit in zip(parts, units, strict=True)], axis=1)


def find_loadings(
    search: RuleSearch, stated: Sequence[Constraint], shape: tuple[int, ...] | None
) -> Loadings | None:
    """`shape` is that of the user's target, if there is one. None where nothing flips or turns."""
    if stated:
        return _as_stated(search, stated)
    suspects = [each.scores for each in search.decisions if each.fault and _may_lead(search, each.scores)]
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
    found = [best for each in leaders if (best := _simplest(_hypotheses(each)))]
    found = [_without_intercept(each, suspects) for each in found]
    fitting = [each for each in found if shape is not None and fits_target(each, shape)]
    return min(fitting or found, key=_rank, default=None)


def _simplest(hypotheses: Iterable[Loadings], is_stated: bool = False) -> Loadings | None:
    by_cost = sorted(hypotheses, key=lambda each: each.cost)
    proved = (each for each in by_cost if (is_stated or each.matters) and each.is_proved)
    return next(proved, None) or next(
        (each for each in by_cost if each.matters and each.is_far_steadier), None
    )


def _without_intercept(loadings: Loadings, suspects: Sequence[Scores]) -> Loadings:
    """A column at either end that never moves may be no factor, so that no convention may turn it.

    It is taken for a factor that kept its sign by chance if another variable has room for it too, or if the
    loadings are triangular.
    """
    factors = loadings.factors
    ends = [end for end in (0, factors - 1) if factors > 1 and loadings.is_still[end]]
    others = [each.sampled.subject for each in suspects if each not in loadings.variables]
    is_shared = len(loadings.variables) > 1 or any({factors, factors + 1} & {*each.shape} for each in others)
    is_factor = is_shared or (loadings.values == 0).all(axis=0).any()
    if not ends or (is_factor and loadings.freedom is not Freedom.ROTATION):
        return loadings
    fixed = tuple(ends if loadings.freedom is not Freedom.ROTATION else ends[:1])
    return replace(loadings, rules=tuple(replace(rule, fixed=fixed) for rule in loadings.rules))


def fits_target(loadings: Loadings, shape: tuple[int, ...]) -> bool:
    own = loadings.variables[0].sampled.subject.shape
    return len(loadings.variables) == 1 and [each for each in own if each > 1] == [
        each for each in shape if each > 1
    ]


def _rank(loadings: Loadings) -> tuple[object, ...]:
    """The most freedom must explain all. Then loadings come before scores, which are more and less sure."""
    is_sure = loadings.errors.max() < margins.ROUNDING**2
    is_rotation = loadings.freedom is Freedom.ROTATION
    return (
        any(loadings.faults),
        not is_rotation,
        -np.count_nonzero(~loadings.is_still),
        loadings.factors + len(loadings.rules[0].fixed),
        -loadings.freedom,
        not is_sure,
        -len(loadings.variables),
        loadings.size if is_sure else loadings.errors.max(),
    )


def _may_lead(search: RuleSearch, scores: Scores) -> bool:
    sampled = scores.sampled
    is_set_aside = search.stated.covers(sampled.subject) and search.allowed(sampled.subject.name) == [()]
    return (
        "/" not in sampled.subject.name
        and not is_set_aside
        and not sampled.is_whole
        and bool((sampled.present < 0).any())
    )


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
