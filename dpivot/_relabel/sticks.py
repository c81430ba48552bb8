"""Stick-breaking: weight k is the fraction ``v[k]`` of what the weights before it have left.

A fraction thus depends on the order of all components, and has no meaning once they are permuted.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from itertools import permutations

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly, in_windows
from dpivot._engine.selection import Request, fetch_all
from dpivot._model.rules import Basis, Permute
from dpivot._relabel.choice.sample import TESTING
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling, RunWarning
from dpivot._spelling import option

TRIED_DRAWS, RUNS, MOST_COMPONENTS = 32, 4, 1000


def leave_fractions(problem: Problem, relabelling: Relabelling) -> Relabelling:
    """Pass the fractions through with a warning, unless the user has said what to do with them."""
    mixture, tried = problem.mixture, in_windows([problem.draws], TRIED_DRAWS, RUNS)
    vectors = {
        name: variable
        for name, variable in mixture.variables.items()
        if len(variable.shape) == 1
        and variable.dtype.kind == "f"
        and max(2, relabelling.components - 1) <= variable.shape[0] <= MOST_COMPONENTS
    }
    if len(vectors) < 2:
        return relabelling
    requests = [Request(variable, tried) for variable in vectors.values()]
    draws = dict(zip(vectors, fetch_all(problem.engine, TESTING.title, requests), strict=True))
    rules, warnings = {rule.name: rule for rule in relabelling.rules}, list(relabelling.warnings)
    for fractions, weights in stick_fractions(draws).items():
        if fractions not in mixture.rules or mixture.rules[fractions].basis is Basis.GUESSED:
            rules[fractions] = Permute(fractions)
            text = (
                f"{fractions} holds the stick-breaking fractions of {weights}. They depend on the order of "
                "all components and have no meaning once those are permuted, so they keep their raw order. "
                f"Use {weights} instead; `{option('no_permute', fractions)}` ends this warning."
            )
            warnings.append(RunWarning(text, (fractions,), "stick-breaking fractions cannot be permuted"))
    return replace(relabelling, rules=tuple(rules.values()), warnings=tuple(warnings))


def stick_fractions(draws: Mapping[str, np.ndarray]) -> dict[str, str]:
    """Among some draws of each variable: the name of each vector of fractions, with that of its weights."""
    shares = {
        name: values[evenly(len(values), TRIED_DRAWS)]
        for name, values in draws.items()
        if values.ndim == 2 and values.dtype.kind == "f" and (abs(values - 0.5) <= 0.5).all()
    }
    # The last fraction is one, and often left out.
    return {
        fractions: weights
        for fractions, weights in permutations(shares, 2)
        if shares[weights].shape[1] >= 3
        and shares[weights].shape[1] - shares[fractions].shape[1] in (0, 1)
        and _breaks_into(shares[fractions], shares[weights])
    }


def _breaks_into(fractions: np.ndarray, weights: np.ndarray) -> bool:
    """Some models scale the weights up to a sum of one, and others give the remainder to the last."""
    count = weights.shape[1] - 1
    left = np.cumprod(np.hstack([np.ones((len(fractions), 1)), 1 - fractions]), axis=1)
    pieces, leading = fractions[:, :count] * left[:, :count], weights[:, :count]
    if not (weights.sum(axis=1) > 0.5).all() or np.allclose(
        fractions[:, :count], leading, atol=margins.ROUNDING
    ):
        return False
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = leading.sum(axis=1, keepdims=True) / pieces.sum(axis=1, keepdims=True)
    return bool(
        (abs(scale - 1) < 1).all() and np.allclose(scale * pieces, leading, rtol=0, atol=margins.ROUNDING)
    )
