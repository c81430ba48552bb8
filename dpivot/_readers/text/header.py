"""The top of a table: its separator, its header, and where its rows begin."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise, takewhile

from dpivot._errors import InputError
from dpivot._readers.text.cells import SPACES, Dialect, as_number, is_blank, is_comment, split
from dpivot._readers.text.stream import Block, decode, is_utf8

MOST_COLUMNS = 5_000_000
# The sample that the dialect is judged from: so many lines, or fewer where they are long.
_SAMPLE_LINES, _FEWEST_LINES, _SAMPLE_BYTES = 100, 8, 1 << 18
_MOST_COMMENTS = 1000
_JUDGED_CELLS = 64
_FEWEST_LABELS, _JUDGED_BYTES = 6, 4000
# What row names are called once R or pandas has read them as a column and written them again.
_ROW_NUMBERS = {"X", "index", "id", "ID", "row", "rowname", "rn"}
_LABEL = re.compile(rb"[A-Za-z\x80-\xff][^,;|\t]*")
_SEPARATORS = (b",", b"\t", b";", b"|", SPACES)


@dataclass(frozen=True)
class Top:
    """The rows begin on `first_line`, and `sample` has the cells of the first of them.

    `named` is False for a table with no header. The name of a column of row names, or of an empty column, is
    empty in the `dialect`; `counters` has the header's name of a column that only seems to count the rows.
    `unit_names` come from a first line of ids. The columns `text_labels` hold labels like "Cluster 2".
    """

    dialect: Dialect
    named: bool
    first_line: int
    sample: list[list[bytes]]
    comments: list[tuple[int, bytes]]
    notes: list[str]
    counters: dict[int, str]
    unit_names: list[str]
    text_labels: tuple[int, ...]


@dataclass(frozen=True)
class _Line:
    """Of the first cells of a line, `numbers` are values and `words` are other text."""

    number: int
    text: bytes
    cells: list[bytes]
    numbers: int
    words: int


def read_top(blocks: Iterator[Block], source: str) -> Top:
    texts, comments = _sample(blocks)
    if not texts:
        raise InputError(f"{source} is empty. Check that the program that wrote it ran to its end.")
    separator, has_text_labels = _separator([text for _, text in texts])
    for _, text in texts:
        if text.count(separator) > MOST_COLUMNS and len(split(text, separator)) > MOST_COLUMNS:
            raise InputError(
                f"{source} has more than the limit of {MOST_COLUMNS:,} columns. Save it as Zarr, netCDF or "
                ".npy."
            )
    lines = [_judge(number, text, separator, has_text_labels) for number, text in texts]
    first, width = _first_row(lines, source)
    rows = [line.cells for line in lines[first:] if len(line.cells) == width]
    header = _header_above(lines[:first], width, source)
    notes, unit_names = [], []
    if header is None and _counts_columns(lines[first].cells, rows[1:]):
        header, first, rows = lines[first], first + 1, rows[1:]
        notes.append(f"{source}: line {header.number} numbers the columns and is taken for the header.")
    elif header is None and _are_identifiers(lines[first].cells, rows[1:]):
        notes.append(f"{source}: line {lines[first].number} names the units, and is no draw.")
        unit_names = [cell.strip().decode() for cell in lines[first].cells]
        first, rows = first + 1, rows[1:]
    first_line = lines[first].number
    comments = [comment for comment in comments if comment[0] < first_line]
    if header is None and comments and b"#" in comments[-1][1]:  # numpy.savetxt writes a header so
        line = _judge(comments[-1][0], comments[-1][1].lstrip(b"# "), separator)
        header = line if len(line.cells) == width and line.words > line.numbers else None
    names = _names(header, rows, source) if header else None
    if header and not is_utf8(header.text):
        notes.append(f"{source}: the names are read as Windows-1252. If they look wrong, add `--encoding`.")
    top = _top(names, rows, has_text_labels, unit_names, source, notes)
    dialect = replace(
        top.dialect, separator=separator, header=header.text if header and header.words else None
    )
    return replace(top, dialect=dialect, first_line=first_line, comments=comments)


def top_of_cells(names: list[str] | None, rows: list[list[bytes]], source: str) -> Top:
    """Of a table in memory, whose header and first rows are known."""
    first, below = (rows[0], rows[1:]) if names is None else ([name.encode() for name in names], rows)
    only_counts = _counts_columns(first, below)
    unit_names = (
        [cell.decode() for cell in first] if not only_counts and _are_identifiers(first, below) else []
    )
    has_text_labels = all(map(_are_labels, rows[-2:]))
    if names is None and (only_counts or unit_names):
        notes = [f"{source}: row 1 names the columns, and is no draw."]
        return replace(_top(None, below, has_text_labels, unit_names, source, notes), first_line=2)
    return _top(None if unit_names else names, rows, has_text_labels, unit_names, source, [])


def _top(
    header: list[str] | None,
    rows: list[list[bytes]],
    has_text_labels: bool,
    unit_names: list[str],
    source: str,
    notes: list[str],
) -> Top:
    """What each column holds."""
    text_labels = _text_labels(rows) if has_text_labels else ()
    names = list(map(given_name, header)) if header else _positions(rows, text_labels, source, notes)
    counters = _counters(names, rows)
    names = ["" if column in counters else name for column, name in enumerate(names)]
    words = tuple(sorted({*_word_columns(names, rows), *text_labels}))
    return Top(
        Dialect(b",", names, words), bool(header), 1, rows, [], notes, counters, unit_names, text_labels
    )


def given_name(name: str) -> str:
    """Empty for what pandas and readr call a column that had no name."""
    return "" if re.fullmatch(r"Unnamed: \d+|\.\.\.\d+", name) else name


def _header_above(lines: list[_Line], width: int, source: str) -> _Line | None:
    """The last of the lines above the rows, unless it is a title."""
    if not lines or _is_title(lines[-1], width):
        return None
    if (
        len(lines) > 1
        and _repeats(lines[-1].cells)
        and not _repeats(lines[-2].cells)
        and not _is_title(lines[-2], width)
    ):
        raise InputError(
            f"{source}, line {lines[-1].number:,} stands between the header and the numbers, and is neither. "
            "Remove that line."
        )
    return lines[-1]


def _sample(blocks: Iterator[Block]) -> tuple[list[tuple[int, bytes]], list[tuple[int, bytes]]]:
    """The first lines and the comments among them, each with its number."""
    texts: list[tuple[int, bytes]] = []
    comments: list[tuple[int, bytes]] = []
    size = 0
    for block in blocks:
        for number, match in enumerate(re.finditer(rb"(.*)\n", block.text), block.line):
            if is_comment(text := match[1]):
                if len(comments) < _MOST_COMMENTS:
                    comments.append((number, text))
            elif not is_blank(text):
                texts.append((number, text))
                size += len(text)
                if len(texts) >= (_FEWEST_LINES if size > _SAMPLE_BYTES else _SAMPLE_LINES):
                    return texts, comments
    return texts, comments


def _judge(number: int, text: bytes, separator: bytes, has_text_labels: bool = False) -> _Line:
    cells = split(text, separator)
    filled = [cell for cell in cells[:_JUDGED_CELLS] if cell.strip()]
    words = [cell for cell in filled if as_number(cell) is None]
    if has_text_labels and _are_labels(cells):
        words = []
    return _Line(number, text, cells, len(filled) - len(words), len(words))


def _are_labels(cells: list[bytes]) -> bool:
    """Whether a line has many words, and few different ones."""
    counts = Counter(cell.strip() for cell in cells)
    words = [count for cell, count in counts.items() if _LABEL.fullmatch(cell) and as_number(cell) is None]
    return sum(words) >= _FEWEST_LABELS and 3 * len(words) <= 2 * sum(words)


def _text_labels(rows: list[list[bytes]]) -> tuple[int, ...]:
    """The columns whose words occur in other columns too."""
    words = [{cell.strip() for cell in column if not as_number(cell)} for column in zip(*rows, strict=True)]
    has_numbers = [any(map(as_number, column)) for column in zip(*rows, strict=True)]
    uses = Counter(word for column in words for word in column)
    shared = [any(uses[word] > 1 for word in column) for column in words]
    return tuple(column for column in range(len(words)) if shared[column] and not has_numbers[column])


def _separator(texts: list[bytes]) -> tuple[bytes, bool]:
    """The one that turns most of the last lines into values, and whether some of those are labels in words.

    The last lines lie below any title.
    """
    last = texts[-5:]
    for separator in _SEPARATORS:
        # Names with spaces in them, between other separators, are no labels.
        is_inner = separator == SPACES and any(other in last[-1] for other in (b",", b";", b"|"))
        if not is_inner and all(_are_labels(split(text[:_JUDGED_BYTES], separator)) for text in last[-2:]):
            return separator, True

    def score(separator: bytes) -> tuple[int, int]:
        lines = [_judge(0, text[:1000], separator) for text in last]
        lines = [line for line in lines if line.numbers]
        covered = sum(
            len(cell.strip()) + 1 for line in lines for cell in line.cells if as_number(cell) is not None
        )
        whole = sum(not line.words for line in lines)
        return whole, covered if not whole else sum(len(line.cells) for line in lines)

    best, tabs = max(_SEPARATORS, key=score), {text.count(b"\t") for text in last}
    if best == b"," and _is_one_column_with_commas(texts):
        return b";", False
    if best == SPACES and all(map(_has_spaces_within_cells, last)) and len(tabs) == 1:
        return b"\t", False
    if best == b"\t" and len({len(text.split()) for text in last}) < len(tabs):
        return SPACES, False  # columns lined up with runs of tabs
    return best, False


def _has_spaces_within_cells(text: bytes) -> bool:
    """Whether tabs part the cells, and spaces only the words of a cell like "Cluster 2"."""
    spaced = [cell.split() for cell in text[:_JUDGED_BYTES].split(b"\t") if b" " in cell.strip()]
    return b"\t" in text and bool(spaced) and all(as_number(words[0]) is None for words in spaced)


def _is_one_column_with_commas(texts: list[bytes]) -> bool:
    """One name above lines like ``2,5``: decimal commas, unless the first parts count the rows."""
    rows = list(takewhile(lambda text: b'"' not in text and as_number(text) is not None, texts[::-1]))[::-1]
    if not 0 < len(rows) < len(texts) or b"," in texts[-len(rows) - 1]:
        return False
    return not _counts([row.split(b",")[0] for row in rows])


def _first_row(lines: list[_Line], source: str) -> tuple[int, int]:
    """The position of the first row of numbers, and the usual number of cells in a row."""
    usual_words = min((line.words for line in lines[-5:] if line.numbers), default=0)
    is_row = [line.numbers > 0 and (line.words <= usual_words or line.numbers > line.words) for line in lines]
    widths = Counter(len(line.cells) for line, row in zip(lines, is_row, strict=True) if row)
    if not widths:
        raise InputError(
            f"{source} has no row of numbers; line {lines[-1].number:,} reads "
            f"{decode(lines[-1].text[:60])!r}. Give a table with numbers below its header."
        )
    width = max(widths, key=lambda width: (widths[width], width))
    first = next(at for at, line in enumerate(lines) if is_row[at] and len(line.cells) == width)
    while first and is_row[first - 1]:  # ragged rows are reported, never skipped as a title
        first -= 1
    if first > 1:
        # A line between the header and the rows that has numbers is a row with a word in it.
        header, line = lines[first - 2 : first]
        if line.numbers and len(header.cells) == len(line.cells) == width and header.words > line.words:
            first -= 1
    return first, width


def _repeats(cells: list[bytes]) -> bool:
    """Names differ. What repeats is rather a row of units of measurement."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    return 2 * len(set(filled)) <= len(filled)


