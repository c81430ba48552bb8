"""The report's plots, as images inside the page."""

from __future__ import annotations

import warnings
from base64 import b64encode
from collections.abc import Callable, Sequence
from functools import partial
from io import BytesIO
from itertools import islice

import numpy as np
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dpivot import plots
from dpivot._api.result import Result
from dpivot._chain.variable import Variable
from dpivot._clustering.vi.clusters import Clusters
from dpivot._diagnostics.rows import doubtful_names
from dpivot._diagnostics.verdict import Diagnostics
from dpivot._matching.scales import quantiles
from dpivot._report.markup import Html, tag
from dpivot._store.record import Record
from dpivot.plots._clusters import cluster_counts
from dpivot.plots._doubts import entries, mode_count, stacked_bars
from dpivot.plots._loadings import has_before
from dpivot.plots._order import observed
from dpivot.plots._series import Series, parameter_names, series
from dpivot.plots._style import record_of

# Inches. At this size the labels can still be read where the image is as narrow as a phone.
WIDTH, DOTS_PER_INCH = 4.8, 170
MOST_SERIES = 6


def draw_figures(result: Result, diagnostics: Diagnostics) -> list[Html]:
    record = record_of(result)
    height = max(3.3, 1.9 + 0.25 * min(16, len(record.info["chains"])))
    figures = []
    if diagnostics.counts["kept"] - diagnostics.counts["assigned"] < diagnostics.counts["draws"]:
        caption = "A long stretch that is not dark is a part of the posterior that the pivots cannot label."
        figures.append(_figure(lambda ax: plots.kept(result, ax=ax), caption, height))
    if len(diagnostics.occupied) > 1:
        caption = "The wider this spread, the less one number of groups describes the posterior."
        figures.append(_figure(lambda ax: plots.occupied(result, ax=ax), caption, height))
    return figures


def unit_figures(result: Result) -> list[Html]:
    figures = [
        _figure(
            lambda ax: plots.coclustering(result, ax=ax),
            "Well-separated groups are dark blocks on the diagonal, with white around them.",
            4.1,
        ),
        _figure(
            lambda ax: plots.membership(result, ax=ax),
            "A unit of one full colour is in the same group in every kept draw.",
            4.1,
        ),
    ]
    if observed(record_of(result)):
        figures.append(
            _figure(lambda ax: plots.data(result, ax=ax), "Each unit has its group's colour.", 3.6)
        )
    return figures


def cluster_figures(clusters: Clusters) -> list[Html]:
    caption = "Where the bounds differ from the partition, the draws leave the clustering open."
    figures = [_figure(lambda ax: plots.clusters(clusters, ax=ax), caption, 4.4)]
    if len(clusters.number_of_clusters) > 1:
        caption = "Small, passing components count too, so this is often more than the number of groups."
        figures.append(_figure(lambda ax: cluster_counts(clusters, ax), caption, 4.4))
    return figures


def shown_series(record: Record) -> list[Series]:
    """The first scalar of each parameter, then the second of each, and so on."""
    doubtful = set(doubtful_names(record))
    names = sorted(parameter_names(record), key=lambda name: name not in doubtful)[:MOST_SERIES]
    candidates = [
        (rank, series(record, name, index))
        for name in names
        for rank, index in enumerate(islice(np.ndindex(series(record, name, None).free), MOST_SERIES))
    ]
    chosen = [each for _, each in sorted(candidates, key=lambda pair: pair[0])[:MOST_SERIES]]
    return sorted(chosen, key=lambda each: names.index(each.name))


def clearest(record: Record, shown: Sequence[Series]) -> Series:
    """The series whose groups lie furthest apart for their spread. It shows best whether they are aligned."""

    def separation(chosen: Series) -> float:
        low, middle, high = quantiles(chosen.after(record, 200)[1], [0.25, 0.5, 0.75])
        with np.errstate(all="ignore"):
            return float(np.nan_to_num(middle.std() / (high - low).mean(), posinf=0))

    doubtful = set(doubtful_names(record))
    return max(shown, key=lambda each: (not doubtful.isdisjoint(each.members), separation(each)))


def trace_figures(result: Result, chosen: Series) -> list[Html]:
    draw = partial(plots.trace, result, chosen.name, index=chosen.index)
    return _pair(draw, chosen.has_before(record_of(result)), "ylim", 2.7, f"trace of {chosen.title}")


def density_figures(result: Result, chosen: Series) -> list[Html]:
    draw = partial(plots.density, result, chosen.name, index=chosen.index)
    return _pair(draw, chosen.has_before(record_of(result)), "xlim", 2.7, f"density of {chosen.title}")


def doubt_figure(record: Record, name: str, variable: Variable, caption: str) -> Html:
    return _figure(partial(entries, record, name, variable), caption, 2.7)


def shares_figure(result: Result) -> Html:
    caption = "Each unit is a bar, which is split by its mean shares of the groups."
    height = max(2.2, 1 + 0.9 * mode_count(record_of(result)))
    return _figure(partial(stacked_bars, result), caption, height, 2 * WIDTH)


def loadings_figures(result: Result) -> list[Html]:
    return _pair(partial(plots.loadings, result), has_before(result), "xlim", 4.8, "loadings")


def _pair(
    plot: Callable[..., Axes], with_before: bool, limit: str, height: float, subject: str
) -> list[Html]:
    """Before and after have one scale, or the narrowing would not show."""
    with style.context("default"):
        pair = [plot(before=each, ax=_axes(height)) for each in ((True, False) if with_before else (False,))]
        limits = np.array([getattr(ax, f"get_{limit}")() for ax in pair])
        for ax in pair:
            ax.set(**{limit: (limits.min(), limits.max())})
        return [tag("figure", _image(ax, f"{ax.get_title()}: {subject}")) for ax in pair]


def _figure(plot: Callable[[Axes], Axes], caption: str, height: float, width: float = WIDTH) -> Html:
    with style.context("default"):
        ax = plot(_axes(height, width))
        return tag("figure", _image(ax, ax.get_title()), tag("figcaption", caption))


def _axes(height: float, width: float = WIDTH) -> Axes:
    # Not through pyplot, which would open windows and keep the figures.
    return Figure((width, height), layout="constrained").add_subplot()


def _image(ax: Axes, description: str) -> Html:
    figure, file = ax.figure, BytesIO()
    assert isinstance(figure, Figure)
    with warnings.catch_warnings():
        # Matplotlib's font lacks some scripts. The heading above the image has the name in full.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure.savefig(file, format="png", dpi=DOTS_PER_INCH, metadata={"Software": None})
    source = f"data:image/png;base64,{b64encode(file.getvalue()).decode()}"
    return tag("img", src=source, alt=description)
