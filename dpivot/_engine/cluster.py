"""From ``--cluster`` to an active Dask client, and back."""

from __future__ import annotations

import gc
import logging
import os
import signal
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from multiprocessing import resource_tracker
from typing import Any

import dask

from dpivot._engine.deployments import Deployment, shut_down
from dpivot._engine.peers import release_all
from dpivot._engine.supervision import check_workers, wait_for_workers
from dpivot._errors import InputError
from dpivot._signals import ENDINGS, ending_in_order, handling

__all__ = ["check_workers", "connect", "lingering"]

log = logging.getLogger("dpivot")

_lingering: ContextVar[ExitStack | None] = ContextVar("lingering", default=None)


@contextmanager
def connect(cluster: Any) -> Iterator[Any]:
    """Make a cluster Dask's active one and give its client. On any exit, shut down what was started here.

    `cluster` is "local", a scheduler's address, a scheduler file, a YAML file, or a Dask cluster or client.
    None changes nothing and gives None.
    """
    if cluster is None:
        yield None
        return
    from distributed import Client

    # A client that failed to connect closes when it is collected. While another starts, that is a deadlock.
    if not isinstance(cluster, Client):
        gc.collect()
    given = cluster
    with ExitStack() as stack:
        if isinstance(cluster, str | os.PathLike):
            deployment = Deployment.of(os.fspath(cluster))
            # A library adds its defaults when it is imported. Later, they would go with the file's settings.
            kind = deployment.imported_class()
            stack.enter_context(dask.config.set(deployment.config))
            stack.enter_context(ending_in_order())
            # The client logs a lost scheduler with tracebacks. The run's own error says it once.
            chatter = logging.getLogger("distributed.client")
            stack.callback(chatter.setLevel, chatter.level)
            chatter.setLevel(logging.CRITICAL)
            with _sheltering_children() if deployment.starts_processes_here else nullcontext():
                cluster = deployment.start(kind)
                stack.callback(_close, cluster)
        if isinstance(cluster, Client):
            client = cluster
        elif hasattr(cluster, "scheduler_address"):
            with _postponing_signals():  # a half-made client would hang at exit, and print a traceback
                client = Client(cluster, set_as_default=False)
                stack.callback(_close, client)
        else:
            raise InputError(
                f"cluster is of type {type(cluster).__name__}. Give an address, a scheduler file, "
                "a YAML file, or a Dask cluster or client."
            )
        stack.enter_context(client.as_current())
        if client is not given:
            stack.callback(release_all, client)
        wait_for_workers(client)
        yield client
        if (outer := _lingering.get()) is not None:
            outer.enter_context(stack.pop_all())


@contextmanager
def lingering() -> Iterator[None]:
    """A cluster that a successful call inside has connected to stays the active one until this ends."""
    with ExitStack() as stack:
        stack.callback(_lingering.reset, _lingering.set(stack))
        yield


def _close(started: Any) -> None:
    """A second Ctrl-C must not leave jobs in the queue, nor a failure here hide the run's own error."""
    with handling([signal.SIGINT, *ENDINGS], lambda *_: log.info("Shutting the cluster down first.")):
        try:
            shut_down(started)
        except Exception as error:
            log.warning("The cluster did not shut down cleanly (%r). Check for workers that are left.", error)


@contextmanager
def _postponing_signals() -> Iterator[None]:
    """Ctrl-C, and the signals that end a run, take effect after this block."""
    held: list[int] = []
    with handling([signal.SIGINT, *ENDINGS], lambda number, _: held.append(number)):
        yield
    if held:
        signal.raise_signal(held[0])


@contextmanager
def _sheltering_children() -> Iterator[None]:
    """A terminal sends Ctrl-C to the driver's children too: workers, or a job that is half submitted.

    They inherit the block on it, so that the driver ends them in order. The driver's own comes afterwards.
    """
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # its start lifts the block
    held: list[int] = []
    with handling([signal.SIGINT], lambda number, _: held.append(number)):
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        try:
            yield
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)
    if held:
        raise KeyboardInterrupt
