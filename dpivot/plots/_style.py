"""What all plots share: the colours of the groups, and labels in which a name is never a formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator

from dpivot._api.result import Result
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._errors import InputError
from dpivot._formatting import plain
from dpivot._store.record import Record

# Okabe and Ito's palette, then colours of Paul Tol's muted one. Both are made for colour-blind readers.
PALETTE = (
    *("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442", "#000000"),
    *("#882255", "#44aa99", "#999933", "#332288", "#ddcc77", "#aa4499", "#117733", "#cc6677"),
)
INK, MUTED = "#3d4757", "#b9c0ca"
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
MOST_IN_LEGEND = 12


def colour(group: int | None) -> str:
    if group is None:
        return MUTED
    if group < len(PALETTE):
        return PALETTE[group]
    # Steps of the golden ratio keep neighbouring groups far apart on the map.
    return to_hex(colormaps["viridis"](group * 0.618034 % 1))


def whole_record(result: Result) -> Record:
    if not isinstance(result, Result):
        raise InputError(
            f"This needs a Result, not a {type(result).__name__}. Give what dpivot.relabel or "
            "dpivot.open_result returns."
        )
    return result._record


def record_of(result: Result) -> Record:
    """The record of the result's chosen labelling."""
    whole_record(result)
    return result._labelling


def titled(title: str, result: Result) -> str:
    """The title, with the labelling that the plot is about if the result has several."""
    if "labellings" not in result._record.info:
        return title
    info = result._labelling.info
    return f"{title}: {short(vocabulary_of(info).name(info['input']['allocations'] or ''))}"


def before_or_after(before: bool, result: Result) -> str:
    process = vocabulary_of(result._labelling.info).process
    return titled(f"{'Before' if before else 'After'} {process}", result)


def axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def short(name: object, most: int = 32) -> str:
    text = plain(name)
    return text if len(text) <= most else f"{text[: most - 12]}…{text[-11:]}"


def label(ax: Axes, title: str, x: str, y: str) -> Axes:
    ax.set_title(title, fontsize="medium", **LITERAL)
    ax.set_xlabel(x, **LITERAL)
    ax.set_ylabel(y, **LITERAL)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def whole_numbers(ax: Axes, which: Literal["xaxis", "yaxis"] = "xaxis", ticks: int = 5) -> None:
    axis = getattr(ax, which)
    axis.set_major_locator(MaxNLocator(ticks, integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}"))


def percentages(ax: Axes) -> None:
    ax.yaxis.set_major_formatter(FuncFormatter(lambda share, _: f"{100 * share:g}%"))


def group_legend(ax: Axes, groups: Sequence[int | None], title: str = "group") -> None:
    """None stands for entries that stay in place and belong to no group."""
    if 1 < len(groups) <= MOST_IN_LEGEND:
        handles = [
            Patch(color=colour(group), label="fixed" if group is None else str(group))
            for group in dict.fromkeys(groups)
        ]
        ax.legend(
            handles=handles,
            title=title,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            frameon=False,
            fontsize="small",
            title_fontsize="small",
            handlelength=0.9,
            labelspacing=0.25,
            borderaxespad=0.1,
            alignment="left",
        )


def legend_below(ax: Axes, colours: Mapping[str, str]) -> None:
    handles = [Patch(color=each, label=text) for text, each in colours.items()]
    ax.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.2,
        borderpad=0,
        ncols=2,
        frameon=False,
        fontsize="small",
        handlelength=0.9,
    )
