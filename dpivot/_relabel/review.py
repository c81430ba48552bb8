"""A second look at the permutations of the pivots, since two pivots that stray at once can trade places.

The matcher learns the groups from a sample. It goes by the labels of all units, and where those leave close
calls, by the class probabilities or the parameters too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._chain.variable import Variable
from dpivot._engine.passes import Block
from dpivot._engine.selection import fetch
from dpivot._kernels.matching import match_reference
from dpivot._kernels.pivots import are_apart
from dpivot._kernels.review import are_backed
from dpivot._matching.matcher import Evidence, Match, Matcher, fit_matcher, in_parts
from dpivot._matching.parameters import PARAMETERS, parameter_evidence
from dpivot._matching.scales import Scales, best_scales
from dpivot._matching.transformation import Transformation, places_of
from dpivot._matching.units import (
    LABELS,
    PROBABILITIES,
    ROUNDS,
    Memberships,
    label_evidence,
    probability_evidence,
)
from dpivot._relabel.choice.candidates import Size
from dpivot._relabel.choice.reading import subjects_of
from dpivot._relabel.choice.sample import Sample
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import read_subjects
from dpivot._relabel.features import Features, Source
from dpivot._relabel.label_windows import FEWEST_DRAWS, LEARNING, SAMPLE_BYTES, label_windows, windows_for
from dpivot._relabel.probabilities import log_probabilities, probabilities_of, sampled_probabilities
from dpivot._relabel.problem import Problem

# Parameters with more numbers in a draw are not read for the review.
MOST_ENTRIES = 512
# However many the groups, the probabilities of so many units of each are kept.
FEWEST_UNITS = 4
# Sets the parameters of a pass apart from its other variables.
PREFIX = "parameter "


@dataclass(frozen=True, eq=False)
class Review:
    """What a worker needs. With a `partition`, draws in which it backs the proposal are not scored.

    ``needed[group]`` is just over two thirds of a group's units. `features` lack the `fixed` classes.
    Class probabilities count for the `judging_units` alone.
    """

    matcher: Matcher
    components: int
    chain_starts: np.ndarray
    partition: np.ndarray | None = None
    needed: np.ndarray = field(default_factory=lambda: np.empty(0, np.int64))
    features: Features | None = None
    scales: Scales | None = None
    fixed: tuple[int, ...] = ()
    judging_units: np.ndarray | None = None

    def review(self, block: Block, labels: np.ndarray, rows: np.ndarray, proposed: np.ndarray) -> np.ndarray:
        """The permutations of the draws `rows`: as `proposed`, or the same components in a better order."""
        if self.partition is None:
            return self.match(block, labels, rows, proposed) if len(rows) else proposed
        reviewed = proposed.copy()
        if len(doubtful := np.flatnonzero(~are_backed(labels, rows, proposed, self.partition, self.needed))):
            reviewed[doubtful] = self.match(block, labels, rows[doubtful], proposed[doubtful])
        return reviewed

    def match(
        self, block: Block, labels: np.ndarray, rows: np.ndarray, among: np.ndarray | None = None
    ) -> np.ndarray:
        """The best permutations of the draws `rows`, of any components or of those in `among`."""
        features = None
        if self.features is not None and self.scales is not None:
            with np.errstate(invalid="ignore", over="ignore"):
                features = by_class(
                    self.scales(self.features.values(block, PREFIX)), self.components, self.fixed
                )
        has_probabilities = PROBABILITIES in self.matcher.templates
        batches = probabilities_of(block, rows, self.judging_units) if has_probabilities else [(rows, None)]
        matched, done = [], 0
        for draws, probabilities in batches:
            for part in in_parts(len(draws), self.components):
                values = {
                    LABELS: labels.take(draws[part], axis=0) if LABELS in self.matcher.templates else None,
                    PROBABILITIES: None if probabilities is None else probabilities[part, : self.components],
                    PARAMETERS: None if features is None else features.take(draws[part], axis=0),
                }
                chains = np.searchsorted(self.chain_starts, block.start + draws[part], side="right") - 1
                own = None if among is None else among[done : done + len(chains)]
                matched.append(self.matcher.match(values, chains, own).permutation)
                done += len(chains)
        return np.concatenate(matched)


@dataclass(frozen=True)
class Reviewer:
    """A review, the variables that a pass must offer it in its blocks, and the memberships in the sample."""

    review: Review
    variables: Mapping[str, Variable]
    memberships: Memberships | None

    @property
    def evidence(self) -> str:
        return " and ".join(self.review.matcher.templates)


def learn_reviewer(problem: Problem, partition: np.ndarray, pivots: np.ndarray) -> Reviewer:
    """Labels that dpivot drew itself are judged by their probabilities, and the model's own as labels.

    In `partition`, the units of a class that stays in place have numbers past those of the pivots.
    """
    census, mixture, starts = problem.census, problem.mixture, problem.source.chains.starts
    variables: dict[str, Variable] = {LABELS: census.labels}
    if mixture.log_probabilities is not None and mixture.drawn_from is not None:
        variables["logs"] = mixture.log_probabilities
        sample, labels, probabilities, units = _with_probabilities(problem, partition)
        start, components = _start(problem, labels, partition, pivots), probabilities.shape[1]
        matcher, match = fit_matcher(
            {PROBABILITIES: probability_evidence(probabilities)}, sample.chains, [start], ROUNDS
        )
        review = Review(matcher, components, starts, judging_units=units)
        # Where the labels alone leave no doubt, the probabilities need not be read again.
        by_labels, again = fit_matcher(
            {LABELS: label_evidence(labels, components)}, sample.chains, [match.permutation], 1
        )
        if len(labels) >= FEWEST_DRAWS and _is_certain(again, match.permutation):
            review = _sparing_backed_draws(review, by_labels, partition, labels.dtype)
        return Reviewer(review, variables, None)

    sample, labels = label_windows(problem)
    # The groups are learnt from the draws that show them all. In others, a spare component stands in for one.
    rows = np.flatnonzero(are_apart(labels, pivots, census.components))
    selected = pivots.tolist() if FEWEST_DRAWS <= len(rows) < len(labels) else []
    if selected:
        sample, labels = sample.only(rows), labels[rows]
    evidence = {LABELS: label_evidence(labels, census.components, selected)}
    matcher, match = fit_matcher(
        evidence, sample.chains, [_start(problem, labels, partition, pivots)], ROUNDS
    )
    memberships = matcher.templates[LABELS]
    assert isinstance(memberships, Memberships)
    plain = Reviewer(Review(matcher, census.components, starts), variables, memberships)
    if not _is_certain(match, match.permutation):
        helped = _helped_by_probabilities(problem, plain, partition) or _helped_by_parameters(
            problem, plain, sample, evidence, match
        )
        if helped is not None:
            return helped
    return replace(plain, review=_sparing_backed_draws(plain.review, matcher, partition, labels.dtype))


def _is_certain(match: Match, permutation: np.ndarray) -> bool:
    """The draws outside the sample may come closer, so the margin is twice that of certainty."""
    prior = np.full(len(permutation), -margins.CERTAIN)
    return not Match(permutation, match.cost, prior).error_probability().any()


def _sparing_backed_draws(
    review: Review, by_labels: Matcher, partition: np.ndarray, dtype: np.dtype[Any]
) -> Review:
    """The review that scores no draw in which two thirds of every group's units have its label."""
    memberships, groups = by_labels.templates[LABELS], by_labels.usual.shape[1]
    assert isinstance(memberships, Memberships)
    if (partition >= groups).any():
        return review
    needed = 2 * np.bincount(memberships.partition, minlength=groups) // 3 + 1
    return replace(review, partition=memberships.partition.astype(dtype), needed=needed)


