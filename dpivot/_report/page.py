"""The report's sections: the verdict, then tables and plots, then how to repeat the run."""

from __future__ import annotations

import shlex
from collections.abc import Sequence

import numpy as np
import pandas as pd

from dpivot._api.again import with_command
from dpivot._api.repeat import repeat_command
from dpivot._api.result import Result
from dpivot._diagnostics.counts import REASONS, steps
from dpivot._diagnostics.display import variable_roles
from dpivot._diagnostics.estimates import estimates
from dpivot._diagnostics.groups import pivot_names, staying_lines
from dpivot._diagnostics.verdict import Diagnostics, diagnose, fact_lines, switching, unsettled
from dpivot._diagnostics.vocabulary import Vocabulary, vocabulary_of
from dpivot._engine.passes import Engine
from dpivot._errors import listing
from dpivot._formatting import cell, counted, heading, percent, sd_column
from dpivot._report.clusters import stored_clusters_section
from dpivot._report.figures import (
    draw_figures,
    loadings_figures,
    parameter_figures,
    shown_series,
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
from dpivot._store.record import Record
from dpivot.plots._style import colour, record_of, titled


def page(record: Record) -> str:
    frame = estimates(record, Engine())
    diagnostics = diagnose(record, frame)
    names = [
        str(file).replace("\\", "/").rsplit("/", 1)[-1] for file in record.info["input"].get("files", ())
    ]
    words = vocabulary_of(record.info)
    title = words.process.capitalize() + (f" of {listing(names, 3)}" if names else "")
    sections = [
        _verdict(diagnostics, _command_to_replace(record), bool(unsettled(record.info))),
        _estimates(frame, words),
    ]
    for name, result in Result(record).labellings.items():
        part = diagnostics.labellings.get(name, diagnostics)
        sections += [
            _draws(result, part) if vocabulary_of(record_of(result).info).is_mixture else Html(),
            _loadings(result, part),
            _groups(result),
            stored_clusters_section(record_of(result), part.occupied),
            _parameters(result),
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


def _estimates(frame: pd.DataFrame, words: Vocabulary) -> Html:
    if frame.empty:
        return section("Estimates", remarks(frame.attrs["notes"])) if frame.attrs["notes"] else Html()
    rows = [
        [name, *(cell(column, value, row[sd_column(column)]) for column, value in row.items())]
        for name, row in frame.iterrows()
    ]
    headings = ["", *(" ".join(heading(column)).strip() for column in frame)]
    guide = (
        "R-hat near 1 says that the chains agree, and ESS is the bulk effective sample size. "
        f"{words.fault} can spoil both before {words.process}; what remains after it is the sampler's own."
    )
    hint = tag("p", "Scroll the table sideways for R-hat and ESS.", class_="note narrow")
    return section("Estimates", hint, table(headings, rows), remarks([guide, *frame.attrs["notes"]]))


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


def _parameters(result: Result) -> Html:
    parts = [
        join(tag("h3", each.title), tag("div", *parameter_figures(result, each), class_="figures"))
        for each in shown_series(record_of(result))
    ]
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
        tag("h3", "Variables"),
        table((), variable_roles(record, MOST_ROWS), "facts"),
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
