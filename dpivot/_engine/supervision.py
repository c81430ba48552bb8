"""Watching a cluster's workers: that they come, that they are fit for the job, and that some are left."""

from __future__ import annotations

import asyncio
import concurrent.futures
import logging
import os
import queue
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import dask
from dask.tokenize import normalize_token
from dask.utils import parse_timedelta

from dpivot._engine.dask_internals import is_adaptive
from dpivot._engine.worker_checks import glance, installation, look
from dpivot._errors import InputError, RunError
from dpivot._storage.location import Location

log = logging.getLogger("dpivot")

FIRST_WORKER = "10 minutes"
OTHER_WORKERS = "30 seconds"
LOST_WORKERS = "5 minutes"
POLL_SECONDS = 2
_AGAIN = "Run the same command again to resume."
_INSTALL = "Install the same dpivot, with the same Python, on every node."


@dataclass
class _Job:
    """What the workers of a client must be able to do, and which of them are known to."""

    inputs: Sequence[Location]
    probe: Location | None
    fit: set[str] = field(default_factory=set)


_jobs: WeakKeyDictionary[Any, _Job] = WeakKeyDictionary()


class _Unique(dict[Any, Any]):
    """A graph that is computed once. To name any other, Dask hashes all that its tasks carry."""


normalize_token.register(_Unique, lambda _: uuid.uuid4().hex)


def wait_for_workers(client: Any) -> None:
    """Wait for one worker, then a little for the others, since the tasks are sized for those present."""
    with _explaining_losses():
        if not client.nthreads():
            # A task, because an adaptive cluster starts no worker without one.
            first, began = client.submit(os.getpid, pure=False), time.monotonic()
            log.info("Waiting for the first worker.")
            while not (first.done() or client.nthreads()):
                if time.monotonic() > began + _seconds("first-worker", FIRST_WORKER):
                    raise RunError(
                        f"No worker reached the scheduler at {client.scheduler.address} in "
                        f"{time.monotonic() - began:.0f} s. Look at the workers' logs, or raise "
                        "dpivot.wait.first-worker in the cluster's file or Dask's configuration."
                    )
                time.sleep(0.2)
        planned = len(getattr(client.cluster, "plan", ()))
        deadline = time.monotonic() + _seconds("other-workers", OTHER_WORKERS)
        while len(threads := client.nthreads()) < planned and time.monotonic() < deadline:
            time.sleep(0.2)
    coming = f"; {planned - len(threads)} more may join" if planned > len(threads) else ""
    log.info("Workers: %d, with %d threads in all%s.", len(threads), sum(threads.values()), coming)


def check_workers(client: Any, inputs: Sequence[Location], probe: Location | None) -> None:
    """Refuse a cluster with another dpivot, or with a worker that cannot reach the inputs or the output.

    `probe` is a small file that the driver has just written in the output. Workers that join later are
    checked by `compute`, against the probe for as long as it is there.
    """
    _jobs[client] = job = _Job(inputs, probe)
    with _explaining_losses():
        try:  # the scheduler unpickles the graphs, so it needs dpivot too
            theirs = client.run_on_scheduler(installation)
        except ImportError as error:
            theirs = error
        if reason := _difference(theirs, installation()):
            raise InputError(f"The scheduler at {client.scheduler.address} {reason}")
        _check(client, job, set(client.nthreads()))


def all_workers_share(client: Any, probe: Location) -> bool:
    """Whether every worker sees a small file that the driver has just written, and can write beside it."""
    with _explaining_losses():
        obstacles = client.run(look, [], (probe, glance(probe)), on_error="return")
    return bool(obstacles) and not any(obstacles.values())


def compute(
    client: Any,
    graph: dict[Any, Any],
    keys: list[Any],
    watched: Collection[Any],
    note: Callable[[Any], None],
    homes: Mapping[Any, str],
) -> Sequence[Any]:
    """``client.get``, except that it neither trusts a new worker unchecked nor waits for ever without any.

    `note` is called with each of the `watched` keys when its task is done.
    """
    waiting = dict.fromkeys(watched)

    def note_once(key: Any) -> None:
        if key in waiting:
            del waiting[key]
            note(key)

    with suppress(_Stranded):
        return _compute(client, graph, keys, watched, note_once, homes)
    with _explaining_losses():
        client.nthreads()  # by its answer the futures are released, so that the same keys make new tasks
    return _compute(client, graph, keys, list(waiting), note_once, {})


class _Stranded(Exception):
    """When a worker joins, Dask wakes no task that prefers a lost one, even with `allow_other_workers`."""


