"""Draws at the end of a chain that hold nothing, because the sampler made room for them and then stopped.

nutpie pads the chains of an interrupted run with NaN and label 0. An array that was allocated in advance
keeps its zeros. No format marks either, so only the values can show it.
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from dpivot._chain.trace import POSTERIOR, SAMPLE_STATS, Reading, Trace
from dpivot._chain.variable import BLOCK_BYTES, Stored
from dpivot._options import ReadOptions
from dpivot._readers.gaps import Gap, complete_lengths

# So many chains are searched for blank draws that the model itself makes.
_MOST_SEARCHED = 8


def without_blank_ends(reading: Reading, options: ReadOptions) -> Reading:
    """Such draws are a gap like any other: refused, or cut by `--complete-draws`."""
    if options.trust_fill:
        return reading
    traces = [trace for trace in reading.traces if len(trace)]
    is_filled: dict[str, bool] = {}  # by variable, whether a draw that was written is never blank
    gaps = []
    for number, trace in enumerate(traces):
        variables = _numbers(trace, POSTERIOR)
        # In a file that is being written, one variable can be ahead of another.
        if not _ends_blank(trace, (SAMPLE_STATS,) if options.complete_draws else (POSTERIOR, SAMPLE_STATS)):
            continue
        ends = {name: _end(variable) for name, variable in variables.items()}
        for name in (name for name in ends if ends[name] < len(trace) and name not in is_filled):
            is_filled[name] = _is_never_blank([each.sections[POSTERIOR][name] for each in traces])
        short = [name for name in ends if ends[name] < len(trace) and is_filled[name]]
        if any(variables[name].dtype.kind == "f" for name in short):
            name = min(short, key=ends.__getitem__)
            cause = f"{trace.source} is unfinished: {name} ends in nothing but NaN or zeros, from {{place}}"
            gaps.append(Gap(range(number, number + 1), range(ends[name], len(trace)), cause, "draws"))
    if not gaps:
        return reading
    chains = [((number,) if len(traces) > 1 else (), range(len(each))) for number, each in enumerate(traces)]
    lengths = complete_lengths(chains, gaps, options)
    note = f"{traces[0].source} ends in blank draws: only the {sum(lengths):,} before them are used."
    traces = [trace.select(0, length) for trace, length in zip(traces, lengths, strict=True)]
    return replace(reading, traces=traces, notes=(*reading.notes, note))


def _numbers(trace: Trace, section: str) -> dict[str, Stored]:
    variables = trace.sections.get(section, {})
    return {
        name: each for name, each in variables.items() if each.dtype.kind in "iuf" and 0 not in each.shape
    }


def _are_blank(block: np.ndarray) -> np.ndarray:
    return ((block == 0) | (block != block)).reshape(len(block), -1).all(axis=1)


def _is_blank(variable: Stored, draw: int) -> bool:
    return bool(_are_blank(variable.read(draw, draw + 1))[0])


def _ends_blank(trace: Trace, sections: tuple[str, ...]) -> bool:
    """For a finished chain, this reads one draw of one small variable."""
    if not any(each.dtype.kind == "f" for each in _numbers(trace, POSTERIOR).values()):
        return False
    variables = [
        variable
        for section in sections
        for variable in _numbers(trace, section).values()
        if section == POSTERIOR or variable.dtype.kind == "f"
    ]
    variables.sort(key=lambda variable: (variable.dtype.kind != "f", variable.draw_bytes))
    return all(_is_blank(variable, len(trace) - 1) for variable in variables)


def _end(variable: Stored) -> int:
    """Where the blank draws at the end begin, if there are no others."""
    if not _is_blank(variable, len(variable) - 1):
        return len(variable)
    return bisect_left(range(len(variable)), True, key=lambda draw: _is_blank(variable, draw))


def _is_never_blank(chains: list[Stored]) -> bool:
    """Whether blank draws occur only at the ends, unlike those of a model that may have no components.

    Floats that are whole numbers are counts or labels, which can be 0 in a last draw like in any other.
    """
    has_values = False
    for variable in chains[:_MOST_SEARCHED]:
        end, reach = _end(variable), max(1, BLOCK_BYTES // variable.draw_bytes)
        start = max(0, end - reach)
        block = variable.read(start, min(len(variable), end + reach))
        if (_are_blank(block) != (np.arange(start, start + len(block)) >= end)).any():
            return False
        is_count = block.dtype.kind == "f" and np.array_equal(block, np.floor(block))
        has_values |= end > 0 and not is_count
    return has_values
