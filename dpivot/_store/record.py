"""A result in the layout of docs/result-format.md, whether still lazy or already stored."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from dpivot._chain.lazy import to_dask
from dpivot._chain.source import no_check
from dpivot._chain.trace import POSTERIOR, SAMPLE_STATS, Constant
from dpivot._chain.variable import Variable
from dpivot._chain.weights import LOG_WEIGHT, as_shares
from dpivot._storage.location import Location
from dpivot._store.info import Info

if TYPE_CHECKING:
    import xarray as xr

    from dpivot._relabel.membership import Membership

# The newest format that can be read. A store has the lowest version that can say what it holds.
NEWEST_FORMAT, FORMAT_VERSION = 3, 1
SAMPLE, RELABELLING, BEFORE = "sample", "relabelling", "before"


def relabelling_section(labelling: int) -> str:
    """``relabelling``, ``relabelling_2`` and so on, for the labellings counted from 0."""
    return f"{RELABELLING}_{labelling + 1}" if labelling else RELABELLING


class Rows(NamedTuple):
    """An array that is read a block of rows at a time. `dim` is its first dimension."""

    dim: str
    variable: Variable


@dataclass(frozen=True, eq=False)
class Record:
    """`info` is the root attribute ``dpivot``; docs/result-format.md lists its keys.

    `sections` holds the variables that have a value for each kept draw, and `coordinates` the ``chain`` and
    ``draw`` of those. `constants` and `attrs` are by section. `relabelling` is the section of that name,
    for the first labelling, and `further_relabellings` are those of any others.
    `sources` are the places that the variables are read from, and `last_check` raises if those have changed.
    A writer hands the counts of the allocations, which it passes over anyway, to a lazy result's
    `membership`, and so saves a pass.
    """

    info: Info
    sections: Mapping[str, Mapping[str, Variable]]
    coordinates: Mapping[str, Variable]
    relabelling: Mapping[str, Rows]
    constants: Mapping[str, Mapping[str, Constant]] = field(default_factory=dict)
    attrs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    sources: tuple[Location, ...] = ()
    membership: Membership | None = None
    further_relabellings: tuple[Mapping[str, Rows], ...] = ()
    last_check: Callable[[], None] = no_check

    def __len__(self) -> int:
        """The number of kept draws."""
        return len(self.coordinates["draw"])

    @property
    def posterior(self) -> Mapping[str, Variable]:
        return self.sections[POSTERIOR]

    @property
    def section_names(self) -> list[str]:
        return list(
            dict.fromkeys([*self.sections, *self.constants, *([RELABELLING] if self.relabelling else [])])
        )

    @property
    def relabellings(self) -> dict[str, Mapping[str, Rows]]:
        """The arrays of each labelling, by the name of their section."""
        arrays = (self.relabelling, *self.further_relabellings)
        return {relabelling_section(number): each for number, each in enumerate(arrays)}

    @property
    def allocations(self) -> Variable | None:
        """The new labels of the first labelling, in whichever section they are."""
        section, _, name = (self.info["input"].get("allocations") or "").rpartition("/")
        return self.sections[section or POSTERIOR][name] if name else None

    @property
    def log_weights(self) -> Variable | None:
        """The log of each kept draw's weight, on the input's scale. None if all draws count alike."""
        is_weighted = "draw_weights" in self.info.get("input", {})
        return self.sections[SAMPLE_STATS][LOG_WEIGHT] if is_weighted else None

    @property
    def weights(self) -> Variable | None:
        """Each kept draw's share of the weight of all draws, kept or not. None if all count alike."""
        logs = self.log_weights
        return None if logs is None else as_shares(logs, self.info["input"]["draw_weights"]["log_total"])

    def labellings(self) -> dict[str, Record]:
        """For each labelling, by the name of its allocations, the record as if that were the only one."""
        if "labellings" not in self.info:
            return {self.info["input"].get("allocations") or "": self}
        views = {}
        names = [
            each["input"].get("allocations") or ("factors" if "factors" in each else "")
            for each in self.info["labellings"]
        ]
        for number, (about, arrays) in enumerate(
            zip(self.info["labellings"], self.relabellings.values(), strict=True)
        ):
            info = self.info.copy()
            del info["labellings"]
            info.pop("factors", None)
            info.update(about)
            posterior = {
                name: each
                for name, each in self.posterior.items()
                if name == names[number] or name not in names
            }
            # The sample of raw labels is that of the first labelling.
            before = {
                name: each
                for name, each in self.constants.get(BEFORE, {}).items()
                if not (number and name.startswith("label"))
            }
            views[names[number]] = replace(
                self,
                info=info,
                sections={**self.sections, POSTERIOR: posterior},
                constants={**self.constants, BEFORE: before},
                relabelling=arrays,
                further_relabellings=(),
                membership=None,
            )
        return views

    def kept_ranges(self) -> dict[int | str, range]:
        """The samples of each chain, by its name."""
        ranges, start = {}, 0
        for chain in self.info["chains"]:
            ranges[chain["name"]] = range(start, start + chain["kept"])
            start += chain["kept"]
        return ranges

    def array(self, name: str) -> np.ndarray | None:
        """A whole array of the section ``relabelling``, or None where the result has none of that name."""
        if name not in self.relabelling:
            return None
        variable = self.relabelling[name].variable
        return variable.read(0, len(variable))

    def dataset(self, section: str) -> xr.Dataset:
        """One section, lazily."""
        from dpivot._chain.on_demand import on_demand

        arrays = {name: Rows(SAMPLE, variable) for name, variable in self.sections.get(section, {}).items()}
        variables = {
            name: ((dim, *variable.dims), to_dask(variable.window(0, len(variable))), dict(variable.attrs))
            for name, (dim, variable) in (self.relabelling if section == RELABELLING else arrays).items()
        }
        coordinates = {name: (SAMPLE, on_demand(each)) for name, each in self.coordinates.items() if arrays}
        return self._assemble(section, variables, coordinates)

    def by_chain(self, ranges: Mapping[int | str, range]) -> xr.DataTree:
        """The sections that ArviZ knows, lazily, as (chain, draw). Draws are counted from 0.

        `ranges` has equally many samples for each chain.
        """
        import dask.array
        import xarray as xr

        length = len(next(iter(ranges.values())))
        coordinates = {"chain": list(ranges), "draw": np.arange(length)}
        datasets = {}
        for section in self.section_names:
            if section in (RELABELLING, BEFORE):
                continue
            variables = {}
            for name, variable in self.sections.get(section, {}).items():
                flat = to_dask(variable)
                stacked = dask.array.stack(
                    [flat[each.start : each.start + length] for each in ranges.values()]
                )
                variables[name] = (("chain", "draw", *variable.dims), stacked, dict(variable.attrs))
            datasets[section] = self._assemble(section, variables, coordinates if variables else {})
        return xr.DataTree.from_dict(datasets)

    def _assemble(self, section: str, variables: dict[str, Any], coordinates: dict[str, Any]) -> xr.Dataset:
        import xarray as xr

        variables, coordinates = dict(variables), dict(coordinates)
        for name, each in self.constants.get(section, {}).items():
            (coordinates if each.is_coordinate else variables)[name] = (
                each.dims,
                each.values,
                dict(each.attrs),
            )
        return xr.Dataset(variables, coordinates, dict(self.attrs.get(section, {})))
