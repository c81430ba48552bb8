"""Sections of arrays with named dimensions, as Zarr, netCDF and xarray hold them: which is the posterior.

A reader lists its arrays by section and calls `read_posterior`, with a function that adds the gaps that its
format can show and hands the result to `traces.reading_of`.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dpivot._chain.trace import POSTERIOR, Reading
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.conventions import decoded
from dpivot._readers.gaps import Gap
from dpivot._readers.parts import Contents, how_to_choose
from dpivot._readers.sample_dims import MOST_CHAINS, lead_dims
from dpivot._readers.unplaced import DrawAxes, Found, Unplaced
from dpivot._readers.views import without_last

# The sections that ArviZ keeps beside the posterior.
_OF_ARVIZ = re.compile(r"stats|_data|log_|predict|unconstrained")


@dataclass(frozen=True, eq=False)
class NamedArray:
    """`array` has a shape and a dtype, and takes a tuple of whole numbers and slices for its first axes.

    Its values are as they are stored: `attrs` say how to decode them. `dims` is empty without names.
    """

    array: Any
    dims: tuple[str, ...] = ()
    attrs: Mapping[str, Any] = field(default_factory=dict)
    chunks: tuple[int, ...] | None = None
    is_coordinate: bool = False


Section = Mapping[str, NamedArray]


@dataclass(frozen=True, eq=False)
class Posterior:
    """The section with the draws, with a name for every dimension.

    `title` is the section's name in the file. `lead` names the dimensions of (chain, draw) or (draw,), and
    `lengths` are theirs. `draws_are_last` says that arrays without names were found to have them last. The
    first `warm_up` draws of each chain are to be left out.
    """

    source: str
    title: str
    arrays: Section
    lead: tuple[str, ...]
    lengths: tuple[int, ...]
    draws_are_last: bool = False
    warm_up: int = 0
    gaps: tuple[Gap, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    contents: Contents = field(default_factory=dict)

    def draw_axes(self, name: str) -> tuple[int, ...]:
        """The positions of `lead` in a variable; nothing for a coordinate, or an array without draws."""
        dims = self.arrays[name].dims
        has_draws = set(self.lead) <= set(dims) and name not in (*self.lead, "chain", "draw")
        return tuple(dims.index(dim) for dim in self.lead) if has_draws else ()

    def cell_shape(self, name: str) -> tuple[int, ...]:
        """The shape of one draw of a variable."""
        named = self.arrays[name]
        return tuple(
            size for dim, size in zip(named.dims, named.array.shape, strict=True) if dim not in self.lead
        )


def is_wanted(title: str) -> bool:
    """Warm-up, the prior, a sampler's state and an earlier relabelling are no part of the chain."""
    is_other = title.startswith(("warmup_", "_", ".")) or "prior" in title.split("_") or "/" in title
    return not is_other and title not in ("relabelling", "before")


def read_posterior(
    sections: Mapping[str, Section],
    source: str,
    options: ReadOptions,
    finish: Callable[[Posterior], Reading],
    contents: Contents | None = None,
) -> Found:
    """The section called ``posterior``, or else the root, whose name is "", or else the only other.

    `contents` are all the arrays of a file whose parts can be chosen.
    """
    root = sections.get("", {})
    root_variables = [name for name in root if name not in _coordinates(root)]
    left_out = [title for title in sections if not is_wanted(title)]
    others = [title for title, arrays in sections.items() if title and arrays and not _OF_ARVIZ.search(title)]
    if sections.get(POSTERIOR):
        title, arrays = POSTERIOR, {**_coordinates(root), **sections[POSTERIOR]}
        left_out += root_variables
    elif root_variables:
        title, arrays = "", dict(root)
    elif len(others) == 1:
        title, arrays = others[0], dict(sections[others[0]])
    else:
        remedy = "Give the draws in a group called posterior, or at the top."
        raise InputError(
            f"{source} has no posterior draws (its sections: {listing(filter(None, sections))}). "
            f"{how_to_choose(contents) if contents else remedy}"
        )
    # Names like _sampling_state are a program's own affair.
    left_out = [name for name in left_out if not name.startswith(("_", "."))]
    notes = [f"Left out, as no part of the posterior: {listing(left_out)}."] if left_out else []

    def read(posterior: Posterior) -> Reading:
        if 0 in posterior.lengths:
            raise no_draws(source)
        return finish(replace(posterior, notes=(*posterior.notes, *notes)))

    shapes = {name: (named.dims, named.array.shape) for name, named in arrays.items() if named.dims}
    if lead := lead_dims(shapes):
        if options.transpose:
            raise InputError(
                f"{source} names its dimensions, and {lead[-1]} counts the draws. Leave out `--transpose`, "
                "or rename the dimensions."
            )
        return read(_by_names(arrays, lead, source, title, options))
    variables = _variables(arrays, source, options)
    own = {} if title == POSTERIOR else contents or {name: each.array.shape for name, each in arrays.items()}
    blank = Posterior(source, title, arrays, (), (), contents=own)
    return Unplaced(source, [variables], lambda axes: read(_by_axes(blank, variables, axes)))


