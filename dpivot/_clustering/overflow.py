"""Labels for which the workers have no room, kept beside the output in an object store.

The units of one group have nearly the same bit planes, however the labels switch. So each unit is stored as
the XOR of its planes and those of a centre that it is near, which is mostly zeros and compresses well. The
centres decide only the size: any choice of them gives the same labels back.

An object holds a run of draws. It has a table of offsets, and then zstd frames: one with the lowest label,
the number of planes and the centres, and one for each strip of units, so that a pass over the pivots reads
only their strips. The table and each frame end in a checksum.
"""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from numcodecs import Zstd

from dpivot._clustering.plane_file import Planes
from dpivot._kernels.planes import packed_planes
from dpivot._kernels.transposing import transposed
from dpivot._storage.codecs import Corrupt, with_checksum, without_checksum
from dpivot._storage.lease import Fence
from dpivot._storage.location import Location
from dpivot._storage.zarr_array import REQUESTS_AT_ONCE

# Each strip takes a request, so an object of which a larger share is wanted is read whole.
STRIPS, MOST_IN_PARTS = 64, 0.25
TABLE_BYTES = 8 * (STRIPS + 2) + 4
# Units are compared on their first bytes, and a centre is the majority of the units nearest to it.
MOST_CENTRES, COMPARED_BYTES, VOTERS = 64, 64, 31

_CODEC = Zstd(level=1)


@dataclass(frozen=True)
class Overflow:
    """An object has `draws` draws of all `units`, or fewer at the end of a task."""

    folder: Location
    fence: Fence
    units: int
    draws: int

    def write(self, start: int, labels: np.ndarray) -> None:
        lowest, highest = int(labels.min()), int(labels.max())
        packed = packed_planes(labels - labels.dtype.type(lowest), highest - lowest)
        columns = transposed(packed.reshape(-1, self.units))
        centres, nearest = _find_centres(columns, min(MOST_CENTRES, 2 * (highest - lowest + 1)))
        rows = np.column_stack([nearest, columns ^ centres[nearest]])
        head = np.array([lowest, packed.shape[1]], "<i8").tobytes() + centres.tobytes()
        strips = [rows[first : first + self._width].tobytes() for first in range(0, self.units, self._width)]
        self.fence.check()
        self._file(start, start + len(labels)).write(_join_frames([head, *strips]))

    def read(self, start: int, stop: int, units: np.ndarray | None) -> Planes | None:
        """The planes in the object of these draws, for all units or some. None if it is lost or damaged."""
        all_strips = np.arange(-(-self.units // self._width))
        strips = all_strips if units is None else np.unique(units // self._width)
        numbers, reads_whole = [0, *(strips + 1).tolist()], len(strips) > len(all_strips) * MOST_IN_PARTS
        try:
            head, *frames = _read_frames(self._file(start, stop), numbers, reads_whole)
        except Corrupt:
            return None
        lowest, planes = head[:16].view("<i8").tolist()
        length = -(-(stop - start) // 8) * planes
        centres, rows = head[16:].reshape(-1, length), np.concatenate(frames).reshape(-1, 1 + length)
        if units is not None:
            rows = rows[np.searchsorted(strips, units // self._width) * self._width + units % self._width]
        columns = rows[:, 1:] ^ centres[rows[:, 0]]
        return Planes(columns.T.reshape(-1, planes, len(columns)), lowest, 0, stop - start)

    def _file(self, start: int, stop: int) -> Location:
        return self.folder / f"{start}-{stop}"

    @property
    def _width(self) -> int:
        return -(-self.units // STRIPS)


def _join_frames(contents: Sequence[bytes]) -> bytes:
    frames = [b"".join(with_checksum(_CODEC.encode(each))) for each in contents]
    edges = np.zeros(STRIPS + 2, "<i8")
    edges[: len(frames) + 1] = np.cumsum([TABLE_BYTES, *map(len, frames)])
    return b"".join([*with_checksum(edges.tobytes()), *frames])


def _read_frames(file: Location, numbers: Sequence[int], reads_whole: bool) -> list[np.ndarray]:
    """The contents of some frames. Raises `Corrupt` unless they are whole."""
    data = (file.read() if reads_whole else file.read(0, TABLE_BYTES)) or b""
    edges = without_checksum(data[:TABLE_BYTES]).view("<i8").tolist()
    ranges = [(edges[number], edges[number + 1]) for number in numbers]
    if reads_whole:
        frames = [data[first:last] for first, last in ranges]
    else:
        with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
            frames = list(pool.map(lambda each: file.read(*each) or b"", ranges))
    return [np.frombuffer(_CODEC.decode(without_checksum(frame)), np.uint8) for frame in frames]


def _find_centres(columns: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """At most `count` centres for ``columns[unit]``, and each unit's. They start as in k-means++."""
    compared, generator = columns[:, :COMPARED_BYTES], np.random.default_rng(0)
    nearest, distance = np.zeros(len(columns), np.uint8), np.full(len(columns), 8.0 * COMPARED_BYTES + 1)
    for number in range(count):
        if not (weights := distance**2).any():
            break
        chosen = compared[generator.choice(len(columns), p=weights / weights.sum())]
        to_chosen = np.bitwise_count(compared ^ chosen).sum(axis=1)
        nearest[to_chosen < distance] = number
        distance = np.minimum(distance, to_chosen)
    order, centres = np.argsort(distance, kind="stable"), []
    for number in range(int(nearest.max()) + 1):
        votes = np.unpackbits(columns[order[nearest[order] == number][:VOTERS]], axis=1)
        centres.append(np.packbits(votes.sum(axis=0, dtype=np.uint8) > len(votes) // 2))
    return np.array(centres), nearest
