"""Connecting to clusters, checking their workers, and losing them."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import psutil
import pytest
from distributed import Client, LocalCluster

from dpivot import InputError, RunError
from dpivot._engine import resources, supervision
from dpivot._engine.cluster import check_workers, connect
from dpivot._engine.deployments import LOCAL, Deployment
from dpivot._engine.passes import Engine
from dpivot._engine.resources import active_client
from dpivot._storage.location import Location
from tests.cluster.services import Process, alive, free_ports, wait_until
from tests.engine.in_process import in_process
from tests.storage.mock_server import serving

CONFIGS = Path(__file__).parents[2] / "cluster_configs"


def absolute_values():
    return list(Engine().map("Test", abs, [-1, 2, -3]))


@pytest.fixture(autouse=True)
def short_polls(monkeypatch):
    monkeypatch.setattr(supervision, "POLL_SECONDS", 0.02)


@pytest.fixture(scope="module")
def cluster():
    with in_process(1) as started:
        yield started


@pytest.fixture(scope="module")
def apart(tmp_path_factory):
    """A cluster whose worker has another working folder, so that relative paths stand for unshared disks."""
    home = tmp_path_factory.mktemp("worker")
    with in_process(0) as started:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", started.scheduler_address]
        command += ["--no-nanny", "--name=far", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
        with Process(command, home / "log", {"AWS_ACCESS_KEY_ID": "OTHER", "AWS_SECRET_ACCESS_KEY": "other"}):
            yield started, home


def test_no_cluster_imports_no_distributed():
    code = "import sys, dpivot._engine.cluster as c\n"
    code += "with c.connect(None): sys.exit('distributed' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize("form", ["object", "address", "host and port", "scheduler file", "YAML", "client"])
def test_a_running_cluster_is_used_and_left_running(cluster, tmp_path, form):
    address = cluster.scheduler_address
    (tmp_path / "s.json").write_text(json.dumps(cluster.scheduler.identity(n_workers=0)))
    (tmp_path / "c.yaml").write_text(f"cls: distributed.Client\nopts: {{scheduler-file: {tmp_path}/s.json}}")
    with Client(cluster, set_as_default=False) as own:
        forms = {"object": cluster, "address": address, "host and port": address.removeprefix("tcp://")}
        forms |= {"scheduler file": tmp_path / "s.json", "YAML": tmp_path / "c.yaml", "client": own}
        with connect(forms[form]) as client:
            assert active_client() is client
            assert absolute_values() == [1, 2, 3]
        assert active_client() is None
        assert client.status == ("running" if form == "client" else "closed")
        assert len(own.nthreads()) == 1


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "has no key 'cls'"),
        ("cls: os.system\nopts: {command: ls}", "has cls: os.system"),
        ("cls: [hunter2\n- }", "not valid YAML at line 2"),
        ("cls: distributed.LocalCluster\nn_workers: 2", "unknown key 'n_workers'.*under 'opts'"),
        ("cls: distributed.LocalCluster\nopts: [2]", "not a mapping"),
        ("cls: distributed.LocalCluster\nopts: {host: 0.0.0.0}", "stays on 127.0.0.1"),
        ("cls: distributed.LocalCluster\nopts: {dashboard_address: '0.0.0.0:8787'}", "stays on 127.0.0.1"),
        ("cls: distributed.LocalCluster\nopts: {scheduler_kwargs: {interface: eth0}}", "stays on 127.0.0.1"),
        ("cls: distributed.Client", "names no scheduler"),
        ("cls: distributed.Client\ndistributed: {comm: {tls: {ca-file: no.crt}}}", "TLS file .*no.crt"),
        ("cls: dask_jobqueue.SLURMCluster\nopts: {cores: 1}", "does not take the 'opts'.*memory"),
        ("cls: dask_jobqueue.SLURMCluster\nopts: {cores: 1, memory: 1GB, quue: a}", "quue"),
        ("kind: DaskJob", "kubectl apply"),
    ],
)
def test_a_bad_file_is_refused(tmp_path, content, message):
    (file := tmp_path / "cluster.yaml").write_text(content)
    with pytest.raises(InputError, match=message) as caught, connect(file):
        pass
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("missing.yaml", "neither a file nor an address"),
        (4, "of type int"),
        ("tcp://127.0.0.1:{port}", "Cannot connect to the scheduler at tcp://127.0.0.1"),
        ("tls://127.0.0.1:{port}", "no TLS certificate is set"),
    ],
)
def test_a_cluster_that_is_not_there_is_named(given, message):
    given = given.format(port=free_ports(1)[0]) if isinstance(given, str) else given
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "100ms"}),
        pytest.raises(InputError, match=message),
        connect(given),
    ):
        pass


@pytest.mark.parametrize("more", ["", ", protocol: inproc", ", security: true"])
def test_a_local_cluster_of_threads_runs_on_loopback(tmp_path, more):
    (file := tmp_path / "threads.yaml").write_text(
        f"cls: distributed.LocalCluster\nopts: {{processes: false{more}}}"
    )
    with connect(file) as client:
        assert client.scheduler.address.startswith(("tls" if "security" in more else "tcp") + "://127.0.0.1:")
        assert absolute_values() == [1, 2, 3]


@pytest.mark.parametrize(("share", "cores"), [("6", 6), ("128", 64), ("", 64)])
def test_a_slurm_job_keeps_to_its_cores(monkeypatch, share, cores):
    monkeypatch.setattr(resources, "CPU_COUNT", 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", share)
    assert resources.Resources.detect("1TB").threads == cores
    local = Deployment.of("local").arguments()
    assert local["n_workers"] * local["threads_per_worker"] == cores


def test_ctrl_c_while_the_client_connects_leaves_no_client_open(cluster, monkeypatch):
    clients, start = [], Client.start

    def interrupted_start(client, **options):
        clients.append(client)
        signal.raise_signal(signal.SIGINT)
        start(client, **options)

    monkeypatch.setattr(Client, "start", interrupted_start)
    with pytest.raises(KeyboardInterrupt), connect(cluster):
        pass
    assert [client.status for client in clients] == ["closed"]


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue", None)
    with pytest.raises(InputError, match="extra 'hpc'"), connect(CONFIGS / "slurm.yaml"):
        pass


def test_workers_that_never_come():
    with (
        in_process(0) as empty,
        dask.config.set({"dpivot.wait.first-worker": 0}),
        pytest.raises(RunError, match="No worker reached the scheduler"),
        connect(empty),
    ):
        pass


def test_an_adaptive_cluster_is_woken():
    with in_process(0) as empty:
        empty.adapt(minimum=0, maximum=1, interval="20ms", wait_count=100)
        with connect(empty):
            assert absolute_values() == [1, 2, 3]


def test_losing_every_worker_ends_the_run():
    with in_process(1) as doomed, connect(doomed), dask.config.set({"dpivot.wait.lost-workers": 0}):
        engine = Engine()
        doomed.scale(0)
        wait_until(lambda: not doomed.scheduler.workers, "the worker to leave")
        with pytest.raises(RunError, match=r"has had no workers.*resume"):
            list(engine.map("Test", abs, [1]))


def test_new_workers_take_over_a_pass_that_was_shared_out_among_lost_ones():
    with ThreadPoolExecutor(1) as driver, in_process(2) as replaced, connect(replaced):
        engine = Engine()
        replaced.scale(0)
        wait_until(lambda: not replaced.scheduler.workers, "the workers to leave")
        largest = driver.submit(engine.reduce, "Test", abs, max, [1, -2])
        wait_until(lambda: len(replaced.scheduler.unrunnable) == 2, "the tasks to be without a worker")
        replaced.scale(1)
        assert largest.result(20) == 2


def test_a_tasks_own_error_is_kept(cluster):
    with connect(cluster), pytest.raises(FileNotFoundError):
        list(Engine().map("Test", os.stat, ["/no/such/file"]))


def test_a_worker_must_see_the_same_input_and_output(apart, tmp_path, monkeypatch):
    cluster, home = apart
    monkeypatch.chdir(tmp_path)
    chain, probe = Location("chain"), Location("output/probe")
    (chain / "z/0").write(b"draws")
    probe.write(b"run")
    with connect(cluster) as client:
        with pytest.raises(InputError, match=r"Worker far at tcp://.* input chain: nothing is there"):
            check_workers(client, [chain], probe)
        Location.of(home / "chain/z/0").write(b"older")
        with pytest.raises(InputError, match="other content"):
            check_workers(client, [chain], probe)
        Location.of(home / "chain/z/0").write(b"draws")
        with pytest.raises(InputError, match="cannot see the output in output"):
            check_workers(client, [chain], probe)
        (home / "output").symlink_to(tmp_path / "output")
        check_workers(client, [chain], probe)
    assert os.listdir("output") == ["probe"]


def test_a_worker_must_have_credentials_and_the_right_to_write(apart, monkeypatch):
    with serving() as server, connect(apart[0]) as client:
        monkeypatch.setenv("AWS_ACCESS_KEY_ID", server.options["key"])
        monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", server.options["secret"])
        server.objects["chain"] = b"draws"
        with pytest.raises(InputError, match=r"Worker far .* access is denied.*their own environment"):
            check_workers(client, [Location.of("s3://bucket/chain", {"endpoint_url": server.url})], None)
        with pytest.raises(InputError, match=r"Worker far .* cannot write the output"):
            check_workers(client, [], Location.of(f"{server.url}/bucket/chain"))


def test_a_worker_must_have_the_same_dpivot(apart):
    change = "import dpivot._engine.worker_checks as i; i.__version__ = {}"
    with connect(apart[0]) as client:
        client.run(exec, change.format("'0.0.1'"), {})
        try:
            with pytest.raises(InputError, match=r"Worker far .* has dpivot 0\.0\.1 .* but the driver has"):
                check_workers(client, [], None)
        finally:
            client.run(exec, change.format("__import__('dpivot').__version__"), {})


def test_a_worker_that_joins_late_is_checked_too():
    with in_process(1) as growing, connect(growing) as client, serving() as server:
        server.objects["chain"] = b"draws"
        check_workers(client, [Location.of(f"{server.url}/bucket/chain")], None)
        growing.scale(2)
        client.wait_for_workers(2)
        server.faults = [None, None, 403]  # the driver's two looks pass
        with pytest.raises(RunError, match=r"Worker 1 .* access is denied"):
            absolute_values()


DRIVER = """
import sys, time
from dpivot._engine.cluster import connect
with connect(sys.argv[1]):
    print("connected", flush=True)
    time.sleep(60)
