"""The vectors and lists in an R file. Functions, environments and calls are passed over, never run."""

from __future__ import annotations

import bz2
import gzip
import lzma
import re
import warnings
import zlib
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pyarrow

from dpivot._errors import InputError
from dpivot._readers.text.stream import decode
from dpivot._storage.location import Location

_DEEPEST = 12
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
# Classes of fitted models, with the R code that gives the draws. A stanfit is last: others hold one.
WHOLE_FITS = {
    "brmsfit": "as.array(fit)",
    "stanreg": "as.array(fit)",
    "CmdStanMCMC": "fit$draws()",
    "stanfit": "as.array(fit)",
}
_DECOMPRESSORS = {b"\x1f\x8b": gzip.decompress, b"BZh": bz2.decompress, b"\xfd7zXZ": lzma.decompress}


@dataclass(frozen=True, eq=False)
class RValue:
    """At most one of `numbers` (flat, in column order), `texts` and `items` is filled."""

    numbers: np.ndarray | None = None
    texts: list[str] = field(default_factory=list)
    items: list[RValue] = field(default_factory=list)
    attributes: dict[str, RValue] = field(default_factory=dict)

    def attribute(self, name: str) -> RValue:
        return self.attributes.get(name) or RValue()

    def whole_numbers(self, attribute: str) -> tuple[int, ...]:
        values = self.attribute(attribute).numbers
        return () if values is None or not np.isfinite(values).all() else tuple(map(int, values))

    def is_a(self, *classes: str) -> bool:
        return any(name in self.attribute("class").texts for name in classes)

    @property
    def named(self) -> dict[str, RValue]:
        """The items of a list by their names, or by position as R writes it."""
        names = self.attribute("names").texts
        names = names if len(names) == len(self.items) else [""] * len(self.items)
        return {
            name or f"[[{at}]]": item
            for at, (name, item) in enumerate(zip(names, self.items, strict=True), 1)
        }

    @property
    def values(self) -> np.ndarray | None:
        """The numbers or texts of a vector. A factor gives the texts of its levels, and "" for NA."""
        if self.numbers is None:
            return np.array(self.texts, object) if self.texts else None
        if not self.is_a("factor"):
            return self.numbers
        levels = np.array(["", *self.attribute("levels").texts], object)
        return levels[np.nan_to_num(self.numbers).astype(int).clip(0, len(levels) - 1)]

    @property
    def array(self) -> np.ndarray | None:
        """The `values` in their shape. A factor whose levels are numbers gives those."""
        values = self.values
        if values is None:
            return None
        if self.is_a("factor") and all(map(str.isdecimal, self.attribute("levels").texts)):
            values = np.where(values == "", "nan", values).astype(float)
        shape = self.whole_numbers("dim")
        fits = 0 < len(shape) < 32 and min(shape) > 0 and prod(shape) == values.size
        return values.reshape(shape, order="F") if fits else values

    def names_along(self, axis: int) -> list[str]:
        """The names along an axis of an array, where each position has one."""
        axes, shape = self.attribute("dimnames").items, self.whole_numbers("dim")
        return axes[axis].texts if axes and shape and len(axes[axis].texts) == shape[axis] else []


def whole_fit_error(source: str, kind: str) -> InputError:
    return InputError(
        f"{source} holds a whole {kind}, with its model and its program. Save its draws alone, and give "
        f'that file. In R: saveRDS({WHOLE_FITS[kind]}, "draws.rds")'
    )


def load(location: Location) -> RValue:
    """The object of an .rds file, or the objects of an .RData file as a named list."""
    try:
        from rdata.parser import parse_data
    except ImportError:
        raise InputError(
            f"Reading {location} needs the package rdata. Install it with: pip install 'dpivot[r]'"
        ) from None
    if (data := location.read()) is None:
        raise InputError(f"There is no file {location}. Check the path.")
    try:
        if data.startswith(_ZSTANDARD):  # R 4.5 can write it, and rdata cannot read it
            data = pyarrow.CompressedInputStream(pyarrow.BufferReader(data), "zstd").read()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about the file's extension
            return _convert(parse_data(data).object, 0)
    except Exception as error:  # rdata has no error of its own, and fails in many ways on a damaged file
        if kind := _whole_fit_in(data):
            raise whole_fit_error(str(location), kind) from None
        if isinstance(error, NotImplementedError) and (
            unknown := re.search(r"RObjectType\.(\w+)", str(error))
        ):
            raise InputError(
                f"{location} holds an object of R's type {unknown[1].lower()}, which the package rdata "
                'cannot read past. In R, save the draws alone, like: save(z, mu, file = "draws.RData")'
            ) from None
        raise InputError(
            f"{location} cannot be read as an R file ({type(error).__name__}: {str(error)[:80]}). "
            "It may be cut short, or hold objects of another kind. Save the draws alone with saveRDS."
        ) from None


def _whole_fit_in(data: bytes) -> str | None:
    """rdata cannot parse the compiled code in a fit. But the name of its class is there, after its length."""
    try:
        data = next(
            (unpack(data) for start, unpack in _DECOMPRESSORS.items() if data.startswith(start)), data
        )
    except (OSError, EOFError, ValueError, lzma.LZMAError, zlib.error):
        return None
    return next((kind for kind in WHOLE_FITS if len(kind).to_bytes(4) + kind.encode() in data), None)


def _convert(node: Any, depth: int) -> RValue:
    kind = node.info.type.name
    if depth > _DEEPEST:
        return RValue()
    if kind == "LIST":
        pairs = _pairs(node, depth)
        return RValue(items=list(pairs.values()), attributes={"names": RValue(texts=list(pairs))})
    attributes = _pairs(node.attributes, depth) if node.attributes and kind != "ENV" else {}
    if kind in ("INT", "REAL", "LGL"):
        values = node.value
        values = values.astype(float).filled(np.nan) if np.ma.is_masked(values) else np.asarray(values)
        return RValue(numbers=values, attributes=attributes)
    if kind == "STR":
        return RValue(texts=[decode(text.value or b"") for text in node.value], attributes=attributes)
    if kind == "VEC":
        return RValue(items=[_convert(item, depth + 1) for item in node.value], attributes=attributes)
    return RValue(attributes=attributes)


def _pairs(node: Any, depth: int) -> dict[str, RValue]:
    pairs = {}
    while node.info.type.name == "LIST":
        symbol = node.tag and (node.tag.referenced_object or node.tag)
        value, node = node.value
        pairs[decode(symbol.value.value) if symbol else ""] = _convert(value, depth + 1)
    return pairs
