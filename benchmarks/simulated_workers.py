"""The workers of simulation.py: real Dask workers, whose tasks sleep in place of their work.

    python benchmarks/simulated_workers.py RATES ADDRESS WORKERS

The chain repeats every PERIOD draws. So one task of each pass does its real work on one period, and what all
the tasks give back follows from that. The tasks that read a bounded sample do their real work in a rehearsal
of the run. In the timed run they sleep for as long as that took, and give the same values.
"""

import asyncio
import gc
import json
import re
import sys
import time
from concurrent.futures import Executor, Future
from dataclasses import dataclass, field, replace
from math import inf
from pathlib import Path

import dask
import distributed.comm.utils
import distributed.worker
import numpy as np
from dask.sizeof import sizeof
from distributed import Worker

from dpivot._engine import checkpoints, passes, peers, selection
from dpivot._engine.per_draw import Filed, Shelf
from dpivot._relabel.relabelling import is_kept
from dpivot._storage import zarr_presence
from dpivot._storage.zarr_array import ZarrArray
from dpivot._store import chunks

PERIOD, THREADS = 10_000, 32
# One process cannot add and send the large sums of all nodes, so that is sleep too. The links have 10 Gbit/s.
LARGE, NETWORK_BYTES_PER_SECOND, ADDED_BYTES_PER_SECOND = 1 << 20, 1.25e9, 2e9


@dataclass
class Run:
    """The rehearsal or the timed run. The task at hand runs on `worker`, and appends to `sleeps`."""

    is_rehearsal: bool
    graphs: dict = field(default_factory=dict)
    worker: Worker | None = None
    sleeps: list = field(default_factory=list)
    tallies: dict = field(default_factory=dict)

    def place_of(self, key):
        """A task's key, with the number of its graph in the run for the graph's random name."""
        before, name, after = re.split("([0-9a-f]{32})", str(key))
        return f"{before}{self.graphs.setdefault(name, len(self.graphs))}{after}"


run, rates, nodes, rehearsed = Run(is_rehearsal=True), {}, {}, {}
repeated_sums, periods, masks = {}, {}, {}


def end_rehearsal():
    global run
    run = Run(is_rehearsal=False)
    gc.disable()  # a real worker would not search the objects of all the others for garbage


class Slots(Executor):
    """A worker's threads as timers, since a thousand threads in one process mostly wait for each other."""

    worker = None

    def submit(self, run_task, task, *arguments):
        began, place = time.monotonic(), run.place_of(task.key)
        run.worker, run.sleeps = self.worker, []
        if place in rehearsed and not run.is_rehearsal:
            outcome, seconds = rehearsed[place]
        else:
            outcome = run_task(task, *arguments)
            seconds = sum(run.sleeps)
            if not run.sleeps and "shared-" not in place:
                rehearsed[place] = outcome, time.monotonic() - began
        now, future = time.time(), Future()
        outcome = outcome | {"start": now, "stop": now + seconds}
        asyncio.get_running_loop().call_later(0 if run.is_rehearsal else seconds, future.set_result, outcome)
        return future


def repeat_input():
    """Every chunk of a repeating chain is its first."""
    key, listed = ZarrArray.key, zarr_presence._listed

    def repeats(array):
        return "repeating-" in str(array.location)

    ZarrArray.key = lambda self, place: key(self, (0, 0, 0) if repeats(self) else place)
    zarr_presence._listed = lambda array, *rest: (
        np.ones(array.grid, bool) if repeats(array) else listed(array, *rest)
    )


