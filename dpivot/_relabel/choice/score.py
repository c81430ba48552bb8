"""The one score: how many nats it takes to write down a variable once a candidate has been applied.

Under the right rule every entry keeps to one place, and under a wrong one it jumps. So each entry is modelled
by a first-order autoregression with Student t errors, which bears slow chains and a few wild draws.
Values that may be labels have no order, and go by their frequencies.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dpivot import _margins as margins
from dpivot._matching.scales import quantiles
from dpivot._matching.transformation import Transformation
from dpivot._relabel.choice.candidates import Candidate, changes_values
from dpivot._relabel.choice.sample import Sample
from dpivot._relabel.choice.subjects import SampledVariable

# Of the errors; and of the chains' centres, whose heavier tail bears a chain in another mode.
DEGREES_OF_FREEDOM, CHAIN_DEGREES_OF_FREEDOM = 4, 2
# With fewer sampled draws in the average chain, all chains count as one.
SHORTEST_CHAIN = 8


class Fitted(NamedTuple):
    """For each entry: the negative log likelihood, and the autocorrelation from one draw to the next."""

    losses: np.ndarray
    correlation: np.ndarray


@dataclass(eq=False)
class Scores:
    """The candidates of one subject. `sample` has just the draws of `sampled`."""

    sampled: SampledVariable
    sample: Sample
    _fits: dict[Candidate, Fitted] = field(default_factory=dict)

    def arranged(
        self, candidate: Candidate, transformations: Sequence[Transformation], whole: bool = True
    ) -> np.ndarray:
        """The values after a candidate. If `whole`, components that no group takes follow the groups."""
        blocks = dict(self.sampled.blocks)
        for labelling, rule in reversed(candidate):  # a family's first axis may lose members, so it is last
            members, transformation = [blocks[name] for name in rule.members], transformations[labelling]
            if whole and rule.axes:
                shape = rule.gather(*(block[:1] for block in members)).shape[1:]
                transformation = transformation.completed(rule.components(shape))
            outputs = rule.apply(members, transformation)
            blocks = {
                name: outputs.get(name, block)
                for name, block in blocks.items()
                if name in outputs or name not in rule.members
            }
        return self.sampled.subject.joined(list(blocks.values())) if blocks else self.sampled.values[:, :0]

    def final(self, candidate: Candidate) -> np.ndarray:
        """The values in the order of the groups, followed by the spare components, as (draw, entry)."""
        return self.arranged(candidate, self.sample.transformations).reshape(len(self.sample.draws), -1)

    def loss(self, candidate: Candidate) -> float:
        return float(self._fitted(candidate).losses.sum())

    def gain(self, candidate: Candidate) -> float:
        """The log Bayes factor against passing through."""
        return self.loss(()) - self.loss(candidate) if candidate else 0.0

    def margin(self, one: Candidate, other: Candidate) -> float:
        """The decisive lead between two candidates. It grows with the entries in which they differ."""
        entries = np.count_nonzero(abs(self._fitted(one).losses - self._fitted(other).losses) > 1e-9)
        return margins.LOG_BAYES_FACTOR + margins.NOISE_PER_ENTRY * entries**0.5

    def beats(self, one: Candidate, other: Candidate) -> bool:
        if self.loss(other) - self.loss(one) <= self.margin(one, other):
            return False
        # To flip or rotate noise changes the shape of its sample, and so its score, but no estimate.
        return bool(other) or not changes_values(one) or self.steadies(one) or not self.are_alike(one, other)

    def unbeaten(self, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Those that the draws do not rule out, in the given order."""
        if len(candidates) < 2 or not self.sample.has_moves:
            return list(candidates)
        best = min(candidates, key=self.loss)
        return [each for each in candidates if not self.beats(best, each)]

    def steadies(self, candidate: Candidate) -> bool:
        """Whether the draws that it moves come nearer to the mean: on the whole, or far in one entry."""
        after, before = (
            np.nansum(np.square(values - _moments(values, self.sample.weights)[0])[self.sample.moved], axis=0)
            for each in (candidate, ())
            for values in [self.arranged(each, self._relative).reshape(len(self.sample.draws), -1)]
        )
        return bool(
            margins.SAME_SD * after.sum() < before.sum() or (margins.SAME_SD**4 * after < before).any()
        )

    def give_the_same(self, one: Candidate, other: Candidate) -> bool:
        return one == other or np.array_equal(self.final(one), self.final(other), equal_nan=True)

    def are_alike(self, one: Candidate, other: Candidate, is_strict: bool = False) -> bool:
        """Whether two results have the same means and sds; unless strict, but for sampling error."""
        results = self.final(one), self.final(other)
        (mean, sd), (other_mean, other_sd) = (_moments(each, self.sample.weights) for each in results)
        correlation = float(np.mean(self._fitted(one).correlation))
        variance = 2 * (1 + correlation) / (1 - correlation) / len(self.sample.draws)
        error = 0.0 if is_strict else min(1.0, (3 + np.log(len(mean)) ** 0.5) * variance**0.5)
        low, high = (each(sd, other_sd) + self.sampled.resolution for each in (np.minimum, np.maximum))
        is_shifted = abs(mean - other_mean) > max(margins.SAME_MEAN, error) * high
        return not (is_shifted | (high > max(margins.SAME_SD, 1 + error / 2) * low)).any()

    @cached_property
    def _relative(self) -> list[Transformation]:
        """Candidates are compared with every draw in the usual raw order, which most draws already have."""
        return [each.relative() for each in self.sample.transformations]

    @cached_property
    def _new_draws(self) -> np.ndarray:
        """A draw that repeats the last one, after a rejected proposal, says nothing new."""
        flat = np.nan_to_num(self.sampled.values.reshape(len(self.sample.draws), -1))
        is_new = np.r_[True, (flat[1:] != flat[:-1]).any(axis=1) | (np.diff(self.sample.moved) != 0)]
        for each in self.sample.transformations:
            is_new[1:] |= np.diff(each.kinds) != 0
        return np.flatnonzero(is_new | self.sampled.is_whole)

    @cached_property
    def _may_be_labels(self) -> bool:
        most = max((each.components for each in self.sample.transformations), default=0) + 2
        return self.sampled.is_whole and 2 < len(np.unique(self.sampled.present)) <= most

    def _fitted(self, candidate: Candidate) -> Fitted:
        if candidate not in self._fits:
            values = self.arranged(candidate, self._relative)[self._new_draws]
            values = values.reshape(len(values), -1)
            if not self.sampled.is_whole and has_absent_zeros(self.sampled):
                values = np.where(values == 0, np.nan, values)
            chains = self.sample.chains[self._new_draws]
            with np.errstate(all="ignore"):
                fitted = _fit(values, chains, self.sampled.resolution)
            if self._may_be_labels:
                fitted = fitted._replace(losses=_label_losses(values))
            self._fits[candidate] = fitted
        return self._fits[candidate]


