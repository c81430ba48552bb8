"""What relabelling does to a variable.

Every rule works in three steps. It gathers its variables into one array in which the components lie along
whole axes. The draw's transformation acts on those axes. The rule then scatters the array back into the form
of the input. Other code asks a rule what it does, and never tests its class.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from functools import partial
from math import prod
from typing import Any, ClassVar

import numpy as np

from dpivot._chain.variable import Derived, Variable, each_draw
from dpivot._matching.transformation import Transformation, Turn
from dpivot._model.parts import Part
from dpivot._spelling import option

# The log prior odds of one component axis, of a form that few models have, and of one that fits any values.
USUAL, UNUSUAL, RARE = 1.0, -4.0, -10.0


class Basis(Enum):
    """Why a variable has its rule."""

    STATED = "the user stated the rule"
    PARTLY_STATED = "the user stated these axes, and there may be more"
    GUESSED = "a name or a shape suggests the rule, and the draws must check it"
    DRAWS = "the draws show it"


@dataclass(frozen=True)
class Rule:
    """`axes` are the component axes of the gathered array, counted from 0 after the draws.

    `name` is what the user and the messages call that array. It is the name of the variable, if the rule has
    just one. The entries at the positions `fixed` on those axes stay in place. With `turn`, the values
    take the signs or the rotation of the transformation. Without, they take only its order.
    """

    name: str
    axes: tuple[int, ...] = ()
    basis: Basis = field(default=Basis.DRAWS, compare=False, kw_only=True)
    fixed: tuple[int, ...] = field(default=(), kw_only=True)
    turn: Turn | None = field(default=None, kw_only=True)

    # Whether it may take only some entries of its members.
    is_partial: ClassVar[bool] = False
    # Whether it does no more than permute axes of a variable, or of a family.
    is_plain: ClassVar[bool] = False

    @property
    def members(self) -> tuple[str, ...]:
        """The input variables that the rule is about."""
        return (self.name,)

    @property
    def parts_of_members(self) -> tuple[Part, ...]:
        """The entries that the rule takes. Another rule may take the others."""
        return tuple(map(Part, self.members))

    @property
    def role(self) -> str:
        """What happens to a member, in a few words."""
        return "permuted as a component"

    @property
    def meaning(self) -> str:
        """What the rule takes its variable for. It ends a sentence that starts with "if"."""
        return f"it is {self.role}"

    @property
    def flags(self) -> str:
        """The options by which the user states this rule; empty if there are none."""
        return ""

    @property
    def note(self) -> str | None:
        """What the user should know about a result that has this rule."""
        return None

    @property
    def moves(self) -> bool:
        """Whether relabelling does anything to the variable."""
        return bool(self.axes)

    @property
    def changes_values(self) -> bool:
        """Whether the result can have numbers that the draw did not have."""
        return self.turn is not None

    @property
    def whole_axes(self) -> tuple[int, ...]:
        """The axes of the variable, or of the family, that have an entry for every component."""
        return self.axes if self.is_plain else ()

    @property
    def first_label(self) -> int | None:
        """Where the values are labels, what they count from."""
        return None

    @property
    def reference_class(self) -> int | None:
        """Where each entry is measured from that of one class: its position, or -1 for the last."""
        return None

    def prior(self, shape: tuple[int, ...]) -> float:
        """The log odds of this form against passing through, for a variable or family of this shape."""
        return UNUSUAL if not self.is_plain else USUAL if len(self.axes) == 1 else -USUAL

    def outputs(self, groups: int) -> tuple[str, ...]:
        """The members that a result with so many groups has."""
        return self.members

    def gather(self, *blocks: np.ndarray) -> np.ndarray:
        """One array from a block of draws of each member."""
        return blocks[0]

    def scatter(self, gathered: np.ndarray, member: int, raw: np.ndarray) -> np.ndarray:
        """The block of one member, from the gathered array. `raw` is that block as it was."""
        return gathered

    def arrange(self, blocks: Sequence[np.ndarray], transformation: Transformation) -> np.ndarray:
        """The gathered array, with each draw transformed."""
        gathered = self.gather(*blocks)
        acting = (transformation if self.turn else transformation.order).with_fixed(self.fixed)
        for axis in self.axes:
            gathered = acting.act(gathered, axis)
        return gathered

    def apply(self, blocks: Sequence[np.ndarray], transformation: Transformation) -> dict[str, np.ndarray]:
        """The outputs, from a block of draws of each member."""
        arranged, outputs = self.arrange(blocks, transformation), self.outputs(transformation.groups)
        return {name: self.scatter(arranged, member, blocks[member]) for member, name in enumerate(outputs)}

    def components(self, gathered_shape: Sequence[int]) -> int:
        """How many components a gathered draw of this shape has, without the entries that stay in place."""
        return min((gathered_shape[axis] for axis in self.axes), default=0) - len(self.fixed)

    def by_component(self, *blocks: np.ndarray) -> np.ndarray:
        """The gathered array with its component axes right after the draws, and all other axes as one."""
        gathered, count = self.gather(*blocks), len(self.axes)
        for axis in self.axes if self.fixed else ():
            gathered = np.delete(gathered, self.fixed, axis + 1)
        moved = np.moveaxis(gathered, [axis + 1 for axis in self.axes], range(1, count + 1))
        return moved.reshape(*moved.shape[: count + 1], prod(moved.shape[count + 1 :]))

    def gathered(self, variables: Mapping[str, Variable]) -> Variable:
        """The gathered array as a variable."""
        members = tuple(variables[name] for name in self.members)
        gathered = each_draw(self.gather, *members)
        # Dimensions keep their names. If there is a new one, it comes first.
        dims = ("member", *members[0].dims)[len(members[0].dims) + 1 - len(gathered.shape) :]
        return replace(gathered, dims=dims)

    def relabelled(self, variables: Mapping[str, Variable], stored: Variable) -> dict[str, Variable]:
        """The outputs, lazily, from the `stored` transformations of all draws."""
        members = tuple(variables[name] for name in self.members)
        zeros = [np.zeros((1, *each.shape), each.dtype) for each in members]
        examples = self.apply(zeros, Transformation.identity(1, stored.shape[-1]))
        return {
            name: Derived(
                dims=members[member].dims,
                shape=example.shape[1:],
                dtype=members[member].dtype,
                attrs=members[member].attrs,
                function=partial(_apply, self, member),
                inputs=(stored, *members),
            )
            for member, (name, example) in enumerate(examples.items())
        }

    def described(self, groups: int, variables: Mapping[str, Variable]) -> dict[str, Any]:
        """What a result says of it under "permuted", "composites" and "rules"; see docs/result-format.md."""
        record = {
            "kind": type(self).__name__.lower(),
            "members": list(self.outputs(groups)),
            "axes": list(self.axes),
            "role": self.role,
        }
        record |= {"fixed": list(self.fixed)} if self.fixed else {}
        return {"rules": record | ({"turn": self.turn.value} if self.turn else {})}

    def with_axes(self, axes: Sequence[int]) -> Rule:
        return replace(self, axes=tuple(sorted(axes)))

    @property
    def _verb(self) -> str:
        return {None: "permuted", Turn.SIGNS: "flipped", Turn.ROTATION: "rotated"}[self.turn]

    @property
    def _axes_flags(self) -> list[str]:
        """The options that state the axes, and what happens along them."""
        if self.turn is None:
            return [permute_flag(self.name, self.axes), *fixed_flags(self.fixed)]
        axes = ",".join(map(str, self.axes))
        return [option("flip" if self.turn is Turn.SIGNS else "rotate", f"{self.name}:{axes}")]

    @property
    def _but_for_fixed(self) -> str:
        entries = "entries" if len(self.fixed) > 1 else "entry"
        return f", except for {entries} {', '.join(map(str, self.fixed))}" if self.fixed else ""


class Permute(Rule):
    """One variable, permuted along its component axes. Without axes, it passes through as it is."""

    is_plain = True

    @property
    def role(self) -> str:
        return (
            f"{self._verb} on {named_axes(self.axes)}{self._but_for_fixed}" if self.axes else "passed through"
        )

    @property
    def flags(self) -> str:
        if not self.axes:
            return option("no_permute", self.name)
        return " ".join(self._axes_flags)

    def gathered(self, variables: Mapping[str, Variable]) -> Variable:
        return variables[self.name]

    def described(self, groups: int, variables: Mapping[str, Variable]) -> dict[str, Any]:
        return {"permuted": list(self.axes)} | (
            super().described(groups, variables) if self.fixed or self.turn else {}
        )


@dataclass(frozen=True)
class Stack(Rule):
    """A variable for each component, like ``mu_0`` and ``mu_1``. They are gathered along a new first axis."""

    stacked: tuple[str, ...] = ()
    is_plain = True

    @property
    def members(self) -> tuple[str, ...]:
        return self.stacked

    @property
    def role(self) -> str:
        if self.turn:
            return f"{self._verb} as one factor of {self.name}{self._but_for_fixed}"
        inner = [axis - 1 for axis in self.axes if axis]
        role = f"one component of {self.name}{self._but_for_fixed}"
        return f"{role}, and permuted on {named_axes(inner)}" if inner else role

    @property
    def meaning(self) -> str:
        return f"each is {self.role}"

    @property
    def flags(self) -> str:
        return " ".join([components_flag(self.name, self.stacked), *self._axes_flags])

    def outputs(self, groups: int) -> tuple[str, ...]:
        return self.stacked[: groups + len(self.fixed)] if 0 in self.axes else self.stacked

    def gather(self, *blocks: np.ndarray) -> np.ndarray:
        return np.stack(blocks, axis=1)

    def scatter(self, gathered: np.ndarray, member: int, raw: np.ndarray) -> np.ndarray:
        return gathered[:, member]

    def described(self, groups: int, variables: Mapping[str, Variable]) -> dict[str, Any]:
        if 0 not in self.axes or self.turn:
            return super().described(groups, variables)
        return {"composites": list(self.outputs(groups))}


@dataclass(frozen=True)
class Flat(Rule):
    """A matrix that is stored as one vector, row after row. `layout` is its shape."""

    layout: tuple[int, int] = (1, 1)

    @property
    def pattern(self) -> str:
        """Like ``Kx2``, where K stands for a component axis."""
        return "x".join("K" if axis in self.axes else str(length) for axis, length in enumerate(self.layout))

    @property
    def role(self) -> str:
        return f"{self._verb} as a flat {self.pattern.replace('x', ' x ')} matrix"

    @property
    def flags(self) -> str:
        return "" if self.turn else option("permute", f"{self.name}:{self.pattern}")

    def gather(self, *blocks: np.ndarray) -> np.ndarray:
        return blocks[0].reshape(len(blocks[0]), *self.layout)

    def scatter(self, gathered: np.ndarray, member: int, raw: np.ndarray) -> np.ndarray:
        return gathered.reshape(len(gathered), gathered.shape[1] * gathered.shape[2])


@dataclass(frozen=True)
class Translate(Rule):
    """Further labels of the same components, such as those of new units. Missing ones stay missing."""

    first: int = 0

    @property
    def role(self) -> str:
        return "labels, relabelled"

    @property
    def moves(self) -> bool:
        return True

    @property
    def first_label(self) -> int:
        return self.first

    def arrange(self, blocks: Sequence[np.ndarray], transformation: Transformation) -> np.ndarray:
        labels = blocks[0].reshape(len(transformation), prod(blocks[0].shape[1:]))
        is_label = labels >= self.first
        raw = np.where(is_label, labels, self.first).astype(np.int64) - self.first
        new = transformation.with_fixed(self.fixed).act_on_labels(raw)
        return np.where(is_label, new + self.first, labels).reshape(blocks[0].shape)


class Whole(Rule):
    """A variable that changes its sign as a whole, in a model that has one sign."""

    @property
    def role(self) -> str:
        return "flipped as a whole"

    @property
    def flags(self) -> str:
        return option("flip", self.name)

    def prior(self, shape: tuple[int, ...]) -> float:
        return USUAL

    def gather(self, *blocks: np.ndarray) -> np.ndarray:
        return blocks[0][:, None]

    def scatter(self, gathered: np.ndarray, member: int, raw: np.ndarray) -> np.ndarray:
        return gathered[:, 0]


class LeaveOut(Rule):
    """A variable that has no meaning once the components are permuted. The result does not have it."""

    @property
    def role(self) -> str:
        return "left out"

    def outputs(self, groups: int) -> tuple[str, ...]:
        return ()


def named_axes(axes: Sequence[int]) -> str:
    return f"{'axes' if len(axes) > 1 else 'axis'} {' and '.join(map(str, axes))}"


def permute_flag(name: str, axes: Sequence[int]) -> str:
    return option("permute", f"{name}:{','.join(map(str, axes))}")


def components_flag(name: str, members: Sequence[str]) -> str:
    return option("components", f"{name}={','.join(members)}")


def fixed_flags(fixed: Sequence[int]) -> list[str]:
    return [option("fixed", position) for position in fixed]


def _apply(rule: Rule, member: int, start: int, stored: np.ndarray, *blocks: np.ndarray) -> np.ndarray:
    arranged = rule.arrange(blocks, Transformation.from_rows(stored))
    return rule.scatter(arranged, member, blocks[member]).astype(blocks[member].dtype, copy=False)
