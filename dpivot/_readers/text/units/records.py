"""The lines of a table of units as cells, and the separator between them."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from dpivot._errors import InputError
from dpivot._readers.text.cells import is_comment, number_in
from dpivot._readers.text.stream import Block, decode

SPACES = " "
# The comma comes last, as beside any other separator it is the decimal mark.
_SEPARATORS = ("\t", ";", "|", ",")
_JUDGED_LINES = 20
_MOST_LINES_IN_A_CELL = 20
_DECIMAL_COMMA = re.compile(r"([-+\u2212]?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?")


class Record(NamedTuple):
    """A row as the file has it. A blank line and a comment have no `cells`."""

    line: int
    text: str
    cells: list[str]

    @property
    def is_filled(self) -> bool:
        return any(self.cells)


def is_number(cell: str) -> bool:
    number = number_in(cell)
    return number is not None and number == number


def counts_rows(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(first + row) for row in range(len(cells))] for first in (0, 1))


def numbered_lines(blocks: Iterable[Block], source: str) -> Iterator[tuple[int, str]]:
    for block in blocks:
        if block.cut:
            raise InputError(f"{source} breaks off on line {block.line:,}. Copy or write it again.")
        yield from enumerate(decode(block.text).replace("\x1a", "").split("\n")[:-1], block.line)


def records(lines: Iterator[tuple[int, str]], separator: str, source: str) -> Iterator[Record]:
    for number, text in lines:
        if not text.strip() or _is_comment(text):
            yield Record(number, text.strip(), [])
            continue
        cells = split(text, separator) if text.strip(" ,;|") else [""]
        if cells[-1].endswith("\n"):
            cells = _finish_quoted_cell(number, text, lines, separator, source)
        yield Record(number, text, list(map(str.strip, cells)))


def split(text: str, separator: str) -> list[str]:
    """The cells of a line. If the line ends inside quotes, the last cell ends in a line break."""
    if '"' not in text:
        return text.split(None if separator == SPACES else separator)
    if separator == SPACES:
        text = text.strip().replace("\t", " ")
    try:
        return next(csv.reader([text + "\n"], delimiter=separator, skipinitialspace=True))
    except csv.Error:  # a cell of more than 128 KiB
        return [text]


def _is_comment(text: str) -> bool:
    return ("#" in text or text.startswith(("`", "sep="))) and is_comment(text.encode())


def _finish_quoted_cell(
    number: int, text: str, lines: Iterator[tuple[int, str]], separator: str, source: str
) -> list[str]:
    """A cell may hold a line break, but not what looks like further rows."""
    for _, line in islice(lines, _MOST_LINES_IN_A_CELL):
        text += "\n" + line
        cells = split(text, separator)
        if not cells[-1].endswith("\n"):
            inner = [line.split(separator) for cell in cells if "\n" in cell for line in cell.split("\n")]
            if any(len(row) >= len(cells) and any(map(is_number, row)) for row in inner):
                break
            return cells
    raise InputError(f"{source}, line {number:,} opens a quote and does not close it. Mend that line.")


def find_separator(head: list[tuple[int, str]], source: str, has_decimals: bool) -> str:
    """The separator, judged from the last of the first lines, which lie below any title.

    A table of one column gets the semicolon, which keeps spaces and decimal commas in their cells.
    `has_decimals` is false for a table of labels, in which ``1,2`` can only be two columns.
    """
    texts = [text.strip("\r ") for _, text in head if text.strip(' \t,;|"') and not _is_comment(text)]
    if not texts:
        raise InputError(f"{source} is empty. Give a table with a row for each unit.")
    judged = texts[-_JUDGED_LINES:]
    for separator in _SEPARATORS:
        if 2 * sum(len(split(text, separator)) > 1 for text in judged) <= len(judged):
            continue
        if separator == "\t" and _count_widths(judged, SPACES) < _count_widths(judged, "\t"):
            break  # columns that are lined up with runs of tabs
        if separator == "," and any(len(text.split()) > 1 for text in judged) and _are_spaced(judged):
            break
        if separator == "," and has_decimals and _has_decimal_commas(texts, source):
            return ";"
        return separator
    return SPACES if _has_spaced_columns(judged) else ";"


def _count_widths(texts: list[str], separator: str) -> int:
    return len({len(split(text, separator)) for text in texts})


def _are_spaced(texts: list[str]) -> bool:
    """Whether lines read like ``1,5 2,5``: spaces part the cells, and each comma lies within a number."""
    rows = [split(text, SPACES) for text in texts if "," in text]
    return all(len(row) > 1 and all(is_number(cell) for cell in row if "," in cell) for row in rows[-5:])


def _has_spaced_columns(texts: list[str]) -> bool:
    """Spaces also stand within the cells of a single column, as in "Cluster 2" or "New York"."""
    rows = [split(text, SPACES) for text in texts]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    full = [row for row in rows if len(row) == width]
    if width == 1:
        return False
    firsts = [row[0] for row in full]
    starts_with_names = len(set(firsts)) == len(firsts)
    has_numbers = any(map(is_number, full[-1]))
    return starts_with_names or (has_numbers and len(set(firsts[1:])) > 1) or is_number(firsts[-1])


def _has_decimal_commas(texts: list[str], source: str) -> bool:
    """Whether lines like ``2,5`` are one number each. Without a header they could be two columns."""
    matches = [_DECIMAL_COMMA.fullmatch(text) for text in texts]
    numbers = [match for match in matches if match]
    if 2 * len(numbers) < len(texts):
        return False
    wholes, fractions = [match[1] for match in numbers], [match[2] for match in numbers if match[2]]
    if first_row := matches.index(numbers[0]):
        header = texts[first_row - 1]
        return len(split(header, ",")) == 1 and not (counts_rows(wholes) and len(fractions) == len(wholes))
    # No whole number is written as -0 or 07, and no fraction as 50 beside 5.
    if "-0" in wholes or any(re.match(r"0\d|\d+[eE]", fraction) for fraction in fractions):
        return True
    has_spare_zeros = len(set(map(len, fractions))) > 1 and any(digits[-1] == "0" for digits in fractions)
    if has_spare_zeros or counts_rows(wholes) or {*wholes, *fractions} <= {"0", "1"}:
        return False
    raise InputError(
        f"{source} has no header, and {texts[0]} could be one number with a decimal comma, or two columns. "
        "Add a first line with one name, like y, or with two, like y1,y2."
    )
