"""Objects that tasks leave in their process, for later tasks on any worker to ask.

Nothing may depend on them: a worker can be lost at any time, and then `ask` gives None.
"""

from __future__ import annotations

import asyncio
import concurrent.futures
import os
import sys
import threading
import time
import uuid
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, TypeVar

from dpivot._engine.dask_internals import answer_calls, call

Value = TypeVar("Value")

# A worker that has not answered for so long is not asked again.
ANSWER_SECONDS, CONNECT_SECONDS = 10, 2
# A killed driver releases nothing, so a worker lets go of what nobody has used for so long.
IDLE_SECONDS = 3600


@dataclass
class _Held:
    value: Any
    last_used: float = field(default_factory=time.monotonic)


_held: dict[str, _Held] = {}
_silent: set[tuple[str, str]] = set()
_lock = threading.Lock()
_releases: weakref.WeakKeyDictionary[Any, list[Callable[[], Any]]] = weakref.WeakKeyDictionary()


class Claim:
    """The driver's right to one object in each process. They are released when it is gone."""

    def __init__(self, client: Any) -> None:
        self.key, self.is_on_cluster, self._driver = uuid.uuid4().hex, client is not None, os.getpid()
        release = weakref.finalize(self, _release_everywhere, self.key, client and weakref.ref(client))
        if client is not None:
            _releases.setdefault(client, []).append(release)

    def hold(self, make: Callable[[], Value]) -> tuple[Value, str] | None:
        """This process's object, made on first use, and the address to ask it at."""
        worker = _this_worker() if self.is_on_cluster else None
        if worker is None and (self.is_on_cluster or os.getpid() != self._driver):
            return None
        with _lock:
            if self.key not in _held:
                _held[self.key] = _Held(make())
                if worker is not None:
                    worker.loop.add_callback(_release_when_idle, self.key)
            held = _held[self.key]
        held.last_used = time.monotonic()
        if worker is None:
            return held.value, ""
        answer_calls(worker, _call)
        return held.value, worker.address

    def ask(self, address: str, method: str, *arguments: Any) -> Any:
        """Call a method of the object at an address. None if it cannot be reached."""
        worker = _this_worker() if address else None
        if worker is None or worker.address == address:
            return _call(self.key, method, arguments)
        if (self.key, address) in _silent:
            return None
        request = call(worker, address, (self.key, method, arguments), CONNECT_SECONDS)
        answer = asyncio.run_coroutine_threadsafe(request, worker.loop.asyncio_loop)
        try:
            return answer.result(ANSWER_SECONDS)
        except Exception:  # whatever has become of that worker, the caller can do without it
            answer.cancel()
            _silent.add((self.key, address))
            return None


def release_all(client: Any) -> None:
    """Free the workers of a client that is about to close, since they may go on without it."""
    requests = [release() for release in _releases.pop(client, [])]
    concurrent.futures.wait(filter(None, requests), timeout=2)


def worker_folder() -> str | None:
    """The folder that Dask has given this worker for its own files."""
    worker = _this_worker()
    return None if worker is None else worker.local_directory


def _this_worker() -> Any:
    with suppress(KeyError, ValueError):
        return sys.modules["distributed"].get_worker()
    return None


def _call(key: str, method: str, arguments: tuple[Any, ...]) -> Any:
    if (held := _held.get(key)) is None:
        return None
    held.last_used = time.monotonic()
    return getattr(held.value, method)(*arguments)


async def _release_when_idle(key: str) -> None:
    while (left := _held[key].last_used + IDLE_SECONDS - time.monotonic() if key in _held else 0) > 0:
        await asyncio.sleep(left)
    _release(key)


def _release(key: str) -> None:
    _held.pop(key, None)


def _release_everywhere(key: str, client_reference: Any) -> concurrent.futures.Future[Any] | None:
    """This runs wherever the garbage collector does, so it waits for nothing."""
    _release(key)
    client = client_reference and client_reference()
    if client is None or client.status != "running":
        return None

    async def tell_workers() -> None:
        with suppress(Exception):  # they let go by themselves in the end
            await client.run(_release, key, on_error="ignore", asynchronous=True)

    return asyncio.run_coroutine_threadsafe(tell_workers(), client.loop.asyncio_loop)
