"""What every relabelling method gives back: a permutation and a status for each draw."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np

from dpivot._chain.trace import Constant
from dpivot._chain.variable import Variable, each_draw
from dpivot._matching.orthogonal import SignedPermutation
from dpivot._matching.transformation import Transformation, places_of
from dpivot._model.rules import Rule

# The dimensions of `Relabelling.arrays` that run over the groups.
GROUP_DIMS = ("component", "component_2")


class Status(IntEnum):
    """Whether a draw is kept, and why. The numbers are stored in results."""

    KEPT = 0
    MORE_COMPONENTS = 1
    FEWER_COMPONENTS = 2
    PIVOTS_COLLIDE = 3
    ASSIGNED = 4
    OTHER_LABELLING = 5
    GROUPS_MERGED = 6


def is_kept(status: np.ndarray) -> np.ndarray:
    return (status == int(Status.KEPT)) | (status == int(Status.ASSIGNED))


@dataclass(frozen=True)
class RunWarning:
    """A warning that arose in a run, with its remedy. `variables` are those whose values may be wrong.

    `reason` says why in a few words, for a table of variables.
    """

    text: str
    variables: tuple[str, ...] = ()
    reason: str = "see the warnings"


@dataclass(frozen=True)
class Relabelling:
    """How each draw of one mixture is relabelled.

    Attributes
    ----------
    permutation, status
        ``permutation[draw, group]`` is the raw component, from 0, that the group takes. It is -1 in a
        dropped draw.
    components
        One more than the highest raw component that a group can take.
    pivots, partition
        The unit that stands for each group, and the group of each unit, if the method has them.
    main_of
        Where a group can take several components: ``main_of[draw, 0]`` lists those that some group takes, and
        ``main_of[draw, 1]`` has for each that group's main component, as in `permutation`. Unused places have
        -1 as the main. Such a group has the weights and the units of all its components.
    if_all_kept
        Where draws are dropped: the permutations as ``--keep-all`` would have them.
    keeping_all
        Where draws are dropped: makes the passes that ``--keep-all`` adds, and gives the method's result.
    is_numbered
        Whether the order of the groups has a meaning. If not, they are numbered later.
    seen_orders
        Where not every order of the components need be a symmetry: some permutations that draws have.
    rests_on_names
        Whether only the name of a dimension said that there are components.
    fixed
        The raw classes that stay in place. Each is a group, at its own position as far as there is room.
    raw_signs, rotation
        For factors, one of these: the sign that each raw component gets in a draw, or the draw's matrix.
    factors
        What a result says of those under "factors".
    in_use
        Whether each group is in use, if the method found that some are spare.
    rules
        The rules that the method found and relied on, beyond those of the mixture.
    details, arrays
        What else the method reports. Both are only stored, the first as JSON. The arrays follow a
        renumbering along `GROUP_DIMS`.
    """

    permutation: Variable
    status: Variable
    components: int
    pivots: np.ndarray | None = None
    partition: np.ndarray | None = None
    main_of: Variable | None = None
    if_all_kept: Variable | None = None
    keeping_all: Callable[[], Relabelling] | None = None
    is_numbered: bool = False
    seen_orders: np.ndarray | None = None
    rests_on_names: bool = False
    fixed: tuple[int, ...] = ()
    raw_signs: Variable | None = None
    rotation: Variable | None = None
    factors: Mapping[str, Any] = field(default_factory=dict)
    in_use: np.ndarray | None = None
    rules: tuple[Rule, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    arrays: Mapping[str, Constant] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[RunWarning, ...] = ()

    @property
    def groups(self) -> int:
        return self.permutation.shape[0]

    @property
    def fixed_groups(self) -> list[int]:
        return places_of(self.fixed, self.groups)

    @property
    def exchangeable(self) -> Variable:
        """The transformations that the rules take: those of the groups that do not stay in place."""
        return self.transformations(self.permutation)

    @property
    def is_judged(self) -> np.ndarray:
        """For each exchangeable group. Spare ones follow their prior, which may depend on their place."""
        in_use = np.ones(self.groups, bool) if self.in_use is None else self.in_use
        return np.delete(in_use, self.fixed_groups)

    @property
    def judged(self) -> Variable:
        """The transformations of those groups alone."""
        if self.is_judged.all():
            return self.exchangeable
        return each_draw(partial(_renumbered, np.flatnonzero(self.is_judged)), self.exchangeable)

    def transformations(self, permutation: Variable) -> Variable:
        """As `exchangeable`, for this relabelling's permutation or a stand-in for it."""
        if self.rotation is not None:
            return self.rotation
        stored = each_draw(partial(_without_fixed, self.fixed), permutation) if self.fixed else permutation
        return stored if self.raw_signs is None else each_draw(_with_signs, stored, self.raw_signs)

    def with_fixed_groups(self, order: np.ndarray) -> np.ndarray:
        """An order of all groups, from one of the exchangeable groups."""
        return Transformation(order[None]).with_fixed(self.fixed_groups).rows[0]

    @property
    def kept(self) -> Variable:
        """Whether each draw is kept."""
        return each_draw(is_kept, self.status)


def _without_fixed(fixed: tuple[int, ...], rows: np.ndarray) -> np.ndarray:
    return Transformation.from_rows(rows).without_fixed(fixed).rows


def _with_signs(permutation: np.ndarray, raw_signs: np.ndarray) -> np.ndarray:
    return SignedPermutation(permutation, np.take_along_axis(raw_signs, permutation, axis=1)).rows


def _renumbered(order: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return Transformation.from_rows(rows).renumbered(order).rows


def label_dtype(largest: int) -> np.dtype[np.signedinteger]:
    """The narrowest signed type for labels up to `largest`."""
    return np.min_scalar_type(-largest - 1)
