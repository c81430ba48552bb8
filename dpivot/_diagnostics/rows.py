"""Which rows a table of estimates has where there is no room for all, and in which order."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from math import prod

from dpivot._store.info import moved_names
from dpivot._store.record import Record


def doubtful_names(record: Record) -> list[str]:
    return [name for name, state in record.info.get("states", {}).items() if state == "doubtful"]


def by_importance(record: Record, names: Iterable[str]) -> list[str]:
    """The doubtful variables, then those that were relabelled, then the rest; in each, the small first."""
    doubtful, moved = set(doubtful_names(record)), moved_names(record.info)
    return sorted(
        names, key=lambda name: (name not in doubtful, name not in moved, prod(record.posterior[name].shape))
    )


def shared(sizes: Mapping[str, int], room: int) -> dict[str, int]:
    """The rows of each variable. Small ones are whole, and the others share what is left.

    >>> shared({"w": 3, "cov": 100, "mu": 30}, 23)
    {'w': 3, 'cov': 10, 'mu': 10}
    """
    rows, names = {}, sorted(list(sizes)[:room], key=sizes.__getitem__)
    for done, name in enumerate(names):
        rows[name] = min(sizes[name], room // (len(names) - done))
        room -= rows[name]
    return {name: rows[name] for name in sizes if name in rows}


def leading_rows(record: Record, rows: Sequence[str], most: int) -> list[int]:
    """The positions of at most so many rows of a table. Variables that were left alone get what remains."""
    by_variable: dict[str, list[int]] = {}
    for position, row in enumerate(rows):
        by_variable.setdefault(variable_of(record, row), []).append(position)
    leading, chosen = {*doubtful_names(record), *moved_names(record.info)}, list[int]()
    for is_leading in (True, False):
        sizes = {name: len(each) for name, each in by_variable.items() if (name in leading) == is_leading}
        for name, count in shared(sizes, most - len(chosen)).items():
            chosen += by_variable[name][:count]
    return sorted(chosen)


def variable_of(record: Record, row: str) -> str:
    """The variable of a row of the estimates. Its name and its coordinates may hold brackets themselves."""
    while row not in record.posterior and "[" in row:
        row = row.rpartition("[")[0]
    return row
