"""The Zarr v3 metadata of what dpivot stores."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from dpivot._storage.codecs import own_codecs

CHECKSUMS = "dpivot_checksums"


def fill_of(dtype: np.dtype[Any]) -> Any:
    """A value that no draw has, so that a lost chunk never looks like draws to another reader."""
    if dtype.kind in "iu":
        return int(np.iinfo(dtype).min if dtype.kind == "i" else np.iinfo(dtype).max)
    return {"O": "", "b": False}.get(dtype.kind, np.nan)


def array_document(
    dims: Sequence[str],
    shape: Sequence[int],
    chunks: Sequence[int],
    dtype: np.dtype[Any],
    attrs: Mapping[str, Any],
    repeats: bool = False,
) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": [int(length) for length in shape],
        "data_type": "string" if dtype.kind == "O" else dtype.name,
        "chunk_grid": {
            "name": "regular",
            "configuration": {"chunk_shape": [max(1, int(each)) for each in chunks]},
        },
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": {"f": "NaN", "c": ["NaN", "NaN"]}.get(dtype.kind, fill_of(dtype)),
        "codecs": own_codecs(dtype, repeats),
        "attributes": as_json(attrs),
        "dimension_names": list(dims),
    }


def group_document(attrs: Mapping[str, Any]) -> dict[str, Any]:
    return {"zarr_format": 3, "node_type": "group", "attributes": as_json(attrs)}


def root_document(
    info: Mapping[str, Any], run: str, checksums: Mapping[str, Sequence[int]]
) -> dict[str, Any]:
    """`checksums` are those of each array's chunks, in C order."""
    texts = {path: "".join(f"{each:08x}" for each in of_array) for path, of_array in checksums.items()}
    return group_document({"dpivot": {**info, "run": run, "complete": True}, CHECKSUMS: texts})


def parse_checksums(text: str, grid: tuple[int, ...]) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(text), ">u4").reshape(grid)


def as_json(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): as_json(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range):
        return [as_json(each) for each in value]
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if value is None or isinstance(value, bool | int | str) or (isinstance(value, float) and isfinite(value)):
        return value
    return str(value)
