"""A text file as blocks of whole lines, whatever its compression, encoding and line ends."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import zlib
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dpivot._errors import InputError, RunError
from dpivot._storage.location import Location
from dpivot._storage.stream import RangeReader

BLOCK_BYTES = 2 << 20
LONGEST_LINE = 256 << 20

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Block:
    """Lines that each end in ``\\n``. The first has the number `line`, counted from 1.

    The last line of a file is a block of its own where it had no line end (`open_end`), or where the
    compressed or encoded stream broke off in it (`cut`).
    """

    text: bytes
    line: int
    open_end: bool = False
    cut: bool = False


def blocks(location: Location, encoding: str | None, size: int | None = None) -> Generator[Block]:
    """Without `encoding` or a byte-order mark bytes pass unchanged: digits are ASCII in any code page.

    With `size`, the file ends there, whatever has been appended since.
    """
    line, rest, after_return, cut = 1, bytearray(), False, False
    with closing(_unpacked(location, size)) as pieces:
        try:
            for piece in _transcoded(pieces, location, encoding):
                if after_return:
                    piece = piece.removeprefix(b"\n")
                after_return = piece.endswith(b"\r")
                if b"\r" in piece:
                    piece = piece.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
                if end := piece.rfind(b"\n") + 1:
                    text = b"".join((rest, memoryview(piece)[:end]))
                    rest.clear()
                    yield Block(text, line)
                    line += int(np.count_nonzero(np.frombuffer(text, np.uint8) == ord("\n")))
                rest += memoryview(piece)[end:]
                if len(rest) > LONGEST_LINE:
                    raise InputError(
                        f"{location}, line {line:,} is longer than the limit of {LONGEST_LINE >> 20} MiB. "
                        "Write one draw to a line, or save the chain as Zarr, netCDF or .npy."
                    )
        except EOFError:
            cut = True
    if rest or cut:
        yield Block(bytes(rest).rstrip(b"\x1a") + b"\n", line, open_end=True, cut=cut)


def whole(block: Block, location: Location) -> Block:
    """For files of which a part is of no use."""
    if block.cut:
        raise InputError(f"{location} breaks off on line {block.line:,}. Copy or write it again.")
    return block


def from_line(stream: Iterator[Block], first_line: int) -> Iterator[Block]:
    for block in stream:
        if block.line >= first_line:
            yield block
        elif text := block.text.split(b"\n", first_line - block.line)[-1]:
            yield replace(block, text=text, line=first_line)


def start_of(location: Location, encoding: str | None) -> bytes:
    """Enough of a file's text to tell its form."""
    with closing(blocks(location, encoding)) as stream:
        return next((block.text[:4096] for block in stream), b"")


def decode(text: bytes) -> str:
    """Names for people. Bytes that are not UTF-8 are taken for the commonest Windows code page."""
    return text.decode() if is_utf8(text) else text.decode("cp1252", "replace")


def is_utf8(text: bytes) -> bool:
    return text.decode("utf-8", "replace").encode() == text


def _unpacked(location: Location, size: int | None) -> Generator[bytes]:
    try:
        file = (
            location.open()
            if size is None
            else io.BufferedReader(RangeReader(partial(_part, location), size))
        )
    except FileNotFoundError:
        raise InputError(f"{location} does not exist. Check the path.") from None
    except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
        raise InputError(f"{location} cannot be read: {error.strerror}. Give a readable file.") from None
    with file:
        magic = file.read(6)
        file.seek(0)
        opener = next((opener for start, opener in _COMPRESSIONS.items() if magic.startswith(start)), None)
        if opener is None:
            yield from iter(lambda: file.read(BLOCK_BYTES), b"")
            return
        # read1 hands over what precedes a break in the stream; read would lose it.
        stream, held = opener(file), bytearray()
        try:
            while piece := stream.read1(BLOCK_BYTES):
                held += piece
                if len(held) >= BLOCK_BYTES:
                    yield bytes(held)
                    held.clear()
        except EOFError:
            yield bytes(held)
            raise
        except (zlib.error, lzma.LZMAError, OSError) as error:
            if getattr(error, "errno", None):
                raise
            raise InputError(f"{location} cannot be unpacked: {error}. Copy or write it again.") from None
        yield bytes(held)


def _part(location: Location, start: int, stop: int) -> bytes:
    if len(data := location.read(start, stop) or b"") < stop - start:
        raise RunError(f"{location} became shorter while it was read. Run the command again.")
    return data


def _transcoded(pieces: Iterator[bytes], location: Location, given: str | None) -> Iterator[bytes]:
    piece = next(pieces, b"")
    encoding = _encoding(piece, location, given)
    if encoding is None:
        yield piece.removeprefix(codecs.BOM_UTF8)
        yield from pieces
        return
    decoder = codecs.getincrementaldecoder(encoding)()
    try:
        yield decoder.decode(piece).removeprefix("\ufeff").encode()
        for piece in pieces:
            yield decoder.decode(piece).encode()
    except UnicodeError as error:
        raise InputError(
            f"{location} is not {encoding} text ({getattr(error, 'reason', error)}). "
            "Name its encoding with `--encoding`."
        ) from None
    if decoder.getstate()[0]:
        raise EOFError


def _encoding(start: bytes, location: Location, given: str | None) -> str | None:
    if given is not None:
        try:
            "0".encode(given)
        except (LookupError, ValueError):
            raise InputError(f"`--encoding {given}` is not known. Give one like utf-8 or cp1250.") from None
    if start.startswith(codecs.BOM_UTF8):
        return None
    if marked := next((name for mark, name in _MARKS.items() if start.startswith(mark)), given):
        return marked
    sample = start[:1024].rstrip(b"\0")
    if b"\0" not in sample:
        return None
    for name, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if sample[high::2].count(0) > len(sample) // 3 and sample[low::2].count(0) <= len(sample) // 50:
            return name
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{location} is a workbook or a ZIP archive. Save it as CSV, or unpack it.")
    raise InputError(
        f"{location} is neither text nor a format that dpivot knows. "
        "Give Zarr, netCDF, CSV, CODA, .npy, .npz, .rds or .RData."
    )
