"""What surrounds the work on a chain: its output, its cluster, and the place of its input."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from dpivot._engine.passes import Engine
from dpivot._model.interpret import Model, interpret
from dpivot._options import RunOptions
from dpivot._run.memory import require_room_for_rows
from dpivot._run.placing import engine_for, require_shared_scratch
from dpivot._run.staging import stage
from dpivot._storage.location import Location
from dpivot._storage.temporary import clear_abandoned
from dpivot._store.identity import input_files
from dpivot._store.output import Output, claim


@dataclass(frozen=True)
class Job:
    model: Model
    engine: Engine
    output: Output | None

    @property
    def last_check(self) -> Callable[[], None]:
        return self.model.inputs.last_check


@contextmanager
def start_job(
    model: Model,
    options: RunOptions,
    target: Location | None = None,
    overwrite: bool = False,
    run: str = "",
    settings: Sequence[Any] = (),
    is_checked_later: bool = False,
) -> Iterator[Job | None]:
    """Gives None where an earlier try of this run has already completed the output."""
    source = model.source
    clear_abandoned(model.read_options.scratch)
    with ExitStack() as stack:
        inputs = input_files(source, model.read_options, model.options, *settings)
        output = (
            stack.enter_context(claim(target, run, overwrite, inputs, is_checked_later)) if target else None
        )
        if output is not None and output.is_done:
            yield None
            return
        shared = [
            each for reading in model.inputs.readings if not reading.driver_only for each in reading.locations
        ]
        engine = stack.enter_context(engine_for(options, shared, output, model.read_options.scratch))
        if source.driver_only and engine.resources.client is not None:
            if output is None:
                require_shared_scratch(engine, model.read_options.scratch)
            else:
                model = interpret(stage(model.inputs, output, engine), model.read_options, model.options)
        if output is None:
            require_room_for_rows(model.mixture, engine)
        yield Job(model, engine, output)
