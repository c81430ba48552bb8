"""The units by group: their co-clustering, their membership, and their data."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from dpivot._api.result import Result
from dpivot._chain.sampling import evenly, in_windows, read_at, together
from dpivot._diagnostics.counts import steps
from dpivot._errors import InputError
from dpivot._store.record import Record
from dpivot.plots._grid import draw_grid, grid_dims
from dpivot.plots._order import Order, observed
from dpivot.plots._style import (
    axes,
    colour,
    group_legend,
    label,
    percentages,
    record_of,
    short,
    titled,
    whole_numbers,
)

MATRIX_UNITS, MATRIX_DRAWS, MATRIX_LABELS = 500, 1_000, 1 << 27
MEMBERSHIP_BARS = 600
POINTS = 5_000
PIVOT: dict[str, Any] = {
    "marker": "D",
    "s": 36,
    "edgecolors": "black",
    "linewidths": 0.9,
    "zorder": 3,
    "clip_on": False,
}


def coclustering(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot the share of draws in which two units are together, ordered by group, with the pivots marked.

    Of more than 500 units a sample is shown, in which every group has a place. Where the result holds no
    matrix, the shares are counted in a sample of the kept draws.

    Parameters
    ----------
    result : Result
        Of a chain with allocations.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no allocations.

    Examples
    --------
    >>> import dpivot
    >>> result = dpivot.relabel({"z": [[0, 1, 0], [1, 0, 1], [0, 1, 0]]})
    >>> dpivot.plots.coclustering(result).images[0].get_array().tolist()
    [[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    record = record_of(result)
    order = Order.of(record)
    units = order.sample(MATRIX_UNITS)
    shares, title = _shares(record, np.sort(units))
    ranks = np.argsort(np.argsort(units))
    count = len(units)
    ax = axes(ax)
    image = ax.imshow(shares[np.ix_(ranks, ranks)], cmap="Greys", vmin=0, vmax=1, extent=(0, count, count, 0))
    ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label="share of draws together")
    edges = np.searchsorted(order.partition[units], np.arange(order.groups + 1))
    band = count / 30
    for group, (start, size) in enumerate(zip(edges, np.diff(edges), strict=False)):
        ax.add_patch(Rectangle((start, count), size, band, color=colour(group), linewidth=0))
        ax.add_patch(Rectangle((-band, start), band, size, color=colour(group), linewidth=0))
    places = np.flatnonzero(np.isin(units, order.pivots))
    _mark(ax, places + 0.5, places + 0.5, order.partition[units[places]], edgecolors="white")
    ax.set(xlim=(-band, count), ylim=(count + band, 0))
    _group_ticks(ax, edges)
    which = "units" if count == len(order.units) else f"{count} of {len(order.units):,} units"
    label(ax, titled(title, result), f"{which} by group{_pivot_key(order)}", "")
    ax.spines[:].set_visible(False)
    return ax


def _shares(record: Record, units: np.ndarray) -> tuple[np.ndarray, str]:
    if "coclustering" in record.relabelling:
        return read_at(record.relabelling["coclustering"].variable, units, units), "Co-clustering"
    labels = record.allocations
    assert labels is not None
    affordable = max(32, MATRIX_LABELS // (record.info["input"]["units"] or 1))
    draws = min(MATRIX_DRAWS, affordable)
    positions = in_windows([len(record)], draws, draws if len(record) <= affordable else 8)
    cells = np.flatnonzero(labels.read(0, 1) >= 0)[units]  # padding is no unit
    return together(read_at(labels, positions, cells)), f"Co-clustering in {len(positions):,} kept draws"


def membership(result: Result, *, ax: Axes | None = None) -> Axes:
    """Plot for each unit the share of kept draws in each group, with the units ordered by group.

    Beyond 600 units, a bar is the mean of neighbouring units. Labels with two dimensions, such as those of an
    image, are shown as a map instead: each cell has its likeliest group's colour, paler if it is less sure.

    Parameters
    ----------
    result : Result
        Of a chain with allocations.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no allocations.

    Examples
    --------
    >>> import dpivot
    >>> result = dpivot.relabel({"z": [[0, 1, 0], [1, 0, 1], [0, 1, 0]]})
    >>> dpivot.plots.membership(result).get_title()
    'Membership'
    """
    record = record_of(result)
    if dims := grid_dims(record):
        return draw_grid(axes(ax), record, dims, titled("Membership", result))
    order = Order.of(record)
    variable = record.relabelling["membership"].variable
    count = len(order.units)
    edges = np.append(evenly(count, MEMBERSHIP_BARS), count)
    bar_of_unit = np.empty(count, np.intp)
    sums = np.zeros((order.groups, len(edges) - 1))
    bar_of_unit[order.units] = np.arange(len(edges) - 1).repeat(np.diff(edges))
    for start, stop in steps(variable):
        for total, shares in zip(sums, variable.read(start, stop).T, strict=True):
            total += np.bincount(bar_of_unit[start:stop], shares, len(total))
    ax = axes(ax)
    bottom = np.zeros(len(edges) - 1)
    for group, total in enumerate(sums):
        top = bottom + total / np.diff(edges)
        ax.stairs(top, edges, baseline=bottom, fill=True, color=colour(group), linewidth=0)
        bottom = top
    places = np.flatnonzero(np.isin(order.units, order.pivots))
    _mark(ax, places + 0.5, np.full(len(places), 1.04), order.partition[order.units[places]])
    ax.set(xlim=(0, count), ylim=(0, 1.08 if len(places) else 1))
    percentages(ax)
    ax.spines["left"].set_bounds(0, 1)
    whole_numbers(ax, ticks=4)
    group_legend(ax, range(order.groups))
    return label(
        ax, titled("Membership", result), f"units by group{_pivot_key(order)}", "share of kept draws"
    )


def data(
    result: Result,
    values: ArrayLike | None = None,
    *,
    columns: int | Sequence[int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot the data, coloured by the partition, with the pivots marked.

    One column gives a stacked histogram, and two a scatter plot of at most about 5,000 units.

    Parameters
    ----------
    result : Result
        Of a chain with allocations.
    values : array_like, shape (unit,) or (unit, column), optional
        By default the result's observed data.
    columns : int or pair of int, optional
        The positions of the columns to show; by default the first two.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If the result has no allocations, or there are no data with a row for each unit.

    Examples
    --------
    >>> import dpivot
    >>> result = dpivot.relabel({"z": [[0, 1, 0], [1, 0, 1], [0, 1, 0]]})
    >>> dpivot.plots.data(result, [1.2, 7.5, 0.8]).get_ylabel()
    'units'
    """
    record = record_of(result)
    order = Order.of(record)
    table, names = _table(record, values, columns, len(order.units))
    ax = axes(ax)
    if len(names) == 1:
        finite = np.isfinite(table[:, 0])
        edges = np.histogram_bin_edges(table[finite, 0], int(np.clip(2.5 * len(table) ** 0.5, 10, 120)))
        bottom = np.zeros(len(edges) - 1)
        for group in range(order.groups):
            top = bottom + np.histogram(table[finite & (order.partition == group), 0], edges)[0]
            ax.stairs(top, edges, baseline=bottom, fill=True, color=colour(group), linewidth=0)
            bottom = top
        _mark(ax, table[order.pivots, 0], np.zeros(len(order.pivots)), order.partition[order.pivots])
        whole_numbers(ax, "yaxis")
    else:
        units = np.sort(order.sample(POINTS))
        colours = to_rgba_array([colour(group) for group in range(order.groups)], 0.7)[order.partition[units]]
        size = np.clip(5_000 / len(units), 3, 18)
        ax.scatter(table[units, 0], table[units, 1], size, colours, linewidths=0, rasterized=True)
        _mark(ax, table[order.pivots, 0], table[order.pivots, 1], order.partition[order.pivots])
    group_legend(ax, range(order.groups))
    y_label = names[1] if len(names) > 1 else "units"
    return label(ax, titled(f"Data by group{_pivot_key(order)}", result), names[0], y_label)


