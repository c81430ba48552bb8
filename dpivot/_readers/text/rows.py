"""The rows of a table in a file, without those that are incomplete."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import cached_property

import numpy as np

from dpivot._chain.label_names import number_labels
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import Rows, as_number, number_in, parse
from dpivot._readers.text.columns import with_roles
from dpivot._readers.text.header import Top, read_top
from dpivot._readers.text.stan import StanRun
from dpivot._readers.text.stream import blocks, decode, from_line
from dpivot._storage.location import Location

MOST_LABEL_NAMES = 10_000


class TableRows(ABC):
    """A table whose rows can be gone through more than once. `notes` and `warnings` are of the last time."""

    locations: tuple[Location, ...] = ()

    def __init__(self, top: Top, source: str, options: ReadOptions) -> None:
        top = with_roles(top, source)
        self.top, self.source, self.options = top, source, options
        self.names = {column: name for column, name in enumerate(top.dialect.names) if name}
        self.stan = StanRun.of(top.comments, top.dialect.names)
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @abstractmethod
    def _complete_rows(self) -> Iterator[Rows]:
        """With NaN in the columns of text."""

    def sample(self, columns: Sequence[int]) -> np.ndarray:
        """The values of some columns in the first rows, with NaN for text that is no label."""
        cells = [row[column] for row in self.top.sample for column in columns]
        numbers = {cell: self._number(cell) for cell in set(cells)}
        return np.array([numbers[cell] for cell in cells]).reshape(len(self.top.sample), len(columns))

    def _number(self, cell: bytes) -> float:
        text = decode(cell.strip())
        number = number_in(text)
        return self.label_numbers.get(text, np.nan) if number is None else number

    @cached_property
    def label_numbers(self) -> dict[str, int]:
        """The number of each label in a table whose labels are text. Finding them all takes a pass."""
        columns = self.top.text_labels
        words: set[str] = set()
        for rows in self._complete_rows() if columns else ():
            words.update(*(rows.words[column] for column in columns))
            if len(words) > MOST_LABEL_NAMES:
                break
        return number_words(words, self.source)

    def rows(self) -> Iterator[Rows]:
        numbers = self.label_numbers
        for rows in self._complete_rows():
            for column in self.top.text_labels:
                rows.values[:, column] = [numbers.get(word, np.nan) for word in rows.words[column]]
            yield rows


class TableFile(TableRows):
    def __init__(self, location: Location, options: ReadOptions) -> None:
        self.location, self.locations = location, (location,)
        # Every pass must see the same rows, though a sampler may be appending more.
        may_grow = options.complete_draws and location.is_local and os.path.isfile(location.url)
        self._size = os.path.getsize(location.url) if may_grow else None
        with closing(blocks(location, options.encoding, self._size)) as stream:
            super().__init__(read_top(stream, str(location)), str(location), options)

    def _complete_rows(self) -> Iterator[Rows]:
        self.notes, self.warnings = list(self.top.notes), []
        self.stan = StanRun.of(self.top.comments, self.top.dialect.names)
        broken: list[int] = []
        with closing(blocks(self.location, self.options.encoding, self._size)) as stream:
            for rows in parse(from_line(stream, self.top.first_line), self.top.dialect, self.source):
                if rows.open_end:
                    rows = self._last_row(rows)
                if rows.broken and not self.options.complete_draws:
                    raise incomplete(f"{self.source}, line {rows.broken[0][0]:,} {rows.broken[0][1]}")
                broken += [line for line, _ in rows.broken]
                self._require_named(rows)
                if self.stan:
                    self.stan.see(rows)
                yield rows
        if broken:
            self.notes.insert(0, f"{self.source}: incomplete rows are left out, on line {listing(broken)}.")

    def _last_row(self, rows: Rows) -> Rows:
        """A last line without a line end may have lost the end of its last value."""
        last = rows.values.shape[1] - 1
        if last in rows.words:
            is_doubtful = rows.words[last][0] not in {
                decode(row[last].strip()) for row in self.top.sample[:-1]
            }
        else:
            is_doubtful = may_be_cut(rows.values[0, last], self.sample([last])[:, 0])
        is_doubtful &= last in self.names
        ends_early = self.stan is not None and self.stan.rows + 1 < self.stan.warmup + self.stan.expected
        if ends_early or (is_doubtful and self.options.complete_draws):
            no_words: dict[int, list[str]] = {column: [] for column in rows.words}
            return Rows(rows.values[:0], rows.lines[:0], no_words, broken=[(rows.lines[0], "has no end")])
        if is_doubtful:
            self.warnings.append(unended_line(self.source))
        return rows

    def _require_named(self, rows: Rows) -> None:
        """Only row names may go without a name. They stand first, or count the rows."""
        for column in self._unnamed:
            values = rows.values[:, column]
            is_counter = self.top.sample[0][column].strip().isdigit() and len(self.top.sample) > 1
            filled = ~np.isnan(values)
            if filled.any() and not (is_counter and (values[1:] == values[:-1] + 1).all()):
                raise InputError(
                    f"{self.source}, line {rows.lines[filled.argmax()]:,} has a value in column "
                    f"{column + 1}, which has no name. Name the column or remove it."
                )

    @cached_property
    def _unnamed(self) -> list[int]:
        names = self.top.dialect.names
        return [at for at in range(1, len(names)) if not names[at] and at not in self.top.counters]


def number_words(words: set[str], source: str) -> dict[str, int]:
    """The number of each word that stands for a label."""
    if len(words) > MOST_LABEL_NAMES:
        raise InputError(
            f"{source} has more than {MOST_LABEL_NAMES:,} different texts where its values should be. "
            "Write each value as a plain number, like -1234.5."
        )
    if numbers := sorted(word for word in words if as_number(word.encode()) and word != "-1"):
        raise InputError(
            f"{source} has labels that are text, and numbers like {numbers[0]} among them. "
            "Write all labels as numbers."
        )
    return number_labels(words)


def may_be_cut(value: float, others: np.ndarray) -> bool:
    """A whole number has all its digits if one more would make it larger than the others of its column."""
    others = others[~np.isnan(others)]
    are_whole = len(others) > 0 and value == np.floor(value) and (others == np.floor(others)).all()
    return not (are_whole and 10 * max(abs(value), 1) > np.abs(others).max())


def unended_line(source: str) -> str:
    return (
        f"The last line of {source} has no line end, so its last value may have been cut short. If the file "
        "is whole, nothing is wrong. If it may not be, leave that draw out with `--complete-draws`."
    )


def incomplete(fault: str) -> InputError:
    return InputError(
        f"{fault}. The sampler may have been stopped, or the file cut short. "
        "Mend the file, or add `--complete-draws` to use the complete draws."
    )
