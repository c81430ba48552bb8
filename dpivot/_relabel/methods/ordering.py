"""An ordering constraint: in each draw, sort the components by one variable."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._errors import InputError
from dpivot._model.rules import Permute, Rule
from dpivot._options import Ordering
from dpivot._relabel.choice.findings import ordering_steps
from dpivot._relabel.choice.reading import search_rules
from dpivot._relabel.components import (
    axis_passes,
    by_component,
    groups_among,
    sizes_for,
    switching_rules,
)
from dpivot._relabel.iteration import start
from dpivot._relabel.matching import every_draw
from dpivot._relabel.method import Method, Need
from dpivot._relabel.problem import Problem
from dpivot._relabel.reference import largest
from dpivot._relabel.relabelling import Relabelling, label_dtype
from dpivot._relabel.sort_keys import compared_entries, parse_ordering
from dpivot._spelling import option

SORTING = Pass("Sorting", Reads.PARAMETERS)


def relabel(problem: Problem, groups: int | None, order_by: str | Ordering) -> Relabelling:
    ordering = parse_ordering(order_by, problem.mixture)
    rule = _rule_of(problem, ordering.name, groups)
    entries = compared_entries(ordering, rule, rule.gathered(problem.mixture.variables).shape)
    values = by_component(problem.mixture.variables, [rule])
    groups = groups_among(problem, groups, values.shape[0])
    variables = {"values": values, **sizes_for(problem, groups, values, ordering.name)}
    totals = problem.engine.sweep(
        SORTING.title, partial(_sort_blocks, groups, entries, -1 if ordering.is_descending else 1), variables
    )
    if len(totals["faults"]):
        raise InputError(
            f"{ordering.name} is missing at {problem.source.chains.place(totals['faults'][0])}, so that draw "
            "cannot be sorted. Mend or remove it, or name another variable with `--order-by`."
        )
    relabelling = every_draw(problem, totals.per_draw["permutation"], values.shape[0])
    return replace(relabelling, rules=(rule,), is_numbered=True)


def _rule_of(problem: Problem, name: str, groups: int | None) -> Rule:
    """Where the components of the variable are."""
    mixture, variable = problem.mixture, problem.mixture.parameter(name, "`--order-by`")
    if name in mixture.rules:
        rule = mixture.rules[name]
    elif problem.counted is not None:
        search = search_rules([problem], [start(problem, groups)[1].permutation])
        rule = ordering_steps([problem], search, name)[0].rule
    else:
        rule = _rule_without_allocations(problem, name)
    if not rule.axes or variable.dtype.kind not in "biuf":
        remedy = f"`{option('permute', f'{name}:AXIS')}`"
        if not variable.shape:
            remedy = f"`{option('weight', name)}` or `--components`"
        raise InputError(
            f"`--order-by` names {name}, which has no numbers along a component axis. Name another variable, "
            f"or add {remedy}."
        )
    return rule


def _rule_without_allocations(problem: Problem, name: str) -> Rule:
    mixture, switching = problem.mixture, switching_rules(problem)
    for rule in switching:
        if name in rule.members:
            return rule
    components = by_component(mixture.variables, switching[:1]).shape[0] if switching else mixture.components
    possible = [
        axis for axis, length in enumerate(mixture.parameters[name].shape) if components in (None, length)
    ]
    if len(possible) > 1:
        ways = " or ".join(f"`{option('permute', f'{name}:{axis}')}`" for axis in possible)
        raise InputError(f"It is not clear which axis of {name} holds the components. Add {ways}.")
    return Permute(name, tuple(possible))


def _sort_blocks(groups: int, entries: slice, direction: int, blocks: Iterator[Block]) -> Tally:
    parts, faults = [], []
    for block in blocks:
        keys = direction * block["values"][:, :, entries]
        dtype, chosen = label_dtype(keys.shape[1]), None
        if "sizes" in block.variables:
            chosen = largest(block["sizes"], groups)
            keys = np.take_along_axis(keys, chosen[:, :, None], axis=1)
        order = np.lexsort(np.moveaxis(keys, 2, 0)[::-1])
        parts.append((order if chosen is None else np.take_along_axis(chosen, order, axis=1)).astype(dtype))
        faults.append(block.start + np.flatnonzero(np.isnan(keys[:, :, 0]).any(axis=1))[:1])
    return Tally(rows={"faults": np.concatenate(faults)[:1]}, per_draw={"permutation": np.concatenate(parts)})


METHOD = Method(
    name="ordering",
    relabel=relabel,
    needs=(Need.PARAMETERS, Need.ORDER),
    passes=lambda setting: [*axis_passes(setting), SORTING],
)
