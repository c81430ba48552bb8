"""What the absent chunks of a Zarr store mean.

Zarr reads an absent chunk as the fill value, and writers omit chunks that hold nothing else. So a lost file
looks like values, and only what the array holds can tell the two apart.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from math import prod
from typing import NamedTuple

import numpy as np

from dpivot._chain.variable import BLOCK_BYTES
from dpivot._options import ReadOptions
from dpivot._readers.conventions import MISSING, is_packed
from dpivot._readers.gaps import gaps_of_chunks
from dpivot._readers.named_dims import NamedArray, Posterior, Section
from dpivot._storage.zarr_array import ZarrArray
from dpivot._storage.zarr_presence import chunk_counts, stored_chunks

_MOST_SAMPLED = 32


class Listing(NamedTuple):
    """The files of an array's store, or None if they cannot be listed, and the array's path among them."""

    files: Collection[str] | None
    path: str


def check_chunks(
    posterior: Posterior,
    sections: Mapping[str, Section],
    listings: Mapping[ZarrArray, Listing],
    first_label: int | None,
    options: ReadOptions,
) -> Posterior:
    """Add a gap for each chunk that must be lost, and a warning for those that may be.

    `first_label` is what the program that wrote the store counts from, if that is known.
    """
    if options.trust_fill:
        return posterior
    first_label = first_label if options.first_label is None else options.first_label
    checked = set()
    for name, named in posterior.arrays.items():
        if named.array in listings and posterior.draw_axes(name) and named.array.dtype.kind in "biufc":
            checked.add(named.array)
            posterior = _check_variable(posterior, name, listings[named.array], first_label, options)
    # Elsewhere a lost chunk moves no label. It is worth a word where it would pass for numbers.
    for named in (named for section in sections.values() for named in section.values()):
        array, listing = named.array, listings.get(named.array)
        if listing is None or listing.files is None or array in checked:
            continue
        if _has_fractions(named) and not _fill_is_missing(named):
            stored = stored_chunks(array, *listing, int(np.argmax(array.grid)) if array.grid else None)
            if stored.any() and not stored.all():
                posterior = _warned(posterior, array, _absent(array, stored))
    return posterior


def _check_variable(
    posterior: Posterior, name: str, listing: Listing, first_label: int | None, options: ReadOptions
) -> Posterior:
    named, axes = posterior.arrays[name], posterior.draw_axes(name)
    array: ZarrArray = named.array
    may_be_labels = bool(posterior.cell_shape(name)) and options.first_z in (None, name)
    is_essential = _has_fractions(named) or may_be_labels
    is_cut_across = any(count > 1 for axis, count in enumerate(array.grid) if axis not in axes)
    if (
        listing.files is None
        and array.pieces == array.objects
        and (_has_fractions(named) or not is_cut_across)
    ):
        # Asking a web server for every chunk twice is slow, and here reading them shows as much.
        strict = replace(named, array=replace(array, requires="values"))
        return replace(posterior, arrays={**posterior.arrays, name: strict}) if is_essential else posterior
    stored = stored_chunks(array, *listing, axes[-1])
    if stored.all():
        return posterior
    if not stored.any() and array.fill == 0:
        if _has_fractions(named):
            return _warned(posterior, array, _absent(array, stored))
        if not may_be_labels or _may_all_be_zero(posterior, name):
            return posterior
    cause = (
        f"A chunk is missing from {array.location}, at {{place}}: the sampler did not finish, or a file "
        "was lost"
    )
    if is_essential and not _may_be_omitted(posterior, name, stored, first_label):
        gaps = gaps_of_chunks(stored, array.pieces, axes, cause, array.fill)
        return replace(posterior, gaps=(*posterior.gaps, *gaps))
    if is_essential:
        # Draws that hold nothing but the fill value are too rare to explain a chunk of whole draws.
        gaps = gaps_of_chunks(stored, array.pieces, axes, cause, array.fill, np.any)
        posterior = replace(posterior, gaps=(*posterior.gaps, *gaps))
        across = tuple(axis for axis in range(stored.ndim) if axis not in axes)
        absent = np.count_nonzero(~stored & stored.any(axis=across, keepdims=True))
        return _warned(posterior, array, int(absent)) if absent else posterior
    return _warned(posterior, array, _absent(array, stored))


def _has_fractions(named: NamedArray) -> bool:
    return named.array.dtype.kind in "fc" or is_packed(named.attrs)


def _other_shapes(posterior: Posterior, name: str) -> list[tuple[int, ...]]:
    others = [other for other in posterior.arrays if other != name and posterior.draw_axes(other)]
    return [shape for shape in map(posterior.cell_shape, others) if shape]


def _may_all_be_zero(posterior: Posterior, name: str) -> bool:
    """Labels are all 0 in a model of one component, and so are many counts shaped like a parameter."""
    others = _other_shapes(posterior, name)
    return not others or any(1 in shape for shape in others) or posterior.cell_shape(name) in others


def _fill_is_missing(named: NamedArray) -> bool:
    """Whether an absent chunk reads as missing values, which never pass for draws."""
    fill = named.array.fill
    is_marker = any(np.any(named.attrs[key] == fill) for key in MISSING if key in named.attrs)
    return bool(np.isnan(fill)) or is_marker or (fill == -1 and not _has_fractions(named))


def _sampled_chunks(array: ZarrArray, stored: np.ndarray) -> Iterator[np.ndarray]:
    places = np.argwhere(stored)
    count = min(max(1, 8 * BLOCK_BYTES // array.chunk_bytes), _MOST_SAMPLED, len(places))
    for place in places[np.linspace(0, len(places) - 1, count).astype(int)].tolist():
        yield array[
            tuple(slice(at * size, (at + 1) * size) for at, size in zip(place, array.pieces, strict=True))
        ]


def _may_be_omitted(posterior: Posterior, name: str, stored: np.ndarray, first_label: int | None) -> bool:
    """Whether the variable uses the fill value, as a label or as padding, so that chunks may be all that."""
    named = posterior.arrays[name]
    array: ZarrArray = named.array
    if not stored.any() or (_has_fractions(named) and not _fill_is_missing(named)):
        return False
    if array.fill == 0 and first_label == 0:
        return True
    largest = 0
    for values in _sampled_chunks(array, stored):
        if (np.isnan(values) if np.isnan(array.fill) else values == array.fill).any():
            return True
        largest = max(largest, values.max()) if values.dtype.kind in "biu" else largest
    # Sorted units can fill whole chunks with all their zeros. The number of components then shows it.
    lengths = {length for shape in _other_shapes(posterior, name) for length in shape}
    return array.fill == 0 and first_label is None and int(largest) + 1 in lengths and largest not in lengths


def _absent(array: ZarrArray, stored: np.ndarray) -> int:
    return prod(chunk_counts(array)) - int(np.count_nonzero(stored))


def _warned(posterior: Posterior, array: ZarrArray, absent: int) -> Posterior:
    total = prod(chunk_counts(array))
    warning = (
        f"{absent:,} of the {total:,} chunks of {array.location} {'is' if absent == 1 else 'are'} "
        f"absent, and read as {array.fill}. Writers do omit chunks that hold nothing else, but a lost file "
        "looks the same. Check that the store was copied whole; `--trust-fill` says that it was."
    )
    return replace(posterior, warnings=(*posterior.warnings, warning))
