"""Telling a transition matrix by the labels, where no draw switches to show its axes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._engine.selection import fetch
from dpivot._relabel.choice.sample import TESTING, Sample
from dpivot._relabel.problem import Problem

DRAWS, UNITS = 16, 5000


def are_transitions(problems: Sequence[Problem], sample: Sample, labelling: int, matrix: np.ndarray) -> bool:
    """Whether a matrix in the usual raw order explains the labels' steps better than chance does."""
    census, size = problems[labelling].counted if labelling < len(problems) else None, len(matrix)
    usual = sample.draws[~sample.transformations[labelling].moved]
    if census is None or census.used > size or census.units < 2:
        return False
    labels = census.labels.only(np.arange(min(census.units, UNITS)))
    rows = fetch(problems[0].engine, TESTING.title, labels, usual[evenly(len(usual), DRAWS)]).astype(np.int64)
    pairs = np.bincount((rows[:, :-1] * size + rows[:, 1:]).ravel(), minlength=size**2)
    steps = pairs.reshape(size, size) / len(rows)

    def likelihood(table: np.ndarray) -> float:
        shares = table / np.maximum(table.sum(axis=-1, keepdims=True), 1e-12)
        return float((steps * np.log(np.maximum(shares, 1e-12))).sum())

    fit = likelihood(matrix)
    return (
        fit > likelihood(steps.sum(axis=0)) + margins.LOG_BAYES_FACTOR / 2
        and fit > likelihood(steps) - size**2
    )
