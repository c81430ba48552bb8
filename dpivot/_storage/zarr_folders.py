"""Places other than a plain folder where the files of a Zarr store may lie."""

from __future__ import annotations

import os
import zipfile
import zlib
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, Protocol, Self

from dpivot._errors import InputError
from dpivot._storage.location import Location


class Folder(Protocol):
    """The part of `Location` that reading a Zarr store needs."""

    @property
    def is_local(self) -> bool: ...

    def __truediv__(self, name: str) -> Self: ...

    def read(self, start: int | None = None, stop: int | None = None) -> bytes | None: ...


@dataclass(frozen=True)
class ZipFolder:
    """A path inside a ZIP file. `stamp` is that of the file, so that a changed one is opened anew."""

    archive: Location
    stamp: str | None
    path: str = ""

    @property
    def is_local(self) -> bool:
        return self.archive.is_local

    def __str__(self) -> str:
        return f"{self.archive}/{self.path}".rstrip("/")

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=f"{self.path}/{name}".strip("/"))

    def files(self) -> set[str]:
        prefix = f"{self.path}/".lstrip("/")
        names = (name for name in self._opened().namelist() if not name.endswith("/"))
        return {name.removeprefix(prefix) for name in names if name.startswith(prefix)}

    def read(self, start: int | None = None, stop: int | None = None) -> bytes | None:
        archive = self._opened()
        try:
            entry = archive.getinfo(self.path)
        except KeyError:
            return None
        first, last, _ = slice(start, stop).indices(entry.file_size)
        try:
            with archive.open(entry) as member:
                member.seek(first)
                return member.read(max(0, last - first))
        except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError) as error:
            raise InputError(f"{self} cannot be unpacked ({error}). Copy or pack it again.") from None

    def _opened(self) -> zipfile.ZipFile:
        return _open_zip(self.archive, self.stamp, os.getpid())


@lru_cache(maxsize=4)
def _open_zip(archive: Location, stamp: str | None, process: int) -> zipfile.ZipFile:
    """Kept open, since its table of contents has a line for every chunk. Threads may share it."""
    try:
        return zipfile.ZipFile(archive.url if archive.is_local else archive.open())
    except zipfile.BadZipFile as error:
        raise InputError(f"{archive} is damaged or cut short ({error}). Copy or pack it again.") from None


@dataclass(frozen=True, eq=False)
class StoreFolder:
    """A path inside any store of zarr-python's. Its name is not shown, since it may hold a secret."""

    store: Any
    path: str = ""
    is_local = False

    def __str__(self) -> str:
        return f"the {type(self.store).__name__}/{self.path}".rstrip("/")

    def __truediv__(self, name: str) -> Self:
        return replace(self, path=f"{self.path}/{name}".strip("/"))

    def files(self) -> Collection[str] | None:
        """None where the store cannot be listed, as on most web servers."""
        from dpivot._storage.zarr_python import awaited

        prefix = f"{self.path}/".lstrip("/")

        async def listed() -> set[str]:
            return {key.removeprefix(prefix) async for key in self.store.list_prefix(prefix)}

        try:
            return awaited(listed()) or None if self.store.supports_listing else None
        except (OSError, NotImplementedError):
            return None

    def read(self, start: int | None = None, stop: int | None = None) -> bytes | None:
        from zarr.abc.store import OffsetByteRequest, RangeByteRequest, SuffixByteRequest
        from zarr.buffer import default_buffer_prototype

        from dpivot._storage.zarr_python import awaited

        wanted: Any = None
        if stop is not None:
            wanted = RangeByteRequest(start or 0, stop)
        elif start:
            wanted = SuffixByteRequest(-start) if start < 0 else OffsetByteRequest(start)
        buffer = awaited(self.store.get(self.path, default_buffer_prototype(), wanted))
        return None if buffer is None else buffer.to_bytes()
