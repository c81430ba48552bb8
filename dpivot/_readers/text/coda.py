"""CODA, as JAGS and BUGS write it: an index, and for each chain a file that lists node after node."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from dpivot._chain.numbers import DrawNumbers, end_to_end, numbers_of
from dpivot._chain.trace import Reading
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import SPACES, Dialect, is_blank, is_comment, parse
from dpivot._readers.text.chains import ChainWriter
from dpivot._readers.text.header import MOST_COLUMNS
from dpivot._readers.text.layout import Layout, lay_out
from dpivot._readers.text.rows import may_be_cut, unended_line
from dpivot._readers.text.spool import Spool, SpooledArray
from dpivot._readers.text.stream import blocks, decode
from dpivot._storage.location import Location

# Cells that are turned from node order to draw order at once.
TURNED_CELLS = 4 << 20
ENTRY = re.compile(rb'"?([A-Za-z.][^\s"\[]*(?:\[[^\]]*\])?)"?\s+(\d{1,15})\s+(\d{1,15})')


@dataclass(frozen=True)
class Index:
    """Node `k` has `counts[k]` lines in a chain file, from line `starts[k]`, counted from 0."""

    location: Location
    layout: Layout
    names: list[str]
    starts: np.ndarray
    counts: np.ndarray


def read_index(location: Location, options: ReadOptions) -> Index:
    names, starts, counts, end = [], [], [], 0
    with closing(blocks(location, options.encoding)) as stream:
        for block in stream:
            for number, line in enumerate(block.text.split(b"\n"), block.line):
                if is_blank(line) or is_comment(line):
                    continue
                entry = ENTRY.fullmatch(line.strip())
                if not entry or not end < int(entry[2]) <= int(entry[3]):
                    raise InputError(
                        f"{location}, line {number:,} reads {decode(line[:60])!r}, where a CODA index has a "
                        "name, its first line and its last, in rising order. Write the index again."
                    )
                end = int(entry[3])
                names.append(decode(entry[1]))
                starts.append(int(entry[2]) - 1)
                counts.append(end - starts[-1])
            if len(names) > MOST_COLUMNS:
                raise InputError(
                    f"{location} lists more than the limit of {MOST_COLUMNS:,} nodes. Monitor fewer."
                )
    if not names:
        raise InputError(
            f"{location} is empty. Set monitors before sampling, then write the CODA files again."
        )
    layout = lay_out(dict(enumerate(names)), str(location), options)
    return Index(location, layout, names, np.array(starts), np.array(counts))


def read_coda(index: Index, location: Location, chain: int | None, options: ReadOptions) -> Reading:
    """One chain. Its lines go to disk as they come, and are then gathered a block of draws at a time."""
    source, spool = str(location), Spool(options.scratch)
    lines = spool.array((2,), narrow=False)
    first, step, is_open = _spool_lines(index, location, lines, options)
    present = np.clip(lines.rows - index.starts, 0, index.counts)
    needed = int(index.starts[-1] + index.counts[-1])
    short = f"{source} has {lines.rows:,} complete lines, but {index.location} lists {needed:,}."
    if lines.rows > needed:
        raise InputError(f"{short} Give the index that was written with this chain, and all of it.")
    if (lost := present < np.minimum(2, index.counts)).any():
        raise InputError(
            f"{short} No draw is complete, as {index.names[lost.argmax()]} is missing. Write the files again."
        )

    # The allocations have the most nodes, so their iterations are the draws.
    schedules = Counter(zip(first.tolist(), step.tolist(), index.counts.tolist(), strict=True))
    start, thin, count = max(schedules, key=lambda schedule: (schedules[schedule], schedule[2]))
    skip, stride = (start - first) // step, np.maximum(1, thin // step)
    fits = (skip >= 0) & ((start - first) % step == 0) & ((thin % step == 0) | (count == 1))
    fits &= skip + (count - 1) * stride < index.counts
    kept = [field for field in index.layout.fields if fits[field.columns[field.columns >= 0]].all()]
    if not kept:
        raise InputError(
            f"{source}: no variable has all its nodes at the same iterations. Monitor them alike."
        )
    nodes = np.sort(np.concatenate([field.columns[field.columns >= 0] for field in kept]))
    notes = list(index.layout.notes)
    if others := sorted({field.name for field in index.layout.fields} - {field.name for field in kept}):
        notes.append(
            f"{index.location}: left out, since they were monitored at other iterations: {listing(others)}."
        )
    if denser := [field.name for field in kept if index.counts[field.columns.max()] > count]:
        notes.append(f"{index.location}: cut to the iterations of the other variables: {listing(denser)}.")
    count = min(count, int((-((skip - present) // stride))[nodes].min()))
    if count < 1:
        raise InputError(f"{short} No draw is complete. Write the files again.")
    if lines.rows < needed:
        if not options.complete_draws:
            raise InputError(
                f"{short} Write it again, or add `--complete-draws` to use {count:,} complete draws."
            )
        notes.append(f"{short} Its {count:,} complete draws are used.")

    layout = replace(index.layout, fields=kept)
    writer = ChainWriter(layout, spool)
    draws = _turn(lines, index, nodes, index.starts + skip, stride, count, writer, source)
    lines.remove()
    return Reading(
        [writer.trace(source, chain, draws)],
        "CODA",
        layout.constants,
        first_label=1,
        notes=tuple(notes),
        warnings=(unended_line(source),) if is_open and lines.rows == needed else (),
        locations=(index.location, location),
        driver_only=True,
    )


def _spool_lines(
    index: Index, location: Location, lines: SpooledArray, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Store (iteration, value) of each line.

    Gives each node's first iteration and its thinning, and whether the last value may have lost digits.
    """
    wanted = np.stack([index.starts, index.starts + (index.counts > 1)], axis=1).ravel()
    iterations = np.zeros(len(wanted), np.int64)
    broken: tuple[int, str] | None = None
    is_open, earlier = False, np.empty(0)
    with closing(blocks(location, options.encoding)) as stream:
        for rows in parse(stream, Dialect(SPACES, ["iteration", "value"]), str(location)):
            broken = broken or next(iter(rows.broken), None)
            if broken and len(rows.lines) and rows.lines[-1] > broken[0]:
                raise InputError(
                    f"{location}, line {broken[0]:,} {broken[1]}: an iteration and a value. Mend that line."
                )
            numbers = rows.values[:, 0]
            if (bad := (numbers != np.rint(numbers)) | (np.abs(numbers) > 2**53)).any():
                raise InputError(
                    f"{location}, line {rows.lines[bad.argmax()]:,} starts with no iteration. Mend that line."
                )
            low, high = np.searchsorted(wanted, [lines.rows, lines.rows + len(numbers)])
            iterations[low:high] = numbers[wanted[low:high] - lines.rows]
            if rows.open_end:
                is_last = lines.rows + 1 >= index.starts[-1] + index.counts[-1]
                is_open = may_be_cut(rows.values[0, 1], earlier)
                if not is_last or (is_open and options.complete_draws):
                    continue
            lines.append(rows.values)
            earlier = rows.values[-index.counts[-1] :, 1]
    return iterations[::2], np.maximum(1, iterations[1::2] - iterations[::2]), is_open


