"""What every relabelling method is given."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dpivot._chain.source import Source
from dpivot._chain.variable import Variable
from dpivot._clustering.census import Census
from dpivot._engine.passes import Engine
from dpivot._model.mixture import Mixture


@dataclass(frozen=True)
class Problem:
    """One mixture to relabel. `counted` is the census of its allocations, or None if it has none.

    `are_fixed_stated` says that the user named the classes that stay in place. `label_samples` keeps what
    `label_windows` has read, and `group_counts` what `count_in_sample` has found in that. Where the chains
    are in several modes, `main_chains` are those to learn from.
    """

    source: Source
    mixture: Mixture
    counted: Census | None
    engine: Engine
    seed: int = 0
    are_fixed_stated: bool = False
    label_samples: dict[Variable, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    main_chains: tuple[int, ...] | None = None
    group_counts: dict[Variable, Any] = field(default_factory=dict)

    @property
    def census(self) -> Census:
        """The census, for a method that needs allocations."""
        assert self.counted is not None, "a method's needs are checked before it runs"
        return self.counted

    @property
    def draws(self) -> int:
        return len(self.source)
