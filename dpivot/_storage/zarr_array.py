"""One Zarr array, of version 2 or 3, that never takes a lost chunk for fill values unasked."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import Any, Literal

import numpy as np

from dpivot._errors import InputError
from dpivot._storage.codecs import Corrupt, Plain, checksum_of, numeric_dtype
from dpivot._storage.zarr_folders import Folder

REQUESTS_AT_ONCE = 8


@dataclass(frozen=True, eq=False)
class ZarrArray:
    """`requires` says what an absent chunk is: damage ("chunks"), an error that `--trust-fill` lifts
    ("values"), or the fill value ("nothing"). `checksums` are those that the chunks must have.
    """

    location: Folder
    metadata: Mapping[str, Any]
    requires: Literal["chunks", "values", "nothing"] = "nothing"
    checksums: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.metadata["shape"])

    @cached_property
    def _plain(self) -> Plain | None:
        return Plain.of(self.metadata)

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        if (dtype := numeric_dtype(self.metadata)) is None:
            from dpivot._storage.zarr_python import open_array

            dtype = np.dtype(open_array(self).dtype)
        return np.dtype(object) if dtype.kind in "UT" else dtype.newbyteorder("=")

    @property
    def objects(self) -> tuple[int, ...]:
        """The shape of a stored object: a chunk, or a shard."""
        if self.metadata["zarr_format"] == 2:
            return tuple(self.metadata["chunks"])
        if self.metadata["chunk_grid"]["name"] != "regular":
            raise InputError(
                f"The chunks of {self.location} differ in size. Save it with chunks of one size, or open it "
                "with xarray and pass that to dpivot.relabel."
            )
        return tuple(self.metadata["chunk_grid"]["configuration"]["chunk_shape"])

    @property
    def chunks(self) -> tuple[int, ...]:
        """The shape of what is decoded at once."""
        first = self.metadata.get("codecs", [{}])[0]
        return (
            tuple(first["configuration"]["chunk_shape"])
            if first.get("name") == "sharding_indexed"
            else self.objects
        )

    @cached_property
    def pieces(self) -> tuple[int, ...]:
        """The shape of the smallest part that can be absent: the chunks of the innermost shards."""
        shape, axes = list(self.objects), list(range(len(self.shape)))
        waiting = list(self.metadata.get("codecs", ()))
        while waiting:
            codec = waiting.pop(0)
            settings = codec.get("configuration", {})
            if codec["name"] == "transpose":
                axes = [axes[axis] for axis in settings["order"]]
            elif codec["name"] == "sharding_indexed":
                for axis, length in zip(axes, settings["chunk_shape"], strict=True):
                    shape[axis] = length
                waiting = list(settings["codecs"])
        return tuple(shape)

    @property
    def chunk_bytes(self) -> int:
        return prod(self.chunks) * self.dtype.itemsize

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(
            -(-length // max(1, step)) for length, step in zip(self.shape, self.objects, strict=True)
        )

    @property
    def fill(self) -> Any:
        fill = self.metadata.get("fill_value")
        if isinstance(fill, list):
            return complex(*map(float, fill))
        if isinstance(fill, str) and fill.startswith("0x"):
            return np.frombuffer(bytes.fromhex(fill[2:]), self.dtype.newbyteorder(">"))[0]
        return float(fill) if isinstance(fill, str) else fill or 0

    @cached_property
    def _spelling(self) -> tuple[str, tuple[str, ...]]:
        """What separates the parts of a key, and the parts that come before the numbers."""
        if self.metadata["zarr_format"] == 2:
            return self.metadata.get("dimension_separator") or ".", ()
        encoding = self.metadata["chunk_key_encoding"]
        is_old = encoding["name"] == "v2"
        separator = encoding.get("configuration", {}).get("separator", "." if is_old else "/")
        return separator, () if is_old else ("c",)

    def key(self, place: tuple[int, ...]) -> str:
        separator, first = self._spelling
        return separator.join([*first, *map(str, place)]) or "0"

    def all_keys(self) -> Iterator[str]:
        """In C order. A long chain has millions, and calling `key` for each takes seconds."""
        if not self.grid:
            return iter([self.key(())])
        separator, first = self._spelling
        numbers = [list(map(str, range(count))) for count in self.grid]
        return map(separator.join, product(*([part] for part in first), *numbers))

    def places_among(self, files: Iterable[str], prefix: str) -> np.ndarray:
        """As (object, axis): the place of each object whose key, after `prefix`, is one of the `files`."""
        separator, first = self._spelling
        key = re.escape(separator).join([*first, *["(?:0|[1-9][0-9]{0,17})"] * len(self.grid)]) or "0"
        is_key = re.compile(re.escape(prefix) + key).fullmatch
        skipped = len(prefix + "".join(part + separator for part in first))
        keys = [file[skipped:] for file in files if is_key(file)]
        if not (keys and self.grid):
            return np.zeros((len(keys), len(self.grid)), np.int64)
        places = np.fromstring(separator.join(keys), np.int64, sep=separator).reshape(len(keys), -1)
        return places[(places < self.grid).all(axis=1)]

    def __getitem__(self, index: tuple[int | slice, ...]) -> np.ndarray:
        """Whole numbers and forward slices for the first axes."""
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        picked = [range(length)[each] for each, length in zip(index, self.shape, strict=True)]
        box = [range(each, each + 1) if isinstance(each, int) else each for each in picked]
        if not all(box):
            values = np.empty([len(each) for each in box], self.dtype)
        else:
            values = self._read_plain(box, self._plain) if self._plain else self._read_by_library(box)
        return values.reshape([len(each) for each in picked if not isinstance(each, int)])

    def _read_plain(self, box: list[range], codecs: Plain) -> np.ndarray:
        values, chunks = np.empty([len(each) for each in box], self.dtype), self.objects
        pieces = list(product(*(_overlaps(each, step) for each, step in zip(box, chunks, strict=True))))
        places = [tuple(number for number, _, _ in piece) for piece in pieces]
        for piece, place, data in zip(pieces, places, self._fetch(places), strict=True):
            target = values[tuple(into for _, _, into in piece)] if piece else values
            if data is None:
                self.report_absent(self.key(place))
                target[...] = self.fill
                continue
            if self.checksums is not None and checksum_of(data) != self.checksums[place]:
                raise self.damaged(place, "it is not the one that was written with this store")
            is_whole = target.shape == chunks and target.flags.c_contiguous
            chunk = target if is_whole else np.empty(chunks, self.dtype)
            try:
                codecs.decode(data, chunk)
            except Corrupt as fault:
                raise self.damaged(place, str(fault)) from None
            if not is_whole:
                target[...] = chunk[tuple(part for _, part, _ in piece)]
        return values

    def _fetch(self, places: list[tuple[int, ...]]) -> Iterator[bytes | None]:
        files = [self.location / self.key(place) for place in places]
        if self.location.is_local or len(files) == 1:
            yield from (file.read() for file in files)
            return
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            for start in range(0, len(files), 2 * REQUESTS_AT_ONCE):
                yield from pool.map(lambda file: file.read(), files[start : start + 2 * REQUESTS_AT_ONCE])

    def _read_by_library(self, box: list[range]) -> np.ndarray:
        from dpivot._storage.zarr_python import read_box

        return read_box(self, box).astype(self.dtype, copy=False)

    def report_absent(self, key: str) -> None:
        """Raise, unless an absent chunk stands for the fill value."""
        if self.requires == "chunks":
            raise InputError(
                f"The chunk {self.location / key} is damaged: it is missing. Restore it, or make the store "
                "again."
            )
        if self.requires == "values":
            raise InputError(
                f"The chunk {key} is missing from {self.location}: the sampler did not finish, or a file was "
                f"lost. Restore it. If its values really are {self.fill}, which some writers do not store, "
                "add `--trust-fill`."
            )

    def damaged(self, place: tuple[int, ...], reason: str) -> InputError:
        return InputError(
            f"The chunk {self.location / self.key(place)} is damaged: {reason}. Restore it, or make the "
            "store again."
        )


def _overlaps(wanted: range, step: int) -> Iterator[tuple[int, slice, slice]]:
    """For each chunk along an axis: its number, the part of it that is wanted, and where that goes."""
    done = 0
    while done < len(wanted):
        number, first = divmod(wanted[done], step)
        count = min(len(wanted) - done, len(range(first, step, wanted.step)))
        yield (
            number,
            slice(first, first + (count - 1) * wanted.step + 1, wanted.step),
            slice(done, done + count),
        )
        done += count
