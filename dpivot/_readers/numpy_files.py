"""NumPy's .npy and .npz files, read a block of draws at a time. Pickled objects are never loaded."""

from __future__ import annotations

import gzip
import shutil
import struct
import tokenize
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from math import prod
from typing import IO, Any

from numpy.lib import format as npy

from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.plain_arrays import from_arrays, holds_labels
from dpivot._readers.raw_arrays import RawArray, strides_of
from dpivot._readers.text.spool import Spool, no_room
from dpivot._readers.unplaced import Found, then
from dpivot._storage.location import Location

_DAMAGE = (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, struct.error, UnicodeError)
_LOCAL_HEADER = struct.Struct("<26xHH")


def read_numpy(location: Location, options: ReadOptions) -> Found:
    """A .npy file is the labels or the class probabilities; a .npz file has an array for each variable."""
    spool = cache(lambda: Spool(options.scratch))
    notes: list[str] = []
    if location.stamp() is None:
        raise InputError(f"There is no file {location}. Check the path.")
    try:
        file, keeper = location, None
        if location.read(0, 2) == b"\x1f\x8b":
            with location.open() as packed, gzip.GzipFile(fileobj=packed) as stream:
                file, keeper = _unpack(stream, spool()), spool()
        if file.read(0, 2) == b"PK":
            arrays = _members(file, str(location), spool, notes)
        else:
            arrays = _single(file, str(location), spool, options, notes)
    except _DAMAGE as error:
        raise InputError(f"{location} is damaged or cut short ({error}). Save or copy it again.") from None
    arrays = {name: replace(array, keeper=array.keeper or keeper) for name, array in arrays.items()}
    temporary = any(array.keeper for array in arrays.values())
    return then(
        from_arrays(arrays, str(location), "NumPy"),
        lambda reading: replace(reading, notes=(*notes, *reading.notes), driver_only=temporary),
    )


def _single(
    file: Location, source: str, spool: Callable[[], Spool], options: ReadOptions, notes: list[str]
) -> dict[str, RawArray]:
    with file.open() as stream:
        array = _describe(stream, file, source)
        room = stream.seek(0, 2) - array.offset
        is_fortran = array.strides != strides_of(array.shape, array.dtype.itemsize)
        if not _is_readable(array):
            raise InputError(
                f"{source} holds {_kind(array)}, and only numbers and text are read. "
                "Save the labels as an array of integers, or several arrays with numpy.savez."
            )
        if len(array.shape) not in (2, 3, 4):
            raise InputError(f"{source} has the shape {array.shape}. Save labels as (draws, units).")
        if room < prod(array.shape) * array.dtype.itemsize:
            rows = room // (prod(array.shape[1:]) * array.dtype.itemsize)
            usable = rows > 0 and len(array.shape) == 2 and not is_fortran and not options.transpose
            cut = f"{source} is cut short: it has {room:,} bytes of an array shaped {array.shape}."
            if not (usable and options.complete_draws):
                option = f", or add `--complete-draws` to use the first {rows:,} draws" if usable else ""
                raise InputError(f"{cut} Save or copy it again{option}.")
            notes.append(f"{cut} The first {rows:,} draws are used.")
            array = replace(array, shape=(rows, *array.shape[1:]))
        if is_fortran and not file.is_local:
            stream.seek(0)
            array = replace(array, location=_unpack(stream, spool()), keeper=spool())
    name = options.first_z or options.probabilities or ("z" if holds_labels(array) else "p")
    return {name: array}


def _members(
    file: Location, source: str, spool: Callable[[], Spool], notes: list[str]
) -> dict[str, RawArray]:
    arrays, others = {}, []
    with file.open() as stream, _archive(stream, source) as archive:
        for entry in archive.infolist():
            name = entry.filename.removesuffix(".npy")
            if name == entry.filename:
                others.append(f"{name} (no array)")
                continue
            if entry.flag_bits & 0x61 or entry.compress_type not in (
                zipfile.ZIP_STORED,
                zipfile.ZIP_DEFLATED,
            ):
                raise InputError(
                    f"{source}: {name} is encrypted or packed unusually. Save it with numpy.savez."
                )
            if entry.header_offset < 0:
                raise zipfile.BadZipFile(f"{name} has no place")
            with archive.open(entry) as member:
                array = _describe(member, file, f"{source}: {name}")
                if not _is_readable(array):
                    others.append(f"{name} ({_kind(array)})")
                    continue
                if entry.file_size != array.offset + prod(array.shape) * array.dtype.itemsize:
                    raise zipfile.BadZipFile(f"{name} has the wrong size")
                if entry.compress_type == zipfile.ZIP_STORED and file.is_local:
                    while member.read(1 << 20):  # to its end, where the checksum is compared
                        pass
                    stream.seek(entry.header_offset)
                    lengths = _LOCAL_HEADER.unpack(stream.read(_LOCAL_HEADER.size))
                    start = entry.header_offset + _LOCAL_HEADER.size + sum(lengths)
                    arrays[name] = replace(array, offset=start + array.offset)
                else:
                    member.seek(0)
                    arrays[name] = replace(array, location=_unpack(member, spool()), keeper=spool())
    if others and not arrays:
        raise InputError(f"{source} has no array of numbers, only {listing(others)}. Save plain arrays.")
    if others:
        notes.append(f"{source}: left out: {listing(others)}.")
    if list(arrays) == ["arr_0"]:  # numpy.savez was given no name
        return {"z" if holds_labels(arrays["arr_0"]) else "p": arrays["arr_0"]}
    return arrays


def _archive(stream: IO[bytes], source: str) -> zipfile.ZipFile:
    try:
        return zipfile.ZipFile(stream)
    except RuntimeError as error:  # a version of the format that does not exist
        raise InputError(f"{source} is damaged ({error}). Save or copy it again.") from None


def _describe(stream: IO[bytes], file: Location, source: str) -> RawArray:
    """NumPy reads the header as a literal, and runs nothing in it."""
    try:
        version = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if version == (1, 0) else npy.read_array_header_2_0
        shape, fortran, dtype = read_header(stream)
        if min(shape, default=0) < 0:
            raise ValueError("a negative length")
    except (ValueError, SyntaxError, TypeError, tokenize.TokenError) as error:
        raise InputError(
            f"{source} is no NumPy array ({str(error)[:80]}). Save it with numpy.save."
        ) from None
    return RawArray(file, stream.tell(), shape, strides_of(shape, dtype.itemsize, fortran), dtype)


def _is_readable(array: RawArray) -> bool:
    return array.dtype.kind in "biufUS" and array.dtype.itemsize > 0


def _kind(array: RawArray) -> str:
    return "pickled objects" if array.dtype.hasobject else f"values of type {array.dtype}"


def _unpack(stream: Any, spool: Spool) -> Location:
    path = spool.new_path()
    try:
        with open(path, "wb") as target:
            shutil.copyfileobj(stream, target, 1 << 20)
    except OSError as error:
        if error.errno is None:
            raise
        raise no_room(path, error) from None
    return Location.of(path)
