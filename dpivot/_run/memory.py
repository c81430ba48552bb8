"""The peak memory of a run, projected before it starts."""

from __future__ import annotations

from math import prod
from typing import NamedTuple

import numpy as np
from dask.utils import format_bytes

from dpivot._chain.source import Source
from dpivot._chain.variable import Variable
from dpivot._clustering.coclustering import COUNTING_DRAWS, ONE_TILE, STRIP_CELLS
from dpivot._clustering.labels import WIDE_DRAWS
from dpivot._clustering.partitions.sampled import SAMPLED_UNITS
from dpivot._clustering.pivots.auto import searched_labels
from dpivot._clustering.vi.estimate import SPARE_GROUPS
from dpivot._diagnostics.passes import summary_memory
from dpivot._engine.graphs import FAN_IN, most_waiting
from dpivot._engine.passes import Engine
from dpivot._engine.per_draw import FILE_BYTES, FILES_IN_MEMORY
from dpivot._engine.resources import BASE_MEMORY, Resources
from dpivot._engine.scratch import FEW_DRAWS, MOST_IN_MEMORY
from dpivot._errors import InputError
from dpivot._matching.matcher import MOST_COSTS
from dpivot._model.mixture import Mixture
from dpivot._relabel.choice.subjects import FEWEST_DRAWS
from dpivot._relabel.method import Method, Need, Setting
from dpivot._relabel.shares import kept_bytes
from dpivot._store.chunks import CHUNK_BYTES
from dpivot._store.scalars import by_interest

# The integer matrix, the distances, and SciPy's copy of those.
BYTES_PER_CELL = 12


class Peaks(NamedTuple):
    """In bytes. Without a cluster there is one process, and the two are equal."""

    driver: int
    worker: int

    def fit(self, resources: Resources) -> bool:
        return self.driver <= resources.driver_memory and self.worker <= resources.memory


