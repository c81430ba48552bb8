"""Sharing out the components of a draw among groups, where there may be more components than groups."""

import numpy as np

from dpivot._kernels.assignment import augment_all, workspace
from dpivot._kernels.jit import kernel

# A group has merged with another if it has less than this share of its main component, or of its own units.
LEAST_SHARE = 0.25


@kernel
def share_components(
    tables: np.ndarray, sizes: np.ndarray, main: np.ndarray, group_of: np.ndarray, merged: np.ndarray
) -> None:
    """Fill in ``main[draw, group]``, ``group_of[draw, component]`` and ``merged[draw, group]``.

    ``tables[draw, component, group]`` counts shared units. Its last column is of the units in no group, and
    `sizes` are those of the groups. The main components are all different, and hold as many of their groups'
    units as can be. Each other component goes to the group that has most units in it, or to none, -1.

    A group has merged with another if nearly all its units are in components that other groups take, or if
    it is swallowed in its main component.
    """
    components, groups = tables.shape[1], len(sizes)
    cost = np.empty((groups, components))
    reals, links = workspace(components)
    with_others = np.empty(groups, np.int64)
    for draw in range(len(tables)):
        table, owners = tables[draw], group_of[draw]
        for component in range(components):
            owner, most, size = -1, 0, table[component, groups]
            for group in range(groups):
                size += table[component, group]
                if table[component, group] > most:
                    owner, most = group, table[component, group]
            owners[component] = owner if most >= table[component, groups] else -1
            for group in range(groups):
                # Of two components with as many of its units a group prefers the smaller.
                cost[group, component] = size / (size + 1.0) / (2 * groups) - table[component, group]
        augment_all(cost, reals, links)
        for group in range(groups):
            main[draw, group], owners[links[0, group]], with_others[group] = links[0, group], group, 0
        for component in range(components):
            for group in range(groups):
                if owners[component] >= 0 and owners[component] != group:
                    with_others[group] += table[component, group]
        for group in range(groups):
            row, size = table[links[0, group]], 0
            for count in row:
                size += count
            is_swallowed = row[group] == 0 or row[group] < LEAST_SHARE * size
            merged[draw, group] = is_swallowed or with_others[group] > (1 - LEAST_SHARE) * sizes[group]


@kernel
def in_few_places(labels: np.ndarray, components: int, places: int) -> tuple[np.ndarray, np.ndarray]:
    """The labels renamed to be below `places`, and ``names[draw, place]``, which gives them back.

    A draw's names are in increasing order: those that it uses, and the lowest that it does not.
    """
    renamed, names = np.empty_like(labels), np.empty((len(labels), places), np.int32)
    last_seen, place_of = np.full(components, -1, np.int64), np.zeros(components, np.uint16)
    for draw in range(len(labels)):
        row, own, count = labels[draw], names[draw], 0
        for label in row:
            if last_seen[label] != draw:
                last_seen[label], own[count] = draw, label
                count += 1
        for unused in range(places):
            if count < places and last_seen[unused] != draw:
                own[count] = unused
                count += 1
        for place in range(1, places):  # an insertion sort, which compiles far faster than NumPy's
            name, at = own[place], place
            while at and own[at - 1] > name:
                own[at], at = own[at - 1], at - 1
            own[at] = name
        for place in range(places):
            place_of[own[place]] = place
        for unit in range(len(row)):
            renamed[draw, unit] = place_of[row[unit]]
    return renamed, names
