"""Choosing a variable's rule: the best candidate by the draws and the priors that also passes the proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from dpivot import _margins as margins
from dpivot._matching.transformation import Turn
from dpivot._relabel.choice.candidates import Candidate, Step, changes_values, is_plain, is_rotated
from dpivot._relabel.choice.priors import Priors
from dpivot._relabel.choice.prover import Prover
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.choice.subjects import Subject
from dpivot._relabel.proof.examination import Fault, Test
from dpivot._relabel.proof.support import kept_in_order

# After a failed proof, so many further candidates are tried.
MOST_PROOFS = 3


class Reason(Enum):
    """Why a candidate was chosen."""

    CERTAIN = "the user, the draws or the names leave no other that gives other values"
    STRUCTURE = "the values are weights or transitions"
    ALIKE = "the others that fit give the same estimates"
    LIKELIEST = "the draws favour it, though not decisively"
    OPEN = "the choice matters, and nothing settles it"


@dataclass(frozen=True)
class Decision:
    """`rivals` fit too, and give other values. `unusual` ones do as well, but are far less likely.

    The likeliest come first. `fault` is what the proof finds, once it has been made.
    """

    scores: Scores
    candidate: Candidate
    reason: Reason = Reason.CERTAIN
    rivals: tuple[Candidate, ...] = ()
    unusual: tuple[Candidate, ...] = ()
    fault: Fault | None = None

    @property
    def subject(self) -> Subject:
        return self.scores.sampled.subject

    @property
    def is_evident(self) -> bool:
        """Whether the draws show that the variable moves."""
        return bool(self.candidate) and self.scores.sample.has_moves and self.scores.beats(self.candidate, ())


def decide(scores: Scores, allowed: Sequence[Candidate], priors: Priors) -> Decision:
    """`allowed` are the candidates that the user's word leaves, the simplest first."""
    unbeaten, subject = _with_signs_of_covariance(scores, scores.unbeaten(allowed)), scores.sampled.subject
    if () in unbeaten and (kept_together := _despite_constraint(scores, allowed)):
        return Decision(scores, kept_together)
    if len(unbeaten) == 1:
        return Decision(scores, unbeaten[0])
    if all(scores.give_the_same(unbeaten[0], each) for each in unbeaten):
        # A name alone is no reason to cut the spare components from a variable.
        shapes = {
            each: scores.arranged(each, scores.sample.transformations, whole=False).shape for each in unbeaten
        }
        whole = [each for each in unbeaten if scores.sample.has_moves or shapes[each] == shapes[unbeaten[0]]]
        return Decision(scores, max(whole, key=lambda each: priors.names_agree(subject, each)))
    prior = {each: priors.of(scores, each) for each in unbeaten}
    # Values change only on evidence, so a rule that changes them does not win a tie. But a variable on the
    # factors' dimension has no meaning unless it turns with them.
    leaning = {
        each: 0.0
        if scores.are_alike(each, unbeaten[0], is_strict=True)
        else scores.gain(each) - scores.gain(unbeaten[0])
        for each in unbeaten
    }
    usual = max(
        unbeaten,
        key=lambda each: (
            not changes_values(each) or (is_rotated(each) and priors.is_on_shown_dimension(subject, each)),
            prior[each] + leaning[each],
            round(scores.gain(each), 6),
        ),
    )
    differing = [each for each in unbeaten if not scores.are_alike(usual, each)]
    # Among candidates that give the same estimates, the draws differ by noise alone.
    odds = {each: prior[each] + scores.gain(each) for each in differing}
    odds[usual] = prior[usual] + max(scores.gain(each) for each in unbeaten if each not in differing)
    for each in filter(changes_values, differing if scores.sample.has_moves else ()):
        if not changes_values(usual) and scores.gain(each) - scores.gain(usual) < margins.LOG_BAYES_FACTOR:
            odds[each] = min(odds[each], odds[usual] - 1e-6)
    best, *others = sorted([usual, *differing], key=lambda each: -round(odds[each], 7))
    others = [each for each in others if not scores.are_alike(best, each)]
    rivals = tuple(each for each in others if odds[best] - odds[each] <= margins.NAME_PRIOR / 2)
    if rivals:
        return Decision(scores, best, Reason.OPEN, rivals)
    unusual = tuple(each for each in others if each and priors.names_agree(subject, each) >= 0)
    alike = [each for each in unbeaten if each not in differing and not scores.give_the_same(best, each)]
    rivals = tuple(each for each in alike if each and prior[best] - prior[each] <= margins.NAME_PRIOR / 2)
    if () not in unbeaten or (priors.names_agree(subject, best) > 0 and () in differing):
        reason = Reason.CERTAIN
    elif priors.structure(scores, best):
        reason = Reason.STRUCTURE
    else:
        reason = Reason.ALIKE if () in alike or (rivals and not best) else Reason.LIKELIEST
    return Decision(scores, best, reason, rivals if reason is Reason.ALIKE else (), unusual)


