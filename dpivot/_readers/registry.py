"""The readers of files, and how each format is recognised.

A reader is a function ``(location, options) -> Found`` in a module of this package, and one line in
`READERS`. Its module is imported only when a file of its format is met. A file that no line claims is read as
text.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pkgutil import resolve_name

from dpivot._options import ReadOptions
from dpivot._readers.parts import has_no_parts
from dpivot._readers.unplaced import Found
from dpivot._storage.location import Location

_LONGEST_START = 16
# An HDF5 file may begin with a block of the user's own, as MATLAB's does.
_HDF5, _USER_BLOCKS = b"\x89HDF\r\n\x1a\n", (512, 1024, 2048, 4096)


@dataclass(frozen=True)
class Reader:
    """`function` is ``module:name``. It reads the files that have one of the `starts` or `endings`.

    `starts` are a file's first bytes, and `endings` are the ends of its name, in lower case. A format
    that `has_parts` follows `--within`.
    """

    function: str
    starts: tuple[bytes, ...] = ()
    endings: tuple[str, ...] = ()
    has_parts: bool = False


READERS = (
    Reader("netcdf:read_netcdf", starts=(_HDF5[:4],), has_parts=True),
    Reader("classic_netcdf:read_classic_netcdf", starts=(b"CDF\x01", b"CDF\x02", b"CDF\x05")),
    Reader("numpy_files:read_numpy", starts=(b"\x93NUMPY",), endings=(".npy", ".npz", ".npy.gz")),
    Reader("zarr_stores:read_zipped_zarr", endings=(".zip", ".zarr"), has_parts=True),
    Reader("r_files:read_r", endings=(".rds", ".rdata", ".rda"), has_parts=True),
    Reader("netcdf:read_netcdf", endings=(".h5", ".hdf5"), has_parts=True),
)


def reader_of(file: Location, options: ReadOptions) -> Callable[[Location, ReadOptions], Found] | None:
    """The first reader that claims the file, or None for text."""
    start, name = file.read(0, max(_USER_BLOCKS) + _LONGEST_START) or b"", file.name.lower()
    start = next((start[size:] for size in _USER_BLOCKS if start.startswith(_HDF5, size)), start)
    for reader in READERS:
        if start.startswith(reader.starts) or name.endswith(reader.endings):
            if options.within and not reader.has_parts:
                raise has_no_parts(str(file))
            return resolve_name(f"{__package__}.{reader.function}")
    return None
