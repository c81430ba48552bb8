"""Hand each input to the reader of its format."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dpivot._chain.names import USUAL_NAME
from dpivot._chain.trace import Reading
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers import fingerprints
from dpivot._readers.blank_draws import without_blank_ends
from dpivot._readers.fingerprints import Stamps, stamps_of
from dpivot._readers.parts import has_no_parts, require_main_content
from dpivot._readers.registry import reader_of
from dpivot._readers.unplaced import Found, then
from dpivot._storage import hierarchy
from dpivot._storage.location import Location


@dataclass(frozen=True)
class Inputs:
    """`fingerprint` changes when a file does.

    It is None where that cannot be known, as for objects in memory. `last_check` raises if the draws have
    changed since they were opened.
    """

    readings: list[Reading]
    fingerprint: str | None
    last_check: Callable[[], None]


def open_inputs(source: Any, options: ReadOptions) -> tuple[list[Found], dict[Location, Stamps]]:
    """What the readers find, and the stamps that the files had before they were read."""
    readings: list[Found] = []
    stamps: dict[Location, Stamps] = {}
    texts = []
    for item in map(_path_of, _items(source, options)):
        if not isinstance(item, str | os.PathLike | Location):
            readings.append(_read_object(item, options))
            continue
        location = replace(Location.of(item, options.storage_options), may_grow=options.complete_draws)
        if location in stamps:
            raise InputError(f"{location} is given twice. Give each input once.")
        stamps[location] = stamps_of(location)
        if (reading := _read_binary(location, stamps[location], options)) is None:
            texts.append(location)
        else:
            readings.append(then(reading, partial(_located, location)))
    if texts:
        from dpivot._readers.text.files import read_text
        from dpivot._readers.text.transposing import read_transposed

        if options.within:
            raise has_no_parts(str(texts[0]))
        readings += (read_transposed if options.transpose else read_text)(texts, options)
    return readings, stamps


def _located(location: Location, reading: Reading) -> Reading:
    return replace(reading, locations=reading.locations or (location,))


def as_inputs(readings: list[Reading], stamps: dict[Location, Stamps], options: ReadOptions) -> Inputs:
    readings = [without_blank_ends(require_main_content(each, options), options) for each in readings]
    files = list(dict.fromkeys(location for reading in readings for location in reading.locations))
    fingerprint = None
    if all(reading.locations for reading in readings):
        fingerprint = fingerprints.digest(
            [stamps[each] if each in stamps else stamps_of(each) for each in files]
        )
    if not options.complete_draws:
        return Inputs(readings, fingerprint, partial(fingerprints.require_unchanged, files, fingerprint))
    # The files may grow. Text has been copied; of the others, the draws that were taken must stay.
    in_place = [each for each in readings if each.locations and not each.driver_only]
    traces = [trace for reading in in_place for trace in reading.traces if len(trace)]
    last_check = partial(fingerprints.require_same_draws, traces, fingerprints.last_draws(traces))
    return Inputs(readings, fingerprint, last_check)


def _items(source: Any, options: ReadOptions) -> list[Any]:
    """A list is several inputs, unless its items are single draws."""
    if not isinstance(source, list | tuple):
        return [source]
    if not source:
        raise InputError(
            "The list of inputs is empty. Give at least one file; check the pattern that made the list."
        )
    return [source] if all(_is_draw(item, options) for item in source) else list(source)


def _is_draw(item: Any, options: ReadOptions) -> bool:
    """A row of labels, or a dictionary whose labels are one row."""
    if isinstance(item, dict):
        labels = [
            value
            for name, value in item.items()
            if name == options.first_z or USUAL_NAME.fullmatch(str(name))
        ]
        return any(np.ndim(value[:1]) == 1 for value in labels if _is_draw(value, options))
    return isinstance(item, list | tuple) or getattr(item, "ndim", None) == 1


def _read_object(item: Any, options: ReadOptions) -> Found:
    zarr = sys.modules.get("zarr")
    if options.within and not (zarr and isinstance(item, zarr.Group)):
        raise has_no_parts(f"the {type(item).__name__}")
    if hasattr(item, "to_csv"):
        from dpivot._readers.text.frames import read_frame

        return read_frame(item, "the DataFrame", options)
    from dpivot._readers.memory import read_memory

    return read_memory(item, options)


def _path_of(item: Any) -> Any:
    """An open store or file on a disk is read by its path, so that a change to it is noticed."""
    zarr, h5py = sys.modules.get("zarr"), sys.modules.get("h5py")
    if zarr and isinstance(item, zarr.Array | zarr.Group) and isinstance(item.store, zarr.storage.LocalStore):
        return item.store.root / item.path
    if h5py and isinstance(item, h5py.File) and item.mode == "r" and os.path.isfile(item.filename):
        return item.filename
    return item


def _read_binary(location: Location, stamps: Stamps, options: ReadOptions) -> Found | None:
    """None for text: a file that no reader claims, or a folder that is no Zarr store."""
    if stamps is not None and "" in stamps:
        read = reader_of(location, options)
        return None if read is None else read(location, options)
    store = hierarchy.consolidated(location) if stamps is None else hierarchy.listed(location, stamps)
    if store is not None and (store.arrays or store.groups):
        from dpivot._readers.zarr_stores import read_zarr

        return read_zarr(location, store, stamps, options)
    if stamps is None:
        raise InputError(
            f"There is no file {location}, and no Zarr store with consolidated metadata. Check the URL; "
            "a store on a web server needs zarr.consolidate_metadata."
        )
    if not stamps and not (location.is_local and os.path.exists(location.url)):
        raise InputError(f"There is no file or store {location}. Check the path.")
    return None
