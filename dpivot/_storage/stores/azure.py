"""Azure Blob Storage, through adlfs and the client that it sets up."""

from __future__ import annotations

import asyncio
from typing import Any

import adlfs
import aiohttp
from azure.core import exceptions
from azure.storage.blob.aio import BlobPrefix

from dpivot._storage.stores.contract import CONNECT_SECONDS, SILENCE_SECONDS, Fault, Info, Kind, Page, Piece
from dpivot._storage.urls import Url

_ONCE = {"retry_total": 0, "connection_timeout": CONNECT_SECONDS, "read_timeout": SILENCE_SECONDS}
_KINDS = {
    "ContainerNotFound": Kind.NO_BUCKET,
    "BlobAlreadyExists": Kind.EXISTS,
    "InvalidAuthenticationInfo": Kind.DENIED,
}
_NETWORK = (
    aiohttp.ClientError,
    exceptions.IncompleteReadError,
    exceptions.ServiceRequestError,
    exceptions.ServiceResponseError,
)


class Store:
    credentials = (
        "AZURE_STORAGE_CONNECTION_STRING, or AZURE_STORAGE_ACCOUNT_NAME with AZURE_STORAGE_ACCOUNT_KEY, "
        "AZURE_STORAGE_SAS_TOKEN or `az login`"
    )
    deletes_at_once = 32
    may_keep_folders = False

    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        container, _, host = url.root.partition("@")
        in_url = {"account_name": host.partition(".")[0], "sas_token": url.query}
        options = {name: value for name, value in in_url.items() if value} | options
        self.system = adlfs.AzureBlobFileSystem(**options)
        self.container = self.system.service_client.get_container_client(container)

    async def get(self, key: str, start: int, stop: int | None) -> Piece:
        if start < 0:  # Azure knows no ranges from the end
            start = max(0, (await self.head(key)).size + start)
        span = {"offset": start, "length": stop and stop - start} if start or stop else {}
        download = await self.container.download_blob(key, **span, **_ONCE)
        found, data = download.properties, await download.readall()
        _refuse_folder(found)
        size = int(found.content_range.rpartition("/")[2]) if span else len(data)
        return Piece(data, start, Info(size, found.etag.strip('"')))

    async def head(self, key: str) -> Info:
        found = await self.container.get_blob_client(key).get_blob_properties(**_ONCE)
        _refuse_folder(found)
        return Info(found.size, found.etag.strip('"'))

    async def put(self, key: str, data: bytes, exclusive: bool) -> None:
        await self.container.upload_blob(key, data, overwrite=not exclusive, **_ONCE)

    async def page(self, prefix: str, deep: bool, token: str | None, most: int) -> Page:
        lister = self.container.list_blobs if deep else self.container.walk_blobs
        pages = lister(prefix or None, include=["metadata"], results_per_page=most, **_ONCE).by_page(token)
        page = Page()
        async for each in await anext(pages):
            if isinstance(each, BlobPrefix):
                page.folders.append(each.name)
            else:
                page.files[each.name + "/" * _is_folder(each)] = Info(each.size, each.etag.strip('"'))
        page.token = pages.continuation_token
        return page

    async def delete(self, keys: list[str]) -> None:
        calls = [self.container.delete_blob(key, **_ONCE) for key in keys if not key.endswith("/")]
        for outcome in await asyncio.gather(*calls, return_exceptions=True):
            if isinstance(outcome, Exception) and self.explain(outcome).kind is not Kind.ABSENT:
                raise outcome
        for folder in (key for key in keys if key.endswith("/")):  # one by one, since each must be empty
            await self.delete([folder.rstrip("/")])

    async def copy(self, key: str, bucket: str, target: str) -> None:
        blob = self.system.service_client.get_blob_client(bucket.partition("@")[0], target)
        started = await blob.start_copy_from_url(self.container.get_blob_client(key).url, **_ONCE)
        status = started["copy_status"]
        while status == "pending":
            await asyncio.sleep(0.2)
            status = (await blob.get_blob_properties(**_ONCE)).copy.status
        if status != "success":
            raise Fault(Kind.PASSING, f"the copy ended as {status}")

    def explain(self, error: Exception) -> Fault:
        if isinstance(error, exceptions.HttpResponseError) and (error.status_code or 0) >= 300:
            code = getattr(error, "error_code", None) or ""
            code = getattr(code, "value", code)
            fault = Fault.of_status(error.status_code or 0, code)
            return Fault(_KINDS.get(code, fault.kind), fault.detail)
        if isinstance(error, exceptions.ClientAuthenticationError):
            return Fault(Kind.DENIED, "no usable credentials were found")
        return Fault.of_error(error, (*_NETWORK, exceptions.HttpResponseError))


def _is_folder(blob: Any) -> bool:
    """Accounts with a hierarchical namespace keep an empty blob for each folder."""
    return (blob.metadata or {}).get("hdi_isfolder") == "true"


def _refuse_folder(blob: Any) -> None:
    if _is_folder(blob):
        raise Fault(Kind.ABSENT)
