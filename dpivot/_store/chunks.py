"""Arrays are written a few whole chunks to a task: each object has one writer, and a repeat is harmless."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from dpivot._chain.trace import Constant
from dpivot._chain.variable import BLOCK_BYTES, Stored, Variable
from dpivot._engine.passes import Engine
from dpivot._engine.resources import MOST_SMALL_TASKS
from dpivot._relabel.membership import Counting
from dpivot._storage.codecs import Corrupt, Plain, checksum_of, encode, without_checksum
from dpivot._storage.lease import Fence
from dpivot._storage.location import Location
from dpivot._store.metadata import array_document, fill_of

CHUNK_BYTES = 16 << 20
# Storing an object at all takes about as long as storing so many bytes more.
BYTES_PER_REQUEST = 1 << 20
DRIVER_THREADS = 4


@dataclass(frozen=True, eq=False)
class Array:
    """The rows of `variable` along `lead`: no dimension, one, or chain and draw with `chains` equal parts.

    With `counting`, the rows are allocations, and are counted by group and unit as they pass.
    `on_driver` is for values that only the driver has: the workers of a cluster write all others.
    `repeats` is as in `encode`.
    """

    variable: Variable
    lead: tuple[str, ...]
    chains: int = 1
    on_driver: bool = False
    counting: Counting | None = None
    repeats: bool = False

    @classmethod
    def of(cls, constant: Constant) -> Array:
        values = constant.values.astype(object) if constant.values.dtype.kind in "UT" else constant.values
        rows = Stored.of(values if values.ndim else values[None], constant.dims[1:])
        return cls(replace(rows, attrs=constant.attrs), constant.dims[:1], on_driver=True)

    @property
    def length(self) -> int:
        return len(self.variable) // self.chains

    @property
    def rows(self) -> int:
        """The rows in a chunk. They depend on the array alone, so that a resumed run cuts it alike."""
        most = max(1, CHUNK_BYTES // max(1, prod(self.variable.shape) * self.variable.dtype.itemsize))
        return max(1, -(-self.length // max(1, -(-self.length // most))))

    def document(self) -> dict[str, Any]:
        variable, first = self.variable, 2 - len(self.lead)
        shape, chunks = (
            (*(self.chains, self.length)[first:], *variable.shape),
            (*(1, self.rows)[first:], *variable.shape),
        )
        dims = (*self.lead, *variable.dims)
        return array_document(dims, shape, chunks, variable.dtype, variable.attrs, self.repeats)

    @property
    def grid(self) -> Grid:
        return Grid(self.chains, self.length, self.rows, len(self.lead), len(self.variable.shape))

    @property
    def chunk_count(self) -> int:
        return self.chains * self.grid.per_chain if prod(self.variable.shape) else 0

    @property
    def chunk_weight(self) -> int:
        """The work of writing one chunk, in bytes."""
        return self.rows * self.variable.draw_bytes + BYTES_PER_REQUEST


class Chunk(NamedTuple):
    key: str
    start: int
    stop: int


class Grid(NamedTuple):
    """The chunks of an array, numbered through all chains. `lead` and `trailing` count its dimensions."""

    chains: int
    length: int
    rows: int
    lead: int
    trailing: int

    @property
    def per_chain(self) -> int:
        return -(-self.length // self.rows)

    def chunk(self, number: int) -> Chunk:
        chain, position = divmod(number, self.per_chain)
        index = [*(chain, position)[2 - self.lead :], *(0 for _ in range(self.trailing))]
        first, start = chain * self.length, position * self.rows
        return Chunk(
            "/".join(["c", *map(str, index)]), first + start, first + min(start + self.rows, self.length)
        )


class _Job(NamedTuple):
    """Consecutive chunks of one array. `left` are those that an earlier try may have written."""

    path: str
    variable: Variable
    grid: Grid
    numbers: range
    left: frozenset[int]
    counting: Counting | None
    repeats: bool


class Written(NamedTuple):
    """The checksums of the chunks by array, and the counts of the array that has a `counting`."""

    checksums: dict[str, list[int]]
    counts: np.ndarray | None

    @classmethod
    def join(cls, *parts: Written) -> Written:
        checksums: dict[str, list[int]] = {}
        for part in parts:
            for path, values in part.checksums.items():
                checksums.setdefault(path, []).extend(values)
        counted = [part.counts for part in parts if part.counts is not None]
        if len(counted) < 2:
            return cls(checksums, counted[0] if counted else None)
        total = np.add(counted[0], counted[1], dtype=np.int64)
        for counts in counted[2:]:
            total += counts
        return cls(checksums, total)


@dataclass(frozen=True)
class Writer:
    folder: Location
    fence: Fence
    largest_block: int

    def put(self, key: str, chunk: np.ndarray, repeats: bool = False) -> int:
        body, checksum = encode(chunk, repeats)
        self.fence.check()
        (self.folder / key).write((body, checksum))
        return checksum_of(checksum)

    def sound(self, key: str) -> bytes | None:
        """What an earlier try has stored, if it is whole."""
        data = (self.folder / key).read()
        try:
            return data if data is not None and len(without_checksum(data)) else None
        except Corrupt:
            return None

    def write(self, arrays: Mapping[str, Array], engine: Engine, existing: Collection[str]) -> Written:
        """`existing` are the keys that an earlier try of the same run has left."""
        is_cluster = engine.resources.client is not None
        here = {path: array for path, array in arrays.items() if array.on_driver and is_cluster}
        there = {path: array for path, array in arrays.items() if path not in here}
        parts = [Written({path: [] for path in arrays}, None)]
        with ThreadPoolExecutor(DRIVER_THREADS) as pool:
            written_here = pool.map(partial(_write_jobs, writer=self), _tasks(here, engine, existing))
            if tasks := _tasks(there, engine, existing):
                parts.append(engine.reduce("Writing", _write_jobs, Written.join, tasks, self))
            return Written.join(*parts, *written_here)


def task_count(arrays: Iterable[Array], engine: Engine) -> int:
    """Arrays differ in their cost for each byte, so a few threads get several tasks each."""
    weight = sum(array.chunk_count * array.chunk_weight for array in arrays)
    several = min(4 * engine.resources.threads, MOST_SMALL_TASKS)
    return max(several, engine.resources.task_count(weight))


def _tasks(arrays: Mapping[str, Array], engine: Engine, existing: Collection[str]) -> list[list[_Job]]:
    """Tasks of about equal weight: a large array is shared out, and small ones go together."""
    total = sum(array.chunk_count * array.chunk_weight for array in arrays.values())
    share = total / task_count(arrays.values(), engine)
    tasks: list[list[_Job]] = []
    room = 0.0
    for path, array in arrays.items():
        grid, weight = array.grid, array.chunk_weight
        step = max(1, ceil(share / weight))
        for first in range(0, array.chunk_count, step):
            numbers = range(first, min(first + step, array.chunk_count))
            window = array.variable.window(grid.chunk(first).start, grid.chunk(numbers[-1]).stop)
            left = frozenset(
                each for each in numbers if existing and f"{path}/{grid.chunk(each).key}" in existing
            )
            if len(numbers) * weight > room:
                tasks.append([])
                room = share
            tasks[-1].append(_Job(path, window, grid, numbers, left, array.counting, array.repeats))
            room -= len(numbers) * weight
    return tasks


def _write_jobs(jobs: Sequence[_Job], writer: Writer) -> Written:
    return Written.join(*(_write_job(job, writer) for job in jobs))


def _write_job(job: _Job, writer: Writer) -> Written:
    variable, checksums, end = job.variable, [], job.grid.chunk(job.numbers[-1]).stop
    counts = job.counting.zeros() if job.counting else None
    buffer = np.empty((job.grid.rows, *variable.shape), variable.dtype)
    blocks: Iterator[np.ndarray] | None = None
    rest = buffer[:0]
    for number in job.numbers:
        chunk = job.grid.chunk(number)
        size, key = chunk.stop - chunk.start, f"{job.path}/{chunk.key}"
        if data := writer.sound(key) if number in job.left else None:
            blocks, rest = None, buffer[:0]
            checksums.append(checksum_of(data))
            if job.counting:
                Plain(variable.dtype, "blosc", True).decode(data, buffer)
        else:
            # Blocks end where the input's chunks do, so that none is decoded twice.
            blocks = blocks or _blocks(variable, chunk.start, end, writer.largest_block)
            filled = 0
            while filled < size:
                rest = rest if len(rest) else next(blocks)
                taken = min(len(rest), size - filled)
                buffer[filled : filled + taken] = rest[:taken]
                rest, filled = rest[taken:], filled + taken
            buffer[size:] = fill_of(variable.dtype)
            checksums.append(writer.put(key, buffer, job.repeats))
        if job.counting and counts is not None:
            job.counting.add(buffer[:size], counts)
    return Written({job.path: checksums}, counts)


def _blocks(variable: Variable, start: int, stop: int, largest_block: int) -> Iterator[np.ndarray]:
    size = variable.draw_bytes
    for first, last in variable.steps(
        start, stop, min(BLOCK_BYTES, largest_block) // size, largest_block // size
    ):
        yield variable.read(first, last)