def has_absent_zeros(sampled: SampledVariable) -> bool:
    """Whether exact zeros stand for absent components, and are not small numbers that were rounded."""
    sizes = abs(sampled.present)
    return not sizes.all() and sizes[sizes > 0].min(initial=np.inf) > 8 * sampled.resolution


def _fit(values: np.ndarray, chains: np.ndarray, resolution: float) -> Fitted:
    starts = np.flatnonzero(np.r_[True, np.diff(chains) != 0])
    starts = starts if len(values) >= SHORTEST_CHAIN * len(starts) else starts[:1]
    lengths, is_present = np.diff(starts, append=len(values)), ~np.isnan(values)
    counts = np.add.reduceat(is_present, starts, axis=0, dtype=np.int64)
    centres = np.array([quantiles(each, [0.5])[0] for each in np.split(values, starts[1:])])
    deviations = np.nan_to_num(values - centres.repeat(lengths, axis=0))
    reach = 3 * _scale(deviations, is_present, resolution)
    shifts = np.add.reduceat(deviations.clip(-reach, reach), starts, axis=0) / np.maximum(counts, 1)
    deviations = (deviations - shifts.repeat(lengths, axis=0)) * is_present

    before = np.roll(deviations, 1, axis=0)
    before[starts] = 0
    now, then = deviations.clip(-reach, reach), before.clip(-reach, reach)
    correlation = np.nan_to_num(
        (now * then).sum(axis=0) / np.sqrt((now**2).sum(axis=0) * (then**2).sum(axis=0))
    )
    correlation = correlation.clip(0, 1 - 1 / len(values))
    stationary = np.sqrt(1 - correlation**2)
    errors = (deviations - correlation * before) * is_present
    errors[starts] *= stationary
    scale = _scale(errors, is_present, resolution)
    losses = _surprise(errors / scale, DEGREES_OF_FREEDOM).sum(axis=0)
    # In steps of the resolution, so that a value always costs more than its absence, whatever the unit.
    losses += counts.sum(axis=0) * np.log(scale / resolution)
    losses -= (counts > 0).sum(axis=0) * np.log(stationary)

    centres += shifts
    standard_errors = scale / np.maximum(stationary, (1 - correlation) * np.sqrt(counts))
    gaps = np.nan_to_num((centres - quantiles(centres, [0.5])[0]) / standard_errors)
    losses += _surprise(gaps, CHAIN_DEGREES_OF_FREEDOM).sum(axis=0)
    return Fitted(losses if is_present.all() else losses + _event_losses(is_present), correlation)