def _table(
    record: Record, values: ArrayLike | None, columns: int | Sequence[int] | None, units: int
) -> tuple[np.ndarray, list[str]]:
    """The one or two columns to show, and their names."""
    name = "data"
    if values is None:
        stored = observed(record)
        if stored is None:
            raise InputError(
                "The result holds no data with a row for each unit. Pass the data after the result."
            )
        name, values = stored
    table = np.asarray(values)
    if table.dtype.kind not in "biuf" or table.shape[:1] != (units,) or not table.size:
        raise InputError(
            f"The data has the shape {table.shape} and the type {table.dtype}. Give numbers, with a row "
            f"for each of the {units:,} units."
        )
    table = table.reshape(units, -1)
    count = table.shape[1]
    chosen = list(range(min(2, count))) if columns is None else np.atleast_1d(columns).tolist()
    if len(chosen) not in (1, 2) or not all(column in range(count) for column in chosen):
        raise InputError(f"columns is {columns}. Give one or two positions from 0 to {count - 1}.")
    if (headers := getattr(values, "columns", None)) is not None:
        names = [headers[at] for at in chosen]
    elif count > 1:
        names = [f"{name}[:, {at}]" for at in chosen]
    else:
        names = [name]
    return table[:, chosen].astype(float), [short(each) for each in names]


def _mark(ax: Axes, x: np.ndarray, y: np.ndarray, groups: np.ndarray, **style: Any) -> None:
    if len(groups):
        ax.scatter(x, y, c=[colour(group) for group in groups], label="pivots", **(PIVOT | style))


def _pivot_key(order: Order) -> str:
    return " (◆ pivot)" if len(order.pivots) else ""


def _group_ticks(ax: Axes, edges: np.ndarray) -> None:
    """Number the groups that are wide enough for it."""
    groups = np.flatnonzero(np.diff(edges) >= edges[-1] / 20)
    middles, names = (edges[groups] + edges[groups + 1]) / 2, [str(group) for group in groups]
    ax.set_xticks(middles, names)
    ax.set_yticks(middles, names)
    ax.tick_params(length=0)
