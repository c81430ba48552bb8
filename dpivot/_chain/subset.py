"""Some of a chain's draws, indexed in a byte a draw."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

STRIDE = 4096


@dataclass(frozen=True, eq=False)
class Subset:
    """`mask` covers the draws from `first` on. ``before[k]`` members precede draw ``first + k * STRIDE``."""

    mask: np.ndarray
    before: np.ndarray
    first: int = 0

    @classmethod
    def of(cls, mask: np.ndarray) -> Subset:
        counts = [np.count_nonzero(mask[start : start + STRIDE]) for start in range(0, len(mask), STRIDE)]
        return cls(mask, np.cumsum([0, *counts]))

    def __len__(self) -> int:
        return int(self.before[-1])

    def draw(self, member: int) -> int:
        """The draw that is the `member`-th."""
        stride = int(np.searchsorted(self.before, member, side="right")) - 1
        inside = np.flatnonzero(self.mask[stride * STRIDE : (stride + 1) * STRIDE])
        return self.first + stride * STRIDE + int(inside[member - self.before[stride]])

    def members_before(self, draw: int) -> int:
        stride, rest = divmod(min(draw - self.first, len(self.mask)), STRIDE)
        return int(self.before[stride]) + int(np.count_nonzero(self.mask[stride * STRIDE :][:rest]))

    def between(self, start: int, stop: int) -> np.ndarray:
        """The members among these draws, counted from `start`."""
        return np.flatnonzero(self.mask[start - self.first : stop - self.first])

    def window(self, start: int, stop: int) -> Subset:
        """Enough of the index for the draws from `start` to `stop`."""
        low, high = (start - self.first) // STRIDE, -(-(stop - self.first) // STRIDE)
        return Subset(
            self.mask[low * STRIDE : high * STRIDE], self.before[low : high + 1], self.first + low * STRIDE
        )

    def spread(self, count: int) -> np.ndarray:
        """Up to `count` members, evenly spaced."""
        members = np.arange(min(count, len(self))) * len(self) // max(1, min(count, len(self)))
        strides = np.searchsorted(self.before, members, side="right") - 1
        parts = [
            stride * STRIDE
            + self.between(stride * STRIDE, (stride + 1) * STRIDE)[wanted - self.before[stride]]
            for stride in np.unique(strides)
            for wanted in [members[strides == stride]]
        ]
        return np.concatenate([np.empty(0, np.int64), *parts])
