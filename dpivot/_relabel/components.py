"""The parameters of the components, for the relabellers that look at them and can do without allocations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from math import prod

import numpy as np

from dpivot._chain.variable import Derived, Variable
from dpivot._engine.outline import Pass
from dpivot._errors import InputError
from dpivot._kernels.matching import component_sizes
from dpivot._model.rules import Permute, Rule
from dpivot._relabel.by_parameters.search import find_components
from dpivot._relabel.choice.findings import settled_rules
from dpivot._relabel.choice.reading import search_rules
from dpivot._relabel.choice.sample import TESTING
from dpivot._relabel.iteration import START_PASSES
from dpivot._relabel.method import Setting
from dpivot._relabel.problem import Problem
from dpivot._spelling import option


def by_component(variables: Mapping[str, Variable], rules: Sequence[Rule]) -> Variable:
    """What the rules gather, as (component, entry). Of two component axes, the diagonal is taken."""
    shapes = {rule.name: rule.gathered(variables).shape for rule in rules}
    lengths = {rule.name: [shapes[rule.name][axis] - len(rule.fixed) for axis in rule.axes] for rule in rules}
    if len({length for along in lengths.values() for length in along}) > 1:
        described = ", ".join(
            f"{name} has {' and '.join(map(str, along))}" for name, along in lengths.items()
        )
        raise InputError(
            f"The component axes differ in length: {described}. Mend `--permute`, or add `--no-permute`."
        )
    entries = sum(prod(np.delete(shapes[rule.name], rule.axes).tolist()) for rule in rules)
    plain = tuple(Permute(rule.name, rule.axes, fixed=rule.fixed) for rule in rules)
    return Derived(
        dims=("component", "entry"),
        shape=(next(iter(lengths.values()))[0], int(entries)),
        dtype=np.dtype(np.float64),
        function=partial(_side_by_side, plain),
        inputs=tuple(rule.gathered(variables) for rule in rules),
    )


def _side_by_side(rules: Sequence[Rule], start: int, *blocks: np.ndarray) -> np.ndarray:
    parts = [
        np.einsum(f"h{'k' * len(rule.axes)}f->hkf", rule.by_component(block))
        for rule, block in zip(rules, blocks, strict=True)
    ]
    return np.ascontiguousarray(np.concatenate(parts, axis=2, dtype=np.float64))


def groups_among(problem: Problem, given: int | None, components: int) -> int:
    """Without allocations nothing tells which components are empty, so each is a group."""
    if problem.counted is not None:
        return problem.counted.groups(given)
    if given not in (None, components):
        raise InputError(
            f"`--groups` is {given}, but there are {components} components, and no allocations to tell which "
            "to leave out. Leave out `--groups`, or add `--probabilities`, or `--data` and `--family`."
        )
    return components


def sizes_for(problem: Problem, groups: int, values: Variable, name: str) -> dict[str, Variable]:
    """The sizes of the components as a variable of a pass, where some of them are surplus."""
    components = values.shape[0]
    if (census := problem.counted) is not None and census.used > components:
        raise InputError(
            f"{name} has {components} components, but the allocations have {census.used} labels. Name "
            f"another variable, or another axis with `{option('permute', f'{name}:AXIS')}`."
        )
    if census is None or groups == components:
        return {}
    function = partial(_sizes, components)
    return {
        "sizes": Derived(
            dims=("component",),
            shape=(components,),
            dtype=np.dtype(float),
            function=function,
            inputs=(census.labels,),
        )
    }


def _sizes(components: int, start: int, labels: np.ndarray) -> np.ndarray:
    return component_sizes(labels, components)


def axis_passes(setting: Setting) -> list[Pass]:
    """The passes that find the component axes, where options and names do not give them."""
    starting = () if setting.mixture.allocations is None else START_PASSES
    return [replace(each, when="the component axes are not known") for each in (*starting, TESTING)]


def rough_rules(problem: Problem, permutation: Variable, used: Sequence[Rule] = ()) -> list[Rule]:
    """The rules of the posterior's variables, as the user states them or rough permutations show them."""
    mixture = problem.mixture
    search = search_rules([problem], [permutation], used=[used])
    shown = [rule for rule in settled_rules(search) if rule.members[0] in mixture.variables]
    return list({rule.name: rule for rule in (*mixture.rules.values(), *shown)}.values())


def switching_rules(problem: Problem) -> list[Rule]:
    """The rules of the variables that are seen to switch together, with no help from allocations."""
    fit = find_components(problem)
    return [source.rule for source in fit.features.sources] if fit is not None and fit.shows_switching else []
