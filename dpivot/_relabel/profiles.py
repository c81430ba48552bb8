"""``--reference NAME=FILE``: numbering the groups by the known profiles that their means are nearest to."""

from __future__ import annotations

import os
from collections.abc import Sequence
from math import prod
from typing import Any, NamedTuple

import numpy as np

from dpivot._clustering.partitions.given import is_missing_file
from dpivot._errors import InputError, listing
from dpivot._formatting import counted, plain
from dpivot._model.data import read_named_numbers
from dpivot._model.rules import Rule
from dpivot._options import Ordering, ReadOptions
from dpivot._spelling import option

# Shares sum to one within this, even after rounding to a few digits.
SUM_ERROR = 1e-3


class Matched(NamedTuple):
    """The new `order` of the groups; in that order, each one's profile or -1; and what to tell the user."""

    order: np.ndarray
    profiles: list[int]
    note: str
    warning: str | None


def read_profiles(name: str, given: Any, reading: ReadOptions) -> tuple[Ordering, tuple[str, ...]]:
    """The ordering, and notes on how a file was read."""
    if isinstance(given, str | os.PathLike) and is_missing_file(given):
        raise InputError(
            f"`{option('reference', f'{name}={given}')}` names no file. Give a table or a .npy file."
        )
    values, columns, notes = read_named_numbers(given, reading)
    if not np.isfinite(values).all():
        raise InputError(f"`--reference` has missing values. Give every number of each profile of {name}.")
    return Ordering(name, profiles=values, columns=columns), notes


def match_profiles(
    ordering: Ordering, means: np.ndarray, rule: Rule, shape: Sequence[int], groups: Sequence[int]
) -> Matched:
    """The matching with the least sum of squared distances. `means` is (group, entry), and NaN where absent.

    `shape` is that of what the rule gathers, and `groups` are the numbers that the result gives the groups.
    """
    from scipy.optimize import linear_sum_assignment
    from scipy.spatial.distance import cdist

    profiles, names = _by_row(ordering, rule, shape)
    present = np.flatnonzero(np.isfinite(means).all(axis=1))
    own, sums = means[present], profiles.sum(axis=1, keepdims=True)
    if own.shape[1] > 1 and np.allclose(own.sum(axis=1), 1, atol=SUM_ERROR) and (sums > 0).all():
        profiles = profiles / sums  # a catalogue may hold counts or percentages
    distances, apart = cdist(own, profiles), cdist(own, own) + np.diag(np.full(len(own), np.inf))
    columns, rows = linear_sum_assignment(distances.T**2)
    found = distances[rows, columns]
    order = np.concatenate([present[rows], np.setdiff1d(np.arange(len(means)), present[rows])])
    pairs = [
        f"group {group} is {names[column]} (off by {f'{off / size:.0%}' if size else f'{off:.2g}'})"
        for group, column, off, size in zip(
            groups, columns, found, np.linalg.norm(profiles[columns], axis=1), strict=False
        )
    ]
    note = f"The groups are numbered by the known profiles of {plain(ordering.name)}: {listing(pairs, 40)}."
    if len(rows) < len(means):
        note += f" The last {counted(len(means) - len(rows), 'group')} got no profile."
    is_doubtful = (found > distances[rows].min(axis=1, initial=np.inf)) | (
        found > apart[rows].min(axis=1, initial=np.inf)
    )
    warning = None
    if doubtful := [
        f"group {groups[at]} ({names[columns[at]]})" for at in np.flatnonzero(is_doubtful).tolist()
    ]:
        warning = (
            f"The known profiles fit poorly: {listing(doubtful)} lies nearer to another profile, or to "
            "another group, than to its own. Check that the profiles have the entries of "
            f"{plain(ordering.name)} in the same order and on the same scale. If they do, that group is not "
            "among them."
        )
    return Matched(order, [*columns.tolist(), *[-1] * (len(means) - len(rows))], note, warning)


def _by_row(ordering: Ordering, rule: Rule, shape: Sequence[int]) -> tuple[np.ndarray, list[str]]:
    """The profiles as (profile, entry), and their names. A table may lie either way round."""
    values, axis = ordering.profiles, rule.axes[0]
    if len(rule.axes) > 1:
        raise InputError(
            f"`--reference` names {ordering.name}, which has several component axes. Name another parameter."
        )
    others = tuple(np.delete(shape, axis).tolist())
    if values.ndim == len(shape) and tuple(np.delete(values.shape, axis)) == others:
        along = axis
    elif (
        values.ndim == 2
        and prod(others) in values.shape
        and (len(others) < 2 or values.shape[0] != values.shape[1])
    ):
        along = int(values.shape[1] != prod(others))
    elif values.ndim == 1 and others == values.shape:
        values, along = values[None], 0
    else:
        raise InputError(
            f"`--reference` has the shape {values.shape}, but each component of {ordering.name} has "
            f"{counted(prod(others), 'number')}. Give a row or a column of that many for each profile."
        )
    rows = np.moveaxis(values, along, 0).reshape(values.shape[along], -1)
    is_named = along == 1 and len(ordering.columns) == len(rows)
    return rows, [plain(name) for name in ordering.columns] if is_named else [
        f"profile {at}" for at in range(len(rows))
    ]
