"""A remote object as a seekable file."""

from __future__ import annotations

import io
import os
from collections.abc import Callable
from typing import Any

SMALLEST_FETCH = 256 << 10
LARGEST_FETCH = 16 << 20
KEPT_BYTES = 2 * LARGEST_FETCH


class RangeReader(io.RawIOBase):
    """Fetches grow while reading is sequential, as for text, and stay small while it jumps, as in netCDF."""

    def __init__(self, fetch: Callable[[int, int], bytes], size: int) -> None:
        self._fetch, self._size = fetch, size
        self._position = self._fetched_to = self._ahead = 0
        self._windows: dict[int, bytes] = {}  # by offset, the least recently used first

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + (0, self._position, self._size)[whence]
        if position < 0:
            raise OSError("cannot seek before the start of a file")
        self._position = position
        return position

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self.read(max(0, min(LARGEST_FETCH, self._size - self._position))), b""))

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        if self._position >= self._size or not len(target):
            return 0
        window = self._window(len(target))[: len(target)]
        target[: len(window)] = window
        self._position += len(window)
        return len(window)

    def _window(self, wanted: int) -> memoryview:
        """Bytes from the position on, at least one."""
        here = self._position
        for offset, data in reversed(self._windows.items()):
            if offset <= here < offset + len(data):
                self._windows[offset] = self._windows.pop(offset)
                return memoryview(data)[here - offset :]
        grown = 2 * self._ahead if here == self._fetched_to else 0
        self._ahead = min(max(grown, SMALLEST_FETCH), LARGEST_FETCH)
        self._fetched_to = min(here + max(wanted, self._ahead), self._size)
        data = self._windows[here] = self._fetch(here, self._fetched_to)
        while sum(map(len, self._windows.values())) > KEPT_BYTES:
            del self._windows[next(iter(self._windows))]
        return memoryview(data)