def _is_title(line: _Line, width: int) -> bool:
    filled = sum(bool(cell.strip()) for cell in line.cells)
    return 2 * filled < width - 1 and b"[" not in line.text


def _counts(cells: list[bytes]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    start = 0 if cells and cells[0].strip() == b"0" else 1
    return all(cell.strip() == b"%d" % number for number, cell in enumerate(cells, start))


def _largest(rows: list[list[bytes]]) -> int:
    cells = {cell.strip() for row in rows for cell in row}
    return max((int(cell) for cell in cells if cell.isdigit() and len(cell) < 10), default=0)


def _counts_columns(cells: list[bytes], rows: list[list[bytes]]) -> bool:
    """Whether a first row is pandas' header ``0,1,2``, and no draw with each unit on its own."""
    if not rows or not cells:
        return False
    if not as_number(cells[0]):
        below = as_number(rows[0][0])
        return len(cells) > 1 and _counts(cells[1:]) and (below is not None or not cells[0].strip())
    if not _counts(cells):
        return False
    if any(re.search(rb"[.,]\d*[1-9]", cell) for row in rows[:5] for cell in row[:_JUDGED_CELLS]):
        return int(cells[0]) == 0
    return len(cells) > 3 and 2 * _largest(rows) < int(cells[-1])


def _whole_numbers(cells: list[bytes]) -> list[int]:
    return [int(cell) for cell in cells if cell.strip().isdigit() and len(cell) < 20]


def _are_identifiers(cells: list[bytes], rows: list[list[bytes]]) -> bool:
    """Whole numbers that all differ, and lie far above the labels below them."""
    numbers = set(_whole_numbers(cells))
    are_labels = bool(rows) and all(cell.strip().isdigit() for cell in rows[0])
    return (
        are_labels and len(numbers) == len(cells) > 3 and 2 * _largest(rows) < min(len(cells), max(numbers))
    )


def _rises(cells: list[bytes]) -> bool:
    numbers = _whole_numbers(cells)
    return len(numbers) == len(cells) and all(one < other for one, other in pairwise(numbers))


def _empty_at_end(rows: list[list[bytes]]) -> int:
    width = len(rows[0])
    return next((n for n in range(width) if any(row[width - 1 - n].strip() for row in rows)), 0)


def _names(header: _Line, rows: list[list[bytes]], source: str) -> list[str]:
    text = b"\n".join(header.cells)
    names = [name.strip() for name in decode(text).split("\n")]
    width = len(rows[0])
    while len(names) > width and not names[-1]:
        names.pop()
    if 0 < width - len(names) <= _empty_at_end(rows):
        names += [""] * (width - len(names))
    firsts = {row[0].strip() for row in rows}
    if len(names) == width - 1 and len(firsts) == len(rows) and all(map(_is_row_name, firsts)):
        names.insert(0, "")  # R's write.table gives the row names no header
    if len(names) != width:
        raise InputError(
            f"{source}: the header on line {header.number:,} has {len(names):,} names, but the rows below it "
            f"have {width:,} values. Give every column one name, and check that the file is not cut short."
        )
    return names


def _counters(names: list[str], rows: list[list[bytes]]) -> dict[int, str]:
    """The first columns, if they count the rows under a name that says so."""
    if len(rows) < 5:
        return {}
    leading = dict(enumerate(names[: min(2, len(names) - 1)]))
    return {
        at: name
        for at, name in leading.items()
        if name in _ROW_NUMBERS and _counts([row[at] for row in rows])
    }


def _is_row_name(cell: bytes) -> bool:
    return cell.isdigit() or as_number(cell) is None


def _positions(
    rows: list[list[bytes]], text_labels: tuple[int, ...], source: str, notes: list[str]
) -> list[str]:
    """Names for a table that has none."""
    width, firsts = len(rows[0]), [row[0] for row in rows]
    counted = len(rows) > 4 and _rises(firsts) and int(firsts[-1]) > _largest([row[1:] for row in rows])
    are_words = 0 not in text_labels and all(as_number(cell) is None for cell in firsts)
    end = width - _empty_at_end(rows)
    names = [str(column + 1) if column < end else "" for column in range(width)]
    if width > 1 and (counted or are_words):
        notes.append(f"{source}: the first column names the rows and is left out.")
        names[0] = ""
    return names


def _word_columns(names: list[str], rows: list[list[bytes]]) -> tuple[int, ...]:
    """Columns with text and no number in the sample. An indexed column is never one: its text is a fault."""
    words = []
    for column, name in enumerate(names):
        if not name.endswith("]") and (not name[-1:].isdigit() or "_dim_" in name):
            cells = [as_number(row[column]) for row in rows]
            if None in cells and not (name and any(cells)):
                words.append(column)
    return tuple(words)
