"""The rules that change values, and do not merely move them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._model.rules import RARE, UNUSUAL, USUAL, Rule, components_flag, named_axes
from dpivot._spelling import option


class Complement(Rule):
    """The weight or probability of the first of two components. The second has one minus it."""

    @property
    def role(self) -> str:
        return "one minus itself on a swap"

    @property
    def flags(self) -> str:
        return option("weight", self.name)

    @property
    def changes_values(self) -> bool:
        return True

    def prior(self, shape: tuple[int, ...]) -> float:
        return UNUSUAL if shape else USUAL

    def gather(self, *blocks: np.ndarray) -> np.ndarray:
        [weight] = blocks
        return np.stack([weight, 1 - weight], axis=1, dtype=np.result_type(weight.dtype, np.float32))

    def scatter(self, gathered: np.ndarray, member: int, raw: np.ndarray) -> np.ndarray:
        return gathered[:, 0]

    def described(self, groups: int, variables: Mapping[str, Variable]) -> dict[str, Any]:
        is_scalar = not variables[self.name].shape
        return {"composites": [self.name]} if is_scalar else super().described(groups, variables)


@dataclass(frozen=True)
class Contrast(Rule):
    """Coefficients less those of a reference class. They are permuted, and then less the new reference.

    `reference` is that class's position, and -1 for the last. `has_zero` says whether its zeros are stored.
    With `stacked`, each class has a variable of its own; a lone one is the other class of two.
    """

    reference: int = 0
    has_zero: bool = False
    stacked: tuple[str, ...] = ()

    @property
    def members(self) -> tuple[str, ...]:
        return self.stacked or (self.name,)

    @property
    def role(self) -> str:
        base = "the last group" if self.reference == -1 else f"group {self.reference}"
        where = "" if self.stacked else f" on {named_axes(self.axes)}"
        return f"permuted{where}, as differences from {base}"

    @property
    def meaning(self) -> str:
        side = {0: "the first class", -1: "the last class"}.get(self.reference, f"class {self.reference}")
        return f"it has coefficients against {side}"

    @property
    def flags(self) -> str:
        side = "" if self.has_zero else ",last" if self.reference == -1 else ",first"
        flag = option("contrast", f"{self.name}:{self.axes[0]}{side}")
        return f"{components_flag(self.name, self.stacked)} {flag}" if len(self.stacked) > 1 else flag

    @property
    def note(self) -> str:
        return (
            f"{self.name} holds coefficients that are differences from a reference class. They now have the "
            "same group as their reference in every draw. The usual prior depends on which class is the "
            "reference, so the pooled draws come from slightly different posteriors."
        )

    @property
    def changes_values(self) -> bool:
        return True

    @property
    def whole_axes(self) -> tuple[int, ...]:
        return self.axes if self.has_zero else ()

    @property
    def reference_class(self) -> int:
        return self.reference

    def prior(self, shape: tuple[int, ...]) -> float:
        """Any value that changes its sign fits log odds."""
        return USUAL if self.has_zero else RARE if self.stacked == (self.name,) else UNUSUAL

    def outputs(self, groups: int) -> tuple[str, ...]:
        return self.stacked[: groups if self.has_zero else groups - 1] if self.stacked else self.members

    def gather(self, *blocks: np.ndarray) -> np.ndarray:
        values, axis = np.stack(blocks, axis=1) if self.stacked else blocks[0], self.axes[0] + 1
        if self.has_zero:
            return values
        return np.insert(values, values.shape[axis] if self.reference == -1 else 0, 0, axis)

    def scatter(self, gathered: np.ndarray, member: int, raw: np.ndarray) -> np.ndarray:
        axis = self.axes[0] + 1
        reference = min(self.reference, gathered.shape[axis] - 1)  # there may be fewer groups than components
        based = gathered - gathered.take([reference], axis)
        if not self.has_zero:
            based = np.delete(based, reference, axis)
        return based[:, member] if self.stacked else based

    def by_component(self, *blocks: np.ndarray) -> np.ndarray:
        """Less their mean, the coefficients do not depend on the reference class."""
        values = super().by_component(*blocks)
        return values - values.mean(axis=1, keepdims=True)

    def described(self, groups: int, variables: Mapping[str, Variable]) -> dict[str, Any]:
        permuted = {"permuted": list(self.axes)} if self.has_zero and not self.stacked else {}
        return permuted | super().described(groups, variables)