def project(source: Source, setting: Setting, method: Method, resources: Resources) -> Peaks:
    """What lasts through the run, and the largest of its steps: on the driver, or in the tasks of a pass."""
    mixture, options, matrix = setting
    draws, units, threads = mixture.draws, mixture.units or 0, resources.threads_per_process
    is_open = options.groups == "auto" and mixture.allocations is not None
    components = _likely_components(mixture)
    groups = options.stated_groups or (_steady_components(mixture) if is_open else components)
    table = 8 * units * groups
    lasting = 96 * units + table // 2 + 4 * units**2 * matrix
    if mixture.log_probabilities is not None and Need.PROBABILITIES in method.needs:
        lasting += kept_bytes(mixture.log_probabilities, resources)
    # Learning the groups takes several tables at once, and the costs of a sample in several forms.
    costs = 8 * max(MOST_COSTS, FEWEST_DRAWS * groups * components)
    summarised = by_interest(mixture.parameters, (), mixture.units)
    on_driver = max(
        (2 if is_open else 3) * table + FEWEST_DRAWS * units + 5 * costs,
        (BYTES_PER_CELL - 4) * units**2 * matrix,
        summary_memory(draws, sum(prod(mixture.parameters[name].shape) for name in summarised)),
    )

    tasks = resources.task_count(draws * max(units, groups))
    # A task holds the rows for its own draws. One machine keeps those of a short chain in memory.
    row = _row_bytes(groups + 2 * components * is_open)
    rows = threads * row * -(-draws // tasks)
    rows += min(draws * row, 4 * MOST_IN_MEMORY + threads * FILES_IN_MEMORY * FILE_BYTES)
    in_tasks = rows + _largest_pass(source, setting, method, resources, table, tasks)
    if resources.client is None:
        peak = BASE_MEMORY + lasting + max(on_driver, in_tasks)
        return Peaks(peak, peak)
    if draws > 1 << 20:  # the arrays that the driver writes itself
        on_driver = max(on_driver, 8 * CHUNK_BYTES)
    return Peaks(BASE_MEMORY + lasting + on_driver, BASE_MEMORY + table + in_tasks)


def _largest_pass(
    source: Source, setting: Setting, method: Method, resources: Resources, table: int, tasks: int
) -> int:
    """For the threads of one process. A pass over the labels has so many `tasks`, each with its `table`."""
    mixture, _, matrix = setting
    draws, units, threads = mixture.draws, mixture.units or 0, resources.threads_per_process
    waiting = most_waiting(tasks)
    tables = table * (min(tasks, threads + waiting) + (tasks > 1))
    variables = [each for name, each in mixture.variables.items() if name != mixture.allocation_name]
    writing = [
        _block_memory(each, resources) + 3 * min(draws * each.draw_bytes, max(CHUNK_BYTES, each.draw_bytes))
        for each in (*variables, *source.other_variables.values())
    ]
    passes = [threads * max(writing, default=0) + table]
    if (labels := mixture.allocations) is not None:
        counted = units if matrix else min(units, SAMPLED_UNITS) if "partition" in method.options else 0
        reading = threads * _label_memory(labels, resources, WIDE_DRAWS)
        searched = searched_labels(draws, units)
        passes += [
            reading + threads * 3 * min(draws * units, max(CHUNK_BYTES, units)) + tables,
            # The search for pivots copies its sample three times, once the threads have read it.
            max(reading + searched, 4 * searched),
            threads * _label_memory(labels, resources, COUNTING_DRAWS if matrix else WIDE_DRAWS)
            + counting_memory(counted, threads, waiting),
        ]
    if mixture.log_probabilities is not None:
        passes.append(threads * _block_memory(mixture.log_probabilities, resources) // 2 + tables)
    return max(passes)


def require_room_for_rows(mixture: Mixture, engine: Engine) -> None:
    """A run without an output or a folder for its rows gathers them on the driver."""
    if mixture.draws <= FEW_DRAWS or engine.scratch.has_folder(engine.resources.client, mixture.draws):
        return
    need = mixture.draws * _row_bytes(_likely_components(mixture))
    if BASE_MEMORY + need > engine.resources.driver_memory:
        raise InputError(
            f"The permutations would take about {format_bytes(need)} on the driver, since there is no folder "
            "for them that every worker can write to. Give an output, or a shared folder as `--scratch`."
        )


def _row_bytes(groups: int) -> int:
    """For one draw: the permutation and two copies of it, the status, the count of components, and masks."""
    return 3 * groups * (1 if groups < 128 else 2) + 12


def counting_memory(units: int, threads: int, waiting: int = FAN_IN) -> int:
    """Each task has its sums and counts, and so many tallies are `waiting` to be joined."""
    return 4 * (units**2 if units <= ONE_TILE else STRIP_CELLS) * (2 * threads + waiting)


def _likely_components(mixture: Mixture) -> int:
    """The first draw stands in for the census."""
    if mixture.components is not None:
        return mixture.components
    return 16 if mixture.allocations is None else len(np.unique(mixture.allocations.read(0, 1))) + 1


def _steady_components(mixture: Mixture) -> int:
    """A stand-in for the groups of ``--groups auto``: the components whose units mostly stay together."""
    assert mixture.allocations is not None
    first, second = (
        np.unique(mixture.allocations.read(draw, draw + 1).ravel(), return_inverse=True)[1]
        for draw in (mixture.draws // 2, mixture.draws - 1)
    )
    width = int(second.max()) + 1
    cells, shared = np.unique(first * width + second, return_counts=True)
    is_steady = (shared > 1) & (3 * shared > np.bincount(first)[cells // width])
    return int(np.count_nonzero(is_steady)) + SPARE_GROUPS


def _block_draws(variable: Variable, resources: Resources, least_draws: int) -> int:
    most = max(1, resources.largest_block // variable.draw_bytes)
    wanted = max(1, min(most, max(least_draws, resources.block // variable.draw_bytes)))
    return min(len(variable), most, max(wanted, variable.boundary(0, wanted)))


def _block_memory(variable: Variable, resources: Resources) -> int:
    """A block as read, permuted and selected, and a stored chunk both compressed and decoded."""
    return 4 * variable.draw_bytes * _block_draws(variable, resources, 1) + 2 * variable.chunk_bytes


def _label_memory(raw: Variable, resources: Resources, least_draws: int) -> int:
    """A block is narrowed a stored chunk at a time, and then joined, shifted and packed."""
    draws, units = _block_draws(raw, resources, least_draws), prod(raw.shape)
    unpacked = min(least_draws * units, resources.largest_block)  # later passes read the bit planes
    narrow = 4 * max(draws * units, min(len(raw) * units, max(resources.block, unpacked)))
    return narrow + 2 * raw.draw_bytes * _block_draws(raw, resources, 1) + 2 * raw.chunk_bytes
