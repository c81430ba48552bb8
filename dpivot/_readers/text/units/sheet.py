"""A table of units in memory, with the line of each row."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np

from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import Dialect, full_rows
from dpivot._readers.text.header import given_name
from dpivot._readers.text.stream import Block, blocks, from_line
from dpivot._readers.text.units.columns import Column, ColumnBuilder
from dpivot._readers.text.units.records import (
    Record,
    find_separator,
    is_number,
    numbered_lines,
    records,
    split,
)
from dpivot._readers.text.units.top import Top, find_top
from dpivot._storage.location import Location

_HEAD_LINES = 100


@dataclass
class Sheet:
    """`lines` has the line of each row. `gaps` are empty lines among them, which could be units."""

    source: str
    columns: list[Column]
    lines: np.ndarray
    has_header: bool
    gaps: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int, column: Column) -> str:
        return f"{self.source}, line {self.lines[row]:,}, column {column.title}"

    def take_first_row_for_header(self) -> None:
        for column in self.columns:
            column.name = column.texts.get(0, "")
            column.numbers = column.numbers[1:]
            column.texts = {row - 1: text for row, text in column.texts.items() if row}
        self.lines, self.has_header = self.lines[1:], True
        self.gaps = [line for line in self.gaps if line > self.lines[0]]


def read_sheet(location: Location, options: ReadOptions, has_decimals: bool = True) -> Sheet:
    source = str(location)
    with closing(blocks(location, options.encoding)) as stream:
        lines = numbered_lines(stream, source)
        first_lines = list(islice(lines, _HEAD_LINES))
        separator = find_separator(first_lines, source, has_decimals)
        head = list(islice(records(chain(first_lines, lines), separator, source), _HEAD_LINES))
    top = find_top(head, separator, source)
    with closing(blocks(location, options.encoding)) as stream:
        return _read_rows(from_line(stream, top.first_line), top, separator, source)


def _read_rows(stream: Iterator[Block], top: Top, separator: str, source: str) -> Sheet:
    builder, width = ColumnBuilder(top.width, separator), top.width
    lines: list[int] = []
    gaps: list[int] = []
    for block in stream:  # blocks of nothing but numbers need no look at each line
        rows = None if block.open_end else full_rows(block, Dialect(separator.encode(), [""] * width))
        if rows is None or b"," in rows.marks:
            stream = chain([block], stream)
            break
        builder.add_numbers(rows.values)
        lines += rows.lines.tolist()
    for line, text, cells in records(numbered_lines(stream, source), separator, source):
        if any(cells) or text.strip() == '""':
            if len(cells) != width and (len(cells) < width or any(cells[width:])):
                raise InputError(
                    f"{source}, line {line:,} has {len(cells):,} values where {width:,} are expected: "
                    f"{text[:60]!r}. Give each unit a full row, and remove any other line."
                )
            if cells == top.names and not is_number(cells[-1]):
                raise InputError(f"{source}, line {line:,} repeats the header. Remove that line.")
            builder.add(cells[:width])
            lines.append(line)
        elif text and not cells:
            _require_no_row(Record(line, text, split(text.lstrip("#") or "#", separator)), width, source)
        elif cells or width == 1:
            gaps.append(line)
    if not lines:
        raise InputError(f"{source} has no rows below its header. Give a row for each unit.")
    columns = builder.columns()
    for column, name in zip(columns, top.names or (), strict=False):
        column.name = given_name(name)
    gaps = [line for line in gaps if line < lines[-1]]
    return Sheet(source, columns, np.array(lines), top.names is not None, gaps, top.notes)


def _require_no_row(comment: Record, width: int, source: str) -> None:
    if len(comment.cells) == width and any(is_number(cell.strip()) for cell in comment.cells):
        raise InputError(
            f"{source}, line {comment.line:,} starts with #, so it could be a comment or a unit: "
            f"{comment.text[:60]!r}. Remove the line, or the #."
        )


def as_one_column(sheet: Sheet) -> Sheet:
    """A table of a single row holds a value for each unit."""
    columns = [column for column in sheet.columns if column.name or not sheet.has_header]
    while len(columns) > 1 and columns[-1].is_empty:
        columns.pop()
    numbers = np.array([column.numbers[0] for column in columns])
    texts = {at: column.texts[0] for at, column in enumerate(columns) if column.texts}
    notes = [*sheet.notes, f"{sheet.source} has one row, which is read as a value for each unit."]
    return Sheet(
        sheet.source, [Column(1, "", numbers, texts)], sheet.lines.repeat(len(numbers)), True, [], notes
    )
