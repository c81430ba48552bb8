"""The pivotal method: each group takes the raw label of its pivot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpivot._clustering.group_sums import sums_from_draws, sums_from_matrix
from dpivot._clustering.partitions.given import is_named
from dpivot._clustering.partitions.registry import PARTITIONS, find_partition
from dpivot._clustering.partitions.sampled import (
    ASSIGNING,
    nearest_group,
    partition_from_sample,
    sampled_partition_passes,
)
from dpivot._clustering.partitions.similarity import Similarity
from dpivot._clustering.pivots import choose
from dpivot._clustering.pivots.auto import most_kept, search_passes
from dpivot._engine.outline import Pass, Reads
from dpivot._errors import InputError
from dpivot._relabel.fixed import classes_without, exchangeable_part, groups_beside, usual_classes
from dpivot._relabel.follow import FOLLOWING, follow_pivots
from dpivot._relabel.keep_all import ASSIGNING_PASSES, assign_dropped, assigned_on_demand
from dpivot._relabel.label_windows import LEARNING
from dpivot._relabel.method import Method, Need, Setting
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling, RunWarning
from dpivot._relabel.review import learn_reviewer

SUMMING = Pass("Summing over groups", Reads.LABELS)
Details = dict[str, Any]


def relabel(
    problem: Problem,
    groups: int | None,
    partition: str | np.ndarray,
    binder_cost: float,
    criterion: str,
    pivots: Sequence[int] | None,
    mus_candidates: int,
    mus_tolerance: float,
    keep_all: bool,
) -> Relabelling:
    # A class that stays in place needs no pivot, and its units, such as outliers, would make poor ones.
    # `fixed` are those that get none: the user's pivots or partition may cover a class that has units.
    if pivots is not None:
        fixed = classes_without(problem, np.array(pivots))
    else:
        fixed = problem.mixture.fixed if isinstance(partition, str) else classes_without(problem)
    groups = groups_beside(fixed, groups)
    if pivots is None:
        part, in_class = problem, np.full(problem.census.units, -1)
        if fixed and isinstance(partition, str):
            part, in_class = exchangeable_part(problem)
        own, details = _partition(part, partition, groups, binder_cost)
        chosen, search, warning = _pivots(part, own, criterion, mus_candidates, mus_tolerance)
        details |= {"criterion": criterion, **search}
        members, units = len(chosen) + in_class, np.flatnonzero(in_class < 0)
        members[units], chosen = own, units[chosen]
    else:
        chosen, details, warning = np.array(pivots, np.int64), {"criterion": "given"}, None
        members, in_class = (
            _partition_around(problem, chosen, partition, groups),
            usual_classes(problem, fixed),
        )
        members = np.where(in_class < 0, members, len(chosen) + in_class)
    reviewer = learn_reviewer(problem, members, chosen)
    # A criterion of the paper, or the user's pivots, give the paper's equations and nothing else.
    overrules = details["criterion"] == "auto"
    relabelling = follow_pivots(problem, chosen, reviewer, overrules, fixed)
    warnings = [] if warning is None else [warning]
    if not overrules:
        warnings += _traded_warning(relabelling, pivots is not None)
    relabelling = replace(
        relabelling,
        partition=members,
        details={**details, **relabelling.details},
        warnings=tuple(map(RunWarning, warnings)),
    )
    keeping_all = partial(assign_dropped, problem, relabelling, reviewer, overrules, len(fixed))
    if keep_all:
        return keeping_all()
    if_all_kept = assigned_on_demand(relabelling, reviewer, overrules)
    return replace(relabelling, if_all_kept=if_all_kept, keeping_all=keeping_all)


def passes(setting: Setting) -> list[Pass]:
    mixture, options, matrix = setting
    units, planned = mixture.units or 0, []
    if options.pivots is not None:
        if not matrix and is_named(options.partition):
            planned.append(ASSIGNING)
    else:
        if is_named(options.partition):
            method = options.partition
            planned += PARTITIONS[method].passes(units) if matrix else sampled_partition_passes(method, units)
        if not matrix:
            planned.append(SUMMING)
        if options.criterion == "auto":
            planned += search_passes(mixture.draws, units)
    planned += [LEARNING, FOLLOWING]
    if options.keep_all:
        planned += ASSIGNING_PASSES
    return planned


def _traded_warning(relabelling: Relabelling, has_given_pivots: bool) -> list[str]:
    if not (draws := relabelling.details["traded_draws"]):
        return []
    remedy = "Leave out `--pivots`" if has_given_pivots else "Use `--criterion auto`"
    return [
        f"Pivots trade places in {draws:,} of the kept draws, as the other units show. Their groups come out "
        f"swapped in those draws, which widens the estimates and pulls them together. {remedy} to let all "
        "units decide those draws."
    ]


def _partition(
    problem: Problem, partition: str | np.ndarray, groups: int | None, binder_cost: float
) -> tuple[np.ndarray, Details]:
    """The group of each unit: the user's, or by the method that `partition` names."""
    census, engine = problem.census, problem.engine
    if not isinstance(partition, str):
        _require_groups(problem, int(partition.max()) + 1, groups, "The partition has {} groups")
        return partition, {"partition": "given"}
    groups = census.groups(groups)
    if census.counts is not None:
        similarity = Similarity(census.counts, problem.draws, census.labels, binder_cost, engine)
        return find_partition(similarity, partition, groups), {"partition": partition}
    members, clustered = partition_from_sample(census, engine, partition, groups, binder_cost, problem.seed)
    return members, {"partition": partition, "clustered_units": clustered}