def by_class(features: np.ndarray, classes: int, fixed: tuple[int, ...]) -> np.ndarray:
    """The features for each value of the labels. A class that stays in place has none."""
    if not fixed:
        return features[:, :classes]
    before = np.array(places_of(fixed, classes), np.int64) - np.arange(len(fixed))
    return np.insert(features[:, : classes - len(fixed)], before, np.nan, axis=1)


def _start(problem: Problem, labels: np.ndarray, partition: np.ndarray, pivots: np.ndarray) -> np.ndarray:
    """The permutations that put most units where the partition has them. On a tie, those of the pivots."""
    groups = len(pivots)
    permutation = np.tile(np.arange(groups, dtype=np.int32), (len(labels), 1))
    is_apart = are_apart(labels, pivots, problem.census.components)
    permutation[is_apart] = labels[is_apart][:, pivots]
    match_reference(
        labels, np.minimum(partition, groups).astype(np.uint16), problem.census.components, permutation
    )
    return permutation


def _with_probabilities(
    problem: Problem, partition: np.ndarray
) -> tuple[Sample, np.ndarray, np.ndarray, np.ndarray]:
    """A sample, its labels, its probabilities as (draw, component, unit), and the units that those are of.

    Where even a few draws of all units would be too large, each group is stood for by some of its own.
    """
    labels, unit_bytes = problem.census.labels, 8 * log_probabilities(problem).shape[1]
    units, most = np.arange(len(partition)), SAMPLE_BYTES // (FEWEST_DRAWS * unit_bytes)
    if len(units) > most:
        members = [np.flatnonzero(partition == group) for group in np.unique(partition)]
        share = max(FEWEST_UNITS, most // len(members))
        units = np.sort(np.concatenate([each[evenly(len(each), share)] for each in members]))
    sample = windows_for(problem, max(len(units) * unit_bytes, len(partition) * labels.dtype.itemsize))
    values = fetch(problem.engine, LEARNING.title, labels, sample.draws)
    return sample, values, sampled_probabilities(problem, sample.draws, units), units


def _helped_by_probabilities(problem: Problem, plain: Reviewer, partition: np.ndarray) -> Reviewer | None:
    """None if there are none, or if they are shares of something else."""
    census, logs = problem.census, problem.mixture.log_probabilities
    if logs is None or logs.shape[0] != census.units or logs.shape[1] < census.components:
        return None
    sample, labels, probabilities, units = _with_probabilities(problem, partition)
    # A draw's own probabilities predict its labels better than the labels' frequencies do, unless unrelated.
    some = labels[:, None, units]
    frequencies = (some == np.arange(logs.shape[1])[:, None]).mean(axis=0, keepdims=True)
    own, usual = (
        np.log(np.take_along_axis(each, some, axis=1).clip(margins.ROUNDING)).sum()
        for each in (probabilities, frequencies)
    )
    noise = frequencies.size + margins.NOISE_PER_ENTRY * some.size**0.5
    if len(labels) < FEWEST_DRAWS or own < usual - noise:
        return None
    evidence = {
        LABELS: label_evidence(labels, census.components),
        PROBABILITIES: probability_evidence(np.ascontiguousarray(probabilities[:, : census.components])),
    }
    start = plain.review.matcher.match({LABELS: labels}, sample.chains).permutation
    matcher, _ = fit_matcher(evidence, sample.chains, [start], ROUNDS)
    review = replace(plain.review, matcher=matcher, judging_units=units)
    return replace(plain, review=review, variables={**plain.variables, "logs": logs})


def _helped_by_parameters(
    problem: Problem, plain: Reviewer, sample: Sample, evidence: Mapping[str, Evidence], match: Match
) -> Reviewer | None:
    """None unless some parameter is seen, or said, to move with the labels."""
    census, mixture = problem.census, problem.mixture
    rough = exchangeable(match.transformation, census.components, mixture.fixed)
    if len(sample.draws) < FEWEST_DRAWS:
        return None
    size = Size(census.components - len(mixture.fixed), bool(mixture.fixed), census.units, mixture.fixed)
    search, sources = parameter_search(problem, sample.under(rough), size), []
    for decision in search.proposals:
        is_stated = search.stated.covers(decision.subject) and not decision.scores.beats(
            (), decision.candidate
        )
        if (decision.is_evident or is_stated) and not decision.scores.sampled.is_whole:
            sources += [Source.of(step.rule, decision.scores.sampled, rough) for step in decision.candidate]
    found = [each for each in sources if each is not None]
    found = [
        each
        for each in found
        if each.values([search.blocks[name][:1] for name in each.rule.members]).shape[1]
        == search.sizes[0].components
    ]
    if not found or search.sizes[0].components < size.components:
        return None
    features = Features.of(found, len(sample.draws) // FEWEST_DRAWS, size.components)
    values = features.values(search.blocks)
    scales = best_scales(rough.act(values, 0))
    evidence = {
        **evidence,
        PARAMETERS: parameter_evidence(by_class(scales(values), census.components, mixture.fixed)),
    }
    matcher, _ = fit_matcher(evidence, sample.chains, [match.permutation], ROUNDS)
    review = replace(plain.review, matcher=matcher, features=features, scales=scales, fixed=mixture.fixed)
    parameters = {PREFIX + name: mixture.variables[name] for name in features.inputs}
    return replace(plain, review=review, variables={**plain.variables, **parameters})


def parameter_search(
    problem: Problem, sample: Sample, size: Size, stated: Stated | None = None
) -> RuleSearch:
    """The small parameters in a sample of labels, under its rough transformations."""
    stated = stated or Stated.of([problem.mixture])
    subjects = [
        each
        for each in subjects_of([problem], stated)
        if "/" not in each.name and np.prod(each.shape) <= MOST_ENTRIES
    ]
    sampled = read_subjects(problem.engine, subjects, sample, problem.census.components, all_rows=True)
    return RuleSearch(sample, sampled, stated, [size], [range(size.components, MOST_ENTRIES)])


def exchangeable(rough: Transformation, classes: int, fixed: tuple[int, ...]) -> Transformation:
    """For groups that are meant to take no class that stays in place: the same, among the others alone."""
    return rough.avoiding(fixed, classes).among_exchangeable(fixed)
