"""The main job, from an opened chain to its result."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from dpivot._diagnostics.checks import few_kept
from dpivot._diagnostics.dropped import cost_of_dropping, dropping_warning
from dpivot._engine.cluster import connect
from dpivot._engine.resources import driver_memory
from dpivot._model.interpret import Model
from dpivot._options import MethodOptions, RunOptions
from dpivot._run.attempts import solve_plan
from dpivot._run.job import start_job
from dpivot._run.plan import Plan, decide, make_plan
from dpivot._spelling import for_command_line
from dpivot._storage.location import Location
from dpivot._store.identity import describe, run_hash
from dpivot._store.layout import lay_out
from dpivot._store.raw_sample import sample_before
from dpivot._store.read import open_record
from dpivot._store.record import Record
from dpivot._store.write import write_result


def run_plan(plan: Plan, settings: Sequence[Any], run: str) -> tuple[Record, list[str]]:
    """The whole pipeline. Gives the lazy result and its warnings. `settings` and `run` are only recorded."""
    plan, solution = solve_plan(plan)
    model, choices = plan.model, plan.choices
    before = sample_before(solution.outcomes[0].problem, [step.rule for step in solution.findings.steps])
    warnings = [*(each.text for each in solution.warnings), *model.source.warnings]
    info = describe("result", model.source, model.mixture, *settings)
    info |= {"run": run, "method": choices.method.name, "notes": [*model.notes, *choices.notes]}
    cost = cost_of_dropping(solution)
    record = lay_out(solution, before | cost.arrays(), info | {"warnings": warnings})
    if costly := dropping_warning(cost, record):
        warnings.append(costly)
        record.info["warnings"].append(for_command_line(costly))
    return record, warnings


def relabel_model(
    model: Model, options: MethodOptions, running: RunOptions, target: Location | None, overwrite: bool
) -> tuple[Record, list[str]]:
    """Plan the run, carry it out, and store the result if there is a `target`. Also gives the warnings."""
    choices = decide(model, options, driver_memory(running.memory_limit))
    settings = (model.read_options, model.options, options)
    run, warnings = run_hash("result", model.source, *settings, matrix=choices.matrix), None
    with start_job(model, running, target, overwrite, run, [options], is_checked_later=True) as job:
        if job is None:
            with connect(running.cluster):  # it lingers for the checks
                pass
        else:
            plan = make_plan(job.model, choices, job.engine)
            plan.require_fit()
            record, warnings = run_plan(plan, settings, run)
            if job.output is not None:
                write_result(record, job.output, plan.engine, job.last_check)
    if target is not None:
        record = open_record(target)
    if warnings is None:  # an earlier try had finished the work
        warnings = record.info["warnings"]
    return record, [*choices.warnings, *warnings, *filter(None, [few_kept(record.info)])]
