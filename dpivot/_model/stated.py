"""The rules that the user states with options, and those that follow from the names of dimensions."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from math import isqrt, prod
from numbers import Integral
from typing import Any

from dpivot._chain.names import USUAL_DIMS, base_dim
from dpivot._chain.variable import Variable
from dpivot._errors import InputError, listing
from dpivot._matching.transformation import Turn
from dpivot._model.mixture import Constraint, Mixture
from dpivot._model.parts import Part, split_members
from dpivot._model.rules import Basis, Flat, Permute, Rule, Stack
from dpivot._model.shares import sums_to_one
from dpivot._model.stated_parts import FLAT, rule_for_slice, selection_of
from dpivot._model.value_rules import Complement
from dpivot._options import ModelOptions, as_list, fixed_positions
from dpivot._spelling import option

SIDES = {"first": 0, "last": -1}


def add_stated_rules(mixture: Mixture, options: ModelOptions) -> Mixture:
    families = _parse_components(options.components, mixture.variables)
    if not isinstance(options.components, Mapping) and len(families) < len(as_list(options.components)):
        raise InputError("`--components` has one name twice. Give each parameter a name of its own.")
    for name, members in families.items():
        mixture = _add_stack(mixture, name, members)
    for name in as_list(options.weight):
        mixture = add_weight(mixture, name)
    for name, words in _parse_axes(options.contrast, mixture.parameters).items():
        mixture = _add_contrast(mixture, name, words)
    permuted = _parse_axes(options.permute, mixture.parameters)
    parts = [Part.parse(name, {*mixture.variables, *mixture.parameters}) for name in permuted]
    for part, (name, axes) in zip(parts, permuted.items(), strict=True):
        if part.subscript:
            is_alone = sum(each.variable == part.variable for each in parts) == 1
            mixture = mixture.with_rules(rule_for_slice(mixture, part, list(map(str, axes)), is_alone))
        else:
            mixture = _add_permuted(mixture, name, axes)
    for turn, given in ((Turn.SIGNS, options.flip), (Turn.ROTATION, options.rotate)):
        for name, axes in _parse_axes(given, mixture.parameters).items():
            mixture = _add_turned(mixture, name, axes, turn)
    for name in as_list(options.no_permute):
        mixture = _add_unpermuted(mixture, name)
    dims = list(dict.fromkeys(dim for variable in mixture.variables.values() for dim in variable.dims))
    for dim in as_list(options.component_dim):
        if dim not in dims:
            raise InputError(
                f"`--component-dim` names {dim!r}, but the dimensions are: {listing(dims, 20)}. Give one of "
                "those."
            )
    if as_list(options.component_dim):
        mixture = spread_by_name(mixture, as_list(options.component_dim), Basis.PARTLY_STATED)
    return replace(mixture, fixed=fixed_positions(options.fixed))


def for_labelling(mixture: Mixture, stated: Mixture) -> Mixture:
    """The stated rules for one of several labellings.

    An axis written ``0@row`` follows the labelling ``row``. Which one any other axis follows is left to the
    draws, so its rule becomes a constraint.
    """
    rules, wanted = {}, list(stated.constraints)
    for name, rule in stated.rules.items():
        followed = stated.followed.get(name, {})
        if axes := [axis for axis in followed if followed[axis] == mixture.allocation_name]:
            rules[name] = rule.with_axes(axes)
        if not rule.axes:
            rules[name] = rule
        elif rule.basis is not Basis.GUESSED and len(followed) < len(rule.axes):
            if not rule.is_plain or rule.fixed:
                wanted.append(Constraint(name, rule=rule))
            elif len(rule.members) > 1:
                wanted.append(Constraint(name, stacked=rule.members))
            else:
                wanted.append(Constraint(name, rule.axes if rule.basis is Basis.STATED else ()))
    return replace(mixture, rules=rules, constraints=tuple(wanted))


def add_usual_dims(mixture: Mixture) -> Mixture:
    """Guess that a dimension called "component" holds the components."""
    return spread_by_name(mixture, USUAL_DIMS)


def spread_by_name(mixture: Mixture, dims: Sequence[str] = (), basis: Basis = Basis.GUESSED) -> Mixture:
    """Permute the variables that have one of `dims`, or a dimension that a rule already permutes."""
    parameters, names = mixture.parameters, set(dims)
    for name, rule in mixture.rules.items():
        if rule.is_plain and rule.members == (name,) and not rule.fixed:
            names.update(base_dim(parameters[name].dims, axis) for axis in rule.axes)
    rules, contrasts = (
        [],
        {constraint.name for constraint in mixture.constraints if constraint.is_contrast or constraint.turn},
    )
    for name, variable in parameters.items():
        axes = tuple(axis for axis in range(len(variable.dims)) if base_dim(variable.dims, axis) in names)
        if axes and name not in mixture.rules and name not in contrasts:
            rules.append(Permute(name, axes, basis=basis))
    return mixture.with_rules(*rules)


def add_weight(mixture: Mixture, name: str) -> Mixture:
    weight = mixture.parameter(name, "`--weight`")
    values = weight.read(0, min(len(weight), max(1, 256 // max(1, prod(weight.shape)))))
    are_weights = values.ndim > 1 and weight.dtype.kind == "f" and sums_to_one(values)
    if weight.dtype.kind not in "iuf" or (abs(values - 0.5) > 0.5).any() or are_weights:
        raise InputError(
            f"`--weight` names {name}, which is not one number from 0 to 1 in each draw, or an array of "
            "such. It is for the weight of one of two components; name a vector of weights that sum to one "
            "with `--permute`."
        )
    return mixture.with_rules(Complement(name, (0,), basis=Basis.STATED))


def _add_contrast(mixture: Mixture, name: str, words: list[Any]) -> Mixture:
    """`words` may give the axis, and whether the first or the last class is left out."""
    variable, rules = mixture.parameter(name, "`--contrast`"), dict(mixture.rules)
    stacked = rules.pop(name).members if name in rules else ()
    axes = [_axis_number(name, variable, word) for word in words if word not in SIDES and variable.shape]
    reference = next((SIDES[word] for word in words if word in SIDES), None)
    constraint = Constraint(name, tuple(axes), is_contrast=True, reference=reference, stacked=stacked)
    return replace(mixture, rules=rules, constraints=(*mixture.constraints, constraint))


def _add_turned(mixture: Mixture, name: str, words: list[Any], turn: Turn) -> Mixture:
    """It takes the place of a rule that only permutes the variable."""
    flag = "`--flip`" if turn is Turn.SIGNS else "`--rotate`"
    variable, rules = mixture.parameter(name, flag), dict(mixture.rules)
    axes = tuple(sorted({_axis_number(name, variable, word, flag) for word in words}))
    if variable.dtype.kind != "f" or (turn is Turn.ROTATION and not variable.shape):
        raise InputError(f"{flag} names {name}, which is no array of real numbers. Name the loadings.")
    if any(each.turn not in (None, turn) for each in mixture.constraints):
        raise InputError("A rotation includes the signs, so give either `--flip` or `--rotate`.")
    stacked = rules.pop(name).members if name in rules else ()
    others = [each for each in mixture.constraints if each.name != name]
    constraint = Constraint(name, axes, stacked=stacked if len(stacked) > 1 else (), turn=turn)
    return replace(mixture, rules=rules, constraints=(*others, constraint))


def _flat(name: str, variable: Variable, pattern: re.Match[str]) -> Flat:
    axes = tuple(axis for axis, length in enumerate(pattern.groups()) if length == "K")
    size, fixed = variable.shape[0], [int(length) for length in pattern.groups() if length != "K"]
    components = size // fixed[0] if fixed else isqrt(size)
    rows, columns = (components if length == "K" else int(length) for length in pattern.groups())
    if not axes or variable.shape != (rows * columns,):
        raise InputError(
            f"`--permute` reads {name} as a flat {pattern[0]} matrix, which does not fit its shape "
            f"{variable.shape}. Write K for the components and the other length as a number, like Kx2 or 2xK."
        )
    return Flat(name, axes, (rows, columns), basis=Basis.STATED)


def _add_stack(mixture: Mixture, name: str, members: list[str]) -> Mixture:
    parts = [Part.parse(member, mixture.variables) for member in members]
    if name in mixture.variables and name not in members:
        raise InputError(
            f"`--components` calls {listing(members)} {name}, as another variable is called. Write "
            f"OTHER={','.join(members)}."
        )
    if any(part.subscript or part.is_complement for part in parts):
        return mixture.with_rules(selection_of(mixture, name, parts, "`--components`"))
    shapes = {mixture.parameter(member, "`--components`").shape for member in members}
    if len(set(members)) < max(2, len(members)) or len(shapes) > 1:
        raise InputError(
            f"`--components` has {listing(members)} for {name}. Give two or more different variables of one "
            "shape."
        )
    # The members may have component axes of their own, as the rows of a transition matrix do.
    return mixture.with_rules(Stack(name, (0,), tuple(members), basis=Basis.PARTLY_STATED))


def _add_permuted(mixture: Mixture, name: str, axes: list[Any]) -> Mixture:
    variable = mixture.parameter(name, "`--permute`")
    if not variable.shape:
        raise InputError(
            f"`--permute` names {name}, which has no axis. For a scalar weight, give "
            f"`{option('weight', name)}`."
        )
    if not axes:
        if name in mixture.rules or any(constraint.name == name for constraint in mixture.constraints):
            return mixture
        # A vector is most likely one entry for each component, but it may be a contrast or a flat matrix.
        mixture = replace(mixture, constraints=(*mixture.constraints, Constraint(name)))
        return (
            mixture.with_rules(Permute(name, (0,), basis=Basis.GUESSED))
            if len(variable.shape) == 1
            else mixture
        )
    words = [str(axis).partition("@") for axis in axes]
    if pattern := FLAT.fullmatch(words[0][0]):
        rule: Rule = _flat(name, variable, pattern)
        labellings = dict.fromkeys(rule.axes, words[0][2])
    else:
        labellings = {_axis_number(name, variable, axis): labels for axis, _, labels in words}
        rule = replace(mixture.rules.get(name, Permute(name)).with_axes(list(labellings)), basis=Basis.STATED)
    followed = {axis: labels for axis, labels in labellings.items() if labels}
    return replace(mixture.with_rules(rule), followed={**mixture.followed, name: followed})


def _add_unpermuted(mixture: Mixture, name: str) -> Mixture:
    mixture.parameter(name, "`--no-permute`")
    if mixture.known_axes.get(name) or any(constraint.name == name for constraint in mixture.constraints):
        raise InputError(f"{name} is named both to be permuted and by `--no-permute`. Leave out one of them.")
    return mixture.with_rules(Permute(name, basis=Basis.STATED))


def _parse_components(given: Any, variables: Collection[str]) -> dict[str, list[str]]:
    """The members of each family, from ``mu=mu_0,mu_1``, ``mu_0,mu_1``, or just ``mu``."""
    if isinstance(given, Mapping):
        return {name: list(members) for name, members in given.items()}
    families = {}
    for text in as_list(given):
        name, _, listed = (text if isinstance(text, str) else ",".join(text)).rpartition("=")
        members = split_members(listed)
        if len(members) == 1 and listed not in variables:
            pattern = re.compile(re.escape(listed) + r"[._]?(\d+)")
            numbered = sorted(
                (int(match[1]), match[0]) for match in map(pattern.fullmatch, variables) if match
            )
            name, members = name or listed, [member for _, member in numbered] or members
        stem = members[0].rstrip("0123456789").rstrip("._") if members[0] in variables else ""
        families[name or (stem if stem not in variables or stem in members else "") or "+".join(members)] = (
            members
        )
    return families


def _parse_axes(given: Any, parameters: Collection[str]) -> dict[str, list[Any]]:
    """The axes of each variable, from ``"mu:0,1"`` or ``{"mu": [0, 1]}``. The list is empty for ``"mu"``."""
    named: dict[str, list[Any]] = {}
    if isinstance(given, Mapping):
        for name, axes in given.items():
            named[name] = [axes] if isinstance(axes, Integral | str) else list(() if axes is None else axes)
        return named
    for text in as_list(given):
        is_bare = text in parameters or ":" not in text.rpartition("]")[2]
        name, axes = (text, "") if is_bare else text.rsplit(":", 1)
        named.setdefault(name, []).extend(axis.strip() for axis in axes.split(",") if axis)
    return named


def _axis_number(name: str, variable: Variable, axis: Any, flag: str = "`--permute`") -> int:
    if axis in variable.dims:
        return variable.dims.index(axis)
    if str(axis) in map(str, range(len(variable.shape))):
        return int(axis)
    axes = listing(f"{number} ({dim})" for number, dim in enumerate(variable.dims))
    raise InputError(
        f"{flag} names axis {axis} of {name}, whose axes after chain and draw are: {axes}. Give one of those."
    )
