"""Data-based relabelling (Rodríguez and Walker 2014): put each component's data near its group's centre."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from dpivot._chain.variable import BLOCK_BYTES
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._errors import InputError
from dpivot._kernels.moments import component_moments, match_moments
from dpivot._relabel.matching import MATCHING, every_draw, match_labels, unmoved
from dpivot._relabel.method import Method, Need
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling

# The centres are learnt one draw after another, so on the driver: from evenly spaced draws that fit in this.
LEARNING_BYTES = 16 << 20
FEWEST_TO_LEARN_FROM = 100
LEARNING = Pass("Finding centres", Reads.LABELS)


def relabel(problem: Problem, groups: int | None) -> Relabelling:
    census, draws = problem.census, problem.draws
    data, groups, components = _scaled_data(problem), census.groups(groups), census.components
    step = -(-draws // max(FEWEST_TO_LEARN_FROM, LEARNING_BYTES // _draw_bytes(data, components)))
    task = partial(_moments, data, components, step)
    moments = problem.engine.sweep(LEARNING.title, task, {"labels": census.labels})["moments"]
    centres = np.outer(np.arange(1, groups + 1) / (groups + 1) - 0.5, np.ones(data.shape[1]))
    spreads = np.full_like(centres, np.sqrt(2) / groups)
    match_moments(
        moments, centres, spreads, True, np.tile(np.arange(groups, dtype=np.int32), (len(moments), 1))
    )
    matcher = partial(_match, data, components, centres, spreads)
    matched = match_labels(problem, MATCHING.title, matcher, unmoved(problem, groups))
    return every_draw(problem, matched.permutation, components)


def _scaled_data(problem: Problem) -> np.ndarray:
    """The columns that vary, each from -1/2 to 1/2. The loss does not depend on their scale."""
    data = problem.mixture.data
    assert data is not None
    if not np.isfinite(data).all():
        row = int(np.argwhere(~np.isfinite(data))[0, 0])
        raise InputError(
            f"The data of unit {row} (from 0) is missing or infinite. Mend it, or use `--method ecr`."
        )
    data = data.astype(np.float64)[:, data.min(axis=0) < data.max(axis=0)]
    if not data.shape[1]:
        raise InputError("All units have the same data, so it tells no groups apart. Use `--method ecr`.")
    return np.ascontiguousarray((data - data.min(axis=0)) / np.ptp(data, axis=0) - 0.5)


def _draw_bytes(data: np.ndarray, components: int) -> int:
    return components * (1 + 2 * data.shape[1]) * data.itemsize


def _moments(data: np.ndarray, components: int, step: int, blocks: Iterator[Block]) -> Tally:
    chosen = (np.ascontiguousarray(block["labels"][-block.start % step :: step]) for block in blocks)
    return Tally(
        rows={"moments": np.concatenate([component_moments(each, data, components) for each in chosen])}
    )


def _match(
    data: np.ndarray,
    components: int,
    centres: np.ndarray,
    spreads: np.ndarray,
    labels: np.ndarray,
    permutation: np.ndarray,
) -> None:
    step = max(1, BLOCK_BYTES // _draw_bytes(data, components))
    for start in range(0, len(labels), step):
        moments = component_moments(labels[start : start + step], data, components)
        match_moments(moments, centres, spreads, False, permutation[start : start + step])


METHOD = Method(
    name="data-based",
    relabel=relabel,
    needs=(Need.ALLOCATIONS, Need.DATA),
    passes=lambda setting: [LEARNING, MATCHING],
)
