"""The transformations that some features give, and the evidence that they undo real switching.

Matching makes exchangeable numbers, such as random effects, look tighter too. So the gain of all variables
must pay for writing down the transformations, and that alone is not trusted either: see `shows_switching`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpivot import _margins as margins
from dpivot._matching.matcher import Match
from dpivot._matching.parameters import Fit, FitSettings, fit_parameters
from dpivot._relabel.choice.candidates import Candidate, changes_values
from dpivot._relabel.choice.decision import Decision
from dpivot._relabel.choice.prover import Prover
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.subjects import SampledVariable
from dpivot._relabel.features import Features, Source
from dpivot._relabel.proof.examination import Fault, Test
from dpivot._relabel.proof.symmetries import Symmetry

# A trial judges the evidence, and with many features for few draws chance alone can part the groups.
TRIAL, FINAL = FitSettings(starts=2, rounds=8), FitSettings(starts=4, rounds=30)
DRAWS_PER_FEATURE = {TRIAL: 32, FINAL: 8}
# Matching takes time cubic in the components, so more than these get half the starts.
MANY_COMPONENTS = 8
# So many draws leave an error probability that is half of the true one.
FEW_DRAWS = 50
MOST_STEPS = 3


@dataclass(frozen=True, eq=False)
class JointFit:
    """`search` has all variables under the transformations of `fit`, which was made on `features` alone.

    `beats_longer` says that a fit with more components was tried, and moved the further entries by mistake.
    """

    search: RuleSearch
    features: Features
    fit: Fit
    beats_longer: bool = False

    @classmethod
    def of(
        cls,
        search: RuleSearch,
        sources: Sequence[Source],
        earlier: JointFit | None = None,
        settings: FitSettings = TRIAL,
    ) -> JointFit:
        chains, components = search.sample.chains, search.least_sizes[0].components
        features = Features.of(sources, len(chains) // DRAWS_PER_FEATURE[settings], components)
        if components > MANY_COMPONENTS:
            settings = settings._replace(starts=settings.starts // 2)
        start = None if earlier is None else earlier.fit.match.permutation
        fit = fit_parameters(features.values(search.blocks), chains, settings, start)
        return cls(
            search.under(fit.match.transformation), features, fit, bool(earlier and earlier.beats_longer)
        )

    @property
    def components(self) -> int:
        return self.search.least_sizes[0].components

    @cached_property
    def followers(self) -> list[Decision]:
        """The variables that plainly move with the transformations, and that are not said to stay."""
        return [each for each in self.search.proposals if each.is_evident and each.candidate[0].rule.axes]

    @cached_property
    def score(self) -> float:
        """The log posterior odds against doing nothing."""
        priors = [
            rule.prior(each.subject.shape) - margins.NAME_PRIOR * bool(rule.fixed)
            for each in self.followers
            for _, rule in each.candidate[:1]
        ]
        return sum(priors) + self.net_gain([(each.scores.sampled, each.candidate) for each in self.followers])

    def net_gain(self, moving: Sequence[tuple[SampledVariable, Candidate]]) -> float:
        """What some variables gain, less the nats that it takes to write down the transformations.

        Sorting the groups that overlap, as spare components do, need not pay. So it may be left out.
        """
        return max(_net_gain(each, moving) for each in self._searches)

    @property
    def _searches(self) -> list[RuleSearch]:
        return [self.search] if self._among_sure is None else [self.search, self._among_sure]

    @cached_property
    def errors(self) -> np.ndarray:
        """Each group's mean probability of a wrong component, by single draws and without their chain."""
        match = self.fit.match
        return (
            Match(match.permutation, match.cost, np.zeros(len(match.cost))).error_probability().mean(axis=0)
        )

    @cached_property
    def _among_sure(self) -> RuleSearch | None:
        """The search in which only the groups that lie apart from all others are matched, if any do."""
        match, draws = self.fit.match, len(self.search.sample.draws)
        is_apart = self.errors < margins.ERROR_PROBABILITY / (1 + FEW_DRAWS / draws)
        if is_apart.all() or not is_apart.any():
            return self.search if is_apart.all() else None
        return self.search.under(
            match.transformation.renumbered(np.flatnonzero(is_apart)).completed(self.components)
        )

    @cached_property
    def raw_faults(self) -> list[Fault | None]:
        """What the proof finds in each follower if nothing is done at all."""
        sample = self.search.sample.under()
        return [Prover().fault(Scores(each.scores.sampled, sample), ()) for each in self.followers]

    @cached_property
    def is_sound(self) -> bool:
        """Whether some variable that moves passes the proof."""
        proved = (self.search.proved(each) for each in self.followers)
        return any(each.candidate and each.fault is None for each in proved)

    @cached_property
    def shows_switching(self) -> bool:
        """The score must be decisive, and sorting must not account for it.

        It does not if the moves of groups that lie apart from all others are decisive alone, or if whole
        chains disagree until they are permuted. Nor may the fit spoil draws that pass the proof as they are.
        """
        stated, draws = self.search.stated, len(self.search.sample.draws)
        movers = [
            each
            for each in self.followers
            if not changes_values(each.candidate) or stated.covers(each.subject)
        ]
        if not movers or not self._has_own_length() or self.score < margins.LOG_BAYES_FACTOR:
            return False
        changes = int(np.count_nonzero(np.diff(self.fit.match.transformation.kinds)))
        are_whole_chains = changes * FEW_DRAWS < draws
        if not (self._sure_groups_move() or (are_whole_chains and self.is_sound and any(self.raw_faults))):
            return False
        if any(self.raw_faults):
            return not all(fault and fault.symmetry is Symmetry.ROTATION for fault in self.raw_faults)
        # Draws that pass the proof as they are can hide only frequent switches between close groups. Ties
        # among whole numbers, and the skew of shares, mimic those.
        is_frequent = self.search.sample.moved.mean() > margins.ERROR_PROBABILITY
        is_plain = any(
            not (each.scores.sampled.is_whole or each.scores.sampled.are_shares) for each in movers
        )
        return bool(is_frequent and (is_plain or self._is_far_beyond_chance) and not self._spoils)

    @property
    def _spoils(self) -> bool:
        """Whether a variable now depends on the numbering, even if overlapping groups are not sorted."""
        return all(
            any(each.fault and each.fault.test is Test.LABELLING for each in search.decisions)
            for search in self._searches
        )

    @property
    def _is_far_beyond_chance(self) -> bool:
        """Whether all groups are surely apart, and differ in more than their rank."""
        is_rank = (
            np.isin(np.diff(np.sort(each.scores.sampled.values)), (0, 1)).all() for each in self.followers
        )
        return bool(self.errors.max() < margins.ROUNDING) and not any(is_rank)

    def _has_own_length(self) -> bool:
        """Whether some follower shows the number of components, by its length or as the only one with blocks.

        A length that several variables share is that number, even if some of the components never move.
        """
        lengths = [each.subject.shape for each in self.followers]
        return (
            self.beats_longer
            or bool(self.search.least_sizes[0].fixed)
            or any(
                self.search.stated.covers(each.subject)
                or (not rule.fixed and (not rule.is_partial or lengths.count(each.subject.shape) == 1))
                for each in self.followers
                for _, rule in each.candidate
            )
        )

    def _sure_groups_move(self) -> bool:
        """The weight undoes the double counting of entries that are correlated, as shares are."""
        if self._among_sure is None:
            return False
        moving = [(each.scores.sampled, each.candidate) for each in self.followers]
        return _net_gain(self._among_sure, moving, self.fit.groups.weight) > margins.LOG_BAYES_FACTOR

    def grown(self, settings: FitSettings = TRIAL) -> JointFit:
        """Fitted again with the variables that follow, until no more do, or until they spoil a sound fit."""
        fit = self
        for step in range(MOST_STEPS):
            sources = fit.all_sources()
            is_known = {each.rule for each in sources} <= {each.rule for each in fit.features.sources}
            if is_known and (step or settings is TRIAL):
                break
            larger = JointFit.of(fit.search, sources, fit, settings)
            if not is_known and not larger.is_sound and fit.is_sound:
                return (
                    fit
                    if step or settings is TRIAL
                    else JointFit.of(fit.search, fit.features.sources, fit, settings)
                )
            fit = larger
        return fit

    def all_sources(self) -> list[Source]:
        """Those of the followers, and those of the present features that no follower has taken over."""
        transformation = self.fit.match.transformation
        found = [
            Source.of(step.rule, each.scores.sampled, transformation)
            for each in sorted(self.followers, key=lambda each: -round(each.scores.gain(each.candidate), 6))
            for step in each.candidate
        ]
        sources = [each for each in found if each is not None]
        taken = {name for each in self.followers for name in each.subject.members}
        return [*sources, *(each for each in self.features.sources if taken.isdisjoint(each.rule.members))]


def _net_gain(
    search: RuleSearch, moving: Sequence[tuple[SampledVariable, Candidate]], weight: float = 1.0
) -> float:
    [transformation], components = search.sample.transformations, search.least_sizes[0].components
    gain = sum(search.scores[sampled.subject.name].gain(candidate) for sampled, candidate in moving)
    return weight * gain - transformation.description_length(search.sample.chains, components)
