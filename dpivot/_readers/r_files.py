"""Draws in .rds and .RData files: which of the objects in the file holds them, and how it is read."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from dpivot._chain.names import USUAL_NAME
from dpivot._chain.numbers import DrawNumbers, numbers_of
from dpivot._chain.trace import Constant, Reading
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.parts import Contents, how_to_choose, no_such_part
from dpivot._readers.plain_arrays import from_arrays, holds_labels, trace_of
from dpivot._readers.r_lists import arrays_in, is_list_of_probabilities, is_sequence
from dpivot._readers.r_objects import WHOLE_FITS, RValue, load, whole_fit_error
from dpivot._readers.r_tables import as_one, from_sheets, sheets_of
from dpivot._readers.sample_dims import MOST_CHAINS
from dpivot._readers.unplaced import DrawAxes, Found, Unplaced, then
from dpivot._spelling import option
from dpivot._storage.location import Location

# How surely an object holds draws. A workspace has data and summaries too, so only the surest count.
_CHAINS, _SAMPLER, _INDEXED, _ARRAYS, _TABLE = 5, 4, 3, 2, 1
_WHAT_TO_SAVE = "Save an mcmc.list, a draws object, or a matrix with a row for each draw."


@dataclass(frozen=True)
class _Candidate:
    """An object that may hold the draws. `path` are the names that lead to it, and `names` its variables."""

    path: tuple[str, ...]
    rank: int
    names: Sequence[str]
    read: Callable[[str, ReadOptions], Found]
    has_arrays_of_draws: bool = False

    def __str__(self) -> str:
        return "$".join(self.path) or "its arrays"


def read_r(location: Location, options: ReadOptions) -> Found:
    """The one object in the file that holds draws. Of several, `--z` or `--probabilities` picks one."""
    source, top = str(location), load(location)
    contents = _contents(top)
    if options.within:
        top = _part(top, options.within, source, contents)
    candidates = list(_search(top, (), source, options))
    if wanted := options.first_z or options.probabilities:
        having = [each for each in candidates if wanted in {name.split("[")[0] for name in each.names}]
        candidates = having or candidates
    if not candidates:
        raise InputError(
            f"{source} holds no draws that dpivot knows. "
            f"{how_to_choose(contents) if contents else _WHAT_TO_SAVE}"
        )
    rank = max(each.rank for each in candidates)
    chosen, *rivals = (each for each in candidates if each.rank == rank)
    # A table inside a list of draws, such as their means, is no second set of draws.
    if chosen.has_arrays_of_draws or (options.within and not chosen.path):
        rivals = [each for each in rivals if each.path[: len(chosen.path)] != chosen.path]
    if rivals:
        first = "/".join(_steps("/".join([options.within or "", *(chosen.path or rivals[0].path)])))
        raise InputError(
            f"{source} holds several sets of draws: {listing([chosen, *rivals])}. "
            f"Choose one, like `{option('within', first)}`."
        )
    contents.pop("/".join(_steps("/".join(chosen.path))), None)  # a long table is no rival to its own draws
    notes = []
    if beside := _beside(top, chosen.path):
        notes.append(f"{source}: the draws are those of {chosen}. Left out: {listing(beside, 20)}.")
    return then(
        chosen.read(source, options),
        lambda reading: replace(
            reading,
            first_label=1,
            notes=(*notes, *reading.notes),
            driver_only=True,
            contents=contents if rank <= _ARRAYS else {},
        ),
    )


def _contents(value: RValue, path: str = "") -> dict[str, tuple[int, ...]]:
    """The shapes of the matrices and arrays in a list. An item without a name goes by its number."""
    if shape := value.whole_numbers("dim"):
        return {path: shape} if path else {}
    if value.is_a("data.frame") and value.items and (column := value.items[0].values) is not None:
        return {path: (len(column), len(value.items))} if path else {}
    contents: dict[str, tuple[int, ...]] = {}
    for name, item in value.named.items():
        contents |= _contents(item, f"{path}/{name.strip('[]')}".lstrip("/"))
    return contents


def _steps(within: str | None) -> list[str]:
    """A path may be written as in R.

    >>> _steps("fit$chains[[2]]"), _steps("fit/chains/2")
    (['fit', 'chains', '2'], ['fit', 'chains', '2'])
    """
    return [step for step in re.split(r"[/$]|\[\[|\]\]", within or "") if step]


def _part(value: RValue, within: str, source: str, contents: Contents) -> RValue:
    for step in _steps(within):
        if (item := value.named.get(step) or value.named.get(f"[[{step}]]")) is None:
            raise no_such_part(source, within, contents)
        value = item
    return value


def _beside(value: RValue, path: tuple[str, ...]) -> list[str]:
    """The names of all that is passed by on the way to an object."""
    passed = []
    for depth, step in enumerate(path):
        passed += ["$".join((*path[:depth], name)) for name in value.named if name != step]
        value = value.named[step]
    return passed


def _search(value: RValue, path: tuple[str, ...], source: str, options: ReadOptions) -> Iterator[_Candidate]:
    items = value.named
    if fit := next((name for name in WHOLE_FITS if value.is_a(name)), None):
        yield _Candidate(path, _SAMPLER, [], partial(_refuse_whole_fit, fit))
    elif items and all(item.is_a("mcarray") for item in items.values()):
        yield _Candidate(path, _CHAINS, list(items), partial(_from_mcarrays, items))
    elif items and all(item.is_a("rvar") for item in items.values()):
        yield _Candidate(path, _SAMPLER, list(items), partial(_from_rvars, items))
    elif value.is_a("mcarray"):
        name = next(iter(value.attribute("varname").texts), "z")
        yield _Candidate(path, _SAMPLER, [name], partial(_from_mcarrays, {name: value}))
    elif not is_list_of_probabilities(value) and (sheets := sheets_of(value, options.transpose)):
        if value.is_a("mcmc", "mcmc.list", "draws"):
            rank = _CHAINS if value.is_a("mcmc.list") else _SAMPLER
            read = _refuse_transposing if options.transpose else partial(from_sheets, sheets)
            yield _Candidate(path, rank, sheets[0].names, read)
            return
        rank = _TABLE
        if any(name.endswith(("]", ".")) for name in sheets[0].names):
            # R2jags keeps its draws by chain, and again shuffled in a matrix.
            rank = _SAMPLER if sheets[0].chain else _INDEXED
        yield _Candidate(path, rank, sheets[0].names, partial(from_sheets, sheets))
    elif value.array is not None and value.array.ndim > 1 and not path:
        yield _of_arrays(path, {"".join(_steps(options.within)[-1:]): value.array}, [])
    elif _is_list_of_chains(value, source) and (not path or value.items[0].items):
        chains = [_of_arrays(path, *_arrays_of_chain(item, source)) for item in value.items]
        yield replace(chains[0], read=partial(_from_chains, chains), rank=_INDEXED)
    elif items:
        arrays, others = arrays_in(value, source) if not (path and is_sequence(value)) else ({}, [])
        if any(array.ndim > 1 for array in arrays.values()):
            yield _of_arrays(path, arrays, others)
        for name, item in items.items():
            # What was stacked is no candidate of its own, but a sampler's object in a short list is.
            if not is_sequence(value) or (len(items) <= MOST_CHAINS and item.attribute("class").texts):
                yield from _search(item, (*path, name), source, options)


def _arrays_of_chain(item: RValue, source: str) -> tuple[dict[str, np.ndarray], list[str]]:
    return arrays_in(item, source) if item.array is None else ({"": item.array}, [])


def _is_list_of_chains(value: RValue, source: str) -> bool:
    """Each item of such a list has a matrix of labels. In a list of draws it has a vector."""
    if not is_sequence(value) or len(value.items) > MOST_CHAINS or is_list_of_probabilities(value):
        return False
    return all(
        any(
            (not name or USUAL_NAME.fullmatch(name))
            and array.ndim == 2
            and min(array.shape) > 1
            and holds_labels(array)
            for name, array in _arrays_of_chain(item, source)[0].items()
        )
        for item in value.items
    )


def _of_arrays(path: tuple[str, ...], arrays: dict[str, np.ndarray], left_out: list[str]) -> _Candidate:
    """An array whose name is "" is the labels or the class probabilities."""
    if "" in arrays:
        is_labels = arrays[""].ndim == 2 or holds_labels(arrays[""])
        arrays = {name or ("z" if is_labels else "p"): array for name, array in arrays.items()}

    def read(source: str, options: ReadOptions) -> Found:
        notes = [f"{source}: left out, as they are no arrays: {listing(left_out, 20)}."] if left_out else []
        return then(from_arrays(arrays, source, "R"), lambda each: replace(each, notes=(*each.notes, *notes)))

    rank = _ARRAYS if any(map(holds_labels, arrays.values())) else _TABLE
    return _Candidate(path, rank, list(arrays), read, any(array.ndim > 2 for array in arrays.values()))


def _from_chains(chains: list[_Candidate], source: str, options: ReadOptions) -> Unplaced:
    parts = [found for chain in chains if isinstance(found := chain.read(source, options), Unplaced)]

    def place(*axes: DrawAxes) -> Reading:
        readings = [part.place(each) for part, each in zip(parts, axes, strict=True)]
        traces = [trace for reading in readings for trace in reading.traces]
        return as_one(readings, [replace(trace, chain=number) for number, trace in enumerate(traces, 1)])

    return Unplaced(source, [part.sets[0] for part in parts], place)


def _refuse_whole_fit(kind: str, source: str, options: ReadOptions) -> Reading:
    raise whole_fit_error(source, kind)


def _refuse_transposing(source: str, options: ReadOptions) -> Reading:
    raise InputError(f"{source} holds a sampler's draws, whose layout is known. Leave out `--transpose`.")


def _from_mcarrays(items: dict[str, RValue], source: str, options: ReadOptions) -> Reading:
    """The arrays of rjags's jags.samples, shaped (..., iteration, chain)."""
    if options.transpose:
        return _refuse_transposing(source, options)
    arrays = {
        name: item.array
        for name, item in items.items()
        if item.array is not None
        and item.attribute("dim").attribute("names").texts[-2:] == ["iteration", "chain"]
    }
    if not arrays:
        raise InputError(f'{source} has no traces. Call jags.samples with type = "trace".')
    schedules = {name: (items[name].whole_numbers("iterations"), arrays[name].shape[-2:]) for name in arrays}
    schedule = schedules[max(arrays, key=lambda name: arrays[name].size)]
    kept = sorted(name for name in arrays if schedules[name] == schedule)
    (start, _, thin, *_), (count, _) = (*schedule[0], 1, 1, 1), schedule[1]
    by_chain = {name: np.moveaxis(arrays[name], (-1, -2), (0, 1)) for name in kept}
    reading = _of_chains(by_chain, source, numbers_of(start + thin * np.arange(count)))
    if others := [name for name in items if name not in kept]:
        note = f"{source}: left out, since they are not traces of the same iterations: {listing(others)}."
        return replace(reading, notes=(note,))
    return reading


