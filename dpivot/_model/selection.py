"""Components that are parts of variables: ``p[0:3]`` and ``p[3:6]``, or ``se`` and ``1-sp``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._matching.transformation import Transformation
from dpivot._model.parts import Part
from dpivot._model.rules import Rule, components_flag


@dataclass(frozen=True)
class Selection(Rule):
    """A part for each component, gathered along a new first axis. All other entries stay.

    The variables keep their shapes, so components that no group takes follow the groups.
    """

    parts: tuple[Part, ...] = ()
    is_partial = True

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(part.variable for part in self.parts))

    @property
    def parts_of_members(self) -> tuple[Part, ...]:
        return self.parts

    @property
    def role(self) -> str:
        return f"permuted as the components {', '.join(map(str, self.parts))}"

    @property
    def flags(self) -> str:
        name = f"{self.name}_blocks" if self.name in self.members else self.name
        return components_flag(name, list(map(str, self.parts)))

    @property
    def changes_values(self) -> bool:
        return any(part.is_complement for part in self.parts)

    def gather(self, *blocks: np.ndarray) -> np.ndarray:
        by_name = dict(zip(self.members, blocks, strict=True))
        return np.stack([part.read(by_name[part.variable][part.key]) for part in self.parts], axis=1)

    def arrange(self, blocks: Sequence[np.ndarray], transformation: Transformation) -> np.ndarray:
        return super().arrange(blocks, transformation.completed(len(self.parts) - len(self.fixed)))

    def scatter(self, gathered: np.ndarray, member: int, raw: np.ndarray) -> np.ndarray:
        block = raw.astype(np.result_type(raw, gathered))
        # Backwards, so that of x and 1-x the first is written last.
        for component, part in reversed(list(enumerate(self.parts))):
            if part.variable == self.members[member]:
                # One minus one minus a number is not that number to the last digit, so keep what stayed.
                is_same = gathered[:, component] == part.read(raw[part.key])
                block[part.key] = np.where(is_same, raw[part.key], part.read(gathered[:, component]))
        return block

    def described(self, groups: int, variables: Mapping[str, Variable]) -> dict[str, Any]:
        entries = [
            [
                [part.variable, position, part.is_complement]
                for position in np.ravel(part.positions(variables[part.variable].shape)).tolist()
            ]
            for part in self.parts[: groups + len(self.fixed)]
        ]
        return {"rules": super().described(groups, variables)["rules"] | {"entries": entries}}


def blocks(name: str, start: int, components: int, size: int, is_interleaved: bool) -> tuple[Part, ...]:
    """Components of `size` numbers each in a vector: one after another, or else parameter by parameter.

    >>> [str(part) for layout in (True, False) for part in blocks("p", 1, 2, 3, layout)]
    ['p[1:4]', 'p[4:7]', 'p[1:7:2]', 'p[2:7:2]']
    """
    stop = start + components * size
    if is_interleaved:
        return tuple(Part(name, ((first, first + size),)) for first in range(start, stop, size))
    return tuple(Part(name, ((start + each, stop, components),)) for each in range(components))
