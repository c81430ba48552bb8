"""The draws that every labelling keeps, and the error if there are none."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dpivot._chain.variable import each_draw
from dpivot._errors import InputError
from dpivot._options import MethodOptions
from dpivot._relabel.counts import count_draws
from dpivot._relabel.open_groups.advice import auto_advice, fixing_groups
from dpivot._relabel.outcome import Outcome
from dpivot._relabel.relabelling import Status, is_kept


def with_common_draws(outcomes: list[Outcome]) -> list[Outcome]:
    """Drop from each labelling the draws that another one drops."""
    if len(outcomes) == 1 or all(len(each.counts.kept) == each.problem.draws for each in outcomes):
        return outcomes
    statuses = [each.relabelling.status for each in outcomes]
    common = []
    for problem, relabelling in ((each.problem, each.relabelling) for each in outcomes):
        status = each_draw(_common_status, relabelling.status, *statuses)
        permutation = each_draw(_if_kept, relabelling.permutation, status)
        if_all_kept = relabelling.if_all_kept or relabelling.permutation
        relabelling = replace(relabelling, status=status, permutation=permutation, if_all_kept=if_all_kept)
        common.append(Outcome(problem, relabelling, count_draws(problem, relabelling)))
    return common


def _common_status(status: np.ndarray, *all_statuses: np.ndarray) -> np.ndarray:
    is_lost = is_kept(status) & ~np.all([is_kept(each) for each in all_statuses], axis=0)
    return np.where(is_lost, status.dtype.type(Status.OTHER_LABELLING), status)


def _if_kept(permutation: np.ndarray, status: np.ndarray) -> np.ndarray:
    return np.where(is_kept(status)[:, None], permutation, permutation.dtype.type(-1))


def require_survivors(outcomes: Sequence[Outcome], options: MethodOptions) -> None:
    if len(outcomes[0].counts.kept):
        return
    worst = min(outcomes, key=lambda outcome: outcome.counts.statuses[:, Status.OTHER_LABELLING].sum())
    problem, groups, statuses = worst.problem, worst.relabelling.groups, worst.counts.statuses.sum(axis=0)
    causes = {
        Status.MORE_COMPONENTS: f"have more than {groups} non-empty components",
        Status.FEWER_COMPONENTS: f"have fewer than {groups} non-empty components",
        Status.PIVOTS_COLLIDE: "give two pivots the same label",
        Status.OTHER_LABELLING: f"are kept by {problem.mixture.allocation_name} but not by another labelling",
        Status.GROUPS_MERGED: "have two groups in one component",
    }
    dropped = ", ".join(
        f"{statuses[status]:,} {cause}" for status, cause in causes.items() if statuses[status]
    )
    remedies, fixing = [], fixing_groups(options.pivots, options.partition)
    if (usual := problem.census.groups(None)) != groups:
        instead = f", in place of {fixing}" if fixing else ""
        remedies.append(f"`--groups {usual}`, the most frequent number{instead}")
    if statuses[Status.PIVOTS_COLLIDE]:
        if options.pivots is None and options.criterion != "auto":
            remedies.append("the pivots of `--criterion auto`")
        else:
            remedies.append(f"leaving out {fixing}" if fixing else "fewer `--groups`")
    if not options.keep_all:
        remedies.append("`--keep-all`, which assigns the dropped draws")
    advice = f" Try {'; or '.join(remedies)}." if remedies else ""
    advice += auto_advice(worst.relabelling.details, problem.draws)
    raise InputError(f"No draw survives: of {problem.draws:,}, {dropped}.{advice}")
