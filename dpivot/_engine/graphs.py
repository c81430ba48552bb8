"""The Dask graph of one pass: leaves that do the work, and a tree that joins what they give."""

from __future__ import annotations

import re
import uuid
from collections.abc import Callable, Sequence
from functools import partial
from itertools import groupby
from typing import Any, NamedTuple

from dpivot._engine.resources import Resources

FAN_IN = 4
# A cluster is sent a larger value once, as a task of its own, and a smaller one inside every leaf.
LARGEST_COPIED = 64 << 10
# Progress is told from at most so many tasks of a graph, since each costs the driver two messages.
MOST_WATCHED = 128


class Shared(NamedTuple):
    """The last argument of many leaves: its key in the graph, or else the value itself."""

    key: str | None
    value: Any = None


class Graph:
    """Each leaf has a weight: its part of the work, in the unit in which progress is told."""

    def __init__(self, title: str, resources: Resources) -> None:
        self.title, self.name = title, f"{slug(title)}-{uuid.uuid4().hex}"
        self.tasks: dict[Any, Any] = {}
        self.homes: dict[Any, str] = {}
        self._resources = resources
        self._levels: list[dict[Any, int]] = [{}]  # the weights of the leaves, then of each level of joins

    @property
    def leaves(self) -> list[Any]:
        return list(self._levels[0])

    @property
    def weight(self) -> int:
        return sum(self._levels[-1].values())

    def share(self, value: Any) -> Shared:
        """Dask puts tasks where their inputs are, so leaves that share a key start out on one worker."""
        if self._resources.client is None or _pickled_size(value) <= LARGEST_COPIED:
            return Shared(None, value)
        self.tasks[key := f"shared-{self.name}"] = (partial(same, value),)
        return Shared(key)

    def add_leaf(self, work: Callable[..., Any], shared: Shared | None = None, weight: int = 1) -> None:
        key = (self.name, len(self._levels[0]))
        if shared is None:
            self.tasks[key] = (work,)
        else:
            self.tasks[key] = (work, shared.key) if shared.key else (partial(work, shared.value),)
        self._levels[0][key] = weight

    def watch(self, key: Any, weight: int = 1) -> None:
        """Count a task that was put into `tasks` directly as a leaf."""
        self._levels[0][key] = weight

    def add_tree(self, join: Callable[..., Any]) -> Any:
        """Join the leaves in their order, and give the key of the root."""
        if len(self.leaves) > 1 and len(set(self._resources.slots)) > 1:
            self._give_homes(join)
        levels = add_joins(self.tasks, list(self._levels[-1]), join, self.name)
        for keys in levels[1:]:
            self._weigh(keys)
        return levels[-1][0]

    def _give_homes(self, join: Callable[..., Any]) -> None:
        """Give each worker a run of the leaves. An idle worker can still take over those of another.

        Dask would deal them out in turn. Nearly every total would then cross the network to be joined, and
        so would the packed labels, which stay with the worker that first read those draws.
        """
        leaves, slots = self.leaves, self._resources.slots
        self.homes = {key: slots[number * len(slots) // len(leaves)] for number, key in enumerate(leaves)}
        runs = [list(run) for _, run in groupby(leaves, self.homes.get)]
        if len(runs) < len(leaves) <= len(slots):  # they end together, so one task can join a worker's
            self._weigh(_add_level(self.tasks, runs, join, self.name, 0))

    def _weigh(self, joins: Sequence[Any]) -> None:
        """Note a new level, whose joins weigh as much as their inputs."""
        below = self._levels[-1]
        self._levels.append({key: sum(below[each] for each in self.tasks[key][1:]) for key in joins})

    def add_root(self, finish: Callable[..., Any], weight: int) -> Any:
        """Add one task that takes all leaves, and give its key."""
        self.tasks[key := f"finish-{self.name}"] = (finish, *self.leaves)
        self._levels.append({key: self.weight + weight})
        return key

    def watched(self) -> dict[Any, int]:
        """The tasks to tell progress from, with their weights."""
        few = (level for level in self._levels if len(level) <= MOST_WATCHED)
        return {key: weight for key, weight in next(few, self._levels[0]).items() if weight}


def add_joins(tasks: dict[Any, Any], keys: list[Any], join: Callable[..., Any], name: str) -> list[list[Any]]:
    """Add a tree of `join` tasks over `keys`, keeping their order. Gives its levels, from the keys up."""
    levels = [keys]
    while len(below := levels[-1]) > 1:
        runs = [below[first : first + FAN_IN] for first in range(0, len(below), FAN_IN)]
        levels.append(_add_level(tasks, runs, join, name, len(levels)))
    return levels


def _add_level(
    tasks: dict[Any, Any], runs: list[list[Any]], join: Callable[..., Any], name: str, level: int
) -> list[Any]:
    joins = {(f"join-{name}", level, number): (join, *run) for number, run in enumerate(runs)}
    tasks |= joins
    return list(joins)


def _pickled_size(value: Any) -> int:
    from distributed.protocol.pickle import dumps

    return len(dumps(value))


def most_waiting(leaves: int) -> int:
    """How many results can wait to be joined while a tree is worked through from one side."""
    waiting = 1
    while leaves > 1:
        waiting, leaves = waiting + min(leaves, FAN_IN) - 1, -(-leaves // FAN_IN)
    return waiting


def slug(title: str) -> str:
    """A title as part of a key or a file's name."""
    return re.sub(r"[^a-z0-9]+", "-", title.lower())[:60]


def same(value: Any) -> Any:
    return value
