"""Chains in Zarr, as ArviZ, PyMC's ZarrTrace and nutpie write them, or as plain arrays."""

from __future__ import annotations

import base64
import struct
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from dpivot._chain.trace import Reading
from dpivot._chain.variable import BLOCK_BYTES
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.conventions import is_packed
from dpivot._readers.gaps import Gap
from dpivot._readers.named_dims import NamedArray, Posterior, is_wanted, mark_coordinates, read_posterior
from dpivot._readers.parts import no_such_part
from dpivot._readers.traces import first_label_of, reading_of
from dpivot._readers.unplaced import Found
from dpivot._readers.zarr_gaps import Listing, check_chunks
from dpivot._storage import hierarchy
from dpivot._storage.codecs import needs_pickle
from dpivot._storage.hierarchy import Hierarchy
from dpivot._storage.location import Location
from dpivot._storage.zarr_array import ZarrArray
from dpivot._storage.zarr_folders import Folder, StoreFolder, ZipFolder

# The group in which PyMC's ZarrTrace records its progress.
STATE = "_sampling_state"


def read_zarr(root: Folder, store: Hierarchy, files: Collection[str] | None, options: ReadOptions) -> Found:
    """`files` are those of the store, where they can be listed."""
    source, notes = str(root), list[str]()
    mark = store.groups.get("", {}).get("dpivot")
    if isinstance(mark, Mapping) and not mark.get("complete"):
        raise InputError(f"{source} is unfinished. Run the command that wrote it again, which resumes it.")
    contents = {path: tuple(metadata.get("shape", ())) for path, metadata in store.arrays.items()}
    if within := (options.within or "").strip("/"):
        root, store = root / within, store.below(within)
        if not store.arrays:
            raise no_such_part(source, within, contents)
    sections: dict[str, dict[str, NamedArray]] = {title: {} for title in store.groups if title.count("/") < 2}
    listings = {}
    for path, metadata in store.arrays.items():
        title, _, name = path.rpartition("/")
        if not is_wanted(title):
            continue
        if needs_pickle(metadata):
            notes.append(f"{name} is left out: it holds pickled objects, which dpivot never loads.")
            continue
        array = ZarrArray(root / path, metadata, "nothing" if mark is None else "chunks")
        # ZarrTrace's fill values stand only in draws that its state shows to be unwritten.
        named = named_array(array, fill_is_missing=STATE not in store.groups)
        sections.setdefault(title, {})[name or within.rpartition("/")[2] or options.first_z or "z"] = named
        listings[array] = Listing(files, f"{within}/{path}".strip("/"))
    for title in sections.keys() & store.groups.keys():
        sections[title] = mark_coordinates(sections[title], store.groups[title])
    first_label = 0 if STATE in store.groups else first_label_of(store.groups)

    def finish(posterior: Posterior) -> Reading:
        posterior = _with_progress(posterior, root, store, options)
        if mark is None:
            posterior = check_chunks(posterior, sections, listings, first_label, options)
        reading = reading_of(posterior, sections, store.groups, options, "Zarr")
        return replace(reading, first_label=first_label, notes=(*reading.notes, *notes))

    return read_posterior(sections, source, options, finish, contents)


def read_zipped_zarr(location: Location, options: ReadOptions) -> Found:
    """The store may lie in a folder of the archive, as it does after ``zip -r fit.zarr.zip fit.zarr``."""
    archive = ZipFolder(location, location.stamp())
    documents = [key.rpartition("/") for key in archive.files()]
    folders = {folder for folder, _, name in documents if name in hierarchy.DOCUMENTS}
    if not folders:
        raise InputError(
            f"{location} is a ZIP file with no Zarr store in it. Unpack it, and give the files that hold the "
            "draws."
        )
    tops = sorted(folder for folder in folders if not folder or not {"", folder.rpartition("/")[0]} & folders)
    if len(tops) > 1:
        raise InputError(f"{location} holds several Zarr stores: {listing(tops)}. Unpack it, and give those.")
    root = archive / tops[0]
    files = root.files()
    return read_zarr(root, hierarchy.listed(root, files), files, options)


