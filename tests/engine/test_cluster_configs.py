"""The files in cluster_configs/, against Dask's settings and the job scripts that they give."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import dask
import pytest
import yaml
from distributed import Security

from dpivot import InputError, RunError
from dpivot._engine.cluster import connect
from dpivot._engine.deployments import Deployment, _imported

ROOT = Path(__file__).parents[2]
CONFIGS = ROOT / "cluster_configs"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def on_loopback(name, home):
    content = yaml.safe_load((CONFIGS / name).read_text())
    content["opts"]["scheduler_options"] = {"host": "127.0.0.1"}
    content["dpivot"]["wait"]["first-worker"] = "5 s"
    (home / name).write_text(yaml.safe_dump(content))
    return home / name


@pytest.mark.parametrize(
    ("system", "directives"),
    [
        ("SLURM", ["#SBATCH --cpus-per-task=8", "#SBATCH --mem=16G", "#SBATCH -t 02:00:00"]),
        ("PBS", ["#PBS -l select=1:ncpus=8:mem=16GB", "#PBS -l walltime=02:00:00"]),
    ],
)
def test_job_scripts_ask_for_the_resources_and_use_tls(home, system, directives):
    deployment = Deployment.of(str(on_loopback(f"{system.lower()}.yaml", home)))
    assert deployment.cls == f"dask_jobqueue.{system}Cluster"
    # A plain import of dask-jobqueue would change what Ctrl-C does in all other tests.
    with getattr(_imported("dask_jobqueue"), f"{system}Cluster")(**deployment.arguments()) as cluster:
        script = cluster.job_script()
        assert cluster.scheduler.http_server.address == "127.0.0.1"
        assert [file.stat().st_mode & 0o077 for file in home.glob(".dask-jobqueue.*")] == [0] * 3
    assert set(directives) <= set(script.splitlines())
    assert re.search(
        r"dask_worker tls://.* --nthreads 8 .*--dashboard-address 127.0.0.1:0 .*--tls-key", script
    )
    assert subprocess.run(["bash", "-n"], input=script, text=True).returncode == 0


def test_without_the_batch_system_its_command_is_named(home, monkeypatch):
    monkeypatch.setenv("PATH", str(home))
    with pytest.raises(InputError, match="there is no qsub"), connect(on_loopback("pbs.yaml", home)):
        pass
    assert not list(home.glob(".dask-jobqueue.*"))


def test_a_refused_job_ends_the_run_with_the_reason(home, monkeypatch):
    (home / "qsub").write_text("#!/bin/sh\necho 'qsub: Unknown queue' >&2\nexit 1")
    (home / "qsub").chmod(0o755)
    monkeypatch.setenv("PATH", str(home))
    with pytest.raises(RunError, match="Unknown queue"), connect(on_loopback("pbs.yaml", home)):
        pass


@pytest.mark.parametrize("name", ["ssh.yaml", "existing.yaml"])
def test_tls_settings_are_dasks_own(home, name):
    (home / ".dpivot").mkdir()
    for file in ("tls.crt", "tls.key"):
        (home / ".dpivot" / file).touch()
    config = Deployment.of(str(CONFIGS / name)).config
    for key in config:
        dask.config.get(key)  # raises for a key that Dask does not know
    with dask.config.set(config):
        assert Security().require_encryption
        assert Security().tls_client_key == str(home / ".dpivot/tls.key")


def test_a_failed_kubernetes_job_ends_so_that_the_operator_removes_its_workers():
    job = yaml.safe_load((CONFIGS / "kubernetes/daskjob.yaml").read_text())
    assert job["spec"]["job"]["spec"]["restartPolicy"] == "Never"


def test_the_dockerfile_names_real_files_and_extras():
    text = (CONFIGS / "kubernetes/Dockerfile").read_text()
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    copied = {name for line in re.findall("^COPY (.*)", text, re.M) for name in shlex.split(line)[:-1]}
    assert copied == {"pyproject.toml", "dpivot", project["readme"], *project["license-files"]}
    assert set(re.search(r"/source\[(.*?)\]", text)[1].split(",")) <= set(project["optional-dependencies"])


TWICE = """
import sys
from dpivot import RunError
from dpivot._engine.cluster import connect

for _ in range(2):
    try:
        with connect(sys.argv[1]):
            pass
    except RunError as error:
        print(error)
"""


@pytest.mark.slow
def test_a_file_with_a_jobqueue_section_works_twice_in_a_process(home):
    """In a new process, since the first import of dask-jobqueue is what matters."""
    (home / "qsub").write_text('#!/bin/sh\ngrep -e "-q " "$1" >&2\nexit 1')
    (home / "qsub").chmod(0o755)
    file = on_loopback("pbs.yaml", home)
    file.write_text(file.read_text() + "jobqueue: {pbs: {queue: from-the-section}}\n")
    environment = os.environ | {"PATH": f"{home}{os.pathsep}{os.environ['PATH']}"}
    printed = subprocess.check_output([sys.executable, "-c", TWICE, file], env=environment, text=True)
    assert printed.count("#PBS -q from-the-section") == 2
