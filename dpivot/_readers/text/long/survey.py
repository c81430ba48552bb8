"""The first pass over a table that may be long: its draws, and all rows of the first few."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from dpivot._readers.text.cells import NARROW, Rows
from dpivot._readers.text.chains import (
    CHAIN_NAMES,
    DRAW_NAMES,
    ChainName,
    bookkeeping,
    chain_of_each,
    whole_numbers,
)
from dpivot._readers.text.rows import MOST_LABEL_NAMES, TableRows

VALUE_NAMES = ("value", ".value", "values", "val")
# These could also name something else, so they count only beside a column of values.
_OTHER_DRAW_NAMES = ("sample", "sim", "step", "it")
_SAMPLED_DRAWS = 3

# A cell of a row: text, a number, or None if it is missing.
Entry = str | float | None
# All rows of one draw, as a list for each column.
DrawRows = dict[int, list[Entry]]
Draw = tuple[ChainName, int]


@dataclass
class Survey:
    """`columns` names the columns other than those of the chain and the draw.

    `draws` numbers each (chain, iteration) in the order of appearance. `samples` has all rows of the first
    draws. `words` has the different texts of each column, or more than enough of them.
    """

    columns: dict[int, str]
    chain_column: int | None
    draw_column: int
    draws: dict[Draw, int] = field(default_factory=lambda: defaultdict(count().__next__))
    samples: list[DrawRows] = field(default_factory=list)
    words: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))

    def draw_of_each(self, rows: Rows, source: str) -> np.ndarray:
        iterations = whole_numbers(rows, self.draw_column, "iteration", source).tolist()
        chains = [None] * len(iterations)
        if self.chain_column is not None:
            chains = chain_of_each(rows, self.chain_column, source).tolist()
        return np.fromiter(map(self.draws.__getitem__, zip(chains, iterations, strict=True)), np.int64)


def survey_table(file: TableRows) -> Survey | None:
    """None, without a pass, if the top of the table shows that it has a row for each draw."""
    names = file.names | file.top.counters
    if not file.top.named or file.stan or file.top.text_labels or len(names) > NARROW:
        return None
    chain_column, draw_column = _first_filled(file, CHAIN_NAMES), _first_filled(file, DRAW_NAMES)
    if draw_column is None and any(name.lower() in VALUE_NAMES for name in names.values()):
        draw_column = _first_filled(file, _OTHER_DRAW_NAMES)
    numbering = [*bookkeeping(names, CHAIN_NAMES), *bookkeeping(names, DRAW_NAMES), draw_column]
    columns = {column: names[column] for column in sorted(names) if column not in numbering}
    if draw_column is None or not _may_be_long(file, columns, draw_column):
        return None
    survey = Survey(columns, chain_column, draw_column)
    samples: dict[int, DrawRows] = defaultdict(lambda: defaultdict(list))
    for rows in file.rows():
        draws = survey.draw_of_each(rows, file.source)
        for draw in np.unique(draws[draws < _SAMPLED_DRAWS]).tolist():
            for column in columns:
                samples[draw][column] += entries(rows, column, np.flatnonzero(draws == draw))
        for column, words in rows.words.items():
            if len(survey.words[column]) <= MOST_LABEL_NAMES:
                survey.words[column].update(words)
    survey.samples = list(samples.values())
    return survey if survey.samples else None


def entries(rows: Rows, column: int, chosen: np.ndarray | slice = slice(None)) -> list[Entry]:
    if column in rows.words:
        words = rows.words[column]
        return list(words) if isinstance(chosen, slice) else [words[row] for row in chosen]
    values = rows.values[chosen, column]
    is_missing = np.isnan(values)
    return np.where(is_missing, np.array(None), values).tolist() if is_missing.any() else values.tolist()


def spell(entry: Entry) -> str:
    return f"{entry:.17g}" if isinstance(entry, float) else entry or "NA"


def spell_draw(draw: Draw) -> str:
    chain, iteration = draw
    return f"iteration {iteration}" if chain is None else f"iteration {iteration} of chain {chain}"


def _first_filled(file: TableRows, wanted: tuple[str, ...]) -> int | None:
    """tidybayes leaves the chain and the iteration empty where it knows only the draw."""
    for column in bookkeeping(file.names, wanted):
        if (wanted == CHAIN_NAMES and column in file.top.dialect.words) or not np.isnan(
            file.sample([column])
        ).all():
            return column
    return None


def _may_be_long(file: TableRows, columns: dict[int, str], draw_column: int) -> bool:
    if len(columns) < 2 or any(name.endswith("]") for name in columns.values()):
        return False
    if any(name.lower() in VALUE_NAMES for name in columns.values()):
        return True
    stems = [re.sub(r"\d+", "", name) for name in columns.values() if "_dim_" not in name]
    if len(set(stems)) < len(stems):  # mu1 and mu2
        return False
    # Either the rows of a draw stand together, or those of a cell do.
    draws = file.sample([draw_column])[:, 0]
    first_two = file.top.sample[:2]
    return len(set(draws.tolist())) < len(draws) or any(
        len({row[at] for row in first_two}) == 1 for at in columns
    )
