"""``--groups auto``: each group of the best partition takes its main component. No pivots are needed."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from dpivot._chain.variable import each_draw
from dpivot._clustering.vi.clusters import cluster_passes, find_clusters
from dpivot._clustering.vi.finish import ASSIGNING, assign_units
from dpivot._engine.outline import Pass
from dpivot._errors import InputError
from dpivot._formatting import counted, percent
from dpivot._relabel.label_windows import LEARNING
from dpivot._relabel.method import Method, Need, Setting
from dpivot._relabel.open_groups.counting import MOST_UNITS, count_in_sample
from dpivot._relabel.open_groups.sharing import (
    SHARING,
    TINY_RULE,
    Sharing,
    least_size,
    share,
    share_among_large,
)
from dpivot._relabel.open_groups.spare import large_groups
from dpivot._relabel.open_groups.stored import with_clusters
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling, RunWarning, Status

# The partition from which the groups start, unless the user has one.
PARTITION = "vi"
# A group's parameters are those of its main component, which should therefore hold this share of its units.
LEAST_IN_MAIN = 2 / 3


def relabel(problem: Problem, partition: str | np.ndarray, keep_all: bool) -> Relabelling:
    """The groups are those of the user's `partition`, or else found from the draws."""
    if not isinstance(partition, str):
        return _relabelling(problem, share_among_given(problem, partition), keep_all, "given")
    clusters = find_clusters(problem.census, problem.engine, None, problem.seed)
    sharing, doubts = find_groups(problem, clusters.partition, partition)
    relabelling = with_clusters(_relabelling(problem, sharing, keep_all, PARTITION), clusters, PARTITION)
    return replace(
        relabelling,
        details={**relabelling.details, "other_counts": doubts},
        warnings=(*relabelling.warnings, *count_in_doubt(sharing.groups, doubts)),
    )


def find_groups(problem: Problem, least_vi: np.ndarray, partition: str) -> tuple[Sharing, list[int]]:
    """The groups, and the other numbers of groups that the draws come close to.

    The partition of least variation of information errs by merging groups that overlap. So it gives way to
    one that has more large groups, unless the user's `partition` asks for it.
    """
    if partition == PARTITION:
        return share_among_large(problem, least_vi), []
    count, census = count_in_sample(problem), problem.census
    counted_groups, best = large_groups(problem, count), least_vi
    if counted_groups > np.sum(np.bincount(least_vi) >= least_size(census.units)):
        is_whole = len(count.units) == census.units
        best = (
            count.partition
            if is_whole
            else assign_units(census.labels, problem.engine, count.units, count.partition)
        )
    sharing = share_among_large(problem, best)
    close = {counted_groups + change for change in (-count.fewer, 0, count.more)}
    return sharing, sorted(each for each in close - {sharing.groups} if 0 < each < len(census.histogram))


def count_in_doubt(groups: int, others: list[int]) -> tuple[RunWarning, ...]:
    if not others:
        return ()
    text = (
        f"The number of groups is in doubt. dpivot took {groups}, but the draws come close to "
        f"{' or '.join(map(str, others))}, since some groups share a component in many draws. If you know "
        f"the number, give it, like `--groups {others[-1]} --keep-all`."
    )
    return (RunWarning(text),)


def share_among_given(problem: Problem, partition: np.ndarray) -> Sharing:
    groups = int(partition.max()) + 1
    if groups > problem.census.components:
        raise InputError(
            f"The partition has {groups} groups, but there are only {problem.census.components} components. "
            "Give fewer, or leave out `--partition`."
        )
    return share(problem, partition, groups)


def _relabelling(problem: Problem, sharing: Sharing, keep_all: bool, partition_name: str) -> Relabelling:
    is_left_out = sharing.members == sharing.groups
    partition = sharing.members.copy()
    partition[is_left_out] = sharing.nearest
    status_if_merged = Status.ASSIGNED if keep_all else Status.GROUPS_MERGED
    left_out = int(is_left_out.sum())
    return Relabelling(
        permutation=sharing.main if keep_all else each_draw(_unless_merged, sharing.main, sharing.is_merged),
        status=each_draw(partial(_status, status_if_merged), sharing.is_merged),
        components=problem.census.components,
        partition=partition,
        main_of=sharing.main_of,
        if_all_kept=sharing.main,
        details={"partition": partition_name, "left_out_units": left_out, "split_draws": sharing.split_draws},
        notes=(_left_out_note(problem, sharing.groups, left_out),) if partition_name == PARTITION else (),
        warnings=_warnings(problem, sharing),
    )


def _unless_merged(main: np.ndarray, is_merged: np.ndarray) -> np.ndarray:
    return np.where(is_merged[:, None], main.dtype.type(-1), main)


def _status(if_merged: Status, is_merged: np.ndarray) -> np.ndarray:
    return np.where(is_merged, np.int8(if_merged), np.int8(Status.KEPT))


def _left_out_note(problem: Problem, groups: int, left_out: int) -> str:
    return (
        f"`--groups auto` found {counted(groups, 'group')}. It leaves out tiny groups ({TINY_RULE}) and any "
        "that most draws do not show: here "
        f"{left_out:,} of the {problem.census.units:,} units."
    )


def _warnings(problem: Problem, sharing: Sharing) -> tuple[RunWarning, ...]:
    group = int(sharing.in_main.argmin())
    if sharing.in_main[group] >= LEAST_IN_MAIN:
        return ()
    text = (
        f"The group of {counted(int(np.sum(sharing.members == group)), 'unit')} is usually split over "
        "several components. Its parameters are those of the main one, which has only "
        f"{percent(sharing.in_main[group])} of its units on average. It may be several clusters that "
        "overlap too much to be told apart. To keep those apart, give their number with `--groups`."
    )
    return (RunWarning(text),)


def passes(setting: Setting) -> list[Pass]:
    if not isinstance(setting.options.partition, str):
        return [SHARING]
    return [*cluster_passes(setting.mixture.units or 0), *finding_passes(setting)]


def finding_passes(setting: Setting) -> list[Pass]:
    """Those of `find_groups`."""
    if not isinstance(setting.options.partition, str) or setting.options.partition == PARTITION:
        return [SHARING]
    if (setting.mixture.units or 0) <= MOST_UNITS:
        return [LEARNING, SHARING]
    return [LEARNING, replace(ASSIGNING, when="groups overlap"), SHARING]


METHOD = Method(
    name="main-components",
    relabel=relabel,
    needs=(Need.ALLOCATIONS,),
    passes=passes,
)
