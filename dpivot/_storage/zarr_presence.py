"""Which chunks of a Zarr array are stored. In the usual layouts, that is found without decoding any."""

from __future__ import annotations

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from math import prod

import numpy as np

from dpivot._storage.zarr_array import REQUESTS_AT_ONCE, ZarrArray

_ABSENT = 2**64 - 1


def stored_chunks(
    array: ZarrArray, files: Collection[str] | None, path: str, draw_axis: int | None
) -> np.ndarray:
    """True or False for each chunk, those inside shards included.

    `files` are those of the store, in which the array has the `path`. Without them, each chunk is asked for.
    A store may be laid out for far more draws than were written, so along `draw_axis` the answer ends with
    the first object after the last one that is there.
    """
    listed = np.ones(array.grid, bool) if files is None else _listed(array, files, path, draw_axis)
    inner = tuple(shard // max(1, chunk) for shard, chunk in zip(array.objects, array.pieces, strict=True))
    if prod(inner) == 1 and files is not None:
        return listed
    stored = np.zeros([count * each for count, each in zip(listed.shape, inner, strict=True)], bool)
    places = list(map(tuple, np.argwhere(listed).tolist()))
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        answers = pool.map(lambda place: _stored_in(array, place, inner), places)
        for place, answer in zip(places, answers, strict=True):
            box = tuple(slice(at * each, (at + 1) * each) for at, each in zip(place, inner, strict=True))
            stored[box] = answer
    return np.asarray(stored[tuple(map(slice, chunk_counts(array)))])


def chunk_counts(array: ZarrArray) -> list[int]:
    return [-(-length // max(1, chunk)) for length, chunk in zip(array.shape, array.pieces, strict=True)]


def _listed(array: ZarrArray, files: Collection[str], path: str, draw_axis: int | None) -> np.ndarray:
    """Looks up the keys among the files, or the files among the keys, whichever are fewer."""
    prefix, grid = f"{path}/".lstrip("/"), list(array.grid)
    if prod(grid) <= len(files):
        return np.array([prefix + key in files for key in array.all_keys()], bool).reshape(grid)
    places = array.places_among(files, prefix)
    if draw_axis is not None:
        grid[draw_axis] = min(grid[draw_axis], int(places[:, draw_axis].max(initial=-1)) + 2)
    listed = np.zeros(grid, bool)
    if len(places):
        listed[tuple(places.T)] = True
    return listed


def _stored_in(array: ZarrArray, place: tuple[int, ...], inner: tuple[int, ...]) -> np.ndarray | bool:
    """A shard's index has an offset and a length for each chunk, both all ones for a chunk that is absent."""
    file = array.location / array.key(place)
    if prod(inner) == 1:
        return file.read(0, 1) is not None
    settings = array.metadata["codecs"][0].get("configuration", {})
    index_codecs = [codec["name"] for codec in settings.get("index_codecs", ())]
    is_plain = len(array.metadata["codecs"]) == 1 and array.chunks == array.pieces
    if not is_plain or index_codecs not in (["bytes"], ["bytes", "crc32c"]):
        return _independent_of_fill(array, place, inner)
    has_checksum = "crc32c" in index_codecs
    size = 16 * prod(inner) + (4 if has_checksum else 0)
    index = file.read(0, size) if settings.get("index_location") == "start" else file.read(-size)
    if index is None:
        return False
    if len(index) != size:
        raise array.damaged(place, "it is cut short")
    return np.frombuffer(index, np.uint64, 2 * prod(inner))[::2].reshape(inner) != _ABSENT


def _independent_of_fill(array: ZarrArray, place: tuple[int, ...], inner: tuple[int, ...]) -> np.ndarray:
    """For shards that are nested, or wrapped in other codecs, so that only zarr-python finds their index.

    It reads a cell of each chunk twice, with two fill values. Only an absent chunk reads differently.
    """
    corners = tuple(
        slice(at * shard, (at + 1) * shard, step)
        for at, shard, step in zip(place, array.objects, array.pieces, strict=True)
    )
    fills = {"b": (False, True), "c": ([0, 0], [1, 0])}.get(array.dtype.kind, (0, 1))
    one, other = (
        replace(array, metadata={**array.metadata, "fill_value": fill}, requires="nothing")[corners]
        for fill in fills
    )
    stored = np.zeros(inner, bool)
    stored[tuple(map(slice, one.shape))] = (one == other) | (one != one)
    return stored
