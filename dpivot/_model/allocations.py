"""Which variables hold the labels."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.names import USUAL_DIMS, USUAL_NAME
from dpivot._chain.variable import Variable
from dpivot._errors import InputError, listing
from dpivot._model.label_sample import Look, affordable_draws, holds_few_labels, look_at
from dpivot._model.mixture import Mixture
from dpivot._model.padding import Padding, first_draws
from dpivot._spelling import option

# Replicated counts are whole numbers too.
PREDICTED = re.compile(
    r"y.*|(.*[_.])?(rep|pred|tilde|new|sim|ppc|hat|miss|missing|unobserved)([_.].*)?", re.IGNORECASE
)


class Labellings(NamedTuple):
    """The variables to relabel by, and those with labels of other components that are left alone."""

    chosen: list[str]
    unchosen: list[str]


def find_labellings(mixture: Mixture, others: Mapping[str, Variable], named: Sequence[str]) -> Labellings:
    """The variables that the user names, or else all that look like labels, each set of components once.

    `others` are the variables outside the posterior, where labels that were drawn after sampling lie.
    """
    chosen = [_named(mixture, others, name) for name in dict.fromkeys(named)]
    free = {
        name: each
        for name, each in mixture.parameters.items()
        if name not in chosen and _may_fit(name, each, mixture)
    }
    fitting = [name for name in free if _fits(name, mixture)]
    if chosen or any(len(free[name].shape) == 1 for name in fitting):
        # Tables of counts hold small whole numbers too, so beside a vector only ragged tracks are labels.
        fitting = [name for name in fitting if len(free[name].shape) == 1 or Padding.of(free[name])]
    possible = [name for name, each in free.items() if name in fitting or _may_switch(each)]
    if not possible or (not chosen and possible == fitting and _needs_no_look(possible, mixture)):
        return Labellings(chosen or possible, [])
    variables = {name: {**others, **mixture.variables}[name] for name in (*chosen, *possible)}
    count = affordable_draws(*variables.values())
    looks = {name: look_at(each, mixture.draws, count) for name, each in variables.items()}
    distinct = list(chosen)
    for name in sorted(possible, key=lambda name: (not looks[name].switches, -_name_prior(name))):
        look, is_alone = looks[name], not distinct and len(fitting) == 1
        if look.switches:
            is_labels = not any(look.moves_with(looks[each]) for each in distinct)
        elif distinct:
            # Zeros and ones that never switch are an indicator, which has no symmetry to undo.
            is_labels = name in fitting and look.clusters and look.transformation.groups > 2
        else:
            is_labels = name in fitting and _are_unswitched_labels(name, look, mixture, is_alone)
        if is_labels:
            distinct.append(name)
    if (
        not distinct
        and len(fitting) > 1
        and all(each.dtype.kind != "f" for each in _beside(fitting, mixture))
    ):
        raise InputError(
            f"Several variables could be the allocations: {listing(fitting)}. Name the right one, like "
            f"`{option('z', fitting[0])}`."
        )
    return Labellings(chosen, distinct[len(chosen) :]) if chosen else Labellings(distinct, [])


def with_allocations(
    mixture: Mixture, others: Mapping[str, Variable], name: str, labellings: Labellings
) -> Mixture:
    variables = {**mixture.variables, name: others[name]} if name in others else mixture.variables
    padding = Padding.of(variables[name])
    return replace(
        mixture,
        variables=variables,
        allocation_name=name,
        padding=padding,
        notes=mixture.notes if padding is None else (*mixture.notes, padding.note(name)),
        rules={each: rule for each, rule in mixture.rules.items() if each != name},
        other_labellings=tuple(each for each in (*labellings.chosen, *labellings.unchosen) if each != name),
    )


def _named(mixture: Mixture, others: Mapping[str, Variable], name: str) -> str:
    """The full name of a variable of the posterior or, failing that, of another section."""
    elsewhere = [full for full in others if name in (full, full.partition("/")[2])]
    if name not in mixture.parameters and elsewhere:
        name = min(elsewhere, key=lambda full: not full.startswith("posterior_predictive/"))
    variable = others[name] if name in others else mixture.parameter(name, "`--z`")
    if variable.dtype.kind not in "biuf" or not variable.shape or not prod(variable.shape):
        raise InputError(
            f"`--z` names {name}, which does not have a number for each unit. Name the variable with the "
            "labels."
        )
    return name


def _name_prior(name: str) -> int:
    """Whether the name speaks for labels (1) or against (-1). Labels that switch are labels by any name."""
    return 1 if USUAL_NAME.fullmatch(name) else -1 if PREDICTED.fullmatch(name) else 0


def _may_fit(name: str, variable: Variable, mixture: Mixture) -> bool:
    """By its shape and type alone."""
    if not variable.shape or not prod(variable.shape) or variable.dtype.kind not in "biuf":
        return False
    return name not in mixture.rules


def _may_switch(variable: Variable) -> bool:
    return len(variable.shape) == 1 and holds_few_labels(variable)


def _fits(name: str, mixture: Mixture) -> bool:
    """Whether the values could point to components. A stray one is reported later, with its place."""
    variable, is_usual = mixture.parameters[name], _name_prior(name) > 0
    if is_usual and len(mixture.variables) == 1:
        return True
    if set(variable.dims) & set(USUAL_DIMS):
        return False
    if (padding := Padding.of(variable)) is not None:
        variable = padding.removed(name, variable)
    values, units = first_draws(variable).astype(np.float64), prod(variable.shape)
    whole = values[(values == np.floor(values)) & (values >= 0)]
    if len(whole) <= values.size / 2:
        return is_usual and variable.dtype.kind != "f"
    lengths = [length for each in _beside([name], mixture) for length in each.shape]
    # A table with an axis of components and only zeros and ones is a table of indicators.
    if len(variable.shape) > 1 and len(np.unique(values)) <= 2 and set(variable.shape) & set(lengths):
        return False
    if is_usual or not lengths:
        return True
    # Labels point into the components, and there are more units than components.
    return any(np.quantile(whole, 0.9) <= length < units for length in lengths)


def _needs_no_look(names: Sequence[str], mixture: Mixture) -> bool:
    """A lone vector is taken on trust, which saves reading it. The run then tests that choice."""
    if len(names) > 1:
        return False
    variable = mixture.parameters[names[0]]
    return _name_prior(names[0]) > 0 or (len(variable.shape) == 1 and _name_prior(names[0]) == 0)


def _are_unswitched_labels(name: str, look: Look, mixture: Mixture, is_alone: bool) -> bool:
    """With no switching to show it, that takes units that cluster, or a name, and nothing against."""
    is_vector = len(mixture.parameters[name].shape) == 1
    support = _name_prior(name) + (look.kappa > margins.KAPPA) + (is_alone and is_vector)
    return support > 0 if is_alone or _name_prior(name) > 0 else look.clusters and support > 0


def _beside(names: Sequence[str], mixture: Mixture) -> list[Variable]:
    return [each for name, each in mixture.parameters.items() if name not in names]
