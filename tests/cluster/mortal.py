"""Worker processes of which one dies in each pass that a test names."""

import asyncio
import multiprocessing
import os
import signal
from contextlib import suppress

import dask
from distributed import Worker, WorkerPlugin


class Mortal(WorkerPlugin):
    """Whoever first begins a task of a pass that has a file in `doomed` is killed.

    A worker that begins any task leaves a file in `busy`.
    """

    def __init__(self, folder):
        self.folder = folder

    def transition(self, key, start, finish, **_):
        if finish == "executing" and isinstance(key, tuple):
            (self.folder / "busy" / str(os.getpid())).touch()
            with suppress(FileNotFoundError):
                (self.folder / "doomed" / key[0].rpartition("-")[0]).unlink()
                os.kill(os.getpid(), signal.SIGKILL)


def start_worker(address, folder):
    """Forked from a process that has done the imports, which would take most of a test's time."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["tests.cluster.preloaded"])
    (process := context.Process(target=_serve, args=(address, folder), daemon=True)).start()
    return process


def _serve(address, folder):
    async def serve():
        place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(folder)}
        size = {"name": os.getpid(), "nthreads": 1, "memory_limit": "2GB"}
        async with Worker(address, plugins=[Mortal(folder)], silence_logs=50, **place, **size) as worker:
            await worker.finished()

    # Eight idle workers would otherwise take a good part of a core to watch themselves.
    with dask.config.set(
        {"distributed.worker.profile.enabled": False, "distributed.admin.tick.interval": "1s"}
    ):
        asyncio.run(serve())
