"""The partition methods by name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np

from dpivot._choices import PartitionName
from dpivot._clustering.partitions import binder, divisive, linkage, pear, search
from dpivot._clustering.partitions.similarity import Similarity, in_order_of_appearance
from dpivot._clustering.vi.estimate import least_variation, search_passes
from dpivot._engine.outline import Pass
from dpivot._errors import InputError
from dpivot._options import require_choice


@dataclass(frozen=True)
class Partition:
    """How a partition is found. `passes` gives those that `find` makes, for a number of units.

    One that `needs_draws` is called as ``find(census, engine, groups, seed)``, and gives an `Estimate`. Any
    other works on the co-clustering matrix: ``find(similarity, groups)`` gives a label for each unit.
    """

    find: Callable[..., Any]
    passes: Callable[[int], list[Pass]] = lambda units: []
    needs_draws: bool = False


PARTITIONS = {
    "complete": Partition(linkage.complete),
    "average": Partition(linkage.average),
    "divisive": Partition(divisive.divisive),
    "binder": Partition(binder.binder, lambda units: [search.SCORING]),
    "pear": Partition(pear.pear, lambda units: [search.SCORING]),
    "vi": Partition(least_variation, search_passes, needs_draws=True),
}


def needs_draws(partition: object) -> bool:
    """Whether the value of ``--partition`` names one that is found from the draws, not from their matrix."""
    return isinstance(partition, str) and partition in PARTITIONS and PARTITIONS[partition].needs_draws


def find_partition(similarity: Similarity, method: str, groups: int | None) -> np.ndarray:
    """A label for each unit: exactly `groups` different ones, or as many as the method finds best."""
    require_choice("partition", method, get_args(PartitionName))
    if groups is not None and groups > similarity.units:
        raise InputError(f"{similarity.units} units cannot form {groups} groups. Ask for fewer groups.")
    return in_order_of_appearance(PARTITIONS[method].find(similarity, groups))
