"""A pandas table, which has the forms of a table in a file, but needs no parsing."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_complex_dtype, is_numeric_dtype

from dpivot._chain.trace import Reading
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import Dialect, Rows, number_in
from dpivot._readers.text.chains import bookkeeping
from dpivot._readers.text.header import Top, are_identifiers, counts_columns, given_name
from dpivot._readers.text.rows import TableRows
from dpivot._readers.text.table import read_table

_BLOCK_CELLS = 1 << 20
_SAMPLED_CELLS, _SAMPLED_ROWS = 1 << 17, (8, 100)


def read_frame(frame: Any, title: str, options: ReadOptions) -> Reading:
    """A DataFrame or a Series, which messages call `title`."""
    return read_table(_Frame(frame.to_frame() if frame.ndim == 1 else frame, title, options))


class _Frame(TableRows):
    """Messages count its rows as lines, from 1."""

    def __init__(self, frame: pd.DataFrame, title: str, options: ReadOptions) -> None:
        if options.transpose:
            frame = _turned(frame)
        has_names = any(isinstance(name, str) for name in frame.columns)
        if has_names and any(frame.index.names):
            frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
        if frame.empty:
            raise InputError(f"{title} is empty. Give a table with a row for each draw.")
        self._frame = frame
        head = frame.head(int(np.clip(_SAMPLED_CELLS // frame.shape[1], *_SAMPLED_ROWS)))
        cells = [[text.encode() for text in _texts(row)] for row in head.to_numpy(object)]
        names = [str(name).strip() for name in frame.columns] if has_names else None
        super().__init__(_top(names, cells, title), title, options)

    def _complete_rows(self) -> Iterator[Rows]:
        self.notes, words = list(self.top.notes), self.top.dialect.words
        is_plain = [is_numeric_dtype(dtype) and not is_complex_dtype(dtype) for dtype in self._frame.dtypes]
        plain, step = np.flatnonzero(is_plain), max(64, _BLOCK_CELLS // len(is_plain))
        for start in range(self.top.first_line - 1, len(self._frame), step):
            block = self._frame.iloc[start : start + step]
            rows = Rows(np.full(block.shape, np.nan), start + 1 + np.arange(len(block)))
            rows.values[:, plain] = block.iloc[:, plain].to_numpy(float, na_value=np.nan)
            for column in np.flatnonzero(np.logical_not(is_plain)).tolist():
                texts = _texts(block.iloc[:, column].to_numpy(object))
                if column in words:
                    rows.words[column] = texts
                else:
                    rows.values[:, column] = self._numbers(texts, column, start)
            yield rows

    def _numbers(self, texts: list[str], column: int, start: int) -> list[float | None]:
        numbers = list(map(number_in, texts))
        if None in numbers:
            row = numbers.index(None)
            raise InputError(
                f"{self.source}, row {start + row + 1:,}, column {self.names.get(column, column + 1)}: "
                f"{texts[row][:40]!r} is not a number. Put one there, or NaN if it is missing."
            )
        return numbers


def _top(names: list[str] | None, rows: list[list[bytes]], title: str) -> Top:
    """Ids of the units may be the names of the columns. Without names, they may be the first row."""
    first, below = (rows[0], rows[1:]) if names is None else ([name.encode() for name in names], rows)
    only_counts = counts_columns(first, below)
    ids = [cell.decode() for cell in first] if not only_counts and are_identifiers(first, below) else []
    if names and not ids:
        return Top(Dialect(b",", list(map(given_name, names))), True, 1, rows, [], [])
    unnamed = Dialect(b",", [""] * len(first))
    if names is None and (only_counts or ids):
        return Top(unnamed, False, 2, below, [f"{title}: row 1 names the columns, and is no draw."], ids)
    return Top(unnamed, False, 1, rows, [], ids)


def _texts(values: np.ndarray) -> list[str]:
    return [str(value).strip() for value in np.where(pd.isna(values), "NA", values)]


def _turned(frame: Any) -> pd.DataFrame:
    """The names of the variables are in the index, or in a first column of texts that all differ."""
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        names, title = frame.index, frame.index.name
    elif frame.size and not is_numeric_dtype(frame.dtypes.iloc[0]) and frame.iloc[:, 0].is_unique:
        names, title, frame = frame.iloc[:, 0], frame.columns[0], frame.iloc[:, 1:]
    else:
        return frame.T.reset_index(drop=True).set_axis(range(len(frame)), axis=1)
    turned = frame.T.set_axis(list(map(str, names)), axis=1).reset_index(drop=True)
    if bookkeeping({0: str(title)}) and all(str(name).isdigit() for name in frame.columns):  # iteration, 1, 2
        turned.insert(0, str(title), list(map(int, frame.columns)), allow_duplicates=True)
    return turned
