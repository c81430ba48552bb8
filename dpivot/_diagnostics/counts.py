"""What became of the draws: kept, dropped and why, moved, switched."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dpivot._chain.variable import BLOCK_BYTES, Variable
from dpivot._diagnostics.groups import NO_PIVOT
from dpivot._diagnostics.passes import COUNTING_SWITCHES
from dpivot._engine.passes import Block, Engine, Tally
from dpivot._relabel.relabelling import Status, is_kept
from dpivot._store.raw_sample import chain_starts
from dpivot._store.record import Record

# The reasons for dropping a draw, by their key in the counts.
REASONS = {
    "more_components": "more non-empty components than groups",
    "fewer_components": "fewer non-empty components than groups",
    "pivots_collide": "two pivots share a label",
    "other_labelling": "another labelling drops them",
    "groups_merged": "two groups have merged",
}
# The keys of the counts of statuses. Those after "assigned" are given only where they occur.
KEYS = {
    Status.MORE_COMPONENTS: "more_components",
    Status.FEWER_COMPONENTS: "fewer_components",
    Status.PIVOTS_COLLIDE: "pivots_collide",
    Status.ASSIGNED: "assigned",
    Status.OTHER_LABELLING: "other_labelling",
    Status.GROUPS_MERGED: "groups_merged",
}
STEP = 1 << 20


def steps(variable: Variable, start: int = 0, stop: int | None = None) -> Iterator[tuple[int, int]]:
    """Ranges of rows that stay small when NumPy widens them to count them."""
    wanted = max(1, min(STEP, BLOCK_BYTES // variable.draw_bytes))
    return variable.steps(start, len(variable) if stop is None else stop, wanted, 4 * wanted)


class DrawCounts(NamedTuple):
    """For each chain the counts that `Diagnostics` describes, and the draws by their non-empty components."""

    chains: dict[int | str, dict[str, int]]
    occupied: dict[int, int]


def count_fates(record: Record, engine: Engine) -> DrawCounts:
    """One pass over the section ``relabelling``. `occupied` is empty for a chain without allocations."""
    names = [name for name in ("status", "permutation", "signs", "occupied") if name in record.relabelling]
    variables = {name: record.relabelling[name].variable for name in names}
    totals = engine.sweep(COUNTING_SWITCHES.title, partial(_count_blocks, chain_starts(record)), variables)
    table = totals["table"]
    _add_switches(table, totals["ends"])
    if "rotation" in record.relabelling:  # every draw has its own
        table[:, -2] = table[:, Status.KEPT]
        table[:, -1] = np.maximum(table[:, Status.KEPT] - 1, 0)
    chains = {
        chain["name"]: {
            "draws": chain["draws"],
            "kept": row[Status.KEPT] + row[Status.ASSIGNED],
            **{
                key: row[code]
                for code, key in KEYS.items()
                if code <= Status.ASSIGNED or table[:, code].any()
            },
            "moved": row[-2],
            "switches": row[-1],
        }
        for chain, row in zip(record.info["chains"], table.tolist(), strict=True)
    }
    histogram = np.bincount(*totals["occupied"].T)
    return DrawCounts(
        chains, {number: int(histogram[number]) for number in np.flatnonzero(histogram).tolist()}
    )


def _count_blocks(starts: np.ndarray, blocks: Iterator[Block]) -> Tally:
    """``table[chain]`` counts each status, then the moved draws and the switches."""
    table = np.zeros((len(starts) - 1, len(Status) + 2), np.int64)
    ends, occupied = [], Counter[int]()
    for block in blocks:
        status, permutation = block["status"], block["permutation"]
        if "signs" in block.variables:  # a flipped component counts as another one
            permutation = np.where(block["signs"] < 0, ~permutation, permutation)
        edges = starts.clip(block.start, block.stop) - block.start
        ends.append(np.empty((0, 2, 1 + permutation.shape[1]), np.int64))
        for chain in np.flatnonzero(np.diff(edges)):
            part = slice(edges[chain], edges[chain + 1])
            table[chain, : len(Status)] += [np.count_nonzero(status[part] == int(code)) for code in Status]
            kept = np.compress(is_kept(status[part]), permutation[part], axis=0)
            if len(kept):
                table[chain, -2] += _differing(kept, np.arange(kept.shape[1]))
                table[chain, -1] += _differing(kept[1:], kept[:-1])
                ends.append(np.array([[[chain, *kept[0]], [chain, *kept[-1]]]], np.int64))
        if "occupied" in block.variables:
            occupied.update(dict(enumerate(np.bincount(block["occupied"]).tolist())))
    stretches = np.concatenate(ends)
    _add_switches(table, stretches)
    outer = np.stack([stretches[:1, 0], stretches[-1:, 1]], axis=1)
    numbers = np.array([pair for pair in occupied.items() if pair[1]], np.int64).reshape(-1, 2)
    return Tally({"table": table}, {"ends": outer, "occupied": numbers})


def _add_switches(table: np.ndarray, ends: np.ndarray) -> None:
    """Add the switches between consecutive stretches of draws.

    ``ends[stretch]`` has two rows: the chain and the permutation of its first kept draw, and of its last.
    """
    before, after = ends[:-1, 1], ends[1:, 0]
    switches = (before[:, 0] == after[:, 0]) & (before != after).any(axis=1)
    np.add.at(table[:, -1], after[switches, 0], 1)


def _differing(rows: np.ndarray, others: np.ndarray) -> int:
    # Column by column: `any` along a short last axis is many times slower.
    differs = np.zeros(len(rows), bool)
    for column in range(rows.shape[1]):
        differs |= rows[:, column] != others[..., column]
    return int(np.count_nonzero(differs))


def input_positions(record: Record, samples: np.ndarray) -> np.ndarray:
    """The positions in the input of the kept draws at increasing positions."""
    status, parts, passed = record.relabelling["status"].variable, [], 0
    for start, stop in steps(status):
        codes = status.read(start, stop)
        kept = np.flatnonzero((codes == int(Status.KEPT)) | (codes == int(Status.ASSIGNED)))
        low, high = np.searchsorted(samples, (passed, passed + len(kept)))
        parts.append(start + kept[samples[low:high] - passed])
        passed += len(kept)
    return np.concatenate(parts)


def occupied_counts(record: Record) -> dict[int, int]:
    """The draws by their number of non-empty components; empty for a chain without allocations."""
    return count_fates(record, Engine()).occupied


def worst_collision(record: Record) -> dict[str, Any] | None:
    """The two pivots that share a label in the most draws."""
    collisions, pivots = record.array("collisions"), record.array("pivots")
    if collisions is None or pivots is None:
        return None
    has_pivot = pivots != NO_PIVOT
    if not (pairs := np.triu(collisions, 1) * np.outer(has_pivot, has_pivot)).any():
        return None
    groups = [int(group) for group in np.unravel_index(pairs.argmax(), pairs.shape)]
    return {"groups": groups, "pivots": pivots[groups].tolist(), "draws": int(pairs.max())}
