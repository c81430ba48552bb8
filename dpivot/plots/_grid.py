"""The membership of units that lie on a grid, as a map."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from dpivot._diagnostics.counts import steps
from dpivot._store.grid import is_unit
from dpivot._store.record import Record
from dpivot.plots._style import colour, group_legend, label, short, whole_numbers

MOST_CELLS_ALONG = 1_000
# A grid that is longer than this for its width is stretched to fill the axes.
LONGEST_SQUARE = 3


def grid_dims(record: Record) -> list[str] | None:
    """The two dimensions of the labels, if they have two."""
    if (labels := record.allocations) is None:
        return None
    dims = [dim for dim, length in zip(labels.dims, labels.shape, strict=True) if length > 1]
    return dims if len(dims) == 2 else None


def draw_grid(ax: Axes, record: Record, dims: list[str], title: str) -> Axes:
    """Each cell has the colour of its likeliest group, and is as opaque as its share in that group."""
    cells, variable = np.squeeze(np.asarray(is_unit(record))), record.relabelling["membership"].variable
    blocks = (variable.read(start, stop) for start, stop in steps(variable))
    likeliest, shares = np.zeros(cells.shape, np.int32), np.zeros(cells.shape, np.float32)
    groups, largest = zip(*((block.argmax(axis=1), block.max(axis=1)) for block in blocks), strict=True)
    likeliest[cells], shares[cells] = np.concatenate(groups), np.concatenate(largest)
    shown = tuple(slice(None, None, -(-length // MOST_CELLS_ALONG)) for length in cells.shape)
    image = to_rgba_array([colour(group) for group in range(variable.shape[0])])[likeliest[shown]]
    image[..., 3] = shares[shown]
    rows, columns = cells.shape
    ax.imshow(
        image,
        extent=(-0.5, columns - 0.5, rows - 0.5, -0.5),
        aspect="equal" if max(rows, columns) <= LONGEST_SQUARE * min(rows, columns) else "auto",
        interpolation="nearest",
    )
    whole_numbers(ax, ticks=4)
    whole_numbers(ax, "yaxis", ticks=4)
    group_legend(ax, range(variable.shape[0]))
    return label(ax, title, f"{short(dims[1])} (paler is less sure)", short(dims[0]))
