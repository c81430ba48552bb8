"""Rows of a table to traces: which chain each row belongs to, and which variable each column."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import pairwise

import numpy as np

from dpivot._chain.numbers import DrawNumbers, as_variable, blocks_of, end_to_end, numbers_of
from dpivot._chain.trace import SAMPLE_STATS, Trace
from dpivot._chain.variable import Piece, Stored
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import Rows
from dpivot._readers.text.layout import Layout, lay_out
from dpivot._readers.text.named_units import Sample
from dpivot._readers.text.spool import Spool

MOST_CHAINS = 10_000
_HELD_BYTES = 8 << 10

# In order of preference: `posterior` numbers the draws of a chain in .iteration, and all draws in .draw.
CHAIN_NAMES = (".chain", "chain", "chain__", "chain_id", "chains")
DRAW_NAMES = (".iteration", "iteration", "iter", "iter__", "iterations", ".draw", "draw", "draw__")
_CHAIN_PREFIX = re.compile(r"(?:chain[.:_ ]?|X)?(\d{1,5})\.(\D.*)", re.IGNORECASE)

ChainName = int | str | None


class ChainWriter:
    """Stores the rows of one chain, variable by variable."""

    def __init__(self, layout: Layout, spool: Spool) -> None:
        self.fields = layout.fields
        # A scalar is never the allocations, and as a float it has one type in every chain.
        self.arrays = [spool.array(f.shape, bool(f.dims) or f.section == SAMPLE_STATS) for f in self.fields]
        self.columns = [_as_slice(field.columns) for field in self.fields]
        self._held: list[np.ndarray] = []

    def add(self, values: np.ndarray) -> None:
        """A few rows wait in memory, so that too many chains are refused before files are made."""
        if values.nbytes + sum(rows.nbytes for rows in self._held) < _HELD_BYTES:
            self._held.append(values.copy())
        else:
            self._write_held()
            self._write(values)

    def _write_held(self) -> None:
        if self._held:
            self._write(np.concatenate(self._held))
            self._held = []

    def _write(self, values: np.ndarray) -> None:
        for array, columns in zip(self.arrays, self.columns, strict=True):
            if isinstance(columns, slice):
                array.append(values[:, columns])
            else:
                taken = values.take(columns, axis=1)
                taken[:, columns < 0] = np.nan
                array.append(taken)

    def trace(self, source: str, chain: ChainName, draws: DrawNumbers) -> Trace:
        self._write_held()
        sections: dict[str, dict[str, Stored]] = defaultdict(dict)
        for field, array in zip(self.fields, self.arrays, strict=True):
            pieces = (Piece(array, range(array.rows)),) if array.rows else ()
            sections[field.section][field.name] = Stored(
                dims=field.dims, shape=field.shape, dtype=array.dtype, pieces=pieces
            )
        return Trace(source, chain, draws, dict(sections))


class Table:
    """Takes the rows of a table, whose chains lie one below another, interleaved, or side by side."""

    def __init__(
        self,
        layouts: Mapping[ChainName, Layout],
        source: str,
        spool: Spool,
        chain_column: int | None = None,
        draw_column: int | None = None,
    ) -> None:
        self.layouts, self.source, self.spool = layouts, source, spool
        if len(layouts) > MOST_CHAINS:
            raise too_many_chains(source)
        self.layout = next(iter(layouts.values()))
        self.chain_column, self.draw_column = chain_column, draw_column
        self.notes = [note for layout in layouts.values() for note in layout.notes]
        self._writers: dict[ChainName, ChainWriter] = {}
        self._draws: dict[ChainName, list[DrawNumbers]] = defaultdict(list)
        self._counts: dict[ChainName, int] = defaultdict(int)

    @classmethod
    def named(
        cls,
        names: Mapping[int, str],
        source: str,
        spool: Spool,
        options: ReadOptions,
        sample: Sample | None = None,
    ) -> Table:
        """A table whose columns have these names, by position. `sample` gives their first values."""
        chain, draw = bookkeeping(names, CHAIN_NAMES), bookkeeping(names, DRAW_NAMES)
        values = {column: name for column, name in names.items() if column not in chain + draw}
        if not values:
            raise InputError(f"{source} has no column of draws. Give a table with a column for each value.")
        by_chain: Mapping[ChainName, dict[int, str]] = {None: values} if chain else _side_by_side(values)
        layouts = {name: lay_out(columns, source, options, sample) for name, columns in by_chain.items()}
        return cls(layouts, source, spool, next(iter(chain), None), next(iter(draw), None))

    def add(self, rows: Rows) -> None:
        if not len(rows.values):
            return
        draws = None
        if self.draw_column is not None:
            draws = whole_numbers(rows, self.draw_column, "iteration", self.source)
        if self.chain_column is None:
            for name, layout in self.layouts.items():
                self._add(name, layout, rows.values, draws)
            return
        chains = chain_of_each(rows, self.chain_column, self.source)
        names, firsts = np.unique(chains, return_index=True)
        if len(self._writers.keys() | names.tolist()) > MOST_CHAINS:
            raise too_many_chains(self.source)
        for name in names[np.argsort(firsts)].tolist():
            in_chain = slice(None) if len(names) == 1 else chains == name
            self._add(name, self.layout, rows.values[in_chain], None if draws is None else draws[in_chain])

    def traces(self) -> list[Trace]:
        traces = []
        names = list(self._writers)
        for name in sorted(names, key=lambda name: name if isinstance(name, int) else 0):
            parts = self._draws[name]
            draws = end_to_end(parts) if parts else range(1, self._counts[name] + 1)
            trace = self._writers[name].trace(self.source, name, draws)
            traces += [trace.select(start, stop) for start, stop in pairwise(self._runs(name, draws))]
        return traces

    def _add(self, name: ChainName, layout: Layout, values: np.ndarray, draws: np.ndarray | None) -> None:
        if name not in self._writers:
            self._writers[name] = ChainWriter(layout, self.spool)
        self._writers[name].add(values)
        self._counts[name] += len(values)
        if draws is not None:
            self._draws[name].append(numbers_of(draws))

    def _runs(self, name: ChainName, draws: DrawNumbers) -> list[int]:
        """The edges of the stretches in which the iterations rise."""
        edges = [0]
        for start, later in blocks_of(as_variable(draws[1:])):
            edges += (start + 1 + np.flatnonzero(np.diff(later, prepend=draws[start]) <= 0)).tolist()
        edges.append(len(draws))
        if len(edges) > 2:
            where = self.source if name is None else f"{self.source}, chain {name}"
            start_alike = all(draws[edge] == draws[0] for edge in edges[:-1][:MOST_CHAINS])
            if np.diff(edges).min() < (2 if start_alike else 10) or len(edges) > MOST_CHAINS:
                raise InputError(
                    f"{where}: iteration {draws[edges[1]]} follows iteration {draws[edges[1] - 1]}. "
                    "Sort the rows by iteration, drop repeated ones, and name the chains in a column `chain`."
                )
            self.notes.append(f"{where}: the iterations start again, so the rows are {len(edges) - 1} runs.")
        return edges


def too_many_chains(source: str) -> InputError:
    return InputError(
        f"{source} has more than the limit of {MOST_CHAINS:,} chains. "
        "If its column `chain` means something else, rename it."
    )


def bookkeeping(names: Mapping[int, str], wanted: tuple[str, ...] = CHAIN_NAMES + DRAW_NAMES) -> list[int]:
    """The columns that number chains or draws, the preferred one first.

    Beside `posterior`'s dotted names, a plain `iter` or `chain` is a variable of the model.
    """
    rank_of = {name: rank for rank, name in enumerate(wanted)}
    ranked = sorted(
        (rank_of[name.lower()], column) for column, name in names.items() if name.lower() in rank_of
    )
    dotted = [(rank, column) for rank, column in ranked if wanted[rank].startswith(".")]
    return [column for _, column in dotted or ranked]


def whole_numbers(rows: Rows, column: int, what: str, source: str) -> np.ndarray:
    values = rows.values[:, column]
    if (bad := (values != np.rint(values)) | (np.abs(values) > 2**53)).any():
        raise InputError(
            f"{source}, line {rows.lines[bad.argmax()]:,}: the {what} is {values[bad.argmax()]}. "
            f"Give each row a whole number, or rename column {column + 1} if it means something else."
        )
    return values.astype(np.int64)


def chain_of_each(rows: Rows, column: int, source: str) -> np.ndarray:
    """The name or the number of each row's chain."""
    return (
        np.array(rows.words[column]) if column in rows.words else whole_numbers(rows, column, "chain", source)
    )


def _side_by_side(names: dict[int, str]) -> Mapping[ChainName, dict[int, str]]:
    """The columns of each chain, where all names start with a chain's number, as in ``chain1.mu.1.``."""
    by_chain: dict[ChainName, dict[int, str]] = defaultdict(dict)
    for column, name in names.items():
        if not (match := _CHAIN_PREFIX.fullmatch(name)):
            return {None: names}
        by_chain[int(match[1])][column] = match[2]
    if len(by_chain) > 1 or any(name.lower().startswith(("chain", "1.")) for name in names.values()):
        return by_chain
    return {None: names}


def _as_slice(columns: np.ndarray) -> slice | np.ndarray:
    consecutive = columns[0] >= 0 and (np.diff(columns) == 1).all()
    return slice(int(columns[0]), int(columns[-1]) + 1) if consecutive else columns
