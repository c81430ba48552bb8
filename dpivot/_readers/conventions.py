"""What stored values mean. xarray decodes missing values, packed numbers and truth values, block by block."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from dpivot._errors import InputError
from dpivot._readers.views import mapped

MISSING = ("_FillValue", "missing_value")
PACKING = ("scale_factor", "add_offset")
# Attributes that say how a file stored the values, and would be wrong in another file.
_ENCODING = (*MISSING, *PACKING, "_Unsigned", "dtype", "coordinates", "_Encoding", "_ARRAY_DIMENSIONS")


def is_packed(attrs: Mapping[str, Any]) -> bool:
    return any(key in attrs for key in PACKING)


def decoded(name: str, array: Any, attrs: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The array as xarray shows it, and its other attributes. The array is None if no result can hold it.

    Text becomes Python strings. Times stay numbers, with units that xarray decodes in the result.
    """
    kind, rest = array.dtype.kind, {key: value for key, value in attrs.items() if key not in _ENCODING}
    if kind in "OUST":
        try:
            b"0".decode(text_encoding := str(attrs.get("_Encoding", "utf-8")), errors="replace")
        except (LookupError, ValueError):
            raise InputError(f"The _Encoding of {name} is not known. Save its text as UTF-8.") from None
        return mapped(array, partial(_as_text, text_encoding), object), rest
    if kind in "mM":
        units = "nanoseconds since 1970-01-01" if kind == "M" else "nanoseconds"
        return mapped(array, _as_nanoseconds, np.int64), rest | {"units": units}
    if kind not in "biufc" or array.dtype.itemsize > (16 if kind == "c" else 8):
        return None, rest
    try:
        if not (encoding := _encoding(attrs, kind)):
            return array, rest
        decode = partial(_by_xarray, encoding)
        return mapped(array, decode, decode(np.zeros(1, array.dtype)).dtype), rest
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"The attributes that say how {name} is stored cannot be used ({error}). Save it again with "
            "numbers for its _FillValue, missing_value, scale_factor and add_offset."
        ) from None


def _encoding(attrs: Mapping[str, Any], kind: str) -> dict[str, Any]:
    """The attributes that change values. Most arrays have none, and are read without xarray's cost."""
    if kind == "b":
        return {}
    encoding = {key: attrs[key] for key in PACKING if key in attrs}
    if kind in "iu":
        encoding |= {key: attrs[key] for key in ("_Unsigned",) if key in attrs}
        if str(attrs.get("dtype")) == "bool":
            return {"dtype": "bool"}
    # One attribute holds all the markers, since xarray warns of two that differ.
    markers = [marker for key in MISSING if key in attrs for marker in np.ravel(attrs[key])]
    markers = [float(marker) if isinstance(marker, str) else marker for marker in markers]
    if markers := [marker for marker in markers if marker is not None and marker == marker]:
        encoding["_FillValue"] = markers[0] if len(set(markers)) == 1 else markers
    return encoding


def _by_xarray(encoding: Mapping[str, Any], values: np.ndarray) -> np.ndarray:
    import xarray as xr

    stored = xr.Dataset({"values": ("cell", values.ravel(), dict(encoding))})
    if isinstance(encoding.get("_FillValue"), list):
        warnings.filterwarnings("ignore", "variable 'values' has multiple fill values")
    return xr.decode_cf(stored, decode_times=False)["values"].values.reshape(values.shape)


def _as_text(encoding: str, values: np.ndarray) -> np.ndarray:
    texts = [
        item.decode(encoding, errors="replace") if isinstance(item, bytes) else str(item)
        for item in values.ravel().tolist()
    ]
    return np.array(texts, object).reshape(values.shape)


def _as_nanoseconds(values: np.ndarray) -> np.ndarray:
    return values.astype(f"{values.dtype.kind}8[ns]").view(np.int64)
