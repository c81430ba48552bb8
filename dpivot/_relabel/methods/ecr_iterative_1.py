"""ECR against each unit's most frequent group, again until that settles (Rodríguez and Walker 2014)."""

from __future__ import annotations

from typing import Any

import numpy as np

from dpivot._relabel.iteration import ITERATING, START_PASSES, Ending, finish, start
from dpivot._relabel.matching import match_labels, to_reference
from dpivot._relabel.method import Method, Need
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling


def relabel(problem: Problem, groups: int | None, reference: Any, max_iterations: int) -> Relabelling:
    first, matched = start(problem, groups, reference, count_members=True)
    target, iterations = first.labels, 1
    most_frequent = matched.members.argmax(axis=1)
    while not np.array_equal(target, most_frequent) and iterations < max_iterations:
        iterations += 1
        target = most_frequent
        matcher = to_reference(target, problem.census.components)
        before = matched.permutation
        matched = match_labels(problem, ITERATING.title, matcher, before, count_members=True)
        problem.engine.discard(before)
        most_frequent = matched.members.argmax(axis=1)
    ending = Ending(METHOD.name, iterations, max_iterations, np.array_equal(target, most_frequent))
    return finish(problem, first, matched.permutation, ending)


METHOD = Method(
    name="ecr-iterative-1",
    relabel=relabel,
    needs=(Need.ALLOCATIONS,),
    passes=lambda setting: [*START_PASSES, ITERATING],
)
