"""Puolamäki and Kaski (2009): a Bernoulli mixture, fitted by EM, for the components as rows of 0 and 1.

``Q[i, g]`` is the probability that a component of group g holds unit i. The paper stops at Q; here each draw
then takes the permutation that is most likely under it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dpivot._chain.trace import Constant
from dpivot._clustering.labels import WIDE_DRAWS
from dpivot._engine.passes import Block, Tally
from dpivot._kernels.matching import add_bernoulli_step, match_scores
from dpivot._relabel.iteration import ITERATING, START_PASSES, Ending, finish, start
from dpivot._relabel.matching import MATCHING, match_labels
from dpivot._relabel.method import Method, Need
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling

TOLERANCE = 1e-5
# Q stays this far from 0 and 1 where its logs are taken.
MARGIN = 1e-12


def relabel(problem: Problem, groups: int | None, reference: Any, max_iterations: int) -> Relabelling:
    census = problem.census
    first, matched = start(problem, groups, reference, count_members=True)
    q = matched.members / problem.draws
    iterations, converged = 0, False
    while not converged and iterations < max_iterations:
        iterations += 1
        task = partial(_step, *_logs(q), census.components)
        sums = problem.engine.sweep(ITERATING.title, task, {"labels": census.labels}, WIDE_DRAWS)["sums"]
        before = q
        q = np.divide(sums[:-1], sums[-1], out=q.copy(), where=sums[-1] > 0)
        converged = bool(np.abs(q - before).max() < TOLERANCE)
    matcher = partial(_match, _logs(q)[0], census.components)
    permutation = match_labels(problem, MATCHING.title, matcher, matched.permutation).permutation
    relabelling = finish(
        problem, first, permutation, Ending(METHOD.name, iterations, max_iterations, converged)
    )
    return replace(relabelling, arrays={"Q": Constant(("unit", "component"), q)})


def _logs(q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What each unit adds to the log-likelihood of a row under each group, and that of an empty row."""
    inside = np.ascontiguousarray(q.clip(MARGIN, 1 - MARGIN))
    without = np.log1p(-inside)
    return np.log(inside) - without, without.sum(axis=0)


def _step(logits: np.ndarray, if_empty: np.ndarray, components: int, blocks: Iterator[Block]) -> Tally:
    sums = np.zeros((len(logits) + 1, len(if_empty)), np.int64)
    for block in blocks:
        add_bernoulli_step(block["labels"], logits, if_empty, components, sums)
    return Tally({"sums": sums})


def _match(logits: np.ndarray, components: int, labels: np.ndarray, permutation: np.ndarray) -> None:
    match_scores(labels, logits, components, True, permutation)


METHOD = Method(
    name="puolamaki-kaski",
    relabel=relabel,
    needs=(Need.ALLOCATIONS,),
    passes=lambda setting: [*START_PASSES, ITERATING, MATCHING],
)
