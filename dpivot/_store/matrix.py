"""The co-clustering matrix as a store of its own."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import partial
from typing import Any

import numpy as np

from dpivot._clustering.tiles import Sums, Tile, Tiling, tile_values
from dpivot._engine.graphs import Graph
from dpivot._kernels.transposing import transposed
from dpivot._storage.codecs import Corrupt, Plain, checksum_of
from dpivot._store.chunks import Writer
from dpivot._store.metadata import array_document, fill_of

NAME = "coclustering"


def write_tiles(
    tiling: Tiling, writer: Writer, existing: Collection[str]
) -> tuple[dict[str, Any], list[int]]:
    """Integer counts, each tile written by the task that counted it. Gives the metadata and the checksums."""
    engine, draws, across = tiling.engine, len(tiling.labels), len(tiling.edges)
    dtype = np.promote_types(np.min_scalar_type(-draws - 1), np.int16)
    checksums, tiles = np.zeros((across, across), np.uint32), tiling.upper_tiles
    stored = [tile for tile in tiles if _key(tile) in existing and _key(tile[::-1]) in existing]
    checked = engine.map("Checking tiles", _stored, stored, writer, tiling.side, dtype) if stored else ()
    pairs = {tile: pair for tile, pair in zip(stored, checked, strict=True) if pair is not None}
    missing = [tile for tile in tiles if tile not in pairs]
    if missing:
        graph = Graph("Counting tiles", engine.resources)
        graph.tasks |= tiling.graph(graph.name, missing, partial(_write, writer, tiling.edges, dtype))
        for tile in missing:
            graph.watch((graph.name, *tile))
        pairs |= zip(missing, engine.compute(graph, graph.leaves, done=len(pairs)), strict=True)
    for tile, pair in pairs.items():
        checksums[tile], checksums[tile[::-1]] = pair
    document = array_document(
        ("unit", "unit_2"),
        (tiling.units,) * 2,
        (tiling.side,) * 2,
        dtype,
        {"scale_factor": 1 / draws, "draws": draws},
    )
    return document, checksums.ravel().tolist()


def _key(tile: Sequence[int]) -> str:
    return f"{NAME}/c/{tile[0]}/{tile[1]}"


def _stored(tile: Tile, writer: Writer, side: int, dtype: np.dtype[Any]) -> tuple[int, int] | None:
    """The checksums of a tile and its mirror image, if an earlier try has stored both at this size.

    The size of the tiles depends on the memory, and that try may have had other workers.
    """
    checksums = []
    for key in (_key(tile), _key(tile[::-1])):
        data = writer.sound(key) or b""
        try:
            Plain(dtype, "blosc", True).decode(data, np.empty((side, side), dtype))
        except Corrupt:
            return None
        checksums.append(checksum_of(data))
    return checksums[0], checksums[1]


def _write(
    writer: Writer, edges: Sequence[range], dtype: np.dtype[Any], tile: Tile, sums: Sums
) -> tuple[int, int]:
    values, side = tile_values(edges, dtype, tile, sums), len(edges[0])
    if values.shape != (side, side):
        values = np.pad(
            values, [(0, side - length) for length in values.shape], constant_values=fill_of(dtype)
        )
    upper = writer.put(_key(tile), values)
    return upper, upper if tile[0] == tile[1] else writer.put(_key(tile[::-1]), transposed(values))
