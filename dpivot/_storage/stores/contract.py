"""What every kind of remote store offers to `session.py` and `remote.py`."""

from __future__ import annotations

import ssl
from enum import Enum, auto
from typing import NamedTuple, Protocol

CONNECT_SECONDS = 5
SILENCE_SECONDS = 30


class Kind(Enum):
    ABSENT = auto()
    EXISTS = auto()
    PAST_THE_END = auto()
    NO_RANGES = auto()  # the server sends this object whole or not at all
    NO_BUCKET = auto()
    DENIED = auto()
    EXPIRED = auto()  # denied, but fresh credentials may do
    BAD_SETTINGS = auto()
    REFUSED = auto()
    TEMPORARY = auto()


_KIND_OF_STATUS = {
    401: Kind.EXPIRED,
    403: Kind.DENIED,
    404: Kind.ABSENT,
    408: Kind.TEMPORARY,
    412: Kind.EXISTS,
    416: Kind.PAST_THE_END,
    429: Kind.TEMPORARY,
    499: Kind.TEMPORARY,
    501: Kind.REFUSED,
    507: Kind.REFUSED,
}


class Fault(Exception):
    """Why a request failed, in terms that all stores share."""

    def __init__(self, kind: Kind, detail: str = "") -> None:
        super().__init__(kind, detail)
        self.kind, self.detail = kind, detail

    @classmethod
    def of_status(cls, status: int, code: str = "", kind: Kind | None = None) -> Fault:
        """For an HTTP status. `code` is the store's name for the error, and `kind` what that name means."""
        kind = kind or _KIND_OF_STATUS.get(status, Kind.TEMPORARY if status >= 500 else Kind.REFUSED)
        return cls(kind, f"HTTP {status}" if code in ("", str(status)) else f"HTTP {status} {code}")

    @classmethod
    def of_error(cls, error: BaseException, network_errors: tuple[type, ...]) -> Fault:
        """For an error that carries no HTTP status."""
        cause: BaseException | None = error
        while cause is not None:
            if isinstance(cause, ssl.SSLCertVerificationError):
                return cls(Kind.BAD_SETTINGS, "the server's TLS certificate is not trusted")
            cause = cause.__cause__ or cause.__context__
        if isinstance(error, (*network_errors, ConnectionError, TimeoutError, ssl.SSLError)):
            return cls(Kind.TEMPORARY, type(error).__name__)
        # fsspec's errors have no errno. Those that have one are about a file on this machine, such as a key.
        if isinstance(error, FileNotFoundError | FileExistsError) and error.errno is None:
            return cls.of_status(404 if isinstance(error, FileNotFoundError) else 412)
        kind = Kind.BAD_SETTINGS if isinstance(error, TypeError | ValueError) else Kind.REFUSED
        return cls(kind, f"{type(error).__name__}: {error}")


class Info(NamedTuple):
    """An object's size, and text that changes with its content; empty if the server gives none."""

    size: int
    version: str


class Piece(NamedTuple):
    """Bytes of an object, from `offset` on. `encoding` is its Content-Encoding, if that is still to undo."""

    data: bytes
    offset: int
    info: Info
    encoding: str | None = None

    @classmethod
    def of_reply(cls, data: bytes, content_range: str | None, version: str, encoding: str | None) -> Piece:
        if not content_range:
            return cls(data, 0, Info(len(data), version), encoding)
        span, _, size = content_range.split()[-1].partition("/")
        if not size.isdigit():  # "*", from a server that does not know where the object ends
            raise Fault(Kind.NO_RANGES)
        return cls(data, int(span.partition("-")[0]), Info(int(size), version), encoding)


class Store(Protocol):
    """One bucket, or one web server. A web server has only the methods that read."""

    credentials: str
    """Where the user puts credentials, for messages."""

    def get(self, key: str, start: int, stop: int | None) -> Piece:
        """These bytes, or more, or the first of them. A negative `start` counts from the end."""

    def download(self, key: str, path: str) -> None:
        """Put the decoded content in a file. Only a store whose `get` can fail with NO_RANGES has this."""

    def head(self, key: str) -> Info: ...

    def put(self, key: str, data: bytes, exclusive: bool) -> None: ...

    def listing(self, prefix: str, deep: bool) -> dict[str, Info | None]:
        """What lies below a folder, by the rest of its key. Folders have None. `prefix` is "" or "a/b/"."""

    def find_bucket(self) -> None:
        """A cheap request that fails if the bucket does not exist."""

    def delete(self, key: str) -> None:
        """Delete an object, or the mark of an empty folder if the key ends in a slash."""

    def copy(self, key: str, bucket: str, target: str) -> None: ...

    def explain(self, error: Exception) -> Fault: ...


def range_header(start: int, stop: int | None) -> dict[str, str]:
    if start < 0:
        return {"Range": f"bytes={start}"}
    if start == 0 and stop is None:
        return {}
    return {"Range": f"bytes={start}-{'' if stop is None else stop - 1}"}
