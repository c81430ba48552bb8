"""The top of any table, of draws or of units: which lines are titles, and whether the next is a header.

A row that is lost shifts every unit after it. So a line that could be a row with a bad value counts as a
row, and is refused with its place when it is parsed.
"""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

from dpivot._errors import InputError, listing
from dpivot._readers.text.cells import (
    Dialect,
    are_labels,
    as_number,
    counts,
    is_blank,
    is_comment,
    lines_of,
    number_in,
    split,
    with_whole_cells,
)
from dpivot._readers.text.separator import Holds, find_separator
from dpivot._readers.text.stream import Block, decode, is_utf8

MOST_COLUMNS = 5_000_000
# The sample that the dialect is judged from: so many lines, or fewer where they are long.
_SAMPLE_LINES, _FEWEST_LINES, _SAMPLE_BYTES = 100, 8, 1 << 18
_MOST_COMMENTS, _MOST_TITLES = 1000, 20
_JUDGED_CELLS = 64
# A spreadsheet's error, or a decimal number with something beside it: a bad value, and no name.
_BAD_VALUE = re.compile(r"#[A-Z/0]+[!?]|Err:\d+|(.*[\s(<>~=$€£])?[-+\u2212]?\d+[.,]\d+.*")

Cells = list[bytes]


@dataclass(frozen=True)
class Top:
    """The rows begin on `first_line`, and `sample` has the cells of the first of them.

    `named` is False for a table with no header. A column without a name has an empty one in the `dialect`.
    `unit_names` come from a first line of ids. `columns.with_roles` adds the last two fields.
    """

    dialect: Dialect
    named: bool
    first_line: int
    sample: list[Cells]
    notes: list[str]
    unit_names: list[str]
    comments: list[tuple[int, bytes]] = field(default_factory=list)
    counters: dict[int, str] = field(default_factory=dict)
    text_labels: tuple[int, ...] = ()


@dataclass(frozen=True)
class _Line:
    """Of the first cells of a line, `numbers` are values, or labels in words, and `words` are other text."""

    number: int
    text: bytes
    cells: Cells
    numbers: int
    words: int

    @classmethod
    def of(cls, number: int, text: bytes, separator: bytes) -> _Line:
        cells = split(text, separator)
        filled = [cell for cell in cells[:_JUDGED_CELLS] if cell.strip()]
        words = sum(as_number(cell) is None for cell in filled)
        words = 0 if words and are_labels(cells) else words
        return cls(number, text, cells, len(filled) - words, words)


def read_top(blocks: Iterator[Block], source: str, holds: Holds = "draws") -> Top:
    texts, comments = _sample(blocks)
    if not texts:
        raise InputError(f"{source} is empty. Check that the program that wrote it ran to its end.")
    separator = find_separator([text for _, text in texts], source, holds)
    for _, text in texts:
        if text.count(separator) > MOST_COLUMNS and len(split(text, separator)) > MOST_COLUMNS:
            raise InputError(
                f"{source} has more than the limit of {MOST_COLUMNS:,} columns. Save it as Zarr, netCDF or "
                ".npy."
            )
    lines = [_Line.of(number, text, separator) for number, text in texts]
    width, notes, unit_names = _width(lines), [], []
    if titles := _count_titles(lines, width, holds):
        left_out = listing(line.number for line in lines[:titles])
        notes.append(f"{source}: a title above the table is left out, on line {left_out}.")
    first, rows = lines[titles], _full(lines[titles + 1 :], width)
    comments = [comment for comment in comments if comment[0] < (lines[titles + 1 :] or [first])[0].number]
    header, first_line = None, first.number + 1
    if counts_columns(first.cells, rows):
        header = first
        notes.append(f"{source}: line {first.number} numbers the columns, and is taken for the header.")
    elif _is_header(first.cells, rows):
        header = first
    elif are_identifiers(first.cells, rows):
        notes.append(f"{source}: line {first.number} names the units, and is no draw.")
        unit_names = [cell.strip().decode() for cell in first.cells]
    else:
        comments = [comment for comment in comments if comment[0] < first.number]
        # Without a header, a blank first line may be a unit whose value is missing.
        rows, first_line = _full(lines[titles:], width), first.number if titles or comments else 1
        if comments and b"#" in comments[-1][1]:  # numpy.savetxt writes a header so
            line = _Line.of(comments[-1][0], comments[-1][1].lstrip(b"# "), separator)
            header = line if len(line.cells) == width and _is_header(line.cells, rows) else None
    if header and not is_utf8(header.text):
        notes.append(f"{source}: the names are read as Windows-1252. If they look wrong, add `--encoding`.")
    may_part_decimals = holds == "data" and separator == b"," and not lines[-1].text.startswith(b'"')
    names = _names(header, rows, source, may_part_decimals) if header else [""] * width
    dialect = Dialect(separator, names, header=header.text if header and header.words else None)
    return Top(dialect, header is not None, first_line, rows, notes, unit_names, comments)


