"""What must hold before the rows of a table are taken for the units."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from dpivot._errors import InputError, listing
from dpivot._formatting import counted
from dpivot._readers.text.units.sheet import Column, Sheet

_SUMMARY = re.compile(
    r"((grand|sub)\W?)?(totals?|sum|mean|average|median|overall|summe|gesamt|totale|totaal|somme|suma)\W*",
    re.IGNORECASE,
)
_FEWEST_SUMMED = 4


def require_numbers(sheet: Sheet, column: Column, allow_missing: bool = False) -> None:
    if column.texts:
        row, text = next(iter(column.texts.items()))
        remedy = "Write it like -1234.5, with nothing beside it"
        if not re.search(r"\d", text) or text.startswith("#"):
            remedy = "Put the number there, or remove the row if it is no unit"
        raise InputError(f"{sheet.place(row, column)}: {text[:40]!r} is not a number. {remedy}.")
    if column.doubtful:
        row, text = column.doubtful
        raise InputError(
            f"{sheet.place(row, column)}: the mark in {text} could be a decimal mark, or group thousands. "
            "Save the table with decimal points and no grouping of digits."
        )
    if not allow_missing:
        require_filled(sheet, column)


def require_filled(sheet: Sheet, column: Column) -> None:
    for row in np.flatnonzero(np.isnan(column.numbers)).tolist():
        if row not in column.texts:
            raise InputError(f"{sheet.place(row, column)} has no value. Give one for every unit.")


def require_only_units(sheet: Sheet, used: Sequence[Column], units: int | None) -> None:
    """Refuse rows that may be no units, and empty lines that may be. The number of `units` settles both."""
    if len(sheet) != units:
        _require_no_summary(sheet, used)
        # A unit without values would still have its name, in a table that has names.
        if sheet.gaps and len(used) == sum(not column.is_empty for column in sheet.columns):
            raise InputError(
                f"{sheet.source}, line {sheet.gaps[0]:,} is empty. If it stands for a unit, give its value; "
                "if not, remove the line."
            )
    if sheet.gaps:
        sheet.notes.append(f"{sheet.source}: empty rows are left out, on line {listing(sheet.gaps)}.")
    if units not in (None, len(sheet)):
        header = "below its header" if sheet.has_header else "and no header"
        raise InputError(
            f"{sheet.source} has {counted(len(sheet), 'row')} {header} (lines {sheet.lines[0]:,} to "
            f"{sheet.lines[-1]:,}), but the chain has {units:,} units. Give one row for each unit."
        )


def _require_no_summary(sheet: Sheet, used: Sequence[Column]) -> None:
    last_rows = range(len(sheet))[-3:]
    for column in sheet.columns:
        if not any(_SUMMARY.fullmatch(column.texts.get(row, "")) for row in last_rows):
            continue
        rows = [row for row, text in column.texts.items() if _SUMMARY.fullmatch(text)]
        # A category such as "average" is spread over the table. A summary closes it.
        if len(rows) < 3:
            raise InputError(
                f"{sheet.source}, line {sheet.lines[rows[0]]:,} is called {column.texts[rows[0]]!r}, so it "
                "seems to sum up the units and not to be one. Remove that row, or rename it if it is a unit."
            )
    if len(sheet) > _FEWEST_SUMMED and all(_ends_in_its_sum(column.numbers) for column in used):
        raise InputError(
            f"{sheet.source}, line {sheet.lines[-1]:,} is the sum of the rows above it, so it seems to be no "
            "unit. Remove that row."
        )


def _ends_in_its_sum(numbers: np.ndarray) -> bool:
    """Among small counts, that can happen by chance."""
    above, last = numbers[:-1], numbers[-1]
    is_chance = last == np.floor(last) and abs(last) <= 2 * np.abs(above).max()
    return bool(
        np.isfinite(numbers).all() and not is_chance and np.isclose(above.sum(), last, rtol=1e-6, atol=0)
    )
