"""Pivotal reordering (Marin, Mengersen and Robert 2005): match the parameters to a reference draw."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpivot._chain.sampling import middles
from dpivot._chain.variable import Variable
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._engine.selection import fetch
from dpivot._errors import InputError, listing
from dpivot._formatting import percent
from dpivot._kernels.matching import match_parameters
from dpivot._matching.parameters import fit_parameters
from dpivot._model.rules import Rule
from dpivot._relabel.by_parameters.joint_fit import TRIAL
from dpivot._relabel.by_parameters.search import MOST_VALUES, SAMPLING
from dpivot._relabel.choice.subjects import FEWEST_DRAWS
from dpivot._relabel.components import (
    axis_passes,
    by_component,
    groups_among,
    rough_rules,
    sizes_for,
    switching_rules,
)
from dpivot._relabel.features import telling_entries
from dpivot._relabel.iteration import start
from dpivot._relabel.matching import every_draw
from dpivot._relabel.method import Method, Need
from dpivot._relabel.problem import Problem
from dpivot._relabel.reference import choose_draw, largest, read_draw, reference_passes
from dpivot._relabel.relabelling import Relabelling, RunWarning, label_dtype

MATCHING = Pass("Matching", Reads.PARAMETERS)
# One variable drowns the others if it has this share of the reference's spread between components. That is
# worth a warning if a group then has another component in over this share of a sample of draws.
DROWNING_SHARE, CHANGED_SHARE, SAMPLED_DRAWS = 0.9, 0.05, 400


def relabel(problem: Problem, groups: int | None, reference: Any) -> Relabelling:
    if isinstance(reference, np.ndarray):
        raise InputError(
            "pra compares parameters, so `--reference` must be the position of a draw. Or use ecr."
        )
    mixture, match = problem.mixture, partial(_match, problem, groups, reference)
    known = list(mixture.rules.values())
    if known and all(name in mixture.rules for name, each in mixture.parameters.items() if each.shape):
        return match(_usable(problem, known))
    if problem.counted is not None:
        return match(_usable(problem, rough_rules(problem, start(problem, groups, reference)[1].permutation)))
    # The parameters that are seen to switch give rough permutations, which show the axes of the others.
    rough = match(_usable(problem, switching_rules(problem) or known))
    rules = _usable(problem, rough_rules(problem, rough.permutation, rough.rules))
    return rough if set(rules) == set(rough.rules) else match(rules)


def _usable(problem: Problem, rules: Sequence[Rule]) -> list[Rule]:
    """Numbers with one component axis. Those for each unit, such as probabilities, are the last resort."""
    mixture, order = problem.mixture, list(problem.mixture.variables)
    gathered = {
        rule: rule.gathered(mixture.variables)
        for rule in sorted(rules, key=lambda rule: order.index(rule.members[0]))
        if len(rule.axes) == 1 and rule.reference_class is None
    }
    single = [rule for rule, variable in gathered.items() if variable.dtype.kind in "biuf"]
    if not single:
        candidates = [name for name, variable in mixture.parameters.items() if variable.shape]
        raise InputError(
            "The pra method needs a parameter with one component axis, and none is known or seen to switch "
            f"(those with axes: {listing(candidates)}). Name one with `--permute NAME:AXIS`, or "
            "`--components`."
        )
    small = [
        rule for rule in single if mixture.units not in np.delete(gathered[rule].shape, rule.axes).tolist()
    ]
    floats = [rule for rule in small if gathered[rule].dtype.kind == "f"]
    return floats or small or single


def _match(problem: Problem, groups: int | None, given: int | None, rules: list[Rule]) -> Relabelling:
    variables = problem.mixture.variables
    values = by_component(variables, rules)
    groups = groups_among(problem, groups, values.shape[0])
    sizes = sizes_for(problem, groups, values, rules[0].name)
    draw, note = choose_draw(problem, groups, given)
    reference = read_draw(problem, values, draw)
    if sizes:
        reference = reference[largest(read_draw(problem, sizes["sizes"], draw), groups)]
    # The best permutation is the same after centring, and a large common offset no longer drowns the rest.
    with np.errstate(invalid="ignore"):
        reference = np.ascontiguousarray(reference - reference.mean(axis=0))
    totals = problem.engine.sweep(
        MATCHING.title, partial(_match_blocks, reference), {"values": values, **sizes}
    )
    if len(faults := totals["faults"]):
        bad, names = int(faults[0]), [name for rule in rules for name in rule.members]
        name = next(name for name in names if not np.isfinite(read_draw(problem, variables[name], bad)).all())
        raise InputError(
            f"{name} is missing or infinite at {problem.source.chains.place(bad)}, so pra cannot compare "
            "that draw. Mend or remove it, or use `--method parameters`, which goes by its other values."
        )
    permutation, matched = totals.per_draw["permutation"], listing(rule.name for rule in rules)
    return replace(
        every_draw(problem, permutation, values.shape[0], note, f"pra matched {matched}."),
        rules=tuple(rules),
        details={"reference_draw": draw},
        warnings=tuple(_drowning(problem, rules, reference, permutation)),
    )


def _drowning(
    problem: Problem, rules: list[Rule], reference: np.ndarray, permutation: Variable
) -> Iterator[RunWarning]:
    """A warning if one variable's scale decides alone, and a matching that is free of scales disagrees."""
    engine, variables = problem.engine, problem.mixture.variables
    edges = np.cumsum([0, *(by_component(variables, [rule]).shape[1] for rule in rules)])
    spreads = np.add.reduceat((reference**2).sum(axis=0), edges[:-1])
    if len(rules) < 2 or spreads.max() <= DROWNING_SHARE * spreads.sum():
        return
    draws = middles(problem.draws, min(SAMPLED_DRAWS, max(FEWEST_DRAWS, MOST_VALUES // reference.size)))
    values = fetch(engine, SAMPLING.title, by_component(variables, rules), draws)
    fit = fit_parameters(
        values[:, :, telling_entries(values, 0)], np.zeros(len(draws), np.int64), TRIAL
    ).match
    same = fetch(engine, SAMPLING.title, permutation, draws)[:, :, None] == fit.permutation[:, None, :]
    # The other matching has no say where it is in doubt itself.
    changed = (
        1
        - same.mean(axis=0).max(axis=1)
        - fit.error_probability().mean(axis=0)[same.mean(axis=0).argmax(axis=1)]
    )
    if changed.max() > CHANGED_SHARE:
        largest_rule = rules[int(spreads.argmax())]
        yield RunWarning(
            f"The scale of {largest_rule.name} drowns that of "
            f"{listing(rule.name for rule in rules if rule is not largest_rule)}, so pra goes by it nearly "
            f"alone. On equal scales, a group has another component in about {percent(changed.max())} of the "
            "draws. Use `--method parameters`, which does not depend on scales.",
            tuple(name for rule in rules for name in rule.members),
            "one scale drowns the others",
        )


def _match_blocks(reference: np.ndarray, blocks: Iterator[Block]) -> Tally:
    parts, faults = [], []
    for block in blocks:
        values = block["values"]
        sizes = block["sizes"] if "sizes" in block.variables else np.zeros(values.shape[:2])
        permutation = np.tile(np.arange(len(reference), dtype=np.int32), (len(block), 1))
        match_parameters(values, reference, sizes, permutation)
        parts.append(permutation.astype(label_dtype(values.shape[1])))
        faults.append(block.start + np.flatnonzero(~np.isfinite(values).all(axis=(1, 2)))[:1])
    return Tally(rows={"faults": np.concatenate(faults)[:1]}, per_draw={"permutation": np.concatenate(parts)})


METHOD = Method(
    name="pra",
    relabel=relabel,
    needs=(Need.PARAMETERS,),
    passes=lambda setting: [
        *axis_passes(setting),
        *reference_passes(setting),
        MATCHING,
        replace(SAMPLING, when="one parameter has by far the largest scale"),
    ],
)
