"""The transformations of factors: permutations with signs, and rotations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dpivot._matching.transformation import Transformation, Turn, places_of

# Draws are split by so many of the factors at the most.
MOST_SPLIT_FACTORS = 4


@dataclass(frozen=True, eq=False)
class SignedPermutation(Transformation):
    """Factor g is ``signs[draw, g]`` times the raw factor ``permutation[draw, g]``.

    >>> SignedPermutation(np.array([[1, 0]]), np.array([[-1, 1]])).act(np.array([[2, -5]]), 0).tolist()
    [[5, 2]]
    """

    signs: np.ndarray

    @property
    def turn(self) -> Turn:
        return Turn.SIGNS

    @cached_property
    def order(self) -> Transformation:
        return Transformation(self.permutation)

    @property
    def rows(self) -> np.ndarray:
        return np.stack([self.permutation, self.signs.astype(self.permutation.dtype)], axis=1)

    def act(self, values: np.ndarray, axis: int) -> np.ndarray:
        shape = [len(self), *[1] * (values.ndim - 1)]
        shape[axis + 1] = self.groups
        flipped = super().act(values, axis) * self.signs.astype(np.int8).reshape(shape)
        flipped += 0  # a zero stays a plain one, and does not become -0
        return flipped

    def completed(self, components: int = 0) -> Transformation:
        whole = self.order.completed(components)
        return SignedPermutation(
            whole.rows, np.pad(self.signs, [(0, 0), (0, whole.groups - self.groups)], constant_values=1)
        )

    def renumbered(self, order: np.ndarray) -> Transformation:
        return SignedPermutation(self.permutation[:, order], self.signs[:, order])

    def with_fixed(self, fixed: Sequence[int]) -> Transformation:
        before = np.array(places_of(fixed, self.groups + len(fixed)), np.int64) - np.arange(len(fixed))
        return SignedPermutation(self.order.with_fixed(fixed).rows, np.insert(self.signs, before, 1, axis=1))

    @property
    def is_identity(self) -> bool:
        return self.order.is_identity and bool((self.signs == 1).all())

    def differs_from(self, other: Transformation) -> np.ndarray:
        return (self.rows != other.rows).any(axis=(1, 2)) & (self.permutation[:, 0] >= 0)

    def relative(self, components: int = 0) -> Transformation:
        whole, usual = (
            self.completed(components).rows,
            self.usual.completed(max(components, self.components)).rows,
        )
        back = np.argsort(usual[0, 0])
        return SignedPermutation(whole[:, 0, back], (whole[:, 1] * usual[:, 1])[:, back])

    def splits(self) -> np.ndarray:
        signs = self.signs[:, : 4 * MOST_SPLIT_FACTORS]
        pairs = signs[:, :1] == signs[:, 1:]
        return np.vstack([self.moved, signs.T > 0, pairs.T, self.order.splits()])


@dataclass(frozen=True, eq=False)
class Rotation(Transformation):
    """Factor g is the sum of the orthogonal ``matrices[draw, f, g]`` times the raw factors f."""

    matrices: np.ndarray

    @classmethod
    def of(cls, matrices: np.ndarray) -> Rotation:
        return cls(np.broadcast_to(np.arange(matrices.shape[2]), matrices.shape[::2]), matrices)

    @property
    def turn(self) -> Turn:
        return Turn.ROTATION

    @property
    def order(self) -> Transformation:
        return Transformation(self.permutation)

    @property
    def rows(self) -> np.ndarray:
        return self.matrices

    def act(self, values: np.ndarray, axis: int) -> np.ndarray:
        moved = np.moveaxis(values, axis + 1, -1)
        turned = moved.reshape(len(moved), -1, moved.shape[-1]) @ self.matrices.astype(
            np.result_type(values, np.float32), copy=False
        )
        return np.moveaxis(turned.reshape(moved.shape), -1, axis + 1)

    def completed(self, components: int = 0) -> Transformation:
        return self.with_fixed(range(self.groups, components))

    def renumbered(self, order: np.ndarray) -> Transformation:
        return Rotation.of(self.matrices[:, :, order])

    def with_fixed(self, fixed: Sequence[int]) -> Transformation:
        if not fixed:
            return self
        size = self.groups + len(fixed)
        turning, matrices = np.setdiff1d(np.arange(size), fixed), np.tile(np.eye(size), (len(self), 1, 1))
        matrices[:, turning[:, None], turning] = self.matrices
        return Rotation.of(matrices)

    @cached_property
    def kinds(self) -> np.ndarray:
        return np.arange(len(self))

    @property
    def is_identity(self) -> bool:
        return bool((self.matrices == np.eye(self.groups)).all())

    def differs_from(self, other: Transformation) -> np.ndarray:
        """No draw is singled out, since every one has a rotation of its own."""
        return np.zeros(len(self), bool)

    def relative(self, components: int = 0) -> Transformation:
        return Rotation.of(self.matrices @ self.matrices[len(self) // 2].T).completed(components)

    def splits(self) -> np.ndarray:
        """By the entries of the matrices, on which means depend, and their products, for variances."""
        some = self.relative().rows[:, :MOST_SPLIT_FACTORS, :MOST_SPLIT_FACTORS]
        numbers = np.hstack([each.reshape(len(self), -1) for each in (some, some**2, some * some[:, :, :1])])
        return (numbers > np.median(numbers, axis=0)).T
