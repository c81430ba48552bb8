"""What every reader returns."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dpivot._chain.numbers import DrawNumbers
from dpivot._chain.variable import Stored
from dpivot._storage.location import Location

POSTERIOR = "posterior"
SAMPLE_STATS = "sample_stats"


@dataclass(frozen=True, eq=False)
class Trace:
    """Consecutive draws of one chain in one file, with the warm-up left out.

    `chain` is the chain's name in the file, or None where the file gives none. `draws` holds the file's
    numbers for the draws. Traces with one name and draw numbers that follow each other become one chain.
    `sections` maps ``"posterior"``, ``"sample_stats"`` and so on to their variables. ArviZ and Zarr call
    these groups; in dpivot a group is always a cluster of units.
    """

    source: str
    chain: int | str | None
    draws: DrawNumbers
    sections: Mapping[str, Mapping[str, Stored]]

    def __len__(self) -> int:
        return len(self.draws)

    def select(self, start: int, stop: int, step: int = 1) -> Trace:
        sections = {
            section: {name: variable.select(start, stop, step) for name, variable in variables.items()}
            for section, variables in self.sections.items()
        }
        return replace(self, draws=self.draws[start:stop:step], sections=sections)


@dataclass(frozen=True, eq=False)
class Constant:
    """An array without draws: a coordinate, or observed data."""

    dims: tuple[str, ...]
    values: np.ndarray
    attrs: Mapping[str, Any] = field(default_factory=dict)
    is_coordinate: bool = False


@dataclass(frozen=True, eq=False)
class Reading:
    """One input.

    `constants` and `attrs` are by section. `first_label` is what the format suggests; a label 0 overrules it.
    `notes` tell the user what was left out or assumed. `warnings` say that the result may be wrong, and are
    shown even in a quiet run. `locations` are the files that were read, and `driver_only` says that the
    variables lie in this machine's memory or temporary folder. Where the reader had to guess which arrays are
    the draws, `contents` has the shapes of all arrays in the file, by their paths. `may_be_turned` says that
    nothing but custom makes the rows of a table its draws.
    """

    traces: list[Trace]
    format: str
    constants: Mapping[str, Mapping[str, Constant]] = field(default_factory=dict)
    attrs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    first_label: int | None = None
    notes: tuple[str, ...] = ()
    locations: tuple[Location, ...] = ()
    driver_only: bool = False
    warnings: tuple[str, ...] = ()
    contents: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    may_be_turned: bool = False
