"""Evidence from the parameters: each group has a mean and a variance for every feature.

A feature is one number that each component has. Arrays of them are shaped (draw, component, feature), and
are NaN where a component is absent from a draw.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from dpivot import _margins as margins
from dpivot._kernels.assignment import solve_assignment
from dpivot._kernels.costs import HUBER, feature_costs, plain_matches
from dpivot._matching.matcher import Evidence, Match, Matcher, fit_matcher
from dpivot._matching.scales import Scales, best_scales, moments, quantiles, straight_scales, variance_floor
from dpivot._matching.transformation import Transformation

PARAMETERS = "parameters"
# The rounds that narrow a start.
FIRST_ROUNDS = 3
# From a poor start, matching takes time cubic in the components. More than these try one start alone first.
MANY_COMPONENTS = 16
Moments = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Groups:
    """`mean`, `variance` and the share of draws that are `present` are shaped (group, feature)."""

    mean: np.ndarray
    variance: np.ndarray
    present: np.ndarray
    weight: float = 1.0

    def cost(self, features: np.ndarray) -> np.ndarray:
        # A component's features are absent together, so that counts once.
        count, sd = self.mean.shape[1], np.sqrt(self.variance)
        if_present, if_absent = np.log(sd) - np.log(self.present) / count, -np.log1p(-self.present) / count
        # A group that is nearly always there takes a component that fits it roughly, before it goes without.
        is_steady = self.present > 1 - margins.ERROR_PROBABILITY
        if_absent = np.where(is_steady, margins.CERTAIN / count / self.weight, if_absent)
        arrays = (features, self.mean, sd, if_present, if_absent)
        return feature_costs(*(np.ascontiguousarray(each) for each in arrays))

    def plain_matches(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which draws are matched beyond doubt without their costs, and the permutations of those.

        They are what `Matcher.match` would give, with error probabilities of zero.
        """
        permutation = np.empty((len(features), len(self.mean)), np.int32)
        features, mean, sd = map(np.ascontiguousarray, (features, self.mean, np.sqrt(self.variance)))
        return plain_matches(features, mean, sd, self._allowed_loss, permutation), permutation

    @cached_property
    def _allowed_loss(self) -> np.ndarray:
        """Below this loss, a component near a group costs any other group more by half of certainty."""
        sd = np.sqrt(self.variance)
        base, least = (np.log(sd) - np.log(self.present) / sd.shape[1]).sum(axis=1), np.empty(len(sd))
        for group, (centre, reach) in enumerate(zip(self.mean, HUBER * sd, strict=True)):
            size = np.maximum(abs(self.mean - centre) - reach, 0) / sd
            inner = np.minimum(size, HUBER)
            least[group] = np.delete((inner * (size - inner / 2)).sum(axis=1) + base, group).min(
                initial=np.inf
            )
        return least - base - (margins.CERTAIN + 1) / 2 / self.weight


class FitSettings(NamedTuple):
    """How many draws to start from, and the most rounds from each."""

    starts: int
    rounds: int


class Fit(NamedTuple):
    """The matcher takes features on these `scales`. `match` is that of the sample."""

    scales: Scales
    matcher: Matcher
    match: Match

    @property
    def groups(self) -> Groups:
        template = self.matcher.templates[PARAMETERS]
        assert isinstance(template, Groups)
        return template


def parameter_evidence(features: np.ndarray) -> Evidence:
    """From features that are on their scales."""
    return Evidence(features, partial(_groups, variance_floor(features), moments))