def _pivots(
    problem: Problem, partition: np.ndarray, criterion: str, mus_candidates: int, mus_tolerance: float
) -> tuple[np.ndarray, Details, str | None]:
    """The pivots, the size of the search for them, and perhaps a warning."""
    census, draws = problem.census, problem.draws
    if census.counts is None:
        sums = sums_from_draws(SUMMING.title, census, problem.engine, partition)
    elif criterion == "auto":
        sums = sums_from_matrix(census.counts, partition)
    else:
        pivots, warning = choose.from_matrix(
            criterion, census.counts, draws, partition, mus_candidates, mus_tolerance
        )
        return pivots, {}, warning
    if criterion != "auto":
        return choose.from_sums(criterion, sums, partition, draws), {}, None
    pivots, search = most_kept(census, problem.engine, partition, sums, problem.seed)
    return pivots, search, None


def _partition_around(
    problem: Problem, pivots: np.ndarray, partition: str | np.ndarray, groups: int | None
) -> np.ndarray:
    """The user's partition, or else each unit with the pivot whose label it shares most often."""
    census, numbers = problem.census, np.arange(len(pivots))
    _require_groups(problem, len(pivots), groups, "There are {} pivots")
    if not isinstance(partition, str):
        if not np.array_equal(np.sort(partition[pivots]), np.arange(partition.max() + 1)):
            raise InputError(
                "The pivots are not one from each group of the partition. Mend or leave out either."
            )
        return np.argsort(partition[pivots])[partition]
    if census.counts is None:
        sums = sums_from_draws(ASSIGNING.title, census, problem.engine, numbers, pivots)
    else:
        sums = census.counts[pivots]
    members = nearest_group(sums, np.ones(len(pivots)))
    members[pivots] = numbers
    return members


def _require_groups(problem: Problem, groups: int, stated: int | None, cause: str) -> None:
    if stated not in (None, groups):
        raise InputError(f"{cause.format(groups)}, but `--groups` is {stated}. Leave out `--groups`.")
    if groups > (most := len(problem.census.histogram) - 1):
        raise InputError(
            f"{cause.format(groups)}, but no draw has more than {most} non-empty components. Give fewer."
        )


METHOD = Method(
    name="pivotal",
    relabel=relabel,
    needs=(Need.ALLOCATIONS,),
    passes=passes,
)
