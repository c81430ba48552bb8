"""Object stores and web servers: the operations of `Location`, built from single requests."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Iterator, Mapping
from functools import partial
from typing import IO, TYPE_CHECKING, Any

from dpivot._errors import InputError, RunError
from dpivot._storage.stores.contract import Fault, Info, Kind, Page, Piece
from dpivot._storage.stream import RangeReader
from dpivot._storage.urls import WEB, Url

if TYPE_CHECKING:
    from dpivot._storage.session import Session

Options = Mapping[str, Any]
KEYS_PER_PAGE = 1000


class CannotList(InputError):
    """A web server does not say which files it has."""


def without_secrets(url: str) -> str:
    return str(Url.parse(url))


def join(url: str, name: str) -> str:
    return Url.parse(url).child(name).with_secrets()


def parent(url: str) -> str:
    parts = Url.parse(url)
    return parts._replace(key=parts.key.rpartition("/")[0]).with_secrets()


def require_writable(url: str) -> None:
    if "://" in url and (place := Url.parse(url)).scheme in WEB:
        raise InputError(
            f"Cannot write to {place}: {place.scheme}:// is read-only. Give a path, s3://, gs:// or az://."
        )


def read(url: str, options: Options, start: int | None, stop: int | None) -> bytes | None:
    session, place = _open(url, options)
    start = start or 0
    if stop is not None and not 0 <= start < stop:  # no byte range says this, so it takes the size
        if (info := _head(session, place)) is None:
            return None
        start, stop, _ = slice(start, stop).indices(info.size)
        if start >= stop:
            return b""
    piece = _get(session, place, start, stop)
    return None if piece is None else piece.data


def open_stream(url: str, options: Options) -> IO[bytes]:
    session, place = _open(url, options)
    if (info := _head(session, place)) is None:
        raise InputError(f"There is no file {place}. Check the URL.")

    def fetch(start: int, stop: int) -> bytes:
        piece = _get(session, place, start, stop)
        if piece is None or piece.info != info:
            raise RunError(f"{place} changed while it was read. Run the command again when it is finished.")
        return piece.data

    return io.BufferedReader(RangeReader(fetch, info.size))


def write(url: str, options: Options, data: bytes) -> None:
    session, place = _open_to_write(url, options)
    session.ask("write", place, partial(session.store.put, place.key, bytes(data), False))


def create(url: str, options: Options, data: bytes) -> bool:
    """Each caller must bring data of its own, by which it knows the object as its own."""
    session, place = _open_to_write(url, options)
    put = partial(session.store.put, place.key, bytes(data), True)
    if session.ask("write", place, put, Kind.EXISTS) is not Kind.EXISTS:
        return True
    # An attempt whose answer was lost, also one that aiohttp repeats unasked, may have stored it.
    return read(url, options, None, None) == data


def stamp(url: str, options: Options) -> str | None:
    session, place = _open(url, options)
    if (info := _head(session, place)) is None:
        return None
    if not info.version and (piece := _get(session, place, 0, None)):
        info = Info(info.size, hashlib.sha256(piece.data).hexdigest())
    return _stamp(info)


def children(url: str, options: Options) -> list[str]:
    session, place = _open(url, options)
    keys = (key for page in _pages(session, place, deep=False) for key in (*page.files, *page.folders))
    return sorted({key[len(place.key) :].strip("/") for key in keys} - {""})


def files(url: str, options: Options) -> dict[str, str]:
    session, place = _open(url, options)
    return {
        key[len(place.key) :].lstrip("/"): _stamp(info)
        for page in _pages(session, place, deep=True)
        for key, info in page.files.items()
        if not key.endswith("/")  # the mark of a folder
    }


def remove(url: str, options: Options) -> None:
    session, place = _open_to_write(url, options)
    found = {key for page in _pages(session, place, deep=True) for key in page.files}
    if session.store.may_keep_folders:
        found |= {key[: at + 1] for key in found for at in range(len(place.key), len(key)) if key[at] == "/"}
    keys = sorted((found | {place.key}) - {""}, reverse=True)  # each folder after what is in it
    for first in range(0, len(keys), step := session.store.deletes_at_once):
        session.ask("delete", place, partial(session.store.delete, keys[first : first + step]))


def copy(url: str, target: str, options: Options) -> None:
    (session, place), goal = _open_to_write(url, options), Url.parse(target)
    session.ask("copy", place, partial(session.store.copy, place.key, goal.root, goal.key))


def _open(url: str, options: Options) -> tuple[Session, Url]:
    from dpivot._storage.session import Session  # fsspec's event loop is no part of a run on disk

    place = Url.parse(url)
    return Session.of(place, options), place


def _open_to_write(url: str, options: Options) -> tuple[Session, Url]:
    require_writable(url)
    session, place = _open(url, options)
    session.require_bucket()
    return session, place


def _head(session: Session, place: Url) -> Info | None:
    if place.key or place.scheme in WEB:
        found = session.ask("read", place, partial(session.store.head, place.key), Kind.ABSENT)
        if isinstance(found, Info):
            return found
    session.require_bucket()
    return None


def _get(session: Session, place: Url, start: int, stop: int | None) -> Piece | None:
    """Exactly the bytes ``[start:stop]``, whether or not the server heeds ranges."""

    async def get() -> Piece:
        piece = await session.store.get(place.key, start, stop)
        first, last, _ = slice(start, stop).indices(piece.info.size)
        data = piece.data[first - piece.offset : last - piece.offset]
        if first < piece.offset or len(data) != last - first:
            raise Fault(Kind.PASSING, "the answer was cut short")
        return Piece(data, first, piece.info)

    if place.key or place.scheme in WEB:
        found = session.ask("read", place, get, Kind.ABSENT, Kind.PAST_THE_END)
        if found is not Kind.ABSENT:
            return found if isinstance(found, Piece) else Piece(b"", start, Info(0, ""))
    session.require_bucket()
    return None


def _pages(session: Session, place: Url, deep: bool) -> Iterator[Page]:
    if place.scheme in WEB:
        raise CannotList(
            f"Cannot list {place}: a web server does not say which files it has. "
            "Consolidate the store's metadata (zarr.consolidate_metadata), or download it."
        )
    token, prefix = None, place.key and f"{place.key}/"
    while True:
        request = partial(session.store.page, prefix, deep, token, KEYS_PER_PAGE)
        page = session.ask("list", place, request)
        assert isinstance(page, Page)
        yield page
        if not (token := page.token):
            return


def _stamp(info: Info) -> str:
    return f"{info.size}:{info.version}"
