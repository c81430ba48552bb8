"""The parts of a URL, and which of them are secret."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

WEB = ("https", "http")
AZURE = ("az", "abfs", "abfss")
# The module in stores/ that serves each scheme.
STORE_OF_SCHEME = {
    **dict.fromkeys(("s3", "s3a"), "s3"),
    **dict.fromkeys(("gs", "gcs"), "gcs"),
    **dict.fromkeys(AZURE, "azure"),
    **dict.fromkeys(WEB, "web"),
}

# A secret key may hold slashes, so a colon that starts no port number reaches as far as the next "@".
_USER = re.compile(r"([^/?]*|[^/:?]*:[^@]*)@")
_PORT = re.compile(r"(\[.*\]|[^/:?@]*):\d+[/?]")
# In an object store a question mark can belong to a name.
_QUERY = re.compile(r"\?(?=[\w.%-]+=)")
_SECRET_VARIABLE = re.compile(r"(AWS|AZURE|GOOGLE|FSSPEC)_.*(KEY|SECRET|TOKEN|PASSWORD|CONNECTION)")
_SHORTEST_SECRET = 4


class Url(NamedTuple):
    """``scheme://user@root/key?query``, where `root` is a bucket or a web server."""

    scheme: str
    user: str
    root: str
    key: str
    query: str

    @classmethod
    def parse(cls, text: str) -> Url:
        scheme, rest = text.split("://", 1)
        scheme, user = scheme.lower(), ""
        credentials = None if scheme in WEB and _PORT.match(rest) else _USER.match(rest)
        if credentials and not (
            scheme in AZURE and ":" not in credentials[1]
        ):  # Azure writes container@account
            user, rest = credentials[1], rest[credentials.end() :]
        if scheme in WEB:
            path, _, query = rest.partition("#")[0].partition("?")
        else:
            path, query = [*_QUERY.split(rest, maxsplit=1), ""][:2]
        root, _, key = path.partition("/")
        return cls(scheme, user, root, key.strip("/"), query)

    def __repr__(self) -> str:
        return self._replace(user="", query="").with_secrets()

    def with_secrets(self) -> str:
        user = f"{self.user}@" if self.user else ""
        key = f"/{self.key}" if self.key else ""
        query = f"?{self.query}" if self.query else ""
        return f"{self.scheme}://{user}{self.root}{key}{query}"

    def plain(self) -> str:
        """One spelling for all URLs of a place. An Azure container may be written without its account.

        >>> Url.parse("s3a://bucket/fit").plain(), Url.parse("abfss://box@me.dfs.core.windows.net/a").plain()
        ('s3://bucket/fit', 'azure://box/a')
        """
        root = self.root.partition("@")[0] if self.scheme in AZURE else self.root
        return f"{STORE_OF_SCHEME.get(self.scheme, self.scheme)}://{root}/{self.key}".rstrip("/")

    @property
    def account(self) -> str:
        """The Azure account, if the URL names one."""
        return self.root.partition("@")[2].partition(".")[0]

    def parent(self) -> Url:
        return self._replace(key=self.key.rpartition("/")[0])

    def child(self, name: str) -> Url:
        name = quote(name) if self.scheme in WEB else name
        return self._replace(key=f"{self.key}/{name}".strip("/"))


def scrubbed(text: str, url: Url, options: Mapping[str, Any]) -> str:
    """A library's message without anything that the user gave in confidence."""
    given = [url.user, url.query, *_texts(options)]
    given += [value for name, value in os.environ.items() if _SECRET_VARIABLE.match(name)]
    # Connection strings, queries and headers are also quoted piece by piece.
    pieces = [piece for whole in given for piece in re.split(r"[;&:@\s]", whole)]
    secrets = {*given, *pieces, *(piece.partition("=")[2] for piece in pieces)}
    secrets |= {form for secret in secrets for form in (unquote(secret), quote(secret, safe=""))}
    for secret in sorted(secrets, key=len, reverse=True):
        if len(secret) >= _SHORTEST_SECRET:
            text = text.replace(secret, "***")
    return " ".join(text.split())


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for each in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(each)
