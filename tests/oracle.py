"""The paper's equations, as slowly and plainly as they can be written."""

from collections import Counter
from itertools import combinations, permutations, product

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage
from scipy.spatial.distance import squareform


def counts(z):
    return sum((draw[:, None] == draw[None, :]).astype(np.int64) for draw in z)


def usual_groups(z):
    tally = Counter(len(set(draw)) for draw in z.tolist())
    return max(tally, key=lambda number: (tally[number], number))


def partition(z, groups, method="complete"):
    if z.shape[1] == 1:
        return np.zeros(1, int)
    distances = squareform(1 - counts(z) / len(z), checks=False)
    if groups == z.shape[1]:
        return np.arange(groups)
    return cut_tree(linkage(distances, method), groups).ravel()


def pivots(matrix, labels, criterion):
    def score(unit):
        inside = [
            matrix[unit, other]
            for other in range(len(labels))
            if labels[other] == labels[unit] and other != unit
        ]
        outside = [matrix[unit, other] for other in range(len(labels)) if labels[other] != labels[unit]]
        return {
            "maxmaxint": max(inside, default=0),
            "maxsumint": sum(inside),
            "minminint": -min(inside, default=0),
            "minminnoint": -min(outside, default=0),
            "minsumnoint": -sum(outside),
            "maxsumdiff": sum(inside) - sum(outside),
        }[criterion]

    return [max(np.flatnonzero(labels == group).tolist(), key=score) for group in np.unique(labels)]


def mus(matrix, labels, size):
    zeros = [sum(matrix[unit, labels != labels[unit]] == 0) for unit in range(len(labels))]
    candidates = [
        sorted(np.flatnonzero(labels == group).tolist(), key=lambda unit: -zeros[unit])[:size]
        for group in np.unique(labels)
    ]
    tuples = [
        each for each in product(*candidates) if all(matrix[pair] == 0 for pair in combinations(each, 2))
    ]
    return [max(own, key=lambda unit: sum(unit in each for each in tuples)) for own in candidates]


def status(z, chosen):
    def of(draw):
        occupied = len(set(draw))
        if occupied != len(chosen):
            return 1 if occupied > len(chosen) else 2
        return 0 if len({draw[pivot] for pivot in chosen}) == len(chosen) else 3

    return np.array([of(draw) for draw in z.tolist()])


def relabel(z, mu, chosen):
    """The kept allocations and means, from 0-based labels."""
    kept = np.flatnonzero(status(z, chosen) == 0)
    labels = [[z[draw, chosen].tolist().index(label) for label in z[draw]] for draw in kept]
    return np.array(labels), np.array([mu[draw, z[draw, chosen]] for draw in kept])


def best_agreement(taken):
    """The most often that any numbering of the groups can equal the raw labels."""
    groups = range(taken.shape[1])
    return max((taken[:, order] == groups).sum() for order in permutations(groups))


def same_partition(left, right):
    pairs = set(zip(np.asarray(left).tolist(), np.asarray(right).tolist(), strict=True))
    return len(pairs) == len(set(np.asarray(left).tolist())) == len(set(np.asarray(right).tolist()))
