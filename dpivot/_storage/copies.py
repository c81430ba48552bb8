"""Temporary copies on this machine of the objects that cannot be read in ranges.

Such an object is stored with Content-Encoding: gzip, or lies on a server that ignores ranges.
"""

from __future__ import annotations

import os
import tempfile
import threading
import weakref
from collections.abc import Callable, Hashable

from dpivot._storage.temporary import own_prefix

KEPT_COPIES = 16


class Copy:
    """The content that `fill` writes to a path. Any thread may read it, and it has no name on the disk."""

    def __init__(self, fill: Callable[[str], object]) -> None:
        with tempfile.TemporaryDirectory(
            prefix=own_prefix("copy", None), ignore_cleanup_errors=True
        ) as folder:
            fill(path := os.path.join(folder, "copy"))
            self._file = open(path, "rb")  # noqa: SIM115 - closed with this object
        weakref.finalize(self, self._file.close)
        self._lock = threading.Lock()
        self.size = self._file.seek(0, os.SEEK_END)

    def read(self, start: int, stop: int | None) -> bytes:
        first, last, _ = slice(start, stop).indices(self.size)
        with self._lock:
            self._file.seek(first)
            return self._file.read(max(0, last - first))


class Copies:
    """The copies that were made last, so that an object is fetched once however many ranges are read."""

    def __init__(self) -> None:
        self._copies: dict[Hashable, Copy] = {}
        self._lock = threading.Lock()

    def of(self, key: str, version: str, fill: Callable[[str], object]) -> Copy:
        if not version:  # a change of the object would go unnoticed
            return Copy(fill)
        with self._lock:
            if (key, version) not in self._copies:
                self._copies[key, version] = Copy(fill)
                if len(self._copies) > KEPT_COPIES:
                    del self._copies[next(iter(self._copies))]
            return self._copies[key, version]
