"""The group ``/before``: a bounded sample of the raw draws. docs/result-format.md fixes its layout."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from math import prod

import numpy as np

from dpivot._chain.sampling import in_windows, read_at
from dpivot._chain.trace import Constant
from dpivot._chain.weights import DrawWeights, resample
from dpivot._clustering.census import Census
from dpivot._engine.outline import Pass
from dpivot._engine.passes import Engine
from dpivot._model.mixture import Mixture
from dpivot._model.rules import Rule
from dpivot._relabel.problem import Problem
from dpivot._store.record import BEFORE, Record
from dpivot._store.scalars import by_interest

MOST_DRAWS = 20_000
MOST_VALUES = 600_000
# Variables that are only filtered must not shorten the sample of the permuted ones by much.
MOST_PERMUTED_SCALARS, MOST_SCALARS = 1_000, 150

LABEL_UNITS = 256
LABEL_DRAWS_PER_CHAIN, LABEL_DRAWS = 128, 4_096
# Up to this many labels in all, the draws are spread evenly, which tells more than windows do.
FEW_LABELS = 1 << 24
SAMPLING = Pass("Sampling raw draws", when="there are parameters, or several chains")


def sample_before(problem: Problem, rules: Sequence[Rule]) -> dict[str, Constant]:
    """The arrays of ``/before``."""
    chains, moved = problem.source.chains, {name for rule in rules if rule.moves for name in rule.members}
    sample = _parameters(problem.mixture, moved, problem.engine, problem.source.weights)
    if problem.counted is not None and len(chains.names) > 1:
        sample |= _labels(chains.lengths, problem.census, problem.engine)
    return sample


def windows_per_chain(chains: int) -> int:
    return max(2, 8 // chains)


def _parameters(
    mixture: Mixture, moved: Collection[str], engine: Engine, weights: DrawWeights | None
) -> dict[str, Constant]:
    labels = (mixture.allocation_name, *mixture.other_labellings)
    variables = {name: each for name, each in mixture.variables.items() if name not in labels}
    names, scalars = [], 0
    for name in by_interest(variables, moved, mixture.units):
        size = prod(variables[name].shape)
        if scalars + size <= (MOST_PERMUTED_SCALARS if name in moved else MOST_SCALARS):
            names.append(name)
            scalars += size
    if not names:
        return {}
    lengths = mixture.chains.lengths
    positions = in_windows(lengths, min(MOST_DRAWS, MOST_VALUES // scalars), windows_per_chain(len(lengths)))
    if weights is not None:
        positions = resample(weights.shares, len(positions))
    sample = {"position": Constant(("raw_sample",), positions)}
    taken = engine.map(SAMPLING.title, read_at, [variables[name] for name in names], positions)
    for values, name in zip(taken, names, strict=True):
        dims = ("raw_sample", *(f"{name}_axis_{axis}" for axis in range(values.ndim - 1)))
        sample[f"values_{name}"] = Constant(dims, values.astype(np.uint8) if values.dtype == bool else values)
    return sample


def _labels(lengths: list[int], census: Census, engine: Engine) -> dict[str, Constant]:
    per_chain = max(16, min(LABEL_DRAWS_PER_CHAIN, FEW_LABELS // (census.units * len(lengths))))
    windows = per_chain if sum(lengths) * census.units <= FEW_LABELS else 4
    positions = in_windows(lengths, min(LABEL_DRAWS, per_chain * len(lengths)), windows)
    # At random, since units often come sorted or in a cycle of their groups.
    units = np.sort(
        np.random.default_rng(0).choice(census.units, min(census.units, LABEL_UNITS), replace=False)
    )
    [taken] = engine.map(SAMPLING.title, read_at, [census.labels.only(units)], positions)
    labels = taken.astype(np.min_scalar_type(-census.used - 1))
    return {
        "label_position": Constant(("label_sample",), positions),
        "label_unit": Constant(("label_column",), units),
        "labels": Constant(("label_sample", "label_column"), labels),
    }


def stored(record: Record, name: str) -> np.ndarray | None:
    """An array of ``/before``, or None where the sample lacks it."""
    array = record.constants.get(BEFORE, {}).get(name)
    return None if array is None else np.asarray(array.values)


def raw_values(record: Record, name: str) -> np.ndarray | None:
    """The sampled raw draws of a posterior variable."""
    return stored(record, f"values_{name}")


def chain_starts(record: Record) -> np.ndarray:
    """Chain c has the input's draws from ``starts[c]`` to ``starts[c + 1]``."""
    return np.cumsum([0, *(chain["draws"] for chain in record.info["chains"])])