def _surprise(errors: np.ndarray, degrees_of_freedom: int) -> np.ndarray:
    """The negative log density of Student's t, but for a constant."""
    return (degrees_of_freedom + 1) / 2 * np.log1p(errors.clip(-1e50, 1e50) ** 2 / degrees_of_freedom)


def _scale(errors: np.ndarray, is_present: np.ndarray, least: float) -> np.ndarray:
    """The scale of Student's t for each entry: its upper quartile, improved by two steps of EM."""
    sizes, count = abs(errors), np.maximum(1, is_present.sum(axis=0))
    scale = np.sort(sizes, axis=0)[len(sizes) - 1 - count // 4, np.arange(sizes.shape[1])]
    scale = np.where(scale > least, scale, np.maximum(least, sizes.sum(axis=0) / count))
    for _ in range(2):
        squares = np.minimum(np.square(sizes / scale), 1e100)
        ratio = (squares * (DEGREES_OF_FREEDOM + 1) / (DEGREES_OF_FREEDOM + squares)).sum(axis=0) / count
        scale = np.maximum(least, scale * np.sqrt(ratio))
    return scale


def _label_losses(values: np.ndarray) -> np.ndarray:
    """For each entry, by the shorter of two codes: of every value, or of when it changes and to what."""
    codes = np.unique(values, return_inverse=True)[1].reshape(values.shape)
    is_new = np.diff(codes, axis=0, prepend=-1) != 0
    by_changes = _event_losses(is_new[1:]) + _frequency_losses(codes, is_new)
    return np.minimum(_frequency_losses(codes, np.ones_like(is_new)), by_changes)


def _frequency_losses(codes: np.ndarray, is_named: np.ndarray) -> np.ndarray:
    """For each column, the nats that it takes to name some of its codes by their frequencies."""
    columns, kinds = codes.shape[1], int(codes.max(initial=0)) + 1
    cells = (codes + kinds * np.arange(columns))[is_named]
    counts = np.bincount(cells, minlength=columns * kinds).reshape(columns, kinds)
    return _count_losses(counts, counts.sum(axis=1, keepdims=True)).sum(axis=1)


def _event_losses(happens: np.ndarray) -> np.ndarray:
    """For each column, the nats that say in which draws its event happens, as a Markov chain."""
    losses = np.zeros(happens.shape[1])
    for was in (happens[:-1], ~happens[:-1]):
        count = was.sum(axis=0)
        for outcomes in ((was & happens[1:]).sum(axis=0), (was & ~happens[1:]).sum(axis=0)):
            losses += _count_losses(outcomes, count)
    return losses


def _count_losses(counts: np.ndarray, totals: np.ndarray) -> np.ndarray:
    """The nats of outcomes that were seen so often, each coded by its share of the total."""
    return counts * np.log(np.maximum(totals, 1) / np.maximum(counts, 1))


def _moments(values: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The weighted mean and sd of each entry, without the missing values."""
    is_present = ~np.isnan(values)
    total = np.maximum(weights @ is_present, 1e-300)
    mean = weights @ np.where(is_present, values, 0) / total
    return mean, np.sqrt(weights @ np.where(is_present, np.square(values - mean), 0) / total)
