"""Class probabilities in the chain, and allocations drawn from them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.names import USUAL_DIMS
from dpivot._chain.variable import Derived
from dpivot._errors import InputError, listing
from dpivot._kernels.draw import are_weights, draw_labels
from dpivot._model.mixture import Mixture
from dpivot._model.rules import Basis, Permute
from dpivot._model.stated import spread_by_name
from dpivot._spelling import option

LOG_NAME = re.compile(r"(log_?(p|pr|z|(prob|post|resp|joint|lik)\w*)|lps?|soft_z)([_.].*)?", re.IGNORECASE)
FEWEST_UNITS = 10
PLAIN, LOG, UNNORMALISED = "probabilities", "log probabilities", "unnormalised log probabilities"


def add_probabilities(mixture: Mixture, stated: str | None) -> Mixture:
    """Take the variable that the user names, or else the only one that looks like class probabilities."""
    name = stated or _find(mixture)
    if name is None:
        return mixture
    variable = mixture.parameter(name, "`--probabilities`")
    if len(variable.shape) != 2 or variable.dtype.kind not in "iuf":
        raise InputError(
            f"`--probabilities` names {name}, which has the shape {variable.shape} in each draw. "
            "Name a variable with a number for each unit and component."
        )
    if (form := _form(mixture, name)) is None:
        raise InputError(
            f"{name} is never negative, but does not sum to one over the components, so it could be either "
            "probabilities or their logs. Save probabilities that sum to one, or call logs log_p."
        )
    axis, kind = form
    if mixture.units not in (None, variable.shape[1 - axis]):
        raise InputError(
            f"{name} has {variable.shape[1 - axis]:,} units, but the labels in {mixture.allocation_name} "
            f"have {mixture.units:,}. If those are no allocations, add "
            f"`{option('no_permute', mixture.allocation_name)}`."
        )
    logs = Derived(
        dims=(variable.dims[1 - axis], variable.dims[axis]),
        shape=(variable.shape[1 - axis], variable.shape[axis]),
        dtype=np.dtype(np.float64),
        function=_Logs(axis, kind),
        inputs=(variable,),
    )
    # Beside labels, shares of something else can have the same shape.
    is_guess = mixture.allocation_name is not None and stated is None
    if name not in mixture.rules:
        rule = Permute(name, (axis,), basis=Basis.GUESSED if is_guess else Basis.STATED)
        mixture = replace(mixture, rules={name: rule, **mixture.rules})
    mixture = spread_by_name(mixture)
    return with_log_joint(mixture, logs, f"the {kind} in {name}", is_joint=kind == UNNORMALISED)


def with_log_joint(mixture: Mixture, logs: Derived, origin: str, is_joint: bool = True) -> Mixture:
    """Add the logs of class probabilities, which need not be normalised. `origin` names their source."""
    return replace(
        mixture,
        log_probabilities=replace(logs, function=partial(_normalised, origin), inputs=(logs,)),
        log_joint=logs if is_joint else None,
        drawn_from=origin if mixture.allocation_name is None else None,
    )


def add_drawn_allocations(mixture: Mixture, constants: Collection[str], seed: int) -> Mixture:
    """Draw the allocations from the class probabilities, if the chain has none of its own."""
    if mixture.drawn_from is None:
        return mixture
    assert isinstance(mixture.log_probabilities, Derived)
    [logs] = mixture.log_probabilities.inputs  # drawing needs no normalising
    first, dtype = mixture.first_label or 0, np.min_scalar_type(-logs.shape[1] - 1)
    weights, weigh = logs, partial(_from_logs, mixture.drawn_from)
    if isinstance(logs, Derived) and isinstance(logs.function, _Logs) and logs.function.kind == PLAIN:
        weights, weigh = logs.inputs[0], partial(_as_stored, mixture.drawn_from, logs.function)
    draw = partial(_drawn, weigh, seed % 2**63, first, dtype)
    name = "z"
    while name in mixture.variables or name in constants:
        name += "_drawn"
    labels = Derived(dims=logs.dims[:1], shape=logs.shape[:1], dtype=dtype, function=draw, inputs=(weights,))
    return replace(
        mixture,
        variables={**mixture.variables, name: labels},
        allocation_name=name,
        first_label=first,
        is_first_label_stated=True,
    )


def _find(mixture: Mixture) -> str | None:
    """The one variable that fits; normalised ones go first. With labels at hand, doubt is no error."""
    normalised, others = [], []
    for name, variable in mixture.parameters.items():
        if len(variable.shape) != 2 or variable.dtype.kind != "f" or mixture.known_axes.get(name) == ():
            continue
        components, units = sorted(variable.shape)
        lengths = {
            length for other, each in mixture.parameters.items() if other != name for length in each.shape
        }
        is_shaped = units == mixture.units if mixture.units else units >= max(FEWEST_UNITS, components + 1)
        if not is_shaped or components < 2 or (lengths and components not in lengths):
            continue
        form = _form(mixture, name)
        if form is not None and variable.shape[form[0]] == components:
            if form[1] != UNNORMALISED:
                normalised.append(name)
            elif LOG_NAME.fullmatch(name):
                others.append(name)
    if len(normalised) == 2 and _are_the_same(mixture, *normalised):
        normalised.pop()
    fitting = normalised or others
    if len(fitting) > 1 and mixture.allocation_name is None:
        raise InputError(
            f"Several variables could be the class probabilities: {listing(fitting)}. "
            f"Name one, like `{option('probabilities', fitting[0])}`."
        )
    return fitting[0] if len(fitting) == 1 else None


def _are_the_same(mixture: Mixture, *names: str) -> bool:
    """Probabilities and their logs."""
    one, other = sorted((mixture.parameters[name].read(0, 1) for name in names), key=np.min)
    return one.shape == other.shape and np.allclose(np.exp(one), other, atol=margins.ROUNDING)


def _form(mixture: Mixture, name: str) -> tuple[int, str] | None:
    """The component axis, and what the numbers are, from the first draws."""
    variable = mixture.parameters[name]
    values = variable.read(0, min(len(variable), max(1, min(4, (8 << 20) // variable.draw_bytes)))).astype(
        np.float64
    )
    known = mixture.known_axes.get(name) or [axis for axis in (0, 1) if variable.dims[axis] in USUAL_DIMS]
    by_length = sorted((1, 0), key=lambda axis: (variable.shape[axis] == mixture.units, variable.shape[axis]))
    axes = list(known)[:1] or by_length
    with np.errstate(over="ignore", invalid="ignore"):
        for axis in axes:
            for kind, plain in ((PLAIN, values), (LOG, np.exp(values))):
                if (
                    np.mean(
                        (abs(plain.sum(axis=axis + 1) - 1) < margins.ROUNDING)
                        & (plain.min(axis=axis + 1) >= 0)
                    )
                    > 0.9
                ):
                    return axis, kind
    return (axes[0], UNNORMALISED) if (values < 0).any() or LOG_NAME.fullmatch(name) else None


@dataclass(frozen=True)
class _Logs:
    """Makes logs as (draw, unit, component) from stored values, which have the components on `axis`."""

    axis: int
    kind: str

    def by_unit(self, values: np.ndarray) -> np.ndarray:
        return values.swapaxes(1, 2) if self.axis == 0 else values

    def __call__(self, start: int, values: np.ndarray) -> np.ndarray:
        values = np.ascontiguousarray(self.by_unit(values), np.float64)
        if self.kind != PLAIN:
            return values
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.log(values)


def _below_peak(origin: str, start: int, logs: np.ndarray) -> np.ndarray:
    peak = logs[:, :, 0].copy()
    for component in range(1, logs.shape[2]):  # far faster than a maximum along a short last axis
        np.maximum(peak, logs[:, :, component], out=peak)
    if not np.isfinite(peak).all():
        draw, unit = np.argwhere(~np.isfinite(peak))[0]
        raise InputError(
            f"From {origin}, unit {unit} of draw {start + draw} (both from 0, through all chains) has class "
            "probabilities that are NaN, negative, infinite or all zero. Mend or remove that draw."
        )
    return logs - peak[:, :, None]


def _normalised(origin: str, start: int, logs: np.ndarray) -> np.ndarray:
    shifted = _below_peak(origin, start, logs)
    shifted -= np.log(np.einsum("hik->hi", np.exp(shifted)))[:, :, None]
    return shifted


def _from_logs(origin: str, start: int, logs: np.ndarray) -> np.ndarray:
    shifted = _below_peak(origin, start, logs)
    return np.exp(shifted, out=shifted)


def _as_stored(origin: str, logs: _Logs, start: int, values: np.ndarray) -> np.ndarray:
    """To take the logs of probabilities, and undo that, would be most of the work of drawing labels."""
    weights = np.ascontiguousarray(logs.by_unit(values), np.result_type(values, np.float32))
    return weights if are_weights(weights) else _from_logs(origin, start, logs(start, values))


def _drawn(
    weigh: Callable[[int, np.ndarray], np.ndarray],
    seed: int,
    first: int,
    dtype: np.dtype[np.integer],
    start: int,
    values: np.ndarray,
) -> np.ndarray:
    weights = weigh(start, values)
    draw_labels(weights, start, seed, first, labels := np.empty(weights.shape[:2], dtype))
    return labels
