"""The peak memory of a run, projected before it starts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from dask.utils import format_bytes

from dpivot._chain.source import Source
from dpivot._chain.variable import Variable
from dpivot._clustering.coclustering import COUNTING_DRAWS, ONE_TILE, STRIP_CELLS
from dpivot._clustering.labels import WIDE_DRAWS
from dpivot._clustering.partitions.sampled import SAMPLED_UNITS
from dpivot._clustering.pivots.auto import searched_labels
from dpivot._engine.graphs import FAN_IN, most_waiting
from dpivot._engine.passes import Engine
from dpivot._engine.per_draw import FILE_BYTES, FILES_IN_MEMORY
from dpivot._engine.resources import BASE_MEMORY, Resources
from dpivot._engine.scratch import FEW_DRAWS, MOST_IN_MEMORY
from dpivot._errors import InputError
from dpivot._model.mixture import Mixture
from dpivot._relabel.method import Method, Need, Setting
from dpivot._relabel.shares import kept_bytes
from dpivot._store.chunks import CHUNK_BYTES

# The integer matrix, the distances, and SciPy's copy of those.
BYTES_PER_CELL = 12


class Peaks(NamedTuple):
    """In bytes. Without a cluster there is one process, and the two are equal."""

    driver: int
    worker: int

    def fit(self, resources: Resources) -> bool:
        return self.driver <= resources.driver_memory and self.worker <= resources.memory


def project(source: Source, setting: Setting, method: Method, resources: Resources) -> Peaks:
    mixture, options, matrix = setting
    draws, units, threads = mixture.draws, mixture.units or 0, resources.threads_per_process
    groups = options.stated_groups or _likely_groups(mixture)
    held = units * (8 * groups * 4 + 96)
    tasks_in_pass = resources.task_count(draws * max(units, groups))
    waiting = most_waiting(tasks_in_pass)
    # A task holds the rows for its own draws. One machine keeps those of a short chain in memory.
    rows = threads * _row_bytes(groups) * -(-draws // tasks_in_pass)
    rows += min(draws * _row_bytes(groups), 4 * MOST_IN_MEMORY + threads * FILES_IN_MEMORY * FILE_BYTES)
    if matrix:
        held += BYTES_PER_CELL * units**2
    writing = max(
        _block_memory(each, resources, 1)
        + 3 * min(draws * each.draw_bytes, max(CHUNK_BYTES, each.draw_bytes))
        for each in (*mixture.variables.values(), *source.other_variables.values())
    )
    tasks = [threads * writing + 8 * units * groups * (threads + waiting)]
    if (labels := mixture.allocations) is not None:
        counted = units if matrix else min(units, SAMPLED_UNITS) if "partition" in method.options else 0
        reading = threads * _block_memory(labels, resources, COUNTING_DRAWS if matrix else WIDE_DRAWS)
        tasks.append(
            reading + counting_memory(counted, threads, waiting) + 8 * units * groups * (threads + waiting)
        )
        tasks.append(reading + 4 * searched_labels(draws, units))
    if mixture.log_probabilities is not None:
        tasks.append(threads * _block_memory(mixture.log_probabilities, resources, 1))
        if Need.PROBABILITIES in method.needs:
            held += kept_bytes(mixture.log_probabilities, resources)
    if resources.client is None:
        peak = BASE_MEMORY + held + rows + max(tasks)
        return Peaks(peak, peak)
    if draws > 1 << 20:  # samples, and the arrays that the driver writes itself
        held += 8 * CHUNK_BYTES
    return Peaks(BASE_MEMORY + held, BASE_MEMORY + rows + max(tasks))


def require_room_for_rows(mixture: Mixture, engine: Engine) -> None:
    """A run without an output or a folder for its rows gathers them on the driver."""
    if mixture.draws <= FEW_DRAWS or engine.scratch.has_folder(engine.resources.client, mixture.draws):
        return
    need = mixture.draws * _row_bytes(_likely_groups(mixture))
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
    return 4 * (units**2 if units <= ONE_TILE else STRIP_CELLS) * (2 * threads + waiting + 1)


def _likely_groups(mixture: Mixture) -> int:
    """The first draw stands in for the census."""
    if mixture.components is not None:
        return mixture.components
    return 16 if mixture.allocations is None else len(np.unique(mixture.allocations.read(0, 1))) + 1


def _block_memory(variable: Variable, resources: Resources, least_draws: int) -> int:
    """A block as read, narrowed and packed, and a stored chunk both compressed and decoded."""
    size = variable.draw_bytes
    most = max(1, resources.largest_block // size)
    wanted = max(1, min(most, max(least_draws, resources.block // size)))
    draws = min(len(variable), most, max(wanted, variable.boundary(0, wanted)))
    return 4 * size * draws + 2 * variable.chunk_bytes
