"""Storing the draws of any input as a Zarr chain."""

from __future__ import annotations

from dpivot._model.opening import source_of
from dpivot._options import ReadOptions, RunOptions
from dpivot._readers.dispatch import Inputs
from dpivot._run.placing import engine_for
from dpivot._spelling import for_command_line
from dpivot._storage.location import Location
from dpivot._store.identity import describe, run_hash
from dpivot._store.info import Info
from dpivot._store.output import claim
from dpivot._store.write import write_chain


def convert_inputs(
    inputs: Inputs, reading: ReadOptions, running: RunOptions, target: Location, overwrite: bool
) -> Info:
    """Gives the store's description."""
    source = source_of(inputs, reading)
    lengths = zip(source.chains.names, source.chains.lengths, strict=True)
    info: Info = {
        **describe("chain", source, None, reading),
        "chains": [{"name": name, "draws": draws} for name, draws in lengths],
        "notes": [for_command_line(note) for note in source.notes],
        "warnings": [for_command_line(warning) for warning in source.warnings],
    }
    with claim(target, run_hash("chain", source, reading), overwrite, source.locations) as output:
        if not output.is_done:
            with engine_for(running, () if source.driver_only else source.locations, output) as engine:
                write_chain(source, info, output, engine, inputs.last_check)
    return info
