"""The totals of a relabelling: all that the driver needs to know about its draws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from dpivot._chain.subset import Subset
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._engine.selection import members_by_stretch, subset_from
from dpivot._kernels.pivots import count_assignments
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling, Status, is_kept

COUNTING_DRAWS = Pass("Counting kept draws", Reads.PERMUTATIONS)


@dataclass(frozen=True)
class Counts:
    """``statuses[chain, status]`` counts draws.

    ``assignment_counts[group, component]`` counts the draws in which the group takes that raw component.
    """

    kept: Subset
    statuses: np.ndarray
    assignment_counts: np.ndarray

    @property
    def kept_by_chain(self) -> list[int]:
        return self.statuses[:, is_kept(np.arange(len(Status)))].sum(axis=1).tolist()

    @property
    def highest(self) -> int:
        """The highest raw component that any group takes."""
        return int(np.flatnonzero(self.assignment_counts.any(axis=0)).max(initial=0))


def count_draws(problem: Problem, relabelling: Relabelling) -> Counts:
    components = max(relabelling.components, relabelling.groups)
    task = partial(_count, problem.source.chains.starts, components)
    variables = {"permutation": relabelling.permutation, "status": relabelling.status}
    totals = problem.engine.sweep(COUNTING_DRAWS.title, task, variables)
    return Counts(
        subset_from(relabelling.kept, totals["kept"]), totals["statuses"], totals["assignment_counts"]
    )


def _count(chain_starts: np.ndarray, components: int, blocks: Iterator[Block]) -> Tally:
    tallies = []
    for block in blocks:
        status = block["status"]
        statuses = np.zeros((len(chain_starts) - 1, len(Status)), np.int64)
        edges = chain_starts.clip(block.start, block.stop) - block.start
        for chain in np.flatnonzero(np.diff(edges)):
            part = status[edges[chain] : edges[chain + 1]]
            statuses[chain] = [np.count_nonzero(part == int(code)) for code in Status]
        kept = members_by_stretch(int(chain_starts[-1]), block.start, is_kept(status))
        assigned = count_assignments(np.require(block["permutation"], requirements=["C", "W"]), components)
        tallies.append(Tally({"statuses": statuses, "kept": kept, "assignment_counts": assigned}))
    return Tally.join(*tallies)
