"""R objects that name their columns: coda's, NIMBLE's and posterior's draws, matrices and data frames."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from dpivot._chain.trace import Reading, Trace
from dpivot._options import ReadOptions
from dpivot._readers.r_objects import RValue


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
    return as_one(readings, traces)


def as_one(readings: list[Reading], traces: list[Trace]) -> Reading:
    """The readings of the chains in a list, with their traces named."""
    notes = tuple(dict.fromkeys(note for reading in readings for note in reading.notes))
    warnings = tuple(dict.fromkeys(warning for reading in readings for warning in reading.warnings))
    return replace(readings[0], traces=traces, format="R", notes=notes, warnings=warnings)


def _read_sheet(sheet: Sheet, source: str, options: ReadOptions) -> Reading:
    import pandas as pd

    from dpivot._readers.text.frames import read_frame

    columns = sheet.columns
    frame = pd.DataFrame(
        columns.T if isinstance(columns, np.ndarray) else dict(enumerate(columns)), copy=False
    )
    is_turned = sheet.is_frame and options.transpose
    return read_frame(
        frame.set_axis(list(sheet.names), axis=1), source, replace(options, transpose=is_turned)
    )
