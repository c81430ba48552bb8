"""Stephens (2000): least Kullback-Leibler divergence of the class probabilities from their mean."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dpivot._engine.passes import Block, Tally
from dpivot._kernels.matching import ONE
from dpivot._kernels.probabilities import add_shares, match_shares
from dpivot._relabel.iteration import ITERATING, START_PASSES, Ending, finish, start
from dpivot._relabel.method import Method, Need
from dpivot._relabel.probabilities import log_probabilities, require_probabilities
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling
from dpivot._relabel.shares import AVERAGING, Shares, sum_shares


def relabel(problem: Problem, groups: int | None, reference: Any, max_iterations: int) -> Relabelling:
    problem = require_probabilities(problem)
    first, matched = start(problem, groups, reference)
    permutation, shares = matched.permutation, Shares(problem)
    sums = sum_shares(problem, shares, permutation)
    iterations, converged = 0, False
    while not converged and iterations < max_iterations:
        iterations += 1
        # A sum that was rounded to nothing counts as half of the least step, so that its log is finite.
        log_mean = np.log(np.maximum(sums.T, 0.5, order="C") / (ONE * problem.draws))
        variables = {"logs": log_probabilities(problem), "current": permutation}
        totals = problem.engine.sweep(ITERATING.title, partial(_match_blocks, shares, log_mean), variables)
        problem.engine.discard(permutation)
        permutation = totals.per_draw["permutation"]
        sums = sums + totals["gain"]
        converged = not totals["gain"].any()
    return finish(problem, first, permutation, Ending(METHOD.name, iterations, max_iterations, converged))


def _match_blocks(shares: Shares, log_mean: np.ndarray, blocks: Iterator[Block]) -> Tally:
    parts, gain = [], np.zeros(log_mean.shape[::-1], np.int64)
    for block in blocks:
        current = block["current"]
        before = current.astype(np.int32, order="C")
        for draws, values in shares.of(block, np.arange(len(block))):
            after = before[draws]
            match_shares(values, log_mean, after)
            add_shares(values, before[draws], after, gain)
            parts.append(after.astype(current.dtype))
    return Tally({"gain": gain}, per_draw={"permutation": np.concatenate(parts)})


METHOD = Method(
    name="stephens",
    relabel=relabel,
    needs=(Need.ALLOCATIONS, Need.PROBABILITIES),
    passes=lambda setting: [*START_PASSES, AVERAGING, ITERATING],
)
