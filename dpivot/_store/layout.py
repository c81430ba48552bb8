"""From a chain and its permutations to a lazy result."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dpivot._chain.source import RUN_SHARES, qualified
from dpivot._chain.trace import POSTERIOR, Constant
from dpivot._chain.variable import Stored, Variable, each_draw
from dpivot._matching.transformation import Transformation
from dpivot._model.data import OBSERVED
from dpivot._relabel.apply import Filter
from dpivot._relabel.choice.reading import variables_of
from dpivot._relabel.membership import Counting, Deferred, Membership
from dpivot._relabel.open_groups.splits import group_of
from dpivot._relabel.outcome import Outcome, Solution
from dpivot._relabel.replicates import MeanOfRuns
from dpivot._relabel.weighted_membership import WeightedMembership
from dpivot._store.description import describe_solution
from dpivot._store.info import Info
from dpivot._store.record import BEFORE, Record, Rows


def lay_out(solution: Solution, before: Mapping[str, Constant], info: Info) -> Record:
    """`before` is the sample of raw draws, and `info` what is known of the run so far."""
    problem, outcomes = solution.outcomes[0].problem, solution.outcomes
    source, mixture = problem.source, problem.mixture
    keep = Filter(outcomes[0].counts.kept, problem.engine.resources.largest_block)
    variables = _relabelled(solution, keep)
    sections = {
        title: _with_distinct_dims(
            {name: variables[key] for name in names if (key := qualified(title, name)) in variables}
        )
        for title, names in {
            **source.sections,
            POSTERIOR: [name for name in mixture.variables if "/" not in name],
        }.items()
    }
    memberships = [_membership(outcome, variables, keep, solution.modes.main) for outcome in outcomes]
    first, *further = map(_relabelling, outcomes, memberships)
    constants = {
        **source.constants,
        OBSERVED: {**source.constants.get(OBSERVED, {}), **mixture.new_constants},
    }
    constants = {title: _cut(arrays, sections.get(title, {})) for title, arrays in constants.items()}
    return Record(
        info=describe_solution(info, solution),
        sections={title: variables for title, variables in sections.items() if variables},
        coordinates={
            "chain": keep.draws_of(source.chains.chain_variable()),
            "draw": keep.draws_of(source.chains.draw_variable()),
        },
        relabelling=first,
        further_relabellings=tuple(further),
        constants={title: arrays for title, arrays in {**constants, BEFORE: before}.items() if arrays},
        attrs={
            title: {key: attrs[key] for key in attrs if not key.startswith("dpivot") and key != "sample_dims"}
            for title, attrs in source.attrs.items()
        },
        sources=source.locations,
        last_check=source.last_check,
        membership=memberships[0],
    )


def _relabelled(solution: Solution, keep: Filter) -> dict[str, Variable]:
    """Apply the rules, and keep the kept draws."""
    variables = solution.applied_to(
        variables_of([outcome.problem for outcome in solution.outcomes]),
        [outcome.relabelling.exchangeable for outcome in solution.outcomes],
        [outcome.relabelling.main_of for outcome in solution.outcomes],
    )
    kept: dict[str, Variable] = {name: keep.draws_of(variable) for name, variable in variables.items()}
    for outcome in solution.outcomes:
        mixture = outcome.problem.mixture
        if (name := mixture.allocation_name) is not None and (raw := mixture.allocations) is not None:
            labels = keep.allocations(
                raw, outcome.problem.census, outcome.relabelling, outcome.counts.highest
            )
            kept[name] = (
                labels if mixture.padding is None else mixture.padding.restored(labels, variables[name])
            )
    return kept


def _membership(
    outcome: Outcome, variables: Mapping[str, Variable], keep: Filter, main: Sequence[int] | None
) -> Membership | None:
    if (census := outcome.problem.counted) is None:
        return None
    counting = Counting(
        outcome.relabelling.groups, census.units, census.first_label, outcome.problem.mixture.padding
    )
    if outcome.problem.source.are_replicate_runs:
        return MeanOfRuns(variables[RUN_SHARES], counting, main)
    labels, weights = variables[str(outcome.problem.mixture.allocation_name)], outcome.problem.source.weights
    if weights is not None:
        return WeightedMembership(labels, counting, keep.draws_of(weights.shares))
    return Membership(labels, counting)


def _with_distinct_dims(variables: Mapping[str, Variable]) -> dict[str, Variable]:
    """A dimension that lost its empty components cannot be shared with an axis left as it was."""
    lengths, renamed = _shortest_lengths(variables), {}
    for name, variable in variables.items():
        pairs = zip(variable.dims, variable.shape, strict=True)
        dims = tuple(dim if lengths[dim] == length else f"{dim}_raw" for dim, length in pairs)
        renamed[name] = replace(variable, dims=dims)
    return renamed


def _shortest_lengths(variables: Mapping[str, Variable]) -> dict[str, int]:
    pairs = [pair for each in variables.values() for pair in zip(each.dims, each.shape, strict=True)]
    return dict(sorted(pairs, key=lambda pair: -pair[1]))


def _cut(constants: Mapping[str, Constant], variables: Mapping[str, Variable]) -> dict[str, Constant]:
    """Coordinates as long as the dimensions have become."""
    lengths = _shortest_lengths(variables)
    return {
        name: replace(each, values=each.values[(*(slice(lengths.get(dim)) for dim in each.dims), ...)])
        for name, each in constants.items()
    }


def _relabelling(outcome: Outcome, membership: Membership | None) -> dict[str, Rows]:
    """The arrays of the section ``relabelling``."""
    census, relabelling = outcome.problem.counted, outcome.relabelling
    rows = {
        "status": Rows("input_sample", relabelling.status),
        "permutation": Rows("input_sample", replace(relabelling.permutation, dims=("component",))),
    }
    if census is not None:
        rows["occupied"] = Rows("input_sample", census.occupied)
    if relabelling.main_of is not None:
        function = partial(group_of, relabelling.components)
        taken = each_draw(function, relabelling.permutation, relabelling.main_of, dims=("raw_component",))
        rows["group_of"] = Rows("input_sample", taken)
    if relabelling.pivots is not None:
        rows["pivots"] = Rows("component", Stored.of(relabelling.pivots))
    if relabelling.partition is not None:
        rows["partition"] = Rows("unit", Stored.of(relabelling.partition))
    if relabelling.raw_signs is not None:
        signs = each_draw(partial(_signs, relabelling.fixed), relabelling.exchangeable, dims=("component",))
        rows["signs"] = Rows("input_sample", signs)
    if relabelling.rotation is not None:
        rows["rotation"] = Rows(
            "input_sample", replace(relabelling.rotation, dims=("raw_component", "component"))
        )
    if relabelling.in_use is not None:
        rows["in_use"] = Rows("component", Stored.of(relabelling.in_use.astype(np.int8)))
    for name, array in relabelling.arrays.items():
        rows[name] = Rows(array.dims[0], replace(Stored.of(array.values, array.dims[1:]), attrs=array.attrs))
    if census is None or membership is None:
        return rows
    by_unit = partial(Deferred, rows=census.units)
    shares = by_unit(
        dims=("component",), shape=(relabelling.groups,), dtype=np.dtype(float), make=membership.shares
    )
    rows["membership"] = Rows("unit", shares)
    if relabelling.partition is None:
        rows["partition"] = Rows(
            "unit", by_unit(dims=(), shape=(), dtype=np.dtype(np.int64), make=membership.likeliest)
        )
    if census.counts is not None:
        rows["coclustering"] = Rows("unit", shares_of(census.counts, outcome.problem.draws))
    return rows


def _signs(fixed: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
    return Transformation.from_rows(rows).with_fixed(fixed).rows[:, 1].astype(np.int8)


def shares_of(counts: np.ndarray, draws: int) -> Variable:
    """The rows of the co-clustering matrix, divided as they are read."""
    return each_draw(partial(_divide, draws), Stored.of(counts), dims=("unit_2",))


def _divide(draws: int, counts: np.ndarray) -> np.ndarray:
    return counts / draws
