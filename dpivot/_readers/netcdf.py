"""Chains in netCDF 4, as ArviZ and xarray write them, and in plain HDF5."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import h5netcdf
import h5py
import numpy as np

from dpivot._chain.trace import POSTERIOR, Reading, Trace
from dpivot._chain.variable import Stored
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.ensembles import backend_sections, is_backend
from dpivot._readers.gaps import EVERY_CHAIN, Gap, gaps_of_chunks
from dpivot._readers.hdf5 import Dataset, File, contents_of, require_targets
from dpivot._readers.named_dims import (
    NamedArray,
    Posterior,
    default_dims,
    is_wanted,
    join_characters,
    mark_coordinates,
    read_posterior,
)
from dpivot._readers.netcdf_gaps import check_fills, default_fill, masking, unwritten_cause
from dpivot._readers.parts import how_to_choose, no_such_part
from dpivot._readers.storable_names import safe_name
from dpivot._readers.traces import Attributes, reading_of
from dpivot._readers.unplaced import Found, then
from dpivot._readers.views import mapped_variable
from dpivot._storage.location import Location


def read_netcdf(location: Location, options: ReadOptions) -> Found:
    file = File.of(location)
    return file.read(partial(_read, file, options))


def _read(file: File, options: ReadOptions, opened: h5py.File) -> Found:
    source, path = str(file.location), (options.within or "").strip("/")
    contents = contents_of(opened)
    if (top := opened.get(path or "/")) is None:
        raise no_such_part(source, path, contents)
    backends = [path] if is_backend(top) else []
    if isinstance(top, h5py.Group) and not backends and POSTERIOR not in top:
        backends = [f"{path}/{name}".lstrip("/") for name, node in top.items() if is_backend(node)]
    if len(backends) > 1:
        raise InputError(f"{source} holds several runs of a sampler. {how_to_choose(contents)}")
    if backends:
        sections, note = backend_sections(file, opened, backends[0])
        finish = partial(reading_of, sections=sections, attrs={}, options=options, format="HDF5 backend")
        found = read_posterior(sections, source, options, finish)
        return then(found, lambda reading: replace(reading, notes=(note, *reading.notes)))
    sections, attrs = _sections(file, opened, path)
    return read_posterior(
        sections, source, options, partial(_finish, file, sections, attrs, options), contents
    )


def _finish(
    file: File,
    sections: dict[str, dict[str, NamedArray]],
    attrs: Attributes,
    options: ReadOptions,
    posterior: Posterior,
) -> Reading:
    arrays = [named.array for section in sections.values() for named in section.values()]
    linked = [each for array in arrays if isinstance(array, Dataset) for each in array.linked]
    fills = {name: _unwritten_value(named) for name, named in posterior.arrays.items()}
    posterior = check_fills(posterior if options.trust_fill else _with_gaps(posterior), fills, options)
    for section in sections.values():
        for name, named in section.items():
            if named.array.dtype.kind == "f" and (fill := _unwritten_value(named)) is not None:
                section[name] = masking(named, fill)
    reading = reading_of(posterior, sections, attrs, options, "netCDF")
    if posterior.draws_are_last:
        reading = replace(reading, traces=[_as_in_r(trace) for trace in reading.traces])
    return replace(reading, locations=tuple(dict.fromkeys([file.location, *linked])))


def _sections(
    file: File, opened: h5py.File, path: str
) -> tuple[dict[str, dict[str, NamedArray]], dict[str, dict[str, Any]]]:
    """The arrays and the attributes of a group and of those in it; or a dataset alone."""
    require_targets(opened, file.location)
    with h5netcdf.File(opened, "r", phony_dims="access") as root:

        def group_at(path: str) -> Any:
            require_targets(opened[path or "/"], file.location)
            return root[path] if path else root

        if isinstance(opened[path or "/"], h5py.Dataset):
            above, _, name = path.rpartition("/")
            arrays = _arrays(file, opened, above, group_at(above))
            return {"": {safe_name(name): arrays[name]} if name in arrays else {}}, {}
        sections: dict[str, dict[str, NamedArray]] = {}
        attrs = {}
        for title in ["", *group_at(path).groups]:
            sections[title], inner = {}, f"{path}/{title}".strip("/")
            attrs[title] = dict((group := group_at(inner)).attrs)
            if is_wanted(title):
                sections[title] = _arrays(file, opened, inner, group)
                sections |= {f"{title}/{name}": {} for name in group.groups if title}
        return sections, attrs


def _arrays(file: File, opened: h5py.File, path: str, group: Any) -> dict[str, NamedArray]:
    arrays = {}
    for name, variable in group.variables.items():
        # netCDF renames a variable that is called like a dimension, but is not its coordinate.
        stored = next(each for each in (f"{path}/_nc4_non_coord_{name}", f"{path}/{name}") if each in opened)
        if opened[stored].shape is None:  # HDF5's mark of an empty value
            continue
        array, dims = Dataset.of(file, opened, stored), tuple(variable.dimensions)
        if any(dim.startswith("phony_dim_") for dim in dims) or len(dims) != len(array.shape):
            dims = ()
        else:
            array = replace(array, shape=variable.shape)
        arrays[name] = join_characters(NamedArray(array, dims, dict(variable.attrs), array.chunks))
    return mark_coordinates(arrays, group.attrs)


def _unwritten_value(named: NamedArray) -> Any:
    """The fill value, if it is no marker of missing values and no draw would have it."""
    fill = named.array.fill if isinstance(named.array, Dataset) else None
    if fill is None or "_FillValue" in named.attrs:
        return None
    return fill if fill < 0 or fill == default_fill(named.array.dtype, named.attrs) else None


def _with_gaps(posterior: Posterior) -> Posterior:
    """Add the draws in absent chunks, or beyond the end of a variable that grew as it was written."""
    gaps, arrays, notes = list[Gap](), dict(posterior.arrays), []
    for name, named in posterior.arrays.items():
        dataset, axes = named.array, posterior.draw_axes(name)
        if not isinstance(dataset, Dataset):
            continue
        if not axes:
            if dataset.stored is not None and not dataset.stored.any():
                notes.append(f"{name} is left out: it was never written.")
                del arrays[name]
            continue
        cause = unwritten_cause(name, posterior.source)
        fill = "missing" if "_FillValue" in named.attrs or _unwritten_value(named) else dataset.fill
        if dataset.stored is not None:
            gaps += gaps_of_chunks(dataset.stored, named.chunks or dataset.shape, axes, cause, fill)
        unwritten = [range(dataset.written_shape[axis], dataset.shape[axis]) for axis in axes]
        gaps.append(Gap(EVERY_CHAIN, unwritten[-1], cause, fill))
        if len(axes) == 2:
            gaps.append(Gap(unwritten[0], range(posterior.lengths[-1]), cause, fill))
    return replace(posterior, arrays=arrays, gaps=tuple(gaps), notes=(*posterior.notes, *notes))


def _as_in_r(trace: Trace) -> Trace:
    """R, Julia and Fortran store an array's first axis last, so HDF5 shows all its axes in reverse."""
    sections = {
        title: {name: _unreversed(name, variable) for name, variable in variables.items()}
        for title, variables in trace.sections.items()
    }
    return replace(trace, sections=sections)


def _unreversed(name: str, variable: Stored) -> Stored:
    """A matrix of one column is a scalar. An attribute ``dims`` gives the shape of a flattened row."""
    shape = variable.shape[::-1]
    given = np.ravel(variable.attrs.get("dims", ()))
    if (
        len(shape) == 1
        and given.size
        and given.dtype.kind in "iuf"
        and given.min() > 0
        and given.prod() == shape[0]
    ):
        shape = tuple(int(length) for length in given if length > 1)
    shape = () if shape == (1,) else shape
    if len(shape) == len(variable.shape) < 2:
        return variable
    attrs: Mapping[str, Any] = {key: value for key, value in variable.attrs.items() if key != "dims"}
    function = partial(_reverse_and_reshape, shape)
    return mapped_variable(variable, function, shape=shape, dims=default_dims(name, len(shape)), attrs=attrs)


def _reverse_and_reshape(shape: tuple[int, ...], block: np.ndarray) -> np.ndarray:
    return block.transpose(0, *range(block.ndim - 1, 0, -1)).reshape(len(block), *shape)
