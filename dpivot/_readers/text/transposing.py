"""A text table with its rows and columns swapped, made without holding the table in memory."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

from dpivot._chain.trace import Reading
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import as_number, is_blank, is_comment, lines_of, split
from dpivot._readers.text.files import TABLE_NAME, read_text
from dpivot._readers.text.header import read_top
from dpivot._readers.text.spool import Spool, no_room
from dpivot._readers.text.stream import blocks, from_line, whole
from dpivot._storage.location import Location

_BAND_CELLS = 1 << 20
_MOST_OPEN_FILES = 100


def read_transposed(locations: Sequence[Location], options: ReadOptions) -> list[Reading]:
    """As `read_text`, from temporary copies. Messages name what the user gave."""
    spool, originals, titles = Spool(options.scratch), {}, {}
    for location in locations:
        copy = Location.of(spool.new_path()) / location.name
        titles[copy] = location
        names = [""] if location.stamp() is not None else filter(TABLE_NAME.fullmatch, location.children())
        for name in names:
            _transpose(location / name, copy / name, options.encoding)
            originals[copy / name] = location / name
    try:
        readings = read_text(list(titles), replace(options, encoding=None))
    except InputError as error:
        swapped = "Its rows and columns were swapped first, as `--transpose` asks."
        raise InputError(f"{_retitled(error.marked, titles)} {swapped}") from None
    return [
        replace(
            reading,
            traces=[replace(trace, source=_retitled(trace.source, titles)) for trace in reading.traces],
            notes=tuple(_retitled(note, titles) for note in reading.notes),
            warnings=tuple(_retitled(warning, titles) for warning in reading.warnings),
            locations=tuple(originals[file] for file in reading.locations),
        )
        for reading in readings
    ]


def _retitled(text: str, titles: Mapping[Location, Location]) -> str:
    for copy, original in titles.items():
        text = text.replace(str(copy), str(original))
    return text


def _transpose(source: Location, target: Location, encoding: str | None) -> None:
    """Each band of rows is turned in memory and stored. Then the bands are laid side by side."""
    path = Path(target.url)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        parts: list[Path] = []
        for number, band in enumerate(_bands(_rows(source, encoding))):
            parts.append(path.with_name(f"{path.name}.{number}.part"))
            parts[-1].write_bytes(b"".join(b"\t".join(column) + b"\n" for column in zip(*band, strict=True)))
            if len(parts) == _MOST_OPEN_FILES:
                parts = [_side_by_side(parts, path.with_name(f"{path.name}.{number}.joined"))]
        _side_by_side(parts, path)
    except OSError as error:
        raise no_room(path, error) from None


def _rows(source: Location, encoding: str | None) -> Iterator[list[bytes]]:
    """The cells of each row. A header of words only names the draws, and is passed over."""
    with closing(blocks(source, encoding)) as stream:
        top = read_top(stream, str(source))
    separator, names = top.dialect.separator, top.unit_names or top.dialect.names
    if names[0] and as_number(names[-1].encode()):  # such as iteration,1,2,3
        yield [_quoted(name.encode()) for name in names]
    with closing(blocks(source, encoding)) as stream:
        for block in from_line(stream, top.first_line):
            for number, line in lines_of(whole(block, source)):
                if is_blank(line) or is_comment(line):
                    continue
                if len(cells := split(line.replace(b"\n", b" "), separator)) != len(names):
                    raise InputError(
                        f"{source}, line {number:,} has {len(cells):,} values, but others have "
                        f"{len(names):,}. Give every row a value for each draw."
                    )
                yield list(map(_quoted, cells)) if b"\t" in line or b'"' in line else cells


def _quoted(cell: bytes) -> bytes:
    return b'"%s"' % cell.replace(b'"', b'""') if b"\t" in cell or b'"' in cell else cell


def _bands(rows: Iterator[list[bytes]]) -> Iterator[list[list[bytes]]]:
    band: list[list[bytes]] = []
    for row in rows:
        band.append(row)
        if len(band) * len(row) >= _BAND_CELLS:
            yield band
            band = []
    if band:
        yield band


def _side_by_side(parts: Sequence[Path], target: Path) -> Path:
    with ExitStack() as stack, open(target, "wb") as joined:
        for lines in zip(*(stack.enter_context(open(part, "rb")) for part in parts), strict=True):
            joined.write(b"\t".join(line[:-1] for line in lines) + b"\n")
    for part in parts:
        part.unlink()
    return target
