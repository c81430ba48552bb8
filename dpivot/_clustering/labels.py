"""The allocations as narrow unsigned labels, checked each time that they are read from the input."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from dpivot._chain.variable import BLOCK_BYTES, Variable
from dpivot._clustering.cache import PlaneCache
from dpivot._engine.resources import LARGEST_BLOCK
from dpivot._errors import InputError, RunError

LARGEST_LABEL = 65_534
# Wide labels are narrowed in parts that are still in the processor's cache.
PART_BYTES = 1 << 20
# Kernels that keep sums for each unit want this many draws at once, however many units there are.
WIDE_DRAWS = 32


class BadLabel(InputError):
    """Raised with the draw, the unit and the value."""

    @property
    def draw(self) -> int:
        return self.args[0]

    def explain(self, name: str, place: str) -> str:
        _, unit, value = self.args
        return (
            f"{name} is {value} at {place}, unit {unit} (from 0), but labels are whole numbers from 0 to "
            f"{LARGEST_LABEL:,}. Mend or remove that draw, or name other allocations with `--z`."
        )

    @property
    def marked(self) -> str:
        return self.explain("The label", f"draw {self.draw} (from 0, through all chains)")


def checked(raw: Variable, start: int, stop: int) -> tuple[np.ndarray, int, int]:
    """The labels as (draw, unit) of one or two bytes, with the lowest and the highest."""
    wanted = stop - start if raw.draw_bytes == prod(raw.shape) else PART_BYTES // raw.draw_bytes
    steps = raw.steps(start, stop, wanted, stop - start)
    parts = [_narrow(raw.read(first, last).reshape(last - first, -1), first) for first, last in steps]
    labels = parts[0][0] if len(parts) == 1 else np.concatenate([part for part, _ in parts])
    return labels, int(labels.min()), max(highest for _, highest in parts)


def _narrow(values: np.ndarray, start: int) -> tuple[np.ndarray, int]:
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            labels = values.astype(np.uint16)
        highest = int(labels.max())
        is_sound = highest <= LARGEST_LABEL and np.array_equal(labels, values)
    else:
        native = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
        labels = native.view(f"u{values.itemsize}")  # negative labels become the largest
        highest = int(labels.max())
        is_sound = highest <= min(
            LARGEST_LABEL, np.iinfo(values.dtype).max if values.dtype.kind != "b" else 1
        )
    if not is_sound:
        wide = values.astype(np.float64)
        draw, unit = np.argwhere(~((wide >= 0) & (wide <= LARGEST_LABEL) & (wide == np.floor(wide))))[0]
        raise BadLabel(start + int(draw), int(unit), values[draw, unit].item())
    narrow = np.ascontiguousarray(labels, np.uint8 if highest < 256 else np.uint16)
    # numba would compile every kernel once more for arrays that are read-only.
    return narrow if narrow.flags.writeable else narrow.copy(), highest


@dataclass(frozen=True, eq=False, kw_only=True)
class Labels(Variable):
    """0-based labels of all units, or of `units`, from the cache where it has them.

    A window has the draws from `start` on.
    """

    raw: Variable
    first: int
    highest: int
    cache: PlaneCache
    units: np.ndarray | None = None
    start: int = 0

    @classmethod
    def of(cls, raw: Variable, first: int, highest: int, cache: PlaneCache) -> Labels:
        dtype = np.dtype(np.uint8 if highest - first < 256 else np.uint16)
        return cls(
            dims=("unit",),
            shape=(prod(raw.shape),),
            dtype=dtype,
            raw=raw,
            first=first,
            highest=highest,
            cache=cache,
        )

    def only(self, units: np.ndarray) -> Labels:
        chosen = np.asarray(units, np.int64) if self.units is None else self.units[units]
        return replace(self, shape=(len(chosen),), units=chosen)

    def __len__(self) -> int:
        return len(self.raw)

    def read(self, start: int, stop: int) -> np.ndarray:
        labels = np.empty((stop - start, *self.shape), self.dtype)
        size = self.raw.draw_bytes
        for missing in self.cache.fill(labels, start, self.first, self.units):
            # A block was sized for the planes, and is far larger in the input.
            for first, last in self.raw.steps(*missing, BLOCK_BYTES // size, LARGEST_BLOCK // size):
                if last - first == len(labels):
                    return self._from_input(first, last)
                labels[first - start : last - start] = self._from_input(first, last)
        return labels

    def _from_input(self, start: int, stop: int) -> np.ndarray:
        labels, lowest, highest = checked(self.raw, start, stop)
        if lowest < self.first or highest > self.highest:
            raise RunError("The input changed while it was being read. Run again when it is finished.")
        if self.units is not None:
            labels = labels.take(self.units, axis=1)
        if self.first:
            labels = labels - labels.dtype.type(self.first)
        return labels.astype(self.dtype, copy=False)

    def window(self, start: int, stop: int) -> Labels:
        return replace(
            self, raw=self.raw.window(start, stop), cache=self.cache.window(start, stop), start=start
        )

    def boundary(self, start: int, wanted: int) -> int:
        stop = min(start + wanted, len(self))
        if self.cache.has(start, stop):
            return min(self.cache.boundary(start, stop), len(self))
        return self.raw.boundary(start, wanted)

    @cached_property
    def _is_cached(self) -> bool:
        return self.cache.has(self.start, len(self))

    @property
    def draw_bytes(self) -> int:
        if self._is_cached:
            return max(super().draw_bytes, prod(self.raw.shape) // 8)
        return self.raw.draw_bytes

    @property
    def chunk_bytes(self) -> int:
        return 0 if self._is_cached else self.raw.chunk_bytes
