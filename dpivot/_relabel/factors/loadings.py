"""The hypothesis that some variables hold loadings, and what the sampled draws say of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import lgamma, log, prod

import numpy as np

from dpivot import _margins as margins
from dpivot._engine.passes import Block
from dpivot._matching.procrustes import Freedom, match, mean_of_aligned
from dpivot._matching.transformation import Transformation
from dpivot._model.rules import Rule
from dpivot._relabel.choice.candidates import Step
from dpivot._relabel.choice.prover import Prover
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.proof.completeness import in_best_order, is_oblique, spread
from dpivot._relabel.proof.examination import Fault
from dpivot._relabel.proof.symmetries import Symmetry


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
        return self.values.shape[2]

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
        return (parts * parts[len(parts) // 2]).sum(axis=2).min(axis=0) > margins.SAME_DIRECTION

    @cached_property
    def is_oblique(self) -> bool:
        if self.freedom is not Freedom.ROTATION:
            return False
        values = np.nan_to_num(self.values)
        return is_oblique(values, self.transformation.act(values, 1))

    @cached_property
    def matters(self) -> bool:
        """Whether aligning does much, with a clear outcome, and more than a lesser freedom could."""
        is_clear = np.quantile(self.errors, margins.SHARE_OF_ROWS) <= margins.OVERLAP
        if self.left > 1 - margins.ETA_SQUARED or not is_clear:
            return False
        if self.freedom is not Freedom.ROTATION:
            signs = self.transformation.act(np.ones((len(self.values), self.factors)), 0)
            return bool(np.ptp(signs, axis=0).any()) and self._beats_order_alone
        if self.is_oblique:
            return True
        lesser = replace(self, freedom=Freedom.ORDER_AND_SIGNS)
        return self.left < margins.GAP**-4 and margins.GAP * self.left < lesser.left

    @property
    def _beats_order_alone(self) -> bool:
        """Two means on opposite sides of zero are now and then taken for each other with a flip."""
        by_order = (spread(in_best_order(self.values)) / spread(self.values)) ** 2
        return self.left <= (1 - margins.ETA_SQUARED) * by_order

    @property
    def is_proved(self) -> bool:
        """A scaling that remains is reported later."""
        may_remain = Symmetry.SCALE if self.freedom is Freedom.ROTATION else False
        return all(each is None or each.symmetry is may_remain for each in self.faults)

    @property
    def leaves_a_symmetry(self) -> bool:
        return any(each and each.symmetry not in (None, Symmetry.SCALE) for each in self.faults)

    @property
    def is_far_steadier(self) -> bool:
        """Slow chains fail the proof with any freedom. With many rows, so large a gain is no chance."""
        is_tall = self.values.shape[1] >= 4 * (self.factors if self.freedom is Freedom.ROTATION else 2)
        return is_tall and not self.leaves_a_symmetry and self.left < margins.GAP**-4


def as_matrices(
    rules: Sequence[Rule], units: Sequence[float], blocks: Mapping[str, np.ndarray] | Block
) -> np.ndarray:
    """As (draw, row, factor)."""
    parts = [rule.by_component(*(blocks[name] for name in rule.members)).swapaxes(1, 2) for rule in rules]
    if len(parts) == 1:
        return parts[0]
    return np.concatenate([part / unit for part, unit in zip(parts, units, strict=True)], axis=1)
