"""The report's sections: the verdict, then tables and plots, then how to repeat the run."""

from __future__ import annotations

import shlex
from collections.abc import Collection, Sequence

import numpy as np

from dpivot import _margins as margins
from dpivot._api.again import with_command
from dpivot._api.repeat import repeat_command
from dpivot._api.result import Result
from dpivot._chain.source import qualified
from dpivot._diagnostics.counts import REASONS, steps
from dpivot._diagnostics.display import variable_roles
from dpivot._diagnostics.estimates import estimates
from dpivot._diagnostics.groups import pivot_names, staying_lines
from dpivot._diagnostics.modes import are_runs, has_modes
from dpivot._diagnostics.rows import doubtful_names
from dpivot._diagnostics.verdict import Diagnostics, diagnose, fact_lines, switching, unsettled
from dpivot._diagnostics.vocabulary import Vocabulary, vocabulary_of
from dpivot._engine.passes import Engine
from dpivot._errors import listing
from dpivot._formatting import cell, counted, heading, percent, sd_column
from dpivot._report.clusters import stored_clusters_section
from dpivot._report.figures import (
    clearest,
    density_figures,
    doubt_figure,
    draw_figures,
    loadings_figures,
    shares_figure,
    shown_series,
    trace_figures,
    unit_figures,
)
from dpivot._report.markup import (
    MOST_ROWS,
    Html,
    document,
    join,
    long_table,
    message,
    remarks,
    section,
    table,
    tag,
)
from dpivot._store.info import allocation_names
from dpivot._store.record import Record
from dpivot._store.scalars import is_numeric
from dpivot._table import Table
from dpivot.plots._series import Series
from dpivot.plots._style import colour, record_of, titled

# The variables that the first screen lists, beside those in doubt; and the doubtful ones that get a plot.
FIRST_VARIABLES, MOST_DOUBTS = 10, 60


def page(record: Record) -> str:
    scalars = estimates(record, Engine())
    diagnostics = diagnose(record, scalars)
    names = [
        str(file).replace("\\", "/").rsplit("/", 1)[-1] for file in record.info["input"].get("files", ())
    ]
    words = vocabulary_of(record.info)
    title = words.process.capitalize() + (f" of {listing(names, 3)}" if names else "")
    results = Result(record).labellings
    series = {name: shown_series(record_of(result)) for name, result in results.items()}
    leader = next((name for name in results if series[name]), None)
    first = (
        None if leader is None else (results[leader], clearest(record_of(results[leader]), series[leader]))
    )
    sections = [
        _verdict(diagnostics, _command_to_replace(record), bool(unsettled(record.info))),
        _first_screen(record, first),
        *map(_shares, results.values()),
        _doubts(record, {member for each in series.values() for one in each for member in one.members}),
        _estimates(scalars, words),
    ]
    for name, result in results.items():
        part = diagnostics.labellings.get(name, diagnostics)
        sections += [
            _draws(result, part) if vocabulary_of(record_of(result).info).is_mixture else Html(),
            _loadings(result, part),
            _groups(result),
            stored_clusters_section(record_of(result), part.occupied),
            _parameters(result, series[name], first[1] if first else None),
        ]
    return document(title, *sections, _settings(record))


def _command_to_replace(record: Record) -> list[str]:
    """What a warning's advice is added to. It overwrites nothing but this very result."""
    if not record.info["complete"]:
        return repeat_command(record.info)[0]
    return [*repeat_command(record.info, str(record.sources[0]))[0], "--overwrite"]


def _verdict(diagnostics: Diagnostics, command: list[str], is_unsettled: bool) -> Html:
    items = [tag("li", message(with_command(warning, command))) for warning in diagnostics.warnings]
    warnings = tag("ul", *items) if items else ""
    return tag(
        "section",
        tag("p", diagnostics.verdict),
        warnings,
        class_=f"verdict {'doubt' if warnings or is_unsettled else 'sound'}",
    )


