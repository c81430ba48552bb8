"""Relabelling the mixtures of a chain, from their allocations to the rule and the state of each variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from dpivot._engine.outline import Pass
from dpivot._options import MethodOptions, changed
from dpivot._relabel.by_parameters.messages import unsure_labels
from dpivot._relabel.by_parameters.search import has_stated_components
from dpivot._relabel.checking import takes_target
from dpivot._relabel.choice.findings import conclude
from dpivot._relabel.choice.reading import search_rules
from dpivot._relabel.choice.refusal import NothingSwitches, refusal
from dpivot._relabel.choice.sample import TESTING
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.counts import COUNTING_DRAWS, count_draws
from dpivot._relabel.default import WHEN as WHEN_FEW_ARE_KEPT
from dpivot._relabel.default import by_default, default_passes, is_open
from dpivot._relabel.factors.joining import has_false_mixture, with_factors
from dpivot._relabel.factors.turning import AVERAGING, TURNING
from dpivot._relabel.fixed import RECOUNTING, with_fixed_classes, with_fixed_groups
from dpivot._relabel.label_proof import label_warnings
from dpivot._relabel.label_windows import LEARNING
from dpivot._relabel.method import Method, Setting
from dpivot._relabel.modes.finding import find_modes, in_one_mode, warned, with_runs_matched
from dpivot._relabel.numbering import ORDERING
from dpivot._relabel.open_groups.advice import trial_passes, try_auto
from dpivot._relabel.open_groups.splits import FINDING_WEIGHTS
from dpivot._relabel.open_groups.weights import how_to_sum, summed_weights
from dpivot._relabel.order_by import ordered_by
from dpivot._relabel.outcome import Outcome, Solution
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling
from dpivot._relabel.sticks import leave_fractions
from dpivot._relabel.survivors import require_survivors, with_common_draws
from dpivot._relabel.unmoved import CHECKING_DROPPED, unless_nothing_to_undo


def solving_passes(method: Method, settings: Sequence[Setting]) -> list[Pass]:
    mixture, options, _ = settings[0]
    passes = []
    if mixture.allocations is not None and (mixture.fixed or mixture.parameters):
        passes += [replace(LEARNING, when="a variable may lack an entry for some class"), RECOUNTING]
    own = [each for setting in settings for each in method.passes(setting)]
    if is_open(method, options):  # the default looks at the sample first
        own.sort(key=lambda each: each != LEARNING)
    passes += [*own, COUNTING_DRAWS]
    if "pivots" in method.options and not options.keep_all:
        passes += [CHECKING_DROPPED] if _chooses_no_method(options) else []
        passes += [] if is_open(method, options) else trial_passes(settings[0])
    if is_open(method, options):
        passes += [each for setting in settings for each in default_passes(setting)]
        passes.append(replace(COUNTING_DRAWS, when=WHEN_FEW_ARE_KEPT))
    passes.append(TESTING)
    if any(each.dtype.kind == "f" for each in mixture.parameters.values()):
        passes += [
            AVERAGING,
            TURNING,
            replace(COUNTING_DRAWS, when=TURNING.when),
            replace(TESTING, when=TURNING.when),
        ]
    if options.groups == "auto" or method.name == "parameters" or is_open(method, options):
        passes.append(FINDING_WEIGHTS)
    if options.order_by is not None and "order_by" not in method.options:
        passes.append(ORDERING)
    if mixture.allocations is not None and not mixture.drawn_from:
        passes.append(replace(LEARNING, when="the labels are checked, and no earlier pass has sampled them"))
    return passes


def solve(problems: Sequence[Problem], method: Method, options: MethodOptions) -> Solution:
    """Find the transformations, number the groups, choose the rules, and prove the outcome."""
    problems = [with_fixed_classes(each) for each in problems]
    outcomes, pooled = _aligned(problems, method, options)
    modes = find_modes(problems[0], outcomes, pooled)
    if method.name == "parameters" or any(each.relabelling.factors for each in outcomes):
        # What each draw is matched to was blurred by the other modes.
        for chains in modes.teachers:
            again = _aligned([replace(each, main_chains=chains) for each in problems], method, options)
            if any(each.has_moved for each in again[0]):
                outcomes, pooled = again
                modes = find_modes(problems[0], outcomes, pooled)
                break
    search = in_one_mode(problems[0], pooled, modes.teachers)
    modes = warned(problems, modes, pooled, search)
    if not outcomes:
        raise refusal(problems[0], pooled, modes.warning)
    outcomes = with_runs_matched(outcomes, modes)
    if options.order_by is not None and not any(
        each.relabelling.is_numbered and not each.relabelling.factors for each in outcomes
    ):
        outcomes, search = ordered_by(options.order_by, outcomes, search, modes)

    problems = [each.problem for each in outcomes]
    findings = conclude(problems, search, [each.exchangeable_components for each in outcomes])
    for number, outcome in enumerate(outcomes):
        findings.warnings += label_warnings(
            outcome.problem, outcome.relabelling, method.goes_by_labels, modes.main
        )
        findings.warnings += unsure_labels(outcome.relabelling, findings.rules(number))
    sums = {(number, rule.name): how_to_sum(outcomes[number], rule) for number, rule in findings.steps}
    return Solution(outcomes, findings, {key: each for key, each in sums.items() if each is not None}, modes)


def _aligned(
    problems: Sequence[Problem], method: Method, options: MethodOptions
) -> tuple[list[Outcome], RuleSearch]:
    """The permutations with any signs or rotation, and the variables under them. There may be none."""
    problem = problems[0]
    teachers = [problem.main_chains] if problem.main_chains else []
    try:
        outcomes = _permuted(problems, method, options)
        search = _search(outcomes, method)
        before = in_one_mode(problem, search, teachers)
        if method.name == "parameters" and _only_sorts(outcomes[0], before):
            raise NothingSwitches(problem)
    except NothingSwitches as nothing:
        outcomes, search = [], nothing.search
        before = in_one_mode(problem, search, teachers)
    target = options.reference if takes_target(method, problem.mixture, options) else None
    if (turned := with_factors(problem, outcomes, before, target)) is not None:
        outcomes, search = turned, _search(turned, method)
        if has_false_mixture(outcomes, before, in_one_mode(problem, search, teachers)):
            outcomes = [replace(outcomes[1], problem=problem)]
            search = _search(outcomes, method)
    return outcomes, search


def _only_sorts(outcome: Outcome, search: RuleSearch) -> bool:
    """Whether draws that the method's own sample lacked were moved unasked, and no variable bears it out.

    Sorting always gains something. So if that sample showed no switching, the gain must pay for the moves.
    """
    sample, relabelling = search.sample, outcome.relabelling
    if not sample.has_moves or has_stated_components(outcome.problem.mixture):
        return False
    gain = sum(each.scores.gain(each.candidate) for each in search.proposals if each.is_evident)
    if not relabelling.rests_on_names:
        return not gain
    return gain <= sample.transformations[0].description_length(sample.chains, relabelling.components)


def _permuted(problems: Sequence[Problem], method: Method, options: MethodOptions) -> list[Outcome]:
    """The method's permutations for each mixture, with the groups numbered."""
    outcomes = with_common_draws([_outcome(each, method, options) for each in problems])
    if len(outcomes) == 1 and not is_open(method, options):
        outcomes = [_with_trial_of_auto(outcomes[0], options)]
    require_survivors(outcomes, options)
    outcomes = [each if each.relabelling.is_numbered else each.in_order_of_raw_labels() for each in outcomes]
    if options.order_by is not None or outcomes[0].has_moved:
        relabelling = leave_fractions(outcomes[0].problem, outcomes[0].relabelling)
        outcomes[0] = replace(outcomes[0], relabelling=relabelling)
    return outcomes


