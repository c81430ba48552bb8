"""A bounded sample of the labels, in runs of consecutive draws. It is read once, and serves several steps."""

from __future__ import annotations

import numpy as np

from dpivot._chain.sampling import in_windows
from dpivot._engine.outline import Pass
from dpivot._engine.selection import fetch
from dpivot._matching.matcher import MOST_COSTS
from dpivot._relabel.choice.sample import Sample
from dpivot._relabel.problem import Problem

LEARNING = Pass("Learning the groups")
SAMPLE_BYTES, FEWEST_DRAWS, MOST_DRAWS, WINDOWS = 16 << 20, 16, 2048, 16


def label_windows(problem: Problem) -> tuple[Sample, np.ndarray]:
    """The sampled draws, and their labels as (draw, unit)."""
    labels = problem.census.labels
    if labels not in problem.label_samples:
        sample = windows_for(problem, labels.shape[0] * labels.dtype.itemsize)
        problem.label_samples[labels] = (
            sample.draws,
            fetch(problem.engine, LEARNING.title, labels, sample.draws),
        )
    draws, values = problem.label_samples[labels]
    return Sample.at(draws, problem.source.chains), values


def windows_for(problem: Problem, size: int) -> Sample:
    """As many draws as `size` bytes for each allow. Which they are does not depend on the chunks."""
    chains = problem.source.chains
    affordable = min(MOST_DRAWS, SAMPLE_BYTES // size, MOST_COSTS // problem.census.components**2)
    wanted = max(FEWEST_DRAWS, affordable)
    lengths = chains.lengths if len(chains.lengths) <= wanted else [problem.draws]
    return Sample.at(in_windows(lengths, wanted, max(1, WINDOWS // len(lengths))), chains)
