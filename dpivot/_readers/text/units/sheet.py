"""The parsed rows of a table of units, as columns in memory."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import Rows, as_number, number_in, parse, split
from dpivot._readers.text.columns import word_columns
from dpivot._readers.text.header import Top, read_top
from dpivot._readers.text.separator import Holds
from dpivot._readers.text.stream import blocks, decode, from_line
from dpivot._storage.location import Location

# In 1,234 and 1.234 the mark is either a decimal mark or groups the thousands.
_MAY_GROUP = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass
class Column:
    """`numbers` is NaN where a cell is missing or is text. `texts` has the text, by row.

    `position` counts from 1, and `name` is empty where the header gives none. `doubtful` is a row and its
    cell, if that has a mark that could group thousands.
    """

    position: int
    name: str
    numbers: np.ndarray
    texts: dict[int, str] = field(default_factory=dict)
    doubtful: tuple[int, str] | None = None

    @property
    def title(self) -> str:
        return self.name or str(self.position)

    @property
    def is_numeric(self) -> bool:
        """Whether the column is meant to hold numbers, even if some of its cells are bad."""
        return int(np.count_nonzero(~np.isnan(self.numbers))) >= max(1, len(self.texts))

    @property
    def is_empty(self) -> bool:
        return not self.texts and bool(np.isnan(self.numbers).all())

    @property
    def is_whole(self) -> bool:
        return not (self.numbers > np.floor(self.numbers)).any()

    @property
    def all_differ(self) -> bool:
        return len(set(self.cells())) == len(self.numbers)

    def cells(self) -> list[str]:
        """Every cell as text, with "nan" for a missing one."""
        return [self.texts.get(row) or f"{number:.17g}" for row, number in enumerate(self.numbers.tolist())]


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


def read_sheet(location: Location, options: ReadOptions, holds: Holds = "data") -> Sheet:
    source = str(location)
    with closing(blocks(location, options.encoding)) as stream:
        top = read_top(stream, source, holds)
    if top.named and top.dialect.names == ["0"]:
        raise InputError(
            f"{source}, line {top.first_line - 1} is 0, which could be a value, or the header that pandas "
            "writes. Put a name in its place, or write the value as 0.0."
        )
    unnamed = [""] * len(top.dialect.names)

    def rows(words: tuple[int, ...]) -> Iterator[Rows]:
        with closing(blocks(location, options.encoding)) as stream:
            dialect = replace(top.dialect, names=unnamed, words=words)
            yield from parse(from_line(stream, top.first_line), dialect, source)

    # Only the columns that are used must be tidy. So a table with a bad cell, or with commas that may group
    # thousands, is parsed again with every cell kept as text.
    if b"," not in b"".join(cell for row in top.sample for cell in row if as_number(cell)):
        with suppress(InputError):
            parsed = list(rows(word_columns(unnamed, top.sample)))
            if not any(b"," in each.marks for each in parsed):
                return _sheet(iter(parsed), top, source)
    return _sheet(rows(tuple(range(len(unnamed)))), top, source)


def _sheet(parsed: Iterator[Rows], top: Top, source: str) -> Sheet:
    names, separator = top.unit_names or top.dialect.names, top.dialect.separator
    columns = [Column(at + 1, name, np.empty(0)) for at, name in enumerate(names)]
    values, lines, gaps = [], list[int](), []
    decimal_marks: set[str] = set()
    may_group: dict[tuple[int, str], tuple[int, str]] = {}
    for rows in parsed:
        _require_only_rows(rows, top, source)
        for at, cells in rows.words.items():
            numbers = {cell: number_in(cell) for cell in set(cells)}
            rows.values[:, at] = [np.nan if numbers[cell] is None else numbers[cell] for cell in cells]
            for row, cell in enumerate(cells, len(lines)):
                if numbers[cell] is None:
                    columns[at].texts[row] = cell
                elif _MAY_GROUP.fullmatch(cell):
                    may_group.setdefault((at, cell[-4]), (row, cell))
                else:
                    decimal_marks.update(mark for mark in ".," if mark in cell)
        values.append(rows.values)
        lines += rows.lines.tolist()
        gaps += [line for line, text in rows.blanks if text.strip(b" \x1a") or len(names) == 1]
    if not lines:
        raise InputError(f"{source} has no rows below its header. Give a row for each unit.")
    for column, numbers_in_column in zip(columns, np.concatenate(values).T, strict=True):
        column.numbers = numbers_in_column
    marks, usual = (
        decimal_marks | {mark for _, mark in may_group},
        ".," if separator == b";" and names[1:] else ".",
    )
    for (at, mark), cell_in_row in may_group.items():
        if mark not in decimal_marks and (len(marks) > 1 or mark not in usual):
            columns[at].doubtful = cell_in_row
    gaps = [line for line in gaps if line < lines[-1]]
    return Sheet(source, columns, np.array(lines), top.named or bool(top.unit_names), gaps, list(top.notes))


def _require_only_rows(rows: Rows, top: Top, source: str) -> None:
    """Refuse the lines that gave no row, but could be units."""
    for line, fault in rows.broken:
        raise InputError(
            f"{source}, line {line:,} {fault}. Give each unit a full row, and remove any other line."
        )
    for line, text in rows.blanks:
        if text.strip() == b'""':
            raise InputError(f"{source}, line {line:,} has no value. Give one for every unit.")
    for line, text in rows.comments:
        cells = split(text.lstrip(b"#"), top.dialect.separator)
        if len(cells) == len(top.dialect.names) and any(map(as_number, cells)):
            raise InputError(
                f"{source}, line {line:,} starts with #, so it could be a comment or a unit: "
                f"{decode(text[:60])!r}. Remove the line, or the #."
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