def _turn(
    lines: SpooledArray,
    index: Index,
    nodes: np.ndarray,
    starts: np.ndarray,
    stride: np.ndarray,
    count: int,
    writer: ChainWriter,
    source: str,
) -> DrawNumbers:
    """Hand the draws to the writer in rows, and give their iterations."""
    parts = []
    block = max(1, TURNED_CELLS // len(index.names))
    for done in range(0, count, block):
        size = min(block, count - done)
        pairs = np.zeros((len(index.names), size, 2))
        firsts = starts[nodes] + done * stride[nodes]
        lines.gather(firsts.tolist(), stride[nodes].tolist(), [pairs[node] for node in nodes])
        iterations = pairs[nodes[0], :, 0]
        if (differs := (pairs[:, :, 0] != iterations)[nodes]).any():
            position, draw = np.argwhere(differs)[0]
            node = nodes[position]
            raise InputError(
                f"{source}, line {starts[node] + (done + draw) * stride[node] + 1:,}: "
                f"{index.names[node]} is at iteration {pairs[node, draw, 0]:.0f} "
                f"where {index.names[nodes[0]]} is at {iterations[draw]:.0f}. "
                "Give the index that was written with this chain."
            )
        parts.append(numbers_of(iterations))
        writer.add(pairs[:, :, 1].T)
    return end_to_end(parts)
