"""Values that were never written to a netCDF file. The library leaves a huge number there, its fill value."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from math import prod
from typing import Any

import numpy as np

from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.conventions import is_packed
from dpivot._readers.gaps import EVERY_CHAIN, Gap
from dpivot._readers.named_dims import NamedArray, Posterior
from dpivot._readers.views import mapped, transposed

_BLOCK_CELLS = 1 << 17


def default_fill(dtype: np.dtype[Any], attrs: Mapping[str, Any]) -> Any:
    """What netCDF leaves in a variable that names no fill value of its own; otherwise None."""
    from h5netcdf.legacyapi import default_fillvals

    is_own = "_FillValue" in attrs or dtype.kind not in "iuf"
    fill = None if is_own else default_fillvals.get(dtype.str[1:])
    return None if fill is None else dtype.type(fill)


def unwritten_cause(name: str, source: str) -> str:
    return f"{source} is unfinished: {name} was never written at {{place}}"


def check_fills(posterior: Posterior, fills: Mapping[str, Any], options: ReadOptions) -> Posterior:
    """`fills` has the value that stands where nothing was written, for the variables that have one.

    Draws of it at the end of a chain are a gap. Where it pads draws that are otherwise written, as netCDF
    stores a masked array, it is a missing value. Anywhere else it is refused when it is read.
    """
    arrays, gaps = dict(posterior.arrays), list(posterior.gaps)
    for name, fill in fills.items():
        if fill is None or name not in arrays:
            continue
        named, axes = arrays[name], posterior.draw_axes(name)
        is_padded = options.trust_fill or (not axes and named.array.dtype.kind == "f")
        if axes and not options.trust_fill:
            array = transposed(
                named.array, (*axes, *(axis for axis in range(len(named.dims)) if axis not in axes))
            )
            for chain in np.ndindex(posterior.lengths[:-1]):
                end, has_padding = _written_draws(array, chain, fill)
                chains = range(chain[0], chain[0] + 1) if chain else EVERY_CHAIN
                cause = unwritten_cause(name, posterior.source)
                gaps.append(Gap(chains, range(end, posterior.lengths[-1]), cause, "missing"))
                is_padded |= has_padding
        if is_packed(named.attrs) or (named.array.dtype.itemsize == 1 and not is_padded):
            continue  # these use their whole range
        if is_padded and (axes or named.array.dtype.kind == "f"):
            arrays[name] = masking(named, fill)
        elif axes:
            refuse = partial(_refuse_fill, fill, f"{name} in {posterior.source}")
            arrays[name] = replace(named, array=mapped(named.array, refuse, named.array.dtype))
    return replace(posterior, arrays=arrays, gaps=tuple(gap for gap in gaps if gap.draws))


def masking(named: NamedArray, fill: Any) -> NamedArray:
    return replace(named, attrs={**named.attrs, "_FillValue": fill})


def _written_draws(array: Any, chain: tuple[int, ...], fill: Any) -> tuple[int, bool]:
    """How many draws of a chain come before the unwritten ones, and whether the last of them are padded."""
    length, *cell = array.shape[len(chain) :]
    step = max(2, _BLOCK_CELLS // max(1, prod(cell)))
    for stop in range(length if prod(cell) else 0, 0, -step):
        start = max(0, stop - step)
        is_fill = (array[(*chain, slice(start, stop))] == fill).reshape(stop - start, -1)
        if len(written := np.flatnonzero(~is_fill.all(axis=1))):
            is_padded = bool(is_fill[written[:-1]].any())
            is_half_written = is_fill[written[-1]].any() and not is_padded
            return start + int(written[-1]) + (0 if is_half_written else 1), is_padded
    return (0 if prod(cell) else length), False


def _refuse_fill(fill: Any, variable: str, values: np.ndarray) -> np.ndarray:
    if (values == fill).any():
        raise InputError(
            f"Some values of {variable} were never written, and hold netCDF's fill value {fill}. Sample or "
            "save the chain again, or add `--trust-fill` to read them as missing."
        )
    return values
