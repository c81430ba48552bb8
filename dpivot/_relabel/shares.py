"""The class probabilities in fixed point, for the methods that go over them again and again."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from math import prod
from typing import Any

import numpy as np

from dpivot._chain.variable import Variable, repeated
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._engine.resources import Resources
from dpivot._kernels.probabilities import add_shares, shares_from
from dpivot._relabel.probabilities import log_probabilities, probabilities_of
from dpivot._relabel.problem import Problem

AVERAGING = Pass("Averaging probabilities", Reads.LABELS)
# One machine keeps the shares of a short chain between passes: up to this size, and this part of its memory.
MOST_KEPT, PART_OF_MEMORY = 128 << 20, 1 / 32


def kept_bytes(logs: Variable, resources: Resources) -> int:
    """The memory for the shares of all draws; or 0, where each pass computes them again."""
    size = 4 * len(logs) * prod(logs.shape)
    fits = resources.client is None and size <= min(MOST_KEPT, resources.memory * PART_OF_MEMORY)
    return size if fits else 0


class Shares:
    """Gives the shares of blocks that have the variable ``logs``."""

    def __init__(self, problem: Problem) -> None:
        logs = log_probabilities(problem)
        draws = len(logs) if kept_bytes(logs, problem.engine.resources) else 0
        self._kept, self._is_kept = np.empty((draws, *logs.shape[::-1]), np.int32), np.zeros(draws, bool)

    def __getstate__(self) -> dict[str, Any]:
        """Another process computes them itself."""
        return {name: array[:0] for name, array in vars(self).items()}

    def of(self, block: Block, draws: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Some draws of a block, a few at a time: their positions in it, and (draw, component, unit)."""
        kept, is_kept = self._kept[block.start : block.stop], self._is_kept[block.start : block.stop]
        has_room, is_whole = len(kept) > 0, len(draws) == len(block)
        if has_room and is_kept[draws].all():
            yield draws, kept if is_whole else kept[draws]
            return
        for part, probabilities in probabilities_of(block, draws):
            rows = slice(part[0], part[-1] + 1)
            yield part, shares_from(probabilities, kept[rows] if has_room and is_whole else None)
        if is_whole:
            is_kept[:] = True


def sum_shares(
    problem: Problem, shares: Shares, after: Variable, before: Variable | None = None
) -> np.ndarray:
    """The sum over the draws, as (group, unit); or only what it gains over that for `before`."""
    if before is None:
        before = repeated(np.full(after.shape, -1, after.dtype), problem.draws)
    variables = {"logs": log_probabilities(problem), "before": before, "after": after}
    return problem.engine.sweep(AVERAGING.title, partial(_sum_blocks, shares), variables)["sums"]


def _sum_blocks(shares: Shares, blocks: Iterator[Block]) -> Tally:
    sums = None
    for block in blocks:
        before, after = (block[name].astype(np.int32, order="C") for name in ("before", "after"))
        if sums is None:
            sums = np.zeros((after.shape[1], block.variables["logs"].shape[0]), np.int64)
        if len(changed := np.flatnonzero((before != after).any(axis=1))):
            for draws, values in shares.of(block, changed):
                add_shares(values, before[draws], after[draws], sums)
    assert sums is not None
    return Tally({"sums": sums})
