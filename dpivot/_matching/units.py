"""Evidence from the units: their labels, or their class probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from dpivot._kernels.costs import label_costs
from dpivot._kernels.matching import Raised, add_members, raised_scores
from dpivot._matching.matcher import Evidence, Match, Matcher, fit_matcher
from dpivot._matching.transformation import Transformation

LABELS, PROBABILITIES = "labels", "probabilities"
ROUNDS = 10
# Keeps the log of a mean probability finite.
LEAST_SHARE = 1e-6
# Probabilities have none of the noise of sampled labels, so a small margin in them can be certain.
MOST_WEIGHT = 100.0
# The weight is estimated from so many draws.
CALIBRATING_DRAWS = 256


@dataclass(frozen=True, eq=False)
class Memberships:
    """``logs[unit, group]`` is the log odds that the unit is in the group and not in a spare component.

    So an empty component costs nothing, and a group prefers any that has its units.
    """

    logs: np.ndarray
    components: int
    weight: float = 1.0

    def cost(self, labels: np.ndarray) -> np.ndarray:
        return label_costs(np.ascontiguousarray(labels), self.logs, self._raised, self.components)

    @cached_property
    def _raised(self) -> Raised:
        return raised_scores(self.logs)

    @property
    def shares(self) -> np.ndarray:
        odds = np.exp(self.logs)
        return odds / (1 + odds.sum(axis=1, keepdims=True))

    @property
    def partition(self) -> np.ndarray:
        """Each unit's likeliest group."""
        return self.logs.argmax(axis=1)


@dataclass(frozen=True, eq=False)
class MeanProbabilities:
    """``logs[unit, group]`` is as in `Memberships`, from the unit's mean probabilities."""

    logs: np.ndarray
    weight: float = 1.0

    def cost(self, probabilities: np.ndarray) -> np.ndarray:
        """From (draw, component, unit). Each draw is a product of its own, whatever the block."""
        return np.ascontiguousarray(-(probabilities @ self.logs).swapaxes(1, 2))


def label_evidence(labels: np.ndarray, components: int, pivots: Sequence[int] = ()) -> Evidence:
    """From (draw, unit), counted from 0. `pivots` are units that these draws were chosen to keep apart."""
    return Evidence(labels, partial(_memberships, components, pivots))


def probability_evidence(probabilities: np.ndarray) -> Evidence:
    """From (draw, component, unit)."""
    return Evidence(probabilities, _mean_probabilities)


def match_labels(labels: np.ndarray, chains: np.ndarray, components: int) -> tuple[Matcher, Match]:
    """Permutations of all components that undo the switching of a sample of labels, started from one draw.

    A component that is always empty keeps its place, as far as the others leave it that.
    """
    middle = np.log(np.eye(components, dtype=np.float32)[labels[len(labels) // 2]] + 1)
    identity = Transformation.identity(1, components).permutation.astype(np.int32)
    first = Matcher({LABELS: Memberships(middle, components)}, identity, np.zeros(1))
    start = first.match({LABELS: labels}, np.zeros(len(labels), np.int64)).permutation
    return fit_matcher({LABELS: label_evidence(labels, components)}, chains, [start], ROUNDS)


def _memberships(
    components: int, pivots: Sequence[int], labels: np.ndarray, permutation: np.ndarray
) -> Memberships:
    counts = np.zeros((labels.shape[1], permutation.shape[1] + 1), np.int64)
    add_members(labels, permutation, components, counts)
    # An even share counts as one more draw, so that no membership is zero.
    even = np.float32(1 / permutation.shape[1])
    shares = counts.astype(np.float32)
    # Such a pivot seems never to stray, so it counts only as an average unit of its group.
    usual = shares.argmax(axis=1)
    usual[list(pivots)] = -1
    for pivot in pivots:
        if (fellows := usual == shares[pivot].argmax()).any():
            shares[pivot] = shares[fellows].mean(axis=0)
    plain = Memberships(np.log((shares[:, :-1] + even) / (shares[:, -1:] + even / 2)), components)
    return Memberships(plain.logs, components, min(1.0, _weight(plain, labels, permutation)))


def _mean_probabilities(probabilities: np.ndarray, permutation: np.ndarray) -> MeanProbabilities:
    mean = Transformation(permutation).act(probabilities, 0).mean(axis=0)
    spare = np.maximum(1 - mean.sum(axis=0), LEAST_SHARE / 2)
    plain = MeanProbabilities(np.log((np.maximum(mean, LEAST_SHARE) / spare).T, order="C"))
    return MeanProbabilities(plain.logs, min(MOST_WEIGHT, _weight(plain, probabilities, permutation)))


def _weight(template: Memberships | MeanProbabilities, values: np.ndarray, permutation: np.ndarray) -> float:
    """The factor that makes the loss of the closest swap a log likelihood ratio.

    Such a ratio has a variance of twice its mean. Units that stray together make the variance larger.
    """
    step = -(-len(values) * permutation.shape[1] // (4 * CALIBRATING_DRAWS))
    cost = np.take_along_axis(template.cost(values[::step]), permutation[::step, None, :], axis=2)
    own = np.einsum("hgg->hg", cost)
    losses = cost + cost.swapaxes(1, 2) - own[:, :, None] - own[:, None, :]
    mean, variance = losses.mean(axis=0), losses.var(axis=0)
    is_apart = mean > 1  # spare components cannot be told apart at all
    if not is_apart.any():
        return 1.0
    closest = np.where(is_apart, mean, np.inf).argmin()
    return float(2 * mean.flat[closest] / max(variance.flat[closest], 1e-9))
