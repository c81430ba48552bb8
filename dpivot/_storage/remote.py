"""Object stores and web servers: the operations of `Location`, built from a store's requests."""

from __future__ import annotations

import gzip
import hashlib
import io
import shutil
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

from dpivot._errors import InputError, RunError
from dpivot._storage.copies import Copy
from dpivot._storage.session import Session
from dpivot._storage.stores.contract import Fault, Info, Kind, Piece, Store
from dpivot._storage.stream import RangeReader
from dpivot._storage.urls import WEB, Url

DELETES_AT_ONCE = 32
_GZIP_START = b"\x1f\x8b"


class CannotList(InputError):
    """A web server does not say which files it has."""


def require_writable(url: str) -> None:
    if "://" in url and (place := Url.parse(url)).scheme in WEB:
        raise InputError(
            f"Cannot write to {place}: {place.scheme}:// is read-only. Give a path, s3://, gs:// or az://."
        )


class Remote:
    """One object or folder. `Location` says what each public method promises."""

    def __init__(self, url: str, options: Mapping[str, Any], is_output: bool) -> None:
        self.url = Url.parse(url)
        self.key = self.url.key
        self.session = Session.of(self.url, options, is_output)

    def read(self, start: int | None = None, stop: int | None = None) -> bytes | None:
        start = start or 0
        if stop is not None and not 0 <= start < stop:  # no byte range says this, so it takes the size
            if (first := self._content(0, 1)) is None:
                return None
            start, stop, _ = slice(start, stop).indices(
                first.size if isinstance(first, Copy) else first.info.size
            )
            if start >= stop:
                return b""
        content = self._content(start, stop)
        if isinstance(content, Copy):
            return content.read(start, stop)
        return None if content is None else content.data

    def open(self) -> io.BufferedReader:
        first = self._content(0, 1)
        if first is None:
            raise InputError(f"There is no file {self.url}. Check the URL.")
        if isinstance(first, Copy):
            return io.BufferedReader(RangeReader(first.read, first.size))
        return self._stored_stream(first.info)

    def write(self, data: bytes) -> None:
        self._require_writable()
        self.session.ask("write", self.url, lambda store: store.put(self.key, bytes(data), False))

    def create(self, data: bytes) -> bool:
        """Each caller must bring different data, by which it can tell that the object is the one it wrote."""
        self._require_writable()
        answer = self.session.ask(
            "write", self.url, lambda store: store.put(self.key, data, True), Kind.EXISTS
        )
        # An earlier attempt whose answer was lost may have stored it.
        return answer is not Kind.EXISTS or self.read() == data

    def stamp(self) -> str | None:
        if (info := self._head()) is None:
            return None
        if not info.version:
            with self.open() as stream:
                info = Info(info.size, hashlib.file_digest(stream, "sha256").hexdigest())
        return _stamp(info)

    def children(self) -> list[str]:
        return sorted({name.strip("/") for name in self._listing(self.key, deep=False)} - {""})

    def files(self) -> dict[str, str]:
        return {name: _stamp(info) for name, info in self._listing(self.key, deep=True).items() if info}

    def remove(self) -> None:
        self._require_writable()
        keys = [self.url.child(name).key for name in self.files()]
        with ThreadPoolExecutor(DELETES_AT_ONCE) as pool:
            list(pool.map(self._delete, keys))
        self._remove_with_folders(self.key)

    def copy_to(self, url: str) -> None:
        self._require_writable()
        target = Url.parse(url)
        self.session.ask("copy", self.url, lambda store: store.copy(self.key, target.root, target.key))

    def _content(self, start: int, stop: int | None) -> Piece | Copy | None:
        """The bytes ``[start:stop]``, or a copy of the whole content where the store cannot give a part."""
        stored = self._stored(start, stop)
        if stored is Kind.PAST_THE_END:
            # The stored bytes have ended, but if they are compressed, the content may go on.
            first = self._content(0, 1) if start else None
            return first if isinstance(first, Copy) else Piece(b"", start, Info(0, ""))
        if stored is Kind.NO_RANGES:
            info = self._head()
            if info and 0 < -start < info.size:  # some servers know only ranges that count from the start
                return self._content(info.size + start, None)
            return info and self.session.copies.of(self.key, info.version, self._download)
        if isinstance(stored, Kind):
            self.session.require_bucket()
            return None
        if "gzip" not in (stored.encoding or ""):
            return stored
        if start or stop is not None:
            return self.session.copies.of(self.key, stored.info.version, partial(self._unzip, stored.info))
        with self._unzipping():
            is_zipped = stored.data.startswith(_GZIP_START)
            return stored._replace(data=gzip.decompress(stored.data)) if is_zipped else stored

    def _stored(self, start: int, stop: int | None) -> Piece | Kind:
        """Exactly the stored bytes ``[start:stop]``, or why there are none."""

        if self._is_bucket:
            return Kind.ABSENT
        parts: list[Piece] = []
        while True:  # a server may send only the first part of a range (RFC 9110, 15.3.7)
            get = partial(_get, self.key, start, stop)
            piece = self.session.ask("read", self.url, get, Kind.ABSENT, Kind.PAST_THE_END, Kind.NO_RANGES)
            if parts and (isinstance(piece, Kind) or piece.info != parts[0].info):
                raise self._changed()
            if isinstance(piece, Kind):
                return piece
            parts.append(piece)
            start, stop = piece.offset + len(piece.data), slice(stop).indices(piece.info.size)[1]
            if start >= stop:
                return parts[0]._replace(data=b"".join(part.data for part in parts))

    def _changed(self) -> RunError:
        return RunError(f"{self.url} changed while it was read. Run the command again when it is finished.")

    def _stored_stream(self, info: Info) -> io.BufferedReader:
        def fetch(start: int, stop: int) -> bytes:
            piece = self._stored(start, stop)
            if isinstance(piece, Kind) or piece.info != info:
                raise self._changed()
            return piece.data

        return io.BufferedReader(RangeReader(fetch, info.size))

    def _download(self, path: str) -> None:
        self.session.ask("read", self.url, lambda store: store.download(self.key, path))

    def _unzip(self, info: Info, path: str) -> None:
        with self._stored_stream(info) as stored, open(path, "wb") as file, self._unzipping():
            is_zipped = stored.peek().startswith(_GZIP_START)  # some uploads set the header and no more
            shutil.copyfileobj(gzip.GzipFile(fileobj=stored) if is_zipped else stored, file)

    @contextmanager
    def _unzipping(self) -> Iterator[None]:
        try:
            yield
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"{self.url} is stored with Content-Encoding: gzip, and is damaged ({error}). Upload it "
                "again."
            ) from None

    def _head(self) -> Info | None:
        if not self._is_bucket:
            info = self.session.ask("read", self.url, lambda store: store.head(self.key), Kind.ABSENT)
            if isinstance(info, Info):
                return info
        self.session.require_bucket()
        return None

    def _listing(self, key: str, deep: bool) -> dict[str, Info | None]:
        if self.url.scheme in WEB:
            raise CannotList(
                f"Cannot list {self.url}: a web server does not say which files it has. "
                "Consolidate the store's metadata (zarr.consolidate_metadata), or download it."
            )
        prefix = f"{key}/" if key else ""
        entries = self.session.ask("list", self.url, lambda store: store.listing(prefix, deep), Kind.ABSENT)
        if isinstance(entries, Kind):
            self.session.require_bucket()
            return {}
        return entries

    def _remove_with_folders(self, key: str) -> None:
        """Some stores keep a folder when its files are gone, and show it only in a listing of its parent."""
        folders = {name.strip("/") for name, info in self._listing(key, deep=False).items() if info is None}
        for name in folders - {""}:
            self._remove_with_folders(f"{key}/{name}".lstrip("/"))
        if key:
            self._delete(f"{key}/")
            self._delete(key)

    def _delete(self, key: str) -> None:
        self.session.ask("delete", self.url, lambda store: store.delete(key), Kind.ABSENT)

    def _require_writable(self) -> None:
        require_writable(self.url.with_secrets())
        self.session.require_bucket()

    @property
    def _is_bucket(self) -> bool:
        return not self.key and self.url.scheme not in WEB


def _get(key: str, start: int, stop: int | None, store: Store) -> Piece:
    """The bytes ``[start:stop]``, or at least the first of them."""
    piece = store.get(key, start, stop)
    first, last, _ = slice(start, stop).indices(piece.info.size)
    data = piece.data[first - piece.offset : last - piece.offset]
    if first < piece.offset or (first < last and not data):
        raise Fault(Kind.TEMPORARY, "the answer was for other bytes")
    return piece._replace(data=data, offset=first)


def _stamp(info: Info) -> str:
    return f"{info.size}:{info.version}"
