"""The components of a chain, from its parameters alone: what the user said, and what the draws show."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from dpivot import _margins as margins
from dpivot._engine.outline import Pass
from dpivot._matching.matcher import MOST_COSTS
from dpivot._model.mixture import Mixture
from dpivot._model.rules import Basis, Rule
from dpivot._relabel.by_parameters.joint_fit import MANY_COMPONENTS, JointFit
from dpivot._relabel.by_parameters.leaders import (
    LONGEST_AXIS,
    MOST_COMPONENTS,
    MOST_IF_FLAT,
    AxisHypothesis,
    component_counts,
    leaders,
    paying_order,
)
from dpivot._relabel.choice.candidates import Size, Step, changes_values
from dpivot._relabel.choice.prover import Prover
from dpivot._relabel.choice.reading import subjects_of
from dpivot._relabel.choice.sample import TESTING, Sample
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import (
    FEWEST_DRAWS,
    SampledVariable,
    Subject,
    affordable_draws,
    read_subjects,
)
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
    mixture, fallback, best = problem.mixture, None, None
    is_open = not (stated_rules(mixture) or mixture.fixed)
    for search in _searches(problem):
        named = _named(search, mixture)
        if named is not None and stated_rules(mixture) and (grown := named.fit.grown()).shows_switching:
            return grown
        counts = component_counts(search.sampled, mixture.fixed)
        if named is not None:
            counts = [named.components] if stated_rules(mixture) else sorted({*counts, named.components})
        if is_open and (
            plain := _beyond_rivals(search, named, counts) or _along_long_vector(problem, search)
        ):
            return plain
        if (best := _best_fit(search, counts, mixture.fixed)) is not None:
            break
        fallback = fallback or named
    if is_open and (best is None or _at_fault(best)):
        best = _along_long_axis(problem, best) or best
    return best or (fallback.fit if fallback else None)


def stated_rules(mixture: Mixture) -> list[Rule]:
    """The rules by which the user says where the components are."""
    return [rule for rule in mixture.rules.values() if rule.axes and rule.basis is not Basis.GUESSED]


def has_stated_components(mixture: Mixture) -> bool:
    """Whether the user says that there are components, and not only factors."""
    return bool(stated_rules(mixture)) or len(mixture.constraints) > len(mixture.turned)


def _searches(problem: Problem) -> Iterator[RuleSearch]:
    """A sample of the small and the stated variables; then a shorter one with the larger variables too."""
    stated, subjects = _subjects(problem)
    small = [each for each in subjects if prod(each.shape) <= SMALL or stated.covers(each)]
    for chosen in filter(None, [small, subjects if len(subjects) > len(small) else []]):
        yield _search(problem, stated, chosen, problem.mixture.components or 0)


def _subjects(problem: Problem) -> tuple[Stated, list[Subject]]:
    stated = Stated.of([problem.mixture])
    return stated, [each for each in subjects_of([problem], stated) if "/" not in each.name]


def _search(problem: Problem, stated: Stated, subjects: Sequence[Subject], components: int) -> RuleSearch:
    """A sample that has all of so many `components`, and whose costs fit into memory."""
    count = min(MOST_DRAWS, affordable_draws(subjects, components, MOST_VALUES))
    sample = _sample(problem, min(count, max(FEWEST_DRAWS, 2 * MOST_COSTS // max(1, components) ** 2)))
    sampled = read_subjects(problem.engine, subjects, sample, components, all_rows=True)
    fractions = stick_fractions({name: block for each in sampled for name, block in each.blocks.items()})
    # Ranks trade places whenever effects overlap, and would make sorted effects look right.
    sampled = [
        each
        for each in sampled
        if stated.covers(each.subject)
        or not (each.subject.name in fractions or each.are_ranks or _are_rotated(each))
    ]
    return RuleSearch(sample, sampled, stated, [])


def _beyond_rivals(search: RuleSearch, named: _Named | None, counts: Sequence[int]) -> JointFit | None:
    """A sure fit in which a group takes more components than a flat matrix or blocks would let it.

    No hypothesis of another form can then explain its variables, and trying them all takes long.
    """
    for components in (each for each in counts if each > MOST_IF_FLAT):
        sized = _sized(search, components, ())
        # Matching starts best from a single variable whose sorting is plainly right.
        if found := _sorted_far(sized):
            fit = JointFit.of(sized, [found.source])
        elif named is not None and named.components == components:
            fit = named.fit
        else:
            continue
        if _reach(fit.fit.match.permutation) > MOST_IF_FLAT and fit.errors.max() < margins.ROUNDING:
            fit = fit.grown()
            if fit.shows_switching and fit.is_sound:
                return fit
    return None


def _sorted_far(search: RuleSearch) -> AxisHypothesis | None:
    """The first leader by which sorting pays, and gives some rank to many components."""
    for each in leaders(search.sampled, search.stated, search.least_sizes[0]):
        if (order := paying_order(each, search.sample.chains)) is not None and _reach(order) > MOST_IF_FLAT:
            return each
    return None


def _reach(permutation: np.ndarray) -> int:
    """The most components that one group takes."""
    return max(len(np.unique(column)) for column in permutation.T)


def _long_lengths(problem: Problem, subjects: Sequence[Subject]) -> list[int]:
    """Those that `component_counts` leaves out. A named one has been tried already."""
    lengths = {length for each in subjects for length in each.shape} - {problem.mixture.components}
    return sorted(length for length in lengths if MOST_COMPONENTS < length <= LONGEST_AXIS)


def _long_search(problem: Problem, length: int) -> RuleSearch:
    stated, subjects = _subjects(problem)
    return _search(problem, stated, [each for each in subjects if length in each.shape], length)


def _along_long_vector(problem: Problem, search: RuleSearch) -> JointFit | None:
    """The sample has vectors whole, so a long one that plainly switches need not wait for its factors."""
    vectors = [each.subject for each in search.sampled if len(each.subject.shape) == 1]
    for length in _long_lengths(problem, vectors):
        if _sorted_far(_sized(search, length, ())) and (
            fit := _beyond_rivals(_long_search(problem, length), None, [length])
        ):
            return fit
    return None


def _along_long_axis(problem: Problem, rival: JointFit | None) -> JointFit | None:
    """A fit with more components than are tried at first. A `rival` may have a factor of their number."""
    subjects = _subjects(problem)[1]
    if rival is not None:
        subjects = [each for each in subjects if each.name in _at_fault(rival)]
    for length in _long_lengths(problem, subjects):
        search = _long_search(problem, length)
        hypotheses = leaders(search.sampled, search.stated, Size(length))
        if all(paying_order(each, search.sample.chains) is None for each in hypotheses):
            continue
        best = _beyond_rivals(search, None, [length]) or _best_fit(search, [length], ())
        if best is not None and (rival is None or _mended(best) >= _at_fault(rival)):
            return best
    return None


def _at_fault(fit: JointFit) -> set[str]:
    """The variables that move, and then fail the proof."""
    return {each.subject.name for each in map(fit.search.proved, fit.followers) if each.fault}


def _mended(fit: JointFit) -> set[str]:
    return _followers(fit) - _at_fault(fit)


def _sample(problem: Problem, most: int) -> Sample:
    """One draw at random from each of equal stretches: even steps could keep time with the switching."""
    chains = problem.source.chains
    if problem.source.weights is not None:
        return Sample.at(problem.source.weights.typical(most), chains)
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


@dataclass
class _Named:
    """The rules that the user states or, failing those, that the names of dimensions suggest."""

    search: RuleSearch
    sources: list[Source]

    @property
    def components(self) -> int:
        return self.search.least_sizes[0].components

    @cached_property
    def fit(self) -> JointFit:
        """Made only when needed, since a variable that tells no groups apart makes it slow."""
        return JointFit.of(self.search, self.sources)


def _named(search: RuleSearch, mixture: Mixture) -> _Named | None:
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
    return _Named(_sized(search, min(counts.values()), mixture.fixed), found) if found else None


def _best_fit(search: RuleSearch, counts: Sequence[int], fixed: tuple[int, ...]) -> JointFit | None:
    """Of equally good ones, that with the fewest components."""
    fits: list[JointFit] = []
    hopefuls: list[JointFit] = []
    started: list[JointFit] = []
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
            started.append(paying[0])
    if not fits:
        hopefuls.sort(key=lambda each: round(each.errors.min(), 6))
        fits = [grown for fit in hopefuls[:MOST_HOPEFULS] if (grown := fit.grown()).shows_switching]
    fits.sort(key=lambda each: (-round(each.score, 6), each.components))
    if (best := next((each for each in fits if each.is_sound), None)) is None:
        return next(filter(_is_about_order, fits), None)
    if _at_fault(best):  # its score counts variables that it does not mend
        best = next((each for each in fits if _mended(each) > _mended(best)), best)
    # Values change, and entries move, only on evidence. So a fit that does less wins, unless more than the
    # priors set the two apart.
    by_priors = 2 * margins.NAME_PRIOR * len(best.followers)
    rivals = fits if _changes_values(best) else started
    close = (each for each in rivals if _does_less(each, best) and each.score >= best.score - by_priors)
    if lesser := next(
        (each for each in close if _followers(each) >= _followers(best) and each.is_sound), None
    ):
        best = lesser if _changes_values(best) else replace(lesser, beats_longer=True)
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
        if any(source.rule == each.rule for fit in fits if fit.is_sound for each in fit.features.sources):
            continue
        tried = [leader.grown()]
        if fits and set(source.rule.members).isdisjoint(fits[0].features.inputs):
            tried.append(JointFit.of(leader.search, [*fits[0].features.sources, source], fits[0]).grown())
        fits += [each for each in tried if each.shows_switching]
        fits.sort(key=lambda each: -round(each.score, 6))
    return fits


def _followers(fit: JointFit) -> set[str]:
    return {each.subject.name for each in fit.followers}


def _does_less(fit: JointFit, other: JointFit) -> bool:
    """Whether it only moves values that the other changes, or leaves an entry that the other seldom moves.

    Coefficients against a class that never moves fit as well as entries that lack it. And a parameter beside
    the components is now and then mistaken for one whose values are near.
    """
    if _changes_values(other):
        return not _changes_values(fit)
    rows = other.fit.match.transformation.relative().rows
    moves = (rows != np.arange(other.components)).mean(axis=0)
    seldom = int(np.count_nonzero(moves < margins.ERROR_PROBABILITY))
    is_mistaken = bool(moves[moves < margins.ERROR_PROBABILITY].any())
    return is_mistaken and 0 < other.components - fit.components <= seldom and not _changes_values(fit)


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
