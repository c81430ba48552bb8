"""The threads and memory at hand, and the sizes of task that follow from them."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from math import isqrt
from pathlib import Path
from typing import Any

import dask
import psutil
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.local import get_sync
from dask.system import CPU_COUNT
from dask.threaded import get as get_threaded
from dask.utils import parse_bytes

from dpivot._chain.variable import BLOCK_BYTES
from dpivot._engine.supervision import compute
from dpivot._errors import InputError

# The interpreter with NumPy, numba, Dask, xarray and Zarr loaded and the kernels compiled.
BASE_MEMORY = 400 << 20
# A task holds a block as read, narrowed, packed and relabelled, and the output chunk that it fills.
COPIES_OF_A_BLOCK = 6
LARGEST_BLOCK = 256 << 20
SMALLEST_TASK = 1 << 20
TASK_BYTES = 128 << 20
# A pass has at most so many tasks, or two for each thread, so that a late one leaves the others work.
MOST_TASKS = 1024
# Each task costs the driver some milliseconds, so a large cluster gets no more small ones than this.
MOST_SMALL_TASKS = 256
# A task reads about so many bytes in the time that a cluster takes to schedule one. So few cost it nothing.
BYTES_WHILE_SCHEDULING, FEW_TASKS = 512 << 10, 128


@dataclass(frozen=True)
class Resources:
    """`memory` is what one process may use, and `threads_per_process` of the `threads` share it.

    On a cluster, `slots` has the address of each thread's worker. With `has_few_tasks`, a pass has one task
    for each thread, so that few totals wait in memory to be joined.
    """

    threads: int
    threads_per_process: int
    memory: int
    client: Any = None
    driver_memory: int = field(default_factory=lambda: machine_memory())
    slots: tuple[str, ...] = ()
    has_few_tasks: bool = False

    @classmethod
    def detect(cls, memory_limit: int | str | None = None) -> Resources:
        """Those of the active Dask client, or else of this machine."""
        given = None if memory_limit is None else parse_size(memory_limit)
        if (client := active_client()) is None:
            threads = int(dask.config.get("num_workers", None) or machine_cores())
            memory = given or machine_memory()
            threads = max(1, min(threads, (memory - BASE_MEMORY) // (16 * BLOCK_BYTES)))
            return cls(threads, threads, memory, None, memory)
        workers = client.scheduler_info(n_workers=-1)["workers"]
        per_worker = [worker["nthreads"] for worker in workers.values()] or [1]
        limits = [worker["memory_limit"] for worker in workers.values() if worker["memory_limit"]]
        return cls(
            sum(per_worker),
            max(per_worker),
            given or min(limits, default=machine_memory()),
            client,
            given or machine_memory(),
            tuple(address for address in sorted(workers) for _ in range(workers[address]["nthreads"])),
        )

    @property
    def largest_block(self) -> int:
        """The most bytes of draws that a task reads at once, where stored chunks are large."""
        share = (self.memory - BASE_MEMORY) // (2 * self.threads_per_process * COPIES_OF_A_BLOCK)
        return max(1 << 20, min(LARGEST_BLOCK, share))

    @property
    def block(self) -> int:
        """The bytes of draws that a task reads at once."""
        return min(BLOCK_BYTES, self.largest_block)

    def task_count(self, total_bytes: int) -> int:
        """Tasks for a pass over so many bytes: equal shares for the threads, few for the scheduler."""
        per_thread = 1 if self.has_few_tasks else -(-total_bytes // (TASK_BYTES * self.threads))
        shares = self.threads * min(per_thread, max(2, MOST_TASKS // self.threads))
        count = min(shares, total_bytes // SMALLEST_TASK, MOST_SMALL_TASKS + total_bytes // TASK_BYTES)
        if self.client is not None:
            # The scheduler's time grows with the tasks, and each task's shrinks. Their sum is least here.
            best = max(FEW_TASKS, isqrt(total_bytes // BYTES_WHILE_SCHEDULING))
            count = min(count, best if best < self.threads else best - best % self.threads)
        return max(1, count)

    def get(
        self,
        graph: dict[Any, Any],
        keys: list[Any],
        watched: Collection[Any] = (),
        note: Callable[[Any], None] = lambda key: None,
        homes: Mapping[Any, str] | None = None,
    ) -> Sequence[Any]:
        """Compute keys of a Dask graph. This thread calls `note` with each watched key that is done.

        `homes` has the worker that a task should run on, if that worker is there and not too busy.
        """
        if self.client is not None:
            return compute(self.client, graph, keys, watched, note, homes or {})
        waiting = set(watched)

        def after_task(key: Any, *_: Any) -> None:
            if key in waiting:
                note(key)

        callbacks = [*Callback.active, (None, None, None, after_task, None)]
        # Asking Dask for its scheduler imports `distributed`, which takes longer than a small run.
        scheduler = get_scheduler() if dask.config.get("scheduler", None) else get_threaded
        if scheduler is not get_threaded or dask.config.get("pool", None):
            return scheduler(graph, keys, callbacks=callbacks)
        if len(graph) == 1:
            return get_sync(graph, keys, callbacks=callbacks)
        # Leaving the pool waits for its tasks, so that none writes after a failed run has cleaned up.
        with ThreadPoolExecutor(self.threads) as pool:
            return get_threaded(graph, keys, pool=pool, callbacks=callbacks)


def active_client() -> Any:
    """The client that Dask would use now. Without one, `distributed` is never imported."""
    if "distributed" not in sys.modules:
        return None
    client = getattr(get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def parse_size(size: int | str) -> int:
    try:
        parsed = int(parse_bytes(size))
    except (ValueError, TypeError):
        parsed = 0
    if parsed <= 0:
        raise InputError(f"`--memory-limit {size}` is not a size. Write it like 4GiB or 500MB.")
    return parsed


def driver_memory(memory_limit: int | str | None) -> int:
    return machine_memory() if memory_limit is None else parse_size(memory_limit)


def machine_cores() -> int:
    """The cores that this process may use. Slurm's share counts also where nothing enforces it."""
    return min(CPU_COUNT, _number_in("SLURM_CPUS_PER_TASK") or CPU_COUNT)


def machine_memory() -> int:
    """The least of the machine's memory and the limits of a container or batch job."""
    return min([psutil.virtual_memory().total, *cgroup_limits(), *_batch_limits()])


def cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> list[int]:
    """The memory limits of this process's control group and of those above it, in version 1 or 2."""
    limits = []
    for line in membership.read_text().splitlines() if membership.exists() else []:
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        top, name = (root / "memory", "memory.limit_in_bytes") if controllers else (root, "memory.max")
        group = Path(path.lstrip("/"))
        for file in (top / folder / name for folder in (group, *group.parents)):
            if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
                limits.append(int(text))
    return limits


def _batch_limits() -> list[int]:
    """Slurm states its limit in the environment, also where no control group enforces it."""
    per_core = _number_in("SLURM_MEM_PER_CPU") * _number_in("SLURM_CPUS_ON_NODE")
    return [mebibytes << 20 for mebibytes in (_number_in("SLURM_MEM_PER_NODE"), per_core) if mebibytes]


def _number_in(variable: str) -> int:
    text = os.environ.get(variable, "")
    return int(text) if text.isdecimal() else 0
