"""Whether a mixture has spare components, from the census and a sample of its labels."""

from __future__ import annotations

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._model.shares import sums_to_one
from dpivot._relabel.label_windows import label_windows
from dpivot._relabel.open_groups.counting import Count, count_in_sample
from dpivot._relabel.open_groups.sharing import least_size
from dpivot._relabel.problem import Problem

# The sizes of the components are taken from so many draws, or from fewer that have so many labels.
SIZED_DRAWS, SIZED_LABELS = 64, 1 << 22


def has_spare_components(problem: Problem) -> bool:
    """Whether more components come and go than there are small groups that last.

    Large components that are all in use in every draw are never spare, however much they overlap: labels
    cannot tell them from real groups.
    """
    labels, least = label_windows(problem)[1], least_size(problem.census.units)
    draws = min(SIZED_DRAWS, max(2, SIZED_LABELS // labels.shape[1]))
    sizes = [each[each > 0] for each in map(np.bincount, labels[evenly(len(labels), draws)])]
    occupied, tiny = np.mean([(len(each), int(np.sum(each < least))) for each in sizes], axis=0)
    varies = problem.census.histogram.max() <= (1 - margins.PASSING_SHARE) * problem.draws
    # Labels that were drawn from flat shares, such as a document's topics, show no group that lasts.
    if not varies and (problem.mixture.drawn_from or tiny < margins.PASSING_SHARE * occupied):
        return False
    count = count_in_sample(problem)
    if count.in_main < margins.MAJORITY:
        return False  # the units belong to many components at once, as documents do to topics
    if large_groups(problem, count) < 2 and not _is_surely_a_mixture(problem):
        return False  # counts that cluster no units look like one group among spare components
    small = count.groups - large_groups(problem, count)
    return bool((occupied - count.groups if varies else tiny - small) > small)


def _is_surely_a_mixture(problem: Problem) -> bool:
    """Whether the user named the labels, or a vector of weights has an entry for each of their values."""
    return not problem.mixture.are_labels_guessed or any(
        each.dtype.kind == "f" and each.shape[-1] >= problem.census.used and sums_to_one(each.read(0, 1))
        for each in problem.mixture.parameters.values()
        if len(each.shape) == 1
    )


def large_groups(problem: Problem, count: Count) -> int:
    return int(np.sum(count.sizes >= least_size(problem.census.units)))
