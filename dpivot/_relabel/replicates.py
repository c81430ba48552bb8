"""Replicate runs of an admixture program, each of which is one draw of class probabilities.

The runs are few, and a unit's shares may be nearly even, so one label drawn for each unit says too little.
They are therefore aligned, and averaged, by the shares themselves.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._engine.passes import Block, Tally
from dpivot._kernels.probabilities import match_probabilities
from dpivot._relabel.matching import Matched, unmoved
from dpivot._relabel.membership import Counting, Membership
from dpivot._relabel.probabilities import log_probabilities, probabilities_of
from dpivot._relabel.problem import Problem
from dpivot._relabel.reference import Reference, read_draw


def match_to_first_run(problem: Problem, title: str) -> tuple[Reference, Matched]:
    """Bring each run's shares closest to the first run's. Every component is a group, however small."""
    logs = log_probabilities(problem)
    first, groups = np.exp(read_draw(problem, logs, 0)), logs.shape[1]
    variables = {"logs": logs, "current": unmoved(problem, groups)}
    permutation = problem.engine.sweep(title, partial(_match_blocks, first), variables).per_draw[
        "permutation"
    ]
    reference = Reference(
        first.argmax(axis=1), groups, {"reference_draw": 0}, "The reference is the first run."
    )
    return reference, Matched(permutation, np.empty((0, groups), np.int64))


def _match_blocks(first: np.ndarray, blocks: Iterator[Block]) -> Tally:
    """The kernel maximises the sum of shares times weights; with shares for weights, least squares."""
    parts = []
    for block in blocks:
        for runs, shares in probabilities_of(block, np.arange(len(block))):
            permutation = block["current"][runs].astype(np.int32, order="C")
            match_probabilities(shares, first, permutation)
            parts.append(permutation.astype(block["current"].dtype))
    return Tally(per_draw={"permutation": np.concatenate(parts)})


class MeanOfRuns(Membership):
    """The membership as the mean of the aligned `runs`, and not as counts of labels.

    Where the runs are in several modes, it is the mean of those of the `main` one.
    """

    def __init__(self, runs: Variable, counting: Counting, main: Sequence[int] | None) -> None:
        super().__init__(runs, counting)
        self._runs, self._used = runs, main or range(len(runs))

    def take(self, counts: np.ndarray) -> None:
        """The writer's counts are not needed."""

    def shares(self) -> np.ndarray:
        if self._shares is None:
            total = np.zeros(self._runs.shape)
            for run in self._used:
                total += self._runs.read(run, run + 1)[0]
            self._shares = total[:, : self.counting.groups] / len(self._used)
        return self._shares
