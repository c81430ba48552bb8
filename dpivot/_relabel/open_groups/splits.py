"""A group that is split over several components has all their weights and all their units."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._chain.variable import Variable, each_draw
from dpivot._engine.outline import Pass
from dpivot._engine.passes import Engine
from dpivot._engine.selection import fetch
from dpivot._errors import listing
from dpivot._model.rules import Rule
from dpivot._model.shares import sums_to_one

FINDING_WEIGHTS = Pass("Finding the weights", when="a group can take several components")
FEWEST_DRAWS, MOST_DRAWS, SAMPLE_BYTES = 4, 32, 16 << 20


@dataclass(frozen=True)
class SumWeights:
    """Adds the weights of a group's other components to that of its main one, before `rule` permutes them.

    `axis` is the axis of the rule's gathered array along which the weights add up to a whole.
    """

    rule: Rule
    axis: int
    are_logs: bool

    def summed(self, variables: Mapping[str, Variable], main_of: Variable) -> dict[str, Variable]:
        """The members of the rule, lazily."""
        members = [variables[name] for name in self.rule.members]
        return {
            name: replace(
                each_draw(partial(self._member, position), main_of, *members, dims=variables[name].dims),
                attrs=variables[name].attrs,
            )
            for position, name in enumerate(self.rule.members)
        }

    def _member(self, position: int, main_of: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
        gathered = self.rule.gather(*blocks).copy()
        weights = np.moveaxis(gathered, self.axis + 1, 1)
        draws, components, mains = _further(main_of)
        add = np.logaddexp if self.are_logs else np.add
        add.at(weights, (draws, mains), weights[draws, components])
        return self.rule.scatter(gathered, position, blocks[position]).astype(
            blocks[position].dtype, copy=False
        )


def joined(
    rule: Rule, weights: SumWeights | None, variables: Mapping[str, Variable], main_of: Variable
) -> dict[str, Variable]:
    """Those members of a rule that change where a group takes several components: weights, and labels."""
    if weights is not None:
        return weights.summed(variables, main_of)
    if rule.first_label is None:
        return {}
    labels = variables[rule.name]
    function = partial(_main_labels, rule.first_label)
    return {rule.name: replace(each_draw(function, main_of, labels, dims=labels.dims), attrs=labels.attrs)}


def _further(main_of: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The draw, the component and its main one, wherever a group takes a component beside its main one."""
    components, mains = main_of[:, 0], main_of[:, 1]
    is_further = (mains >= 0) & (mains != components)
    return np.nonzero(is_further)[0], components[is_further], mains[is_further]


def _main_labels(first_label: int, main_of: np.ndarray, block: np.ndarray) -> np.ndarray:
    labels = block.reshape(len(block), prod(block.shape[1:])).copy()
    further, components, mains = _further(main_of)
    if len(further):
        span = int(components.max()) + 1
        keys = further * span + components
        order = np.argsort(keys)
        draws, units = np.nonzero((labels >= first_label) & (labels < first_label + span))
        sought = draws * span + labels[draws, units].astype(np.int64) - first_label
        found = order[np.searchsorted(keys, sought, sorter=order).clip(max=len(keys) - 1)]
        is_found = keys[found] == sought
        labels[draws[is_found], units[is_found]] = mains[found[is_found]].astype(np.int64) + first_label
    return labels.reshape(block.shape)


def group_of(components: int, permutation: np.ndarray, main_of: np.ndarray) -> np.ndarray:
    """``group_of[draw, component]``: the group that takes a raw component. -1 for none, or a dropped draw."""
    groups = np.full((len(main_of), components), -1, np.min_scalar_type(-permutation.shape[1]))
    draws, numbers = np.nonzero(permutation >= 0)
    groups[draws, permutation[draws, numbers]] = numbers
    draws, further, mains = _further(main_of)
    groups[draws, further] = groups[draws, mains]
    return groups


def splitting_note(summed: Sequence[str]) -> str:
    text = "A group that is split over several components has all their units"
    if summed:
        text += f" and the sum of their {listing(dict.fromkeys(summed))}"
        return f"{text}. Its other parameters are those of its main component."
    return f"{text}, and any parameters of its main one. No variable holds weights to be summed."


def find_weights(
    engine: Engine, rule: Rule, variables: Mapping[str, Variable], units: int | None
) -> SumWeights | None:
    """None unless the values are shares of a whole along a component axis, their logs, or counts of units.

    Beside the weights of a mixture, those are the rows of a transition matrix and the class probabilities.
    """
    if (
        not rule.axes
        or rule.reference_class is not None
        or (gathered := rule.gathered(variables)).dtype.kind not in "iuf"
    ):
        return None
    wanted = min(MOST_DRAWS, max(FEWEST_DRAWS, SAMPLE_BYTES // gathered.draw_bytes))
    sample = fetch(engine, FINDING_WEIGHTS.title, gathered, evenly(len(gathered), wanted))
    return _summing(rule, sample.astype(np.float64), units)


def _summing(rule: Rule, sample: np.ndarray, units: int | None) -> SumWeights | None:
    sample = sample[~np.isnan(sample).reshape(len(sample), -1).any(axis=1)]
    if not len(sample):
        return None
    are_logs = bool((sample <= 0).all())
    values = np.exp(sample) if are_logs else sample
    for axis in reversed(rule.axes):
        are_counts = not are_logs and values.min() >= 0 and (values.sum(axis=axis + 1) == units).all()
        if are_counts or sums_to_one(values, axis + 1):
            return SumWeights(rule, axis, are_logs)
    return None
