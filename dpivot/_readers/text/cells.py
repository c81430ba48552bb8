"""Lines of text to rows of numbers.

A block of nothing but full rows is converted in one go. Any other is first sorted out line by line,
which also finds the place of a fault.
"""

from __future__ import annotations

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import lru_cache

import numpy as np
import pyarrow

from dpivot._errors import InputError
from dpivot._readers.text.numbers import MISSING, numbers_between, numbers_on_lines, read_columns
from dpivot._readers.text.stream import Block, decode

SPACES = b" "
MOST_THREADS = 4
# A table of up to so many columns is narrow.
NARROW = 16
# Below this size, loading Arrow's compute functions takes longer than they save.
SMALL_BLOCK = 1 << 19

_WORDS = {word.lower().encode(): b"" for word in MISSING} | {b"true": b"1", b"false": b"0"}
_WORD_FOR_NUMBER = re.compile("inf|n[/aou]|missing|true|false", re.IGNORECASE)
_NUMBER = re.compile(
    rb"[-+]?(?:(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:e[-+]?\d+|d[-+]\d+)?|inf(?:inity)?|nan(?:\(\w*\))?)"
)
# A spreadsheet's error value at the start of a row must not hide that row. sep=; is meant for Excel.
_COMMENT = re.compile(rb'\s*(?:"?#(?!N/A|DIV/0!|VALUE!|NUM!|REF!|NAME\?|NULL!)|```|sep=.$)')
_OPEN_QUOTE = re.compile(rb'(?:^|[,;|\t ])"(?:[^"]++|"")*+\Z')
_MOST_LINES_IN_A_CELL = 20
_LABEL = re.compile(rb"[A-Za-z\x80-\xff][^,;|\t]*")
_FEWEST_LABELS, _JUDGED_CELLS = 6, 1000


@dataclass(frozen=True)
class Dialect:
    """Each row has a cell for each of `names`. The columns `words` hold text. `header` is that line."""

    separator: bytes
    names: list[str]
    words: tuple[int, ...] = ()
    header: bytes | None = None


@dataclass
class Rows:
    """`values` is (rows, columns), with NaN in columns of text. `lines` has each row's line in the file.

    `broken` lists the lines that are no full row, with the fault. `marks` has the first line with each
    decimal mark.
    """

    values: np.ndarray
    lines: np.ndarray
    words: dict[int, list[str]] = field(default_factory=dict)
    comments: list[tuple[int, bytes]] = field(default_factory=list)
    blanks: list[tuple[int, bytes]] = field(default_factory=list)
    broken: list[tuple[int, str]] = field(default_factory=list)
    marks: dict[bytes, int] = field(default_factory=dict)
    open_end: bool = False


def is_comment(line: bytes) -> bool:
    return _COMMENT.match(line) is not None


def is_blank(line: bytes) -> bool:
    return not line.strip(b' \t,;|"\x1a')


def as_number(cell: bytes) -> bytes | None:
    """The cell as Arrow reads it, empty for a missing value. None for text."""
    cell = cell.strip(b' \t"').replace("\u2212".encode(), b"-").replace("\xa0".encode(), b"").lower()
    return cell.removeprefix(b"+").replace(b"d", b"e") if _NUMBER.fullmatch(cell) else _WORDS.get(cell)


@lru_cache(maxsize=1024)
def number_in(cell: str) -> float | None:
    """The number in a cell, NaN for a missing value, and None for text."""
    if cell[:1].isalpha() and not _WORD_FOR_NUMBER.match(cell):
        return None
    plain = as_number(cell.encode())
    if plain is None:
        return None
    return float(plain.replace(b",", b".")) if plain and b"nan" not in plain else float("nan")


