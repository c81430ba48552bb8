"""The order in which plots show the units, and the data that belongs to them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._diagnostics.counts import steps
from dpivot._diagnostics.groups import NO_PIVOT
from dpivot._errors import InputError
from dpivot._store.record import Record


@dataclass(frozen=True)
class Order:
    """The units sorted by group. Within a group, a unit lies towards the other groups that it visits."""

    units: np.ndarray
    partition: np.ndarray
    pivots: np.ndarray
    groups: int

    @classmethod
    def of(cls, record: Record) -> Order:
        partition, pivots = record.array("partition"), record.array("pivots")
        if partition is None:
            raise InputError("The result has no allocations, and so no units. Plot its trace or density.")
        shares, groups = record.relabelling["membership"].variable, record.info["groups"]
        leaning = np.concatenate(
            [shares.read(start, stop) @ np.arange(groups) for start, stop in steps(shares)]
        )
        return cls(
            np.lexsort((leaning, partition)),
            partition,
            np.empty(0, int) if pivots is None else pivots[pivots != NO_PIVOT],
            groups,
        )

    def sample(self, most: int) -> np.ndarray:
        """About `most` units, in this order, with the pivots and enough of each group to be seen."""
        if len(self.units) <= most:
            return self.units
        sizes = np.bincount(self.partition, minlength=self.groups)
        least, start = max(1, most // max(50, 4 * self.groups)), 0
        taken = np.isin(self.units, self.pivots)
        for size in sizes.tolist():
            taken[start + evenly(size, max(least, size * most // len(self.units)))] = True
            start += size
        return self.units[taken]


def observed(record: Record) -> tuple[str, np.ndarray] | None:
    """The observed data with a row for each unit, and its name. That of ``--data`` comes first."""
    constants = record.constants.get("observed_data", {})
    for name in sorted(constants, key=lambda name: name != "data"):
        values = constants[name].values
        fits = values.shape[:1] == (record.info["input"].get("units"),) and values.dtype.kind in "biuf"
        if fits and values.size and not constants[name].is_coordinate:
            return name, values
    return None
