"""Class probabilities from the parameters and the data: ``--family normal:mean=mu,sd=sigma,weight=w``."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from math import prod
from typing import Any, NamedTuple

import numpy as np

from dpivot._chain.names import USUAL_DIMS
from dpivot._chain.variable import Derived, Variable
from dpivot._errors import InputError, listing
from dpivot._model import densities
from dpivot._model.mixture import Mixture
from dpivot._model.probabilities import with_log_joint
from dpivot._model.rules import Basis, Permute
from dpivot._model.stated import add_weight, spread_by_name
from dpivot._spelling import option

EXAMPLE = "`--family normal:mean=mu,sd=sigma,weight=w`"


class Family(NamedTuple):
    """One key is needed from each entry of `keys`. Those in `matrices` have two axes of columns."""

    density: Callable[..., np.ndarray]
    keys: tuple[tuple[str, ...], ...]
    matrices: tuple[str, ...] = ()


FAMILIES = {
    "normal": Family(densities.normal, (("mean",), ("sd", "variance", "precision"))),
    "mvnormal": Family(
        densities.normal,
        (("mean",), ("covariance", "precision", "cholesky", "sd", "variance")),
        ("covariance", "precision", "cholesky"),
    ),
    "poisson": Family(densities.poisson, (("rate",),)),
    "bernoulli": Family(densities.bernoulli, (("probability",),)),
}
OTHER_NAMES = {"gaussian": "normal", "multivariate-normal": "mvnormal", "multivariate_normal": "mvnormal"}
OTHER_KEYS = {
    "cov": "covariance",
    "chol": "cholesky",
    "p": "probability",
    "prob": "probability",
    "weights": "weight",
}


@dataclass(frozen=True)
class _Argument:
    """A parameter of the density: a number, or a variable with its component axis if it has one."""

    key: str
    name: str
    number: float | None
    axis: int | None
    shape: tuple[int, ...]


def parse_family(text: str) -> tuple[Family, dict[str, str]]:
    name, _, rest = text.partition(":")
    name = OTHER_NAMES.get(name.strip().lower(), name.strip().lower())
    if name not in FAMILIES:
        raise InputError(
            f"`--family {name}` is not known. Choose one of {listing(FAMILIES)}, like {EXAMPLE}."
        )
    family, pairs = FAMILIES[name], [part.partition("=") for part in rest.split(",") if part.strip()]
    aliases = OTHER_KEYS | ({"mean": family.keys[0][0], "lambda": "rate"} if len(family.keys) == 1 else {})
    given = {aliases.get(key.strip(), key.strip()): value.strip() for key, _, value in pairs}
    needs = [*family.keys, ("weight",)]
    is_sound = all(len(set(keys) & set(given)) == 1 for keys in needs) and all(given.values())
    if not is_sound or len(given) != len(pairs) or len(set(given) - {"columns"}) != len(needs):
        wanted = ", ".join(" or ".join(f"{key}=" for key in keys) for keys in needs)
        raise InputError(
            f"`--family {text}` does not fit: {name} needs each of {wanted} once. Write it like {EXAMPLE}."
        )
    return family, given


def data_columns(family: Any) -> list[str]:
    chosen = parse_family(family)[1].get("columns") if isinstance(family, str) else None
    return chosen.split("+") if chosen else []


def add_family(mixture: Mixture, given: str | Callable[..., Any] | None) -> Mixture:
    data = mixture.data
    if given is None:
        return mixture
    if data is None:
        raise InputError("`--family` needs the data that the model was fitted to. Add `--data FILE`.")
    if callable(given):
        return _add_function(mixture, given, data)
    family, names = parse_family(given)
    _require_support(family, data)
    names.pop("columns", None)
    if names["weight"] in mixture.parameters and not mixture.parameters[names["weight"]].shape:
        mixture = add_weight(mixture, names["weight"])
    components, dim = _components(mixture, names, data.shape[1])
    arguments = [_argument(mixture, family, key, name, components, dim) for key, name in names.items()]
    rules = {
        each.name: Permute(each.name, () if each.axis is None else (each.axis,), basis=Basis.STATED)
        for each in arguments
        if each.number is None
    }
    mixture = spread_by_name(replace(mixture, rules={**rules, **mixture.rules}))
    inputs = tuple(mixture.parameters[each.name] for each in arguments if each.number is None)
    logs = _variable(mixture, partial(_evaluate, family.density, data, arguments), inputs, components)
    return with_log_joint(mixture, logs, f"the data and {given}")


def _variable(
    mixture: Mixture, function: Callable[..., np.ndarray], inputs: tuple[Variable, ...], components: int
) -> Derived:
    assert mixture.data is not None
    is_taken = any(
        "unit" in each.dims and each.shape[each.dims.index("unit")] != len(mixture.data)
        for each in mixture.variables.values()
    )
    dims = ("data_unit" if is_taken or "unit" in mixture.variables else "unit", "component")
    return Derived(
        dims=dims,
        shape=(len(mixture.data), components),
        dtype=np.dtype(np.float64),
        function=function,
        inputs=inputs,
    )


def _require_support(family: Family, data: np.ndarray) -> None:
    is_sound, kind = np.isfinite(data), "a finite number"
    if family.density is densities.poisson:
        is_sound, kind = is_sound & (data >= 0) & (data == np.floor(data)), "a count"
    elif family.density is densities.bernoulli:
        is_sound, kind = (data == 0) | (data == 1), "0 or 1"
    if not is_sound.all():
        unit, column = np.argwhere(~is_sound)[0]
        raise InputError(
            f"The data are {data[unit, column]} in row {unit + 1}, column {column + 1}, where this family "
            f"needs {kind}. Mend the data, or choose the columns with columns=NAME+NAME in `--family`."
        )


def _components(mixture: Mixture, names: Mapping[str, str], columns: int) -> tuple[int, str | None]:
    """Their number, and their dimension, from the weights."""
    if names["weight"] in mixture.parameters:
        weight = mixture.parameters[names["weight"]]
        if len(weight.shape) != 1:
            raise InputError(
                f"The weight {names['weight']} has the shape {weight.shape}. Name a vector of weights."
            )
        return weight.shape[0], weight.dims[0]
    if names["weight"] != "equal":
        mixture.parameter(names["weight"], "`--family`")
    shape = mixture.parameter(
        next(value for key, value in names.items() if key != "weight"), "`--family`"
    ).shape
    return mixture.components or next((length for length in shape if length != columns), columns), None


def _argument(
    mixture: Mixture, family: Family, key: str, name: str, components: int, dim: str | None
) -> _Argument:
    assert mixture.data is not None
    columns = mixture.data.shape[1]
    rest = () if key == "weight" else (columns, columns) if key in family.matrices else (columns,)
    if name not in mixture.parameters:
        number = 1 / components if (key, name) == ("weight", "equal") else _number(name)
        if number is not None and key not in (*family.matrices, *family.keys[0]):
            return _Argument(key, name, number, None, (components, *rest))
    variable = mixture.parameter(name, "`--family`")
    allowed = [rest] if key in family.matrices or (key in family.keys[0] and columns > 1) else [rest, ()]
    shape = variable.shape
    axes: list[int | None] = [
        axis
        for axis, length in enumerate(shape)
        if length == components and shape[:axis] + shape[axis + 1 :] in allowed
    ]
    if shape in allowed and key != "weight" and not (axes and key in family.keys[0]):
        axes.append(None)  # one value that all components share
    if name in mixture.known_axes:
        axes = [axis for axis in axes if mixture.known_axes[name] == (() if axis is None else (axis,))]
    elif named := [axis for axis in axes if axis is not None and variable.dims[axis] in (dim, *USUAL_DIMS)]:
        axes = list(named)
    if not axes:
        named_columns = mixture.new_constants.get("data_column")
        names = [] if named_columns is None else named_columns.values.tolist()
        wanted = max(1, prod(shape) // components)
        if key in family.keys[0] and wanted < len(names):
            raise InputError(
                f"{name} models {wanted} of the data's columns, and there are {len(names)}: "
                f"{listing(names)}. Choose them at the end of `--family`, like "
                f",columns={'+'.join(names[:wanted])}"
            )
        raise InputError(
            f"{name} has the shape {shape}, which does not fit {key}= with {components} components and "
            f"{columns} columns of data. Check the names in `--family`, or choose the columns with "
            "columns=NAME+NAME there."
        )
    if len(axes) > 1 and components > 1:
        ways = [
            option("no_permute", name) if axis is None else option("permute", f"{name}:{axis}")
            for axis in axes
        ]
        raise InputError(
            f"{name} has as many components as the data have columns, so its axes are in doubt. Add "
            f"`{'` or `'.join(ways)}`."
        )
    return _Argument(key, name, None, axes[0], (components, *rest))


def _number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _evaluate(
    density: Callable[..., np.ndarray],
    data: np.ndarray,
    arguments: list[_Argument],
    start: int,
    *blocks: np.ndarray,
) -> np.ndarray:
    values, rest = {}, iter(blocks)
    for each in arguments:
        block = (
            np.full(len(blocks[0]), each.number) if each.number is not None else next(rest).astype(np.float64)
        )
        block = block[:, None] if each.axis is None else np.moveaxis(block, each.axis + 1, 1)
        block = block.reshape(block.shape + (1,) * (1 + len(each.shape) - block.ndim))
        values[each.key] = np.broadcast_to(block, (len(block), *each.shape))
    weight = values.pop("weight")
    try:
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return density(data, np.log(weight), **values)
    except np.linalg.LinAlgError:
        raise InputError(
            f"A matrix in `--family` is not positive definite, in one of the draws {start} to "
            f"{start + len(weight) - 1}. Check that covariance=, precision= or cholesky= is the right word."
        ) from None


def _add_function(mixture: Mixture, function: Callable[..., Any], data: np.ndarray) -> Mixture:
    """The function takes the data, then parameters by their names in the chain."""
    accepted = list(inspect.signature(function).parameters.values())[1:]
    names = [each.name for each in accepted if each.default is each.empty or each.name in mixture.parameters]
    if not names:
        raise InputError(
            "The family function takes no parameter. Write it like f(data, mu, sigma, w), with the chain's "
            "names."
        )
    inputs = tuple(mixture.parameter(name, "The family function") for name in names)
    call = partial(_call, function, data[:, 0] if data.shape[1] == 1 else data, names)
    count = min(mixture.draws, 3 if len(data) == 2 else 2)
    components = call(0, *(variable.read(0, count) for variable in inputs)).shape[2]
    return with_log_joint(
        mixture, _variable(mixture, call, inputs, components), "the data and the family function"
    )


def _call(
    function: Callable[..., Any], data: np.ndarray, names: list[str], _: int, *blocks: np.ndarray
) -> np.ndarray:
    logs = np.asarray(function(data, **dict(zip(names, blocks, strict=True))), np.float64)
    if logs.ndim != 3 or logs.shape[:2] != (len(blocks[0]), len(data)):
        raise InputError(
            f"The family function gave the shape {logs.shape} for {len(blocks[0])} draws and {len(data):,} "
            "units. Return the log of weight times density, shaped (draws, units, components)."
        )
    return logs