def default_dims(name: str, count: int) -> tuple[str, ...]:
    return tuple(f"{name}_dim_{axis}" for axis in range(count))


def no_draws(source: str) -> InputError:
    return InputError(f"{source} has no draws. Sample first, and give the file that holds the draws.")


def _coordinates(section: Section) -> dict[str, NamedArray]:
    return {name: named for name, named in section.items() if named.is_coordinate or named.dims == (name,)}


def _by_names(
    arrays: Section, lead: tuple[str, ...], source: str, title: str, options: ReadOptions
) -> Posterior:
    sizes = {
        dim: size
        for named in arrays.values()
        for dim, size in zip(named.dims, named.array.shape, strict=False)
    }
    if options.complete_draws:  # a sampler appends to one variable after another
        drawn = [named for named in arrays.values() if lead[-1] in named.dims]
        sizes[lead[-1]] = min(named.array.shape[named.dims.index(lead[-1])] for named in drawn)
    lengths, coordinates, result = tuple(sizes[dim] for dim in lead), _coordinates(arrays), {}
    for name, named in arrays.items():
        shape = named.array.shape
        dims = named.dims or default_dims(name, len(shape))
        # An array that lacks the names, but has the shape, has the draws too.
        if name not in coordinates and shape[: len(lead)] == lengths and not set(lead) & set(dims):
            dims = (*lead, *(named.dims[len(lead) :] or default_dims(name, len(shape) - len(lead))))
        result[name] = replace(named, dims=dims)
    return Posterior(source, title, result, lead, lengths)


def _variables(arrays: Section, source: str, options: ReadOptions) -> dict[str, Any]:
    """The decoded arrays that may have draws."""
    coordinates = _coordinates(arrays)
    variables = {
        name: decoded(name, named.array, named.attrs)[0]
        for name, named in arrays.items()
        if named.array.dtype.kind in "biufOUST" and name not in (*coordinates, "chain", "draw")
    }
    variables = {name: array for name, array in variables.items() if array is not None}
    if any(0 in array.shape[:2] for array in variables.values()):
        raise no_draws(source)
    if options.complete_draws:
        # A sampler appends a draw to one array after another. Short axes differ by one for other reasons.
        lengths = {
            array.shape[0] for array in variables.values() if array.shape and array.shape[0] > MOST_CHAINS
        }
        ahead = [name for name, array in variables.items() if array.shape and array.shape[0] - 1 in lengths]
        variables |= {name: without_last(variables[name]) for name in ahead}
    return variables


def _by_axes(posterior: Posterior, variables: Mapping[str, Any], axes: DrawAxes) -> Posterior:
    lead, result = ("chain", "draw")[-len(axes.lengths) :], {}
    for name, named in posterior.arrays.items():
        count = len(named.array.shape)
        dims = list(named.dims or default_dims(name, count))
        if name in variables and (positions := axes.positions(variables[name].shape)):
            rest = [dim for axis, dim in enumerate(named.dims) if axis not in positions]
            rest = rest or (
                ["unit"]
                if len(variables) == count - len(lead) == 1
                else list(default_dims(name, count - len(lead)))
            )
            dims = list(rest)
            for axis, dim in sorted(zip(positions, lead, strict=True)):
                dims.insert(axis, dim)
        result[name] = replace(named, dims=tuple(dims))
    placed = replace(posterior, arrays=result, lead=lead, lengths=axes.lengths, draws_are_last=axes.are_last)
    return replace(placed, notes=axes.notes, warnings=axes.warnings)


def mark_coordinates(arrays: Section, attrs: Mapping[str, Any]) -> dict[str, NamedArray]:
    """Coordinates that are not named after a dimension are listed in attributes called ``coordinates``."""
    listed = " ".join(
        str(each.get("coordinates", "")) for each in [attrs, *(a.attrs for a in arrays.values())]
    )
    return {name: replace(named, is_coordinate=name in listed.split()) for name, named in arrays.items()}


def join_characters(named: NamedArray) -> NamedArray:
    """Older netCDF has no strings. It stores their characters along a last dimension, such as ``string5``."""
    dim = named.dims[-1].lower() if named.dims else ""
    if (
        named.array.dtype != np.dtype("S1")
        or not any(word in dim for word in ("str", "char", "len"))
        or 0 in named.array.shape
    ):
        return named
    characters = np.ascontiguousarray(named.array[()])
    strings = characters.view(f"S{characters.shape[-1]}")[..., 0]
    return NamedArray(strings, named.dims[:-1], named.attrs)
