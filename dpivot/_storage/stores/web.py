"""Web servers, for reading only, through the aiohttp session of fsspec's HTTP file system."""

from __future__ import annotations

from typing import Any
from urllib.parse import quote

import aiohttp
import yarl
from fsspec.implementations.http import HTTPFileSystem

from dpivot._storage.stores.contract import (
    CONNECT_SECONDS,
    SILENCE_SECONDS,
    Fault,
    Info,
    Kind,
    Piece,
    range_header,
)
from dpivot._storage.stores.event_loop import blocking
from dpivot._storage.urls import Url

# Other options are meant for the output's store, and are no business of the web server.
_REQUEST_OPTIONS = ("auth", "cookies", "headers", "params", "proxy", "ssl")
_LEFT_UNQUOTED = "%/?=&:@!$'()*+,;[]"


class Store:
    credentials = (
        "the user and password or the token in the URL, or `--storage-option "
        "https.headers.Authorization=...`; some servers also answer this way for a file that they do not have"
    )

    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        timeout = aiohttp.ClientTimeout(sock_connect=CONNECT_SECONDS, sock_read=SILENCE_SECONDS)
        client = {"timeout": timeout, "trust_env": True} | options.get("client_kwargs", {})
        self.url = url._replace(user=quote(url.user, "%:"), query=quote(url.query, _LEFT_UNQUOTED))
        self.system = HTTPFileSystem(client_kwargs=client, skip_instance_cache=True)
        self.request = {name: options[name] for name in _REQUEST_OPTIONS if name in options}

    @blocking
    async def get(self, key: str, start: int, stop: int | None) -> Piece:
        wanted = range_header(start, stop)
        async with await self._open(key, wanted) as reply:
            if wanted and reply.status != 206:
                raise Fault(Kind.NO_RANGES)
            span, encoding = reply.headers.get("Content-Range"), reply.headers.get("Content-Encoding")
            return Piece.of_reply(await reply.read(), span, _version(reply), encoding if wanted else None)

    @blocking
    async def download(self, key: str, path: str) -> None:
        async with await self._open(key, {}) as reply:
            with open(path, "wb") as file:
                async for data in reply.content.iter_any():
                    file.write(data)

    @blocking
    async def head(self, key: str) -> Info:
        try:
            reply = await self._open(key, range_header(0, 1))  # signed URLs allow no HEAD
        except Fault as fault:
            if fault.kind is not Kind.PAST_THE_END:
                raise
            return Info(0, "empty")
        async with reply:
            if reply.status != 206:
                return Info(reply.content_length or 0, _version(reply))
            await reply.read()  # so that the connection can be used again
            size = reply.headers.get("Content-Range", "").rpartition("/")[2]
            return Info(int(size) if size.isdigit() else 0, _version(reply))

    async def _open(self, key: str, wanted: dict[str, str]) -> aiohttp.ClientResponse:
        """The reply to a GET. `wanted` is the header for a range; without one the body is also decoded."""
        # A signed URL must reach the server exactly as it was typed.
        address = yarl.URL(self.url._replace(key=quote(key, _LEFT_UNQUOTED)).with_secrets(), encoded=True)
        headers = {**self.request.get("headers", {}), "Accept-Encoding": "identity", **wanted}
        session = await self.system.set_session()
        reply = await session.get(address, auto_decompress=not wanted, **self.request | {"headers": headers})
        is_page = reply.url.path.endswith("/") and reply.content_type == "text/html" and reply.status != 401
        if reply.status in (200, 206) and not is_page:
            return reply
        reply.close()
        if is_page and (reply.ok or (reply.status == 403 and reply.history)):
            if not reply.history or reply.url.path.rstrip("/") == address.path.rstrip("/"):
                raise Fault(Kind.ABSENT)  # the index of a folder
            raise Fault(Kind.DENIED, "the server sends to another page, perhaps to sign in")
        raise Fault.of_status(reply.status)

    def explain(self, error: Exception) -> Fault:
        if isinstance(error, aiohttp.InvalidURL | aiohttp.TooManyRedirects):
            return Fault(Kind.BAD_SETTINGS, type(error).__name__)
        return Fault.of_error(error, (aiohttp.ClientError,))


def _version(reply: aiohttp.ClientResponse) -> str:
    return reply.headers.get("ETag", "").strip('"') or reply.headers.get("Last-Modified", "")