def counts(cells: list[bytes]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    start = 0 if cells and cells[0].strip() == b"0" else 1
    return all(cell.strip() == b"%d" % number for number, cell in enumerate(cells, start))


def are_labels(cells: list[bytes]) -> bool:
    """Whether a row has many words, and few different ones."""
    uses = Counter(cell.strip() for cell in cells[:_JUDGED_CELLS] + cells[_JUDGED_CELLS:][-_JUDGED_CELLS:])
    words = [count for cell, count in uses.items() if _LABEL.fullmatch(cell) and as_number(cell) is None]
    return sum(words) >= _FEWEST_LABELS and 3 * len(words) <= 2 * sum(words)


def lines_of(block: Block) -> Iterator[tuple[int, bytes]]:
    """Each line with its number. One that ends within quotes goes on to the line that closes them."""
    lines, at = block.text.split(b"\n")[:-1], 0
    while at < len(lines):
        end = at + 1
        if _opens_quote(lines[at]):
            ends = range(at + 2, min(len(lines), at + _MOST_LINES_IN_A_CELL) + 1)
            end = next((each for each in ends if not _opens_quote(b"\n".join(lines[at:each]))), end)
        yield block.line + at, b"\n".join(lines[at:end])
        at = end


def _opens_quote(line: bytes) -> bool:
    """A quote within a cell, as in ``5" disk``, opens nothing."""
    return (
        b'"' in line and line.count(b'"') % 2 == 1 and not is_comment(line) and bool(_OPEN_QUOTE.search(line))
    )


def split(line: bytes, separator: bytes) -> list[bytes]:
    """The cells of a line. A separator inside quotes, or inside the brackets of a name, does not count."""
    parts = line.split() if separator == SPACES else line.split(separator)
    if b'"' not in line and b"[" not in line:
        return parts
    # Mostly only a row's name is quoted, so the cells after the last quote or bracket need no look.
    plain = line[max(line.rfind(mark) for mark in (b'"', b"[", b"]")) :]
    last = len(parts) + 1 - (len(plain.split()) if separator == SPACES else plain.count(separator) + 1)
    cells: list[bytes] = []
    start, quotes, depth = 0, 0, 0
    for end, part in enumerate(parts[:last], 1):
        if quotes or (end == start + 1 and part.lstrip().startswith(b'"')):
            quotes += part.count(b'"')
        depth += part.count(b"[") - part.count(b"]")
        if quotes % 2 == 0 and (depth <= 0 or quotes):
            cell = separator.join(parts[start:end]).strip()
            cells.append(cell[1:-1].replace(b'""', b'"') if cell[:1] == cell[-1:] == b'"' else cell)
            start, quotes, depth = end, 0, 0
    return cells + parts[start:]


def parse(blocks: Iterable[Block], dialect: Dialect, source: str) -> Iterator[Rows]:
    """The rows of each block, in order. A few blocks are converted at once."""
    marks: dict[bytes, int] = {}
    for rows in _in_threads(with_whole_cells(blocks) if dialect.words else blocks, dialect, source):
        marks = rows.marks | marks
        if len(marks) > 1:
            raise InputError(
                f"{source} has a point in a number on line {marks[b'.']:,} and a comma in one on line "
                f"{marks[b',']:,}, so either could group thousands. Save it with one decimal mark and no "
                "grouping of digits."
            )
        yield rows


def with_whole_cells(blocks: Iterable[Block]) -> Iterator[Block]:
    """A block that ends within a quoted cell hands that cell's row to the next block."""
    held: Block | None = None
    for block in blocks:
        if held:
            block, held = replace(block, text=held.text + block.text, line=held.line), None
        start = block.text.rfind(b"\n", 0, max(0, block.text.rfind(b'"'))) + 1
        if block.text.count(b"\n", start) < _MOST_LINES_IN_A_CELL and _opens_quote(block.text[start:]):
            held = replace(
                block, text=block.text[start:], line=block.line + block.text.count(b"\n", 0, start)
            )
            block = replace(block, text=block.text[:start])
        if block.text:
            yield block
    if held:
        yield held


def _in_threads(blocks: Iterable[Block], dialect: Dialect, source: str) -> Iterator[Rows]:
    def convert(block: Block) -> Rows:
        in_one_go = _rows_with_words if dialect.words else full_rows
        is_plain = not block.open_end and b"#" not in block.text and b"`" not in block.text
        return (in_one_go(block, dialect) if is_plain else None) or _line_by_line(block, dialect, source)

    # Once glibc has freed a block this large, it reuses smaller ones instead of mapping new pages for each.
    np.empty(30 << 20, np.uint8)
    threads = min(MOST_THREADS, pyarrow.cpu_count())
    waiting: deque[Future[Rows]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for block in blocks:
            waiting.append(pool.submit(convert, block))
            if len(waiting) > threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def full_rows(block: Block, dialect: Dialect) -> Rows | None:
    """None unless every line of the block is a full row of numbers."""
    text, separator, width = block.text, dialect.separator, len(dialect.names)
    if b"D" in text:  # Fortran writes 1.5D+00
        text = text.replace(b"D+", b"E+").replace(b"D-", b"E-")
    marks = {
        mark: at for mark in (b".", b",") if separator != b"," or mark == b"." if (at := text.find(mark)) >= 0
    }
    if len(marks) > 1 or (b"," in marks and re.search(rb",(?!\d)", text)):
        return None
    codes = np.frombuffer(text.replace(b",", b".") if b"," in marks else text, np.uint8)
    if (places := _cell_places(codes, separator, width)) is None:
        return None
    starts, ends = places
    numbers = numbers_between(codes, starts, ends) if len(text) > SMALL_BLOCK else None
    if numbers is None:
        between = b" \t" if separator == SPACES else separator
        table = bytes.maketrans(b"," + between, b"." + b"\n" * len(between))
        numbers = numbers_on_lines(text.translate(table), len(ends), skip_empty=separator == SPACES)
    if numbers is None:
        return None
    values = numbers.reshape(-1, width)
    if np.isnan(values[np.isnan(values[:, 0])]).all(axis=1).any():  # perhaps a row of bare separators
        return None
    lines = np.arange(block.line, block.line + len(values))
    return Rows(
        values, lines, marks={mark: block.line + text.count(b"\n", 0, at) for mark, at in marks.items()}
    )


def _rows_with_words(block: Block, dialect: Dialect) -> Rows | None:
    """Arrow reads a narrow table by columns. A long table, with a row for each value, is such a one."""
    width, count = len(dialect.names), block.text.count(b"\n")
    if width > NARROW or dialect.separator == SPACES or (dialect.header and dialect.header in block.text):
        return None
    columns = read_columns(block.text, dialect.separator.decode(), width, dialect.words)
    if columns is None or len(columns[0]) != count:  # blank lines would upset the numbers of the lines
        return None
    values, words = columns
    kept = b"".join(b"".join(distinct) for distinct, _ in words.values())
    if b'"' in kept or b"\n" in kept:  # a quote after a space, or one that is not closed
        return None
    is_bare = np.isnan(values).all(axis=1)
    for distinct, positions in words.values() if is_bare.any() else ():
        is_bare &= np.array(list(map(is_blank, distinct)))[positions]
    if is_bare.any():  # perhaps a row of bare separators
        return None
    marks = {b".": block.line} if (values > np.floor(values)).any() else {}
    texts = {}
    for column, (distinct, positions) in words.items():
        texts[column] = np.array([decode(word.strip()) for word in distinct], object)[positions].tolist()
    return Rows(values, np.arange(block.line, block.line + count), texts, marks=marks)


def _cell_places(codes: np.ndarray, separator: bytes, width: int) -> tuple[np.ndarray, np.ndarray] | None:
    """Where each cell starts and ends, if each line has `width` of them."""
    is_line_end = codes == ord("\n")
    if separator == SPACES:
        blank = is_line_end | (codes == ord(" ")) | (codes == ord("\t"))
        edges = np.flatnonzero(np.diff(blank, prepend=True)).astype(np.int32)
        starts, ends = edges[::2], edges[1::2]
    else:
        ends = np.flatnonzero(is_line_end | (codes == ord(separator))).astype(np.int32)
        starts = np.concatenate((np.zeros(1, np.int32), ends[:-1] + 1))
    line_ends = np.flatnonzero(is_line_end)
    if len(ends) != len(line_ends) * width:
        return None
    fits = (ends[width - 1 :: width] <= line_ends).all() and (starts[width::width] > line_ends[:-1]).all()
    return (starts, ends) if fits else None


def _line_by_line(block: Block, dialect: Dialect, source: str) -> Rows:
    width = len(dialect.names)
    rows = Rows(np.empty((0, width)), np.empty(0, np.int64), {column: [] for column in dialect.words})
    if block.cut:
        rows.broken.append((block.line, "is where the file breaks off"))
        return rows
    lines, cells = [], []
    for number, line in lines_of(block):
        if is_blank(line):
            rows.blanks.append((number, line))
            continue
        if is_comment(line):
            rows.comments.append((number, line))
            continue
        if line == dialect.header:
            raise InputError(
                f"{source}, line {number:,} repeats the header, as when files were joined. "
                "Remove that line, or give each chain in a file of its own."
            )
        row = split(line, dialect.separator)
        if len(row) > width and is_blank(b"".join(row[width:])):
            del row[width:]
        if _opens_quote(line) or (b"\n" in line and _hides_rows(row, dialect)):
            rows.broken.append((number, "opens a quote and does not close it"))
        elif len(row) != width:
            rows.broken.append((number, f"has {len(row):,} values where {width:,} are expected"))
        elif block.open_end and _ends_early(row[-1], dialect):
            rows.broken.append((number, "ends before its last value does"))
        else:
            for column in dialect.words:
                rows.words[column].append(decode(row[column].strip()))
                row[column] = b""
            lines.append(number)
            cells.append(b"\n".join(row))
    numbers = _common_numbers(cells, len(lines) * width)
    if numbers is None:
        cells = [_mended(row, number, dialect, source) for number, row in zip(lines, cells, strict=True)]
        numbers = numbers_on_lines(b"\n".join([*cells, b""]).replace(b",", b"."), len(lines) * width)
        assert numbers is not None
    for mark in (b".", b","):
        if first := next((number for number, row in zip(lines, cells, strict=True) if mark in row), None):
            rows.marks[mark] = first
    if len(rows.marks) > 1 and all(_is_decimal(mark, b"\n".join(cells)) for mark in rows.marks):
        rows.marks = {}
    rows.values, rows.lines = numbers.reshape(-1, width), np.array(lines, np.int64)
    rows.open_end = block.open_end and bool(lines)
    return rows


def _hides_rows(row: list[bytes], dialect: Dialect) -> bool:
    """A cell of text may hold a line break, but not what looks like further rows."""
    broken = {column: cell for column, cell in enumerate(row) if b"\n" in cell}
    inner = [line.split(dialect.separator) for cell in broken.values() for line in cell.split(b"\n")]
    return not broken.keys() <= set(dialect.words) or any(
        len(cells) >= len(row) and any(map(as_number, cells)) for cells in inner
    )


def _common_numbers(rows: list[bytes], count: int) -> np.ndarray | None:
    """Decimal commas and truth values are common, and too slow to mend cell by cell."""
    text = b"\n".join([b"", *rows, b""])
    if b'"' in text or (b"," in text and re.search(rb",(?!\d)", text)):
        return None
    for word, digit in ((b"TRUE", b"1"), (b"true", b"1"), (b"FALSE", b"0"), (b"false", b"0")):
        while word[1:2] in text and (cell := b"\n%s\n" % word) in text:  # neighbours share a line end
            text = text.replace(cell, b"\n%s\n" % digit)
    return numbers_on_lines(text[1:].replace(b",", b"."), count)


def _is_decimal(mark: bytes, cells: bytes) -> bool:
    """Whether the mark stands somewhere that it cannot group thousands."""
    return mark in re.sub(rb"(?m)^-?[1-9]\d{0,2}[.,]\d{3}$", b"", cells)


def _ends_early(last: bytes, dialect: Dialect) -> bool:
    if not dialect.names[-1] or len(dialect.names) - 1 in dialect.words:
        return False
    return not last.strip() or last.count(b'"') == 1 or as_number(last) is None


def _mended(row: bytes, line: int, dialect: Dialect, source: str) -> bytes:
    cells = row.split(b"\n")
    numbers = {cell: as_number(cell) for cell in set(cells)}
    if None in numbers.values():
        column = next(column for column, cell in enumerate(cells) if numbers[cell] is None)
        raise InputError(
            f"{source}, line {line:,}, column {dialect.names[column] or column + 1}: "
            f"{decode(cells[column])[:40]!r} is not a number. Write it like -1234.5, or NA if it is missing."
        )
    return b"\n".join([numbers[cell] or b"" for cell in cells])
