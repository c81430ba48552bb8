"""A text file with one draw to a row: CmdStan's, R's and Turing's tables, or a bare matrix of labels."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from dpivot._chain.label_names import numbering_note
from dpivot._chain.names import USUAL_NAME
from dpivot._chain.trace import Reading, Trace
from dpivot._errors import InputError, listing
from dpivot._readers.text.chains import CHAIN_NAMES, Table, bookkeeping
from dpivot._readers.text.layout import Field, Layout, are_default_names, lay_out, one_variable
from dpivot._readers.text.long.read import read_long
from dpivot._readers.text.rows import TableRows
from dpivot._readers.text.spool import Spool

_JUDGED_COLUMNS = 200


def read_table(file: TableRows, variable: str | None = None) -> Reading:
    """`variable` is what to call the values if the columns have no names; otherwise they must be labels."""
    if table := read_long(file):
        return _reading(file, table, table.traces(), "long table")
    table = _table(file, variable)
    for rows in file.rows():
        table.add(rows)
    traces = table.traces()
    words = set(file.top.dialect.words) - {table.chain_column, *file.top.text_labels}
    if left_out := [name for column, name in file.names.items() if column in words]:
        file.notes.append(f"{file.source}: columns of text are left out: {listing(left_out)}.")
    if file.label_numbers:
        file.notes.append(numbering_note(file.source, file.label_numbers))
        table.layout.first_label = min(1, *file.label_numbers.values())
    if file.stan:
        table.layout.first_label = 1
        return _reading(file, table, _without_warmup(file, traces), "CmdStan CSV")
    return _reading(file, table, traces, "table" if file.top.named else "matrix of labels")


def value_columns(file: TableRows) -> dict[int, str]:
    """The names of the columns that hold values, and neither text nor the numbers of chains and draws."""
    others = {*file.top.dialect.words, *bookkeeping(file.names)}.difference(file.top.text_labels)
    return {column: name for column, name in file.names.items() if column not in others}


def is_bare(file: TableRows) -> bool:
    """Whether the columns have no names, or only those that programs give, like V1 and V2."""
    if any(name.endswith("]") for name in file.names.values()):
        return False
    names = list(value_columns(file).values())
    return not file.top.named or names in (["x"], ["value"]) or (bool(names) and are_default_names(names))


def holds_labels(file: TableRows) -> bool:
    """Judged by most values of each column, so that a stray one is reported later with its place."""
    columns = list(value_columns(file))
    values = file.sample(columns[:_JUDGED_COLUMNS] + columns[_JUDGED_COLUMNS:][-_JUDGED_COLUMNS:])
    fractions = (values > np.floor(values)).sum(axis=0)
    return not (fractions > 0).all() and not (2 * fractions > max(2, len(values))).any()


def _table(file: TableRows, variable: str | None) -> Table:
    source, options = file.source, file.options
    words = set(file.top.dialect.words).difference(file.top.text_labels)
    names = {column: name for column, name in file.names.items() if column not in words}
    if file.stan and file.top.named:  # Stan numbers no rows, so a column `iter` or `chain` is the model's
        return Table({None: lay_out(names, source, options)}, source, Spool(options.scratch))
    if variable is None and is_bare(file) and not holds_labels(file):
        raise InputError(
            f"{source} has no header that names its variables, and its values are not all labels. Give it a "
            "first line that names the columns, like iteration,mu[1],mu[2],z[1],z[2]."
        )
    if file.top.named:
        texts = {column: file.names[column] for column in words if column in file.names}
        names |= {column: texts[column] for column in bookkeeping(texts, CHAIN_NAMES)}
        table = Table.named(names, source, Spool(options.scratch), options, file.sample)
    else:
        table = Table({None: one_variable("z", "unit", list(names))}, source, Spool(options.scratch))
    if file.top.unit_names:
        units = np.array([file.top.unit_names[column] for column in names], object)
        table.layout.fields = [replace(table.layout.fields[0], coordinates=(units,))]
    if variable is not None and is_bare(file):
        table.layout.fields = [_called(variable, table.layout)]
    return table


def _called(variable: str, layout: Layout) -> Field:
    """All columns as one variable, which is a scalar if there is only one."""
    columns = np.concatenate([field.columns for field in layout.fields])
    if len(columns) == 1:
        return Field(variable, (), (), columns)
    dim = "unit" if USUAL_NAME.fullmatch(variable) else f"{variable}_dim_0"
    if len(layout.fields) == 1:
        return replace(layout.fields[0], name=variable, dims=(dim,))
    return one_variable(variable, dim, sorted(columns)).fields[0]


def _without_warmup(file: TableRows, traces: list[Trace]) -> list[Trace]:
    stan = file.stan
    assert stan is not None
    if stan.is_optimiser and stan.rows > 1:
        raise InputError(
            f"{file.source} has the steps of Stan's optimiser, which are no draws from the posterior. Give "
            "the output of method=sample."
        )
    if stan.warmup:
        traces = [trace.select(stan.warmup, len(trace)) for trace in traces]
        traces = [replace(trace, draws=range(1, len(trace) + 1)) for trace in traces if len(trace)]
        file.notes.append(f"{file.source}: {min(stan.rows, stan.warmup):,} rows of warm-up are left out.")
    if stan.rows and not traces:
        raise InputError(f"{file.source} has only warm-up, so no draws. Run the sampler to its end.")
    if stan.is_short:
        file.notes.append(
            f"{file.source} has {stan.rows - stan.warmup:,} of the {stan.expected:,} draws that Stan was "
            "asked for."
        )
    return traces


def _reading(file: TableRows, table: Table, traces: list[Trace], format: str) -> Reading:
    if not traces:
        raise InputError(f"{file.source} has no complete row, so no draws. Run the sampler to its end.")
    return Reading(
        traces,
        format,
        table.layout.constants,
        first_label=table.layout.first_label,
        notes=(*file.notes, *table.notes),
        warnings=tuple(file.warnings),
        locations=file.locations,
        driver_only=True,
        may_be_turned=len(traces) == 1 and not (file.options.transpose or file.stan),
    )