def fit_parameters(
    values: np.ndarray, chains: np.ndarray, settings: FitSettings, earlier: np.ndarray | None = None
) -> Fit:
    """From several starts: the permutations of an `earlier` fit, the chains' means, and some draws."""
    scales = straight_scales(values) if earlier is None else _scales_for(values, earlier)
    features = scales(values)
    tamed = np.arcsinh(features)  # a few wild draws from the prior must not decide the start
    evidence, found = {PARAMETERS: parameter_evidence(features)}, None
    from_draw = cache(partial(_from_draw, tamed, chains))
    if values.shape[1] > MANY_COMPONENTS:
        start = from_draw(len(values) // 2) if earlier is None else earlier
        found = fit_matcher(evidence, chains, [start], FIRST_ROUNDS)
    if found is None or not _is_plain(found[0], features):
        starts = [] if earlier is None else [earlier]
        starts.append(_by_chain_means(tamed, chains))
        for number in range(settings.starts):
            starts.append(from_draw((2 * number + 1) * len(values) // (2 * settings.starts)))
        found = fit_matcher(evidence, chains, starts, settings.rounds)
    matcher, match = found
    best = _scales_for(values, match.permutation)
    if best.bent.any() or scales.bent.any():
        scales, evidence = best, {PARAMETERS: parameter_evidence(best(values))}
        matcher, match = fit_matcher(evidence, chains, [match.permutation], settings.rounds)
    return Fit(scales, matcher, match)


def _is_plain(matcher: Matcher, features: np.ndarray) -> bool:
    """Whether nearly all draws are matched beyond doubt, so that no other start can do better."""
    groups = matcher.templates[PARAMETERS]
    assert isinstance(groups, Groups)
    return bool(groups.plain_matches(features)[0].mean() > 1 - margins.ERROR_PROBABILITY)


def _scales_for(values: np.ndarray, permutation: np.ndarray) -> Scales:
    return best_scales(Transformation(permutation).act(values, 0))


def _by_chain_means(features: np.ndarray, chains: np.ndarray) -> np.ndarray:
    """One permutation for each chain. The means of chains tell groups apart that overlap in single draws."""
    numbers, chain_of = np.unique(chains, return_inverse=True)
    means = []
    for chain in numbers:
        count, mean, _ = moments(features[chains == chain])
        means.append(np.hstack([mean, count / np.count_nonzero(chains == chain)]))
    costs = [np.square(means[0][:, None] - mean).sum(axis=2) for mean in means]
    return np.array([solve_assignment(cost) for cost in costs])[chain_of]


def _from_draw(features: np.ndarray, chains: np.ndarray, draw: int) -> np.ndarray:
    """Match all draws to one of them, then narrow each group to the bulk of what it got."""
    one, components = features[draw], features.shape[1]
    first = Groups(np.nan_to_num(one), np.ones(one.shape), np.where(np.isnan(one), 0.01, 0.99))
    usual, no_chains = np.arange(components, dtype=np.int32)[None], np.zeros_like(chains)
    start = Matcher({PARAMETERS: first}, usual, np.zeros(1)).match({PARAMETERS: features}, no_chains)
    evidence = Evidence(features, partial(_groups, np.array(1e-12), _robust_moments))
    return fit_matcher({PARAMETERS: evidence}, chains, [start.permutation], FIRST_ROUNDS)[1].permutation


def _robust_moments(aligned: np.ndarray) -> Moments:
    count, _, variance = moments(aligned)
    [median] = quantiles(aligned, [0.5])
    [spread] = quantiles(np.square(aligned - median), [0.5])
    return count, np.nan_to_num(median), np.nan_to_num(spread) + 1e-3 * variance


def _groups(
    floor: np.ndarray,
    summarise: Callable[[np.ndarray], Moments],
    features: np.ndarray,
    permutation: np.ndarray,
) -> Groups:
    aligned = Transformation(permutation).act(features, 0)
    count, mean, variance = summarise(aligned)
    # A group that is hardly ever present may lie anywhere.
    is_seen = count >= min(len(aligned), 4)
    variance = np.where(is_seen, variance + floor, 1.0)
    present = (count + 0.5) / (len(aligned) + 1)
    return Groups(mean, variance, present, _weight(np.nan_to_num(aligned - mean), mean, variance))


def _weight(residuals: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> float:
    """For the two closest groups: the variance of their difference if all values were independent, over
    its actual variance. It undoes the double counting of what two correlated features both say.
    """
    if len(mean) < 2:
        return 1.0
    distances = (np.square(mean[:, None] - mean) / (variance[:, None] + variance)).sum(axis=2)
    np.fill_diagonal(distances, np.inf)
    one, other = np.unravel_index(distances.argmin(), distances.shape)
    direction = (mean[one] - mean[other]) / (variance[one] + variance[other])
    actual = ((residuals[:, one] - residuals[:, other]) @ direction).var()
    return float(distances[one, other] / actual) if actual > distances[one, other] > 0 else 1.0
