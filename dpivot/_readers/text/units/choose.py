"""Which columns of a table of units are the data, or the labels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dpivot._chain.label_names import number_labels, plain_spelling
from dpivot._chain.names import USUAL_NAME
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.text.units.checks import require_filled, require_numbers, require_only_units
from dpivot._readers.text.units.sheet import Column, Sheet, as_one_column, read_sheet
from dpivot._storage.location import Location

_ID_NAME = re.compile(
    r"(.*[_. ])?id|index|idx|row([_. ]?names?)?|rn|unit|obs(ervation)?|subject|individual|sample|no\.?|nr|#",
    re.IGNORECASE,
)
_LABEL_NAME = re.compile(r"(group|partition|reference|labelling)s?", re.IGNORECASE)
# A number with a unit of measurement, a currency, a sign after it or grouped digits. "12a" is a name.
_DRESSED_NUMBER = re.compile(
    r"""\W{0,3} \d[\d,.'\s]* ([.,]\d+ \s* \D{0,10} | \s+\D{1,10} | [^\w\s]{1,2})  # 5.3cm, 5 cm, 5%
    | [^\w\#]{1,3} \d[\d,.]*  # $5
    | \d{1,3} ([\s']\d{3})+  # 5 300
    """,
    re.VERBOSE,
)
_FEWEST_COUNTED = 5


@dataclass(frozen=True)
class UnitTable:
    """`values` has a row for each unit. `names` are the columns used, and `notes` say so to the user."""

    values: np.ndarray
    names: list[str]
    notes: tuple[str, ...] = ()


def read_data_table(
    location: Location,
    options: ReadOptions,
    wanted: Sequence[str] = (),
    units: int | None = None,
    unit_names: Sequence[str] = (),
    for_function: bool = False,
) -> UnitTable:
    """The `wanted` columns, or all that hold measurements, as floats shaped (unit, column).

    `units` and `unit_names` are what the chain says of its units, if anything. Without a header the columns
    are called "1", "2" and so on. With `for_function`, the data go to the user's own function, which may cope
    with missing values and may use a column that counts, such as time.
    """
    sheet = read_sheet(location, options)
    if len(sheet) == 1 and len(sheet.columns) > 2:
        sheet = as_one_column(sheet)
    used = [_named(sheet, name) for name in wanted] or _measurements(sheet, keep_counts=for_function)
    for column in used:
        require_numbers(sheet, column, allow_missing=for_function)
    require_only_units(sheet, used, units)
    values = np.column_stack([column.numbers for column in used])
    return _table(sheet, used, "the data", values, unit_names)


def read_label_table(
    location: Location, options: ReadOptions, units: int, unit_names: Sequence[str] = ()
) -> UnitTable:
    """A whole number for each unit, from the column that holds labels. Labels may be names."""
    sheet = read_sheet(location, options, "labels")
    if len(sheet.columns) >= units > 2 and len(sheet) == 2 and not sheet.has_header:
        sheet.take_first_row_for_header()
    if len(sheet.columns) >= units > 2 and len(sheet) == 1:
        sheet = as_one_column(sheet)
    if not sheet.has_header and len(sheet) > 1 and _starts_with_header(sheet, units):
        sheet.take_first_row_for_header()
    column = _label_column(sheet)
    labels = _whole_numbers(sheet, column) if column.is_numeric else _numbered_names(sheet, column)
    require_only_units(sheet, [column], units)
    if _names_of_units(sheet, unit_names) is None:
        _require_ids_in_order(sheet, column)
    return _table(sheet, [column], "the labels", labels, unit_names)


def _table(
    sheet: Sheet, used: list[Column], what: str, values: np.ndarray, unit_names: Sequence[str]
) -> UnitTable:
    """The values in the order of the chain's units, with a note on what was read."""
    names, positions = [column.title for column in used], {column.position for column in used}
    others = [each.title for each in sheet.columns if each.position not in positions and not each.is_empty]
    lines = f"{len(sheet):,} rows on lines {sheet.lines[0]:,} to {sheet.lines[-1]:,}"
    note = (
        f"{sheet.source}: {what} are {'column' if len(used) == 1 else 'columns'} {listing(names)} ({lines})."
    )
    notes = [f"{note} Not used: {listing(others)}." if others else note, *sheet.notes]
    key = _names_of_units(sheet, unit_names)
    if key is not None and key.cells() != list(unit_names):
        row_of = {name: row for row, name in enumerate(key.cells())}
        values = values[[row_of[name] for name in unit_names]]
        notes.append(f"{sheet.source}: the rows are matched to the chain's units by column {key.title}.")
    return UnitTable(values, names, tuple(notes))


def _names_of_units(sheet: Sheet, unit_names: Sequence[str]) -> Column | None:
    """The column that has the names of the chain's units, in any order."""
    if len(set(unit_names)) != len(sheet):
        return None
    candidates = (column for column in sheet.columns if column.is_whole)
    return next((column for column in candidates if set(column.cells()) == set(unit_names)), None)


def _named(sheet: Sheet, name: str) -> Column:
    matches = [column for column in sheet.columns if column.title == name]
    matches = matches or [column for column in sheet.columns if column.title.casefold() == name.casefold()]
    if len(matches) != 1:
        raise InputError(
            f"{sheet.source} has {'several columns' if matches else 'no column'} {name!r}. Its columns are: "
            f"{listing((column.title for column in sheet.columns), 20)}. Name one that it has once."
        )
    return matches[0]


def _measurements(sheet: Sheet, keep_counts: bool) -> list[Column]:
    """The columns of numbers that are no ids. One whose numbers are badly written counts, to be refused."""
    filled = [column for column in sheet.columns if not column.is_empty]
    numeric = [column for column in filled if column.is_numeric or _has_dressed_numbers(column)]
    used = [column for column in numeric if len(filled) == 1 or not _is_id(sheet, column, keep_counts)]
    if not used:
        row = ", ".join(column.cells()[-1] for column in filled[:8])
        raise InputError(
            f"{sheet.source} has no column of numbers{' but for ids' if numeric else ''}; line "
            f"{sheet.lines[-1]:,} reads {row[:60]!r}. Give the data as plain numbers, a row for each unit."
        )
    return used


def _has_dressed_numbers(column: Column) -> bool:
    texts = list(column.texts.values())[:100]
    return 2 * sum(_DRESSED_NUMBER.fullmatch(text) is not None for text in texts) > len(texts)


def _is_id(sheet: Sheet, column: Column, keep_counts: bool = False) -> bool:
    """Whole numbers that all differ, and either count the rows or stand under the name of an id, or none."""
    numbers = column.numbers[~np.isnan(column.numbers)]
    if not column.is_numeric or not column.is_whole or len(np.unique(numbers)) < len(numbers):
        return False
    if sheet.has_header and (not column.name or _ID_NAME.fullmatch(column.name)):
        return True
    counts = len(numbers) >= _FEWEST_COUNTED and np.ptp(numbers) == len(numbers) - 1
    return bool(counts and (not keep_counts or column.name == "X"))  # R calls row names X once it read them


def _starts_with_header(sheet: Sheet, units: int) -> bool:
    """Among labels that are text, a header is a first row too many, with a label that no other row has."""
    repeating = [column for column in sheet.columns if column.texts and not column.all_differ]
    firsts = [column.texts.get(0) for column in repeating]
    if not repeating or None in firsts or any(each.cells().count(each.texts[0]) > 1 for each in repeating):
        return False
    if len(sheet) != units:
        return True
    # "Cluster 3" is of a kind with "Cluster 1", and "C" with "A".
    forms = [{re.sub(r"\d+|^\w$", "", text) for text in column.texts.values()} for column in repeating]
    if all(len(form) == 1 for form in forms):
        return False
    raise InputError(
        f"{sheet.source}, line {sheet.lines[0]:,}: {firsts[0]!r} occurs only there, so it could be a header "
        f"above {units - 1:,} rows, or the first of {units:,} labels. Give a header, and a row for each unit."
    )


def _label_column(sheet: Sheet) -> Column:
    """The only column that can hold labels. Each test in turn narrows the choice, unless none passes it."""
    candidates = [column for column in sheet.columns if not column.is_empty] or sheet.columns[:1]
    for can_be_labels in (
        lambda column: not _is_id(sheet, column),
        lambda column: not column.all_differ,
        lambda column: column.is_whole,
        lambda column: len(set(column.cells())) > 1,
        lambda column: USUAL_NAME.fullmatch(column.name) or _LABEL_NAME.fullmatch(column.name),
    ):
        if len(candidates) > 1:
            candidates = list(filter(can_be_labels, candidates)) or candidates
    if len(candidates) > 1:
        raise InputError(
            f"{sheet.source} has several columns that could be the labels: "
            f"{listing(column.title for column in candidates)}. Call the right one 'group', or keep only "
            "that."
        )
    if _is_id(sheet, candidates[0]):
        raise InputError(
            f"{sheet.source} has no column of labels: {candidates[0].title} only numbers the rows. Give each "
            "unit the number or the name of its group."
        )
    return candidates[0]


def _whole_numbers(sheet: Sheet, column: Column) -> np.ndarray:
    require_numbers(sheet, column)
    is_bad = (column.numbers != np.floor(column.numbers)) | (np.abs(column.numbers) > 2**53)
    if is_bad.any():
        row = int(is_bad.argmax())
        raise InputError(
            f"{sheet.place(row, column)}: {column.numbers[row]} is no label. Give whole numbers, or names."
        )
    return column.numbers.astype(np.int64)


def _numbered_names(sheet: Sheet, column: Column) -> np.ndarray:
    require_filled(sheet, column)
    cells = list(map(plain_spelling, column.cells()))
    sizes = Counter(cells)
    spellings: dict[str, str] = {}
    for name, _ in sizes.most_common():
        plain = name.casefold().replace(" ", "").rstrip(".")
        usual = spellings.setdefault(plain, name)
        if usual != name and len(name) > 3:  # short codes like AA and Aa do differ
            raise InputError(
                f"{sheet.place(cells.index(name), column)}: {name!r} differs from {usual!r} only in how it "
                "is typed. Spell a group's name in one way, and different groups differently."
            )
    numbers = number_labels(sizes)
    for name in sizes.keys() - numbers.keys():
        raise InputError(f"{sheet.place(cells.index(name), column)} has no value. Give one for every unit.")
    groups = listing(f"{name} ({sizes[name]:,})" for name in numbers)
    sheet.notes.append(f"{sheet.source}: the groups, with their sizes, are {groups}.")
    return np.array([numbers[cell] for cell in cells])


def _require_ids_in_order(sheet: Sheet, labels: Column) -> None:
    """Ids from 1 to n in another order: either they or the order of the rows could name the units."""
    for column in sheet.columns:
        ids = column.numbers
        if column is labels or not _is_id(sheet, column) or ids.min() > 1 or np.ptp(ids) != len(ids) - 1:
            continue
        if len(falls := np.flatnonzero(np.diff(ids) < 0)):
            raise InputError(
                f"{sheet.place(int(falls[0]) + 1, column)}: the ids are out of order. If they number the "
                "chain's units, sort the rows by them; if the rows are in the chain's order, remove the ids."
            )
