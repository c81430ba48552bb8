"""The class probabilities of a chain, a block at a time, and their relabelled sum."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from dpivot._5_permute.problem import Problem
from dpivot._chain.variable import Variable
from dpivot._engine.passes import Block, Tally
from dpivot._errors import InputError
from dpivot._kernels.matching import add_probabilities


def require_probabilities(problem: Problem) -> Problem:
    """The problem, with as many components as the probabilities have."""
    if (logs := problem.source.log_probabilities) is None:
        raise InputError(
            f"The {problem.options.method} method needs class probabilities, and the chain has none. Name "
            "them with --probabilities, or pass the data and the model, like --data y.csv --family "
            "normal:mean=mu,sd=sigma,weight=w. ecr and ecr-iterative-1 need only the allocations."
        )
    census = problem.census
    if logs.shape[0] != census.units or logs.shape[1] < census.used:
        raise InputError(
            f"The class probabilities are for {logs.shape[0]:,} units and {logs.shape[1]} components, but "
            f"the allocations have {census.units:,} units and {census.used} labels. Check --probabilities "
            "and --z."
        )
    return replace(problem, found=replace(census, components=logs.shape[1]))


def log_probabilities(problem: Problem) -> Variable:
    assert problem.source.log_probabilities is not None
    return problem.source.log_probabilities


def read_probabilities(block: Block) -> np.ndarray:
    """Shaped (draw, unit, component)."""
    return np.exp(block["logs"], dtype=np.float64, order="C")


def sum_probabilities(problem: Problem, after: np.ndarray, before: np.ndarray | None = None) -> np.ndarray:
    """The sum over the draws, (group, unit) in fixed point; or only what it gains over that for `before`."""
    if before is None:
        before = np.broadcast_to(after.dtype.type(-1), after.shape)
    variables: dict[str, Variable | np.ndarray] = {
        "logs": log_probabilities(problem),
        "before": before,
        "after": after,
    }
    return problem.engine.sweep("Averaging probabilities", _sum_blocks, variables)["sums"]


def _sum_blocks(blocks: Iterator[Block]) -> Tally:
    sums = None
    for block in blocks:
        before, after = (block[name].astype(np.int32, order="C") for name in ("before", "after"))
        if sums is None:
            sums = np.zeros((after.shape[1], block.variables["logs"].shape[0]), np.int64)
        if len(changed := np.flatnonzero((before != after).any(axis=1))):
            first, last = int(changed[0]), int(changed[-1]) + 1
            part = Block(block.start + first, block.start + last, block.variables)
            add_probabilities(read_probabilities(part), before[first:last], after[first:last], sums)
    assert sums is not None
    return Tally({"sums": sums})
