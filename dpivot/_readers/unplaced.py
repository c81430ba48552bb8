"""What a reader gives where no name says which axes count the chains and the draws. `_model` decides."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from dpivot._chain.trace import Reading


@dataclass(frozen=True)
class DrawAxes:
    """`lengths` are those of (chain, draw) or (draw,). They are the first axes of every array with draws.

    With `are_last` they are the last ones, in reverse order. With `are_walkers` they are the first two, but
    the draws come before the chains.
    """

    lengths: tuple[int, ...]
    are_last: bool
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    are_walkers: bool = False

    def positions(self, shape: tuple[int, ...]) -> tuple[int, ...] | None:
        """Where an array of this shape has these axes, or None if it lacks them."""
        axes = range(len(shape))
        positions = tuple(axes[::-1] if self.are_last else axes)[: len(self.lengths)]
        positions = positions[::-1] if self.are_walkers else positions
        return positions if tuple(shape[axis] for axis in positions) == self.lengths else None


@dataclass(frozen=True, eq=False)
class Unplaced:
    """Each of the `sets` has arrays that share their draws. `place` takes the `DrawAxes` of each set."""

    source: str
    sets: Sequence[Mapping[str, Any]]
    place: Callable[..., Reading]


Found = Reading | Unplaced


def then(found: Found, change: Callable[[Reading], Reading]) -> Found:
    """Change a reading now, or once its draws are placed."""
    if isinstance(found, Reading):
        return change(found)
    return replace(found, place=lambda *axes: change(found.place(*axes)))
