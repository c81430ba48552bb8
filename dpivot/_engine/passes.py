"""Passes over a chain. Each is one Dask graph: tasks that stream draws, and a tree that joins their sums."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from dpivot._chain.variable import Stored, Variable
from dpivot._engine import per_draw
from dpivot._engine.checkpoints import Checkpoints, Slot, Subtotal
from dpivot._engine.graphs import FAN_IN, Graph
from dpivot._engine.resources import Resources
from dpivot._engine.scratch import Scratch
from dpivot._engine.tasks import Block, Span, Tally, Task, Totals

__all__ = ["FAN_IN", "Block", "Engine", "Span", "Tally", "Task", "Totals"]

Value = TypeVar("Value")


@dataclass
class Engine:
    """Runs passes on Dask's active scheduler.

    Rows for each draw are kept beside the `checkpoints`, or in the `scratch` where the run has no output.
    """

    resources: Resources = field(default_factory=Resources.detect)
    progress: Callable[[str, int, int], None] | None = None
    checkpoints: Checkpoints | None = None
    scratch: Scratch = field(default_factory=Scratch)

    def cut(
        self,
        variables: Mapping[str, Variable],
        start: int = 0,
        tasks: int | None = None,
        stop: int | None = None,
    ) -> list[tuple[int, int]]:
        """The ranges of draws that the tasks of a pass take; about `tasks` of them at the most."""
        widest = max(variables.values(), key=lambda variable: variable.draw_bytes)
        stop = len(widest) if stop is None else stop
        draws, draw_bytes = stop - start, sum(variable.draw_bytes for variable in variables.values())
        count = self.resources.task_count(draws * draw_bytes)
        count = min(count, tasks or count)
        edges, most = [start], self.resources.largest_block // draw_bytes
        for number in range(1, count):
            if (wanted := start + draws * number // count - edges[-1]) > 0:
                # A stored chunk too large for one block is decoded several times anyway, so share it out.
                edges.append(min(widest.boundary(edges[-1], wanted), edges[-1] + max(2 * wanted - 1, most)))
        return list(pairwise(sorted({*(edge for edge in edges if edge < stop), stop})))

    def span(self, variables: Mapping[str, Variable], start: int, stop: int, least_draws: int = 1) -> Span:
        draw_bytes = sum(variable.draw_bytes for variable in variables.values())
        most = self.resources.largest_block // draw_bytes
        wanted = min(most, max(least_draws, self.resources.block // draw_bytes))
        return Span(
            start, stop, {name: each.window(start, stop) for name, each in variables.items()}, wanted, most
        )

    def sweep(self, title: str, task: Task, variables: Mapping[str, Any], least_draws: int = 1) -> Totals:
        """Run `task` over all draws and join the tallies.

        `variables` are Variables, or arrays with one row for each draw. A task is given at least one block,
        and blocks have `least_draws` draws where memory allows. A resumed run must ask for the passes of one
        title in the same order.
        """
        sources = {
            name: each if isinstance(each, Variable) else Stored.of(each) for name, each in variables.items()
        }
        draws = len(next(iter(sources.values())))
        slot = self.checkpoints.next_slot(title, draws) if self.checkpoints else None
        shelf = slot.shelf if slot else self.scratch.next_shelf(self.resources.client, draws)
        if slot and (total := slot.load_whole()):
            self.report(title, draws, draws)
        else:
            graph, saved = Graph(title, self.resources), slot.saved_ranges() if slot else []
            shared = graph.share((task, shelf, slot))
            for start, stop in self._ranges(sources, draws, saved):
                is_saved = (start, stop) in saved
                span = self.span(sources, start, stop, least_draws)
                work = partial(_resume_span if is_saved else _run_span, span)
                graph.add_leaf(work, shared, weight=0 if is_saved else stop - start)
            root = graph.add_tree(partial(_join, slot))
            [total] = self.compute(graph, [root], done=draws - graph.weight)
        stored = {name: per_draw.joined_parts(shelf, name, parts) for name, parts in total.per_draw.items()}
        return Totals(total.sums | total.rows, stored)

    def _ranges(
        self, variables: Mapping[str, Variable], draws: int, saved: Sequence[tuple[int, int]]
    ) -> Iterator[tuple[int, int]]:
        """The saved ranges, and between them new ones that are cut for the workers of this try."""
        position, left = 0, draws - sum(stop - start for start, stop in saved)
        tasks = self.resources.task_count(left * sum(each.draw_bytes for each in variables.values()))
        for start, stop in [*saved, (draws, draws)]:
            if position < start:
                yield from self.cut(variables, position, -(-tasks * (start - position) // left), start)
            if start < stop:
                yield start, stop
            position = stop

    def discard(self, variable: Variable) -> None:
        """Delete the files of a variable of `Totals.per_draw` that a later pass has replaced.

        Only `sweep` and `gather` may have read it: a resumed run skips those, and repeats any other reading.
        """
        per_draw.discard(variable)

    def map(
        self, title: str, function: Callable[..., Value], items: Sequence[Any], *shared: Any
    ) -> Iterator[Value]:
        """``function(item, *shared)`` for each item, in order, as one task each."""
        graph = self._graph_of_calls(title, function, items, shared)
        return iter(self.compute(graph, graph.leaves))

    def reduce(
        self,
        title: str,
        function: Callable[..., Value],
        join: Callable[..., Value],
        items: Sequence[Any],
        *shared: Any,
    ) -> Value:
        """As `map` on at least one item, with the results joined in order by a tree of ``join(*results)``."""
        graph = self._graph_of_calls(title, function, items, shared)
        return self.compute(graph, [graph.add_tree(join)])[0]

    def _graph_of_calls(
        self, title: str, function: Callable[..., Any], items: Sequence[Any], shared: Sequence[Any]
    ) -> Graph:
        graph = Graph(title, self.resources)
        common = graph.share((function, shared))
        for item in items:
            graph.add_leaf(partial(_call, item), common)
        return graph

    def gather(
        self,
        title: str,
        variable: Variable,
        runs: Sequence[range],
        finish: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """`finish` of a bounded sample: the runs of draws, end to end.

        Only what it gives comes to the driver.
        """
        slot = self.checkpoints.next_slot(title, 1) if self.checkpoints else None
        if slot and (saved := slot.load_whole()):
            return saved.rows["sample"]
        graph = Graph(title, self.resources)
        for run in runs:
            graph.add_leaf(partial(self.span({"draws": variable}, run.start, run.stop).run, _stack), weight=0)
        root = graph.add_root(partial(_finish, finish, slot), weight=1)
        return self.compute(graph, [root])[0]

    def compute(self, graph: Graph, keys: Sequence[Any], done: int = 0) -> Sequence[Any]:
        """The values of some keys. `done` is the weight of the work that earlier tries have done."""
        total = done + graph.weight
        self.report(graph.title, done, total)
        weights = graph.watched()

        def note(key: Any) -> None:
            nonlocal done
            done += weights[key]
            if done < total:
                self.report(graph.title, done, total)

        watched = list(weights) if self.progress else []
        values = self.resources.get(graph.tasks, list(keys), watched, note, graph.homes) if keys else []
        self.report(graph.title, total, total)
        return values

    def report(self, title: str, done: int, total: int) -> None:
        if self.progress:
            self.progress(title, done, total)


_Shared = tuple[Task, per_draw.Shelf | None, Slot | None]


def _run_span(span: Span, shared: _Shared) -> Subtotal:
    task, shelf, slot = shared
    began = time.monotonic()
    tally, parts = span.run(task), {}
    for name, rows in tally.per_draw.items():
        assert len(rows) == span.stop - span.start, f"{name} must have one row for each draw"
        parts[name] = [shelf.put(name, span.start, rows) if shelf else rows]
    subtotal = Subtotal(span.start, span.stop, tally.sums, tally.rows, parts, time.monotonic() - began)
    return slot.save_if_due(subtotal) if slot else subtotal


def _resume_span(span: Span, shared: _Shared) -> Subtotal:
    *_, slot = shared
    assert slot is not None
    return slot.load(span.start, span.stop) or _run_span(span, shared)


def _join(slot: Slot | None, *subtotals: Subtotal) -> Subtotal:
    joined = Subtotal.join(*subtotals)
    return slot.save_if_due(joined) if slot else joined


def _call(item: Any, common: tuple[Callable[..., Value], Sequence[Any]]) -> Value:
    function, shared = common
    return function(item, *shared)


def _stack(blocks: Iterator[Block]) -> np.ndarray:
    return np.concatenate([block["draws"] for block in blocks])


def _finish(finish: Callable[[np.ndarray], np.ndarray], slot: Slot | None, *parts: np.ndarray) -> np.ndarray:
    sample = finish(np.concatenate(parts))
    if slot:
        slot.save_if_due(Subtotal(0, 1, {}, {"sample": sample}, {}))
    return sample
