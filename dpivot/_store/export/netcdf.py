"""The kept draws as the netCDF file that ArviZ writes: a group for each section, by chain and draw."""

from __future__ import annotations

import json
from collections.abc import Mapping
from math import prod
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np

from dpivot._chain.trace import POSTERIOR
from dpivot._chain.variable import BLOCK_BYTES, Variable
from dpivot._store.export.chains import Chains
from dpivot._store.export.hdf5_file import DeferringFile
from dpivot._store.record import BEFORE, RELABELLING, Record

CHUNK_BYTES = 1 << 20
# These would make a reader change the values, which are written as they are.
_ENCODING = {"missing_value", "scale_factor", "add_offset", "dtype", "coordinates"}
_RESERVED = {"CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST"}


def write_netcdf(record: Record, chains: Chains, path: Path) -> None:
    """The chains must have one length."""
    with DeferringFile(path) as stream:
        with h5netcdf.File(stream, "w") as file:
            for name in record.section_names:
                if name not in (RELABELLING, BEFORE):
                    _write_section(file.create_group(name), record, name, chains, stream)
        stream.check()


def _write_section(group: Any, record: Record, name: str, chains: Chains, stream: DeferringFile) -> None:
    group.attrs.update(_attributes(record.attrs.get(name, {})))
    if name == POSTERIOR:
        group.attrs["dpivot"] = json.dumps(record.info, default=str)
    variables, constants = record.sections.get(name, {}), record.constants.get(name, {})
    samples = list(chains.values())
    if variables:
        _write_whole(group, "chain", ("chain",), np.array(list(chains)), {})
        _write_whole(group, "draw", ("draw",), np.arange(len(samples[0])), {})
    for key, constant in constants.items():
        _write_whole(group, key, constant.dims, constant.values, constant.attrs)
        stream.check()
    for key, variable in variables.items():
        _write_draws(group, key, variable, samples, stream)
    if extra := [key for key, each in constants.items() if each.is_coordinate and each.dims != (key,)]:
        group.attrs["coordinates"] = " ".join(extra)


def _write_draws(
    group: Any, name: str, variable: Variable, chains: list[range], stream: DeferringFile
) -> None:
    shape = (len(chains), len(chains[0]), *variable.shape)
    storage: dict[str, Any] = {}
    if prod(shape) and variable.dtype.kind in "biuf":
        draws = min(shape[1], max(1, CHUNK_BYTES // (prod(variable.shape) * variable.dtype.itemsize)))
        storage = {"chunks": (1, draws, *variable.shape), "compression": "gzip", "compression_opts": 1}
        storage |= {"shuffle": True}
    target = _create(
        group, name, ("chain", "draw", *variable.dims), shape, variable.dtype, variable.attrs, storage
    )
    wanted = max(1, BLOCK_BYTES // variable.draw_bytes)
    for chain, samples in enumerate(chains if prod(shape) else []):
        for start, stop in variable.steps(samples.start, samples.stop, wanted, 8 * wanted):
            target[chain, start - samples.start : stop - samples.start] = _storable(
                variable.read(start, stop)
            )
            stream.check()


def _write_whole(
    group: Any, name: str, dims: tuple[str, ...], values: np.ndarray, attrs: Mapping[str, Any]
) -> None:
    target = _create(group, name, dims, values.shape, values.dtype, attrs, {})
    if values.size:
        target[...] = _storable(values)


def _create(
    group: Any,
    name: str,
    dims: tuple[str, ...],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    attrs: Mapping[str, Any],
    storage: dict[str, Any],
) -> Any:
    for dim, length in zip(dims, shape, strict=True):
        if dim not in group.dimensions:
            group.dimensions[dim] = length
    stored = _storable(np.empty(0, dtype)).dtype
    target = group.create_variable(
        name, dims, h5py.string_dtype() if stored.kind == "O" else stored, **storage
    )
    target.attrs.update(_attributes(attrs))
    # xarray's conventions for the types that netCDF lacks
    if dtype.kind == "b":
        target.attrs["dtype"] = "bool"
    elif dtype.kind in "mM":
        target.attrs["units"] = "nanoseconds since 1970-01-01" if dtype.kind == "M" else "nanoseconds"
    return target


def _storable(values: np.ndarray) -> np.ndarray:
    kind = values.dtype.kind
    if kind in "mM":
        return values.astype(f"{kind}8[ns]").view(np.int64)
    if kind == "b" or values.dtype == np.float16:
        return values.astype(np.int8 if kind == "b" else np.float32)
    if kind in "iuf":
        return values
    texts = [item.decode(errors="replace") if isinstance(item, bytes) else str(item) for item in values.flat]
    return np.array(texts, object).reshape(values.shape)


def _attributes(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """netCDF holds text and numbers. Anything else is written as JSON."""
    kept = {}
    for name, value in attrs.items():
        if name and not name.startswith("_") and name not in _ENCODING | _RESERVED:
            items = (
                value
                if isinstance(value, list | tuple | np.ndarray) and np.size(np.array(value, object))
                else [value]
            )
            numeric = all(
                isinstance(item, int | float | np.number) and not isinstance(item, bool) for item in items
            )
            if isinstance(value, str):
                kept[name] = value.replace("\0", "")
            elif numeric and np.asarray(value).dtype.kind in "iuf":
                kept[name] = value
            else:
                kept[name] = json.dumps(value, default=str)
    return kept
