"""Which chunks of a Zarr array are stored, found without decoding any."""

from __future__ import annotations

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from math import prod

import numpy as np

from dpivot._storage.zarr_array import REQUESTS_AT_ONCE, ZarrArray

_ABSENT = 2**64 - 1


def stored_chunks(array: ZarrArray, files: Collection[str] | None, path: str) -> np.ndarray:
    """True or False for each chunk, those inside shards included.

    `files` are those of the store, in which the array has the `path`. Without them, each chunk is asked for.
    """
    listed, prefix = np.ones(array.grid, bool), f"{path}/".lstrip("/")
    if files is not None:
        listed = np.array([prefix + key in files for key in array.all_keys()], bool).reshape(array.grid)
    inner = tuple(shard // max(1, chunk) for shard, chunk in zip(array.objects, array.chunks, strict=True))
    if prod(inner) == 1 and files is not None:
        return listed
    stored = np.zeros([count * each for count, each in zip(array.grid, inner, strict=True)], bool)
    places = list(map(tuple, np.argwhere(listed).tolist()))
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        answers = pool.map(lambda place: _stored_in(array, place, inner), places)
        for place, answer in zip(places, answers, strict=True):
            box = tuple(slice(at * each, (at + 1) * each) for at, each in zip(place, inner, strict=True))
            stored[box] = answer
    counts = (-(-length // chunk) for length, chunk in zip(array.shape, array.chunks, strict=True))
    return np.asarray(stored[tuple(map(slice, counts))])


def _stored_in(array: ZarrArray, place: tuple[int, ...], inner: tuple[int, ...]) -> np.ndarray | bool:
    """A shard's index has an offset and a length for each chunk, both all ones for a chunk that is absent."""
    file = array.location / array.key(place)
    if prod(inner) == 1:
        return file.read(0, 1) is not None
    settings = array.metadata["codecs"][0]["configuration"]
    has_checksum = any(codec["name"] == "crc32c" for codec in settings["index_codecs"])
    size = 16 * prod(inner) + (4 if has_checksum else 0)
    index = file.read(0, size) if settings.get("index_location") == "start" else file.read(-size)
    if index is None:
        return False
    if len(index) != size:
        raise array.damaged(place, "it is cut short")
    return np.frombuffer(index, np.uint64, 2 * prod(inner))[::2].reshape(inner) != _ABSENT
