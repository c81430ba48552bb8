"""The bit planes that one process has packed, in a temporary file that vanishes with the process."""

from __future__ import annotations

import os
import shutil
import tempfile
import threading
import weakref
from bisect import bisect_right, insort
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dpivot._kernels.planes import unpack_planes
from dpivot._storage.disks import lies_in_memory

IN_MEMORY = 16 << 20


class Planes(NamedTuple):
    """The labels less `lowest`, as ``packed[draw // 8, plane, unit]``: `draws` of them, from `skip` on."""

    packed: np.ndarray
    lowest: int
    skip: int
    draws: int

    def unpack(self, labels: np.ndarray, first_label: int) -> None:
        """Fill ``labels[draw, unit]``, counting from 0 at `first_label`."""
        # numba would compile the kernel once more for an array that is read-only.
        unpack_planes(np.require(self.packed, requirements=["C", "W"]), self.skip, labels)
        if self.lowest != first_label:
            labels += labels.dtype.type(self.lowest - first_label)


class _Entry(NamedTuple):
    start: int
    stop: int
    lowest: int
    offset: int
    planes: int
    units: int


class PlaneFile:
    """It stops growing when `share` of the free disk is gone, whichever process has taken it.

    A folder that lies in memory is given at most `most_in_memory` bytes.
    """

    def __init__(self, folder: str, share: float, most_in_memory: int) -> None:
        self._folder, self._most_in_memory = folder, most_in_memory
        self._file: Any = tempfile.SpooledTemporaryFile(IN_MEMORY, dir=folder)  # noqa: SIM115
        weakref.finalize(self, _close, self._file)
        self._entries: list[_Entry] = []
        self._size, self._lock = 0, threading.Lock()
        self._is_full = not (share and os.path.isdir(folder))
        self._least_free = 0 if self._is_full else (1 - share) * shutil.disk_usage(folder).free

    def keep(self, start: int, planes: Planes) -> bool:
        """Store the planes of the draws from `start` on, if there is room."""
        packed = planes.packed
        with self._lock:
            try:
                self._is_full = self._is_full or not self._has_room(packed.nbytes)
                if self._is_full:
                    return False
                self._file.seek(self._size)
                self._file.write(packed.data.cast("B"))
                self._file.flush()
            except OSError:
                self._is_full, self._entries = True, []
                _close(self._file)
                return False
            insort(
                self._entries,
                _Entry(start, start + planes.draws, planes.lowest, self._size, *packed.shape[1:]),
            )
            self._size += packed.nbytes
        return True

    def _has_room(self, size: int) -> bool:
        if self._size + size <= IN_MEMORY:
            return True
        if self._size + size > self._most_in_memory and self._is_in_memory:
            return False
        return shutil.disk_usage(self._folder).free - size >= self._least_free

    @cached_property
    def _is_in_memory(self) -> bool:
        return lies_in_memory(self._folder)

    def read(self, start: int, stop: int, units: np.ndarray | None) -> list[Planes] | None:
        """The planes of these draws, for all units or for some. None unless the file has them all."""
        entries, parts = self._entries, []
        while start < stop:
            number = bisect_right(entries, start, key=lambda entry: entry.start) - 1
            if number < 0 or (entry := entries[number]).stop <= start:
                return None
            (first_byte, skip), draws = divmod(start - entry.start, 8), min(stop, entry.stop) - start
            packed = np.empty((-(-(skip + draws) // 8), entry.planes, entry.units), np.uint8)
            if not self._read_into(packed, entry.offset + first_byte * entry.planes * entry.units):
                return None
            parts.append(
                Planes(packed if units is None else packed.take(units, axis=2), entry.lowest, skip, draws)
            )
            start += draws
        return parts

    def _read_into(self, packed: np.ndarray, offset: int) -> bool:
        view = packed.data.cast("B")
        if self._size > IN_MEMORY and hasattr(os, "preadv"):
            return os.preadv(self._file.fileno(), [view], offset) == packed.nbytes
        with self._lock:
            self._file.seek(offset)
            return self._file.readinto(view) == packed.nbytes


def _close(file: Any) -> None:
    with suppress(OSError):  # the disk is full, and nothing in the file is wanted
        file.close()
