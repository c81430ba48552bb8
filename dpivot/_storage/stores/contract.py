"""What every remote store offers. The libraries' own retries are off: `session.py` has the one policy."""

from __future__ import annotations

import ssl
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import NamedTuple, Protocol

CONNECT_SECONDS = 5
SILENCE_SECONDS = 30


class Kind(Enum):
    ABSENT = auto()
    EXISTS = auto()
    PAST_THE_END = auto()
    NO_BUCKET = auto()
    DENIED = auto()
    BAD_SETTINGS = auto()
    REFUSED = auto()
    PASSING = auto()


class Fault(Exception):
    """Why a request failed, in terms that all stores share."""

    def __init__(self, kind: Kind, detail: str = "") -> None:
        super().__init__(kind, detail)
        self.kind, self.detail = kind, detail

    @classmethod
    def of_status(cls, status: int, code: str = "") -> Fault:
        kinds = {401: Kind.DENIED, 403: Kind.DENIED, 404: Kind.ABSENT, 412: Kind.EXISTS}
        kinds |= {416: Kind.PAST_THE_END, 501: Kind.REFUSED, 507: Kind.REFUSED}
        other = Kind.PASSING if status in (408, 429, 499) or status >= 500 else Kind.REFUSED
        return cls(kinds.get(status, other), f"HTTP {status} {'' if code == str(status) else code}".strip())

    @classmethod
    def of_error(cls, error: BaseException, passing: tuple[type, ...]) -> Fault:
        """For a request that got no whole answer. `passing` are the library's errors of the network."""
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, ssl.SSLCertVerificationError):
                return cls(Kind.BAD_SETTINGS, "the server's TLS certificate is not trusted")
            cause = cause.__cause__ or cause.__context__
        if isinstance(error, (*passing, ConnectionError, TimeoutError, ssl.SSLError)):
            return cls(Kind.PASSING, type(error).__name__)
        kind = Kind.BAD_SETTINGS if isinstance(error, TypeError | ValueError) else Kind.REFUSED
        return cls(kind, f"{type(error).__name__}: {error}")


class Info(NamedTuple):
    """An object's size, and text that changes with its content; empty if the server gives none."""

    size: int
    version: str


class Piece(NamedTuple):
    """Bytes of an object, from `offset` on."""

    data: bytes
    offset: int
    info: Info

    @classmethod
    def of_reply(cls, data: bytes, content_range: str | None, version: str) -> Piece:
        if not content_range:
            return cls(data, 0, Info(len(data), version))
        span, _, size = content_range.split()[-1].partition("/")
        return cls(data, int(span.partition("-")[0]), Info(int(size), version))


@dataclass
class Page:
    """Part of a listing, with whole keys. `token` asks for the next part."""

    files: dict[str, Info] = field(default_factory=dict)
    folders: list[str] = field(default_factory=list)
    token: str | None = None


class Readable(Protocol):
    credentials: str
    """Where the user puts credentials, for messages."""

    async def get(self, key: str, start: int, stop: int | None) -> Piece:
        """At least these bytes, as far as the object has them. A negative `start` counts from the end."""

    async def head(self, key: str) -> Info: ...

    def explain(self, error: Exception) -> Fault: ...


class Bucket(Readable, Protocol):
    deletes_at_once: int
    may_keep_folders: bool
    """Whether a folder can outlive its files without a mark in deep listings, as in SeaweedFS."""

    async def put(self, key: str, data: bytes, exclusive: bool) -> None: ...

    async def page(self, prefix: str, deep: bool, token: str | None, most: int) -> Page: ...

    async def delete(self, keys: list[str]) -> None: ...

    async def copy(self, key: str, bucket: str, target: str) -> None: ...


def range_header(start: int, stop: int | None) -> dict[str, str]:
    if start < 0:
        return {"Range": f"bytes={start}"}
    if start == 0 and stop is None:
        return {}
    return {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"}
