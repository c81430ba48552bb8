"""What parts the cells of a table, judged from its first lines."""

from __future__ import annotations

import re
from collections import Counter
from typing import Literal

from dpivot._errors import InputError
from dpivot._readers.text.cells import SPACES, are_labels, as_number, counts, split
from dpivot._readers.text.stream import decode

# What the rows are. Draws may be anything, the data of units mostly have fractions, and their labels never.
Holds = Literal["draws", "data", "labels"]

# A table of one column gets the semicolon, which keeps spaces and decimal commas in their cells.
ONE_COLUMN = b";"
# The comma comes last, as beside any other separator it is the decimal mark.
_SEPARATORS = (b"\t", b";", b"|", b",")
_JUDGED_LINES, _JUDGED_BYTES = 20, 4000
_ENCLOSED = re.compile(rb'"[^"]*"|\[[^][]*\]')
_DECIMAL_COMMA = re.compile(rb"((?:[-+]|\xe2\x88\x92)?\d+)(?:,(\d+(?:[eE][-+]?\d+)?))?")


def find_separator(texts: list[bytes], source: str, holds: Holds) -> bytes:
    """Of those that stand in most lines, the one that gives most numbers."""
    texts = [text.strip(b" ") for text in texts]
    judged = texts[-_JUDGED_LINES:]  # the last lines lie below any title
    starts = [text[:_JUDGED_BYTES] for text in judged]
    if not (usual := [separator for separator in _SEPARATORS if _is_usual(starts, separator)]):
        return SPACES if _has_spaced_columns(starts) else ONE_COLUMN
    best = max(usual, key=lambda separator: _bytes_in_numbers(starts[-5:], separator))
    if are_labels(split(starts[-1], best)):
        return best
    if (best == b"\t" and _are_lined_up(judged, starts)) or (best == b"," and _are_spaced(starts)):
        return SPACES
    if not _bytes_in_numbers(starts[-5:], best) and _count_values(starts[-1], SPACES) > 1:
        return SPACES
    return (
        ONE_COLUMN
        if best == b"," and holds != "labels" and _has_decimal_commas(texts, source, holds)
        else best
    )


def _is_usual(texts: list[bytes], separator: bytes) -> bool:
    """In a short file the titles can outnumber the rows, and the last lines must show it."""
    has_it = [separator in _ENCLOSED.sub(b"", text) for text in texts]
    if 2 * sum(has_it) > len(texts):
        return True
    is_row = _count_values(texts[-1], separator) > (not all(has_it[-2:])) or are_labels(
        split(texts[-1], separator)
    )
    return has_it[-1] and is_row


def _count_values(text: bytes, separator: bytes) -> int:
    return sum(as_number(cell) is not None for cell in split(text, separator) if cell.strip())


def _bytes_in_numbers(texts: list[bytes], separator: bytes) -> int:
    return sum(len(cell.strip()) + 1 for text in texts for cell in split(text, separator) if as_number(cell))


def _are_lined_up(texts: list[bytes], starts: list[bytes]) -> bool:
    """Whether tabs only line columns up: they come in runs of varying length, or spaces part numbers too."""
    spaced = [words for cell in starts[-1].split(b"\t") if len(words := cell.split()) > 1]
    if any(all(map(as_number, words)) for words in spaced):
        return True
    by_tabs = {len(split(text, b"\t")) for text in texts[-5:]}
    return len(by_tabs) > 1 and len({len(split(text, SPACES)) for text in texts[-5:]}) < len(by_tabs)


def _are_spaced(texts: list[bytes]) -> bool:
    """Whether lines read like ``1,5 2,5``: spaces part the cells, and each comma lies within a number."""
    rows = [text.split() for each in texts[-5:] if b"," in (text := _ENCLOSED.sub(b"x", each))]
    are_spaced = [len(row) > 1 and all(as_number(cell) for cell in row[:100] if b"," in cell) for row in rows]
    return 3 * sum(are_spaced) > 2 * len(rows)


def _has_spaced_columns(texts: list[bytes]) -> bool:
    """Spaces also stand within the cells of a single column, as in "Cluster 2" or "New York"."""
    rows = [split(text, SPACES) for text in texts]
    if are_labels(rows[-1]) or any(_count_values(text, SPACES) > 1 for text in texts[-2:]):
        return True
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    if width == 1:
        return False
    full = [row for row in rows if len(row) == width]
    firsts = [row[0] for row in full]
    starts_with_names = len(set(firsts)) == len(firsts)
    has_numbers = any(map(as_number, full[-1]))
    return starts_with_names or (has_numbers and len(set(firsts[1:])) > 1) or bool(as_number(firsts[-1]))


def _has_decimal_commas(texts: list[bytes], source: str, holds: Holds) -> bool:
    """Whether lines like ``2,5`` are one number each. Without a header they could be two columns."""
    matches = [_DECIMAL_COMMA.fullmatch(text) for text in texts]
    numbers = [match for match in matches if match]
    if 2 * len(numbers) < len(texts):
        return False
    wholes, fractions = [match[1] for match in numbers], [match[2] for match in numbers if match[2]]
    if first_row := matches.index(numbers[0]):
        header = texts[first_row - 1]
        return len(split(header, b",")) == 1 and not (counts(wholes) and len(fractions) == len(wholes))
    # No whole number is written as -0 or 07, and no fraction as 50 beside 5.
    if b"-0" in wholes or any(re.match(rb"0\d|\d+[eE]", fraction) for fraction in fractions):
        return True
    has_spare_zeros = len(set(map(len, fractions))) > 1 and any(each.endswith(b"0") for each in fractions)
    if holds == "draws" or has_spare_zeros or counts(wholes) or {*wholes, *fractions} <= {b"0", b"1"}:
        return False
    raise InputError(
        f"{source} has no header, and {decode(texts[0])} could be one number with a decimal comma, or two "
        "columns. Add a first line with one name, like y, or with two, like y1,y2."
    )