def _with_signs_of_covariance(scores: Scores, unbeaten: list[Candidate]) -> list[Candidate]:
    """A covariance that takes the order of the factors takes their signs, unless the draws rule that out."""
    unsigned = {
        (Step(labelling, replace(rule, turn=None)),)
        for labelling, rule in (each[0] for each in unbeaten if len(each) == 1)
        if rule.turn is Turn.SIGNS and len(rule.axes) == 2 and scores.sampled.are_covariances
    }
    return [each for each in unbeaten if each not in unsigned]


def _despite_constraint(scores: Scores, allowed: Sequence[Candidate]) -> Candidate:
    """A variable that the sampler keeps sorted is narrowest as it is, even if it belongs to the components.

    It does so if moving it with them changes no estimate, since they swap only where its entries meet.
    """
    if not scores.sample.has_moves or not kept_in_order(scores.sampled.values).any():
        return ()
    usual = Scores(
        scores.sampled, scores.sample.under(*(each.relative() for each in scores.sample.transformations))
    )
    moving = (each for each in allowed if each and is_plain(each) and not changes_values(each))
    swapping = (each for each in moving if not usual.give_the_same(each, ()))
    return next((each for each in swapping if usual.are_alike(each, ())), ())


def _hidden_by(decision: Decision, prover: Prover) -> Fault | None:
    """The jumps of the raw draws, if a candidate would pass the proof only by scrambling them into noise.

    That is feared of one that the draws do not show, and of a change of values, which gains by scrambling.
    """
    scores, candidate = decision.scores, decision.candidate
    is_feared = changes_values(candidate) if decision.is_evident else candidate and scores.sample.has_moves
    if not is_feared or scores.steadies(candidate):
        return None
    fault = prover.fault(scores, ())
    return fault if fault and fault.test in (Test.ORDER, Test.MODES) else None


def proved(decision: Decision, allowed: Sequence[Candidate], prover: Prover, is_stated: bool) -> Decision:
    """A candidate that fails the proof gives way to the next. If none passes, the decision has a fault."""
    scores, first = decision.scores, decision.candidate
    if () in allowed and (hidden := _hidden_by(decision, prover)):
        return Decision(scores, (), fault=hidden)
    if (fault := prover.fault(scores, first, is_stated)) is None:
        # The number of components that are present looks like a label, but needs no rule.
        is_count = prover.is_comparable is not None and any(
            step.rule.first_label is not None for step in first
        )
        if is_count and () in allowed and prover.fault(scores, ()) is None:
            return Decision(scores, ())
        if decision.reason is not Reason.OPEN:
            return decision
        rivals = tuple(each for each in decision.rivals if prover.fault(scores, each, is_stated) is None)
        return replace(decision, rivals=rivals, reason=Reason.OPEN if rivals else Reason.LIKELIEST)
    # A rule that makes the draws no steadier could only hide its jumps, by scrambling its entries.
    if not scores.sample.has_moves or (not first and fault.test in (Test.ORDER, Test.MODES)):
        return replace(decision, fault=fault)
    # A wider result passes the proof more easily, so only those are tried that are about as narrow.
    leeway = scores.sampled.values.size * np.log(margins.SAME_SD) / 2
    leeway = leeway if fault.test in (Test.LABELLING, Test.CONSTANTS) else -np.inf
    others = [
        each
        for each in allowed
        if (
            scores.loss(each) - scores.loss(first) < leeway
            if changes_values(each)
            else not scores.beats(first, each)
        )
    ]
    if not first and fault.test is Test.LABELLING:
        # A model that sorts this variable makes it tightest as it is, but it must stay with its components.
        others += filter(is_plain, allowed)
    if (changes_values(first) or not is_plain(first)) and () in allowed:
        others.append(())
    for each in sorted(dict.fromkeys(each for each in others if each != first), key=scores.loss)[
        :MOST_PROOFS
    ]:
        if prover.fault(scores, each, is_stated) is None:
            return Decision(scores, each, Reason.CERTAIN if scores.beats(each, ()) else Reason.LIKELIEST)
    # The best of several wrong readings is still wrong, so only one that plainly moves the values stays.
    is_certain = is_plain(first) and decision.reason is Reason.CERTAIN and not scores.beats((), first)
    is_plausible = decision.is_evident or is_certain
    is_recoded = changes_values(first) and not any(step.rule.turn and not step.rule.fixed for step in first)
    if first and () in allowed and (is_recoded or not is_plausible):
        return Decision(scores, (), fault=prover.fault(scores, ()))
    return Decision(scores, first, fault=fault)
