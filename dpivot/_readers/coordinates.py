"""The names of the chains and the numbers of their draws, from coordinates that may be too long to load."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from dpivot._chain.numbers import MOST_LOADED, DrawNumbers, Listed, blocks_of, end_to_end, numbers_of
from dpivot._chain.variable import Piece, Stored
from dpivot._errors import InputError
from dpivot._readers.conventions import decoded
from dpivot._readers.named_dims import Posterior


class Chain(NamedTuple):
    """`position` picks the chain where it has an axis, and `rows` are its places along the axis of draws."""

    name: int | str | None
    position: tuple[int, ...]
    rows: range
    draws: DrawNumbers


def chains_of(posterior: Posterior) -> list[Chain]:
    lead, every_row = posterior.lead, range(posterior.lengths[-1])
    draws = _coordinate(posterior, lead[-1], lead[-1])
    if len(lead) == 2:
        named, numbers = _coordinate(posterior, lead[0], lead[0]), _numbers(draws, every_row)
        names = range(posterior.lengths[0]) if named is None else named.read(0, len(named))
        return [Chain(_name(name), (chain,), every_row, numbers) for chain, name in enumerate(names)]
    # Chains that are stacked along one dimension.
    named, stacked_draws = _coordinate(posterior, "chain", lead[0]), _coordinate(posterior, "draw", lead[0])
    draws = draws if stacked_draws is None else stacked_draws
    if named is None:
        return [Chain(None, (), every_row, _numbers(draws, every_row))]
    return [
        Chain(name, (), rows, _numbers(draws, rows))
        for name, rows in _rows_by_chain(named, posterior.source).items()
    ]


def _coordinate(posterior: Posterior, name: str, dim: str) -> Stored | None:
    named = posterior.arrays.get(name)
    if named is None or named.dims != (dim,) or (array := decoded(name, named.array, named.attrs)[0]) is None:
        return None
    length = min(array.shape[0], posterior.lengths[posterior.lead.index(dim)])
    piece = Piece(array, range(length), chunk=max(1, named.chunks[0]) if named.chunks else 1)
    return Stored(dims=(), shape=(), dtype=array.dtype.newbyteorder("="), pieces=(piece,))


def _rows_by_chain(names: Stored, source: str) -> dict[int | str, range]:
    """The chains in the order of their first rows. The rows of each must be evenly spaced."""
    chains: dict[int | str, range] = {}
    for start, block in blocks_of(names):
        changes = block[np.r_[True, block[1:] != block[:-1]]]
        for value in changes[np.sort(np.unique(changes, return_index=True)[1])]:
            name, found = _name(value), start + np.flatnonzero(block == value)
            rows = numbers_of(found) if len(found) else None  # NaN equals nothing
            if rows is not None and name in chains:
                rows = end_to_end([chains[name], rows])
            if not isinstance(rows, range):
                raise InputError(
                    f"The draws of chain {name} are scattered through {source}. Sort them by chain."
                )
            chains[name] = rows
    return chains


def _name(value: Any) -> int | str:
    is_whole = isinstance(value, int | float | np.integer | np.floating) and float(value).is_integer()
    return int(value) if is_whole else str(value)


def _numbers(coordinate: Stored | None, rows: range) -> DrawNumbers:
    """The input's numbers for some rows if they are whole, and else a count. Workers read many themselves."""
    if coordinate is None or coordinate.dtype.kind not in "iuf":
        return range(len(rows))
    numbers = coordinate.select(rows.start, rows.stop, rows.step)
    if numbers.dtype.kind == "f" and not all(
        np.array_equal(values, np.floor(values)) for _, values in blocks_of(numbers)
    ):
        return range(len(rows))
    return Listed(numbers) if len(rows) > MOST_LOADED else numbers_of(numbers.read(0, len(rows)))
