"""Some of a chain's draws, such as the kept ones, without an array as long as the chain."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dpivot._chain.variable import Variable


@dataclass(frozen=True, eq=False)
class Subset:
    """The draws in which `mask` is true. These are the members, and they are counted from 0.

    The chain is cut into stretches of `stride` draws, and ``before[k]`` members precede stretch k. Finding a
    member therefore reads one stretch of the mask. `_engine.selection.select` makes a subset.
    A `window` has the counts of its own stretches alone, and the first of those begins at the draw `offset`.
    """

    mask: Variable
    stride: int
    before: np.ndarray
    offset: int = 0

    def __len__(self) -> int:
        return int(self.before[-1])

    def stretch_of(self, members: np.ndarray | int) -> np.ndarray:
        return np.searchsorted(self.before, members, side="right") - 1

    def around(self, first: int, last: int) -> tuple[int, int]:
        """A range of draws that holds the members from `first` to `last`. The mask is not read."""
        stop = self._start_of(int(self.stretch_of(last)) + 1)
        return self._start_of(int(self.stretch_of(first))), min(stop, len(self.mask))

    def draws(self, members: np.ndarray) -> np.ndarray:
        """The positions in the chain of these members, which must be in increasing order."""
        parts, stretches = [np.empty(0, np.int64)], self.stretch_of(members)
        for stretch in np.unique(stretches).tolist():
            start = self._start_of(stretch)
            inside = self.between(start, min(start + self.stride, len(self.mask)))
            parts.append(start + inside[members[stretches == stretch] - self.before[stretch]])
        return np.concatenate(parts)

    def draw(self, member: int) -> int:
        return int(self.draws(np.array([member]))[0])

    def members_before(self, draw: int) -> int:
        if draw >= len(self.mask):
            draw = len(self.mask)
        stretch, _ = self._stretches(draw, draw)
        return int(self.before[stretch]) + len(self.between(self._start_of(stretch), draw))

    def between(self, start: int, stop: int) -> np.ndarray:
        """The members among these draws, counted from `start`. Full stretches are not read."""
        first, last = self._stretches(start, stop)
        if self.before[last] - self.before[first] == (last - first) * self.stride:
            return np.arange(stop - start)
        return np.flatnonzero(self.mask.read(start, stop))

    def window(self, start: int, stop: int) -> Subset:
        """The same subset, with only what a range from `around` needs."""
        first, last = self._stretches(start, stop)
        return Subset(
            self.mask.window(start, stop), self.stride, self.before[first : last + 1], self._start_of(first)
        )

    def _start_of(self, stretch: int) -> int:
        return self.offset + stretch * self.stride

    def _stretches(self, start: int, stop: int) -> tuple[int, int]:
        """The range of the stretches that hold these draws."""
        start, stop = start - self.offset, stop - self.offset
        return start // self.stride, min(-(-stop // self.stride), len(self.before) - 1)
