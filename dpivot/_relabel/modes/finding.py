"""Finding the modes of a run, and choosing the rules in the largest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._chain.source import RUN_SHARES
from dpivot._chain.variable import Stored, each_draw
from dpivot._engine.selection import Request, fetch, fetch_all
from dpivot._matching.transformation import Transformation
from dpivot._relabel.choice.candidates import Candidate
from dpivot._relabel.choice.decision import Decision
from dpivot._relabel.choice.sample import EVEN_DRAWS, TESTING, Sample
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.subjects import (
    FEWEST_DRAWS,
    SampledVariable,
    Subject,
    affordable_draws,
    read_subjects,
)
from dpivot._relabel.counts import count_draws
from dpivot._relabel.label_windows import label_windows
from dpivot._relabel.modes.grouping import Labels, Values, group_chains, units_to_compare
from dpivot._relabel.modes.messages import REASON, UNKNOWN_RULE, member_names, modes_warning
from dpivot._relabel.modes.runs import best_order, columns_to_compare, group_runs
from dpivot._relabel.outcome import Modes, Outcome
from dpivot._relabel.problem import Problem
from dpivot._relabel.reference import LOG_DENSITY_NAMES
from dpivot._relabel.relabelling import Relabelling, RunWarning, Status

# So many draws of each chain are compared, if it has them.
FEWEST_OF_A_CHAIN, MOST_OF_A_CHAIN = 16, 128
MOST_VALUES = 1 << 22


def find_modes(problem: Problem, outcomes: Sequence[Outcome], search: RuleSearch) -> Modes:
    """`search` has the variables of all chains under the `outcomes`, of which there may be none."""
    source, lengths = problem.source, problem.source.chains.lengths
    # The weights already say how much each chain counts.
    if len(source.positions) == 1 or source.weights is not None:
        return Modes([list(range(len(source.positions)))])
    if source.are_replicate_runs:
        groups, differing, lengths = group_runs(_sampled_runs(problem)), [RUN_SHARES], [1] * len(source)
    else:
        problems = [each.problem for each in outcomes] or [problem]
        labels = [_labels(each) for each in problems if each.counted is not None]
        groups, differing = group_chains(len(lengths), [*_values(problem, outcomes, search), *labels])
    if len(groups) == 1:
        return Modes(groups)
    kept = outcomes[0].counts.kept_by_chain if outcomes and not source.are_replicate_runs else lengths
    groups.sort(key=lambda mode: (-len(mode), not keeps_half(mode, kept, lengths), mode[0]))
    with_draws = [mode for mode in groups if any(kept[each] for each in mode)]
    return Modes(
        groups, tuple(groups[main_mode(groups, kept, lengths)]), tuple(differing), len(with_draws) > 1
    )


def main_mode(groups: Sequence[Sequence[int]], kept: Sequence[int], lengths: Sequence[int]) -> int:
    """The first mode that keeps half of its draws, or else the one that keeps the most.

    Where the pivots do not suit a mode, the few draws that they keep of it are not typical.
    """
    totals = [sum(kept[each] for each in mode) for mode in groups]
    fitting = (number for number, mode in enumerate(groups) if keeps_half(mode, kept, lengths))
    return next(fitting, int(np.argmax(totals)))


def keeps_half(mode: Sequence[int], kept: Sequence[int], lengths: Sequence[int]) -> bool:
    return 2 * sum(kept[each] for each in mode) >= sum(lengths[each] for each in mode)


def in_one_mode(problem: Problem, search: RuleSearch, modes: Sequence[Sequence[int]]) -> RuleSearch:
    """The search on the first of the modes whose draws can show the rules. If none can, it stays as it is."""
    for chains in () if problem.source.are_replicate_runs else modes:
        if len(rows := np.flatnonzero(np.isin(search.sample.chains, chains))) < FEWEST_DRAWS:
            continue
        if (sample := search.sample.only(rows)).has_moves or not search.sample.has_moves:
            subjects = [each.subject for each in search.sampled]
            return replace(search, sample=sample, sampled=_read(problem, search, subjects, sample))
    return search


def of_main_mode(outcome: Outcome, modes: Modes) -> Relabelling:
    """The relabelling as if the draws of the other modes were dropped."""
    source, relabelling = outcome.problem.source, outcome.relabelling
    if modes.main is None:
        return relabelling
    is_main = np.isin(np.arange(len(source.positions)), modes.main).astype(int)
    if source.are_replicate_runs:
        by_draw = Stored.of(is_main)
    else:
        by_draw = replace(source.chains, names=tuple(is_main.tolist())).chain_variable()
    return replace(relabelling, status=each_draw(_dropped_unless, by_draw, relabelling.status))


def _dropped_unless(is_main: np.ndarray, status: np.ndarray) -> np.ndarray:
    return np.where(is_main, status, int(Status.OTHER_LABELLING))


def warned(problems: Sequence[Problem], modes: Modes, pooled: RuleSearch, main: RuleSearch) -> Modes:
    """With the warning. What fails the proof only with all chains together differs between the modes too.

    Where the components differ, a group of one mode is not that of another: all that moves is in doubt.
    """
    if len(modes.groups) == 1:
        return modes
    problem = problems[0]
    failing = _failing(pooled) if main is pooled else _failing_if_pooled(pooled, main)
    if not problem.source.are_replicate_runs:
        failing += _lying_apart(pooled, modes)
    modes = replace(
        modes, differing=tuple(dict.fromkeys([*modes.differing, *failing])), has_rules=main is not pooled
    )
    source = problem.source
    text = modes_warning(
        modes.positions(source),
        modes.differing,
        member_names(source),
        _log_densities(problem, modes),
        source.are_replicate_runs,
    )
    moved = [name for each in main.decisions if each.candidate for name in each.subject.members]
    if pooled.sample.transformations and set(modes.differing) <= set(_failing(pooled)) - set(moved):
        text += f"\n{UNKNOWN_RULE}"
    doubtful = [*modes.differing]
    if not set(moved).isdisjoint(doubtful):
        doubtful += [*moved, *filter(None, (each.mixture.allocation_name for each in problems))]
    elif problem.mixture.drawn_from:
        doubtful.append(str(problem.mixture.allocation_name))
    return replace(modes, warning=RunWarning(text, tuple(doubtful) if modes.are_mixed else (), REASON))


def with_runs_matched(outcomes: Sequence[Outcome], modes: Modes) -> list[Outcome]:
    """Match each run to the first of its mode. Against the mean of all modes, two orders can fit alike."""
    first, *others = outcomes
    problem, relabelling = first.problem, first.relabelling
    if (
        not problem.source.are_replicate_runs
        or len(modes.groups) == 1
        or len(first.counts.kept) < problem.draws
    ):
        return list(outcomes)
    shares = _sampled_runs(problem)
    if relabelling.groups < shares.shape[2]:
        return list(outcomes)
    rows = fetch(problem.engine, TESTING.title, relabelling.permutation, np.arange(problem.draws))
    for leader, *runs in modes.groups:
        for run in runs:
            rows[run] = best_order(shares[leader][:, rows[leader]], shares[run])
    relabelling = replace(relabelling, permutation=Stored.of(rows))
    return [Outcome(problem, relabelling, count_draws(problem, relabelling)), *others]


def _sampled_runs(problem: Problem) -> np.ndarray:
    runs = problem.source.posterior[RUN_SHARES]
    request = Request(runs, np.arange(len(runs)), columns_to_compare(len(runs), *runs.shape))
    return fetch_all(problem.engine, TESTING.title, [request])[0].reshape(len(runs), -1, runs.shape[1])


def _values(problem: Problem, outcomes: Sequence[Outcome], search: RuleSearch) -> list[Values]:
    """The proof has compared the chains that the sample has enough draws of. What passed it agrees."""
    lengths = np.array(problem.source.chains.lengths)
    decisions = _not_set_aside(search)
    is_covered = np.bincount(search.sample.chains, minlength=len(lengths)) >= lengths.clip(
        0, FEWEST_OF_A_CHAIN
    )
    if is_covered.all() or len(search.sample.transformations) > len(outcomes):
        scores = [each.scores for each in decisions if each.fault]
    else:
        sample = _sample_of_every_chain(problem, outcomes)
        subjects = sorted((each.subject for each in decisions), key=lambda each: prod(each.shape))
        while subjects and affordable_draws(subjects, 0, MOST_VALUES) < len(sample.draws):
            subjects.pop()
        scores = [Scores(each, sample) for each in _read(problem, search, subjects, sample, all_rows=True)]
    # A proposal is the steadiest reading. The decision may have given it up because a chain is stuck.
    proposed = {each.subject.name: each.candidate for each in search.proposals}
    evidence = []
    for each in scores:
        subject, name = each.sampled.subject, each.sampled.subject.name
        if (values := _arranged(each, proposed[name])).size:
            others = partial(
                _readings, each, [rule for rule in search.allowed(name) if rule != proposed[name]]
            )
            evidence.append(
                Values(subject.members, values, each.sample.chains, each.sampled.resolution, others)
            )
    return evidence


def _not_set_aside(search: RuleSearch) -> list[Decision]:
    return [each for each in search.decisions if each.candidate or not search.stated.covers(each.subject)]


def _arranged(scores: Scores, candidate: Candidate) -> np.ndarray:
    return scores.arranged(candidate, scores.sample.transformations, whole=False)


def _readings(scores: Scores, candidates: Sequence[Candidate]) -> Iterator[np.ndarray]:
    return (values for each in candidates if (values := _arranged(scores, each)).size)


def _sample_of_every_chain(problem: Problem, outcomes: Sequence[Outcome]) -> Sample:
    """Dropped draws are in it too, as ``--keep-all`` would relabel them."""
    draws, stored = _from_each_chain(problem), []
    for relabelling in (each.relabelling for each in outcomes):
        whole = replace(relabelling, permutation=relabelling.if_all_kept or relabelling.permutation)
        stored += [whole.permutation, whole.judged]
    rows = fetch_all(problem.engine, TESTING.title, [Request(each, draws) for each in stored])
    is_placed = np.all([np.ones(len(draws), bool), *(each[:, 0] >= 0 for each in rows[::2])], axis=0)
    transformations = [Transformation.from_rows(each[is_placed]) for each in rows[1::2]]
    return Sample.at(draws[is_placed], problem.source.chains, *transformations)


def _from_each_chain(problem: Problem, most: int = MOST_OF_A_CHAIN) -> np.ndarray:
    chains = problem.source.chains
    count = min(most, max(FEWEST_OF_A_CHAIN, EVEN_DRAWS // len(chains.names)))
    return np.concatenate(
        [start + evenly(length, count) for start, length in zip(chains.starts, chains.lengths, strict=False)]
    )


def _read(
    problem: Problem, search: RuleSearch, subjects: Sequence[Subject], sample: Sample, all_rows: bool = False
) -> list[SampledVariable]:
    components = max((size.components + len(size.fixed) for size in search.least_sizes), default=0)
    return read_subjects(problem.engine, subjects, sample, components, all_rows)


def _labels(problem: Problem) -> Labels:
    chains, census = problem.source.chains, problem.census
    units = units_to_compare(census.units, len(chains.names))
    sample, labels = label_windows(problem)
    counts = np.bincount(sample.chains, minlength=len(chains.names))
    if (counts >= np.minimum(chains.lengths, FEWEST_OF_A_CHAIN)).all():
        starts = np.cumsum(counts) - counts
        rows = np.concatenate(
            [start + evenly(count, MOST_OF_A_CHAIN) for start, count in zip(starts, counts, strict=True)]
        )
        sample, labels = sample.only(rows), labels[np.ix_(rows, units)]
    else:
        sample = Sample.at(_from_each_chain(problem, FEWEST_OF_A_CHAIN), chains)
        labels = fetch(problem.engine, TESTING.title, census.labels.only(units), sample.draws)
    return Labels((str(problem.mixture.allocation_name),), labels, sample.chains)


def _failing(search: RuleSearch) -> list[str]:
    return [name for each in search.decisions if each.fault for name in each.subject.members]


def _failing_if_pooled(pooled: RuleSearch, main: RuleSearch) -> list[str]:
    """The variables that pass the proof in the main mode, and fail it when its rules act on all chains."""
    return [
        name
        for each in main.decisions
        if not each.fault
        and pooled.prover.fault(
            pooled.scores[each.subject.name], each.candidate, main.stated.covers(each.subject)
        )
        for name in each.subject.members
    ]


def _lying_apart(pooled: RuleSearch, modes: Modes) -> list[str]:
    """Once modes are known, it takes no further test to believe that a variable differs between them."""
    first, *others = map(list, modes.groups)
    names: list[str] = []
    for each in _not_set_aside(pooled):
        scores, members = each.scores, each.subject.members
        values = Values(
            members, _arranged(scores, each.candidate), scores.sample.chains, scores.sampled.resolution
        )
        if values.values.size and any(values.lie_apart(first, other) for other in others):
            names += members
    return names


def _log_densities(problem: Problem, modes: Modes) -> list[str]:
    """Each mode's mean log density in words, from a sample. JAGS gives the deviance instead."""
    sections = (problem.source.sections.get("sample_stats", {}), problem.source.posterior)
    for name in (*LOG_DENSITY_NAMES, "deviance"):
        for variable in (section[name] for section in sections if name in section):
            if not variable.shape and variable.dtype.kind == "f":
                sample = Sample.at(_from_each_chain(problem, EVEN_DRAWS), problem.source.chains)
                values = fetch(problem.engine, TESTING.title, variable, sample.draws)
                words = "deviance" if name == "deviance" else "log density"
                means = (values[np.isin(sample.chains, mode)].mean(dtype=float) for mode in modes.groups)
                return [f"mean {words} {mean:.1f}" for mean in means]
    return []