"""


@pytest.mark.parametrize(
    "ending",
    [
        signal.SIGTERM,
        *(pytest.param(each, marks=pytest.mark.slow) for each in (signal.SIGINT, signal.SIGKILL)),
    ],
)
def test_a_local_cluster_stays_on_loopback_and_ends_with_the_driver(tmp_path, ending):
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    with Process(
        [sys.executable, "-c", restore + DRIVER, CONFIGS / "local.yaml"], tmp_path / "log"
    ) as driver:
        wait_until(lambda: "connected" in driver.output or driver.poll() is not None, "the cluster")
        family = driver.family()
        sockets = [each for process in family for each in process.net_connections()]
        assert len(family) >= 3, driver.output
        assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        (os.killpg if ending == signal.SIGINT else os.kill)(driver.pid, ending)  # as a terminal does
        assert driver.wait(60) == (143 if ending == signal.SIGTERM else -ending)
        wait_until(lambda: not any(map(alive, family)), "the workers to end", 20)
    assert driver.output.count("Traceback") == (ending == signal.SIGINT), driver.output


@pytest.mark.slow
def test_a_task_that_kills_its_workers_ends_the_run():
    with connect(CONFIGS / "local.yaml"), pytest.raises(RunError, match=r"4 workers died.*memory_limit="):
        list(Engine().map("Test", os._exit, [1]))


def test_a_cluster_that_is_interrupted_while_it_starts_is_shut_down():
    made = []

    class Interrupted(LocalCluster):
        def __init__(self, **options):
            super().__init__(**options)
            made.append(self.scheduler)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        Deployment("a test", LOCAL, {"processes": False, "n_workers": 0}).start(Interrupted)
    assert [scheduler.status.name for scheduler in made] == ["closed"]
