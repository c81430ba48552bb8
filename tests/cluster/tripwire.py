"""A preload for Dask workers: freeze in the first task of each pass, so that a test can strike just then.

The worker that gets there first writes its name and process id to a file named after the pass, in the
folder $TRIPWIRE. While that folder is absent, nothing happens.
"""

import os
import signal
from contextlib import suppress
from pathlib import Path

from distributed import WorkerPlugin


class Tripwire(WorkerPlugin):
    def setup(self, worker):
        self.worker = worker

    def transition(self, key, start, finish, **_):
        if finish != "executing" or not isinstance(key, tuple) or key[0].startswith("join-"):
            return
        title = key[0].rpartition("-")[0]
        with suppress(FileExistsError, FileNotFoundError):
            with open(Path(os.environ["TRIPWIRE"], title), "x") as file:
                file.write(f"{self.worker.name} {os.getpid()}")
            os.kill(os.getpid(), signal.SIGSTOP)


async def dask_setup(worker):
    await worker.plugin_add(plugin=Tripwire(), name="tripwire")
