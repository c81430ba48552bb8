"""The co-clustering matrix as a Dask graph of square tiles, for matrices that no one process need hold."""

from __future__ import annotations

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import prod
from typing import Any

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._clustering.coclustering import COUNTING_DRAWS, ONE_TILE, Counter, count_tile, panels_of
from dpivot._engine.graphs import add_joins, same
from dpivot._engine.passes import Block, Engine
from dpivot._kernels.popcount import agreements, padded
from dpivot._kernels.transposing import mirror, transposed

# Whole strips of the AVX2 kernel, but no power of two: those make transposing three times as slow.
SIDE = 1792
# Where every tile reads the chain for itself, larger tiles read it less often.
LARGE_SIDE = 2 * SIDE
MOST_TILES_ACROSS = 256
# Four bit planes, for up to 16 labels, are assumed when judging whether the packed chain fits in memory.
LABELS_PER_BYTE = 2

Tile = tuple[int, int]
Sums = tuple[np.ndarray, int]
Finish = Callable[[Tile, Sums], Any]


@dataclass(frozen=True)
class Tiling:
    """`labels` may be the allocations as the input has them: they are checked as they are packed."""

    labels: Variable
    engine: Engine

    @property
    def units(self) -> int:
        return prod(self.labels.shape)

    @cached_property
    def packs_once(self) -> bool:
        """Whether the packed chain is small enough for all tiles to share it."""
        size = len(self.labels) * self.units // LABELS_PER_BYTE
        return (
            self.units > ONE_TILE and size <= self.engine.resources.memory // 8 and len(self.labels) < 2**31
        )

    @property
    def side(self) -> int:
        if self.units <= ONE_TILE:
            return self.units
        return max(SIDE if self.packs_once else LARGE_SIDE, padded(-(-self.units // MOST_TILES_ACROSS)))

    @cached_property
    def edges(self) -> list[range]:
        return [range(top, min(top + self.side, self.units)) for top in range(0, self.units, self.side)]

    @property
    def upper_tiles(self) -> list[Tile]:
        return [(row, column) for row in range(len(self.edges)) for column in range(row, len(self.edges))]

    def graph(self, name: str, tiles: Sequence[Tile], finish: Finish) -> dict[Any, Any]:
        """A graph in which key ``(name, *tile)`` is `finish` of the tile and its sums."""
        variables, threads = {"labels": self.labels}, self.engine.resources.threads
        for_threads, draws = -(-threads // (1 if self.packs_once else len(tiles))), len(self.labels)
        # A task with few draws would leave the kernel's words half empty, and its sums must fit 32 bits.
        tasks = max(min(for_threads, draws // COUNTING_DRAWS), (draws >> 30) + 1)
        spans = [
            self.engine.span(variables, start, stop, COUNTING_DRAWS)
            for start, stop in self.engine.cut(variables, tasks=tasks)
        ]
        inputs = [(f"pack-{name}", number) for number in range(len(spans))]
        graph: dict[Any, Any] = {
            key: (partial(span.run, _pack),) if self.packs_once else (partial(same, span),)
            for key, span in zip(inputs, spans, strict=True)
        }
        for tile in tiles:
            rows, columns = self.edges[tile[0]], self.edges[tile[1]]
            if self.packs_once:
                graph[name, *tile] = (partial(_count_packed, finish, tile, rows, columns), *inputs)
                continue
            parts = [(f"count-{name}", *tile, number) for number in range(len(spans))]
            graph |= {
                part: (partial(_count_span, rows, columns), key)
                for part, key in zip(parts, inputs, strict=True)
            }
            [root] = add_joins(graph, parts, _join, f"{name}-{tile[0]}-{tile[1]}")[-1]
            graph[name, *tile] = (partial(finish, tile), root)
        return graph

    def shares(self) -> Any:
        """The whole matrix as a lazy Dask array."""
        import dask.array

        name, lengths = f"coclustering-{uuid.uuid4().hex}", tuple(len(edge) for edge in self.edges)
        graph = self.graph(name, self.upper_tiles, partial(tile_values, self.edges, np.dtype(np.float64)))
        graph |= {
            (name, column, row): (transposed, (name, row, column))
            for row, column in self.upper_tiles
            if row < column
        }
        return dask.array.Array(graph, name, (lengths, lengths), meta=np.empty((0, 0)))


def tile_values(edges: Sequence[range], dtype: np.dtype[Any], tile: Tile, sums: Sums) -> np.ndarray:
    """The shares of a tile, or its counts where `dtype` is an integer type."""
    differences, draws = sums
    values = np.empty((len(edges[tile[0]]), len(edges[tile[1]])), dtype)
    if tile[0] == tile[1]:
        mirror(differences, len(values))
    agreements(differences, draws, float(draws if dtype.kind == "f" else 0), values)
    return values


def _pack(blocks: Iterator[Block]) -> list[tuple[np.ndarray, int]]:
    return [(panels_of(block), len(block)) for block in blocks]


def _count_packed(finish: Finish, tile: Tile, rows: range, columns: range, *packs: list[Any]) -> Any:
    counter = Counter(rows, columns)
    for pack in packs:
        for panels, draws in pack:
            counter.add(panels, draws)
    return finish(tile, (counter.differences, counter.draws))


def _count_span(rows: range, columns: range, span: Any) -> Sums:
    counter = span.run(partial(count_tile, rows, columns))
    return counter.differences, counter.draws


def _join(*parts: Sums) -> Sums:
    if len(parts) == 1:
        return parts[0]
    draws = sum(count for _, count in parts)
    total = np.add(parts[0][0], parts[1][0], dtype=np.int32 if draws < 2**31 else np.int64)
    for differences, _ in parts[2:]:
        total += differences
    return total, draws
