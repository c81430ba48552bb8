"""The kept draws as a table that R's `posterior` reads."""

from __future__ import annotations

import gzip
from pathlib import Path

import numpy as np
import pyarrow
from pyarrow import compute

from dpivot._chain.variable import BLOCK_BYTES
from dpivot._formatting import as_text
from dpivot._store.export.chains import Chains
from dpivot._store.export.table import (
    COUNTERS,
    LOG_WEIGHT,
    blocks_of_rows,
    column_names,
    positions,
    require_distinct,
)
from dpivot._store.record import Record
from dpivot._store.scalars import is_numeric

BLOCK_CELLS = 1 << 20
_R_WORDS = {"nan": "NA", "inf": "Inf", "-inf": "-Inf"}


def write_csv(record: Record, chains: Chains, path: Path) -> None:
    """Write the posterior and any weights. Indices count from 1."""
    variables = {name: each for name, each in record.posterior.items() if is_numeric(each)}
    if record.log_weights is not None:
        variables[LOG_WEIGHT] = record.log_weights
    names = [*COUNTERS]
    for name, variable in variables.items():
        names += column_names(as_text(name), [positions(length) for length in variable.shape])
    require_distinct(names)
    step = max(1, BLOCK_CELLS // len(names))
    with gzip.open(path, "wb", compresslevel=4) if path.suffix == ".gz" else open(path, "wb") as file:
        file.write(",".join('"{}"'.format(name.replace('"', '""')) for name in names).encode() + b"\n")
        for counters, arrays in blocks_of_rows(list(variables.values()), chains, BLOCK_BYTES):
            for row in range(0, len(counters), step):
                file.write(_lines([array[row : row + step] for array in (counters, *arrays)]))


def _lines(arrays: list[np.ndarray]) -> bytes:
    parts = [_joined(array) for array in arrays]
    rows = compute.binary_join_element_wise(*parts, ",")
    return "\n".join([*rows.to_pylist(), ""]).encode()


def _joined(array: np.ndarray) -> pyarrow.Array:
    """Each row as text, with the fewest digits that read back exactly."""
    exact = np.float64 if array.dtype.kind == "f" else np.uint8 if array.dtype.kind == "b" else array.dtype
    values = np.ascontiguousarray(array, exact).ravel()
    texts = pyarrow.array(values).cast(pyarrow.string())
    if not np.isfinite(values).all():
        for word, replacement in _R_WORDS.items():
            texts = compute.if_else(compute.equal(texts, word), replacement, texts)
    offsets = np.arange(0, values.size + 1, array.shape[1], dtype=np.int32)
    return compute.binary_join(pyarrow.ListArray.from_arrays(offsets, texts), ",")