def _first_screen(record: Record, first: tuple[Result, Series] | None) -> Html:
    """What was done to each variable, and the traces of one before and after."""
    rows = [
        (name, tag("span", role, class_="high") if role.startswith("doubtful") else role)
        for name, role in variable_roles(record, FIRST_VARIABLES)
    ]
    traces = tag("div", *trace_figures(*first), class_="figures") if first else ""
    return tag("section", table((), rows, "facts variables"), traces)


def _shares(result: Result) -> Html:
    """The bars of an admixture study. With several modes, they show how any labels differ."""
    info = record_of(result).info
    if record_of(result).allocations is None or not (info["input"].get("drawn_from") or has_modes(info)):
        return Html()
    heading = "Modes" if has_modes(info) else "Shares"
    return section(titled(heading, result), tag("div", shares_figure(result), class_="wide"))


def _doubts(record: Record, plotted: Collection[str]) -> Html:
    """A trace of each doubtful variable that has none among the parameters. Labels have their own plots."""
    if are_runs(record.info):  # the bars show them
        return Html()
    variables = {
        qualified(title, name): each
        for title, section in record.sections.items()
        for name, each in section.items()
    }
    names = [
        name
        for name in doubtful_names(record)
        if name in variables
        and is_numeric(variables[name])
        and name not in (*plotted, *allocation_names(record.info))
    ]
    reasons = record.info.get("state_reasons", {})
    figures = [
        doubt_figure(record, name, variables[name], f"{name}: {reasons.get(name, 'see the warnings')}.")
        for name in names[:MOST_DOUBTS]
    ]
    rest = [f"Not plotted: {listing(names[MOST_DOUBTS:], MOST_ROWS)}."] if names[MOST_DOUBTS:] else []
    return (
        section("Doubtful variables", tag("div", *figures, class_="figures"), remarks(rest))
        if names
        else Html()
    )


def _estimate(column: str, row: dict[str, float]) -> object:
    text = cell(column, row[column], row[sd_column(column)])
    if column.startswith("r_hat") and row[column] > margins.R_HAT:
        return tag("strong", text, class_="high" if column == "r_hat" else "was-high")
    return text


def _estimates(scalars: Table, words: Vocabulary) -> Html:
    if not scalars.names:
        return section("Estimates", remarks(scalars.notes)) if scalars.notes else Html()
    rows = [[name, *(_estimate(column, row) for column in row)] for name, row in scalars.rows()]
    headings = ["", *(" ".join(heading(column)).strip() for column in scalars.columns)]
    guide = (
        f"R-hat near 1 says that the chains agree; above {margins.R_HAT} it is marked. ESS is the bulk "
        "effective sample size. "
        f"{words.fault} can spoil both before {words.process}; what remains after it is the sampler's own."
    )
    hint = tag("p", "Scroll the table sideways for R-hat and ESS.", class_="note narrow")
    return section("Estimates", hint, table(headings, rows), remarks([guide, *scalars.notes]))


def _draws(result: Result, diagnostics: Diagnostics) -> Html:
    items: list[tuple[str, list[str]]] = []
    for line in (*staying_lines(record_of(result).info), *fact_lines(diagnostics, most_chains=0)):
        if line.startswith(" "):
            items[-1][1].append(line.strip())
        else:
            items.append((line, []))
    facts = (
        tag("li", line, tag("ul", *(tag("li", each) for each in under)) if under else "")
        for line, under in items
    )
    chains = _chains(diagnostics) if len(diagnostics.chains) > 1 else ""
    return section(
        titled("Draws", result),
        tag("ul", *facts),
        chains,
        tag("div", *draw_figures(result, diagnostics), class_="figures"),
    )


def _chains(diagnostics: Diagnostics) -> Html:
    keys = [key for key in (*REASONS, "assigned") if diagnostics.counts.get(key)] + ["switches"]
    rows = [
        [
            name,
            f"{each['draws']:,}",
            percent(each["kept"], each["draws"]),
            *(f"{each[key]:,}" for key in keys),
        ]
        for name, each in diagnostics.chains.items()
    ]
    return long_table(["chain", "draws", "kept", *(key.replace("_", " ") for key in keys)], rows, "chains")


