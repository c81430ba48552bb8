"""Tables on their way to the reader of text. `--transpose` turns files first."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from dpivot._chain.trace import POSTERIOR, Reading
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.orientation import draws_lie_in, other_way_warning
from dpivot._readers.text import read_text
from dpivot._readers.text.spool import Spool
from dpivot._readers.text.table import read_table
from dpivot._readers.transposing import transpose_text
from dpivot._storage.location import Location


def read_text_inputs(locations: Sequence[Location], options: ReadOptions) -> list[Reading]:
    if not options.transpose:
        return [with_orientation_checked(reading) for reading in read_text(locations, options)]
    spool, originals, copies = Spool(options.scratch), {}, []
    for location in locations:
        copies.append(copy := Location.of(spool.new_path()) / location.name)
        names = [""] if location.stamp() is not None else location.children()
        for name in names:
            if not name or _is_table(name):
                transpose_text(location / name, copy / name, options.encoding)
                originals[copy / name] = location / name
    titles = {str(copy): str(location) for copy, location in zip(copies, locations, strict=True)}
    try:
        readings = read_text(copies, replace(options, encoding=None, transpose=False))
    except InputError as error:  # it names what the user gave, and not the temporary copy
        swapped = "Its rows and columns were swapped first, as `--transpose` asks."
        raise InputError(f"{_retitled(error.marked, titles)} {swapped}") from None
    return [
        replace(_named(reading, titles), locations=tuple(originals[file] for file in reading.locations))
        for reading in readings
    ]


def read_frame(frame: Any, title: str, options: ReadOptions) -> Reading:
    """A pandas table, which messages call `title`."""
    from dpivot._readers.text.frames import Frame

    reading = read_table(Frame(frame.to_frame() if frame.ndim == 1 else frame, title, options))
    return reading if options.transpose else with_orientation_checked(reading)


def _is_table(name: str) -> bool:
    return not name.startswith(".") and any(
        ending in name.lower() for ending in (".csv", ".tsv", ".txt", ".dat")
    )


def with_orientation_checked(reading: Reading) -> Reading:
    """Labels alone do not show by their shape which way round they are."""
    if len(reading.traces) != 1:
        return reading
    (trace,) = reading.traces
    variables = list(trace.sections.get(POSTERIOR, {}).values())
    if len(trace.sections) > 1 or len(variables) != 1:
        return reading
    shape = (len(trace), *variables[0].shape)
    if draws_lie_in(variables[0].read, shape) != "columns":
        return reading
    return replace(reading, warnings=(*reading.warnings, other_way_warning(trace.source, shape)))


def _retitled(text: str, titles: Mapping[str, str]) -> str:
    for temporary, title in titles.items():
        text = text.replace(temporary, title)
    return text


def _named(reading: Reading, titles: Mapping[str, str]) -> Reading:
    return replace(
        reading,
        traces=[replace(trace, source=_retitled(trace.source, titles)) for trace in reading.traces],
        notes=tuple(_retitled(note, titles) for note in reading.notes),
        warnings=tuple(_retitled(warning, titles) for warning in reading.warnings),
    )
