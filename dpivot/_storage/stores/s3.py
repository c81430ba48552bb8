"""Amazon S3 and servers that speak its protocol, through s3fs."""

from __future__ import annotations

from typing import Any
from urllib.parse import unquote

import aiohttp
import s3fs
from botocore import exceptions
from botocore.parsers import ResponseParserError

from dpivot._storage.options import merged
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
from dpivot._storage.stores.filesystem import NO_CACHES, FileSystemStore
from dpivot._storage.urls import Url

_KIND_OF_CODE = {
    "NoSuchBucket": Kind.NO_BUCKET,
    "InvalidBucketName": Kind.NO_BUCKET,
    "ExpiredToken": Kind.EXPIRED,
    "InvalidToken": Kind.DENIED,
    "AuthorizationHeaderMalformed": Kind.BAD_SETTINGS,
    "PermanentRedirect": Kind.BAD_SETTINGS,
    "BadDigest": Kind.TEMPORARY,
    "ConditionalRequestConflict": Kind.TEMPORARY,
    "IncompleteBody": Kind.TEMPORARY,
    "InternalError": Kind.TEMPORARY,
    "OperationAborted": Kind.TEMPORARY,
    "RequestTimeout": Kind.TEMPORARY,
    "SlowDown": Kind.TEMPORARY,
    "XAmzContentSHA256Mismatch": Kind.TEMPORARY,
}
_NETWORK_ERRORS = (
    aiohttp.ClientError,
    exceptions.ConnectionError,
    exceptions.FlexibleChecksumError,
    exceptions.HTTPClientError,
    exceptions.IncompleteReadError,
    ResponseParserError,
)
_CREDENTIAL_ERRORS = (
    exceptions.CredentialRetrievalError,
    exceptions.NoCredentialsError,
    exceptions.PartialCredentialsError,
    exceptions.ProfileNotFound,
)


class Store(FileSystemStore):
    credentials = (
        "AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY or AWS_PROFILE, and AWS_ENDPOINT_URL for a server other "
        "than Amazon's; a public bucket needs `--storage-option anon=true`"
    )

    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        config: dict[str, Any] = {
            "connect_timeout": CONNECT_SECONDS,
            "read_timeout": SILENCE_SECONDS,
            "max_pool_connections": 64,
            # s3fs and the session both try again. A third layer would only multiply the waits.
            "retries": {"total_max_attempts": 1},
        }
        defaults: dict[str, Any] = {"config_kwargs": config | options.pop("config_kwargs", {})}
        if url.user:
            key, _, secret = url.user.partition(":")
            defaults |= {"key": unquote(key), "secret": unquote(secret)}
        if options.get("requester_pays"):  # older s3fs leaves it out of most requests
            defaults["s3_additional_kwargs"] = {"RequestPayer": "requester"}
        if options.get("token") == "anon":  # meant for a bucket of Google's in the same run
            del options["token"]
        self.bucket = url.root
        self.system = s3fs.S3FileSystem(**merged(defaults, options) | NO_CACHES)

    def get(self, key: str, start: int, stop: int | None) -> Piece:
        reply = self.system.call_s3("get_object", Bucket=self.bucket, Key=key, **range_header(start, stop))
        data = _read(reply["Body"])
        if (info := self.info_of(reply | {"size": len(data)})) is None:
            raise Fault(Kind.ABSENT)
        return Piece.of_reply(data, reply.get("ContentRange"), info.version, reply.get("ContentEncoding"))

    def info_of(self, entry: dict[str, Any]) -> Info | None:
        # Servers that keep objects in real folders answer for those too: with a type, or with an empty ETag.
        content_type = entry.get("ContentType") or ""
        if content_type.startswith(("httpd/unix-directory", "application/x-directory")):
            return None
        if entry.get("ETag") == '""' and not entry["size"]:
            return None
        return Info(entry["size"], entry.get("ETag", "").strip('"'))

    def explain(self, error: Exception) -> Fault:
        if isinstance(answer := error.__cause__ or error, exceptions.ClientError):
            code = str(answer.response["Error"].get("Code", ""))
            status = answer.response["ResponseMetadata"]["HTTPStatusCode"]
            return Fault.of_status(status, code, _KIND_OF_CODE.get(code))
        if isinstance(error, _CREDENTIAL_ERRORS):
            return Fault(Kind.DENIED, f"no usable credentials were found: {error}")
        if "Invalid bucket name" in str(error):
            return Fault(Kind.NO_BUCKET)
        return Fault.of_error(error, _NETWORK_ERRORS)


@blocking
async def _read(body: Any) -> bytes:
    try:
        return await body.read()
    finally:
        body.close()
