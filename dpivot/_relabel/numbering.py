"""Which group comes first."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from dpivot._chain.variable import Variable, each_draw
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._kernels.assignment import solve_assignment
from dpivot._matching.transformation import Transformation
from dpivot._model.rules import Permute, Rule
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import GROUP_DIMS, Relabelling

ORDERING = Pass("Ordering groups", Reads.PARAMETERS)


def order_of_raw_labels(counts: np.ndarray, among: np.ndarray | None = None) -> np.ndarray:
    """The order in which group g has the raw label g as often as possible. `counts` are assignment counts.

    With `among`, the groups take the raw labels of one of those permutations.
    """
    groups = len(counts)
    # Ties keep the order of the raw labels. All of `disorder` together weighs less than one draw.
    rank = np.argsort(np.argsort(counts @ np.arange(counts.shape[1]), kind="stable"))
    disorder = (rank[:, None] - np.arange(groups)) ** 2 / (groups**3 + 1)
    cost = disorder - counts[:, :groups]
    if among is None:
        return np.argsort(solve_assignment(cost))
    return np.argsort(among[cost[np.arange(groups), among].sum(axis=1).argmin()])


def group_means(
    problem: Problem, relabelling: Relabelling, rule: Rule, variables: Mapping[str, Variable], entries: slice
) -> np.ndarray:
    """The relabelled means of a variable, as (exchangeable group, entry).

    A group that is absent from a draw counts in the others, and one that is never present has NaN. A mean
    that is no number for another reason is infinite.
    """
    members = {str(number): variables[name] for number, name in enumerate(rule.members)}
    inputs = {**members, "transformation": relabelling.exchangeable, "kept": relabelling.kept}
    if problem.source.weights is not None:
        inputs["weights"] = problem.source.weights.shares
    totals = problem.engine.sweep(ORDERING.title, partial(_add, rule, entries), inputs)
    with np.errstate(invalid="ignore"):
        return np.where(np.isnan(totals["sums"]), np.inf, totals["sums"] / totals["counts"])


def with_more_groups(
    relabelling: Relabelling, count: int, function: Callable[[np.ndarray], np.ndarray] | None
) -> Relabelling:
    """With groups added at the end that have no pivot. `function` makes the new permutations from the old."""
    arrays = {
        name: replace(
            array,
            values=np.pad(
                array.values,
                [(0, count * (dim in GROUP_DIMS)) for dim in array.dims],
                constant_values=name == "certainty",
            ),
        )
        for name, array in relabelling.arrays.items()
    }
    pivots, in_use, if_all_kept = relabelling.pivots, relabelling.in_use, relabelling.if_all_kept
    return replace(
        relabelling,
        permutation=each_draw(function, relabelling.permutation) if function else relabelling.permutation,
        if_all_kept=each_draw(function, if_all_kept) if function and if_all_kept else None,
        pivots=None if pivots is None else np.pad(pivots, (0, count), constant_values=-1),
        in_use=None if in_use is None else np.pad(in_use, (0, count), constant_values=True),
        arrays=arrays,
    )


def renumber(relabelling: Relabelling, order: np.ndarray) -> Relabelling:
    """Group ``order[g]`` becomes group g."""
    if np.array_equal(order, np.arange(len(order))):
        return relabelling
    if relabelling.rotation is not None:
        return replace(
            relabelling, rotation=each_draw(partial(np.take, indices=order, axis=2), relabelling.rotation)
        )
    arrays = {}
    for name, array in relabelling.arrays.items():
        values = array.values
        for axis, dim in enumerate(array.dims):
            if dim in GROUP_DIMS:
                values = values.take(order, axis)
        arrays[name] = replace(array, values=values)
    reordered = partial(each_draw, partial(np.take, indices=order, axis=1))
    return replace(
        relabelling,
        permutation=reordered(relabelling.permutation),
        if_all_kept=None if relabelling.if_all_kept is None else reordered(relabelling.if_all_kept),
        pivots=None if relabelling.pivots is None else relabelling.pivots[order],
        partition=None if relabelling.partition is None else np.argsort(order)[relabelling.partition],
        in_use=None if relabelling.in_use is None else relabelling.in_use[order],
        arrays=arrays,
    )


def _add(rule: Rule, entries: slice, blocks: Iterator[Block]) -> Tally:
    tallies = []
    for block in blocks:
        kept = block["kept"]
        transformation = Transformation.from_rows(block["transformation"][kept])
        values = rule.gather(*(block[str(number)][kept] for number in range(len(rule.members))))
        values = Permute(rule.name, rule.axes, fixed=rule.fixed).by_component(values)[..., entries]
        axes = tuple(range(len(rule.axes)))
        arranged = Permute(rule.name, axes, turn=rule.turn).arrange([values], transformation)
        # Along several component axes, a group's own entries are on the diagonal.
        own = np.einsum(f"h{'k' * len(axes)}f->hkf", arranged)
        weights = block["weights"][kept, None, None] if "weights" in block.variables else 1.0
        sums = np.asarray(np.nansum(own * weights, axis=0, dtype=np.float64))
        tallies.append(Tally({"sums": sums, "counts": np.sum((own == own) * weights, axis=0)}))
    return Tally.join(*tallies)
