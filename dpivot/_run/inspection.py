"""What a run would do, without doing it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dpivot._engine.resources import driver_memory
from dpivot._errors import InputError
from dpivot._model.interpret import Model, interpret
from dpivot._model.rules import Basis, Rule
from dpivot._options import MethodOptions, RunOptions
from dpivot._readers.join import shortened
from dpivot._relabel.outcome import Solution
from dpivot._run.attempts import solve_plan
from dpivot._run.placing import engine_for
from dpivot._run.plan import Plan, decide, make_plan
from dpivot._spelling import for_command_line

# Axes that no name settles are tried on runs of draws: so many draws, and no more labels than this.
TRIAL_DRAWS, TRIAL_LABELS, RUNS = 4000, 1 << 25, 4


def inspect_model(model: Model, options: MethodOptions, running: RunOptions) -> dict[str, Any]:
    """As JSON. ``obstacles`` are the errors that the run would end in, as far as they can be foreseen."""
    source, mixture = model.source, model.mixture
    rules, notes, obstacles = list(mixture.rules.values()), [*model.notes, *source.warnings], []
    planned, is_settled, states = None, False, {}
    with engine_for(running, () if source.driver_only else source.locations) as engine:
        try:
            plan = make_plan(model, decide(model, options, driver_memory(running.memory_limit)), engine)
            notes += [*plan.choices.notes, *plan.choices.warnings]
            planned = _described_plan(plan)
            plan.require_fit()
            is_known = all(
                name in mixture.rules and mixture.rules[name].basis is Basis.STATED
                for name in mixture.parameters
            )
            if not is_known and not (source.driver_only and engine.resources.client):
                tried, solution, trial_notes = _try_rules(plan)
                if tried.mixture.allocation_name != mixture.allocation_name:
                    model = interpret(model.inputs, model.read_options, model.options, use_labels=False)
                    choices = decide(model, replace(options, keep_all=False), engine.resources.driver_memory)
                    planned = _described_plan(make_plan(model, choices, engine))
                rules, states = [step.rule for step in solution.findings.steps], solution.states
                notes += [*trial_notes, *solution.findings.notes, *(each.text for each in solution.warnings)]
                is_known = True
            is_settled = is_known
        except InputError as error:
            obstacles.append(for_command_line(error.marked))
    notes = [for_command_line(note) for note in notes]
    described = _described_input(model, rules, is_settled)
    for name in states.keys() & described["variables"].keys():
        described["variables"][name]["state"] = states[name].value
    return described | {
        "plan": planned,
        "obstacles": obstacles,
        "notes": notes,
    }


def _described_plan(plan: Plan) -> dict[str, Any]:
    resources, passes = plan.engine.resources, []
    for planned in plan.passes:
        tasks, size = plan.cost(planned)
        when = planned.when and for_command_line(planned.when)
        passes.append({"title": planned.title, "tasks": tasks, "bytes": size, "when": when})
    return {
        "method": plan.choices.method.name,
        "matrix": plan.choices.matrix,
        "passes": passes,
        "threads": resources.threads,
        "memory": plan.peaks.driver,
        "memory_limit": resources.driver_memory,
        "worker_memory": None if resources.client is None else plan.peaks.worker,
        "worker_memory_limit": None if resources.client is None else resources.memory,
    }


def _try_rules(plan: Plan) -> tuple[Model, Solution, list[str]]:
    """Run the pipeline as far as the rules, on a few runs of draws if the chain is long."""
    notes, wanted = [], max(32, min(TRIAL_DRAWS, TRIAL_LABELS // (plan.model.mixture.units or 1)))
    if len(plan.model.source) > wanted and not plan.model.source.are_replicate_runs:
        model, options = _shortened(plan.model, wanted), replace(plan.choices.options, reference=None)
        plan = make_plan(model, decide(model, options, plan.engine.resources.driver_memory), plan.engine)
        notes.append(
            f"The axes were tried on {len(model.source):,} of the draws; the run itself looks at all."
        )
    plan, solution = solve_plan(plan)
    return plan.model, solution, notes


def _shortened(model: Model, draws: int) -> Model:
    """The model of about so many draws, in RUNS runs from each chain."""
    length = max(1, draws // (RUNS * len(model.source.chains.names)))
    inputs = shortened(model.inputs, model.read_options, RUNS, length)
    return interpret(inputs, replace(model.read_options, thin=1, segments=False), model.options)


def _described_input(model: Model, rules: Sequence[Rule], is_settled: bool) -> dict[str, Any]:
    source, mixture = model.source, model.mixture
    roles: dict[str, str] = {}
    permuted: dict[str, list[int]] = {}
    for rule in rules:
        roles |= {
            name: f"{roles[name]}; {rule.role}" if name in roles else rule.role for name in rule.members
        }
        permuted[rule.name] = sorted([*permuted.get(rule.name, []), *rule.axes])
    for each in model.mixtures:
        if each.allocation_name is not None:
            roles[each.allocation_name] = (
                f"allocations, drawn from {each.drawn_from}" if each.drawn_from else "allocations"
            )
    return {
        "format": source.format,
        "draws": len(source),
        "units": mixture.units,
        "allocations": mixture.allocation_name,
        "chains": [
            {"name": name, "draws": draws}
            for name, draws in zip(source.chains.names, source.chains.lengths, strict=True)
        ],
        "variables": {
            name: {
                "dims": list(each.dims),
                "shape": list(each.shape),
                "dtype": each.dtype.name,
                "role": roles.get(name, "not settled" if each.shape and not is_settled else "passed through"),
            }
            for name, each in mixture.variables.items()
        },
        "permuted": {name: axes for name, axes in permuted.items() if axes},
    }