def read_zarr_object(node: Any, options: ReadOptions) -> Found:
    """A `zarr.Group` or `zarr.Array`, on any kind of store."""
    root = StoreFolder(node.store, node.path)
    files = root.files()
    if files is not None and any(name in files for name in hierarchy.DOCUMENTS):
        return read_zarr(root, hierarchy.listed(root, files), files, options)
    return read_zarr(root, hierarchy.of_object(node), None, options)


def named_array(array: ZarrArray, fill_is_missing: bool = True) -> NamedArray:
    """The array with its dimensions, and with its marker of missing values where xarray looks for it."""
    try:
        chunks, per_request = array.chunks, max(1, BLOCK_BYTES // max(1, array.chunk_bytes))
        array.key((0,) * len(chunks))
        attrs = _attributes(array, fill_is_missing)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise InputError(
            f"The metadata of {array.location} cannot be used ({error!r}). Save the array with regular "
            "chunks and a standard data type."
        ) from None
    if not array.location.is_local:  # small chunks are fetched many at a time
        chunks = tuple(length * per_request for length in chunks)
    dims = array.metadata.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS") or ()
    is_named = len(dims) == len(array.shape) and all(isinstance(dim, str) for dim in dims)
    return NamedArray(array, tuple(dims) if is_named else (), attrs, chunks)


def _attributes(array: ZarrArray, fill_is_missing: bool) -> dict[str, Any]:
    attrs = dict(array.metadata.get("attributes") or {})
    if array.dtype.kind not in "iuf":
        attrs.pop("_FillValue", None)
    elif array.metadata["zarr_format"] == 3:
        if isinstance(attrs.get("_FillValue"), str):  # xarray writes a float as its 8 bytes, in base 64
            with suppress(ValueError, struct.error):
                (attrs["_FillValue"],) = struct.unpack("<d", base64.b64decode(attrs["_FillValue"]))
    elif array.metadata.get("fill_value") is not None and fill_is_missing:
        # In version 2 the fill value is the marker. But 0 is zarr-python's default, and it is a label.
        is_meant = array.fill != 0 or (is_packed(attrs) and "_ARRAY_DIMENSIONS" in attrs)
        attrs |= {"_FillValue": array.dtype.type(array.fill)} if is_meant else {}
    return attrs


def _with_progress(posterior: Posterior, root: Folder, store: Hierarchy, options: ReadOptions) -> Posterior:
    """From a ZarrTrace's state: the warm-up that is still in the posterior, and the draws not yet written."""
    state, keys = store.arrays_in(STATE), ("draw_idx", "tuning_steps")
    if not all(key in state and not needs_pickle(state[key]) for key in keys):
        return posterior
    done, tuning = (ZarrArray(root / STATE / key, state[key])[()] for key in keys)
    if done.shape != posterior.lengths[:-1] or not done.size:
        return posterior
    length = posterior.lengths[-1]
    is_split = bool(store.arrays_in("warmup_posterior")) or int(done.max()) > length
    warm_up, moved = (0, int(tuning)) if is_split else (int(tuning), 0)
    ends = np.clip(done - moved, 0, length).tolist()
    stopped = [chain for chain, end in enumerate(ends) if end < length]
    complete = sum(max(0, end - warm_up) for end in ends)
    if stopped and not (options.complete_draws and complete):
        remedy = (
            f"Sample again, or add `--complete-draws` to use the {complete:,} draws that were finished after "
            "warm-up."
            if complete
            else f"No chain got past its {int(tuning):,} warm-up draws, so none can be used. Sample again."
        )
        raise InputError(
            f"{root} is unfinished: chain {stopped[0]} stopped after {int(done[stopped[0]]):,} of "
            f"{length + moved:,} draws ({STATE}/draw_idx). {remedy}"
        )
    cause = f"{root} is unfinished at {{place}}"
    gaps = [Gap(range(chain, chain + 1), range(ends[chain], length), cause, "empty") for chain in stopped]
    return replace(posterior, warm_up=warm_up, gaps=tuple(gaps))
