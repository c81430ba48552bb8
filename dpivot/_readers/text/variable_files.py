"""Chains that keep each variable in a file of its own, such as z.csv, mu.csv and w.csv.

Several chains lie in a folder each, or have their number in the names: z_1.csv, mu_1.csv, z_2.csv, mu_2.csv.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from dpivot._chain.names import USUAL_NAME
from dpivot._chain.numbers import are_equal
from dpivot._chain.trace import Reading, Trace
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.text.rows import TableFile
from dpivot._readers.text.table import holds_labels, is_bare, read_table, value_columns
from dpivot._storage.location import Location

_EXTENSION = re.compile(r"(\.[A-Za-z]{1,4})?(\.(gz|bz2|xz))?$", re.IGNORECASE)
_CHAIN_NUMBER = re.compile(r"[_.-]?(?:chain|run)[_.-]?(\d+)|[_.-]?(\d+)$|^(\d+)(?=[_.-])", re.IGNORECASE)


def read_variable_files(files: Sequence[Location], options: ReadOptions) -> list[Reading] | None:
    """A reading for each chain, or None if the files are rather a chain each."""
    chains = _by_chain(files)
    if not chains or not _are_variables(chains[0], options):
        return None
    return [
        _side_by_side([read_table(TableFile(file, options), name) for name, file in chain.items()])
        for chain in chains
    ]


def _by_chain(files: Sequence[Location]) -> list[dict[str, Location]]:
    """The files of each chain, by variable. Empty unless all chains have the same variables."""
    for is_numbered, by_folder in ((True, True), (False, True), (False, False)):
        chains: dict[tuple[str, str], dict[str, Location]] = defaultdict(dict)
        for file in files:
            stem = _EXTENSION.sub("", file.name, count=1)
            number = _CHAIN_NUMBER.search(stem) if is_numbered else None
            name = stem[: number.start()] + stem[number.end() :] if number else stem
            chains[str(file.parent) if by_folder else "", number[0] if number else ""][name.strip("_.-")] = (
                file
            )
        names = {tuple(sorted(chain)) for chain in chains.values()}
        if len(names) == 1 and sum(map(len, chains.values())) == len(files):
            return [_without_shared_words(chain) for chain in chains.values() if len(chain) > 1]
    return []


def _without_shared_words(files: dict[str, Location]) -> dict[str, Location]:
    """fit_z_draws and fit_mu_draws hold z and mu."""
    words = [re.split(r"[_.-]", name) for name in files]
    shared = set(words[0]).intersection(*words)
    names = ["_".join(word for word in each if word not in shared) for each in words]
    shortened = dict(zip(names, files.values(), strict=True))
    return shortened if len(shortened) == len(files) and all(shortened) else files


def _are_variables(files: Mapping[str, Location], options: ReadOptions) -> bool:
    """Chains have the same header, or are all bare labels."""
    seen: set[str] = set()
    labels = []
    for name, location in files.items():
        file = TableFile(location, options)
        columns = set() if is_bare(file) else set(value_columns(file).values())
        if columns & seen:
            return False
        seen |= columns
        if not columns and holds_labels(file):
            labels.append(name)
    named_as_labels = [name for name in labels if USUAL_NAME.fullmatch(name) or name == options.first_z]
    if len(labels) < len(files):
        return True
    widths = {len(TableFile(location, options).names) for location in files.values()}
    return len(named_as_labels) == 1 and len(widths) > 1


def _side_by_side(readings: list[Reading]) -> Reading:
    """One reading with the variables of all."""
    first = readings[0]
    traces = first.traces
    constants = {section: dict(arrays) for section, arrays in first.constants.items()}
    for reading in readings[1:]:
        _require_same_draws(first, reading)
        traces = [_with_variables(trace, other) for trace, other in zip(traces, reading.traces, strict=True)]
        for section, arrays in reading.constants.items():
            constants.setdefault(section, {}).update(arrays)
    contents = listing(
        f"{listing(name for variables in each.traces[0].sections.values() for name in variables)} from "
        f"{each.locations[0].name}"
        for each in readings
    )
    hints = {reading.first_label for reading in readings} - {None}
    return replace(
        first,
        traces=traces,
        format="a file for each variable",
        constants=constants,
        first_label=hints.pop() if len(hints) == 1 else None,
        notes=(
            f"These files are read side by side, row by row: {contents}.",
            *(note for each in readings for note in each.notes),
        ),
        warnings=tuple(warning for reading in readings for warning in reading.warnings),
        locations=tuple(reading.locations[0] for reading in readings),
    )


def _require_same_draws(first: Reading, other: Reading) -> None:
    lengths = [[len(trace) for trace in reading.traces] for reading in (first, other)]
    if lengths[0] != lengths[1]:
        raise InputError(
            f"{first.locations[0]} has {listing(lengths[0])} draws, but {other.locations[0]} has "
            f"{listing(lengths[1])}. As variables of one chain they need a row for each draw. Name only the "
            "files with draws, and cut them to the same ones."
        )
    for one, two in zip(first.traces, other.traces, strict=True):
        if not are_equal(one.draws, two.draws) and _has_iterations(one) and _has_iterations(two):
            raise InputError(
                f"{one.source} and {two.source} have different iterations, so they are no variables of one "
                "chain. Save both for the same iterations."
            )


def _has_iterations(trace: Trace) -> bool:
    """A file without a column of iterations has the draws 1, 2, 3, ..."""
    return not are_equal(trace.draws, range(1, len(trace) + 1))


def _with_variables(trace: Trace, other: Trace) -> Trace:
    sections = {section: dict(variables) for section, variables in trace.sections.items()}
    for section, variables in other.sections.items():
        for name in variables.keys() & sections.setdefault(section, {}).keys():
            raise InputError(
                f"{other.source} has a variable {name}, and so has another file with other columns. Give "
                "chains with the same columns, or each variable in one file."
            )
        sections[section].update(variables)
    return replace(other if _has_iterations(other) else trace, sections=sections)
