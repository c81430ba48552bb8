"""All that dpivot uses of distributed and dask-jobqueue for which they have no public interface.

tests/engine/test_dask_internals.py fails when a release changes one of these.
"""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from typing import Any


def is_adaptive(cluster: Any) -> bool:
    return getattr(cluster, "_adaptive", None) is not None


def remove_certificate(cluster: Any) -> None:
    """dask-jobqueue leaves the files of a temporary certificate to the garbage collector."""
    for name in ("_job_ca_file", "_job_cert", "_job_key"):
        if file := getattr(cluster, name, None):
            file.close()


def answer_calls(worker: Any, function: Callable[..., Any]) -> None:
    """Have a worker run `function` in a thread for each `call` of another worker."""
    from distributed.protocol.serialize import ToPickle

    async def answer(request: Any) -> Any:
        return ToPickle(await asyncio.to_thread(function, *_unpacked(request)))

    worker.handlers["dpivot_ask"] = answer


async def call(worker: Any, address: str, arguments: tuple[Any, ...], connect_seconds: float) -> Any:
    """From one worker's event loop straight to another. Dask's public calls go through the scheduler."""
    from distributed.protocol.serialize import ToPickle

    # Dask tries a dead worker's address again and again, so connecting has a shorter limit of its own.
    worker.rpc.reuse(address, await asyncio.wait_for(worker.rpc.connect(address), connect_seconds))
    return _unpacked(await worker.rpc(address).dpivot_ask(request=ToPickle(arguments)))


def _unpacked(message: Any) -> Any:
    """Workers in one process pass messages as they are."""
    from distributed.protocol.serialize import ToPickle

    return message.data if isinstance(message, ToPickle) else message
