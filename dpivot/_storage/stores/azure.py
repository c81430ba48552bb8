"""Azure Blob Storage. adlfs turns the options into a client of Azure's own library, which makes the requests.

adlfs's file methods would not do: they list a missing container as empty, and do not wait for a copy to end.
"""

from __future__ import annotations

import asyncio
import os
from typing import Any

import adlfs
import aiohttp
from azure.core import exceptions
from azure.storage.blob.aio import BlobPrefix

from dpivot._errors import InputError
from dpivot._storage.stores.contract import (
    CONNECT_SECONDS,
    SILENCE_SECONDS,
    Fault,
    Info,
    Kind,
    Piece,
)
from dpivot._storage.stores.event_loop import blocking
from dpivot._storage.urls import Url

_KIND_OF_CODE = {
    "ContainerNotFound": Kind.NO_BUCKET,
    "BlobAlreadyExists": Kind.EXISTS,
    "InvalidAuthenticationInfo": Kind.EXPIRED,
    "PublicAccessNotPermitted": Kind.DENIED,
}
_NETWORK_ERRORS = (
    aiohttp.ClientError,
    exceptions.HttpResponseError,
    exceptions.ServiceRequestError,
    exceptions.ServiceResponseError,
)


class Store:
    credentials = (
        "AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT_NAME with AZURE_STORAGE_ACCOUNT_KEY, "
        "AZURE_STORAGE_SAS_TOKEN or `az login`; a public container needs `--storage-option anon=true`"
    )

    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        container, _, host = url.root.partition("@")
        account = url.account
        in_url = {"account_name": account, "sas_token": url.query}
        if "." in host:  # The rest of the host names the cloud. Its blobs are served beside its "dfs".
            in_url["account_host"] = host.replace(".dfs.", ".blob.", 1)
        defaults: dict[str, Any] = {name: value for name, value in in_url.items() if value}
        if "AZURE_STORAGE_ANON" not in os.environ:
            defaults["anon"] = False  # or else older adlfs ignores `az login`
        self.system = adlfs.AzureBlobFileSystem(**defaults | options | {"skip_instance_cache": True})
        self.container = self.system.service_client.get_container_client(container)
        if account and self.container.account_name not in (account, None):
            raise InputError(
                f"{url} is in the account {account}, but the connection string or account name that is set "
                "is another account's. Unset AZURE_STORAGE_CONNECTION_STRING, or mend `--storage-option`."
            )
        self.request = {
            "retry_total": 0,  # the library's first pause is 15 s, so the session tries again in its place
            "connection_timeout": options.get("connection_timeout", CONNECT_SECONDS),
            "read_timeout": options.get("read_timeout", SILENCE_SECONDS),
        }

    @blocking
    async def get(self, key: str, start: int, stop: int | None) -> Piece:
        blob = self.container.get_blob_client(key)
        if start < 0:  # Azure knows no ranges from the end
            start = max(0, (await blob.get_blob_properties(**self.request)).size + start)
        span = {"offset": start, "length": stop and stop - start} if start or stop else {}
        download = await blob.download_blob(decompress=False, **span, **self.request)
        properties, data = download.properties, await download.readall()
        size = int(properties.content_range.rpartition("/")[2]) if span else len(data)
        info = Info(size, _file_info(properties).version)
        return Piece(data, start, info, properties.content_settings.content_encoding)

    @blocking
    async def head(self, key: str) -> Info:
        return _file_info(await self.container.get_blob_client(key).get_blob_properties(**self.request))

    @blocking
    async def put(self, key: str, data: bytes, exclusive: bool) -> None:
        await self.container.upload_blob(key, data, overwrite=not exclusive, **self.request)

    @blocking
    async def listing(self, prefix: str, deep: bool) -> dict[str, Info | None]:
        list_blobs = self.container.list_blobs if deep else self.container.walk_blobs
        return {
            blob.name.removeprefix(prefix): None if _is_folder(blob) else _file_info(blob)
            async for blob in list_blobs(prefix or None, include=["metadata"], **self.request)
        }

    @blocking
    async def find_bucket(self) -> None:
        await anext(self.container.list_blobs(results_per_page=1, **self.request).by_page())

    @blocking
    async def delete(self, key: str) -> None:
        if not key.endswith("/"):  # Azure keeps a folder under its plain name, which is deleted next
            await self.container.delete_blob(key, **self.request)

    @blocking
    async def copy(self, key: str, bucket: str, target: str) -> None:
        blob = self.system.service_client.get_blob_client(bucket.partition("@")[0], target)
        started = await blob.start_copy_from_url(self.container.get_blob_client(key).url, **self.request)
        status = started["copy_status"]
        while status == "pending":
            await asyncio.sleep(0.2)
            status = (await blob.get_blob_properties(**self.request)).copy.status
        if status != "success":
            raise Fault(Kind.TEMPORARY, f"the copy ended as {status}")

    def explain(self, error: Exception) -> Fault:
        if isinstance(error, exceptions.HttpResponseError) and (status := error.status_code or 0) >= 300:
            code = getattr(error, "error_code", None) or ""
            code = getattr(code, "value", code)
            return Fault.of_status(status, code, _KIND_OF_CODE.get(code))
        if isinstance(error, exceptions.ClientAuthenticationError):
            return Fault(Kind.DENIED, "no usable credentials were found")
        return Fault.of_error(error, _NETWORK_ERRORS)


def _is_folder(blob: Any) -> bool:
    """Accounts with a hierarchical namespace keep an empty blob for each folder."""
    if isinstance(blob, BlobPrefix) or blob.name.endswith("/"):
        return True
    return (blob.metadata or {}).get("hdi_isfolder") == "true"


def _file_info(blob: Any) -> Info:
    if _is_folder(blob):
        raise Fault(Kind.ABSENT)
    return Info(blob.size, blob.etag.strip('"'))
