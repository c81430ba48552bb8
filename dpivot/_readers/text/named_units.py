"""Columns of labels that are named after their units, such as ``Alice`` or ``z_Alice``.

Their names have no common index, so their values must show that they belong together.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import chain

import numpy as np

from dpivot._chain.names import USUAL_NAME
from dpivot._chain.trace import POSTERIOR
from dpivot._options import ReadOptions
from dpivot._readers.text.names import Cell, is_component, section_of

# The values of some columns in the first rows, shaped (row, column).
Sample = Callable[[Sequence[int]], np.ndarray]

FEWEST_UNITS = 6
_PREFIX = re.compile(r"([^\W_]+)[_.:\- ]+(.+)")
# Whole numbers that samplers write beside the labels.
_NO_UNIT = re.compile(
    r"k|k[_.]?plus|(n|num|no)[_.]?(of[_.]?)?(clust|comp|group|class|occ)\w*"
    r"|alpha|concentration|seed|thin|warmup",
    re.IGNORECASE,
)


def find_named_units(
    names: Mapping[int, str], cells: Mapping[int, Cell], sample: Sample, options: ReadOptions
) -> dict[str, dict[int, str]]:
    """The unit of each column, for each variable of labels. `cells` are the names read as indexed ones."""
    variables: dict[str, list[int]] = defaultdict(list)
    for column, (variable, _) in cells.items():
        variables[variable].append(column)
    arrays = {name: columns for name, columns in variables.items() if _is_array(columns, names, cells)}
    if any(USUAL_NAME.fullmatch(name) or name == options.first_z for name in arrays):
        return {}
    loose = [column for column, (variable, _) in cells.items() if variable not in arrays]
    loose = [column for column in loose if _may_be_unit(names[column], options)]
    indexed = [column for columns in arrays.values() for column in columns]
    numbered = [
        column for columns in arrays.values() if _is_numbered(names[columns[0]]) for column in columns
    ]
    # case1, case2, ... and control1, control2, ... are units, unless other arrays show a model's naming.
    only_numbered = len(arrays) > 1 and len(numbered) == len(indexed)
    if len(loose) < FEWEST_UNITS and not only_numbered:
        return {}
    labels = _holding_labels(sorted(loose + numbered), sample)
    if len(set(labels).intersection(loose)) < FEWEST_UNITS and not (
        only_numbered and set(numbered) <= set(labels)
    ):
        return {}
    return _by_prefix({column: names[column] for column in labels}, len(labels) < len(names), options)


def _is_numbered(name: str) -> bool:
    """Whether a name merely ends in a number, like ``case12``, and has no sampler's style of index."""
    return re.search(r"(\]|\.\d+\.?|\.real|\.imag)$|\d:\d", name) is None


def _is_array(columns: list[int], names: Mapping[int, str], cells: Mapping[int, Cell]) -> bool:
    """Whether the numbers in the names are indices, and not part of ids like ENSG00000139618."""
    first = cells[columns[0]][1]
    if not first or names[columns[0]].endswith("]"):
        return bool(first)
    longest = max(chain.from_iterable(cells[column][1] for column in columns[-100:]), key=len)
    if len(longest) > 9 or len(columns) == 1:
        return False
    return 10 ** (len(longest.lstrip("0")) - 1) <= 10 * len(columns)


def _may_be_unit(name: str, options: ReadOptions) -> bool:
    return (
        section_of(name, ()) == POSTERIOR and not _NO_UNIT.fullmatch(name) and not is_component(name, options)
    )


def _holding_labels(columns: list[int], sample: Sample) -> list[int]:
    """Labels are whole numbers that many units share. A missing value, or -1, is padding."""
    values = sample(columns)
    is_label = np.isnan(values) | ((values == np.floor(values)) & (values >= -1))
    # One stray value must not cost a unit its place: it is reported later.
    fits = 2 * is_label.sum(axis=0) > len(values)
    if len(values) > 4:
        fits &= ~(values[1:] > values[:-1]).all(axis=0)  # a count of the draws, or a clock
    labels = values[:, fits]
    if fits.sum() < FEWEST_UNITS:
        return []
    ordered = np.sort(labels, axis=1)
    distinct = 1 + (ordered[:, 1:] > ordered[:, :-1]).sum(axis=1)
    if np.median(distinct) > 0.75 * labels.shape[1]:
        return []
    return np.array(columns)[fits].tolist()


def _by_prefix(
    names: dict[int, str], has_parameters: bool, options: ReadOptions
) -> dict[str, dict[int, str]]:
    """Tell a variable's name, as in ``z_Alice``, from part of a unit's, as in ``Homo_sapiens``."""
    prefixed: dict[str, dict[int, str]] = defaultdict(dict)
    chosen = options.first_z
    # Without a separator, the unit's name must start anew: z12 and zAnn, but not zebra.
    chosen_prefix = re.compile(rf"({re.escape(chosen or 'z')})(?:[_.:\- ]+|(?<=[a-z])(?=[A-Z\d]))(.+)")
    for column, name in names.items():
        if match := chosen_prefix.fullmatch(name) or _PREFIX.fullmatch(name):
            prefixed[match[1]][column] = match[2]
    prefixed = {prefix: units for prefix, units in prefixed.items() if len(units) >= FEWEST_UNITS}
    unit_sets = {frozenset(units.values()) for units in prefixed.values()}
    covered = sum(map(len, prefixed.values()))
    if any(USUAL_NAME.fullmatch(prefix) or prefix == chosen for prefix in prefixed):
        are_variables = covered >= 0.8 * len(names) or (chosen or "z") in prefixed
    elif len(prefixed) > 1:  # a labelling of the same units for each of several data sets
        are_variables = len(unit_sets) == 1 and not all(map(str.isdigit, *unit_sets))
    else:
        are_variables = has_parameters and covered >= 0.8 * len(names)
    return prefixed if are_variables else {chosen or "z": names}
