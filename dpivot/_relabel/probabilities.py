"""The class probabilities of a chain, a block at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from math import prod

import numpy as np

from dpivot._chain.variable import Derived, Variable
from dpivot._engine.passes import Block
from dpivot._engine.selection import Request, fetch_all
from dpivot._errors import InputError
from dpivot._kernels.probabilities import normalise
from dpivot._relabel.label_windows import LEARNING
from dpivot._relabel.problem import Problem

# So many probabilities stay in the processor's last cache, and outweigh the calls that make them.
PART_CELLS = 1 << 19


def require_probabilities(problem: Problem) -> Problem:
    """The problem, with as many components as the probabilities have."""
    logs = log_probabilities(problem)
    census = problem.census
    if logs.shape[0] != census.units or logs.shape[1] < census.used:
        raise InputError(
            f"The class probabilities are for {logs.shape[0]:,} units and {logs.shape[1]} components, but "
            f"the allocations have {census.units:,} units and {census.used} labels. Check `--probabilities` "
            "and `--z`."
        )
    return replace(problem, counted=replace(census, components=logs.shape[1]))


def log_probabilities(problem: Problem) -> Variable:
    assert problem.mixture.log_probabilities is not None
    return problem.mixture.log_probabilities


def probabilities_of(
    block: Block, draws: np.ndarray, units: np.ndarray | None = None
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Some draws of a block, a few at a time: their positions in it, and (draw, component, unit).

    Each array of probabilities is overwritten by the next. It has all units, or just `units`.
    """
    normalised = block.variables["logs"]
    logs = unnormalised(normalised)
    compute, step = _computer(logs, block.start, block.stop), max(1, PART_CELLS // prod(logs.shape))
    buffer = np.empty((min(step, len(draws)), logs.shape[1], logs.shape[0] if units is None else len(units)))
    for first in range(0, len(draws), step):
        part = draws[first : first + step]
        probabilities, values = buffer[: len(part)], compute(part)
        values = values if units is None else values.take(units, axis=1)
        if not normalise(np.require(values.swapaxes(1, 2), np.float64, ["C", "W"]), probabilities):
            normalised.read(block.start + int(part[0]), block.start + int(part[-1]) + 1)  # names the bad draw
            raise AssertionError("both ways of normalising refuse the same logs")
        yield part, probabilities


def sampled_probabilities(problem: Problem, draws: np.ndarray, units: np.ndarray) -> np.ndarray:
    """As (draw, component, unit)."""
    normalised = log_probabilities(problem)
    columns = (units[:, None] * normalised.shape[1] + np.arange(normalised.shape[1])).ravel()
    [logs] = fetch_all(problem.engine, LEARNING.title, [Request(unnormalised(normalised), draws, columns)])
    logs = np.array(logs.reshape(len(draws), len(units), -1).swapaxes(1, 2), np.float64, order="C")
    if not normalise(logs, probabilities := np.empty(logs.shape)):
        fetch_all(problem.engine, LEARNING.title, [Request(normalised, draws, columns)])  # names the bad draw
        raise AssertionError("both ways of normalising refuse the same logs")
    return probabilities


def unnormalised(logs: Variable) -> Variable:
    """The last step that derives the logs only normalises, which a kernel does far faster."""
    return logs.inputs[0] if isinstance(logs, Derived) else logs


def _computer(variable: Variable, start: int, stop: int) -> Callable[[np.ndarray], np.ndarray]:
    """Read what is stored once, and derive from it only the draws that are asked for."""
    if not isinstance(variable, Derived):
        return variable.read(start, stop).__getitem__
    inputs = [_computer(each, start, stop) for each in variable.inputs]
    return lambda draws: variable.function(start + int(draws[0]), *(each(draws) for each in inputs))
