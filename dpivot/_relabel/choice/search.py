"""Weighing the candidates of all variables together, since they share lengths and dimensions."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dpivot._matching.transformation import Transformation
from dpivot._relabel.choice.candidates import Candidate, Size, candidates, is_plain
from dpivot._relabel.choice.decision import Decision, Reason, decide, proved
from dpivot._relabel.choice.priors import AreTransitions, Priors, learn_priors
from dpivot._relabel.choice.prover import Prover, comparable_rows
from dpivot._relabel.choice.sample import Sample
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import SampledVariable


def _never(labelling: int, matrix: np.ndarray) -> bool:
    return False


@dataclass(frozen=True, eq=False)
class RuleSearch:
    """The sampled values of all variables, under the sample's transformations.

    Attributes
    ----------
    least_sizes
        What is known of each labelling's components before any variable is looked at.
    may_be_longer
        For each labelling, the lengths that its axes may well have, because some components are often empty.
    named_sizes
        For each labelling, the length of the dimension that is named after the components, if there is one.
    """

    sample: Sample
    sampled: Sequence[SampledVariable]
    stated: Stated
    least_sizes: Sequence[Size]
    may_be_longer: Sequence[range] = ()
    are_transitions: AreTransitions = _never
    named_sizes: Sequence[int | None] = ()

    def under(self, *transformations: Transformation) -> RuleSearch:
        return replace(self, sample=self.sample.under(*transformations))

    @property
    def blocks(self) -> dict[str, np.ndarray]:
        """The sampled draws of each variable."""
        return {name: block for each in self.sampled for name, block in each.blocks.items()}

    @cached_property
    def scores(self) -> dict[str, Scores]:
        return {each.subject.name: Scores(each, self.sample.only(each.rows)) for each in self.sampled}

    @cached_property
    def sizes(self) -> list[Size]:
        """The number of each labelling's components: as stated, or the fewest that a variable shows."""
        sizes = [
            size._replace(transformation=each)
            for size, each in zip(self.least_sizes, self.sample.transformations, strict=True)
        ]
        if all(size.is_known for size in sizes):
            return sizes
        shown = self.shown_lengths(sizes)
        for number, (size, transformation) in enumerate(zip(sizes, self.sample.transformations, strict=True)):
            plausible = self.may_be_longer[number] if number < len(self.may_be_longer) else range(0)
            named = (self.named_sizes[number] if number < len(self.named_sizes) else None) or 0
            counts = Counter(length for (labelling, _), length in shown.items() if labelling == number)
            # A lone longer vector may have other parameters after its components, which must not be lost.
            lengths = [
                each
                for each in counts
                if each in (size.components, named) or each in plausible or counts[each] > 1
            ]
            # Where groups are renumbered and no draw moves, any longer axis may still hold the components.
            is_unseen = not transformation.moved.any() and not transformation.completed().is_identity
            if not size.is_known and (lengths or named or not is_unseen):
                default = max(named, size.components)
                sizes[number] = size._replace(components=min(lengths, default=default), is_known=True)
        return sizes

    def shown_lengths(self, sizes: Sequence[Size]) -> dict[tuple[int, str], int]:
        """For a labelling and a subject that plainly follows it, the number of components that this shows."""
        shown = {}
        for name, scores in self.scores.items():
            subject = scores.sampled.subject
            unbeaten = scores.unbeaten(self.stated.allowed(subject, candidates(scores.sampled, sizes)))
            if unbeaten and () not in unbeaten:
                best = max(unbeaten, key=is_plain)
                for labelling, rule in best:
                    components = sizes[labelling].components
                    length = rule.components(subject.shape) if rule.is_plain and rule.axes else components
                    # Permuting the first entries of a longer vector may also help one that has another form.
                    if length == components or Prover(sizes[labelling].units).fault(scores, best) is None:
                        shown[labelling, name] = length
        return shown

    @cached_property
    def candidates(self) -> dict[str, list[Candidate]]:
        return {each.subject.name: candidates(each, self.sizes) for each in self.sampled}

    @cached_property
    def priors(self) -> Priors:
        subjects = [(scores, self.candidates[name]) for name, scores in self.scores.items()]
        return learn_priors(subjects, self.stated, [size.fixed for size in self.sizes], self.are_transitions)

    def allowed(self, name: str) -> list[Candidate]:
        """Empty where the user asks for something that does not fit the variable."""
        subject = self.scores[name].sampled.subject
        allowed = self.stated.allowed(subject, self.candidates[name])
        if subject.is_family and not self.stated.covers(subject):  # each member is a subject too
            return [each for each in allowed if not each or any(0 in step.rule.axes for step in each)]
        return allowed

    @cached_property
    def proposals(self) -> list[Decision]:
        """One for each variable, or for its family where the members are its components; before any proof."""
        decided = {
            name: decide(scores, self.allowed(name) or [()], self.priors)
            for name, scores in self.scores.items()
        }
        chosen, taken = [], set[str]()
        families = [each for each in decided.values() if len(each.subject.members) > 1]
        for family in sorted(families, key=self._claim, reverse=True):
            members = [decided[name] for name in family.subject.members if name in decided]
            evident = [each for each in members if each.is_evident]
            gain = family.scores.gain(family.candidate) + family.scores.margin(family.candidate, ())
            is_outdone = sum(each.scores.gain(each.candidate) for each in evident) > gain
            is_moved = family.candidate or family.reason is Reason.OPEN or not members
            if is_moved and taken.isdisjoint(family.subject.members) and not is_outdone:
                chosen.append(family)
                taken.update(family.subject.members)
        singles = [each for each in decided.values() if len(each.subject.members) == 1]
        return [*(each for each in singles if each.subject.members[0] not in taken), *chosen]

    @cached_property
    def prover(self) -> Prover:
        moving = [each.scores.sampled for each in self.proposals if each.is_evident]
        units = next((size.units for size in self.least_sizes), None)
        return Prover(units, comparable_rows(moving, len(self.sample.draws)))

    @cached_property
    def decisions(self) -> list[Decision]:
        """The proposals, each proved or replaced."""
        return [self.proved(each) for each in self.proposals]

    def proved(self, proposal: Decision) -> Decision:
        subject = proposal.subject
        return proved(proposal, self.allowed(subject.name), self.prover, self.stated.covers(subject))

    def better_than(self, decision: Decision) -> Candidate | None:
        """The candidate that the draws plainly prefer to a stated one, if it passes the proof."""
        scores, listed = decision.scores, self.candidates[decision.subject.name]
        if not scores.sample.has_moves:
            return None
        # If nothing had been stated, there might be fewer components.
        fewest = [Size(each.components, False, transformation=each) for each in self.sample.transformations]
        listed = [*listed, *candidates(scores.sampled, fewest), decision.candidate]
        unbeaten = scores.unbeaten(list(dict.fromkeys(listed)))
        if decision.candidate in unbeaten:
            return None
        best = decide(scores, unbeaten, self.priors).candidate
        return None if self.prover.fault(scores, best) else best

    def _claim(self, family: Decision) -> tuple[bool, float]:
        """Of two families that share a variable, the stated one wins, and then the better."""
        return self.stated.covers(family.subject), family.scores.gain(family.candidate)
