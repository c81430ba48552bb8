"""The draws as a `draws_df` of R's package posterior, in the file that `readRDS` opens.

The file has R's serialisation format, version 2 ("R Internals", section 1.8), without compression. R stores a
table by column and the draws come by row, so each block of draws is written to its place in every column.
"""

from __future__ import annotations

import os
import re
import struct
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from dpivot._chain.trace import POSTERIOR, SAMPLE_STATS
from dpivot._chain.variable import BLOCK_BYTES, Variable
from dpivot._errors import InputError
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

LOG_LIKELIHOOD = "log_likelihood"
# A block costs one write for each column, so it is larger than in other passes.
ROW_BLOCK_BYTES = 4 * BLOCK_BYTES
MOST_ROWS = 2**31 - 1
CLASSES = ("draws_df", "draws", "tbl_df", "tbl", "data.frame")

# The format's version, and as major * 65536 + minor * 256 the R that wrote it and the oldest that reads it.
_HEADER = b"X\n" + struct.pack(">3i", 2, 0x40000, 0x20300)
# R's codes for its types, and the flags beside them.
_SYMBOL, _PAIR, _TEXT, _INTEGERS, _DOUBLES, _TEXTS, _LIST, _NULL = 1, 2, 9, 13, 14, 16, 19, 254
_HAS_CLASS, _HAS_ATTRIBUTES, _HAS_NAME, _IS_UTF8 = 1 << 8, 1 << 9, 1 << 10, 1 << 15
_MISSING_INTEGER = -(2**31)


def write_rds(record: Record, chains: Chains, path: Path) -> None:
    """Write the posterior, the log likelihood, the log density and any weights."""
    variables, names = _columns(record)
    rows = sum(map(len, chains.values()))
    if rows > MOST_ROWS:
        raise InputError(f"A table in R has at most {MOST_ROWS:,} rows. Export to .nc, or thin the chain.")
    require_distinct([*names, *COUNTERS])
    types = [(_DOUBLES, np.dtype(">f8"))] * len(names) + [(_INTEGERS, np.dtype(">i4"))] * len(COUNTERS)
    with open(path, "wb") as file:
        file.write(_HEADER + _numbers(_LIST | _HAS_CLASS | _HAS_ATTRIBUTES, len(types)))
        places = []
        for code, dtype in types:
            file.write(_numbers(code, rows))
            places.append(file.tell())
            file.seek(rows * dtype.itemsize, os.SEEK_CUR)
        file.write(_attributes([*names, *COUNTERS], rows))
        for counters, arrays in blocks_of_rows(variables, chains, ROW_BLOCK_BYTES):
            columns = (column for array in (*arrays, counters) for column in array.T)
            for number, column in enumerate(columns):
                file.seek(places[number])
                places[number] += file.write(column.astype(types[number][1]).tobytes())


def _columns(record: Record) -> tuple[list[Variable], list[str]]:
    """The variables to write, and the names that R's packages expect for their scalars."""
    chosen = {name: (POSTERIOR, name) for name in record.posterior}
    pointwise = record.sections.get(LOG_LIKELIHOOD, {})
    for name in pointwise:
        title = "log_lik" if len(pointwise) == 1 else f"log_lik_{name}"
        while title in chosen:
            title += f"_{name}"
        chosen[title] = (LOG_LIKELIHOOD, name)
    for name in ("lp__", "lp"):
        if name in record.sections.get(SAMPLE_STATS, {}):
            chosen.setdefault("lp__", (SAMPLE_STATS, name))
    variables, names = [], []
    for title, (section, name) in chosen.items():
        if is_numeric(variable := record.sections[section][name]):
            variables.append(variable)
            axes = [_indices(record, section, name, axis) for axis in range(len(variable.shape))]
            names += column_names(title, axes)
    if record.log_weights is not None:
        return [*variables, record.log_weights], [*names, LOG_WEIGHT]
    return variables, names


def _indices(record: Record, section: str, name: str, axis: int) -> list[str]:
    """The indices that a table had, as in ``r_site[north,Intercept]``, or names. Otherwise 1, 2 and so on."""
    variable = record.sections[section][name]
    dim, counted = variable.dims[axis], positions(variable.shape[axis])
    if (coordinate := record.constants.get(section, {}).get(dim)) is None or coordinate.dims != (dim,):
        return counted
    values, texts = coordinate.values, [str(each) for each in coordinate.values.tolist()]
    if values.dtype.kind in "iu":
        are_usable = dim == f"{name}_dim_{axis}" and values.min() > 0
    else:
        are_usable = values.dtype.kind in "OUT" and all(re.fullmatch(r"[^\[\],\0]+", each) for each in texts)
    return texts if are_usable and len(set(texts)) == len(counted) else counted


def _attributes(names: Sequence[str], rows: int) -> bytes:
    values = {
        "names": _texts(names),
        # R's short form for rows that are only numbered
        "row.names": _numbers(_INTEGERS, 2, _MISSING_INTEGER, -rows),
        "class": _texts(CLASSES),
    }
    pairs = [_numbers(_PAIR | _HAS_NAME, _SYMBOL) + _text(name) + value for name, value in values.items()]
    return b"".join(pairs) + _numbers(_NULL)


def _texts(texts: Sequence[str]) -> bytes:
    return _numbers(_TEXTS, len(texts)) + b"".join(map(_text, texts))


def _text(text: str) -> bytes:
    encoded = text.encode(errors="replace")
    return _numbers(_TEXT | _IS_UTF8, len(encoded)) + encoded


def _numbers(*numbers: int) -> bytes:
    return struct.pack(f">{len(numbers)}i", *numbers)
