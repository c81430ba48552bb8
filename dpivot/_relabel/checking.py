"""What can be said about the options of a method before any pass over the chain."""

from __future__ import annotations

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from dpivot._clustering.partitions.given import given_partition, is_missing_file, is_named, labels_of_units
from dpivot._errors import InputError, listing
from dpivot._model.data import read_numbers
from dpivot._model.mixture import Mixture
from dpivot._options import MethodOptions, ReadOptions, changed, named_profiles
from dpivot._relabel.method import Method
from dpivot._relabel.methods import methods_taking
from dpivot._relabel.profiles import read_profiles
from dpivot._relabel.sort_keys import parse_ordering
from dpivot._spelling import option

# The pipeline itself acts on these, whatever the method.
FOR_ALL_METHODS = ("method", "order_by", "matrix")
# These say which groups the user wants. To ignore one would give another result than the user asked for.
DECISIVE = ("pivots", "criterion", "partition", "reference")
# Options that matter only beside one choice of another option.
ONLY_WITH = {
    "binder_cost": ("partition", "binder"),
    "mus_candidates": ("criterion", "mus"),
    "mus_tolerance": ("criterion", "mus"),
}


def with_profiles(options: MethodOptions, reading: ReadOptions) -> tuple[MethodOptions, tuple[str, ...]]:
    """Known profiles number the groups after any method, as ``--order-by`` does. Also gives notes."""
    if (named := named_profiles(options.reference)) is None:
        return options, ()
    if options.order_by is not None or options.method == "ordering":
        raise InputError(
            "The profiles of `--reference` number the groups, and so do `--order-by` and the ordering "
            "method. Leave out one of them."
        )
    ordering, notes = read_profiles(*named, reading)
    return replace(options, reference=None, order_by=ordering), notes


def takes_target(method: Method, mixture: Mixture, options: MethodOptions) -> bool:
    """Whether ``--reference`` gives loadings to turn to, and is not meant for the method."""
    is_draw = isinstance(options.reference, Integral) or str(options.reference).isdecimal()
    has_factors = bool(mixture.turned) or method.name == "parameters"
    return options.reference is not None and not is_draw and has_factors and "reference" not in method.options


def read_target(given: Any, reading: ReadOptions) -> tuple[np.ndarray, tuple[str, ...]]:
    """The loadings of ``--reference``, and notes on how a file was read."""
    if is_missing_file(given):
        raise InputError(
            f"`{option('reference', given)}` is no file. Give a table or a .npy file with the loadings."
        )
    values, notes = read_numbers(given, reading)
    if not np.isfinite(values).all() or not values.any():
        raise InputError("`--reference` has missing values, or only zeros. Give a number for every loading.")
    return values, notes


def ignored_options(method: Method, options: MethodOptions) -> list[str]:
    """A warning for each option that has no effect. One that cannot be ignored is refused."""
    warnings, given = [], changed(options)
    for name in given:
        flag = f"`--{name.replace('_', '-')}`"
        if name not in (*method.options, *FOR_ALL_METHODS):
            takers = listing(methods_taking(name))
            cause = f"The {method.name} method takes no {flag}, which belongs to: {takers}."
            if name in DECISIVE:
                raise InputError(f"{cause} Choose another `--method`, or leave it out.")
            warnings.append(f"{cause} It is ignored.")
        elif name in ONLY_WITH:
            other, choice = ONLY_WITH[name]
            if str(given.get(other)) != choice:
                warnings.append(f"{flag} has no effect without `{option(other, choice)}`. It is ignored.")
    return warnings


def resolved(
    options: MethodOptions, mixture: Mixture, reading: ReadOptions
) -> tuple[MethodOptions, list[str]]:
    """The options, checked against the chain and with their files read, and notes on those files."""
    notes: list[str] = []
    if options.order_by is not None:
        options = replace(options, order_by=parse_ordering(options.order_by, mixture))
    if options.reference is not None:
        reference, on_reference = _reference(options.reference, mixture, reading)
        options, notes = replace(options, reference=reference), [*on_reference]
    if mixture.units is not None and options.pivots is not None:
        options = replace(options, pivots=_pivots(options.pivots, mixture.units))
    if mixture.units is not None and not is_named(options.partition):
        partition, on_partition = given_partition(
            options.partition, mixture.units, reading, mixture.unit_names
        )
        options, notes = replace(options, partition=partition), [*notes, *on_partition]
    return options, notes


def _pivots(given: Any, units: int) -> list[int]:
    pivots = np.atleast_1d(np.asarray(given, object)).tolist()
    for pivot in pivots or [None]:
        if isinstance(pivot, bool) or not isinstance(pivot, Integral) or not 0 <= int(pivot) < units:
            raise InputError(f"`--pivots` has {pivot!r}. Give positions of units, from 0 to {units - 1}.")
        if pivots.count(pivot) > 1:
            raise InputError(f"`--pivots` has unit {pivot} twice. Give a different unit for each group.")
    return pivots


def _reference(
    given: Any, mixture: Mixture, reading: ReadOptions
) -> tuple[int | np.ndarray, tuple[str, ...]]:
    """The position of a draw, or a label for each unit; and notes on how a file was read."""
    if isinstance(given, str) and given.removeprefix("-").isdecimal():
        given = int(given)
    if isinstance(given, Integral) and not isinstance(given, bool):
        if not 0 <= int(given) < mixture.draws:
            raise InputError(
                f"`--reference` is {given}, but {mixture.draws:,} draws were read. Give a position from 0 to "
                f"{mixture.draws - 1}, counted through all chains after burn-in and thinning."
            )
        return int(given), ()
    if is_missing_file(given):
        raise InputError(
            f"`{option('reference', given)}` is neither a whole number nor a file. Give the position of a "
            "draw, or a file with a label for each unit."
        )
    if mixture.units is None:
        raise InputError("Without allocations, `--reference` must be the position of a draw. Give one.")
    return labels_of_units("`--reference`", given, mixture.units, reading, mixture.unit_names)
