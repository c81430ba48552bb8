"""The plan of a run. ``dpivot inspect`` prints it, and ``dpivot relabel`` carries it out."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod
from numbers import Integral

from dask.utils import format_bytes

from dpivot._chain.variable import Variable
from dpivot._clustering.coclustering import ONE_TILE, strips
from dpivot._clustering.partitions.given import is_named
from dpivot._clustering.partitions.registry import needs_draws
from dpivot._clustering.partitions.sampled import SAMPLED_UNITS
from dpivot._clustering.pivots.choose import WITHOUT_MATRIX
from dpivot._clustering.vi.estimate import searches_everything
from dpivot._clustering.vi.finish import FINISHING
from dpivot._diagnostics.dropped import SAMPLING_DROPPED
from dpivot._diagnostics.passes import COUNTING_SWITCHES, SUMMARISING
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Engine
from dpivot._engine.resources import BASE_MEMORY, Resources
from dpivot._errors import InputError, listing
from dpivot._model.interpret import Model
from dpivot._model.mixture import Mixture
from dpivot._options import MethodOptions, changed
from dpivot._relabel.checking import ignored_options, read_target, resolved, takes_target, with_profiles
from dpivot._relabel.method import Method, Setting
from dpivot._relabel.methods import method_named
from dpivot._relabel.open_groups.adapting import adapted
from dpivot._relabel.open_groups.advice import WHEN as WHEN_AUTO_IS_TRIED
from dpivot._relabel.open_groups.sharing import SHARING
from dpivot._relabel.reference import CHOOSING, READING
from dpivot._relabel.solving import solving_passes
from dpivot._run.memory import BYTES_PER_CELL, Peaks, counting_memory, project
from dpivot._spelling import option
from dpivot._store.chunks import Array, task_count
from dpivot._store.raw_sample import SAMPLING
from dpivot._store.record import SAMPLE
from dpivot._store.scalars import by_interest

# Beyond these, clustering the matrix, or counting it, takes far longer than the rest of the run.
MOST_UNITS, MOST_PAIR_DRAWS = 10_000, 10**14


@dataclass(frozen=True)
class Choices:
    """What is decided before the cluster is known. `matrix` says whether to form the co-clustering matrix."""

    method: Method
    options: MethodOptions
    matrix: bool
    notes: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class Plan:
    """`engine` has as many of this machine's threads as fit in memory."""

    model: Model
    choices: Choices
    engine: Engine
    peaks: Peaks

    @property
    def passes(self) -> list[Pass]:
        """The passes in their order, as the steps declare them, without those that are sure not to run."""
        method, options, matrix = self.choices.method, self.choices.options, self.choices.matrix
        passes = []
        for units in filter(None, (mixture.units for mixture in self.model.mixtures)):
            passes.append(Pass("Counting", Reads.LABELS))
            if matrix and units > ONE_TILE:
                passes.append(Pass("Counting pairs", Reads.LABELS, times=len(strips(units))))
        passes += solving_passes(
            method, [Setting(mixture, options, matrix) for mixture in self.model.mixtures]
        )
        passes += [SAMPLING, SAMPLING_DROPPED, Pass("Writing", Reads.EVERYTHING), SUMMARISING]
        passes += [COUNTING_SWITCHES] * len(self.model.mixtures)
        return [each for each in passes if self._may_run(each)]

    @property
    def _small_parameters(self) -> dict[str, Variable]:
        mixture = self.model.mixture
        return {name: mixture.parameters[name] for name in by_interest(mixture.parameters, (), mixture.units)}

    def _may_run(self, planned: Pass) -> bool:
        """False where the options and the sizes of the chain rule out the condition of a pass."""
        model, options = self.model, self.choices.options
        if planned.when == WHEN_AUTO_IS_TRIED:
            if options.pivots is not None or len(model.mixtures) > 1:
                return False
            if not is_named(options.partition):
                return planned.title == SHARING.title
        if planned.title == FINISHING.title:
            groups = None if planned.when == WHEN_AUTO_IS_TRIED else options.stated_groups
            return not all(
                searches_everything(each.draws, each.units, each.components or each.units, groups)
                for each in model.mixtures
                if each.units
            )
        if planned.when == CHOOSING.when:
            return options.reference is None
        if planned.when == READING.when:
            return isinstance(options.reference, Integral | None)
        if planned is SAMPLING:
            return bool(self._small_parameters) or len(model.source.chains.names) > 1
        if planned is SAMPLING_DROPPED:
            can_drop = "keep_all" in self.choices.method.options and not options.keep_all
            return can_drop and bool(self._small_parameters)
        return planned is not SUMMARISING or bool(self._small_parameters)

    def cost(self, planned: Pass) -> tuple[int, int]:
        """The tasks of a pass, and the bytes that they read. A sample counts as one task and no bytes."""
        mixture = self.model.mixture
        if planned.reads is Reads.SAMPLE:
            return 1, 0
        if planned.reads is Reads.PERMUTATIONS:
            size = mixture.draws * (1 + (self.choices.options.stated_groups or mixture.components or 1))
            return self.engine.resources.task_count(size), size
        variables = {
            Reads.LABELS: {
                name: each for name, each in mixture.variables.items() if name == mixture.allocation_name
            },
            Reads.PARAMETERS: mixture.parameters,
            Reads.ESTIMATED: self._small_parameters,
            Reads.EVERYTHING: {**mixture.variables, **self.model.source.other_variables},
        }[planned.reads]
        sizes = [mixture.draws * prod(each.shape) * each.dtype.itemsize for each in variables.values()]
        if planned.reads is Reads.EVERYTHING:
            arrays = [Array(each, (SAMPLE,)) for each in variables.values()]
            chunks = sum(array.chunk_count for array in arrays)
            return min(chunks, task_count(arrays, self.engine)), sum(sizes)
        return planned.times * len(self.engine.cut(variables)), planned.times * sum(sizes)

    def require_fit(self) -> None:
        resources, mixture = self.engine.resources, self.model.mixture
        if self.peaks.fit(resources):
            return
        on_driver = self.peaks.driver > resources.driver_memory
        need, limit = (
            (self.peaks.driver, resources.driver_memory)
            if on_driver
            else (self.peaks.worker, resources.memory)
        )
        where = "" if resources.client is None else " on the driver" if on_driver else " on each worker"
        remedies = [f"Allow more memory with `--memory-limit {-(-need // 2**20)}MiB` if the machine has it"]
        options = self.choices.options
        is_optional = self.choices.matrix and (
            options.criterion in WITHOUT_MATRIX or options.pivots is not None
        )
        if is_optional and BYTES_PER_CELL * (mixture.units or 0) ** 2 > need // 10:
            remedies.append("add `--matrix none`")
        if any(variable.chunk_bytes > need // 10 for variable in mixture.variables.values()):
            remedies.append("save the input in smaller chunks")
        if not on_driver and resources.threads_per_process > 1:
            remedies.append("give the workers fewer threads")
        raise InputError(
            f"The run would take about {format_bytes(need)}{where}, and the limit is {format_bytes(limit)}. "
            f"{'; or '.join(remedies)}."
        )


def decide(model: Model, options: MethodOptions, memory: int) -> Choices:
    """Check the options against the method and the chain. `memory` is what the driver may use."""
    method = method_named(options.method or _default_method(model, options))
    options, on_target = with_profiles(options, model.read_options)
    target = None
    if takes_target(method, model.mixture, options):
        target, on_target = read_target(options.reference, model.read_options)
        options = replace(options, reference=None)
    warnings = ignored_options(method, options)
    method.require_needs(model.mixture, options)
    _require_one_labelling(model, options)
    options, on_files = resolved(options, model.mixture, model.read_options)
    method, unused = adapted(method, model.mixture, options)
    matrix, notes = _choose_matrix(model.largest, method, options, memory)
    options = options if target is None else replace(options, reference=target)
    return Choices(method, options, matrix, [*on_target, *on_files, *notes], [*warnings, *unused])


def _default_method(model: Model, options: MethodOptions) -> str:
    """An option that only the pivots take asks for them, even where they cannot run."""
    if changed(options).keys() & {"pivots", "criterion", "partition"}:
        return "pivotal"
    if model.source.are_replicate_runs:
        return "stephens"
    return "parameters" if model.mixture.allocations is None else "pivotal"


def _require_one_labelling(model: Model, options: MethodOptions) -> None:
    """Options that speak of units cannot serve labellings of different units."""
    by_unit = {
        "pivots": options.pivots is not None,
        "partition": not is_named(options.partition),
        "reference": not isinstance(options.reference, Integral | None),
    }
    if len(model.mixtures) > 1 and (name := next(filter(by_unit.get, by_unit), None)):
        names = [str(mixture.allocation_name) for mixture in model.mixtures]
        raise InputError(
            f"`--{name}` is about the units of one labelling, and the chain has several: {listing(names)}. "
            f"Leave it out, or relabel by one of them, like `{option('z', names[0])}`."
        )


def make_plan(model: Model, choices: Choices, engine: Engine) -> Plan:
    """With the first resources that fit into memory, or else with those that come nearest."""
    setting, plans = Setting(model.largest, choices.options, choices.matrix), []
    for resources in _ever_fewer(engine.resources):
        peaks = project(model.source, setting, choices.method, resources)
        plans.append(Plan(model, choices, replace(engine, resources=resources), peaks))
        if peaks.fit(resources):
            return plans[-1]
    return min(plans, key=lambda each: each.peaks.driver)


def _ever_fewer(resources: Resources) -> Iterator[Resources]:
    """On one machine: fewer tasks, and then fewer threads."""
    yield resources
    threads = resources.threads if resources.client is None else 0
    while threads:
        for has_few_tasks in (False, True):
            yield replace(
                resources, threads=threads, threads_per_process=threads, has_few_tasks=has_few_tasks
            )
        threads = threads * 3 // 4


def _choose_matrix(
    mixture: Mixture, method: Method, options: MethodOptions, memory: int
) -> tuple[bool, list[str]]:
    """Whether to form the n x n matrix, and a note where that is not what the user may expect."""
    units = mixture.units
    if units is None or ("partition" not in method.options and options.matrix != "full"):
        return False, []
    need = BYTES_PER_CELL * units**2
    reason = None
    if options.matrix == "none":
        reason = "`--matrix` is none"
    elif options.matrix == "auto" and units > SAMPLED_UNITS:
        if BASE_MEMORY + need + counting_memory(units, 1) > 0.8 * memory:
            reason = f"it would take {format_bytes(need)} of memory"
        elif units > MOST_UNITS or units**2 * mixture.draws > MOST_PAIR_DRAWS:
            reason = f"it would take too long for {units:,} units and {mixture.draws:,} draws"
    if reason is None:
        return True, []
    if options.criterion not in WITHOUT_MATRIX and options.pivots is None:
        raise InputError(
            f"`--criterion {options.criterion}` needs single entries of the co-clustering matrix, which is "
            f"not formed: {reason}. Choose one of {', '.join(WITHOUT_MATRIX)}; or add `--matrix full`, which "
            f"takes {format_bytes(need)}."
        )
    note = f"The co-clustering matrix is not formed: {reason}."
    uses_matrix = (
        is_named(options.partition) and not needs_draws(options.partition) and options.groups != "auto"
    )
    if units > SAMPLED_UNITS and options.pivots is None and uses_matrix:
        note += f" The partition comes from a sample of about {SAMPLED_UNITS:,} units."
    return False, [note]
