"""Traces and densities of a parameter, before and after relabelling."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba_array

from dpivot._api.result import Result
from dpivot._chain.sampling import evenly
from dpivot._diagnostics.counts import input_positions
from dpivot._diagnostics.vocabulary import Vocabulary, vocabulary_of
from dpivot._store.raw_sample import chain_starts
from dpivot.plots._series import Series, is_moved, series
from dpivot.plots._style import (
    INK,
    MUTED,
    axes,
    before_or_after,
    colour,
    group_legend,
    label,
    record_of,
    short,
    whole_numbers,
)

TRACE_DRAWS, TRACE_POINTS = 2_000, 40_000
DENSITY_DRAWS, BINS = 20_000, 100
MOST_DIVIDERS = 32


def trace(
    result: Result,
    var_name: str | None = None,
    *,
    index: int | Sequence[int] | None = None,
    before: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot a parameter along the draws, one colour for each group or factor.

    Chains stand end to end. At most 2,000 draws are shown, and the axis leaves out far outliers.

    Parameters
    ----------
    result : Result
        From `dpivot.relabel` or `dpivot.open_result`.
    var_name : str, optional
        By default the first parameter with a component axis. Of two such axes, the diagonal is shown.
    index : int or sequence of int, optional
        The position along each of the parameter's other axes; 0 by default. For components that are made
        of single entries, the position among each group's numbers.
    before : bool
        Show the raw draws that the result holds a sample of, one colour for each component.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If there is no such variable or index, or the result holds no raw draws of it.

    Examples
    --------
    >>> import dpivot
    >>> result = dpivot.relabel(dpivot.simulate("B", units=60, draws=50))
    >>> dpivot.plots.trace(result, "mu", index=1, before=True).get_ylabel()
    'mu[g, 1]'
    """
    result = _labelling_that_moves(result, var_name)
    record = record_of(result)
    chosen = series(record, var_name, index)
    positions, values = chosen.before(record) if before else chosen.after(record, TRACE_DRAWS)
    edges = chain_starts(record)
    along = "draw" if len(edges) == 2 else "draw, chain after chain"
    if not before:
        positions = input_positions(record, positions)
    elif len(positions) < edges[-1]:
        along = f"runs from the {edges[-1]:,} draws, side by side"
        edges = np.r_[0, np.flatnonzero(np.diff(positions) > 1) + 1, len(positions)]
        positions = np.arange(len(positions))
    shown = evenly(len(values), min(TRACE_DRAWS, max(50, TRACE_POINTS // values.shape[1])))
    positions, values = positions[shown], values[shown]

    ax = axes(ax)
    # Points, draw by draw: lines would hide all components but the last where labels switch often.
    colours = np.tile(to_rgba_array(_colours(chosen, values)), (len(values), 1))
    size = np.clip(3_000 / max(1, len(values)), 2.5, 14)
    ax.scatter(
        positions.repeat(values.shape[1]), values.ravel(), size, colours, linewidths=0, rasterized=True
    )
    for edge in edges[1:-1] if len(edges) <= MOST_DIVIDERS else ():
        ax.axvline(edge - 0.5, color=MUTED, linewidth=0.8)
    low, high = _bulk(values)
    ax.set_xlim(-0.5 - edges[-1] / 200, edges[-1] * 1.005)
    ax.set_ylim(low - (high - low) / 25, high + (high - low) / 25)
    whole_numbers(ax, ticks=4)
    _legend(ax, chosen, values, before, vocabulary_of(record.info))
    return label(ax, before_or_after(before, result), along, short(chosen.title))


def density(
    result: Result,
    var_name: str | None = None,
    *,
    index: int | Sequence[int] | None = None,
    before: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Plot a histogram of a parameter for each group or factor, from at most 20,000 draws.

    Far outliers are left out.

    Parameters
    ----------
    result : Result
        From `dpivot.relabel` or `dpivot.open_result`.
    var_name : str, optional
        By default the first parameter with a component axis. Of two such axes, the diagonal is shown.
    index : int or sequence of int, optional
        The position along each of the parameter's other axes; 0 by default. For components that are made
        of single entries, the position among each group's numbers.
    before : bool
        Show the raw draws that the result holds a sample of, one colour for each component.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If there is no such variable or index, or the result holds no raw draws of it.

    Examples
    --------
    >>> import dpivot
    >>> result = dpivot.relabel(dpivot.simulate("B", units=60, draws=50))
    >>> dpivot.plots.density(result, "w").get_title()
    'After relabelling'
    """
    result = _labelling_that_moves(result, var_name)
    record = record_of(result)
    chosen = series(record, var_name, index)
    _, values = chosen.before(record) if before else chosen.after(record, DENSITY_DRAWS)
    edges = np.linspace(*_bulk(values), int(np.clip(2 * len(values) ** 0.5, 20, BINS)) + 1)
    ax = axes(ax)
    for column, each in zip(values.T, _colours(chosen, values), strict=True):
        present = max(1, np.count_nonzero(~np.isnan(column)))
        heights = np.histogram(column[np.isfinite(column)], edges)[0] / (present * (edges[1] - edges[0]))
        ax.stairs(heights, edges, fill=True, color=each, alpha=0.25, linewidth=0)
        ax.stairs(np.where(heights > 0, heights, np.nan), edges, color=each, linewidth=1.1)
    _legend(ax, chosen, values, before, vocabulary_of(record.info))
    return label(ax, before_or_after(before, result), short(chosen.title), "density")


def _labelling_that_moves(result: Result, name: str | None) -> Result:
    """The result as it is, unless the variable follows another labelling and not this one."""
    if name is None or is_moved(record_of(result), name):
        return result
    return next((each for each in result.labellings.values() if is_moved(record_of(each), name)), result)


def _colours(chosen: Series, values: np.ndarray) -> list[str]:
    return [colour(group) for group in chosen.groups_of(values)] if chosen.by_group else [INK]


def _legend(ax: Axes, chosen: Series, values: np.ndarray, before: bool, words: Vocabulary) -> None:
    if chosen.by_group:
        title = words.raw_noun if before else words.noun
        group_legend(ax, chosen.groups_of(values), "entry" if chosen.is_contrast else title)


def _bulk(values: np.ndarray) -> tuple[float, float]:
    """A range with the bulk of every component. An empty component is drawn from its prior, far away."""
    columns = [finite for column in values.T if len(finite := column[np.isfinite(column)])]
    if not columns:
        return 0.0, 1.0
    least, low, high, most = np.array([np.quantile(column, [0, 0.01, 0.99, 1]) for column in columns]).T
    slack = (high.max() - low.min()) / 4
    start, stop = max(least.min(), low.min() - slack), min(most.max(), high.max() + slack)
    if stop - start <= 1e-12 * abs(stop):
        start, stop = least.min() - max(0.5, abs(start) / 100), most.max() + max(0.5, abs(stop) / 100)
    return float(start), float(stop)
