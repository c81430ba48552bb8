"""Sharded arrays, text and rare codecs are read by zarr-python, from chunks that dpivot fetches."""

from __future__ import annotations

import asyncio
import warnings
from collections.abc import Awaitable
from typing import TYPE_CHECKING, Any

import numpy as np
import zarr
from zarr.abc.store import OffsetByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.storage import StorePath

from dpivot._errors import InputError, RunError
from dpivot._storage.codecs import needs_pickle

if TYPE_CHECKING:
    from dpivot._storage.zarr_array import ZarrArray

_ONE_VALUE: dict[str, Any] = {
    "zarr_format": 2,
    "shape": [],
    "chunks": [],
    "dtype": "|u1",
    "fill_value": 0,
    "order": "C",
    "compressor": None,
    "filters": None,
}


class _GetOnly(Store):
    """It wraps no other store: a new way of reading in Zarr would find that empty, and give fill values."""

    supports_writes = supports_deletes = supports_listing = False

    def __eq__(self, other: object) -> bool:
        return self is other

    def _refuse(self, *_: Any, **__: Any) -> Any:
        raise NotImplementedError("this store only gets chunks")

    # Abstract in Store, and never needed to read an array. An empty answer could pass for a missing chunk.
    delete = exists = get_partial_values = list = list_dir = list_prefix = set = _refuse


class _Awaiting(_GetOnly):
    """Awaits a request when it is asked for a chunk, and keeps the answer."""

    def __init__(self, request: Awaitable[Any]) -> None:
        super().__init__(read_only=True)
        self._request, self.answer = request, None

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> None:
        self.answer = await self._request


def awaited(request: Awaitable[Any]) -> Any:
    """The answer to a request to a user's store, whose connections belong to zarr-python's event loop.

    Reading an array is the public way to run something on that loop.
    """
    store = _Awaiting(request)
    zarr.Array.from_dict(StorePath(store), dict(_ONE_VALUE))[()]
    return store.answer


class _Chunks(_GetOnly):
    """Serves chunks alone. The metadata is given apart, as it was when the input was opened and checked."""

    def __init__(self, array: ZarrArray) -> None:
        super().__init__(read_only=True)
        self._array = array

    async def get(self, key: str, prototype: Any = None, byte_range: Any = None) -> Any:
        start = stop = None
        if isinstance(byte_range, RangeByteRequest):
            start, stop = byte_range.start, byte_range.end
        elif isinstance(byte_range, OffsetByteRequest):
            start = byte_range.offset
        elif isinstance(byte_range, SuffixByteRequest):
            start = -byte_range.suffix
        data = await asyncio.to_thread((self._array.location / key).read, start, stop)
        if data is None:
            self._array.report_absent(key)
            return None
        return prototype.buffer.from_bytes(data)


def open_array(array: ZarrArray) -> Any:
    assert not needs_pickle(array.metadata)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of data types and codecs outside the specification
        try:
            return zarr.Array.from_dict(StorePath(_Chunks(array)), dict(array.metadata))
        except Exception as error:  # an unknown codec or data type, each with an error of its own
            raise InputError(
                f"zarr-python cannot open {array.location} ({error!r}). Install the package that provides "
                "its codec or data type, or save the array with standard ones."
            ) from None


def read_box(array: ZarrArray, box: list[range]) -> np.ndarray:
    index = tuple(slice(each.start, each.stop, each.step) for each in box)
    try:
        return np.asarray(open_array(array)[index])
    except (InputError, RunError, OSError, MemoryError):
        raise
    except Exception as error:  # each codec has errors of its own
        raise InputError(
            f"A chunk of {array.location} cannot be decoded ({error}). Restore it, or make the store again."
        ) from None
