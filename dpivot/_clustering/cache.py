"""The bit planes from the first pass, kept so that later passes need not decode the input again.

Each process keeps what it has packed, and the workers of a cluster ask each other. Planes for which a worker
has no room go beside an output in an object store. Draws that are in neither place, or whose worker is lost,
are read from the input.
"""

from __future__ import annotations

import tempfile
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from os.path import isdir
from typing import Any, NamedTuple

import numpy as np

from dpivot._clustering.overflow import Overflow
from dpivot._clustering.plane_file import PlaneFile, Planes
from dpivot._engine.passes import Engine
from dpivot._engine.peers import Claim, worker_folder

SHARE_OF_DISK = 0.25
# An object of the overflow has a block of draws, or this many where the units are many and memory allows.
DRAWS_IN_OBJECT = 64


class Holding(NamedTuple):
    """Draws whose planes the process at `address` has; or the overflow, in objects of `step` draws."""

    start: int
    stop: int
    address: str = ""
    step: int = 0

    def object_at(self, draw: int) -> tuple[int, int]:
        first = draw - (draw - self.start) % self.step
        return first, min(first + self.step, self.stop)


@dataclass(frozen=True, eq=False)
class PlaneCache:
    """The tasks of the first pass fill it through a `keeper`, and `sealed` makes it readable."""

    claim: Claim
    folder: str | None
    share_of_disk: float
    most_in_memory: int
    overflow: Overflow | None = None
    holdings: tuple[Holding, ...] = ()

    @classmethod
    def for_run(cls, engine: Engine, units: int, scratch: str | None) -> PlaneCache:
        resources, saved = engine.resources, engine.checkpoints
        claim, overflow = Claim(resources.client), None
        if resources.client is not None and saved is not None and not saved.folder.is_local:
            draws = min(max(DRAWS_IN_OBJECT, resources.block // units), resources.largest_block // units)
            overflow = Overflow(saved.folder / f"planes-{claim.key}", saved.fence, units, max(1, draws))
        return cls(claim, scratch, SHARE_OF_DISK, resources.memory // 16, overflow)

    def __getstate__(self) -> dict[str, Any]:
        """No other process can ask the threads of one machine."""
        return vars(self) if self.claim.is_on_cluster else vars(self) | {"holdings": ()}

    def keeper(self) -> Keeper:
        def open_file() -> PlaneFile:
            folder = self.folder
            if self.claim.is_on_cluster and not (folder and isdir(folder)):
                folder = worker_folder()
            return PlaneFile(folder or tempfile.gettempdir(), self.share_of_disk, self.most_in_memory)

        return Keeper(self, *(self.claim.hold(open_file) or (None, "")))

    def sealed(self, receipts: np.ndarray) -> PlaneCache:
        """`receipts` are those of all keepers, in order. Any from an earlier try of the run are void."""
        holdings = [
            Holding(int(start), int(stop), address, int(step))
            for key, start, stop, address, step in receipts.tolist()
            if key == self.claim.key
        ]
        return replace(self, holdings=tuple(holdings))

    def _overlapping(self, start: int, stop: int) -> tuple[Holding, ...]:
        first = bisect_right(self.holdings, start, key=lambda holding: holding.stop)
        return self.holdings[first : bisect_right(self.holdings, stop - 1, key=lambda holding: holding.start)]

    def window(self, start: int, stop: int) -> PlaneCache:
        return replace(self, holdings=self._overlapping(start, stop))

    def has(self, start: int, stop: int) -> bool:
        """Whether all these draws were kept."""
        kept = (min(stop, each.stop) - max(start, each.start) for each in self._overlapping(start, stop))
        return sum(kept) == stop - start

    def boundary(self, start: int, stop: int) -> int:
        """Where to end a block near `stop`, so that no object of the overflow is read twice."""
        for holding in self._overlapping(stop, stop + 1):
            if holding.step:
                first, last = holding.object_at(stop)
                return first if first > start else last
        return stop

    def fill(
        self, labels: np.ndarray, start: int, first_label: int, units: np.ndarray | None
    ) -> Iterator[tuple[int, int]]:
        """Fill ``labels[draw, unit]`` from draw `start` on, and give the ranges of draws that are missing."""
        done, stop = start, start + len(labels)
        for first, last, parts in self._read(start, stop, units):
            if parts is not None:
                _unpack_all(parts, labels[first - start : last - start], first_label)
                if done < first:
                    yield done, first
                done = last
        if done < stop:
            yield done, stop

    def _read(
        self, start: int, stop: int, units: np.ndarray | None
    ) -> Iterator[tuple[int, int, list[Planes] | None]]:
        """Ranges of draws in order, each with its planes unless those are lost."""
        for holding in self._overlapping(start, stop):
            first, last = max(start, holding.start), min(stop, holding.stop)
            if not holding.step:
                yield first, last, self.claim.ask(holding.address, "read", first, last, units)
                continue
            assert self.overflow is not None
            while first < last:
                begin, end = holding.object_at(first)
                planes, end = self.overflow.read(begin, end, units), min(end, last)
                yield first, end, planes and [planes._replace(skip=first - begin, draws=end - first)]
                first = end


@dataclass
class Keeper:
    """Takes the blocks of one task, in order: into the file while it has room, and then into the overflow."""

    cache: PlaneCache
    file: PlaneFile | None
    address: str
    _in_file: Holding | None = None
    _in_overflow: Holding | None = None
    _waiting: list[np.ndarray] = field(default_factory=list)

    def keep(self, start: int, labels: np.ndarray, planes: Planes | None) -> None:
        """`planes` are those of the `labels`. They are needed only while there is a `file`."""
        stop = start + len(labels)
        if self.file is not None and planes is not None and self.file.keep(start, planes):
            self._in_file = Holding(self._in_file.start if self._in_file else start, stop, self.address)
            return
        self.file = None
        if overflow := self.cache.overflow:
            first = self._in_overflow.start if self._in_overflow else start
            self._in_overflow = Holding(first, stop, step=overflow.draws)
            self._waiting.append(labels)
            self._write_waiting(least=overflow.draws)

    def _write_waiting(self, least: int) -> None:
        """Write objects for as long as at least so many draws are waiting."""
        if not (self._in_overflow and self.cache.overflow) or sum(map(len, self._waiting)) < least:
            return
        labels, (_, stop, _, step) = np.concatenate(self._waiting), self._in_overflow
        while len(labels) >= least:
            self.cache.overflow.write(stop - len(labels), labels[:step])
            labels = labels[step:]
        self._waiting = [labels]

    def receipts(self) -> np.ndarray:
        """End the task, and say in rows of text where its planes are."""
        self._write_waiting(least=1)
        holdings = filter(None, (self._in_file, self._in_overflow))
        rows = [[self.cache.claim.key, *map(str, holding)] for holding in holdings]
        return np.array(rows, str).reshape(len(rows), 1 + len(Holding._fields))


def _unpack_all(parts: list[Planes], labels: np.ndarray, first_label: int) -> None:
    done = 0
    for part in parts:
        part.unpack(labels[done : done + part.draws], first_label)
        done += part.draws
