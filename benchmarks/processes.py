"""A scheduler, workers and a driver, on loopback, in separate processes so that each can be measured."""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import psutil
from distributed import Client

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
# The run before warms the driver up. Linux counts a process's peak memory in VmHWM, from its last exec on.
DRIVER = """
import json, re, sys, time, warnings
from distributed import Client
import dpivot

address, warm_up, chain, output = sys.argv[1:]
warnings.simplefilter("ignore")
passes = {}

def progress(title, done, total):
    passes[title] = passes.get(title, [time.perf_counter()])[:1] + [time.perf_counter()]

with Client(address) as client:
    dpivot.relabel(warm_up, output + "-warm-up", overwrite=True)
    after_warm_up(client)
    print(flush=True)
    began, busy = time.perf_counter(), time.process_time()
    result = dpivot.relabel(chain, output, overwrite=True, progress=progress)
    result.diagnostics() if SUMMARISE else None
    seconds, busy = time.perf_counter() - began, time.process_time() - busy
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 2**20
passes = {title: last - first for title, (first, last) in passes.items()}
print(json.dumps({"seconds": seconds, "driver": busy, "peak": peak, "passes": passes}))
"""


class Cluster(NamedTuple):
    address: str
    scheduler: psutil.Process
    workers: list[psutil.Process]

    def relabel(self, warm_up, chain, output, summarise=True, preamble=""):
        """Relabel in a new driver, whose `preamble` may define ``after_warm_up(client)``.

        Gives the `seconds` in all and of the `passes`, the driver's `peak` in GiB, and the processor time of
        the `driver`, the `scheduler` and the `workers`.
        """
        script = f"SUMMARISE, after_warm_up = {summarise}, id\n{preamble}\n{DRIVER}"
        command = [sys.executable, "-c", script, self.address, *map(str, (warm_up, chain, output))]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as driver:
            driver.stdout.readline()
            before = self.busy()
            report = driver.stdout.read()
        if driver.returncode:
            raise SystemExit("The driver failed.")
        return json.loads(report) | {name: now - before[name] for name, now in self.busy().items()}

    def busy(self):
        groups = {"scheduler": [self.scheduler], "workers": self.workers}
        return {name: sum(sum(each.cpu_times()[:2]) for each in group) for name, group in groups.items()}


@contextmanager
def _running(*arguments):
    process = psutil.Popen([sys.executable, *map(str, arguments)], stderr=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.kill()
        process.wait()


@contextmanager
def cluster(workers, script=None):
    """`workers` processes of one thread; or one process, ``script ADDRESS WORKERS``, that starts them all."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dpivot-")))
        file = folder / "scheduler.json"
        command = ["-m", "distributed.cli.dask_scheduler", *LOOPBACK, "--port", 0, "--scheduler-file", file]
        scheduler = stack.enter_context(_running(*command))
        with Client(scheduler_file=str(file), set_as_default=False) as client:
            address = client.scheduler.address
            plain = ["-m", "distributed.cli.dask_worker", address, *LOOPBACK, "--no-nanny", "--nthreads", 1]
            plain += ["--local-directory", folder]
            commands = [[*script, address, workers]] if script else [plain] * workers
            processes = [stack.enter_context(_running(*command)) for command in commands]
            client.wait_for_workers(workers, timeout=300)
        yield Cluster(address, scheduler, processes)
