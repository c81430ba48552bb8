"""What ``--groups auto`` would give, for a run whose options lose draws among spare components."""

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
from dpivot._relabel.method import Setting
from dpivot._relabel.open_groups.auto import find_groups, finding_passes, share_among_given
from dpivot._relabel.open_groups.spare import has_spare_components
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Status

WHEN = "most draws are dropped"


def trial_passes(setting: Setting) -> list[Pass]:
    passes = (*search_passes(setting.mixture.units or 0), *finding_passes(setting))
    return [replace(each, when=WHEN) for each in passes]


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
    if groups == problem.census.groups(None) and not has_spare_components(problem):
        return {}
    try:
        if isinstance(options.partition, str):
            estimate = least_variation(problem.census, problem.engine, None, problem.seed)
            sharing = find_groups(problem, estimate.partition, options.partition)[0]
        else:
            sharing = share_among_given(problem, options.partition)
    except InputError:  # it would be refused too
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
    if details.get("groups_with_auto") is None or "went_on_as" in details:
        return ""
    return (
        " Or, if some components are spare ones, let the draws decide the groups. This command finds "
        f"{counted(details['groups_with_auto'], 'group')} and keeps "
        f"{percent(details['kept_with_auto'], draws)} of the draws:\n`... --groups auto`"
    )
