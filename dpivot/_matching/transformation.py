"""What a draw gets. Rules and the score use these methods, and never look inside."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property

import numpy as np

from dpivot._kernels.labels import label_tables


class Turn(Enum):
    """What a transformation does beyond permuting. The values are stored in results."""

    SIGNS = "signs"
    ROTATION = "rotation"


@dataclass(frozen=True, eq=False)
class Transformation:
    """For each of some draws: ``permutation[draw, group]`` is the raw component that the group takes.

    A dropped draw has -1, and gets values without meaning.

    >>> swap = Transformation(np.array([[0, 1], [1, 0]]))
    >>> swap.act(np.array([[1, 5], [5, 1]]), axis=0).tolist()
    [[1, 5], [1, 5]]
    """

    permutation: np.ndarray

    @staticmethod
    def identity(draws: int, groups: int) -> Transformation:
        return Transformation(np.tile(np.arange(groups), (draws, 1)))

    @staticmethod
    def from_rows(rows: np.ndarray) -> Transformation:
        """From a block of the variable that stores it, whose shape and type tell the kind."""
        from dpivot._matching.orthogonal import Rotation, SignedPermutation

        if rows.ndim == 2:
            return Transformation(rows)
        return Rotation.of(rows) if rows.dtype.kind == "f" else SignedPermutation(rows[:, 0], rows[:, 1])

    @property
    def turn(self) -> Turn | None:
        return None

    @property
    def order(self) -> Transformation:
        """Its permutations alone, for values that take no sign."""
        return self

    @property
    def rows(self) -> np.ndarray:
        """As it is stored, with a row for each draw."""
        return self.permutation

    def __len__(self) -> int:
        return len(self.permutation)

    def __getitem__(self, draws: np.ndarray) -> Transformation:
        return Transformation.from_rows(self.rows[draws])

    @property
    def groups(self) -> int:
        return self.permutation.shape[1]

    @cached_property
    def components(self) -> int:
        """The fewest raw components that it can act on."""
        return max(self.groups, int(self.permutation.max(initial=0)) + 1)

    def act(self, values: np.ndarray, axis: int) -> np.ndarray:
        """The values by group along an axis, which is counted after the draws."""
        moved = np.moveaxis(values, axis + 1, 1)
        flat = moved.reshape(moved.shape[0] * moved.shape[1], *moved.shape[2:])
        taken = flat.take(self.permutation + moved.shape[1] * np.arange(len(values))[:, None], axis=0)
        return np.moveaxis(taken, 1, axis + 1)

    def act_on_labels(self, labels: np.ndarray) -> np.ndarray:
        """The group of each label in (draw, unit). Components that no group takes follow the groups."""
        return np.take_along_axis(self._new_labels(int(labels.max(initial=0)) + 1), labels, axis=1)

    def completed(self, components: int = 0) -> Transformation:
        """With the components that no group takes as further groups, in their raw order."""
        if self.groups >= max(components, self.components):
            return self
        return Transformation(np.argsort(self._new_labels(components), axis=1))

    def inverse(self) -> Transformation:
        return Transformation(self._new_labels(0))

    def then(self, other: Transformation) -> Transformation:
        """This one, and then `other`, which may be one transformation for all draws."""
        return Transformation(np.take_along_axis(self.permutation, other.permutation, axis=1))

    def renumbered(self, order: np.ndarray) -> Transformation:
        """Group ``order[g]`` becomes group g. Groups that `order` lacks are left out."""
        return Transformation(self.permutation[:, order])

    def with_fixed(self, fixed: Sequence[int]) -> Transformation:
        """The same on a longer axis, whose entries at the positions `fixed` stay in place."""
        if not fixed:
            return self
        before = np.array(places_of(fixed, self.groups + len(fixed))) - np.arange(len(fixed))
        return Transformation(np.insert(past_fixed(self.permutation, fixed), before, fixed, axis=1))

    def without_fixed(self, fixed: Sequence[int]) -> Transformation:
        """The inverse of `with_fixed`."""
        if not fixed:
            return self
        moving = np.delete(self.permutation, places_of(fixed, self.groups), axis=1)
        return Transformation(moving).among_exchangeable(fixed)

    def among_exchangeable(self, fixed: Sequence[int]) -> Transformation:
        """For groups that take none of the classes `fixed`: with the components counted without those."""
        return Transformation(
            self.permutation - np.searchsorted(fixed, self.permutation).astype(self.permutation.dtype)
        )

    def avoiding(self, fixed: Sequence[int], classes: int) -> Transformation:
        """A group that takes one of the classes `fixed` takes instead a component that no group takes."""
        if not fixed:
            return self
        whole, groups = self.completed(classes).permutation, min(self.groups, classes - len(fixed))
        own, rest = whole[:, :groups], whole[:, groups:]
        rest = np.take_along_axis(rest, np.argsort(np.isin(rest, fixed), axis=1, kind="stable"), axis=1)
        is_barred = np.isin(own, fixed)
        left_over = np.take_along_axis(rest, np.maximum(0, is_barred.cumsum(axis=1) - 1), axis=1)
        return Transformation(np.where(is_barred, left_over, own))

    @cached_property
    def kinds(self) -> np.ndarray:
        """A number for each draw, the same for draws that get the same transformation."""
        flat = self.rows.reshape(len(self), -1)
        order = np.lexsort(flat.T[::-1])
        ordered, kinds = flat[order], np.empty(len(self), np.int64)
        kinds[order] = np.cumsum(np.r_[False, (ordered[1:] != ordered[:-1]).any(axis=1)])
        return kinds

    @cached_property
    def usual(self) -> Transformation:
        """The most frequent one, for one draw."""
        return self[np.flatnonzero(~self.moved)[:1]]

    @cached_property
    def moved(self) -> np.ndarray:
        """Whether each draw gets another transformation than the usual one."""
        return self.kinds != np.bincount(self.kinds).argmax()

    @property
    def is_identity(self) -> bool:
        return bool((self.permutation == np.arange(self.groups)).all())

    @property
    def steady_groups(self) -> np.ndarray:
        """Whether each group takes the same component in every draw."""
        return (self.permutation == self.permutation[0]).all(axis=0)

    def differs_from(self, other: Transformation) -> np.ndarray:
        """Whether each draw is kept, and gets another transformation than the one of `other`."""
        differs = np.zeros(len(self), bool)
        for group, label in enumerate(other.permutation[0]):  # faster than `any` along a short last axis
            differs |= self.permutation[:, group] != label
        return differs & (self.permutation[:, 0] >= 0)

    def relative(self, components: int = 0) -> Transformation:
        """The transformation that gives every draw the usual raw order, and leaves the usual draws alone."""
        whole = self.completed(components)
        return whole.then(self.usual.completed(whole.groups).inverse())

    def splits(self) -> np.ndarray:
        """As (split, draw): ways to part the draws by what they got."""
        takes = [column == label for column in self.permutation.T[:16] for label in np.unique(column)[:16]]
        return np.array([self.moved, *takes])

    def description_length(self, chains: np.ndarray, components: int) -> float:
        """The nats that it takes to write down, by the shortest of three codes.

        Those name each draw's permutation outright, or by its frequency, or only where it changes.
        """
        counts = np.bincount(self.kinds)
        surprise = -np.log(counts / len(self))[self.kinds]
        # A kind is named by the groups in which it differs from the usual one. The last has no choice left.
        examples = self.permutation[np.unique(self.kinds, return_index=True)[1]]
        choices = np.cumsum([0, *np.log(np.arange(components, 0, -1))])
        differing = (examples != self.usual.permutation).sum(axis=1)
        kinds = float(choices[np.minimum(differing, components - 1)].sum())
        is_step = np.diff(chains) == 0
        changes = np.diff(self.kinds) != 0
        count, steps = np.count_nonzero(changes & is_step), np.count_nonzero(is_step)
        places = sum(-part * np.log(part / steps) for part in (count, steps - count) if part)
        by_changes = places + np.count_nonzero(changes) * np.log(max(1, len(counts) - 1))
        return min(len(self) * float(choices[self.groups]), kinds + min(surprise.sum(), by_changes))

    def _new_labels(self, components: int) -> np.ndarray:
        return label_tables(self.permutation.astype(np.int64, order="C"), max(components, self.components))


def places_of(fixed: Sequence[int], groups: int) -> list[int]:
    """Where the fixed classes are among so many groups: at their raw positions, as far as there is room."""
    return [min(position, groups - len(fixed) + number) for number, position in enumerate(fixed)]


def past_fixed(components: np.ndarray, fixed: Sequence[int]) -> np.ndarray:
    """The positions of exchangeable components on an axis that has the fixed classes too."""
    return components + np.searchsorted(np.array(fixed) - np.arange(len(fixed)), components, side="right")
