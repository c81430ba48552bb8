"""Chains that are Python objects: xarray, ArviZ, Dask, NumPy, and dictionaries of arrays."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import prod
from numbers import Real
from typing import Any

import dask
import numpy as np

from dpivot._chain.names import USUAL_NAME
from dpivot._chain.trace import POSTERIOR, Reading
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.conventions import is_packed
from dpivot._readers.named_dims import NamedArray, Posterior, is_wanted, read_posterior
from dpivot._readers.netcdf_gaps import check_fills, default_fill
from dpivot._readers.plain_arrays import holds_labels
from dpivot._readers.traces import first_label_of, reading_of
from dpivot._readers.unplaced import Found
from dpivot._readers.views import Index, mapped
from dpivot._readers.zarr_gaps import Listing, check_chunks
from dpivot._readers.zarr_stores import named_array, read_zarr_object
from dpivot._storage import hierarchy
from dpivot._storage.codecs import needs_pickle
from dpivot._storage.zarr_array import ZarrArray
from dpivot._storage.zarr_folders import StoreFolder

# A variable of an open file is loaded at once if it has at most this many values.
_SMALL = 1 << 20


@dataclass(frozen=True, eq=False)
class _Lazy:
    """An array that reads when it is indexed, such as a variable of a file that xarray has open."""

    array: Any
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    def __getitem__(self, index: Index) -> np.ndarray:
        return np.asarray(self.array[index])


@dataclass(frozen=True, eq=False)
class _Graph:
    """A Dask array. Each task computes the chunks that it reads, so the draws never meet in one place."""

    array: Any

    @property
    def shape(self) -> tuple[int, ...]:
        return self.array.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.array.dtype

    @property
    def chunk_bytes(self) -> int:
        return prod(self.array.chunksize) * self.dtype.itemsize

    def transpose(self, order: tuple[int, ...]) -> _Graph:
        return _Graph(self.array.transpose(order))

    def cut(self, index: Index) -> _Graph:
        # Optimising would cut the tie between a persisted array and the cluster's chunks.
        return _Graph(self.array[index] if self._is_persisted else dask.optimize(self.array[index])[0])

    @property
    def _is_persisted(self) -> bool:
        return "distributed" in sys.modules and bool(sys.modules["distributed"].futures_of(self.array))

    def __getitem__(self, index: Index) -> np.ndarray:
        part = self.array[index]
        if not self._is_persisted:
            return np.asarray(part.compute(scheduler="sync"))
        distributed = sys.modules["distributed"]
        try:
            distributed.get_worker()
        except ValueError:
            return np.asarray(part.compute())
        with distributed.worker_client() as client:  # persisted chunks are held by the cluster
            return np.asarray(client.compute(part).result())


def read_memory(source: Any, options: ReadOptions) -> Found:
    if _is_zarr(source):
        return read_zarr_object(source, options)
    kind, datasets = type(source).__name__, _datasets(source, options)
    sections = {title: _arrays(dataset) if is_wanted(title) else {} for title, dataset in datasets.items()}
    attrs = {title: dict(getattr(dataset, "attrs", {})) for title, dataset in datasets.items()}

    def finish(posterior: Posterior) -> Reading:
        listings = {
            named.array: Listing(named.array.location.files(), "")
            for named in posterior.arrays.values()
            if isinstance(named.array, ZarrArray) and isinstance(named.array.location, StoreFolder)
        }
        posterior = (
            check_chunks(posterior, {}, listings, first_label_of(attrs), options) if listings else posterior
        )
        fills = {
            str(name): _netcdf_fill(each) for name, each in _variables(datasets[posterior.title]).items()
        }
        return reading_of(check_fills(posterior, fills, options), sections, attrs, options, kind)

    return read_posterior(sections, f"the {kind}", options, finish)


def _is_zarr(value: Any) -> bool:
    zarr = sys.modules.get("zarr")
    return zarr is not None and isinstance(value, zarr.Array | zarr.Group)


def _datasets(source: Any, options: ReadOptions) -> dict[str, Any]:
    """A mapping of arrays for each section, with "" for the root."""
    name = options.first_z or "z"
    if hasattr(source, "subtree") and hasattr(source, "to_dataset"):  # a DataTree
        below = {node.relative_to(source): node.to_dataset() for node in source.descendants}
        return {"": source.to_dataset(), **below}
    if type(source).__name__ == "InferenceData":
        return {title: source[title] for title in source.groups()}
    if isinstance(source, Mapping):
        return dict(source) if isinstance(source.get(POSTERIOR), Mapping) else {"": source}
    if hasattr(source, "to_dataset"):  # a DataArray
        return {"": source.to_dataset(name=source.name or name)}
    if isinstance(source, list | tuple) and isinstance(source[0], Mapping):  # a dictionary for each draw
        if odd := {key for draw in source for key in draw.keys() ^ source[0].keys()}:
            raise InputError(f"Only some draws have {min(odd)}. Give every draw the same variables.")
        return {"": {key: [draw[key] for draw in source] for key in source[0]}}
    if (hasattr(source, "shape") and hasattr(source, "dtype")) or isinstance(source, list | tuple):
        is_parameters = isinstance(source, np.ndarray) and source.dtype.kind == "f" and source.ndim in (2, 3)
        return {"": {"p" if is_parameters and not options.z and not holds_labels(source) else name: source}}
    raise InputError(
        f"A {type(source).__name__} is not a chain. Give a path or URL, a list of them, an xarray Dataset or "
        "DataTree, an InferenceData, a dictionary of arrays, or an array of labels."
    )


def _variables(dataset: Any) -> Mapping[Any, Any]:
    return getattr(dataset, "variables", dataset)


def _arrays(dataset: Any) -> dict[str, NamedArray]:
    coordinates = getattr(dataset, "coords", ())
    return {
        str(name): replace(_named_array(str(name), value), is_coordinate=name in coordinates)
        for name, value in _variables(dataset).items()
    }


def _named_array(name: str, value: Any) -> NamedArray:
    if hasattr(value, "dims") and hasattr(value, "encoding"):
        return _of_xarray(name, getattr(value, "variable", value))
    if dask.is_dask_collection(value):
        if np.isnan(value.shape).any():
            raise InputError(f"The size of {name} is not known. Call compute_chunk_sizes() on it.")
        if isinstance(dask.array.utils.meta_from_array(value), np.ma.MaskedArray):
            value = dask.array.ma.filled(value.astype(np.float64), np.nan)
        return NamedArray(_Graph(value), chunks=value.chunksize)
    if _is_zarr(value) and (metadata := hierarchy.of_object(value).arrays.get("")):
        if needs_pickle(metadata):
            raise InputError(f"{name} holds pickled objects, which dpivot never loads. Leave it out.")
        return named_array(ZarrArray(StoreFolder(value.store, value.path), metadata))
    if hasattr(value, "chunks") and hasattr(value, "shape"):  # a dataset of h5py's, or the like
        array = _Lazy(value, value.shape, np.dtype(value.dtype))
        attrs = {key: value.attrs[key] for key in getattr(value, "attrs", ()) if not key.isupper()}
        return NamedArray(array, attrs=attrs, chunks=value.chunks)
    return NamedArray(_as_numpy(name, value))


def _of_xarray(name: str, variable: Any) -> NamedArray:
    encoding, attrs = variable.encoding, dict(variable.attrs)
    if variable.chunks is None and "source" in encoding and variable.size > _SMALL:
        steps = encoding.get("preferred_chunks", {})
        chunks = tuple(steps.get(dim, 1) for dim in variable.dims)
        named = NamedArray(_Lazy(variable, variable.shape, variable.dtype), chunks=chunks)
    else:
        named = _named_array(name, variable.data)
    # In Zarr version 2, xarray takes the default fill value for a marker, and label 0 for missing.
    if "compressors" in encoding and "serializer" not in encoding and not is_packed({**attrs, **encoding}):
        stored = np.dtype(encoding.get("dtype", variable.dtype))
        if attrs.get("_FillValue") == 0:
            del attrs["_FillValue"]
        elif encoding.get("_FillValue") == 0 and (stored.kind in "iu" or USUAL_NAME.fullmatch(name)):
            named = replace(named, array=mapped(named.array, _nan_to_zero, named.array.dtype))
    return replace(named, dims=tuple(map(str, variable.dims)), attrs=attrs)


def _nan_to_zero(values: np.ndarray) -> np.ndarray:
    return np.where(np.isnan(values), values.dtype.type(0), values)


def _netcdf_fill(variable: Any) -> Any:
    """xarray shows netCDF's default fill value as a number."""
    encoding = getattr(variable, "encoding", {})
    is_as_stored = "source" in encoding and encoding.get("dtype") == variable.dtype
    return default_fill(variable.dtype, {**variable.attrs, **encoding}) if is_as_stored else None


def _as_numpy(name: str, value: Any) -> np.ndarray:
    """A masked value, and None among numbers, become NaN."""
    try:
        array = np.ma.asarray(value) if isinstance(value, list | tuple) else np.asanyarray(value)
    except ValueError:
        raise InputError(
            f"{name} has rows of unequal length. Give chains of unequal length as a list of chains."
        ) from None
    if np.ma.is_masked(array):
        is_text = array.dtype.kind in "OUS"
        return (
            np.ma.filled(array.astype(object), "") if is_text else np.ma.filled(array.astype(float), np.nan)
        )
    array = np.asarray(array)
    if array.dtype.kind == "O" and array.size and all(isinstance(item, Real | None) for item in array.flat):
        return array.astype(float)
    return array
