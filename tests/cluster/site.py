"""A driver, a scheduler, two workers and an S3 server, each on its own host, with TLS and no shared data."""

import os
import shutil
import signal
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil
import yaml

from tests.cluster.chains import assert_same_arrays
from tests.cluster.network import make_certificate, network
from tests.cluster.services import Seaweed, wait_until

CONFIGS = Path(__file__).parents[2] / "cluster_configs"
CHAIN = "s3://bucket/chain.zarr"
WORKERS = ("worker1", "worker2")


class Site:
    def __init__(self, folder, hosts, store, local_run):
        self.folder, self.hosts, self.store, self.local_run = folder, hosts, store, local_run
        self.tls = make_certificate(folder)
        self.address = f"tls://{hosts['scheduler'].address}:8786"
        self.wires = folder / "wires"
        content = yaml.safe_load((CONFIGS / "existing.yaml").read_text())
        (folder / "cluster.yaml").write_text(yaml.safe_dump(content | {"opts": {"address": self.address}}))

    @contextmanager
    def cluster(self):
        dask, flags = [sys.executable, "-m", "dask"], ["--protocol=tls", "--dashboard-address=127.0.0.1:0"]
        env = self.tls | self.store.env | {"TRIPWIRE": str(self.wires)}
        with ExitStack() as stack:
            command = [*dask, "scheduler", "--interface=eth0", *flags]
            self.scheduler = stack.enter_context(self.hosts["scheduler"].start(command, self.tls))
            self.workers = {}
            for name in WORKERS:
                command = [
                    *dask,
                    "worker",
                    self.address,
                    f"--name={name}",
                    "--nthreads=1",
                    "--interface=eth0",
                ]
                command += [*flags, f"--preload={Path(__file__).with_name('tripwire.py')}"]
                self.workers[name] = stack.enter_context(self.hosts[name].start(command, env))
            wait_until(
                lambda: all("Registered to" in each.output for each in self.workers.values()), "workers"
            )
            yield self

    def relabel(self, output, *flags, source=CHAIN, cluster="cluster.yaml", env=None):
        arguments = ["relabel", source, "-o", f"s3://bucket/{output}", "--cluster", cluster, *flags]
        return self.hosts["driver"].dpivot(*arguments, env=self.store.env | (env or {}))

    def passes(self, driver):
        """For each pass, while a worker is frozen in its first task: the pass, the worker and its process."""
        self.wires.mkdir()
        seen = set()

        def news():
            tripped = {file for file in self.wires.iterdir() if file.stat().st_size} - seen
            return tripped or driver.poll() is not None

        try:
            while (tripped := wait_until(news, "the next pass", 240)) is not True:
                for file in tripped:
                    seen.add(file)
                    name, pid = file.read_text().split()
                    if _freezes(int(pid)):
                        yield file.name, name, int(pid)
                        with suppress(ProcessLookupError):
                            os.kill(int(pid), signal.SIGCONT)
        finally:
            shutil.rmtree(self.wires)

    def assert_result(self, output, expected=None):
        shutil.rmtree(copy := self.folder / "download", ignore_errors=True)
        fetched = self.store.s3fs(f"s3.get('bucket/{output}', {str(copy)!r}, recursive=True)")
        assert fetched.returncode == 0, fetched.stderr
        assert_same_arrays(copy, expected or self.local_run / "result.zarr")
        return copy


def _freezes(pid):
    """False where the strike at the pass before has killed or woken this worker meanwhile."""
    with suppress(psutil.NoSuchProcess):
        for _ in range(200):
            if psutil.Process(pid).status() == psutil.STATUS_STOPPED:
                return True
            time.sleep(0.025)
    return False


@contextmanager
def site(folder, local_run):
    with (
        network(folder, "store", "scheduler", "driver", *WORKERS) as hosts,
        Seaweed(folder / "store", hosts["store"].address, hosts["store"].inside) as store,
    ):
        sent = store.s3fs(f"s3.put({str(local_run / 'chain.zarr')!r}, 'bucket/', recursive=True)")
        assert sent.returncode == 0, sent.stderr
        yield Site(folder, hosts, store, local_run)


def finish(driver, code=0):
    assert driver.wait(240) == code, (driver.returncode, driver.output)
    assert "Traceback" not in driver.output, driver.output
    return " ".join(driver.output.split())
