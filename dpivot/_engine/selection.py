"""Finding and fetching a bounded number of draws, with all reading done by the workers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from dpivot._chain.sampling import evenly, read_at
from dpivot._chain.subset import Subset
from dpivot._chain.variable import Variable
from dpivot._engine.passes import Block, Engine, Tally

SHORTEST_STRETCH, MOST_STRETCHES = 4096, 4096
# A sample is bounded, so more tasks would cost the scheduler more than they save the workers.
MOST_SAMPLING_TASKS = 64


class Request(NamedTuple):
    """Draws of a variable, in increasing order. `columns` are positions in a flattened draw."""

    variable: Variable
    draws: np.ndarray
    columns: np.ndarray | None = None


def select(engine: Engine, title: str, mask: Variable) -> Subset:
    """The subset of the draws in which `mask` is true."""
    counts = engine.sweep(title, partial(_count_members, len(mask)), {"mask": mask})["members"]
    return subset_from(mask, counts)


def subset_from(mask: Variable, counts: np.ndarray) -> Subset:
    """For a pass that has summed `members_by_stretch` along with its own work."""
    return Subset(mask, _stride(len(mask)), np.cumsum([0, *counts]))


def members_by_stretch(draws: int, start: int, mask: np.ndarray) -> np.ndarray:
    """How many members a block adds to each stretch of a chain of so many `draws`."""
    stride = _stride(draws)
    counts = np.zeros(-(-draws // stride), np.int64)
    for stretch in range(start // stride, -(-(start + len(mask)) // stride)):
        first = stretch * stride - start
        counts[stretch] = np.count_nonzero(mask[max(0, first) : first + stride])
    return counts


def draws_of(engine: Engine, title: str, subset: Subset, members: np.ndarray) -> np.ndarray:
    """The positions in the chain of these members, which must be in increasing order."""
    if len(subset) == len(subset.mask) or not len(members):
        return members
    parts = _split(engine, subset.mask, members, subset.stretch_of(members) * subset.stride)
    items = [(subset.window(*subset.around(part[0], part[-1])), part) for part in parts]
    return np.concatenate(list(engine.map(title, _find, items)))


def evenly_spaced(engine: Engine, title: str, subset: Subset, most: int) -> np.ndarray:
    """The positions in the chain of at most so many members, evenly spaced."""
    return draws_of(engine, title, subset, evenly(len(subset), most))


def fetch(engine: Engine, title: str, variable: Variable, draws: np.ndarray) -> np.ndarray:
    """The values of a variable in these draws, which must be in increasing order."""
    return fetch_all(engine, title, [Request(variable, draws)])[0]


def fetch_all(engine: Engine, title: str, requests: Sequence[Request]) -> list[np.ndarray]:
    """The values of all requests, from one graph. Large variables are shared out; small ones share tasks."""
    parts = [
        (number, Request(variable.window(int(part[0]), int(part[-1]) + 1), part, columns))
        for number, (variable, draws, columns) in enumerate(requests)
        for part in _split(engine, variable, draws, draws)
    ]
    size = sum(each.variable.draw_bytes * len(each.variable) for each in requests)
    tasks = min(len(parts), MOST_SAMPLING_TASKS, engine.resources.task_count(size))
    batches = [[part for _, part in parts[task::tasks]] for task in range(tasks)]
    read = list(engine.map(title, _read, batches)) if batches else []
    values = [[read_at(variable, draws[:0], columns)] for variable, draws, columns in requests]
    for at, (number, _) in enumerate(parts):
        values[number].append(read[at % tasks][at // tasks])
    return [np.concatenate(each) for each in values]


def _stride(draws: int) -> int:
    return max(SHORTEST_STRETCH, -(-draws // MOST_STRETCHES))


def _count_members(draws: int, blocks: Iterator[Block]) -> Tally:
    counts = [members_by_stretch(draws, block.start, block["mask"]) for block in blocks]
    return Tally({"members": np.sum(counts, axis=0)})


def _split(engine: Engine, variable: Variable, items: np.ndarray, draws: np.ndarray) -> list[np.ndarray]:
    """The items by task, where each item belongs to one of the `draws`."""
    tasks = min(engine.resources.threads, MOST_SAMPLING_TASKS)
    starts = [start for start, _ in engine.cut({"variable": variable}, tasks=tasks)]
    return [part for part in np.split(items, np.searchsorted(draws, starts)) if len(part)]


def _find(item: tuple[Subset, np.ndarray]) -> np.ndarray:
    subset, members = item
    return subset.draws(members)


def _read(requests: Sequence[Request]) -> list[np.ndarray]:
    return [read_at(*request) for request in requests]
