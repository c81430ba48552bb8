"""Results and chains, written to a claimed output."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dpivot._chain.numbers import are_equal
from dpivot._chain.source import Source
from dpivot._chain.trace import POSTERIOR, Constant
from dpivot._chain.variable import Variable
from dpivot._engine.passes import Engine
from dpivot._errors import InputError
from dpivot._relabel.membership import Deferred
from dpivot._store.chunks import Array, Writer
from dpivot._store.metadata import group_document, root_document
from dpivot._store.output import WORK, Output
from dpivot._store.record import SAMPLE, Record

Constants = Mapping[str, Mapping[str, Constant]]
# The dimension of the arrays that have a row for each draw of the input, kept or not.
RAW_DRAWS = "input_sample"
# The arrays of a relabelling that have few different values or rows.
REPEATING = ("coclustering", "permutation")


def write_result(record: Record, output: Output, engine: Engine, last_check: Callable[[], None]) -> None:
    """`last_check` runs when all is written, and may stop the mark."""
    arrays = _flat(record.sections, record.coordinates, record.constants)
    arrays |= {
        f"{section}/{name}": Array(variable, (dim,), on_driver=dim != RAW_DRAWS, repeats=name in REPEATING)
        for section, rows in record.relabellings.items()
        for name, (dim, variable) in rows.items()
    }
    if record.membership is not None:
        name = str(record.info["input"]["allocations"])
        path = name if "/" in name else f"{POSTERIOR}/{name}"
        arrays[path] = replace(arrays[path], counting=record.membership.counting)
    late = {path: array for path, array in arrays.items() if isinstance(array.variable, Deferred)}
    writer, existing = writer_for(output, engine, arrays)
    checksums, counts = writer.write(
        {path: each for path, each in arrays.items() if path not in late}, engine, existing
    )
    if record.membership is not None and counts is not None:
        record.membership.take(counts)
    checksums |= writer.write(late, replace(engine, progress=None), existing).checksums
    last_check()
    coordinates = _coordinates(record.constants, list(record.sections), ["chain", "draw"])
    output.commit(
        _documents(arrays, record.attrs, coordinates)
        | {"": root_document(record.info, output.run, checksums)}
    )


def write_chain(
    source: Source, info: Mapping[str, Any], output: Output, engine: Engine, last_check: Callable[[], None]
) -> None:
    """As (chain, draw) where the chains are alike, and otherwise along ``sample``."""
    chains, first = source.chains, source.chains.draws[0]
    if all(are_equal(first, each) for each in chains.draws[1:]):
        arrays, flat = _constants(source.constants), []
        names = Array.of(Constant(("chain",), np.array(chains.names)))
        numbers = Array(chains.draw_variable().select(0, len(first)), ("draw",))
        for title, section in source.sections.items():
            arrays |= {f"{title}/chain": names, f"{title}/draw": numbers}
            arrays |= {
                f"{title}/{name}": Array(each, ("chain", "draw"), len(chains.names))
                for name, each in section.items()
            }
    else:
        coordinates, flat = (
            {"chain": chains.chain_variable(), "draw": chains.draw_variable()},
            ["chain", "draw"],
        )
        arrays = _flat(source.sections, coordinates, source.constants)
    if source.driver_only:
        arrays = {path: replace(array, on_driver=True) for path, array in arrays.items()}
    writer, existing = writer_for(output, engine, arrays)
    checksums = writer.write(arrays, engine, existing).checksums
    last_check()
    documents = _documents(arrays, source.attrs, _coordinates(source.constants, list(source.sections), flat))
    output.commit(documents | {"": root_document(info, output.run, checksums)})


def writer_for(output: Output, engine: Engine, arrays: Mapping[str, Array]) -> tuple[Writer, set[str]]:
    """The writer, and the keys that an earlier try has left."""
    paths = {path.casefold(): path for path in arrays}
    if len(paths) < len(arrays) and (output.location / WORK.upper()).children():
        twin = next(path for path in arrays if paths[path.casefold()] != path)
        raise InputError(
            f"{twin} and {paths[twin.casefold()]} differ in letter case alone, which the file system of "
            f"{output.location} ignores. Rename one, or write to another disk."
        )
    existing = set(output.folder.files()) if output.is_resumed else set()
    return Writer(output.folder, output.fence, engine.resources.largest_block), existing


def _flat(
    sections: Mapping[str, Mapping[str, Variable]], coordinates: Mapping[str, Variable], constants: Constants
) -> dict[str, Array]:
    arrays = _constants(constants)
    for title, section in sections.items():
        arrays |= {f"{title}/{name}": Array(each, (SAMPLE,)) for name, each in section.items()}
        arrays |= {f"{title}/{name}": Array(each, (SAMPLE,)) for name, each in coordinates.items()}
    return arrays


def _constants(constants: Constants) -> dict[str, Array]:
    return {
        f"{title}/{name}": Array.of(each)
        for title, section in constants.items()
        for name, each in section.items()
    }


def _coordinates(constants: Constants, drawn: list[str], of_draws: list[str]) -> dict[str, list[str]]:
    """By section, the coordinates that xarray cannot tell by their names."""
    names = {title: list(of_draws) for title in drawn}
    for title, section in constants.items():
        extra = [
            name
            for name, each in section.items()
            if each.is_coordinate and each.dims != (name,) and " " not in name
        ]
        names.setdefault(title, []).extend(extra)
    return names


def _documents(
    arrays: Mapping[str, Array], attrs: Mapping[str, Mapping[str, Any]], coordinates: Mapping[str, list[str]]
) -> dict[str, Any]:
    documents = {}
    for title in dict.fromkeys(path.partition("/")[0] for path in arrays):
        kept = {
            key: value
            for key, value in attrs.get(title, {}).items()
            if key != "coordinates" and not key.startswith("dpivot")
        }
        documents[title] = group_document(
            kept | ({"coordinates": " ".join(coordinates[title])} if coordinates.get(title) else {})
        )
    return documents | {path: array.document() for path, array in arrays.items()}
