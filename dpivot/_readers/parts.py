"""Files with more than one set of arrays: which parts `--within` can choose, and whether it is needed."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from itertools import takewhile
from math import prod

from dpivot._chain.names import USUAL_NAME
from dpivot._chain.trace import POSTERIOR, Reading
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._spelling import option

# The shape of each array in a file, by its path, such as "fit/draws/mu".
Contents = Mapping[str, tuple[int, ...]]


def how_to_choose(contents: Contents) -> str:
    """The remedy, with the parts where the paths first differ, the largest first.

    >>> how_to_choose({"fit/a/mu": (100, 3), "fit/a/w": (100, 2), "fit/b": (9, 2)})
    'Choose a part, like `--within fit/a`. It has: fit/a (mu: 100 x 3, ...), fit/b (9 x 2).'
    """
    levels = zip(*(path.split("/")[:-1] for path in contents), strict=False)
    depth = 1 + len(list(takewhile(lambda names: len(set(names)) == 1, levels)))
    parts: dict[str, list[str]] = defaultdict(list)
    for path in sorted(contents, key=lambda path: -prod(contents[path])):
        parts["/".join(path.split("/")[:depth])].append(path)
    if not parts:
        return "It has no arrays. Save the draws as arrays of numbers."

    def described(part: str) -> str:
        largest, *others = parts[part]
        name = "" if largest == part else f"{largest[len(part) + 1 :]}: "
        return f"{part} ({name}{_spelt(contents[largest])}{', ...' if others else ''})"

    first = option("within", next(iter(parts)))
    return f"Choose a part, like `{first}`. It has: {listing(map(described, parts), 12)}."


def no_such_part(source: str, within: str, contents: Contents) -> InputError:
    return InputError(f"{source} has no part {within}. {how_to_choose(contents)}")


def has_no_parts(source: str) -> InputError:
    return InputError(
        f"`--within` chooses a part of an HDF5, netCDF, Zarr or R file, and {source} is none. Leave it out."
    )


def require_main_content(reading: Reading, options: ReadOptions) -> Reading:
    """Refuse a reading of a side table, such as acceptance counts, and warn of one that may be.

    The draws of a fit are several arrays that share a long axis. Observed data share one too, but that is the
    axis of the units, which the draws have as well.
    """
    if not reading.contents or not reading.traces or options.z or options.probabilities or options.within:
        return reading
    source, variables = reading.traces[0].source, reading.traces[0].sections.get(POSTERIOR, {})
    if any(USUAL_NAME.fullmatch(name) for name in {*variables} & set(map(_name, reading.contents))):
        return reading
    lengths = [len(trace) for trace in reading.traces]
    known = {
        len(lengths),
        sum(lengths),
        *(length for variable in variables.values() for length in variable.shape),
    }
    by_length: dict[int, dict[str, tuple[int, ...]]] = defaultdict(dict)
    for path, shape in reading.contents.items():
        # An array that a sampler is appending to may be one draw ahead.
        if len(shape) > 1 and max(shape) > max(lengths) + 1 and max(shape) not in known:
            by_length[max(shape)][path] = shape
    rivals = max(by_length.values(), key=_size, default={})
    if _size(rivals) <= sum(lengths) * sum(prod(variable.shape) for variable in variables.values()):
        return reading
    doubt = (
        f"In {source}, {listing(variables, 4)} can be read as {sum(lengths):,} draws, but most of its values "
        f"are in other arrays, which have an axis of {max(next(iter(rivals.values()))):,}."
    )
    remedy = how_to_choose(reading.contents)
    if reading.format not in ("netCDF", "Zarr", "R"):
        remedy = f"If the draws are {listing(rivals, 4)}, give those alone; or name the labels with `--z`."
    if len(rivals) > len(variables):
        raise InputError(f"{doubt} {remedy}")
    return replace(reading, warnings=(*reading.warnings, f"{doubt} {remedy}"))


def _name(path: str) -> str:
    return path.rpartition("/")[2]


def _size(contents: Contents) -> int:
    return sum(map(prod, contents.values()))


def _spelt(shape: tuple[int, ...]) -> str:
    return " x ".join(f"{length:,}" for length in shape) or "one value"
