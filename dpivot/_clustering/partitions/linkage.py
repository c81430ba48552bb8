"""Agglomerative partitions of one minus the co-clustering matrix."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from dpivot._clustering.partitions.similarity import Similarity
from dpivot._errors import InputError
from dpivot._kernels.linkage import complete_merges

# The two children of each merge, and its height, both in rising order of height. Nodes below the number of
# units are units, and the others are the merges in turn.
Tree = tuple[list[list[int]], list[float]]


def complete(similarity: Similarity, groups: int | None) -> np.ndarray:
    return _cut(similarity, "complete", groups)


def average(similarity: Similarity, groups: int | None) -> np.ndarray:
    return _cut(similarity, "average", groups)


def _cut(similarity: Similarity, method: str, groups: int | None) -> np.ndarray:
    if groups is None:
        raise InputError(f"{method} linkage needs the number of groups. Give it, or choose binder or pear.")
    return next(islice(tree_cuts(similarity, method), groups - 1, None))


def tree_cuts(similarity: Similarity, method: str) -> Iterator[np.ndarray]:
    """The partitions into 1, 2, ... groups.

    They are those of SciPy's `cut_tree`, in time linear in the units.
    """
    units = similarity.units
    labels = np.zeros(units, np.int64)
    yield labels.copy()
    if units == 1:
        return
    children, heights = _complete_tree(similarity) if method == "complete" else _tree(similarity, method)
    sizes = [1] * units
    for left, right in children:
        sizes.append(sizes[left] + sizes[right])
    # `cut_tree` undoes merges of equal height in breadth-first order, right child first.
    nodes, first_leaf = [2 * units - 2], {2 * units - 2: 0}
    for node in nodes:
        left, right = children[node - units]
        first_leaf[left], first_leaf[right] = first_leaf[node], first_leaf[node] + sizes[left]
        nodes += [child for child in (right, left) if child >= units]
    leaves = np.argsort([first_leaf[unit] for unit in range(units)])
    for group, node in enumerate(sorted(nodes, key=lambda node: -heights[node - units]), start=1):
        right = children[node - units][1]
        labels[leaves[first_leaf[right] : first_leaf[right] + sizes[right]]] = group
        yield labels.copy()


def _tree(similarity: Similarity, method: str) -> Tree:
    from scipy.cluster.hierarchy import linkage

    tree = linkage(_distances(similarity), method)
    return tree[:, :2].astype(np.int64).tolist(), tree[:, 2].tolist()


def _complete_tree(similarity: Similarity) -> Tree:
    pairs, least = complete_merges(np.array(similarity.counts, order="C"))
    order, node_of, children = np.argsort(-least, kind="stable"), list(range(similarity.units)), []
    for node, (gone, kept) in enumerate(pairs[order].tolist(), similarity.units):
        children.append(sorted([node_of[gone], node_of[kept]]))
        node_of[kept] = node
    return children, (1 - least[order] / similarity.draws).tolist()


def _distances(similarity: Similarity) -> np.ndarray:
    """The upper triangle, row by row, without a square array of floats."""
    units, start = similarity.units, 0
    distances = np.empty(units * (units - 1) // 2)
    for unit in range(units - 1):
        distances[start : start + units - unit - 1] = similarity.counts[unit, unit + 1 :]
        start += units - unit - 1
    distances /= similarity.draws
    return np.subtract(1, distances, out=distances)