def _compute(
    client: Any,
    graph: dict[Any, Any],
    keys: list[Any],
    watched: Collection[Any],
    note: Callable[[Any], None],
    homes: Mapping[Any, str],
) -> Sequence[Any]:
    with _explaining_losses():
        wanted, results = list(dict.fromkeys([*keys, *watched])), set(keys)
        placing = {"workers": partial(_home_of, homes), "allow_other_workers": True}
        # The tasks of a chain in memory carry its draws, which no user can avoid.
        with (
            dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}),
            dask.annotate(**placing) if homes else nullcontext(),
        ):
            futures = dict(zip(wanted, client.get(_Unique(graph), wanted, sync=False), strict=True))
        gathering = client.gather([futures[key] for key in keys], asynchronous=True)
        values = asyncio.run_coroutine_threadsafe(gathering, client.loop.asyncio_loop)
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        values.add_done_callback(lambda _: finished.put(None))
        for key in watched:
            futures[key].add_done_callback(finished.put)
        try:
            watch = _Watch(client)
            while not values.done():
                with suppress(queue.Empty):
                    future = finished.get(timeout=POLL_SECONDS)
                    if future is not None and future.status == "finished":
                        note(future.key)
                    if future is not None and future.key not in results:
                        future.release()  # a future keeps the sums of its task on their worker
                if time.monotonic() >= watch.last_look + POLL_SECONDS:
                    workers = watch.look()
                    is_home_lost = bool(workers) and not workers.issuperset(homes.values())
                    if is_home_lost and _stands_still(client, graph, [futures[key] for key in keys]):
                        raise _Stranded
            watch.look()
            return values.result()
        finally:
            values.cancel()
            for future in futures.values():
                future.release()


def _home_of(homes: Mapping[Any, str], key: Any) -> list[str]:
    return [homes[key]] if key in homes else []


@dataclass
class _Watch:
    """Looks at the workers now and then while a graph runs."""

    client: Any
    last_look: float = field(default_factory=time.monotonic)
    last_seen: float = field(default_factory=time.monotonic)

    def look(self) -> set[str]:
        """Gives their addresses."""
        client = self.client
        if client.status != "running":
            raise concurrent.futures.CancelledError
        workers, self.last_look = set(client.nthreads()), time.monotonic()
        if workers:
            self.last_seen = self.last_look
        if job := _jobs.get(client):
            _follow(client, job, workers)
        waited = self.last_look - self.last_seen
        if waited > _seconds("lost-workers", LOST_WORKERS) and not is_adaptive(client.cluster):
            raise RunError(
                f"The cluster has had no workers for {waited:.0f} s. They may have reached their time "
                f"limit. {_AGAIN}"
            )
        return workers


def _stands_still(client: Any, graph: Collection[Any], results: Sequence[Any]) -> bool:
    """Whether no task of the graph is with a worker, although some result is still to come."""
    is_running = any(key in graph for keys in client.processing().values() for key in keys)
    return not is_running and any(future.status in ("pending", "lost") for future in results)


def _follow(client: Any, job: _Job, workers: set[str]) -> None:
    for address in sorted(job.fit - workers):
        log.info("Worker %s is gone. Its tasks will be run again.", address)
    job.fit &= workers
    if workers - job.fit:
        try:
            _check(client, job, workers - job.fit)
        except InputError as error:  # a failed run keeps its work, and bad input does not
            raise RunError(f"{error.marked} {_AGAIN}") from None


def _check(client: Any, job: _Job, workers: set[str]) -> None:
    ours = installation()
    installations = client.run(installation, workers=sorted(workers), on_error="return") if workers else {}
    reasons = {address: _difference(each, ours) for address, each in installations.items()}
    if alike := [address for address, reason in reasons.items() if not reason]:
        inputs = [(place, seen) for place in job.inputs if (seen := glance(place))]
        probe = (job.probe, seen) if job.probe and (seen := glance(job.probe)) else None
        for address, each in client.run(look, inputs, probe, workers=alike, on_error="return").items():
            reasons[address] = each if not isinstance(each, Exception) else _difference(each, ours)
    job.fit |= {address for address, reason in reasons.items() if not reason}
    if not any(reasons.values()):
        return
    present = client.scheduler_info(n_workers=-1)["workers"]  # one that died meanwhile is no obstacle
    if unfit := sorted(address for address, reason in reasons.items() if reason and address in present):
        name = str(present[unfit[0]]["name"])
        who = unfit[0] if name == unfit[0] else f"{name} at {unfit[0]}"
        others = f" {len(unfit) - 1} more of the {len(present)} workers failed too." if unfit[1:] else ""
        raise InputError(f"Worker {who} {reasons[unfit[0]]}{others}")


def _difference(theirs: str | Exception, ours: str) -> str | None:
    if isinstance(theirs, ImportError):
        return f"cannot import dpivot ({theirs}). {_INSTALL}"
    if isinstance(theirs, OSError):
        return f"does not answer the scheduler ({theirs}). Check the network and its firewall."
    if isinstance(theirs, Exception):
        return f"cannot run this dpivot ({type(theirs).__name__}: {theirs}). {_INSTALL}"
    return None if theirs == ours else f"has {theirs}, but the driver has {ours}. {_INSTALL}"


@contextmanager
def _explaining_losses() -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError

    try:
        yield
    except KilledWorker as error:
        raise RunError(
            f"{error.allowed_failures + 1} workers died on the task {error.task}, the last at "
            f"{error.last_worker.address}. If they ran out of memory, lower `--memory-limit`. {_AGAIN}"
        ) from None
    except (OSError, ClosedClientError, concurrent.futures.CancelledError) as error:
        of_a_task = isinstance(error, OSError) and not isinstance(error, CommClosedError)
        if of_a_task and "trying to connect to" not in str(error):
            raise
        raise RunError(f"The connection to the scheduler was lost. {_AGAIN}") from None


def _seconds(name: str, default: str) -> float:
    return parse_timedelta(dask.config.get(f"dpivot.wait.{name}", default))
