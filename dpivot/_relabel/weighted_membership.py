"""The share of the kept draws' weight with which each unit is in each group."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from dpivot._chain.variable import Variable
from dpivot._engine.passes import Block, Engine, Tally
from dpivot._relabel.membership import Counting, Membership


class WeightedMembership(Membership):
    def __init__(self, allocations: Variable, counting: Counting, weights: Variable) -> None:
        super().__init__(allocations, counting)
        self._inputs = {"labels": allocations, "weights": weights}

    def take(self, counts: np.ndarray) -> None:
        """The writer's counts know no weights."""

    def shares(self) -> np.ndarray:
        if self._shares is None:
            totals = Engine().sweep("Counting membership", partial(_add, self.counting), self._inputs)
            self._shares = totals["sums"] / (totals["total"][0] or 1)
        return self._shares


def _add(counting: Counting, blocks: Iterator[Block]) -> Tally:
    sums, total = np.zeros((counting.units, counting.groups)), np.zeros(1)
    for block in blocks:
        labels, weights = block["labels"], block["weights"]
        if counting.padding is not None:
            labels = labels[:, counting.padding.is_unit]
        for group in range(counting.groups):
            is_member = labels.reshape(len(labels), -1) == group + counting.first_label
            sums[:, group] += np.einsum("d,du->u", weights, is_member)
        total += weights.sum()
    return Tally({"sums": sums, "total": total})
