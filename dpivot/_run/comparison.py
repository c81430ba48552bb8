"""Several relabellers on one chain, side by side."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from itertools import combinations
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numba.core.event import install_timer

from dpivot._diagnostics.checks import few_kept
from dpivot._diagnostics.estimates import MOMENTS, QUANTILES, estimates
from dpivot._engine.passes import Engine
from dpivot._engine.resources import driver_memory
from dpivot._errors import InputError
from dpivot._model.interpret import Model
from dpivot._options import MethodOptions, RunOptions, changed, named_profiles
from dpivot._relabel.agreement import agreement, pairing
from dpivot._relabel.checking import FOR_ALL_METHODS
from dpivot._relabel.method import Method, Need
from dpivot._relabel.methods import METHOD_NAMES, method_named
from dpivot._relabel.outcome import Outcome
from dpivot._relabel.relabelling import Relabelling
from dpivot._relabel.solving import solve
from dpivot._run.attempts import count_labels
from dpivot._run.job import Job, start_job
from dpivot._run.plan import Choices, decide, make_plan
from dpivot._spelling import for_command_line
from dpivot._store.identity import describe
from dpivot._store.info import moved_names
from dpivot._store.layout import lay_out


@dataclass(frozen=True)
class Trial:
    """What one method gave."""

    outcome: Outcome
    seconds: float
    estimates: pd.DataFrame
    notes: list[str]
    warnings: list[str]


def compare_methods(
    model: Model, names: Sequence[str], options: MethodOptions, running: RunOptions
) -> xr.Dataset:
    """Without `names`, every method whose needs are met."""
    methods = [method_named(name) for name in names or METHOD_NAMES]
    # A method's failure is an error only if the user asked for it: by its name, or by an option that no
    # earlier method takes.
    asked = {*names, *(_first_to_take(name, methods) for name in changed(options))}
    chosen, skipped = {}, {}
    for method in methods:
        need = method.lacks(model.mixture, options)
        if need is None or method.name in asked:
            chosen[method.name] = decide(
                model, _options_for(method, options), driver_memory(running.memory_limit)
            )
        else:
            skipped[method.name] = f"It needs {need.value}."
    if not chosen:
        raise model.mixture.no_allocations()
    ignored = [
        f"No method in the comparison takes `--{name.replace('_', '-')}`. It is ignored."
        for name in changed(options)
        if name not in FOR_ALL_METHODS
        and _first_to_take(name, [each.method for each in chosen.values()]) is None
    ]
    trials: dict[str, Trial] = {}
    with start_job(model, running) as job:
        assert job is not None
        for name, choices in chosen.items():
            first = next((trial.outcome.relabelling for trial in trials.values()), None)
            if first is not None and options.reference is None and len(model.mixtures) == 1:
                choices = replace(choices, options=replace(choices.options, groups=first.groups))
            try:
                trials[name] = _try_method(job, choices, first)
            except InputError as error:
                if name in asked:
                    raise
                skipped[name] = error.marked
        if not trials:
            raise InputError(skipped[next(iter(chosen))])
        skipped = {name: skipped[name] for name in METHOD_NAMES if name in skipped}
        return _table(job.engine, trials, skipped, model, ignored)


def _first_to_take(option: str, methods: Sequence[Method]) -> str | None:
    return next((method.name for method in methods if option in method.options), None)


def _options_for(method: Method, options: MethodOptions) -> MethodOptions:
    """Each option reaches only the methods that take it."""
    taken: dict[str, Any] = {name: getattr(options, name) for name in (*method.options, *FOR_ALL_METHODS)}
    taken["method"] = method.name
    if Need.ALLOCATIONS not in method.needs and not isinstance(options.reference, Integral):
        taken.pop("reference", None)  # a labelling is of use only to a method that looks at labels
    if named_profiles(options.reference):
        taken["reference"] = options.reference
    if "partition" not in method.options:
        del taken["matrix"]
    return MethodOptions(**taken)


def _try_method(job: Job, choices: Choices, first: Relabelling | None) -> Trial:
    plan = make_plan(job.model, choices, job.engine)
    plan.require_fit()
    if "partition" in choices.method.options:
        import_module("scipy.cluster.hierarchy")  # takes longer than relabelling a small chain
    compiling: list[float] = []
    began = time.perf_counter()
    with install_timer("numba:compiler_lock", compiling.append):
        solution = solve(count_labels(plan), choices.method, choices.options)
    seconds = time.perf_counter() - began - sum(compiling)
    outcome = solution.outcomes[0]  # of several labellings, the first is compared
    if first is not None and first.groups == outcome.relabelling.groups:
        outcome = outcome.renumbered(pairing(plan.engine, first, outcome.relabelling))
    info = describe("result", job.model.source, job.model.mixture, choices.options)
    record = lay_out(
        replace(solution, outcomes=[outcome, *solution.outcomes[1:]]),
        {},
        info | {"method": choices.method.name, "notes": [], "warnings": []},
    )
    frame = estimates(record, plan.engine, mixing=False).to_frame()
    moved = moved_names(record.info)
    rows = [row for row in frame.index if row in moved or row.rpartition("[")[0] in moved]
    warnings = [*choices.warnings, *(each.text for each in solution.warnings)]
    return Trial(
        outcome, seconds, frame.loc[rows], choices.notes, [*warnings, *filter(None, [few_kept(record.info)])]
    )


def _table(
    engine: Engine,
    trials: Mapping[str, Trial],
    skipped: Mapping[str, str],
    model: Model,
    ignored: Sequence[str],
) -> xr.Dataset:
    relabellings = [trial.outcome.relabelling for trial in trials.values()]
    agreed = np.eye(len(trials))
    for one, other in combinations(range(len(trials)), 2):
        agreed[one, other] = agreed[other, one] = agreement(engine, relabellings[one], relabellings[other])
    warnings = [
        *model.source.warnings,
        *ignored,
        *(text for trial in trials.values() for text in trial.warnings),
    ]
    kept = [len(trial.outcome.counts.kept) / trial.outcome.problem.draws for trial in trials.values()]
    notes = [*model.notes, *(note for trial in trials.values() for note in trial.notes)]
    rows = list(dict.fromkeys(row for each in trials.values() for row in each.estimates.index))
    frames = [each.estimates.reindex(rows) for each in trials.values()]
    columns = (*MOMENTS, *QUANTILES)
    return xr.Dataset(
        {
            "kept_fraction": ("relabeller", kept),
            "groups": ("relabeller", [each.groups for each in relabellings]),
            "iterations": ("relabeller", [each.details.get("iterations", 0) for each in relabellings]),
            "converged": ("relabeller", [each.details.get("converged", True) for each in relabellings]),
            "seconds": ("relabeller", [each.seconds for each in trials.values()]),
            "agreement": (("relabeller", "relabeller_2"), agreed),
            **{
                name: (("relabeller", "parameter"), np.array([each[name] for each in frames]))
                for name in columns
            },
        },
        coords={
            "relabeller": list(trials),
            "relabeller_2": list(trials),
            "parameter": np.array(rows, object),
        },
        attrs={
            "skipped": {name: for_command_line(reason) for name, reason in skipped.items()},
            "warnings": [for_command_line(text) for text in dict.fromkeys(warnings)],
            "notes": [for_command_line(note) for note in dict.fromkeys(notes)],
            **({"factors": dict(relabellings[0].factors)} if relabellings[0].factors else {}),
        },
    )
