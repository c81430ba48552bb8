"""Traces become chains: segments are joined, burn-in and thinning applied, and names made fit to store."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from typing import Any

import numpy as np

from dpivot._chain.numbers import Chains, end_to_end, numbers_of
from dpivot._chain.source import REPLICATE_RUNS, Source
from dpivot._chain.trace import POSTERIOR, Reading, Trace
from dpivot._chain.variable import Stored
from dpivot._errors import InputError, listing
from dpivot._formatting import counted
from dpivot._options import ReadOptions, whole_positions
from dpivot._readers.dispatch import Inputs
from dpivot._readers.storable_names import safe_name, storable


def join(inputs: Inputs, options: ReadOptions) -> Source:
    readings = inputs.readings
    notes = list(dict.fromkeys(note for reading in readings for note in reading.notes))
    traces = [trace for reading in readings for trace in reading.traces if len(trace)]
    if not traces:
        raise InputError(
            "The input has no draws after warm-up. Sample first, and give the file that holds the draws."
        )
    for trace in traces:
        _require_same_variables(traces[0], trace)
    names = _shared_names(traces, notes)
    _require_same_coordinates(readings)
    chains = [_end_to_end(segments, names) for segments in _segments(readings, options)]
    if len(chains) < len(traces):
        notes.append(
            f"{len(traces)} segments were joined into {len(chains)} "
            f"{'chain' if len(chains) == 1 else 'chains'}."
        )
    are_runs = all(reading.format == REPLICATE_RUNS for reading in readings)
    used, positions = (_chosen_runs if are_runs else _burnt_and_thinned)(chains, options, notes)
    whole = _end_to_end(list(used.values()), names, numbered=False).sections
    sections, renaming_notes = storable(whole, whole)
    constants, _ = storable(readings[0].constants, whole)
    notes += renaming_notes
    hints = {reading.first_label for reading in readings}
    return Source(
        format=", ".join(dict.fromkeys(reading.format for reading in readings)),
        chains=Chains(tuple(used), tuple(each.draws for each in used.values())),
        sections=sections,
        constants=constants,
        attrs={safe_name(title): attrs for title, attrs in readings[0].attrs.items()},
        notes=tuple(notes),
        warnings=tuple(dict.fromkeys(warning for reading in readings for warning in reading.warnings)),
        locations=tuple(dict.fromkeys(location for reading in readings for location in reading.locations)),
        fingerprint=inputs.fingerprint,
        last_check=inputs.last_check,
        driver_only=any(reading.driver_only for reading in readings),
        first_label=hints.pop() if len(hints) == 1 else None,
        chosen=tuple(positions),
    )


def shortened(inputs: Inputs, options: ReadOptions, runs: int, length: int) -> Inputs:
    """Each chain with its burn-in and so many runs of draws after it. Its segments are joined."""
    names = _shared_names(
        [trace for reading in inputs.readings for trace in reading.traces if len(trace)], []
    )
    traces = []
    for segments in _segments(inputs.readings, options):
        chain, skipped = _end_to_end(segments, names), options.burn_in
        step = max(length, -(-(len(chain) - skipped) // runs))
        parts = [chain.select(start, start + length) for start in range(skipped + step, len(chain), step)]
        traces.append(_end_to_end([chain.select(0, skipped + length), *parts], names, numbered=False))
    first, *others = inputs.readings
    return replace(
        inputs, readings=[replace(first, traces=traces), *(replace(each, traces=[]) for each in others)]
    )


def _burnt_and_thinned(
    chains: list[Trace], options: ReadOptions, notes: list[str]
) -> tuple[dict[Any, Trace], list[int]]:
    """The chosen chains that have draws after the burn-in, by their names; and their positions."""
    names, chosen = _chain_names(chains), _chosen(options, len(chains), "chain")
    if options.burn_in >= (longest := max(len(chains[position]) for position in chosen)):
        raise InputError(
            f"`--burn-in {options.burn_in}` leaves no draws: the longest chain has {longest:,}. Give a "
            "smaller one."
        )
    used, positions = {}, []
    for position in chosen:
        if len(chain := chains[position]) > options.burn_in:
            used[names[position]] = chain.select(options.burn_in, len(chain), options.thin)
            positions.append(position)
        else:
            notes.append(f"Chain {names[position]} is left out: `--burn-in` takes all its draws.")
    return used, positions


def _chosen_runs(
    chains: list[Trace], options: ReadOptions, notes: list[str]
) -> tuple[dict[Any, Trace], list[int]]:
    """As `_burnt_and_thinned`, where each draw is a replicate run, and ``--chains`` counts those."""
    starts = list(accumulate(map(len, chains), initial=0))
    chosen = set(_chosen(options, starts[-1], "run"))
    left, numbers = _burnt_and_thinned(chains, replace(options, chains=None), notes)
    used, positions = {}, []
    for (name, chain), number in zip(left.items(), numbers, strict=True):
        places = range(starts[number] + options.burn_in, starts[number + 1], options.thin)
        positions += [place for place in places if place in chosen]
        if rows := [row for row, place in enumerate(places) if place in chosen]:
            used[name] = chain if len(rows) == len(chain) else _only(chain, rows)
    if not used:
        raise InputError("`--burn-in` and `--thin` leave none of the runs in `--chains`. Leave them out.")
    return used, positions


def _only(trace: Trace, rows: list[int]) -> Trace:
    names = {title: list(variables) for title, variables in trace.sections.items()}
    joined = _end_to_end([trace.select(row, row + 1) for row in rows], names, numbered=False)
    return replace(joined, draws=numbers_of(np.array([trace.draws[row] for row in rows])))


def _chosen(options: ReadOptions, count: int, noun: str) -> Sequence[int]:
    if options.chains is None:
        return range(count)
    chosen = whole_positions("chains", options.chains)
    if chosen[-1] >= count:
        raise InputError(
            f"`--chains` has {chosen[-1]}, but the input has {counted(count, noun)}. Give positions from 0 "
            f"to {count - 1}, whatever the file calls its {noun}s."
        )
    return chosen


def _require_same_variables(first: Trace, trace: Trace) -> None:
    variables, expected = trace.sections.get(POSTERIOR, {}), first.sections.get(POSTERIOR, {})
    if not variables:
        raise InputError(
            f"{trace.source} has no parameters or labels, only the sampler's statistics. Save the draws too."
        )
    if odd := sorted(variables.keys() ^ expected.keys()):
        raise InputError(
            f"{first.source} and {trace.source} have different variables: only one has {listing(odd)}. "
            "Give chains of one model, saved with the same variables."
        )
    for name, variable in variables.items():
        if variable.shape != expected[name].shape:
            raise InputError(
                f"{name} has the shape {expected[name].shape} in {first.source}, but {variable.shape} in "
                f"{trace.source}. Give chains of one model and one data set."
            )
        if variable.dims != expected[name].dims and set(variable.dims) == set(expected[name].dims):
            raise InputError(
                f"{name} has its axes in another order in {trace.source} than in {first.source}. Save both "
                "alike."
            )


def _shared_names(traces: list[Trace], notes: list[str]) -> dict[str, list[str]]:
    """By section, the variables that every trace has in one shape. The posterior comes first."""
    names = {}
    for title in dict.fromkeys([POSTERIOR, *(title for trace in traces for title in trace.sections)]):
        sections = [trace.sections.get(title, {}) for trace in traces]
        shared = [
            name
            for name, variable in sections[0].items()
            if all(name in section and section[name].shape == variable.shape for section in sections)
        ]
        if lost := sorted({name for section in sections for name in section} - set(shared)):
            notes.append(f"Left out of {title}, since not every chain has them alike: {listing(lost)}.")
        if shared:
            names[title] = shared
    return names


def _require_same_coordinates(readings: list[Reading]) -> None:
    """Formats count positions differently, so only inputs of one format are compared."""
    first = readings[0].constants.get(POSTERIOR, {})
    for reading in (reading for reading in readings[1:] if reading.format == readings[0].format):
        for name, constant in reading.constants.get(POSTERIOR, {}).items():
            if constant.dims != (name,) or name not in first:
                continue
            values, expected = constant.values.astype(str), first[name].values.astype(str)
            if values.shape == expected.shape and (values != expected).any():
                raise InputError(
                    f"The coordinate {name} differs between {readings[0].traces[0].source} and "
                    f"{reading.traces[0].source}. Give chains of one data set, with the units in one order."
                )


def _segments(readings: list[Reading], options: ReadOptions) -> list[list[Trace]]:
    """The traces of each chain, in order."""
    files = [[trace for trace in reading.traces if len(trace)] for reading in readings]
    if options.segments:
        if len({len(traces) for traces in files}) > 1:
            raise InputError(
                "With `--segments`, every input must have the same chains. Leave out the option, or the odd "
                "input."
            )
        return [list(traces) for traces in zip(*files, strict=True)]
    given = [trace for traces in files for trace in traces]
    chains: list[list[int]] = []  # the positions in `given` of each chain's segments
    for position in sorted(range(len(given)), key=lambda position: given[position].draws[0]):
        earlier = next((chain for chain in chains if _continues(given[chain[-1]], given[position])), None)
        if earlier is None:
            chains.append([position])
        else:
            earlier.append(position)
    return [[given[position] for position in chain] for chain in sorted(chains, key=min)]


def _continues(earlier: Trace, later: Trace) -> bool:
    step = earlier.draws[-1] - earlier.draws[-2] if len(earlier) > 1 else 1
    return earlier.chain == later.chain and bool(0 < later.draws[0] - earlier.draws[-1] <= step)


def _end_to_end(traces: list[Trace], names: Mapping[str, list[str]], numbered: bool = True) -> Trace:
    sections = {
        title: {name: _concatenate([trace.sections[title][name] for trace in traces]) for name in shared}
        for title, shared in names.items()
    }
    draws = traces[0].draws
    if len(traces) > 1:
        is_rising = numbered and all(map(_continues, traces, traces[1:]))
        draws = end_to_end([each.draws for each in traces]) if is_rising else range(sum(map(len, traces)))
    return replace(traces[0], draws=draws, sections=sections)


def _concatenate(parts: Sequence[Stored]) -> Stored:
    pieces = tuple(piece for part in parts for piece in part.pieces)
    return replace(parts[0], dtype=np.result_type(*{part.dtype for part in parts}), pieces=pieces)


def _chain_names(chains: list[Trace]) -> list[Any]:
    names = [chain.chain for chain in chains]
    if None in names or len(set(map(str, names))) < len(names):
        return list(range(len(names)))
    return (
        list(map(str, names))
        if any(isinstance(name, str) for name in names)
        else [int(str(name)) for name in names]
    )