def _from_rvars(items: dict[str, RValue], source: str, options: ReadOptions) -> Reading:
    """The draws_rvars of the package posterior. Each has an array (draw, ...), chain after chain."""
    if options.transpose:
        return _refuse_transposing(source, options)
    arrays = {
        name: array for name, item in items.items() if (array := item.attribute("draws").array) is not None
    }
    count = max(map(len, arrays.values()), default=0)
    chains = max(1, *(number for item in items.values() for number in item.whole_numbers("nchains")), 1)
    if not count or count % chains or len(arrays) < len(items) or {*map(len, arrays.values())} - {1, count}:
        raise InputError(
            f"The rvars in {source} do not all have the same draws. Save as_draws_array() of them instead."
        )
    by_chain = {  # a constant has a single draw
        name: np.broadcast_to(array, (count, *array.shape[1:])).reshape(chains, -1, *array.shape[1:])
        for name, array in arrays.items()
    }
    return _of_chains(by_chain, source, range(1, count // chains + 1))


def _of_chains(arrays: dict[str, np.ndarray], source: str, draws: DrawNumbers) -> Reading:
    """From arrays shaped (chain, draw, ...), in which a scalar is a vector of length one."""
    arrays = {name: array[..., 0] if array.shape[2:] == (1,) else array for name, array in arrays.items()}
    chains = range(len(next(iter(arrays.values()))))
    traces = [replace(trace_of(arrays, source, (chain,), draws), chain=chain + 1) for chain in chains]
    constants: dict[str, dict[str, Constant]] = defaultdict(dict)
    for title, variables in traces[0].sections.items():
        for variable in variables.values():
            for dim, length in zip(variable.dims, variable.shape, strict=True):
                constants[title][dim] = Constant((dim,), np.arange(1, length + 1), is_coordinate=True)
    return Reading(traces, "R", dict(constants))