def _chooses_no_method(options: MethodOptions) -> bool:
    return changed(options).keys() <= {"order_by", "matrix"}


def _outcome(problem: Problem, method: Method, options: MethodOptions) -> Outcome:
    relabelled = partial(_relabelled, problem, method, options)
    return by_default(problem, options.keep_all, relabelled) if is_open(method, options) else relabelled()


def _relabelled(problem: Problem, method: Method, options: MethodOptions) -> Outcome:
    taken = {name: getattr(options, name) for name in method.options}
    given = problem
    if problem.mixture.fixed and problem.counted is not None and not method.goes_by_labels:
        given = replace(problem, counted=None)  # the labels count other classes than the parameters do
        taken |= (
            {"groups": options.stated_groups - len(problem.mixture.fixed)} if options.stated_groups else {}
        )
    relabelling = with_fixed_groups(problem, method.relabel(given, **taken), method.goes_by_labels)
    outcome = Outcome(problem, relabelling, count_draws(problem, relabelling))
    return (
        unless_nothing_to_undo(outcome) if _chooses_no_method(options) and method.goes_by_labels else outcome
    )


def _search(outcomes: Sequence[Outcome], method: Method) -> RuleSearch:
    problems, relabellings = [each.problem for each in outcomes], [each.relabelling for each in outcomes]
    arguments = (
        [each.judged for each in relabellings],
        outcomes[0].counts.kept,
        [each.rules for each in relabellings],
        [_known_components(each, method) for each in relabellings],
    )
    search = search_rules(problems, *arguments)
    if summed := summed_weights(outcomes, search):
        # The weight of a main component alone jumps whenever its group splits, so judge the sums instead.
        mixture = replace(problems[0].mixture, variables={**problems[0].mixture.variables, **summed})
        search = search_rules([replace(problems[0], mixture=mixture), *problems[1:]], *arguments)
    return search


def _known_components(relabelling: Relabelling, method: Method) -> int | None:
    """Labels do not show the components that are never used."""
    if relabelling.factors:
        return int(relabelling.factors["count"])
    return None if method.goes_by_labels else relabelling.components - len(relabelling.fixed)


def _with_trial_of_auto(outcome: Outcome, options: MethodOptions) -> Outcome:
    statuses = outcome.counts.statuses.sum(axis=0).tolist()
    trial = try_auto(outcome.problem, outcome.relabelling.groups, statuses, options)
    return replace(
        outcome, relabelling=replace(outcome.relabelling, details={**outcome.relabelling.details, **trial})
    )
