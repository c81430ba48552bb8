"""What names and structure add to a rule's own log prior odds. They are bounded, and never veto."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.names import USUAL_DIMS, USUAL_NAME, base_dim
from dpivot._relabel.choice.candidates import Candidate, agreed_axes, followed_axes, is_plain
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import Subject

# Dimensions that hold no components, unless the draws show it.
FEATURES = re.compile(r"(feature|covariate|predictor|variable|coordinate|column)s?(_?\w)?", re.IGNORECASE)
# The name and the length of a dimension.
Dimension = tuple[str, int]
# Whether a matrix of raw draws fits the steps from one label of a labelling to the next.
AreTransitions = Callable[[int, np.ndarray], bool]


@dataclass(frozen=True)
class Priors:
    """What the variables whose rule is evident say about the others.

    Attributes
    ----------
    followed, refuted
        The dimensions of each labelling's components, and those that hold none.
    shown
        Those of `followed` that some variable's draws show, and not only their names.
    layouts
        The shape and the followed axes of each such variable.
    fixed
        The positions of each labelling's classes that are known to stay in place.
    """

    followed: Sequence[set[Dimension]]
    refuted: set[Dimension]
    shown: Sequence[set[Dimension]]
    layouts: set[tuple[tuple[int, ...], frozenset[tuple[int, int]]]]
    fixed: Sequence[set[tuple[int, ...]]]
    are_transitions: AreTransitions

    def of(self, scores: Scores, candidate: Candidate) -> float:
        """The log prior odds against passing through."""
        if not candidate:
            return 0.0
        sampled, (labelling, rule) = scores.sampled, candidate[0]
        subject, axes = sampled.subject, followed_axes(candidate)
        odds = rule.prior(subject.shape) - (len(candidate) > 1 and is_plain(candidate))
        odds += len(subject.shape) > 1 and (subject.shape, frozenset(axes)) in self.layouts
        hints = self.names_agree(subject, candidate) + (self.structure(scores, candidate) is not None)
        hints -= bool(rule.fixed) and rule.fixed not in self.fixed[labelling]
        hints += rule.first_label is not None and bool(USUAL_NAME.fullmatch(rule.name.rpartition("/")[2]))
        is_stochastic = (
            is_plain(candidate) and len(subject.shape) == len(rule.axes) == 2 and sampled.are_shares
        )
        return odds + margins.NAME_PRIOR * (hints + is_stochastic / 2)

    def structure(self, scores: Scores, candidate: Candidate) -> str | None:
        """What the values are, if that speaks for the candidate."""
        sampled, shape = scores.sampled, scores.sampled.subject.shape
        if len(candidate) != 1 or not is_plain(candidate) or not sampled.are_shares:
            return None
        [(labelling, rule)] = candidate
        if len(shape) == 1:
            return "sums to one, and was taken for the weights"
        usual = sampled.values[~scores.sample.transformations[labelling].moved]
        if len(shape) == len(rule.axes) == 2 and self.are_transitions(labelling, usual.mean(axis=0)):
            return "fits the steps from one label to the next, and was taken for a transition matrix"
        return None

    def names_agree(self, subject: Subject, candidate: Candidate) -> int:
        """The candidate's axes that the names of dimensions support, less those that they speak against."""
        score = 0
        for axis, labelling in followed_axes(candidate):
            dim = dimension(subject, axis)
            if dim in self.followed[labelling]:
                score += 1
            elif (
                dim in self.refuted
                or FEATURES.fullmatch(dim[0])
                or any(dim in each for each in self.followed)
            ):
                score -= 1
        return score

    def is_on_shown_dimension(self, subject: Subject, candidate: Candidate) -> bool:
        return any(
            dimension(subject, axis) in self.shown[number] for axis, number in followed_axes(candidate)
        )


def dimension(subject: Subject, axis: int) -> Dimension:
    return base_dim(subject.dims, axis), subject.shape[axis]


def learn_priors(
    subjects: Sequence[tuple[Scores, Sequence[Candidate]]],
    stated: Stated,
    fixed: Sequence[tuple[int, ...]],
    are_transitions: AreTransitions,
) -> Priors:
    """From each subject's scores and candidates. A guessed dimension counts unless a variable refutes it."""
    proven, guessed = ([set[Dimension]() for _ in fixed] for _ in range(2))
    refuted, layouts, known_fixed = set[Dimension](), set(), [{each} for each in fixed]
    for scores, listed in subjects:
        subject = scores.sampled.subject
        unbeaten = scores.unbeaten(stated.allowed(subject, listed))
        for axis, labelling in (axes := agreed_axes(unbeaten)):
            proven[labelling].add(dimension(subject, axis))
        layouts.add((subject.shape, frozenset(axes)))
        for labelling, rule in unbeaten[0] if len(unbeaten) == 1 else ():
            known_fixed[labelling].add(rule.fixed)
        if not stated.covers(subject):
            refuted |= {dimension(subject, axis) for axis in _axes_of(listed) - _axes_of(unbeaten)}
        for axis, labelling in followed_axes(stated.guessed(subject)):
            guessed[labelling].add(dimension(subject, axis))
        if len(stated.rules) > 1:  # any of several labellings may be the one called "component"
            usual = {dim for axis in _axes_of(listed) if (dim := dimension(subject, axis))[0] in USUAL_DIMS}
            for labelling in range(len(stated.rules)):
                guessed[labelling] |= usual
    followed = [_named(sure | (likely - refuted)) for sure, likely in zip(proven, guessed, strict=True)]
    return Priors(followed, _named(refuted), list(map(_named, proven)), layouts, known_fixed, are_transitions)


def _axes_of(candidates: Sequence[Candidate]) -> set[int]:
    return {axis for candidate in candidates for axis, _ in followed_axes(candidate)}


def _named(dims: set[Dimension]) -> set[Dimension]:
    """The first axis of a family has no name."""
    return {dim for dim in dims if dim[0]}
