"""The components of a chain, from its parameters alone: what the user said, and what the draws show."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import prod

import numpy as np

from dpivot import _margins as margins
from dpivot._engine.outline import Pass
from dpivot._model.mixture import Mixture
from dpivot._model.rules import Basis, Rule
from dpivot._relabel.by_parameters.joint_fit import MANY_COMPONENTS, JointFit
from dpivot._relabel.by_parameters.leaders import AxisHypothesis, component_counts, leaders
from dpivot._relabel.choice.candidates import Size, Step, changes_values
from dpivot._relabel.choice.prover import Prover
from dpivot._relabel.choice.reading import subjects_of
from dpivot._relabel.choice.sample import TESTING, Sample
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import SampledVariable, affordable_draws, read_subjects
from dpivot._relabel.features import Source
from dpivot._relabel.problem import Problem
from dpivot._relabel.proof.completeness import flip, shows_rotation
from dpivot._relabel.proof.examination import Test
from dpivot._relabel.proof.symmetries import Symmetry
from dpivot._relabel.sticks import stick_fractions

SAMPLING = Pass(TESTING.title)
MOST_DRAWS, MOST_VALUES = 1000, 1 << 20
# Variables with more numbers in a draw are mostly predictions for each unit. They are the last resort.
SMALL = 512
# If no hypothesis pays for its transformations alone, so many with the surest group are grown all the same.
MOST_HOPEFULS = 3
FEW_CHAINS, FEW_DRAWS = 8, 128


def find_components(problem: Problem) -> JointFit | None:
    """A fit that shows switching; failing that, one that rests on options and names alone; or None."""
    mixture, fallback = problem.mixture, None
    for search in _searches(problem):
        named = _named_fit(search, mixture)
        if named is not None and (grown := named.grown()).shows_switching and stated_rules(mixture):
            return grown
        counts = component_counts(search.sampled, mixture.fixed)
        if named is not None and stated_rules(mixture):
            counts = [named.components]
        if (best := _best_fit(search, counts, mixture.fixed)) is not None:
            return best
        fallback = fallback or named
    return fallback


def stated_rules(mixture: Mixture) -> list[Rule]:
    """The rules by which the user says where the components are."""
    return [rule for rule in mixture.rules.values() if rule.axes and rule.basis is not Basis.GUESSED]


def _searches(problem: Problem) -> Iterator[RuleSearch]:
    """A sample of the small and the stated variables; then a shorter one with the larger variables too."""
    stated, most = Stated.of([problem.mixture]), problem.mixture.components or 0
    subjects = [each for each in subjects_of([problem], stated) if "/" not in each.name]
    small = [each for each in subjects if prod(each.shape) <= SMALL or stated.covers(each)]
    for chosen in filter(None, [small, subjects if len(subjects) > len(small) else []]):
        sample = _sample(problem, min(MOST_DRAWS, affordable_draws(chosen, most, MOST_VALUES)))
        sampled = read_subjects(problem.engine, chosen, sample, most, all_rows=True)
        fractions = stick_fractions({name: block for each in sampled for name, block in each.blocks.items()})
        # Ranks trade places whenever effects overlap, and would make sorted effects look right.
        sampled = [
            each
            for each in sampled
            if stated.covers(each.subject)
            or not (each.subject.name in fractions or each.are_ranks or _are_rotated(each))
        ]
        yield RuleSearch(sample, sampled, stated, [])


def _sample(problem: Problem, most: int) -> Sample:
    """One draw at random from each of equal stretches: even steps could keep time with the switching."""
    chains = problem.source.chains
    used = np.array(problem.main_chains or range(len(chains.names)))
    starts = np.cumsum([0, *np.diff(chains.starts)[used]])
    count = min(int(starts[-1]), most)
    edges = np.arange(count + 1) * starts[-1] // count
    draws = np.random.default_rng(problem.seed).integers(edges[:-1], edges[1:])
    chain = np.searchsorted(starts, draws, "right") - 1
    return Sample.at(draws - starts[chain] + chains.starts[used[chain]], chains)


def _are_rotated(sampled: SampledVariable) -> bool:
    """No order mends such loadings. A few means on a circle turn when they switch, so it takes many rows."""
    some = sampled.values[:: -(-len(sampled.values) // FEW_DRAWS)]
    return max(sampled.subject.shape, default=0) > MANY_COMPONENTS and shows_rotation(some, least_rows=2)


def _sized(search: RuleSearch, components: int, fixed: tuple[int, ...]) -> RuleSearch:
    return replace(search, least_sizes=[Size(components, fixed=fixed)])


def _named_fit(search: RuleSearch, mixture: Mixture) -> JointFit | None:
    """The fit to the rules that the user states or, failing those, that the names of dimensions suggest."""
    rules = stated_rules(mixture) or [rule for rule in mixture.rules.values() if rule.axes]
    counts = {rule: rule.components(mixture.parameters[rule.name].shape) for rule in rules}
    sources = [
        Source.of(rule, each)
        for rule in rules
        for each in search.sampled
        if counts[rule] == min(counts.values()) > 1
        and Step(0, rule) in search.stated.steps(each.subject) + search.stated.guessed(each.subject)
    ]
    found = [each for each in sources if each is not None]
    return JointFit.of(_sized(search, min(counts.values()), mixture.fixed), found) if found else None


def _best_fit(search: RuleSearch, counts: Sequence[int], fixed: tuple[int, ...]) -> JointFit | None:
    """Of equally good ones, that with the fewest components."""
    fits: list[JointFit] = []
    hopefuls: list[JointFit] = []
    for components in counts:
        sized = _sized(search, components, fixed)
        sampled = search.sampled
        if components > MANY_COMPONENTS:
            # These are slow to fit, so they are not tried on what a sound fit explains, or on what flips.
            explained = {name for each in fits if each.is_sound for name in _explained(each)}
            sampled = [
                each for each in sampled if each.subject.name not in explained and not flip(each.values)
            ]
        hypotheses = leaders(sampled, search.stated, sized.least_sizes[0])
        alone = [_started(sized, [each]) for each in hypotheses]
        # Spare components stray among the groups, so it may take several parameters to tell those apart.
        together = {
            each.sampled.subject.name: each for each in reversed(hypotheses) if each.source.rule.is_plain
        }
        if len(together) > 1 and all(score <= 0 for score, _ in alone):
            alone.append(_started(sized, list(together.values())))
        alone.sort(key=lambda each: -round(each[0], 6))
        hopefuls += [fit for score, fit in alone if score <= 0 and fit.search.sample.has_moves]
        if paying := [fit for score, fit in alone if score > 0]:
            fits += _grown(paying)
    if not fits:
        hopefuls.sort(key=lambda each: round(each.errors.min(), 6))
        fits = [grown for fit in hopefuls[:MOST_HOPEFULS] if (grown := fit.grown()).shows_switching]
    fits.sort(key=lambda each: (-round(each.score, 6), each.components))
    if (best := next((each for each in fits if each.is_sound), None)) is None:
        return next(filter(_is_about_order, fits), None)
    # Coefficients against a class that never moves fit as well as entries that lack it. Values change only
    # on evidence, so the fit that just moves them wins, unless more than the priors set the two apart.
    if _changes_values(best):
        by_priors = 2 * margins.NAME_PRIOR * len(best.followers)
        close = (each for each in fits if each.score >= best.score - by_priors and not _changes_values(each))
        best = next((each for each in close if _followers(each) >= _followers(best) and each.is_sound), best)
    # A value for each pair of components is permuted too, but along more places than there are components.
    unexplained = {
        each.subject.name
        for each in best.search.decisions
        if each.fault and each.fault.test is Test.LABELLING
    }
    fewer = (each for each in fits if each.components < best.components and _explained(each) & unexplained)
    return next((each for each in fewer if each.is_sound), best)


def _started(search: RuleSearch, hypotheses: Sequence[AxisHypothesis]) -> tuple[float, JointFit]:
    """The fit to some hypotheses, and the net gain of their own variables."""
    fit = JointFit.of(search, [each.source for each in hypotheses])
    if not fit.search.sample.has_moves:
        return 0.0, fit
    return fit.net_gain([(each.sampled, (Step(0, each.source.rule),)) for each in hypotheses]), fit


def _grown(alone: Sequence[JointFit]) -> list[JointFit]:
    """The fits that show switching, from leaders with one number of components.

    A leader that does not follow the best fit gets a second chance: it may tell apart the very groups that
    this fit cannot, whose transformations then say nothing about it.
    """
    fits: list[JointFit] = []
    for leader in alone:
        source = leader.features.sources[0]
        if any(source.rule == each.rule for fit in fits for each in fit.features.sources):
            continue
        tried = [leader.grown()]
        if fits and set(source.rule.members).isdisjoint(fits[0].features.inputs):
            tried.append(JointFit.of(leader.search, [*fits[0].features.sources, source], fits[0]).grown())
        fits += [each for each in tried if each.shows_switching]
        fits.sort(key=lambda each: -round(each.score, 6))
    return fits


def _followers(fit: JointFit) -> set[str]:
    return {each.subject.name for each in fit.followers}


def _changes_values(fit: JointFit) -> bool:
    return any(changes_values(each.candidate) for each in fit.followers)


def _explained(fit: JointFit) -> set[str]:
    is_sure = fit.fit.match.error_probability().mean() < margins.OVERLAP
    return _followers(fit) if is_sure else set()


def _is_about_order(fit: JointFit) -> bool:
    """A fit that fails the proof still helps if some draws are in another mode, but not if signs flip.

    A few chains that merely failed to mix can be brought closer by chance, so then all but one must agree.
    """
    if not any(fault and fault.symmetry in (None, Symmetry.ORDER) for fault in fit.raw_faults):
        return False
    chains, kinds = fit.search.sample.chains, fit.fit.match.transformation.kinds
    if np.diff(kinds)[np.diff(chains) == 0].any() or chains[-1] >= FEW_CHAINS:
        return True
    return any(
        Prover(is_comparable=chains != chain).fault(each.scores, each.candidate) is None
        for chain in np.unique(chains)
        if np.ptp(kinds[chains != chain])
        for each in fit.followers
    )
