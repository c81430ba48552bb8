"""A last check on the variables that pass through: their values must not depend on the labelling."""

from __future__ import annotations

from collections.abc import Collection
from math import prod

import numpy as np

from dpivot._5_permute.axes.spread import Sample
from dpivot._5_permute.problem import Problem
from dpivot._chain.variable import Variable
from dpivot._errors import listing

MOST_VARIABLES, MOST_BYTES = 32, 1 << 16
DRAWS, FEWEST_DRAWS = 128, 16
# A draw with the usual labelling has the higher value in so large a share of pairs, or so small a one.
CLEAR_SHARE = 0.8


def still_switching(problem: Problem, sample: Sample, handled: Collection[str]) -> str | None:
    """A warning for what no axis describes: some of the components, a flattened matrix, other labels."""
    parameters, moves = problem.source.parameters, int(np.count_nonzero(sample.moves))
    names = [
        name
        for name, each in parameters.items()
        if name not in handled
        and each.dtype.kind in "biuf"
        and prod(each.shape)
        and each.draw_bytes <= MOST_BYTES
    ][:MOST_VARIABLES]
    if not names or min(moves, len(sample.moves) - moves) < FEWEST_DRAWS:
        return None
    few = sample.thinned(DRAWS, int(sample.permutation.max()) + 1)
    found = problem.engine.map("Testing the rest", _depends, [parameters[name] for name in names], few)
    if not (guilty := [name for depends, name in zip(found, names, strict=True) if depends]):
        return None
    return (
        f"The values of {listing(guilty)} change with the labelling, but were passed through as they are. If "
        "they "
        "belong to components, do not use them: save all components along one axis, and name it with "
        "--permute. "
        "If not, the chains disagree on them; --no-permute NAME ends this warning."
    )


def _depends(variable: Variable, sample: Sample) -> bool:
    values = variable.take(sample.draws).reshape(len(sample.draws), -1)[:, :256].astype(np.float64)
    usual, moved = values[~sample.moves][:, None], values[sample.moves][None]
    balance = (usual > moved).mean(axis=(0, 1)) - (usual < moved).mean(axis=(0, 1))
    chance = 6 * np.sqrt((1 / len(usual) + 1 / moved.shape[1]) / 3)
    return bool(np.abs(balance).max() > max(2 * CLEAR_SHARE - 1, min(chance, 0.99)))
