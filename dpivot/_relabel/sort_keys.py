"""What the groups are sorted by: the text of ``--order-by``, or the profiles of ``--reference``."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dpivot._errors import InputError
from dpivot._model.mixture import Mixture
from dpivot._model.numbered import numbered_families
from dpivot._model.parts import Part
from dpivot._model.rules import Rule
from dpivot._options import Ordering
from dpivot._spelling import option

# Where a group has several entries, the first decides its place, and so many in all are compared for ties.
SORT_KEYS = 8


def parse_ordering(given: str | Ordering, mixture: Mixture) -> Ordering:
    """From text like ``mu``, ``mu[:,1]`` or ``-w``."""
    names = [
        *mixture.parameters,
        *dict(numbered_families({name: each.shape for name, each in mixture.parameters.items()})),
    ]
    if isinstance(given, str):
        is_descending = given.startswith("-") and Part.parse(given, names).variable not in names
        part = Part.parse(given[is_descending:], names)
        given = Ordering(part.variable, part.subscript, is_descending != part.is_complement)
    if given.name not in names:
        mixture.parameter(given.name, given.flag)
    return given


def compared_entries(ordering: Ordering, rule: Rule, shape: Sequence[int]) -> slice:
    """Which of a component's entries decide its place. `shape` is that of what the rule gathers."""
    if ordering.profiles is not None:
        return slice(None)
    if not ordering.subscript:
        return slice(SORT_KEYS)
    others = [length for axis, length in enumerate(shape) if axis not in rule.axes]
    positions = [each for each in ordering.subscript if isinstance(each, int)]
    whole = [axis for axis, each in enumerate(ordering.subscript) if each == (None, None)]
    fits = len(positions) == len(others) == len(ordering.subscript) - len(whole) and whole in (
        [],
        [*rule.axes],
    )
    if not fits or not all(-length <= at < length for at, length in zip(positions, others, strict=True)):
        last = tuple((None, None) if axis in rule.axes else length - 1 for axis, length in enumerate(shape))
        example = option(
            "order_by", "-" * ordering.is_descending + str(Part(ordering.name, last if others else ()))
        )
        raise InputError(
            f"`--order-by` names {Part(ordering.name, ordering.subscript)}, which is not one number for each "
            "component. Give a colon for the components and positions from 0 for any other axes, like "
            f"`{example}`."
        )
    entry = int(np.ravel_multi_index(positions, others, mode="wrap")) if others else 0
    return slice(entry, entry + 1)
