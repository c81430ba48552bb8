"""What each column of a table of draws holds: values, labels in words, row names, or other text."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from itertools import pairwise

from dpivot._errors import InputError
from dpivot._readers.text.cells import are_labels, as_number, counts
from dpivot._readers.text.header import Cells, Top, empty_at_end, largest
from dpivot._readers.text.stream import decode

# What row names are called once R or pandas has read them as a column and written them again.
_ROW_NUMBERS = {"X", "index", "id", "ID", "row", "rowname", "rn"}


def with_roles(top: Top, source: str) -> Top:
    """Row names and empty columns lose their names. Without a header, the others are called by position.

    `counters` gets the header's name of a column that only seems to count the rows, and `text_labels` the
    columns that hold labels like "Cluster 2".
    """
    rows, notes = top.sample, list(top.notes)
    text_labels = _text_labels(rows) if all(map(are_labels, rows[-2:])) else ()
    if not text_labels and all(as_number(cell) is None for row in rows for cell in row if cell.strip()):
        last = decode(top.dialect.separator.join(rows[-1])[:60])
        raise InputError(
            f"{source} has no row of numbers; one reads {last!r}. Give a table with numbers below its header."
        )
    names = top.dialect.names if top.named else _positions(rows, text_labels, source, notes)
    counters = _counters(names, rows)
    names = ["" if column in counters else name for column, name in enumerate(names)]
    dialect = replace(
        top.dialect, names=names, words=tuple(sorted({*word_columns(names, rows), *text_labels}))
    )
    return replace(top, dialect=dialect, notes=notes, counters=counters, text_labels=text_labels)


def word_columns(names: list[str], rows: list[Cells]) -> tuple[int, ...]:
    """Columns with text and no number in the sample. An indexed column is never one: its text is a fault."""
    words = []
    for column, name in enumerate(names):
        if not name.endswith("]") and (not name[-1:].isdigit() or "_dim_" in name):
            cells = [as_number(row[column]) for row in rows]
            if None in cells and not (name and any(cells)):
                words.append(column)
    return tuple(words)


def _text_labels(rows: list[Cells]) -> tuple[int, ...]:
    """The columns whose words occur in other columns too."""
    words = [{cell.strip() for cell in column if not as_number(cell)} for column in zip(*rows, strict=True)]
    has_numbers = [any(map(as_number, column)) for column in zip(*rows, strict=True)]
    uses = Counter(word for column in words for word in column)
    shared = [any(uses[word] > 1 for word in column) for column in words]
    return tuple(column for column in range(len(words)) if shared[column] and not has_numbers[column])


def _counters(names: list[str], rows: list[Cells]) -> dict[int, str]:
    """The first columns, if they count the rows under a name that says so."""
    leading = enumerate(names[: min(2, len(names) - 1)] if len(rows) > 4 else ())
    return {at: name for at, name in leading if name in _ROW_NUMBERS and counts([row[at] for row in rows])}


def _positions(rows: list[Cells], text_labels: tuple[int, ...], source: str, notes: list[str]) -> list[str]:
    """Names for a table that has none."""
    width, firsts = len(rows[0]), [row[0] for row in rows]
    counted = len(rows) > 4 and _rises(firsts) and int(firsts[-1]) > largest([row[1:] for row in rows])
    are_words = 0 not in text_labels and all(as_number(cell) is None for cell in firsts)
    end = width - empty_at_end(rows)
    names = [str(column + 1) if column < end else "" for column in range(width)]
    if width > 1 and (counted or are_words):
        notes.append(f"{source}: the first column names the rows and is left out.")
        names[0] = ""
    return names


def _rises(cells: Cells) -> bool:
    numbers = [int(cell) for cell in cells if cell.strip().isdigit() and len(cell) < 20]
    return len(numbers) == len(cells) and all(one < other for one, other in pairwise(numbers))
