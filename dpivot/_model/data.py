"""The observations that the mixture was fitted to."""

from __future__ import annotations

import io
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dpivot._chain.source import Source
from dpivot._chain.trace import POSTERIOR, Constant
from dpivot._errors import InputError, listing
from dpivot._model.mixture import Mixture
from dpivot._options import ReadOptions
from dpivot._storage.location import Location

OBSERVED = "observed_data"


def read_labels(
    path: Any, options: ReadOptions, units: int, unit_names: Sequence[str] = ()
) -> tuple[np.ndarray, tuple[str, ...]]:
    """The labels in a table or a ``.npy`` file, and notes on what was read."""
    location = Location.of(path, options.storage_options)
    if _is_numpy_file(location):
        return _load_numpy(location), ()
    from dpivot._readers.text.units import read_label_table

    table = read_label_table(location, options, units, unit_names)
    return table.values, table.notes


def read_numbers(given: Any, options: ReadOptions) -> tuple[np.ndarray, tuple[str, ...]]:
    """An array as it is, or that in a table or a ``.npy`` file; and notes on what was read."""
    values, _, notes = read_named_numbers(given, options)
    return values, notes


def read_named_numbers(
    given: Any, options: ReadOptions
) -> tuple[np.ndarray, tuple[str, ...], tuple[str, ...]]:
    """As `read_numbers`, with the names of any columns in the middle."""
    if isinstance(given, str | os.PathLike):
        location = Location.of(given, options.storage_options)
        if not _is_numpy_file(location):
            from dpivot._readers.text.units import read_data_table

            table = read_data_table(location, options)
            return table.values, tuple(table.names), table.notes
        given = _load_numpy(location)
    return _as_table(given).reshape(np.shape(given)), tuple(map(str, getattr(given, "columns", ()))), ()


def _is_numpy_file(location: Location) -> bool:
    return location.name.lower().endswith(".npy")


def _load_numpy(location: Location) -> np.ndarray:
    try:
        return np.load(io.BytesIO(location.read() or b""), allow_pickle=False)
    except (ValueError, EOFError):
        raise InputError(
            f"{location} is missing, or is no NumPy array of numbers. Save it with numpy.save."
        ) from None


def _as_table(values: Any) -> np.ndarray:
    try:
        table = np.asarray(values, np.float64)
    except (ValueError, TypeError):
        raise InputError(
            "The data are not all numbers. Give only the columns that the mixture models."
        ) from None
    if not table.ndim or not table.size:
        raise InputError("The data have no rows. Give a row for each unit.")
    return table.reshape(len(table), -1)


def add_data(
    mixture: Mixture,
    source: Source,
    given: Any,
    columns: list[str],
    options: ReadOptions,
    for_function: bool = False,
) -> Mixture:
    """From ``--data``: a file, an array, or the name of an observed variable. Else the only observed one.

    `for_function` says that the family is the user's own function, which may cope with missing values.
    """
    mixture = replace(mixture, unit_names=_unit_names(mixture, source))
    observed = source.constants.get(OBSERVED, {})
    units = mixture.units if mixture.log_probabilities is None else mixture.log_probabilities.shape[0]
    arrays = {
        name: each.values for name, each in observed.items() if not each.is_coordinate and each.values.ndim
    }
    arrays = {name: values for name, values in arrays.items() if values.dtype.kind in "biuf" and values.size}
    if given is None:
        fitting = [values for values in arrays.values() if units in (None, len(values))]
        return replace(mixture, data=_as_table(fitting[0])) if len(fitting) == 1 else mixture
    if isinstance(given, str) and given in arrays and not os.path.exists(given):
        data = _as_table(arrays[given])
    else:
        location = (
            Location.of(given, options.storage_options) if isinstance(given, str | os.PathLike) else None
        )
        if location is not None and not _is_numpy_file(location):
            from dpivot._readers.text.units import read_data_table

            table = read_data_table(location, options, columns, units, mixture.unit_names, for_function)
            data, names, notes = table.values, table.names, table.notes
        else:
            data, names = _chosen_columns(given if location is None else _load_numpy(location), columns)
            notes = (f"The data are the columns {listing(names)}.",) if names else ()
        stored = {"data": Constant(("data_unit", "data_column"), data)}
        if len(set(names)) == data.shape[1]:
            stored["data_column"] = Constant(("data_column",), np.array(names, object), is_coordinate=True)
        mixture = replace(mixture, new_constants=stored, notes=(*mixture.notes, *notes))
    if units not in (None, len(data)):
        raise InputError(
            f"The data have {len(data):,} rows, but the labels in "
            f"{mixture.allocation_name or mixture.drawn_from} have {units:,} units. Give the data that the "
            "model was fitted to, with a row for each unit."
        )
    return replace(mixture, data=data)


def _chosen_columns(given: Any, wanted: list[str]) -> tuple[np.ndarray, list[str]]:
    """The values and the names of the wanted columns of an array or a data frame, or of all."""
    keys = {str(key): key for key in getattr(given, "columns", ())}
    if missing := [name for name in wanted if name not in keys]:
        raise InputError(f"The data have no column {missing[0]!r}. They have: {listing(keys)}.")
    return _as_table(given[[keys[name] for name in wanted]] if wanted else given), wanted or list(keys)


def _unit_names(mixture: Mixture, source: Source) -> tuple[str, ...]:
    """The coordinate of the units, unless it only counts them."""
    by_unit = mixture.log_probabilities if mixture.allocations is None else mixture.allocations
    coordinate = None if by_unit is None else source.constants.get(POSTERIOR, {}).get(by_unit.dims[0])
    if coordinate is None or coordinate.values.ndim != 1:
        return ()
    names = coordinate.values
    is_counting = names.dtype.kind in "iuf" and (np.diff(names) == 1).all()
    return () if is_counting else tuple(map(str, names.tolist()))
