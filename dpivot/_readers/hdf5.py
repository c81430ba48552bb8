"""The datasets of an HDF5 file as arrays, wherever their values lie: in it, or in files that it links to."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from math import prod
from typing import Any, TypeVar

import h5py
import numpy as np

from dpivot._errors import InputError, RunError
from dpivot._readers.views import Index
from dpivot._storage.location import Location

Value = TypeVar("Value")
# A sampler may be in the middle of a write. Its file is then tried so many times.
_TRIES = 20


@dataclass(frozen=True)
class File:
    """Is opened for each read, so that it can be sent to a worker and holds no lock.

    HDF5 is given a stream, unless the file `has_links`: through a stream, every link leads to the same file.
    """

    location: Location
    has_links: bool = False

    @classmethod
    def of(cls, location: Location) -> File:
        link = cls(location).read(_first_link)
        if link and not location.is_local:
            raise InputError(
                f"{link} in {location} has its values in other files, and dpivot follows such links only on "
                "a disk. Download all the files, or copy the values into one file."
            )
        return cls(location, bool(link))

    def read(self, function: Callable[[h5py.File], Value], tries: int = _TRIES) -> Value:
        stamp = self.location.stamp() if self.location.is_local else None
        with self.location.open() as stream:
            try:
                with _by_path(self.location.url) if self.has_links else h5py.File(stream, "r") as file:
                    return function(file)
            except (InputError, RunError):
                raise
            except (OSError, KeyError, ValueError, RuntimeError) as error:
                fault = str(error)
        if stamp and tries > 1 and stamp != self.location.stamp():
            return self.read(function, tries - 1)
        raise InputError(
            f"{self.location} is a damaged or unfinished netCDF file ({fault}). Copy or save it again."
        )


@dataclass(frozen=True, eq=False)
class Dataset:
    """Along an unlimited dimension, `shape` may differ from what was written; the rest reads as `fill`.

    `stored` says of each chunk whether it is there, and is None if all are. `linked` are the other files
    that hold its values.
    """

    file: File
    path: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    chunks: tuple[int, ...] | None
    written_shape: tuple[int, ...]
    fill: Any
    stored: np.ndarray | None
    linked: tuple[Location, ...]
    needs_plugin: bool

    @classmethod
    def of(cls, file: File, opened: h5py.File, path: str) -> Dataset:
        dataset = opened[path]
        shape = dataset.shape + dataset.dtype.shape  # each element may be an array itself
        is_whole = dataset.is_virtual or dataset.external
        paths = _files_of(dataset, f"{path.lstrip('/')} in {file.location}") if file.has_links else ()
        return cls(
            file,
            path,
            shape,
            dataset.dtype.base,
            dataset.chunks and dataset.chunks + dataset.dtype.shape,
            shape,
            fill=dataset.fillvalue if dataset.dtype.kind in "biuf" else None,
            stored=None if is_whole else _stored_chunks(dataset),
            linked=tuple(each for each in map(Location.of, paths) if each != file.location),
            needs_plugin=_needs_plugin(file.location, dataset),
        )

    @property
    def chunk_bytes(self) -> int:
        return prod(self.chunks or (0,)) * self.dtype.itemsize

    def __getitem__(self, index: Index) -> np.ndarray:
        if self.needs_plugin or self.linked:
            with suppress(ImportError):
                import_module("hdf5plugin")
        # The file may have grown since it was opened.
        index = tuple(
            slice(*each.indices(length)) if isinstance(each, slice) else each
            for each, length in zip((*index, *[slice(None)] * len(self.shape)), self.shape, strict=False)
        )
        return self.file.read(lambda file: self._read(file[self.path], index))

    def _read(self, dataset: h5py.Dataset, index: Index) -> np.ndarray:
        shape = np.broadcast_to(0, self.shape)[index].shape
        if self.shape == self.written_shape:
            values = np.asarray(dataset[index[: dataset.ndim]])[(..., *index[dataset.ndim :])]
            if values.shape != shape:
                raise ValueError(f"{self.path} has become shorter")
            return values
        values = np.full(shape, self.fill, self.dtype)
        with suppress(IndexError):  # a chain that was never begun
            part = np.asarray(dataset[index])
            values[tuple(map(slice, part.shape))] = part
        return values


def contents_of(group: h5py.Group, above: tuple[h5py.Group, ...] = ()) -> dict[str, tuple[int, ...]]:
    """The shape of each dataset below a group. Links may lead in a circle."""
    contents = {}
    for name, node in group.items():
        if isinstance(node, h5py.Dataset) and node.shape is not None:
            contents[name] = node.shape
        elif isinstance(node, h5py.Group) and node not in (*above, group):
            contents |= {
                f"{name}/{path}": shape for path, shape in contents_of(node, (*above, group)).items()
            }
    return contents


def require_targets(group: h5py.Group, source: Location) -> None:
    for name in (name for name in group if group.get(name) is None):
        link = group.get(name, getlink=True)
        target = f"{link.path} in {link.filename}" if isinstance(link, h5py.ExternalLink) else link.path
        raise InputError(
            f"{name} in {source} is a link to {target}, which cannot be opened. Restore that, or remove the "
            "link."
        )


def _by_path(path: str) -> h5py.File:
    try:
        return h5py.File(path, "r", locking=False)
    except OSError:  # this process may have it open already, with a lock
        return h5py.File(path, "r")


def _first_link(file: h5py.File) -> str | None:
    """The path of an external link, or of a dataset that other datasets or files make up."""

    def look(path: str, link: Any) -> str | None:
        node = file[path] if isinstance(link, h5py.HardLink) else None
        is_made_up = isinstance(node, h5py.Dataset) and (node.is_virtual or node.external)
        return path if is_made_up or isinstance(link, h5py.ExternalLink) else None

    return file.visititems_links(look)


def _files_of(dataset: h5py.Dataset, title: str, depth: int = 0) -> list[str]:
    """The files that hold a dataset. Whatever a virtual one lacks, HDF5 would read as its fill value."""
    own = dataset.file.filename
    files = [own, *(name for name, _, _ in dataset.external or ())]
    if not dataset.is_virtual:
        return files

    def incomplete(fault: str) -> InputError:
        return InputError(f"{title} is a virtual dataset, and {fault}. Restore it, or make the file again.")

    covered = None
    for target, name, path, taken in dataset.virtual_sources():
        places = [own] if name == "." else [os.path.join(os.path.dirname(own), name), name]
        places.append(os.path.join(os.path.dirname(own), os.path.basename(name)))
        if (place := next(filter(os.path.isfile, places), None)) is None:
            raise incomplete(f"its source {name} is missing")
        with _by_path(place) as file:
            source = file.get(path)
            if not isinstance(source, h5py.Dataset) or depth > _TRIES:
                raise incomplete(f"its source {name} has no dataset {path}")
            if _is_short(source, target, taken) or (
                not source.is_virtual and _stored_chunks(source) is not None
            ):
                raise incomplete(f"part of {path} in its source {name} was never written")
            files += _files_of(source, title, depth + 1)
        covered = _union(covered, target)
    if dataset.size and (covered is None or covered.get_select_npoints() < dataset.size):
        raise incomplete("part of it has no source")
    return files


def _is_short(source: h5py.Dataset, target: Any, taken: Any) -> bool:
    if taken.get_select_type() == h5py.h5s.SEL_ALL:
        return bool(source.size < target.get_select_npoints())
    last = taken.get_select_bounds()[1]
    return any(at >= length for at, length in zip(last, source.shape, strict=True))


def _union(one: Any, other: Any) -> Any:
    """Of two selections in a dataspace."""
    if one is None or other.get_select_type() == h5py.h5s.SEL_ALL:
        return other
    return one if one.get_select_type() == h5py.h5s.SEL_ALL else one.combine_select(other, h5py.h5s.SELECT_OR)


def _stored_chunks(dataset: h5py.Dataset) -> np.ndarray | None:
    """HDF5 stores every chunk that was written, so one that is absent never was."""
    if not dataset.chunks:
        is_stored = dataset.id.get_storage_size() > 0 or not dataset.size
        return None if is_stored else np.zeros([1] * dataset.ndim, bool)
    grid = [-(-length // step) for length, step in zip(dataset.shape, dataset.chunks, strict=True)]
    if dataset.id.get_num_chunks() >= prod(grid):
        return None
    stored = np.zeros(grid, bool)

    def note(chunk: Any) -> None:
        stored[tuple(np.array(chunk.chunk_offset) // dataset.chunks)] = True

    dataset.id.chunk_iter(note)
    return stored


def _needs_plugin(location: Location, dataset: h5py.Dataset) -> bool:
    """h5py brings only the oldest compressions. Importing hdf5plugin adds Zstandard, Blosc and more."""
    settings = dataset.id.get_create_plist()
    filters = [settings.get_filter(number) for number in range(settings.get_nfilters())]
    added = {code: name for code, _, _, name in filters if code >= 256 and code != h5py.h5z.FILTER_LZF}
    has_plugin = False
    if added:
        with suppress(ImportError):
            has_plugin = bool(import_module("hdf5plugin"))
    for code, name in added.items():
        if not h5py.h5z.filter_avail(code):
            remedy = "Save" if has_plugin else "Install it with: pip install 'dpivot[hdf5]'. Or save"
            raise InputError(
                f"{location} is compressed with {name.decode(errors='replace').split(';')[0] or code}, which "
                f"needs an HDF5 plugin. {remedy} the file with zlib, as nccopy -d 1 does."
            )
    return has_plugin
