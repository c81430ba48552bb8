"""Units that lie on a grid, such as the pixels of an image or the steps of several tracks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from dpivot._chain.trace import POSTERIOR
from dpivot._store.record import Record

if TYPE_CHECKING:
    import xarray as xr


def is_unit(record: Record) -> np.ndarray | None:
    """For each cell of the labels, whether it is a unit and no padding. Units are counted row by row."""
    return None if record.allocations is None else record.allocations.read(0, 1)[0] >= 0


def membership_on_grid(record: Record) -> xr.DataArray | None:
    import xarray as xr

    shares, labels, cells = record.array("membership"), record.allocations, is_unit(record)
    if shares is None or labels is None or cells is None:
        return None
    values = np.full((*labels.shape, shares.shape[1]), np.nan)
    values[cells] = shares
    section = str(record.info["input"]["allocations"]).rpartition("/")[0] or POSTERIOR
    coordinates = {
        name: (each.dims, each.values)
        for name, each in record.constants.get(section, {}).items()
        if each.is_coordinate and each.dims and set(each.dims) <= set(labels.dims)
    }
    last = "group" if "component" in labels.dims else "component"
    return xr.DataArray(values, coordinates, (*labels.dims, last), name="membership")
