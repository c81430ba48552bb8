"""The top of a table of units: which lines are titles, and whether the next is a header or a row."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass

from dpivot._errors import InputError, listing
from dpivot._readers.text.cells import number_in
from dpivot._readers.text.units.records import Record, counts_rows, is_number, split

_MOST_TITLES = 20
# A spreadsheet's error, or a decimal number with something beside it: a bad value, and no name.
_BAD_VALUE = re.compile(r"#[A-Z/0]+[!?]|Err:\d+|(.*[\s(<>~=$€£])?[-+\u2212]?\d+[.,]\d+.*")


@dataclass(frozen=True)
class Top:
    """The rows have `width` cells, and begin on `first_line`. `names` is None if there is no header."""

    width: int
    first_line: int
    names: list[str] | None
    notes: list[str]


def find_top(head: list[Record], separator: str, source: str) -> Top:
    """Judge the first records of a file. A table that is all text gets no header here: see `choose`."""
    filled = [record for record in head if record.is_filled]
    if not filled:
        raise InputError(f"{source} is empty. Give a table with a row for each unit.")
    width = Counter(len(record.cells) for record in reversed(filled)).most_common(1)[0][0]
    titles = _count_titles(filled, width)
    first, *below = filled[titles:]
    rows = [record.cells for record in below if len(record.cells) == width]
    notes = []
    if titles:
        lines = listing(record.line for record in filled[:titles])
        notes.append(f"{source}: a title above the table is left out, on line {lines}.")
    if below and _is_header(first.cells, rows):
        return Top(width, first.line + 1, _names(first, below, width, separator, source), notes)
    if _numbers_columns(first, rows, source):
        notes.append(f"{source}: line {first.line} numbers the columns, and is taken for the header.")
        return Top(width, first.line + 1, first.cells, notes)
    comments = [record.text for record in head if record.line < first.line and record.text.startswith("#")]
    names = [name.strip() for name in split(comments[-1].lstrip("# ") or "#", separator)] if comments else []
    is_named = len(names) == width and _is_header(names, rows)  # numpy.savetxt writes a header so
    # Without a header, a blank first line may be a unit whose value is missing.
    return Top(width, first.line if titles or comments else 1, names if is_named else None, notes)


def _count_titles(filled: list[Record], width: int) -> int:
    """Titles stand above a blank line and the header, or fill one cell of a wider table."""
    for count in range(min(_MOST_TITLES, len(filled) // 2), 0, -1):
        if filled[count].line > filled[count - 1].line + 1:
            rows = [record.cells for record in filled[count + 1 :] if len(record.cells) == width]
            above = [record.cells for record in filled[:count] if len(record.cells) == width]
            is_table_above = any(_is_header(cells, above[at + 1 :]) for at, cells in enumerate(above))
            if not is_table_above and _starts_a_table(filled[count].cells, rows):
                return count
    if not any(filled[-1].cells[1:]):
        return 0
    count = 0
    while count < min(_MOST_TITLES, len(filled) - 2) and _is_title(filled[count], filled[count + 1], width):
        count += 1
    return count


def _starts_a_table(cells: list[str], rows: list[list[str]]) -> bool:
    if _numeric_columns(rows):
        return _is_header(cells, rows)
    return not any(cell in row for row in rows for cell in cells if cell)


def _is_title(record: Record, following: Record, width: int) -> bool:
    """One text in the first cell, above more text. Above a row, it is a header or a row with gaps."""
    is_lone = width > 1 and not any(record.cells[1:]) and number_in(record.cells[0]) is None
    if not is_lone:
        return False
    return (width > 2 and len(record.cells) < width - 1) or not any(map(is_number, following.cells))


def _numeric_columns(rows: list[list[str]]) -> list[int]:
    return [
        at for at, cells in enumerate(zip(*rows, strict=True)) if 2 * sum(map(is_number, cells)) >= len(cells)
    ]


def _is_header(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether the cells have a name above a column of numbers, or are names for all but the row names."""
    if rows and len(cells) != len(rows[0]):
        return all(map(_is_name, filter(None, cells))) or counts_rows(cells)
    above_numbers = [cells[at] for at in _numeric_columns(rows)]
    if any(map(_is_name, above_numbers)):
        # A row in which one value is bad has numbers too. A header has them only if they are its names.
        return 2 * sum(map(is_number, above_numbers)) < len(above_numbers) or not cells[0]
    has_row_names = bool(rows) and not cells[0] and all(row[0] for row in rows)
    return has_row_names and (counts_rows(cells[1:]) or all(map(_is_name, cells[1:])))


def _is_name(cell: str) -> bool:
    cell = unicodedata.normalize("NFKC", cell)  # full-width digits are digits
    return number_in(cell) is None and not _BAD_VALUE.fullmatch(cell)


def _numbers_columns(first: Record, rows: list[list[str]], source: str) -> bool:
    """Whether a first row is the header ``0,1,2`` that pandas gives to columns without names."""
    if not rows or first.cells[0] != "0" or not counts_rows(first.cells):
        return False
    has_decimals = all(any(re.search("[.,]", cell) for cell in row) for row in rows)
    if has_decimals and len(first.cells) == 1:
        raise InputError(
            f"{source}, line {first.line} is 0, which could be a value, or the header that pandas writes. "
            "Put a name in its place, or write the value as 0.0."
        )
    return has_decimals or (len(first.cells) > 2 and all(set(row) <= {"0", "1"} for row in rows))


def _names(header: Record, below: list[Record], width: int, separator: str, source: str) -> list[str]:
    names = list(header.cells)
    rows = [record for record in below if len(record.cells) == width]
    while len(names) > width and not names[-1]:
        names.pop()
    if not any(cell for row in rows for cell in row.cells[len(names) :]):
        names += [""] * (width - len(names))
    if len(names) == width - 1 and _start_with_row_names(rows, separator):
        names.insert(0, "")  # R's write.table gives the row names no header
    if len(names) != width:
        hint = (
            " If its numbers have decimal commas, separate the columns with semicolons."
            if separator == ","
            else ""
        )
        raise InputError(
            f"{source}: the header on line {header.line:,} has {len(names):,} names, but the rows below it "
            f"have {width:,} values. Give every column one name.{hint}"
        )
    return names


def _start_with_row_names(rows: list[Record], separator: str) -> bool:
    """Between commas, a cell too many is rather half of a number with a decimal comma."""
    firsts = [row.cells[0] for row in rows]
    could_be_halves = separator == "," and len(rows[0].cells) > 2 and not rows[0].text.startswith('"')
    are_names = all(cell.isdigit() or number_in(cell) is None for cell in firsts)
    return are_names and len(set(firsts)) == len(firsts) and not could_be_halves
