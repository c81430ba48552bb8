"""R objects that name their columns: coda's, NIMBLE's and posterior's draws, matrices and data frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpivot._chain.trace import Reading
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.r_objects import RValue
from dpivot._readers.text.cells import Rows
from dpivot._readers.text.chains import Table
from dpivot._readers.text.spool import Spool
from dpivot._readers.text_inputs import read_frame, with_orientation_checked

_BLOCK_CELLS = 1 << 20
_SAMPLED_ROWS = 100
# A data frame with no more columns than this may have a row for each value, and not for each draw.
_WIDEST_LONG_TABLE = 16


@dataclass(frozen=True)
class Sheet:
    """The table of one chain: `columns[k]` has the values of `names[k]`."""

    names: Sequence[str]
    columns: np.ndarray | Sequence[np.ndarray]
    chain: int | None = None
    draws: range | None = None
    is_frame: bool = False


def sheets_of(value: RValue, transpose: bool) -> list[Sheet]:
    """The chains of an object that names its columns, and nothing for any other."""
    array, names = value.array, value.names_along(-1)
    if array is not None and names and array.ndim == 3 and _has_chains_in_the_middle(value):
        return [Sheet(names, array[:, chain].T, chain + 1) for chain in range(array.shape[1])]
    if value.is_a("draws_matrix") and array is not None and names:
        (count,) = value.whole_numbers("nchains")[:1] or (1,)
        if 1 < count <= len(array) and len(array) % count == 0:
            return [Sheet(names, part.T, chain) for chain, part in enumerate(np.split(array, count), 1)]
    if sheet := _sheet(value, value.is_a("data.frame"), transpose):
        return [sheet]
    # A workspace or a fitted object is a list too, but its items are not named like chains.
    is_list_of_chains = value.is_a("mcmc.list", "draws_list") or all(
        name.lower().startswith(("[[", "chain")) or name.isdigit() for name in value.named
    )
    if not is_list_of_chains:
        return []
    sheets = [
        _sheet(item, value.is_a("draws_list") or item.is_a("data.frame"), transpose) for item in value.items
    ]
    chains = [replace(sheet, chain=number) for number, sheet in enumerate(sheets, 1) if sheet]
    return chains if len(chains) == len(sheets) else []


def _has_chains_in_the_middle(value: RValue) -> bool:
    """As posterior, rstan and R2jags lay out an array: (iteration, chain, variable)."""
    axes = value.attribute("dimnames").attribute("names").texts
    return (
        value.is_a("draws_array")
        or (len(axes) == 3 and axes[1].lower().startswith("chain"))
        or any(name.endswith(("]", "__")) for name in value.names_along(-1))
    )


def _sheet(value: RValue, is_frame: bool, transpose: bool) -> Sheet | None:
    if is_frame:
        columns = {name: item.values for name, item in value.named.items() if item.values is not None}
        row_names = value.attribute("row.names").texts
        if transpose and row_names:
            columns = {"": np.array(row_names, object), **columns}
        if len({len(column) for column in columns.values()}) != 1:
            return None
        return Sheet(list(columns), list(columns.values()), is_frame=True)
    array, names, row_names = value.array, value.names_along(-1), value.names_along(0)
    if array is None or array.ndim != 2:
        return None
    if not value.is_a("mcmc", "draws"):
        if row_names and (transpose or (not names and any(name.endswith("]") for name in row_names))):
            return Sheet(row_names, array)
        if transpose:
            return None
    start, end, thin = (*value.whole_numbers("mcpar"), 0, 0, 0)[:3]
    draws = range(start, end + 1, thin) if thin > 0 and (end - start) // thin + 1 == len(array) else None
    return Sheet(names, array.T, draws=draws) if names else None


def from_sheets(sheets: list[Sheet], source: str, options: ReadOptions) -> Reading:
    readings = [_read_sheet(sheet, source, options) for sheet in sheets]
    traces = []
    for sheet, reading in zip(sheets, readings, strict=True):
        for trace in reading.traces:
            draws = sheet.draws if sheet.draws and len(trace) == len(sheet.draws) else trace.draws
            traces.append(
                replace(trace, chain=sheet.chain if trace.chain is None else trace.chain, draws=draws)
            )
    if not traces:
        raise InputError(f"{source} has no draws. Save the object after sampling.")
    return Reading(
        traces,
        "R",
        readings[0].constants,
        notes=tuple(dict.fromkeys(note for reading in readings for note in reading.notes)),
        warnings=tuple(dict.fromkeys(warning for reading in readings for warning in reading.warnings)),
    )


def _read_sheet(sheet: Sheet, source: str, options: ReadOptions) -> Reading:
    """A plain table of numbers is stored as it is. Any other form is read as a data frame."""
    has_text = any(column.dtype.kind == "O" for column in sheet.columns)
    may_be_long = sheet.is_frame and len(sheet.names) <= _WIDEST_LONG_TABLE
    is_turned = sheet.is_frame and options.transpose
    if has_text or is_turned or may_be_long:
        import pandas as pd

        frame = pd.DataFrame(dict(enumerate(sheet.columns))).set_axis(list(sheet.names), axis=1)
        return read_frame(frame, source, replace(options, transpose=is_turned))

    def sample(columns: Sequence[int]) -> np.ndarray:
        first_rows = np.array([column[:_SAMPLED_ROWS] for column in sheet.columns], float).T
        return first_rows[:, list(columns)]

    table = Table.named(dict(enumerate(sheet.names)), source, Spool(options.scratch), options, sample)
    step = max(64, _BLOCK_CELLS // len(sheet.names))
    for start in range(0, len(sheet.columns[0]), step):
        values = np.array([column[start : start + step] for column in sheet.columns], float).T
        table.add(Rows(values, np.arange(start, start + len(values)) + 1))
    reading = Reading(table.traces(), "R", table.layout.constants, notes=tuple(table.notes))
    return with_orientation_checked(reading)