def run_span(span, shared):
    task, shelf, slot = shared
    draws, folder = span.stop - span.start, shelf.folder
    if folder not in run.tallies:
        run.tallies[folder] = tally = replace(span, stop=span.start + PERIOD).run(task)
        repeated_sums[folder] = {
            name: each * -(-(shelf.draws if each.nbytes > LARGE else draws) // PERIOD)
            for name, each in tally.sums.items()
        }
        for name, rows in tally.per_draw.items():
            periods[folder, name] = np.roll(rows, span.start, axis=0)
        for name in span.variables.keys() & {"mask", "status"}:
            values = np.roll(span.variables[name].read(span.start, span.start + PERIOD), span.start)
            masks[folder] = np.cumsum(np.append(0, is_kept(values) if name == "status" else values))
    tally = run.tallies[folder]
    run.sleeps.append(draws * rates.get(folder.name.partition(".")[0], 0))
    sums = dict(repeated_sums[folder])
    rows = dict(tally.rows)
    for name in sums.keys() & {"kept", "members"} if folder in masks else ():
        sums[name] = members_by_stretch(masks[folder], span, shelf.draws)
    if "planes" in rows:
        rows["planes"] = np.array([[rows["planes"][0, 0], span.start, span.stop, run.worker.address, 0]])
    filed = {
        name: [Filed(span.start, (draws, *each.shape[1:]), each.dtype.name)]
        for name, each in tally.per_draw.items()
    }
    return slot.save_if_due(checkpoints.Subtotal(span.start, span.stop, sums, rows, filed))


def join(slot, *subtotals):
    """Every task has given the large sums of the whole chain, so they need no adding."""
    large = {name: each for name, each in subtotals[0].sums.items() if each.nbytes > LARGE}
    run.sleeps.append(len(subtotals) * sum(each.nbytes for each in large.values()) / ADDED_BYTES_PER_SECOND)
    small = [
        replace(each, sums={name: each.sums[name] for name in each.sums.keys() - large}) for each in subtotals
    ]
    joined = checkpoints.Subtotal.join(*small)
    return slot.save_if_due(replace(joined, sums=joined.sums | large))


async def transfer(rpc, keys, worker, **_):
    """Stands in for Dask's copying of results from one worker to another."""
    data = {key: nodes[worker].data[key] for key in keys if key in nodes[worker].data}
    await asyncio.sleep(0.001 + sum(map(sizeof, data.values())) / NETWORK_BYTES_PER_SECOND)
    return {"status": "OK", "data": data}


def members_by_stretch(before, span, draws):
    """Draws are later found by these counts, so they must be exact. `before` counts through one period."""
    stride = selection._stride(draws)
    edges = np.arange(0, draws + stride, stride).clip(span.start, span.stop)
    return np.diff(edges // PERIOD * before[-1] + before[edges % PERIOD])


def get_rows(shelf, name, filed, number):
    skip, period = number * filed.rows_in_file, periods[shelf.folder, name]
    length, start = min(filed.rows_in_file, filed.shape[0] - skip), (filed.start + skip) % PERIOD
    return np.concatenate([period] * (2 + length // PERIOD))[start : start + length]


def write_jobs(jobs, writer):
    """A draw of all arrays together takes the measured time, shared out by their bytes."""
    parts, size = [], 0
    for job in jobs:
        size += (job.grid.chunk(job.numbers[-1]).stop - job.grid.chunk(job.numbers[0]).start) * bytes_of(job)
        counts = job.counting.zeros() + 1 if job.counting else None
        parts.append(chunks.Written({job.path: [2**32 - 1] * len(job.numbers)}, counts))
    run.sleeps.append(size * rates["writing"] / rates["bytes written"])
    return chunks.Written.join(*parts)


def bytes_of(job):
    return int(np.prod(job.variable.shape)) * job.variable.dtype.itemsize


async def serve(folder, address, workers):
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
    for _ in range(workers):
        slots = Slots()
        slots.worker = await Worker(address, nthreads=THREADS, executor=slots, memory_limit=0, **settings)
        nodes[slots.worker.address] = slots.worker
    await slots.worker.finished()


if __name__ == "__main__":
    sys.modules["simulated_workers"] = sys.modules[__name__]  # the driver calls `end_rehearsal` by that name
    rates |= json.loads(Path(sys.argv[1]).read_text())
    repeat_input()
    passes._run_span, Shelf.get, chunks._write_jobs = run_span, get_rows, write_jobs
    passes._join, distributed.worker.get_data_from_worker = join, transfer
    peers._this_worker = lambda: run.worker
    peers.Claim.ask = lambda *_: None  # no worker has packed labels, so samples come from the input
    checkpoints.WORK_PER_SAVE = inf
    # Each worker would sample the stacks of all threads, and watch the one process that they share.
    monitors = {f"distributed.admin.{name}.interval": "1h" for name in ("system-monitor", "tick")}
    dask.config.set(monitors | {"distributed.worker.profile.enabled": False})
    distributed.comm.utils.OFFLOAD_THRESHOLD = None  # all would share one thread for their large messages
    asyncio.run(serve(str(Path(sys.argv[1]).parent), sys.argv[2], int(sys.argv[3])))
