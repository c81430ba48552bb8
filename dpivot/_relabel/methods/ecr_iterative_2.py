"""ECR against each unit's most probable group, again until that settles (Rodríguez and Walker 2014)."""

from __future__ import annotations

from hashlib import sha256
from typing import Any

import numpy as np

from dpivot._relabel.iteration import ITERATING, START_PASSES, Ending, finish, start
from dpivot._relabel.matching import match_labels, to_reference
from dpivot._relabel.method import Method, Need
from dpivot._relabel.probabilities import require_probabilities
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling
from dpivot._relabel.shares import AVERAGING, Shares, sum_shares


def relabel(problem: Problem, groups: int | None, reference: Any, max_iterations: int) -> Relabelling:
    problem = require_probabilities(problem)
    first, matched = start(problem, groups, reference)
    permutation, target, iterations = matched.permutation, first.labels, 1
    shares = Shares(problem)
    sums = sum_shares(problem, shares, permutation)
    most_probable = sums.argmax(axis=0)
    # The two steps serve different objectives, so any earlier target can return, not just the last.
    tried = {_digest(target)}
    while _digest(most_probable) not in tried and iterations < max_iterations:
        iterations += 1
        target, before = most_probable, permutation
        tried.add(_digest(target))
        matcher = to_reference(target, problem.census.components)
        permutation = match_labels(problem, ITERATING.title, matcher, before).permutation
        sums = sums + sum_shares(problem, shares, permutation, before)
        problem.engine.discard(before)
        most_probable = sums.argmax(axis=0)
    ending = Ending(METHOD.name, iterations, max_iterations, np.array_equal(target, most_probable))
    return finish(problem, first, permutation, ending)


def _digest(labels: np.ndarray) -> bytes:
    return sha256(labels.astype(np.uint16).tobytes()).digest()


METHOD = Method(
    name="ecr-iterative-2",
    relabel=relabel,
    needs=(Need.ALLOCATIONS, Need.PROBABILITIES),
    passes=lambda setting: [*START_PASSES, AVERAGING, ITERATING],
)