def _sample(blocks: Iterator[Block]) -> tuple[list[tuple[int, bytes]], list[tuple[int, bytes]]]:
    """The first lines and the comments among them, each with its number."""
    texts: list[tuple[int, bytes]] = []
    comments: list[tuple[int, bytes]] = []
    size = 0
    for block in with_whole_cells(blocks):
        for number, text in lines_of(block):
            if is_comment(text):
                if len(comments) < _MOST_COMMENTS:
                    comments.append((number, text))
            elif not is_blank(text):
                texts.append((number, text))
                size += len(text)
                if len(texts) >= (_FEWEST_LINES if size > _SAMPLE_BYTES else _SAMPLE_LINES):
                    return texts, comments
    return texts, comments


def _width(lines: list[_Line]) -> int:
    """The usual number of cells, from the first line that is mostly numbers."""
    first = next((at for at, line in enumerate(lines) if line.numbers > line.words), 0)
    widths = Counter(len(line.cells) for line in lines[first:])
    return max(widths, key=lambda width: (widths[width], width))


def _full(lines: list[_Line], width: int) -> list[Cells]:
    return [line.cells for line in lines if len(line.cells) == width]


def _count_titles(lines: list[_Line], width: int, holds: Holds) -> int:
    """Titles stand above a blank line and the header, or are too unlike the table to be a part of it."""
    for count in range(min(_MOST_TITLES, len(lines) // 2), 0, -1):
        if lines[count].number > lines[count - 1].number + 1:
            above, cells, rows = (
                _full(lines[:count], width),
                lines[count].cells,
                _full(lines[count + 1 :], width),
            )
            is_new = rows and not _numeric_columns(rows) and not set().union(*rows) & set(filter(None, cells))
            if (_is_header(cells, rows) or (is_new and not are_labels(cells))) and not any(
                _is_header(each, above[at + 1 :]) for at, each in enumerate(above)
            ):
                return count
    if holds == "draws":
        return _count_above_header(lines, width)
    # Any other line could be a unit with bad values.
    count = 0
    while count < len(lines) - 2 and lines[-1].numbers + lines[-1].words > 1:
        line, following = lines[count : count + 2]
        is_lone = (line.numbers, line.words) == (0, 1) and line.cells[0].strip()
        if not is_lone or (len(line.cells) >= width - 1 and following.numbers):
            break
        count += 1
    return count


def _count_above_header(lines: list[_Line], width: int) -> int:
    """The header is the last line above the rows, unless it has far too few names."""
    usual_words = min((line.words for line in lines[-5:] if len(line.cells) == width), default=0)
    is_row = [(line.numbers and line.words <= usual_words) or line.numbers > line.words for line in lines]
    first = next((at for at, line in enumerate(lines) if is_row[at] and len(line.cells) == width), 0)
    while first and is_row[first - 1]:  # ragged rows are reported, never skipped as a title
        first -= 1
    if not first or counts_columns(lines[first].cells, _full(lines[first + 1 :], width)):
        return first
    last, filled = lines[first - 1], [cell for cell in lines[first - 1].cells if cell.strip()]
    is_padded = len(filled) == 1 < lines[first].numbers and len(last.cells) == width and last.cells[0].strip()
    if (is_padded or 2 * len(filled) < width - 1) and b"[" not in last.text:
        return first
    # A line below the header that has numbers, or repeats itself, is a row with words in it.
    above = lines[max(0, first - 2)]
    is_bad_row = last.numbers or 2 * len(set(filled)) <= len(filled)
    return (
        first - 1 - bool(first > 1 and is_bad_row and len(above.cells) == width and above.words >= last.words)
    )


def _numeric_columns(rows: list[Cells]) -> list[int]:
    """Those of the first columns in which at least half of the filled cells are values."""
    columns = zip(*(row[:_JUDGED_CELLS] for row in rows[-_MOST_TITLES:]), strict=True)
    are_values = [[as_number(cell) is not None for cell in column if cell.strip()] for column in columns]
    return [at for at, each in enumerate(are_values) if each and 2 * sum(each) >= len(each)]


def _is_header(cells: Cells, rows: list[Cells]) -> bool:
    """Whether the cells have a name above a column of numbers, or are names for all but the row names."""
    if not rows:
        return False
    judged = [cell.strip() for cell in cells[:_JUDGED_CELLS]]
    if len(cells) != len(rows[0]):
        return sum(map(_is_name, judged)) > sum(map(_is_number, judged)) or _names_rows(cells, rows)
    # Where most values are badly written, they still show that a name above them is none of them.
    bad = [at for at, cell in enumerate(rows[-1][:_JUDGED_CELLS]) if cell.strip() and not _is_name(cell)]
    above_numbers = [judged[at] for at in _numeric_columns(rows) or (bad if len(cells) == 1 else ())]
    if any(map(_is_name, above_numbers)):
        # A row in which one value is bad has numbers too. A header has them only if they are its names.
        return 2 * sum(map(_is_number, above_numbers)) < len(above_numbers) or not judged[0]
    if not above_numbers and all(map(are_labels, rows[-2:])):
        return not are_labels(cells)
    return not judged[0] and all(row[0].strip() for row in rows) and all(map(_is_name, judged[1:]))


def _names_rows(cells: Cells, rows: list[Cells]) -> bool:
    """Whether 1, 2, 3, ... stand above rows that have one more cell, which counts them."""
    return len(cells) == len(rows[0]) - 1 and counts(cells) and counts([row[0] for row in rows])


def _is_number(cell: bytes) -> bool:
    return bool(as_number(cell))


def _is_name(cell: bytes) -> bool:
    text = unicodedata.normalize("NFKC", decode(cell[:200]))  # full-width digits are digits
    return number_in(text) is None and not _BAD_VALUE.fullmatch(text)


def largest(rows: list[Cells]) -> int:
    cells = {cell.strip() for row in rows for cell in row}
    return max((int(cell) for cell in cells if cell.isdigit() and len(cell) < 10), default=0)


def counts_columns(cells: Cells, rows: list[Cells]) -> bool:
    """Whether a first row is pandas' header ``0,1,2``, and no draw with each unit on its own."""
    if not rows or len(cells) != len(rows[0]):
        return False
    if not _is_number(cells[0]):
        is_corner = not cells[0].strip() or (len(cells) > 2 and as_number(rows[0][0]) is not None)
        return len(cells) > 1 and counts(cells[1:]) and is_corner and all(row[0].strip() for row in rows)
    if not counts(cells):
        return False
    has_marks = [any(re.search(rb"[.,]", cell) for cell in row[:_JUDGED_CELLS]) for row in rows]
    if any(has_marks):
        return int(cells[0]) == 0 and all(has_marks)
    is_binary = len(rows) > 4 and int(cells[0]) == 0 and len(cells) == 3 and largest(rows) <= 1
    return is_binary or (len(cells) > 3 and 2 * largest(rows) < int(cells[-1]))


def are_identifiers(cells: Cells, rows: list[Cells]) -> bool:
    """Whole numbers that all differ, and lie far above the labels below them."""
    if not rows or not all(cell.strip().isdigit() and len(cell) < 20 for cell in (*cells, *rows[0])):
        return False
    numbers = set(map(int, cells))
    return len(numbers) == len(cells) == len(rows[0]) > 3 and 2 * largest(rows) < min(
        len(cells), max(numbers)
    )


def empty_at_end(rows: list[Cells]) -> int:
    width = len(rows[0])
    return next((n for n in range(width) if any(row[width - 1 - n].strip() for row in rows)), 0)


def given_name(name: str) -> str:
    """Empty for what pandas and readr call a column that had no name."""
    return "" if re.fullmatch(r"Unnamed: \d+|\.\.\.\d+", name) else name


def _names(header: _Line, rows: list[Cells], source: str, may_part_decimals: bool) -> list[str]:
    """Where the separator `may_part_decimals`, a cell too many is rather half a number than a row name."""
    text = b"\0".join(cell.replace(b"\0", b"") for cell in header.cells)
    names = [given_name(name.strip()) for name in decode(text).split("\0")]
    width = len(rows[0])
    while len(names) > width and not names[-1]:
        names.pop()
    firsts, spare = {row[0].strip() for row in rows}, empty_at_end(rows)
    are_row_names = len(firsts) == len(rows) and all(each.isdigit() or not as_number(each) for each in firsts)
    is_short = len(names) == width - 1 and not any(names[len(names) - spare :])
    if is_short and are_row_names and not (may_part_decimals and width > 2):
        names.insert(0, "")  # R's write.table gives the row names no header
    elif 0 < width - len(names) <= spare:
        names += [""] * (width - len(names))
    if len(names) != width:
        remedy = "Check that the file is not cut short."
        if may_part_decimals:
            remedy = "If its numbers have decimal commas, separate the columns with semicolons."
        raise InputError(
            f"{source}: the header on line {header.number:,} has {len(names):,} names, but the rows below it "
            f"have {width:,} values. Give every column one name. {remedy}"
        )
    return names
