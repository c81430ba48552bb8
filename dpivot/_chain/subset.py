"""Some of a chain's draws, such as the kept ones, without an array as long as the chain."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dpivot._chain.variable import Variable


@dataclass(frozen=True, eq=False)
class Subset:
    """The draws in which `mask` is true. These are the members, and they are counted from 0.

    The chain is cut into stretches of `stride` draws, and ``before[k]`` members precede stretch k. Finding a
    member therefore reads one stretch of the mask. `_engine.selection.select` makes a subset.
    """

    mask: Variable
    stride: int
    before: np.ndarray

    def __len__(self) -> int:
        return int(self.before[-1])

    def stretch_of(self, members: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.before, members, side="right") - 1

    def around(self, first: int, last: int) -> tuple[int, int]:
        """A range of draws that holds the members from `first` to `last`. The mask is not read."""
        stop = (int(self.stretch_of(last)) + 1) * self.stride
        return int(self.stretch_of(first)) * self.stride, min(stop, len(self.mask))

    def draws(self, members: np.ndarray) -> np.ndarray:
        """The positions in the chain of these members, which must be in increasing order."""
        parts, stretches = [np.empty(0, np.int64)], self.stretch_of(members)
        for stretch in np.unique(stretches).tolist():
            start = stretch * self.stride
            inside = self.between(start, min(start + self.stride, len(self.mask)))
            parts.append(start + inside[members[stretches == stretch] - self.before[stretch]])
        return np.concatenate(parts)

    def draw(self, member: int) -> int:
        return int(self.draws(np.array([member]))[0])

    def members_before(self, draw: int) -> int:
        if draw >= len(self.mask):
            draw = len(self.mask)
        stretch = draw // self.stride
        return int(self.before[stretch]) + len(self.between(stretch * self.stride, draw))

    def between(self, start: int, stop: int) -> np.ndarray:
        """The members among these draws, counted from `start`. Full stretches are not read."""
        first, last = start // self.stride, min(-(-stop // self.stride), len(self.before) - 1)
        if self.before[last] - self.before[first] == (last - first) * self.stride:
            return np.arange(stop - start)
        return np.flatnonzero(self.mask.read(start, stop))

    def window(self, start: int, stop: int) -> Subset:
        """The same subset, with only what a range from `around` needs."""
        return replace(self, mask=self.mask.window(start, stop))
