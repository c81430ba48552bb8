"""What ``--groups auto`` would give, for a run that loses draws because the number of components varies."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dpivot._clustering.partitions.given import is_named
from dpivot._clustering.vi.estimate import least_variation, search_passes
from dpivot._engine.outline import Pass
from dpivot._errors import InputError
from dpivot._formatting import counted, percent
from dpivot._options import MethodOptions
from dpivot._relabel.open_groups.auto import share_among_given
from dpivot._relabel.open_groups.sharing import SHARING, share_among_large
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Status

WHEN = "most draws are dropped"
VARYING_SHARE, RARE_MERGES = 0.15, 0.01


def trial_passes(units: int) -> list[Pass]:
    return [replace(each, when=WHEN) for each in (*search_passes(units), SHARING)]


def try_auto(
    problem: Problem, groups: int, statuses: Sequence[int], options: MethodOptions
) -> dict[str, int]:
    """The groups and the kept draws of ``--groups auto``, as details of a result; none where it is no help.

    The run has so many `groups`, and `statuses` is its number of draws with each status.
    """
    kept = statuses[Status.KEPT] + statuses[Status.ASSIGNED]
    miscounted = statuses[Status.MORE_COMPONENTS] + statuses[Status.FEWER_COMPONENTS]
    collisions = statuses[Status.PIVOTS_COLLIDE]
    if options.pivots is not None or options.groups == "auto":
        return {}
    if 2 * kept >= problem.draws or not miscounted + collisions:
        return {}
    try:
        if isinstance(options.partition, str):
            estimate = least_variation(problem.census, problem.engine, None, problem.seed)
            sharing = share_among_large(problem, estimate.partition)
        else:
            sharing = share_among_given(problem, options.partition)
    except InputError:  # it would be refused too
        return {}
    # Pivots collide where spare components split a group, but also where real groups overlap. In the second
    # case nearly all draws have the same number of components, and the partition would merge the groups.
    varies = miscounted >= min(collisions, VARYING_SHARE * problem.draws)
    if not varies and not (
        1 < sharing.groups < groups and sharing.merged_draws < RARE_MERGES * problem.draws
    ):
        return {}
    return {"groups_with_auto": sharing.groups, "kept_with_auto": problem.draws - sharing.merged_draws}


def fixing_groups(pivots: object, partition: object) -> str | None:
    """The given option that fixes the number of groups. Beside it, ``--groups`` with another is refused."""
    given = ["`--pivots`"] if pivots is not None else []
    if not is_named(partition):
        given.append("`--partition`")
    return " and ".join(given) or None


def auto_advice(details: Mapping[str, Any], draws: int) -> str:
    """The end of a message, for details that may have those of `try_auto`."""
    if "groups_with_auto" not in details:
        return ""
    return (
        " Or, if some components are spare ones, let the draws decide the groups. This command finds "
        f"{counted(details['groups_with_auto'], 'group')} and keeps "
        f"{percent(details['kept_with_auto'], draws)} of the draws:\n`... --groups auto`"
    )
