"""Arrays with named dimensions, decoded and cut into a trace for each chain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from dpivot._chain.names import USUAL_NAME
from dpivot._chain.trace import POSTERIOR, Constant, Reading, Trace
from dpivot._chain.variable import Piece, Stored
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.conventions import MISSING, decoded, is_packed
from dpivot._readers.coordinates import Chain, chains_of
from dpivot._readers.gaps import complete_lengths
from dpivot._readers.long_chunks import for_short_reads
from dpivot._readers.named_dims import NamedArray, Posterior, Section, default_dims, is_wanted, no_draws
from dpivot._readers.views import transposed

LARGEST_CONSTANT = 256 << 20
FIRST_LABELS = dict.fromkeys(("pymc", "pymc3", "numpyro", "pyro", "nutpie"), 0)
FIRST_LABELS |= dict.fromkeys(("cmdstanpy", "cmdstan", "stan", "pystan", "pyjags", "turing"), 1)

Attributes = Mapping[str, Mapping[str, Any]]


def reading_of(
    posterior: Posterior,
    sections: Mapping[str, Section],
    attrs: Attributes,
    options: ReadOptions,
    format: str,
) -> Reading:
    """`sections` and `attrs` are all that the input has, by the names that it gives them."""
    posterior = _keeping_label_zero(posterior, options)
    others = {
        title: arrays
        for title, arrays in sections.items()
        if title not in ("", POSTERIOR, posterior.title) and arrays and is_wanted(title)
    }
    notes, drawn, constants = list(posterior.notes), {}, {}
    for title, arrays in {POSTERIOR: posterior.arrays, **others}.items():
        drawn[title], constants[title] = _sort_section(title, arrays, posterior, notes, options)
    if not drawn[POSTERIOR]:
        raise no_draws(posterior.source)
    chains = [
        chain._replace(rows=chain.rows[posterior.warm_up :], draws=chain.draws[posterior.warm_up :])
        for chain in chains_of(posterior)
    ]
    lengths = complete_lengths([(chain.position, chain.rows) for chain in chains], posterior.gaps, options)
    if lengths != [len(chain.rows) for chain in chains]:
        notes.append(f"{posterior.source} is unfinished: only {sum(lengths):,} complete draws are used.")
    if posterior.warm_up:
        notes.append(f"The first {posterior.warm_up:,} draws of each chain are warm-up, and are left out.")
    traces = []
    for chain, length in zip(chains, lengths, strict=True):
        variables = {
            title: {
                name: _stored(named, posterior.lead, chain, options.scratch) for name, named in arrays.items()
            }
            for title, arrays in drawn.items()
            if arrays
        }
        traces.append(Trace(posterior.source, chain.name, chain.draws, variables).select(0, length))
    return Reading(
        traces,
        format,
        constants={title: arrays for title, arrays in constants.items() if arrays},
        attrs={title: attrs.get(posterior.title if title == POSTERIOR else title, {}) for title in drawn},
        first_label=first_label_of(attrs),
        notes=tuple(notes),
        warnings=posterior.warnings,
        # The arrays of these draws are no rivals to them, even if only some of the draws are complete.
        contents=posterior.contents if lengths == [len(chain.rows) for chain in chains] else {},
    )


def first_label_of(attrs: Attributes) -> int | None:
    """What the program that wrote the file counts from."""
    merged = {**attrs.get("", {}), **attrs.get(POSTERIOR, {})}
    if isinstance(merged.get("dpivot"), Mapping):
        return merged["dpivot"].get("input", {}).get("first_label")
    return FIRST_LABELS.get(str(merged.get("inference_library")).lower())


def _keeping_label_zero(posterior: Posterior, options: ReadOptions) -> Posterior:
    """A file may say that 0 marks a missing label. It says so too if xarray copied it from Zarr version 2."""
    for name, named in posterior.arrays.items():
        is_labels = name == options.first_z or USUAL_NAME.fullmatch(name)
        zeros = [key for key in MISSING if key in named.attrs and np.all(named.attrs[key] == 0)]
        if not (is_labels and zeros and posterior.draw_axes(name)) or is_packed(named.attrs):
            continue
        if options.first_label == 0:
            attrs = {key: value for key, value in named.attrs.items() if key not in zeros}
            posterior = replace(posterior, arrays={**posterior.arrays, name: replace(named, attrs=attrs)})
        elif options.first_label is None:
            warning = (
                f"{posterior.source} says that 0 in {name} marks a missing value. If 0 is a label, add "
                "`--first-label 0`."
            )
            posterior = replace(posterior, warnings=(*posterior.warnings, warning))
    return posterior


def _sort_section(
    title: str, arrays: Section, posterior: Posterior, notes: list[str], options: ReadOptions
) -> tuple[dict[str, NamedArray], dict[str, Constant]]:
    """The decoded arrays that have draws, and those that have none. What is left out is added to `notes`."""
    lead, drawn, constants = posterior.lead, {}, {}
    for name, named in arrays.items():
        shape, dims = named.array.shape, named.dims
        if not dims:
            shared = lead if shape[: len(lead)] == posterior.lengths else ()
            dims = (*shared, *default_dims(name, len(shape) - len(shared)))
        if name in (*lead, "chain", "draw") and dims and set(dims) <= set(lead):
            continue
        array, attrs = decoded(name, named.array, named.attrs)
        lengths = tuple(shape[dims.index(dim)] for dim in lead if dim in dims)
        if options.complete_draws and lead[-1] in dims:
            lengths = (*lengths[:-1], min(lengths[-1], posterior.lengths[-1]))
        if array is None:
            notes.append(f"{title}/{name} is left out: it holds neither numbers nor text.")
        elif lengths == posterior.lengths:
            drawn[name] = replace(named, array=array, dims=dims, attrs=attrs)
        elif title == POSTERIOR and lead[-1] in dims:
            raise InputError(
                f"{name} in {posterior.source} has the shape {shape}, but others have "
                f"{' x '.join(map(str, posterior.lengths))} draws. Give every variable the same chains and "
                "draws; or, if the sampler is still writing, add `--complete-draws`."
            )
        elif lengths:
            if 0 not in shape:
                notes.append(f"{title}/{name} is left out: it does not have a value for each draw.")
        elif prod(shape) * array.dtype.itemsize > LARGEST_CONSTANT:
            notes.append(f"{title}/{name} is left out: it has no draws, and is too large to copy.")
        else:
            is_coordinate = named.is_coordinate or dims == (name,)
            if title == POSTERIOR and not is_coordinate and shape:
                notes.append(f"{name} does not have a value for each draw, and is copied as it is.")
            values = np.asarray(array[()], array.dtype.newbyteorder("="))
            constants[name] = Constant(dims, values, attrs, is_coordinate)
    return drawn, constants


def _stored(named: NamedArray, lead: tuple[str, ...], chain: Chain, scratch: str | None) -> Stored:
    first = [named.dims.index(dim) for dim in lead]
    rest = [axis for axis in range(len(named.dims)) if axis not in first]
    array = transposed(named.array, (*first, *rest))
    chunk = max(1, named.chunks[first[-1]]) if named.chunks else 1
    if named.chunks:
        chunks = (chunk, *(max(1, named.chunks[axis]) for axis in rest))
        array = for_short_reads(array, len(lead) - 1, chunks, scratch)
    return Stored(
        dims=tuple(named.dims[axis] for axis in rest),
        shape=tuple(array.shape[len(lead) :]),
        dtype=array.dtype.newbyteorder("="),
        attrs=named.attrs,
        pieces=(Piece(array, chain.rows, chain.position, chunk),),
    )
