"""A path or URL, with the few operations that a disk and an object store have in common."""

from __future__ import annotations

import os
import shutil
import uuid
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any

from dpivot._storage.remote import Remote, require_writable
from dpivot._storage.urls import Url


@dataclass(frozen=True)
class Location:
    """A file or folder. ``str()`` of it is safe to print and to store: it holds no secret."""

    url: str = field(repr=False)
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    is_output: bool = field(default=False, repr=False, compare=False)
    may_grow: bool = field(default=False, repr=False, compare=False)  # a sampler may be appending to it

    @classmethod
    def of(
        cls, target: str | os.PathLike[str] | Location, options: Mapping[str, Any] | None = None
    ) -> Location:
        if isinstance(target, Location):
            return target
        text = os.fspath(target).removeprefix("file://")
        if "://" in text:
            return cls(text.rstrip("/"), dict(options or {}))
        return cls(os.path.realpath(os.path.expanduser(text)))

    def as_output(self) -> Location:
        """This location as one to write to, where options for anonymous access give way to credentials."""
        require_writable(self.url)
        return replace(self, is_output=True)

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def name(self) -> str:
        return str(self).replace(os.sep, "/").rsplit("/", 1)[-1]

    @property
    def parent(self) -> Location:
        url = os.path.dirname(self.url) if self.is_local else Url.parse(self.url).parent().with_secrets()
        return replace(self, url=url)

    def __str__(self) -> str:
        return self.url if self.is_local else str(Url.parse(self.url))

    def __truediv__(self, name: str) -> Location:
        if not name:
            return self
        joined = (
            os.path.join(self.url, name) if self.is_local else Url.parse(self.url).child(name).with_secrets()
        )
        return Location(joined, self.options, self.is_output)

    def contains(self, other: Location) -> bool:
        """Whether `other` is this location or lies below it."""
        if self.is_local or other.is_local:
            return f"{other}/".replace(os.sep, "/").startswith(f"{self}/".replace(os.sep, "/"))
        outer, inner = Url.parse(self.url), Url.parse(other.url)
        is_one_account = len({outer.account, inner.account} - {""}) < 2
        return is_one_account and f"{inner.plain()}/".startswith(f"{outer.plain()}/")

    def read(self, start: int | None = None, stop: int | None = None) -> bytes | None:
        """The bytes, or a slice of them. None means that the object is absent, never that a read failed."""
        if not self.is_local:
            return self._remote().read(start, stop)
        try:
            with open(self.url, "rb") as file:
                if start is None and stop is None:
                    return file.read()
                first, last, _ = slice(start, stop).indices(os.fstat(file.fileno()).st_size)
                file.seek(first)
                return file.read(max(0, last - first))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def open(self) -> IO[bytes]:
        """A seekable binary stream."""
        return open(self.url, "rb") if self.is_local else self._remote().open()

    def write(self, data: bytes | tuple[bytes, ...]) -> None:
        """Store the object, which may come in parts, whole or not at all."""
        parts = data if isinstance(data, tuple) else (data,)
        if not self.is_local:
            return self._remote().write(b"".join(parts))
        os.makedirs(os.path.dirname(self.url), exist_ok=True)
        partial = Path(f"{self.url}.{uuid.uuid4().hex}.partial")
        try:
            with partial.open("wb") as file:
                file.writelines(parts)
            os.replace(partial, self.url)
        except BaseException:
            partial.unlink(missing_ok=True)
            raise

    def create(self, data: bytes) -> bool:
        """Store the object unless it exists. Of several callers at once, one gets True."""
        if not self.is_local:
            return self._remote().create(data)
        whole = Location(f"{self.url}.{uuid.uuid4().hex}.partial")
        whole.write(data)
        try:
            try:
                os.link(whole.url, self.url)
            except OSError:  # it exists, or the file system has no hard links
                with open(self.url, "xb") as file:
                    file.write(data)
        except FileExistsError:
            return False
        finally:
            whole.remove()
        return True

    def stamp(self) -> str | None:
        """Text that changes when the file does; None for a folder or for nothing."""
        if not self.is_local:
            return self._remote().stamp()
        return _stamp(os.stat(self.url)) if os.path.isfile(self.url) else None

    def children(self) -> list[str]:
        """The names directly below a folder."""
        if not self.is_local:
            return self._remote().children()
        return sorted(os.listdir(self.url)) if os.path.isdir(self.url) else []

    def files(self) -> dict[str, str]:
        """The stamp of every file below a folder, by its relative path."""
        if not self.is_local:
            return self._remote().files()
        stamps = {}
        for folder, _, names in os.walk(self.url, followlinks=True):
            prefix = (folder + os.sep)[len(self.url) + 1 :].replace(os.sep, "/")
            for name in names:
                with suppress(FileNotFoundError):  # a broken link, or a file that has just gone
                    stamps[prefix + name] = _stamp(os.stat(os.path.join(folder, name)))
        return stamps

    def remove(self) -> None:
        """Delete a file, or a folder with all below it. Nothing there is no error."""
        if not self.is_local:
            self._remote().remove()
        elif os.path.isdir(self.url) and not os.path.islink(self.url):
            shutil.rmtree(self.url)
        else:
            Path(self.url).unlink(missing_ok=True)

    def copy_to(self, target: Location) -> None:
        """Copy a file within one store, without moving its bytes where the store can do that."""
        if not self.is_local:
            return self._remote().copy_to(target.url)
        os.makedirs(os.path.dirname(target.url), exist_ok=True)
        target.remove()
        try:
            os.link(self.url, target.url)
        except OSError:  # a file system without hard links
            shutil.copyfile(self.url, target.url)

    def _remote(self) -> Remote:
        return Remote(self.url, self.options, self.is_output)


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
