"""Draws that a store lacks, because the sampler stopped or a file was lost."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from dpivot._errors import InputError
from dpivot._options import ReadOptions

ENDLESS = 1 << 62
EVERY_CHAIN = range(ENDLESS)


@dataclass(frozen=True)
class Gap:
    """Positions along the axes of chains and draws where one variable has no values.

    `cause` is the start of a message, with ``{place}`` for the position. `fill` is what is read there.
    """

    chains: range
    draws: range
    cause: str
    fill: object


def gaps_of_chunks(
    stored: np.ndarray,
    chunks: Sequence[int],
    axes: Sequence[int],
    cause: str,
    fill: object,
    combine: Callable[..., np.ndarray] = np.all,
) -> list[Gap]:
    """`stored` says of each chunk whether it is there, and `axes` are those of (chain, draw) or (draw,).

    Draws are whole if all their chunks are stored; with ``combine=np.any``, if one is. A run of absent chunks
    is one gap. `stored` may end early, if its last chunk of draws is absent like all after it.
    """
    stored = np.moveaxis(stored, axes, range(len(axes)))
    is_whole = combine(stored, axis=tuple(range(len(axes), stored.ndim)))
    gaps, step = [], chunks[axes[-1]]
    for number, row in enumerate(np.atleast_2d(is_whole)):
        size = chunks[axes[0]]
        chains = range(number * size, (number + 1) * size) if len(axes) == 2 else EVERY_CHAIN
        edges = np.flatnonzero(np.diff(row, prepend=True, append=True)).reshape(-1, 2)
        gaps += [
            Gap(chains, range(first * step, last * step if last < len(row) else ENDLESS), cause, fill)
            for first, last in edges.tolist()
        ]
    return gaps


def complete_lengths(
    chains: Sequence[tuple[tuple[int, ...], range]], gaps: Sequence[Gap], options: ReadOptions
) -> list[int]:
    """How many draws each chain has before its first gap. Short of `--complete-draws`, any gap is an error.

    A chain is given by its index, if it has an axis, and its positions along the axis of draws. A gap within
    the burn-in is never read, and does not count.
    """
    lengths, first = [], None
    skipped = 0 if options.segments else options.burn_in
    for index, rows in chains:
        length = len(rows)
        for gap in (gap for gap in gaps if not index or index[0] in gap.chains):
            at = max(skipped, bisect_left(rows, gap.draws.start))
            if at < length and rows[at] in gap.draws:
                length = at
                first = first or (gap, f"chain {index[0]}, draw {rows[at]}" if index else f"draw {rows[at]}")
        lengths.append(length)
    if first is None:
        return lengths
    (gap, place), complete = first, sum(max(0, length - skipped) for length in lengths)
    if options.complete_draws and complete:
        return lengths
    remedy = f", or add `--complete-draws` to use the {complete:,} draws before the gaps" if complete else ""
    raise InputError(
        f"{gap.cause.replace('{place}', f'{place} (positions from 0)')}. Restore it or sample again{remedy}. "
        f"If those values are meant to be {gap.fill}, add `--trust-fill`."
    )
