"""The variables of a long table.

A draw becomes one wide row, in which key k has its value v in column ``k * len(value_columns) + v``.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from dpivot._chain.label_names import numbering_note
from dpivot._errors import listing
from dpivot._readers.text.layout import Layout, gather, lay_out
from dpivot._readers.text.long.keys import NAMING, Roles, combinations
from dpivot._readers.text.long.survey import VALUE_NAMES, Entry, spell
from dpivot._readers.text.names import Index, parse_names
from dpivot._readers.text.rows import TableRows


def lay_out_long(file: TableRows, roles: Roles) -> Layout:
    naming = next((column for column in roles.key_columns if _names_variables(file, roles, column)), None)
    layout = _by_value_column(file, roles) if naming is None else _by_name(file, roles, naming)
    names, used = roles.names, roles.key_columns + roles.value_columns
    note = (
        f"{file.source} has a row for each {' and '.join(names[column] for column in roles.key_columns)} in "
        f"each draw. The values are in: {listing(names[column] for column in roles.value_columns)}."
    )
    unused = [name for column, name in names.items() if column not in used]
    layout.notes.insert(0, f"{note} Not used: {listing(unused)}." if unused else note)
    for column, numbers in roles.label_numbers.items():
        layout.notes.append(numbering_note(f"column {names[column]}", numbers))
        layout.first_label = min([1, *numbers.values()])
    return layout


def _names_variables(file: TableRows, roles: Roles, column: int) -> bool:
    """Whether a key column has names like ``mu[1]``, and not those of units or components."""
    texts = [entry for entry in roles.samples[0][column] if isinstance(entry, str)]
    if len(texts) < len(roles.keys) or len(roles.value_columns) > 1:
        return False
    if roles.names[column].lower() in NAMING or any(text.endswith("]") for text in texts):
        return True
    indexed = {variable for variable, index in parse_names(texts, file.options) if index}
    return len(indexed) > 1 and not _are_labels(_first_values(roles, roles.value_columns[0]))


def _by_name(file: TableRows, roles: Roles, naming: int) -> Layout:
    """The other key columns are further indices."""
    position, names = roles.key_columns.index(naming), []
    for key in roles.keys:
        index = _index(key[:position] + key[position + 1 :])
        names.append(f"{key[position]}[{','.join(index)}]" if index else str(key[position]))
    values = _first_values(roles, roles.value_columns[0])
    return lay_out(dict(enumerate(names)), file.source, file.options, lambda cells: values[None, list(cells)])


def _by_value_column(file: TableRows, roles: Roles) -> Layout:
    """Each column of values is a variable, with the keys for its indices."""
    variables: dict[str, dict[Index, int]] = {}
    for position, column in enumerate(roles.value_columns):
        name = roles.names[column]
        if (
            name.lower() in VALUE_NAMES
            and name != file.options.first_z
            and _are_labels(_first_values(roles, column))
        ):
            name = "z"
        axes = [roles.key_columns.index(axis) for axis in _axes(roles, column)]
        variables[name] = {
            _index(key[axis] for axis in axes): number * len(roles.value_columns) + position
            for number, key in enumerate(roles.keys)
        }
    return gather(variables, file.source)


def repeated_cells(roles: Roles) -> np.ndarray:
    """For each key and value column, the last key at which that variable must have the same value."""
    twins = []
    for column in roles.value_columns:
        axes = [roles.key_columns.index(axis) for axis in _axes(roles, column)]
        indices = [tuple(key[axis] for axis in axes) for key in roles.keys]
        last = {index: number for number, index in enumerate(indices)}
        twins.append([last[index] for index in indices])
    return np.array(twins).T


def _axes(roles: Roles, column: int) -> list[int]:
    """The key columns that a variable depends on. Beside ``z[i]``, each ``mu[k]`` is repeated for every i."""
    axes = roles.key_columns
    if len(roles.value_columns) == 1:
        return axes
    for axis in roles.key_columns:
        fewer = [other for other in axes if other != axis]
        # Labels and counts can be the same in all rows of a few draws by chance.
        if (fewer or not _are_labels(_first_values(roles, column))) and all(
            len(set(combinations(rows, [*fewer, column]))) == max(1, len(set(combinations(rows, fewer))))
            for rows in roles.samples
        ):
            axes = fewer
    return axes


def _first_values(roles: Roles, column: int) -> np.ndarray:
    entries = roles.samples[0][column]
    if column in roles.label_numbers:
        return np.array([roles.label_numbers[column].get(str(word)) for word in entries], float)
    return np.array(entries, float)


def _are_labels(values: np.ndarray) -> bool:
    return not (values > np.floor(values)).any()


def _index(entries: Iterable[Entry]) -> Index:
    """tidybayes leaves an index empty for the variables that do not have it."""
    return tuple(spell(entry) for entry in entries if entry is not None)
