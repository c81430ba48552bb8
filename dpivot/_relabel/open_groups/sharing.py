"""Choosing the groups of a partition that are worth following, and sharing out each draw's components."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._clustering.group_sums import TABLE_CELLS
from dpivot._clustering.labels import WIDE_DRAWS
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._errors import InputError
from dpivot._kernels.group_sums import label_sizes
from dpivot._kernels.shares import in_few_places, share_components
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import label_dtype

SHARING = Pass("Sharing out components", Reads.LABELS)
# A group is tiny if it is a single unit, or is below both of these.
TINY_SHARE, TINY_UNITS = 0.02, 20
TINY_RULE = f"a single unit, or under {TINY_SHARE:.0%} of the units and under {TINY_UNITS} units"


@dataclass(frozen=True, eq=False)
class Sharing:
    """Which components each group takes in each draw.

    Attributes
    ----------
    members
        The group of each unit. The units that are left out have one past the last group.
    main, main_of, is_merged
        For each draw: the main component of each group; the components that are taken, with the main ones of
        their groups, as in a `Relabelling`; and whether two groups have merged.
    merged_draws, split_draws
        The number of draws with merged groups, and of other draws in which a group has several components.
    merges, in_main
        For each group: the draws in which it has merged, and the mean share of its units in the main one.
    nearest
        The group that each left-out unit is in most often.
    """

    members: np.ndarray
    main: Variable
    main_of: Variable
    is_merged: Variable
    merged_draws: int
    split_draws: int
    merges: np.ndarray
    in_main: np.ndarray
    nearest: np.ndarray

    @property
    def groups(self) -> int:
        return len(self.merges)


def least_size(units: int) -> float:
    """The size below which a group is tiny."""
    return max(min(2, units), min(TINY_SHARE * units, TINY_UNITS))


def share_among_large(problem: Problem, partition: np.ndarray) -> Sharing:
    """Share among the groups that are not tiny, and that have components of their own in most draws."""
    sizes = np.bincount(partition)
    is_chosen = sizes >= least_size(len(partition))
    is_chosen[np.argsort(-sizes, kind="stable")[problem.census.components :]] = False
    while is_chosen.any():
        numbers = np.where(is_chosen, np.cumsum(is_chosen) - 1, is_chosen.sum())
        sharing = share(problem, numbers[partition], int(is_chosen.sum()))
        if 2 * sharing.merges.max() <= problem.draws:
            return sharing
        is_chosen[np.flatnonzero(is_chosen)[sharing.merges.argmax()]] = False
    raise InputError(
        f"`--groups auto` finds no group: the best partition of the {len(partition):,} units has only tiny "
        f"ones ({TINY_RULE}), or ones that most draws do not show. Check that `--z` names the allocations, "
        "or give a number of `--groups`."
    )


def share(problem: Problem, members: np.ndarray, groups: int) -> Sharing:
    """One pass over the labels."""
    components = problem.census.components
    # Some samplers never use a label twice. A draw needs places only for its own, and for groups without one.
    places = min(components, len(problem.census.histogram) - 1 + groups)
    task = partial(_share_blocks, members.astype(np.uint16), groups, components, places)
    totals = problem.engine.sweep(SHARING.title, task, {"labels": problem.census.labels}, WIDE_DRAWS)
    return Sharing(
        members=members,
        main=totals.per_draw["main"],
        main_of=totals.per_draw["main_of"],
        is_merged=totals.per_draw["is_merged"],
        merged_draws=int(totals["draws"][0]),
        split_draws=int(totals["draws"][1]),
        merges=totals["merges"],
        in_main=totals["in_main"] / (problem.draws * np.bincount(members)[:groups]),
        nearest=totals["visits"][:, :groups].argmax(axis=1),
    )


def _share_blocks(
    members: np.ndarray, groups: int, components: int, places: int, blocks: Iterator[Block]
) -> Tally:
    sizes, left_out = np.bincount(members)[:groups], np.flatnonzero(members == groups)
    step, tallies = max(1, TABLE_CELLS // (places * (groups + 1))), []
    visits = np.zeros((len(left_out), groups + 1), np.int64)  # -1 is the last column
    for block in blocks:
        labels = block["labels"]
        for part in np.split(labels, range(step, len(labels), step)):
            names = np.broadcast_to(np.arange(places), (len(part), places))
            if places < components:
                part, names = in_few_places(part, components, places)
            tables = label_sizes(part, members, places, groups + 1)
            tally, group_of = _share_draws(tables, sizes, names.astype(label_dtype(components - 1)))
            np.add.at(visits, (np.arange(len(visits)), np.take_along_axis(group_of, part[:, left_out], 1)), 1)
            tallies.append(tally)
    tally = Tally.join(*tallies)
    return Tally({**tally.sums, "visits": visits}, per_draw=tally.per_draw)


def _share_draws(tables: np.ndarray, sizes: np.ndarray, names: np.ndarray) -> tuple[Tally, np.ndarray]:
    """Also gives the group of each place. `names` has the raw label of each, as (draw, place)."""
    (draws, places, _), groups = tables.shape, len(sizes)
    main, group_of = np.empty((draws, groups), np.int32), np.empty((draws, places), np.int32)
    merged, rows = np.empty((draws, groups), bool), np.arange(draws)[:, None]
    share_components(tables, sizes, main, group_of, merged)
    is_merged, is_split = merged.any(axis=1), np.count_nonzero(group_of >= 0, axis=1) > groups
    sums = {
        "draws": np.array([is_merged.sum(), (is_split & ~is_merged).sum()]),
        "merges": merged.sum(axis=0),
        "in_main": tables[rows, main, np.arange(groups)].sum(axis=0, dtype=np.int64),
    }
    raw_main = names[rows, main]
    main_of = np.stack([names, np.where(group_of < 0, -1, raw_main[rows, group_of])], axis=1)
    per_draw = {"main": raw_main, "main_of": main_of, "is_merged": np.asarray(is_merged)}
    return Tally(sums, per_draw=per_draw), group_of
