"""How an iterative method starts, and how it reports its end."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from dpivot._chain.variable import Variable
from dpivot._engine.outline import Pass, Reads
from dpivot._formatting import counted
from dpivot._relabel.matching import Matched, every_draw, match_labels, to_reference, unmoved
from dpivot._relabel.problem import Problem
from dpivot._relabel.reference import CHOOSING, READING, Reference, choose_reference
from dpivot._relabel.relabelling import Relabelling, RunWarning
from dpivot._relabel.replicates import match_to_first_run

STARTING = Pass("Starting", Reads.LABELS)
START_PASSES = (CHOOSING, READING, STARTING)
ITERATING = Pass("Iterating", Reads.LABELS, when="the permutations have not settled; once for each iteration")


def start(
    problem: Problem, groups: int | None, given: Any = None, count_members: bool = False
) -> tuple[Reference, Matched]:
    """ECR against a typical draw, or the `given` reference.

    Raw labels are a poor start: their mean tells no two groups apart.
    """
    if problem.source.are_replicate_runs and groups is None and given is None and not count_members:
        return match_to_first_run(problem, STARTING.title)
    reference = choose_reference(problem, groups, given, best=False)
    matcher = to_reference(reference.labels, problem.census.components)
    current = unmoved(problem, reference.groups)
    return reference, match_labels(problem, STARTING.title, matcher, current, count_members)


@dataclass(frozen=True)
class Ending:
    """How the iterations of a method ended."""

    method: str
    iterations: int
    max_iterations: int
    converged: bool


def finish(problem: Problem, reference: Reference, permutation: Variable, ending: Ending) -> Relabelling:
    warnings = []
    if not ending.converged:
        ran_out = ending.iterations == ending.max_iterations
        remedy = "Raise `--max-iterations`, or try" if ran_out else "It goes round in a cycle. Try"
        steps = counted(ending.iterations, "iteration")
        warnings.append(RunWarning(f"{ending.method} did not converge in {steps}. {remedy} another method."))
    return replace(
        every_draw(problem, permutation, problem.census.components),
        is_numbered=reference.is_numbered,
        details={**reference.details, "iterations": ending.iterations, "converged": ending.converged},
        warnings=tuple(warnings),
    )
