"""Pictures of what is in doubt, for the report: the modes side by side, and any variable's trace."""

from __future__ import annotations

from math import prod

import numpy as np
from matplotlib.axes import Axes

from dpivot._api.result import Result
from dpivot._chain.sampling import evenly, in_windows, read_at
from dpivot._chain.source import RUN_SHARES
from dpivot._chain.variable import Variable
from dpivot._diagnostics.modes import ByMode, are_runs, mode_name
from dpivot._relabel.modes.messages import MOST_MODES
from dpivot._store.record import Record
from dpivot.plots._order import Order
from dpivot.plots._style import MUTED, colour, group_legend, label, record_of, short, titled, whole_numbers

BARS, DRAWS, ENTRIES, MOST_DIVIDERS = 600, 500, 8, 32
# No more than this is read for one picture.
MOST_BYTES = 1 << 26
# Of the height of a row of bars, this much lies above it, for its title.
HEADROOM = 0.45


def mode_count(record: Record) -> int:
    return min(MOST_MODES, len(record.info.get("modes", [[]])))


def stacked_bars(result: Result, ax: Axes) -> Axes:
    """Each unit's shares of the groups, in a row for each mode."""
    record = record_of(result)
    order, by_mode, rows = Order.of(record), ByMode.of(record), mode_count(record)
    # The units of an admixture study mostly come by population, and readers know that order.
    is_sorted = np.mean(order.partition[1:] == order.partition[:-1]) > 0.5 if len(order.units) > 1 else True
    units = (np.arange(len(order.units)) if is_sorted else order.units)[evenly(len(order.units), BARS)]
    edges = np.linspace(0, len(order.units), len(units) + 1)
    for mode in range(rows):
        floor = (rows - 1 - mode) * (1 + HEADROOM)
        title = mode_name(record.info, mode) if "modes" in record.info else ""
        if kept := int(by_mode.kept[by_mode.modes == mode].sum()):
            tops = floor + np.cumsum(_shares(record, by_mode, mode, kept, units), axis=1)
            for group, bottom in enumerate([np.full(len(units), floor), *tops.T[:-1]]):
                ax.stairs(tops[:, group], edges, baseline=bottom, fill=True, color=colour(group), linewidth=0)
        else:
            ax.stairs([floor + 1], edges[[0, -1]], baseline=floor, fill=True, color=MUTED, alpha=0.3)
            title += ": no draw is kept"
        ax.text(0, floor + 1.06, short(title, 90), va="bottom", fontsize="small")
    ax.set(xlim=(0, edges[-1]), ylim=(0, rows * (1 + HEADROOM)), yticks=[])
    ax.spines["left"].set_visible(False)
    whole_numbers(ax)
    group_legend(ax, range(order.groups))
    along = "units, in the order of the input" if is_sorted else "units by group"
    return label(ax, titled("Shares of the groups", result), along, "")


def _shares(record: Record, by_mode: ByMode, mode: int, kept: int, units: np.ndarray) -> np.ndarray:
    """As (unit, group): the mean of a mode's runs, or the frequencies of its labels."""
    groups = record.info["groups"]
    variable = record.posterior[RUN_SHARES] if are_runs(record.info) else record.allocations
    assert variable is not None
    positions = by_mode.samples(mode, _some_draws(variable, kept))
    if are_runs(record.info):
        columns = units[:, None] * variable.shape[1] + np.arange(groups)
        return read_at(variable, positions, columns.ravel()).mean(axis=0).reshape(len(units), groups)
    cells = np.flatnonzero(variable.read(0, 1) >= 0)[units]  # padding is no unit
    labels = read_at(variable, positions, cells) - (record.info["input"].get("first_label") or 0)
    return np.column_stack([(labels == group).mean(axis=0) for group in range(groups)])


def entries(record: Record, name: str, variable: Variable, ax: Axes) -> Axes:
    """The trace of the entries of a variable that vary most, whether or not it has components."""
    positions, size = _some_draws(variable, len(record)), prod(variable.shape)
    few = read_at(variable, positions[evenly(len(positions), 32)]).reshape(-1, size).astype(float)
    with np.errstate(all="ignore"):
        columns = np.sort(np.argsort(-np.nan_to_num(few, posinf=0, neginf=0).var(axis=0))[:ENTRIES])
    values = read_at(variable, positions, columns).astype(float)
    for number, column in enumerate(columns):
        index = ", ".join(map(str, np.unravel_index(column, variable.shape)))
        ax.scatter(
            positions, values[:, number], 5, colour(number), linewidths=0, label=index, rasterized=True
        )
    edges = np.cumsum([chain["kept"] for chain in record.info["chains"]])
    for edge in edges[:-1] if len(edges) <= MOST_DIVIDERS else ():
        ax.axvline(edge - 0.5, color=MUTED, linewidth=0.8)
    if size > 1:
        ax.legend(
            title="entry",
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            markerscale=3,
        )
    whole_numbers(ax, ticks=4)
    which = f": {len(columns)} of {size:,} entries" if size > len(columns) else ""
    return label(ax, f"{short(name)}{which}", "kept draw, chain after chain", "")


def _some_draws(variable: Variable, count: int) -> np.ndarray:
    """Evenly spaced, unless that would mean reading through a large variable."""
    if count * variable.draw_bytes <= MOST_BYTES:
        return evenly(count, DRAWS)
    return in_windows([count], min(DRAWS, max(16, MOST_BYTES // variable.draw_bytes)), 16)
