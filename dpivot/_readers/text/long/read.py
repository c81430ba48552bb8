"""The second pass over a long table, which puts each value into its draw.

Values go to disk in piles, one for each stretch of draws. A pile fits in memory, where it becomes rows.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dpivot._errors import InputError, listing
from dpivot._readers.text.cells import Rows
from dpivot._readers.text.chains import Table
from dpivot._readers.text.long.keys import Key, Roles, find_roles
from dpivot._readers.text.long.survey import Draw, Survey, entries, spell, spell_draw, survey_table
from dpivot._readers.text.long.variables import lay_out_long, repeated_cells
from dpivot._readers.text.rows import TableRows, incomplete
from dpivot._readers.text.spool import Spool, SpooledArray

PILE_CELLS = 1 << 20


def read_long(file: TableRows) -> Table | None:
    """The table with all its draws added, or None if the file has a row for each draw."""
    survey = survey_table(file)
    roles = find_roles(file, survey) if survey else None
    if survey is None or roles is None:
        return None
    return _LongTable(file, survey, roles).read()


class _LongTable:
    def __init__(self, file: TableRows, survey: Survey, roles: Roles) -> None:
        self.file, self.survey, self.roles = file, survey, roles
        self.spool = Spool(file.options.scratch)
        chain_order = {
            chain: at for at, chain in enumerate(dict.fromkeys(chain for chain, _ in survey.draws))
        }
        self.draws = sorted(survey.draws, key=lambda draw: (chain_order[draw[0]], draw[1]))
        self.width = len(roles.keys) * len(roles.value_columns)
        self.pile_draws = max(1, PILE_CELLS // self.width)
        self.twins = repeated_cells(roles)
        self.left_out: list[str] = []

    def read(self) -> Table:
        """In the rows that the table gets, the chain and the iteration follow the values."""
        chain_column = None if self.survey.chain_column is None else self.width + 1
        table = Table(
            {None: lay_out_long(self.file, self.roles)},
            self.file.source,
            self.spool,
            chain_column,
            self.width,
        )
        for number, pile in sorted(self._make_piles().items()):
            table.add(self._as_rows(pile, self.draws[number * self.pile_draws :][: self.pile_draws]))
            pile.remove()
        if self.left_out:
            table.notes.append(
                f"{self.file.source}: incomplete draws are left out: {listing(self.left_out)}."
            )
        return table

    def _make_piles(self) -> dict[int, SpooledArray]:
        """A row of a pile is a place among the keys of the pile's draws, and then the values."""
        roles = self.roles
        rank = np.argsort([self.survey.draws[draw] for draw in self.draws])
        position_of = {key: position for position, key in enumerate(roles.keys)}
        shape = (1 + len(roles.value_columns),)
        piles: dict[int, SpooledArray] = defaultdict(lambda: self.spool.array(shape, narrow=False))
        for rows in self.file.rows():
            numbers, draws = np.divmod(
                rank[self.survey.draw_of_each(rows, self.file.source)], self.pile_draws
            )
            places = draws * len(roles.keys) + self._key_positions(rows, position_of)
            placed = np.column_stack([places, *self._values(rows)])[np.argsort(numbers, kind="stable")]
            present, counts = np.unique(numbers, return_counts=True)
            for number, part in zip(present.tolist(), np.split(placed, counts.cumsum()[:-1]), strict=False):
                piles[number].append(part)
        return piles

    def _key_positions(self, rows: Rows, position_of: dict[Key, int]) -> np.ndarray:
        keys = list(zip(*(entries(rows, column) for column in self.roles.key_columns), strict=True))
        try:
            return np.fromiter(map(position_of.__getitem__, keys), np.int64, len(keys))
        except KeyError as error:
            raise InputError(
                f"{self.file.source}, line {rows.lines[keys.index(error.args[0])]:,} is for "
                f"{self._spell_key(error.args[0])}, which the first draws do not have. Give every draw the "
                "same rows, with NA for a value that it lacks."
            ) from None

    def _values(self, rows: Rows) -> Iterator[np.ndarray]:
        for column in self.roles.value_columns:
            if column in self.roles.label_numbers:
                yield np.array(list(map(self.roles.label_numbers[column].get, rows.words[column])), float)
            else:
                yield rows.values[:, column]

    def _as_rows(self, pile: SpooledArray, draws: list[Draw]) -> Rows:
        placed, keys, source = pile[:], self.roles.keys, self.file.source
        places = placed[:, 0].astype(np.int64)
        counts = np.bincount(places, minlength=len(draws) * len(keys)).reshape(len(draws), len(keys))
        for draw, key in np.argwhere(counts > 1)[:1]:
            raise InputError(
                f"{source} has {counts[draw, key]} rows for {self._spell_key(keys[key])} in "
                f"{spell_draw(draws[draw])}. Remove repeated rows, and name the chains in a column `chain`."
            )
        for draw, key in np.argwhere(counts == 0)[:1]:
            if not self.file.options.complete_draws:
                raise incomplete(
                    f"{source} has no row for {self._spell_key(keys[key])} in {spell_draw(draws[draw])}"
                )
        cells = np.empty((counts.size, placed.shape[1] - 1))
        cells[places] = placed[:, 1:]
        is_complete = counts.all(axis=1)
        self._require_repeats_alike(cells.reshape(len(draws), len(keys), -1)[is_complete])
        self.left_out += [spell_draw(draws[draw]) for draw in np.flatnonzero(~is_complete)]
        chains = [draws[draw][0] for draw in np.flatnonzero(is_complete)]
        iterations = np.array([iteration for _, iteration in draws])[is_complete]
        values = np.column_stack(
            [cells.reshape(len(draws), -1)[is_complete], iterations, np.zeros(len(chains))]
        )
        rows = Rows(values, np.zeros(len(values), np.int64))
        if self.survey.chain_column in self.survey.words:
            return replace(rows, words={self.width + 1: list(map(str, chains))})
        values[:, -1] = np.array(chains, float)
        return rows

    def _require_repeats_alike(self, cells: np.ndarray) -> None:
        """`cells` is shaped (draw, key, value column). Only one of the repeats of a value is kept."""
        for position, column in enumerate(self.roles.value_columns):
            values = cells[:, :, position]
            if not np.array_equal(values, values[:, self.twins[:, position]], equal_nan=True):
                raise InputError(
                    f"{self.file.source}: {self.roles.names[column]} repeats one value in several rows of "
                    "the first draws, as if it lacked an index, but not in later draws. Remove the first "
                    "draws, if they are only starting values."
                )

    def _spell_key(self, key: Key) -> str:
        names = [self.survey.columns[column] for column in self.roles.key_columns]
        return ", ".join(f"{name} {spell(entry)}" for name, entry in zip(names, key, strict=True))
