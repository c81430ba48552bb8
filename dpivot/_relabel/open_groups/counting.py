"""Counting the groups that the labels keep apart, also where they overlap.

A group's *profile* is the number of its units in each component of each draw. The *likeness* of two groups
is the cosine of their profiles: 1 if they always share a component, and 0 if they never do. The search starts
with too many groups. It moves units by spherical k-means, and joins groups that are alike.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy  # which imports scipy.sparse only when it is used

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._clustering.partitions.strata import STRATIFYING_DRAWS, stratified_sample
from dpivot._clustering.vi.search import cut_by
from dpivot._relabel.label_windows import label_windows
from dpivot._relabel.problem import Problem

MOST_UNITS, MOST_DRAWS, FEWEST_DRAWS = 4096, 512, 48
# One round of k-means takes about so many additions, if that leaves enough draws.
ROUND_WORK = 1 << 24
STARTING_DRAWS, ROUNDS = 3, 10


@dataclass(frozen=True, eq=False)
class Count:
    """`partition` has the group of each of the sampled `units`, and `sizes` estimates the groups' sizes.

    `in_main` is the mean share of the units that are in the largest component of their group.
    `fewer` is how many groups were nearly joined to another, and `more` how many nearly stayed apart.
    """

    units: np.ndarray
    partition: np.ndarray
    sizes: np.ndarray
    in_main: float
    fewer: int
    more: int

    @property
    def groups(self) -> int:
        return len(self.sizes)


def count_in_sample(problem: Problem) -> Count:
    if problem.census.labels not in problem.group_counts:
        problem.group_counts[problem.census.labels] = count_groups(label_windows(problem)[1], problem.seed)
    return problem.group_counts[problem.census.labels]


def count_groups(labels: np.ndarray, seed: int) -> Count:
    """From a sample of the labels, shaped (draw, unit)."""
    units = np.arange(labels.shape[1])
    if len(units) > MOST_UNITS:
        units = stratified_sample(MOST_UNITS, seed, labels[evenly(len(labels), STRATIFYING_DRAWS)])
    weights = _weights(labels[len(labels) // 2], units)
    labels = labels[evenly(len(labels), MOST_DRAWS)][:, units]
    labels = np.array([np.unique(draw, return_inverse=True)[1] for draw in labels])
    partition = _too_many_groups(labels)
    affordable = max(FEWEST_DRAWS, ROUND_WORK // (len(units) * (partition.max() + 1)))
    labels = labels[evenly(len(labels), affordable)]
    visits, nearly_apart = _visits(labels), 0
    while True:
        partition = _settled(visits, partition)
        profiles = _profiles(visits, partition)
        pairs, likeness = _closest_pairs(profiles)
        if (are_alike := likeness >= margins.LIKENESS).any():
            nearly_apart = int(np.sum(are_alike & (likeness < margins.LIKENESS + margins.LIKENESS_IN_DOUBT)))
            targets = np.arange(profiles.shape[0])
            targets[pairs[are_alike, 1]] = pairs[are_alike, 0]
            partition = targets[partition]
        elif (shares := _shares_in_own_components(dense := profiles.T.toarray())).min() < margins.MAJORITY:
            # Units on the border of two groups are like neither, but have no component of their own.
            partition = _nearest(visits, profiles[np.delete(np.arange(len(shares)), shares.argmin())])
        else:
            nearly_joined = int(np.sum(likeness > margins.LIKENESS - margins.LIKENESS_IN_DOUBT))
            in_main = np.maximum.reduceat(dense, _first_columns(labels)[:-1]).sum() / labels.size
            sizes = np.bincount(partition, weights)
            return Count(units, partition, sizes, float(in_main), nearly_joined, nearly_apart)


def _weights(draw: np.ndarray, units: np.ndarray) -> np.ndarray:
    """How many units each of the sampled ones stands for, since small components are sampled more densely."""
    _, components, sizes = np.unique(draw, return_inverse=True, return_counts=True)
    sampled = components[units]
    return sizes[sampled] / np.bincount(sampled)[sampled]


def _too_many_groups(labels: np.ndarray) -> np.ndarray:
    """A draw with many components, cut by some others, since any one of them may merge two groups."""
    by_components = np.argsort(labels.max(axis=1), kind="stable")
    first, *others = labels[
        by_components[np.linspace(0.9 * len(labels), len(labels) / 2, STARTING_DRAWS, dtype=int)]
    ]
    partition = first
    for number, draw in enumerate(others, start=1):
        partition = cut_by(partition, draw, int((first.max() + 1) * (1 + number / len(others))))
    return partition


def _visits(labels: np.ndarray) -> scipy.sparse.csr_array:
    """A row for each unit and a column for each component of each draw, with 1 where the unit is in it."""
    draws, units = labels.shape
    starts = _first_columns(labels)
    columns = (labels + starts[:-1, None]).T.ravel()
    ones = np.ones(labels.size, np.float32)
    return scipy.sparse.csr_array((ones, columns, np.arange(units + 1) * draws), (units, starts[-1]))


def _first_columns(labels: np.ndarray) -> np.ndarray:
    """Where each draw's components begin among those of all draws, and then their number."""
    return np.concatenate([[0], np.cumsum(labels.max(axis=1) + 1)])


def _profiles(visits: scipy.sparse.csr_array, partition: np.ndarray) -> scipy.sparse.csr_array:
    """Shaped (group, component of a draw)."""
    members = scipy.sparse.eye_array(partition.max() + 1, format="csr")[partition]
    return members.T.tocsr() @ visits


def _nearest(visits: scipy.sparse.csr_array, profiles: scipy.sparse.csr_array) -> np.ndarray:
    scaled = scipy.sparse.diags_array(1 / np.sqrt(profiles.power(2).sum(axis=1))) @ profiles
    return (visits @ scaled.T).toarray().argmax(axis=1)


def _settled(visits: scipy.sparse.csr_array, partition: np.ndarray) -> np.ndarray:
    """After some rounds of k-means, without the groups that have lost their units."""
    partition = np.unique(partition, return_inverse=True)[1]
    for _ in range(ROUNDS):
        moved = np.unique(_nearest(visits, _profiles(visits, partition)), return_inverse=True)[1]
        if np.array_equal(moved, partition):
            break
        partition = moved
    return partition


def _closest_pairs(profiles: scipy.sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of groups of which each is the most like the other, and their likeness."""
    products = (profiles @ profiles.T).toarray()
    likeness = products / np.sqrt(np.outer(np.diag(products), np.diag(products)))
    np.fill_diagonal(likeness, -1)
    groups, closest = np.arange(len(likeness)), likeness.argmax(axis=1)
    first = groups[(closest[closest] == groups) & (groups < closest)]
    return np.column_stack([first, closest[first]]), likeness[first, closest[first]]


def _shares_in_own_components(profiles: np.ndarray) -> np.ndarray:
    """For each group, the mean share of its units that are in components where no group has more."""
    return (profiles * (profiles == profiles.max(axis=1, keepdims=True))).sum(axis=0) / profiles.sum(axis=0)