def _loadings(result: Result, diagnostics: Diagnostics) -> Html:
    if diagnostics.factors is None:
        return Html()
    words = vocabulary_of(record_of(result).info)
    guide = (
        f"Each point is a posterior mean, with its 90% interval. Before {words.process}, draws that disagree "
        "cancel: the means shrink towards zero, and the intervals are too wide."
    )
    return section(
        "Loadings",
        "" if words.is_mixture else tag("p", f"{switching(diagnostics)}."),
        remarks([guide]),
        tag("div", *loadings_figures(result), class_="figures"),
    )


def _groups(result: Result) -> Html:
    record = record_of(result)
    partition, pivots = record.array("partition"), record.array("pivots")
    if partition is None:
        return Html()
    groups = record.info["groups"]
    sizes, sums = np.bincount(partition, minlength=groups), _membership_sums(record, partition)
    columns: dict[str, Sequence[object]] = {"group": [_swatch(group) for group in range(groups)]}
    guide = "Membership is the share of kept draws that a group's units spend in it, on average."
    if pivots is not None:
        columns["pivot"] = pivot_names(pivots.tolist())
        guide += " Pivots are positions of units, counted from 0."
    columns["units"] = [f"{size:,}" for size in sizes]
    columns["membership"] = [
        percent(round(total / size, 6)) if size else "-" for total, size in zip(sums, sizes, strict=True)
    ]
    return section(
        titled("Groups", result),
        long_table(list(columns), list(zip(*columns.values(), strict=True)), "groups"),
        remarks([guide]),
        tag("div", *unit_figures(result), class_="figures"),
    )


def _swatch(group: int) -> Html:
    return join(tag("span", class_="swatch", style=f"background:{colour(group)}"), group)


def _membership_sums(record: Record, partition: np.ndarray) -> np.ndarray:
    """For each group, the sum of its units' membership in it."""
    variable = record.relabelling["membership"].variable
    sums = np.zeros(variable.shape)
    for start, stop in steps(variable):
        groups = partition[start:stop]
        sums += np.bincount(groups, variable.read(start, stop)[np.arange(len(groups)), groups], len(sums))
    return sums


def _parameters(result: Result, series: Sequence[Series], on_first_screen: Series | None) -> Html:
    parts = []
    for each in series:
        traces = [] if each is on_first_screen else trace_figures(result, each)
        figures = tag("div", *traces, *density_figures(result, each), class_="figures")
        parts.append(join(tag("h3", each.title), figures))
    words = vocabulary_of(record_of(result).info)
    moves = (
        f"jumps where {words.switching.lower()} switch" if words.switching else "drifts as the factors turn"
    )
    guide = f"Before, a colour is a raw {words.raw_noun}, and {moves}. After, each should keep to one band."
    return section(titled("Before and after", result), remarks([guide]), *parts) if parts else Html()


def _settings(record: Record) -> Html:
    info = record.info
    command, gaps = repeat_command(info)
    source = info["input"]
    size = [counted(source["draws"], "draw"), counted(len(info["chains"]), "chain")]
    details = []
    for name, view in record.labellings().items():
        which = f" of {vocabulary_of(view.info).name(name)}" if "labellings" in info else ""
        if units := view.info["input"].get("units"):
            size.append(counted(units, "unit") + which)
        details += [
            (key.replace("_", " ") + which, _detail(value))
            for key, value in view.info.get("details", {}).items()
        ]
    facts = [
        ("input", f"{source['format']}: {', '.join(size)}"),
        ("method", info["method"]),
        *details,
        *([("fingerprint", source["fingerprint"])] if source.get("fingerprint") else []),
        ("versions", ", ".join(f"{name} {version}" for name, version in info.get("versions", {}).items())),
    ]
    return section(
        "Repeating the run",
        tag("pre", tag("code", shlex.join(command))),
        remarks(gaps),
        table((), facts, "facts"),
        join(tag("h3", "Variables"), table((), variable_roles(record, MOST_ROWS), "facts"))
        if len(record.posterior) > FIRST_VARIABLES
        else "",
        remarks(list(info.get("notes", ()))),
    )


def _detail(value: object) -> str:
    if isinstance(value, list):
        return listing(value, 20)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
