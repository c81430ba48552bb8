"""The cells of a table of units as numbers, a batch of rows at a time."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from dpivot._readers.text.cells import number_in
from dpivot._readers.text.numbers import numbers_on_lines

_BATCH_CELLS = 1 << 18
# In 1,234 and 1.234 the mark is either a decimal mark or groups the thousands.
_MAY_GROUP = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass
class Column:
    """`numbers` is NaN where a cell is missing or is text. `texts` has the text, by row.

    `position` counts from 1, and `name` is empty where the header gives none. `doubtful` is a row and its
    cell, if that has a mark that could group thousands.
    """

    position: int
    name: str
    numbers: np.ndarray
    texts: dict[int, str] = field(default_factory=dict)
    doubtful: tuple[int, str] | None = None

    @property
    def title(self) -> str:
        return self.name or str(self.position)

    @property
    def is_numeric(self) -> bool:
        """Whether the column is meant to hold numbers, even if some of its cells are bad."""
        return int(np.count_nonzero(~np.isnan(self.numbers))) >= max(1, len(self.texts))

    @property
    def is_empty(self) -> bool:
        return not self.texts and bool(np.isnan(self.numbers).all())

    @property
    def is_whole(self) -> bool:
        return not (self.numbers > np.floor(self.numbers)).any()

    @property
    def all_differ(self) -> bool:
        return len(set(self.cells())) == len(self.numbers)

    def cells(self) -> list[str]:
        """Every cell as text, with "nan" for a missing one."""
        return [self.texts.get(row) or f"{number:.17g}" for row, number in enumerate(self.numbers.tolist())]


class ColumnBuilder:
    """Takes the rows of a table and gives its columns."""

    def __init__(self, width: int, separator: str) -> None:
        self._width, self._separator = width, separator
        self._waiting: list[list[str]] = []
        self._batches = [np.empty((0, width))]
        self._rows = 0
        self._texts: dict[int, dict[int, str]] = defaultdict(dict)
        self._decimal_marks: set[str] = set()
        self._may_group: dict[tuple[int, str], tuple[int, str]] = {}

    def add(self, cells: list[str]) -> None:
        self._waiting.append(cells)
        if len(self._waiting) * self._width >= _BATCH_CELLS:
            self._convert()

    def add_numbers(self, rows: np.ndarray) -> None:
        self._convert()
        self._batches.append(rows)
        self._rows += len(rows)

    def columns(self) -> list[Column]:
        self._convert()
        numbers = np.concatenate(self._batches)
        columns = [Column(at + 1, "", numbers[:, at], self._texts[at]) for at in range(self._width)]
        for (at, mark), cell in self._may_group.items():
            if self._is_doubtful(mark):
                columns[at].doubtful = cell
        return columns

    def _is_doubtful(self, mark: str) -> bool:
        if mark in self._decimal_marks:
            return False
        usual = "," if self._separator == ";" and self._width > 1 else "."
        others = self._decimal_marks | {other for _, other in self._may_group if other != mark}
        return bool(others) or mark not in (".", usual)

    def _convert(self) -> None:
        if not self._waiting:
            return
        table = list(zip(*self._waiting, strict=True))
        batch = np.empty((len(self._waiting), self._width))
        plain = [at for at, cells in enumerate(table) if number_in(cells[-1]) is not None]
        text = "\n".join([*chain.from_iterable(table[at] for at in plain), ""])
        numbers = None if "," in text else numbers_on_lines(text.encode(), len(plain) * len(batch))
        if numbers is None:
            plain = []
        else:
            batch[:, plain] = numbers.reshape(len(plain), len(batch)).T
        for at in sorted(set(range(self._width)).difference(plain)):
            batch[:, at] = [self._number(cell, row, at) for row, cell in enumerate(table[at], self._rows)]
        self._batches.append(batch)
        self._rows += len(batch)
        self._waiting.clear()

    def _number(self, cell: str, row: int, column: int) -> float:
        number = number_in(cell)
        if number is None:
            self._texts[column][row] = cell
            return np.nan
        for mark in ".,":
            if mark in cell and _MAY_GROUP.fullmatch(cell):
                self._may_group.setdefault((column, mark), (row, cell))
            elif mark in cell:
                self._decimal_marks.add(mark)
        return number
