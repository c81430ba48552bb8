"""Chains in the classic netCDF formats (CDF-1, CDF-2 and CDF-5), which are a header and then raw arrays.

SciPy's reader knows no CDF-5 and needs the file on a disk, so the header is read here.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import prod
from typing import IO, Any

import numpy as np

from dpivot._chain.trace import Reading
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.named_dims import (
    NamedArray,
    Posterior,
    join_characters,
    mark_coordinates,
    read_posterior,
)
from dpivot._readers.netcdf_gaps import check_fills, default_fill
from dpivot._readers.raw_arrays import RawArray, strides_of
from dpivot._readers.traces import reading_of
from dpivot._readers.unplaced import Found
from dpivot._storage.location import Location

_TYPES = dict(enumerate(["i1", "S1", ">i2", ">i4", ">f4", ">f8", "u1", ">u2", ">u4", ">i8", ">u8"], 1))


@dataclass(frozen=True)
class _Variable:
    """A length of 0 in `shape` is the unlimited dimension: the variable has a slice in each record."""

    name: str
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    attrs: dict[str, Any]
    dtype: np.dtype[Any]
    offset: int

    @property
    def is_in_records(self) -> bool:
        return self.shape[:1] == (0,)

    @property
    def size(self) -> int:
        """Its bytes, or those in one record."""
        return prod(self.shape[1:] if self.is_in_records else self.shape) * self.dtype.itemsize


class _Header:
    """Numbers are big-endian. Counts take 8 bytes in CDF-5, and offsets take 8 from CDF-2 on."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream, self.file_size = stream, stream.seek(0, 2)
        stream.seek(0)
        version = self._bytes(4)[3]
        self._count_size, self._offset_size = (8 if version == 5 else 4), (4 if version == 1 else 8)
        self.records = self._count()
        self._dims = [(self._name(), self._count()) for _ in self._list()]
        self.attrs = self._attributes()
        self.variables = [self._variable() for _ in self._list()]

    def _bytes(self, size: int) -> bytes:
        """Everything is padded to a multiple of four bytes."""
        if not 0 <= size <= self.file_size - self._stream.tell():
            raise ValueError("its header is cut short")
        return self._stream.read(size + -size % 4)[:size]

    def _integer(self, size: int) -> int:
        return int.from_bytes(self._bytes(size), "big", signed=True)

    def _count(self) -> int:
        return self._integer(self._count_size)

    def _list(self) -> range:
        self._integer(4)  # says what the list holds, which its place tells too
        return range(self._count())

    def _name(self) -> str:
        return self._bytes(self._count()).decode(errors="replace")

    def _attributes(self) -> dict[str, Any]:
        attrs: dict[str, Any] = {}
        for _ in self._list():
            name, dtype = self._name(), np.dtype(_TYPES[self._integer(4)])
            data = self._bytes(self._count() * dtype.itemsize)
            if dtype.kind == "S":
                attrs[name] = data.rstrip(b"\0").decode(errors="replace")
            else:
                values = np.frombuffer(data, dtype).astype(dtype.newbyteorder("="))
                attrs[name] = values[0] if len(values) == 1 else values
        return attrs

    def _variable(self) -> _Variable:
        name = self._name()
        dims = [self._dims[self._count()] for _ in range(self._count())]
        attrs, dtype = self._attributes(), np.dtype(_TYPES[self._integer(4)])
        self._count()  # the variable's size, which overflows for large ones
        names, shape = tuple(dim for dim, _ in dims), tuple(length for _, length in dims)
        return _Variable(name, names, shape, attrs, dtype, self._integer(self._offset_size))


def read_classic_netcdf(location: Location, options: ReadOptions) -> Found:
    try:
        with location.open() as stream:
            header = _Header(stream)
        arrays, notes = _arrays(header, location, options)
    except InputError:
        raise
    except (ValueError, LookupError) as error:
        raise InputError(f"{location} is a damaged netCDF file ({error}). Copy or save it again.") from None
    sections = {"": mark_coordinates(arrays, header.attrs)}
    fills = {name: default_fill(named.array.dtype, named.attrs) for name, named in arrays.items()}

    def finish(posterior: Posterior) -> Reading:
        posterior = check_fills(replace(posterior, notes=(*notes, *posterior.notes)), fills, options)
        return reading_of(posterior, sections, {"": header.attrs}, options, "netCDF 3")

    return read_posterior(sections, str(location), options, finish)


def _arrays(
    header: _Header, location: Location, options: ReadOptions
) -> tuple[dict[str, NamedArray], list[str]]:
    in_records = [variable for variable in header.variables if variable.is_in_records]
    # The slices in a record are padded, unless there is only one.
    record_size = sum(each.size + (-each.size % 4 if len(in_records) > 1 else 0) for each in in_records)
    room = min(
        ((header.file_size - each.offset - each.size) // record_size + 1 for each in in_records), default=0
    )
    records, notes = (max(0, room) if header.records < 0 else header.records), []  # -1 while it is streamed
    if in_records and room < records:
        cut = f"{location} is cut short or damaged: it has {max(0, room):,} of its {records:,} records."
        if not (options.complete_draws and room > 0):
            remedy = ", or add `--complete-draws` to use those" if room > 0 else ""
            raise InputError(f"{cut} Copy or save it again{remedy}.")
        records, notes = room, [f"{cut} Those are used."]
    arrays = {}
    for variable in header.variables:
        shape, strides = variable.shape, strides_of(variable.shape, variable.dtype.itemsize)
        if variable.offset < 0 or min(shape, default=0) < 0:
            raise ValueError(f"{variable.name} has no place")
        if variable.is_in_records:
            shape, strides = (records, *shape[1:]), (record_size, *strides[1:])
        elif variable.offset + variable.size > header.file_size:
            raise ValueError(f"it ends before {variable.name} does")
        array = RawArray(location, variable.offset, shape, strides, variable.dtype)
        arrays[variable.name] = join_characters(NamedArray(array, variable.dims, variable.attrs))
    return arrays, notes
