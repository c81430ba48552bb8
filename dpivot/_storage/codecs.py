"""The common Zarr codecs, applied to one chunk without zarr-python's cost for each call."""

from __future__ import annotations

import json
import struct
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import google_crc32c
import numcodecs
import numpy as np
from numcodecs import blosc

COMPRESSORS = ("blosc", "zstd", "gzip", "zlib", "lz4", "bz2")


class Corrupt(Exception):
    """The bytes are not a chunk of this array."""


@dataclass(frozen=True)
class Plain:
    """Numbers in C order, perhaps compressed, perhaps with a CRC32C after them."""

    dtype: np.dtype[Any]
    compressor: str | None
    has_checksum: bool

    @classmethod
    def of(cls, metadata: Mapping[str, Any]) -> Plain | None:
        """None where the array needs zarr-python."""
        dtype = numeric_dtype(metadata)
        if dtype is None:
            return None
        if metadata["zarr_format"] == 2:
            settings = metadata.get("compressor") or {}
            is_plain = not metadata.get("filters") and metadata.get("order", "C") == "C"
            is_known = settings.get("id") in (None, *COMPRESSORS)
            return cls(dtype, settings.get("id"), False) if is_plain and is_known else None
        first, *rest = metadata["codecs"]
        names = [codec["name"] for codec in rest]
        has_checksum = names[-1:] == ["crc32c"]
        names = names[: len(names) - has_checksum]
        if first["name"] != "bytes" or names not in ([], ["blosc"], ["zstd"], ["gzip"]):
            return None
        if metadata.get("storage_transformers"):
            return None
        is_big = first.get("configuration", {}).get("endian") == "big"
        return cls(dtype.newbyteorder(">" if is_big else "<"), names[0] if names else None, has_checksum)

    def decode(self, data: bytes, out: np.ndarray) -> None:
        """Fill a contiguous array that has the shape of a chunk."""
        body: Any = without_checksum(data) if self.has_checksum else data
        try:
            if self.compressor == "blosc":
                # Blosc trusts the sizes in its header, and would read past the end of a truncated chunk.
                if struct.unpack_from("<I4xI", body, 4) != (out.nbytes, len(body)):
                    raise Corrupt("it has the wrong length")
                blosc.decompress(body, out.reshape(-1).view(np.uint8))
            else:
                raw = numcodecs.get_codec({"id": self.compressor}).decode(body) if self.compressor else body
                out[...] = np.frombuffer(raw, out.dtype).reshape(out.shape)
        except (Corrupt, MemoryError):
            raise
        except Exception as error:  # each compressor has errors of its own
            raise Corrupt("it cannot be decoded") from error
        if not self.dtype.isnative:
            out.byteswap(inplace=True)


def numeric_dtype(metadata: Mapping[str, Any]) -> np.dtype[Any] | None:
    name = metadata["dtype" if metadata["zarr_format"] == 2 else "data_type"]
    try:
        dtype = np.dtype(name) if isinstance(name, str) else None
    except TypeError:
        return None
    return dtype if dtype is not None and dtype.kind in "biufc" else None


def needs_pickle(metadata: Mapping[str, Any]) -> bool:
    return "pickle" in json.dumps([metadata.get(key) for key in ("codecs", "filters", "compressor")]).lower()


def with_checksum(body: bytes) -> tuple[bytes, bytes]:
    """The two parts of what is stored. To join them would copy the whole body."""
    return body, google_crc32c.value(body).to_bytes(4, "little")


def without_checksum(data: bytes) -> np.ndarray:
    body = np.frombuffer(data, np.uint8)[:-4]
    if len(data) < 4 or google_crc32c.value(body) != checksum_of(data):
        raise Corrupt("its checksum is wrong")
    return body


def checksum_of(data: bytes) -> int:
    return int.from_bytes(data[-4:], "little")


def own_codecs(dtype: np.dtype[Any], repeats: bool = False) -> list[dict[str, Any]]:
    """The metadata of what `encode` does."""
    is_text = dtype.kind == "O"
    first = (
        {"name": "vlen-utf8", "configuration": {}}
        if is_text
        else {"name": "bytes", "configuration": {"endian": "little"}}
    )
    settings = {
        "typesize": 1 if is_text else dtype.itemsize,
        "cname": "lz4",
        "clevel": 5,
        "shuffle": ("noshuffle", "shuffle", "bitshuffle")[_shuffle(dtype, repeats)],
        "blocksize": 0,
    }
    return [first, {"name": "blosc", "configuration": settings}, {"name": "crc32c"}]


def _shuffle(dtype: np.dtype[Any], repeats: bool) -> int:
    if repeats:
        return blosc.NOSHUFFLE
    return {"O": blosc.NOSHUFFLE, "f": blosc.SHUFFLE, "c": blosc.SHUFFLE}.get(dtype.kind, blosc.BITSHUFFLE)


def encode(chunk: np.ndarray, repeats: bool = False) -> tuple[bytes, bytes]:
    """`repeats` says that whole values or rows come again. Unshuffled, those are smaller and faster."""
    if chunk.dtype.kind == "O":
        raw = np.frombuffer(numcodecs.VLenUTF8().encode(chunk.ravel()), np.uint8)
    else:
        raw = np.ascontiguousarray(chunk, chunk.dtype.newbyteorder("<")).reshape(-1)
    return with_checksum(blosc.compress(raw, b"lz4", 5, _shuffle(chunk.dtype, repeats), 0))
