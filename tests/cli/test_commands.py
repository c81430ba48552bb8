import csv
import errno
import io
import json
import os
import subprocess
import sys
from contextlib import suppress

import numba
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

import dpivot
from dpivot._cli import app
from dpivot._cli.terminal import Terminal, session
from dpivot._kernels.jit import CompileNotice
from dpivot._storage.location import Location
from tests import oracle
from tests.synthetic import flat, save, switching


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(switching(stray=0.2), "in.zarr")

    def run(line, code=0):
        done = CliRunner().invoke(app, line.split(), catch_exceptions=False)
        assert done.exit_code == code, done.output
        return done

    return run


def test_relabel_prints_what_it_did(run):
    done, result = run("relabel in.zarr -o out.zarr --order-by mu"), dpivot.open_result("out.zarr")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert {"mu (component: 3) aligned: permuted on axis 0", "tau unchanged"} <= set(lines)
    assert ", ".join(map(str, result.pivots)) in done.stdout
    assert (
        f"Kept {result.posterior.sizes['sample']} of 240" in done.stdout
        and "two pivots share a label" in done.stdout
    )
    assert (
        any(line.startswith(f"mu[2] {result.posterior['mu'][:, 2].values.mean():.2f} ") for line in lines)
        and not done.stderr
    )


def test_json_csv_and_quiet(run):
    found = json.loads(run("relabel in.zarr -o out.zarr --json --pivots 0,1,2 --order-by mu").stdout)
    assert (
        found["pivots"] == [0, 1, 2]
        and found["permuted"] == {"mu": [0]}
        and found["settings"]["order_by"] == "mu"
    )
    rows = {
        row["parameter"]: row for row in csv.DictReader(run("summary out.zarr --csv").stdout.splitlines())
    }
    assert (
        float(rows["mu[1]"]["median"])
        == json.loads(run("summary out.zarr --json").stdout)["summary"]["mu[1]"]["median"]
    )
    assert "R-hat" in run("summary out.zarr").stdout
    assert run("relabel in.zarr -o out.zarr --overwrite --quiet").output == ""


def test_csv_names_come_back_whole(run):
    chain = switching()
    chain["beta"] = chain["mu"].expand_dims(lag=[-1, 0], axis=3)
    chain.to_netcdf("matrix.nc", engine="h5netcdf")
    run("relabel matrix.nc -o out.zarr")
    names = list(pd.read_csv(io.StringIO(run("summary out.zarr --csv").stdout))["parameter"])
    assert names == list(dpivot.open_result("out.zarr").summary().index) and "beta[0, 0]" in names


def test_bad_input_exits_with_2_and_one_message(run):
    for line in (
        "relabel in.zarr -o x --groups 9",
        "relabel absent -o x",
        "relabel in.zarr -o x --pivots 1,b",
        "summary in.zarr",
        "verify absent",
        "relabel in.zarr -o x --memory-limit lots",
    ):
        done = run(line, 2)
        assert done.stderr.startswith("Error: ") and done.stderr.count("\n") == 1 and not done.stdout
    assert os.listdir() == ["in.zarr"]


def test_a_failed_run_exits_with_1_and_says_how_to_go_on(run, monkeypatch):
    write = Location.write

    def full(self, data):
        if "/c/" in str(self):
            raise OSError(errno.ENOSPC, "No space left on device")
        write(self, data)

    with monkeypatch.context() as patch:
        patch.setattr(Location, "write", full)
        assert "same command again" in run("relabel in.zarr -o out.zarr", 1).stderr
    assert "Resuming" in run("relabel in.zarr -o out.zarr").stderr
    run("verify out.zarr")
    os.remove("out.zarr/posterior/z/c/0/0")
    assert run("verify out.zarr", 1).stdout == "posterior/z/c/0/0: missing\n"


def test_relabel_checks_once_and_prints_each_warning_once(run, monkeypatch):
    titles = []
    monkeypatch.setattr(
        Terminal, "progress", lambda _, title, done, total: titles.append((title, done == total))
    )
    done = run("relabel in.zarr -o out.zarr --pivots 0,1,2 --max-iterations 3")
    assert titles.count(("Summarising", True)) == titles.count(("Counting switches", True)) == 1
    warnings = [line for line in done.stderr.splitlines() if line.startswith("Warning")]
    assert len(set(warnings)) == len(warnings) and any("--max-iterations" in line for line in warnings)
    assert "No check raised" not in done.stdout


def test_inspect_prints_the_condition_of_a_pass(run):
    lines = run("inspect in.zarr").stdout.splitlines()
    assert next(line for line in lines if "Sampling dropped" in line).endswith("if draws are dropped")
    assert " if " not in next(line for line in lines if "Following pivots" in line)


def test_inspect_prints_the_states(run, monkeypatch):
    found = json.loads(run("inspect in.zarr --json").stdout)
    for name, state in {"mu": "aligned", "tau": "unchanged", "z": None}.items():
        found["variables"][name]["state"] = state
    monkeypatch.setattr("dpivot._api.inspect.inspect", lambda *_: found)
    lines = {" ".join(line.split()) for line in run("inspect in.zarr").stdout.splitlines()}
    assert {"mu (component: 3) float64 aligned: permuted on axis 0", "tau float64 unchanged"} <= lines


def test_few_kept_draws_are_one_warning(run):
    save(switching(stray=1), "noise.zarr")
    warnings = run("relabel noise.zarr -o out.zarr --quiet --z z --method pivotal").stderr.splitlines()
    assert len(set(warnings)) == len(warnings) and any("--keep-all" in line for line in warnings)


def test_names_stay_text(run):
    switching().rename(mu="[bold]=1\x9b2J", tau="=cmd()").to_netcdf("odd.nc", engine="h5netcdf")
    for line in ("relabel odd.nc -o out.zarr", "inspect odd.nc", "summary out.zarr"):
        assert "[bold]=1\\x9b2J" in run(line).stdout
    assert "\n'=cmd()," in run("summary out.zarr --csv").stdout


def test_inspect_convert_and_coclustering(run):
    shown = run("inspect in.zarr").stdout
    assert "permuted on axis 0" in shown and "Counting" in shown and "Projected memory" in shown
    run("convert in.zarr -o chain.zarr --thin 2")
    run("coclustering chain.zarr -o matrix.zarr")
    z = flat(switching(stray=0.2)["z"][:, ::2])
    np.testing.assert_array_equal(xr.open_zarr("matrix.zarr")["coclustering"], oracle.counts(z) / 120)


@pytest.mark.slow
def test_the_demo_can_be_repeated(run):
    for _ in range(2):
        printed = run("demo").stdout
        assert "before" in printed and "ESS" not in printed  # its table has none to explain
    assert dpivot.open_result("dpivot-demo.zarr").kept_fraction > 0.9 and os.path.exists("dpivot-demo.html")
    run("relabel in.zarr -o mine.zarr")
    assert "--overwrite" in run("demo -o mine.zarr", 2).stderr


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_progress_bars_on_a_terminal(run):
    reader, writer = os.openpty()
    command = [sys.executable, "-m", "dpivot", "relabel", "in.zarr", "-o", "out.zarr"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=writer, env={**os.environ, "TERM": "xterm"}
    ) as process:
        os.close(writer)
        shown = b""
        with os.fdopen(reader, "rb", buffering=0) as terminal, suppress(OSError):  # Linux's way to end
            while part := terminal.read(4096):
                shown += part
        assert b"Counting" in shown and b"100%" in shown and b"Counting" not in process.stdout.read()


def test_a_terminal_without_greek_letters(run):
    switching().rename(mu="μ").to_netcdf("greek.nc", engine="h5netcdf")
    narrow = CliRunner(charset="cp1252")
    for line in ("relabel greek.nc -o out.zarr", "inspect greek.nc", "summary out.zarr"):
        assert "\\u03bc" in narrow.invoke(app, line.split(), catch_exceptions=False).stdout
    assert "μ[0]".encode() in narrow.invoke(app, ["summary", "out.zarr", "--csv"]).stdout_bytes


def test_compiling_is_announced_once(monkeypatch, capsys):
    monkeypatch.setattr(CompileNotice, "is_given", False)

    def double(number):
        return 2 * number

    double.__module__ = "dpivot._kernels"
    uncached = numba.njit(double)
    with session(quiet=False, command=[]):
        assert (uncached(1), uncached(0.5)) == (2, 1.0)
    assert capsys.readouterr().err.count("up to a minute") == 1


def test_relabel_closes_with_the_verdict_and_the_worst_r_hat(run):
    rng = np.random.default_rng(0)
    orders = ([0, 1, 2], [2, 0, 1])
    mu = [rng.normal([-5, 0, 5], 0.1, (200, 3))[:, order] for order in orders]
    z = [np.tile(np.argsort(order).repeat(4), (200, 1)) for order in orders]
    np.savez("apart.npz", z=z, mu=mu)
    verdict, r_hat, *_ = run("relabel apart.npz -o out.zarr").stdout.split("\n\n")[-1].splitlines()
    table = dpivot.open_result("out.zarr").summary()
    before, after = table["r_hat_before"], table["r_hat"]
    assert verdict.startswith("No check raised a warning") and before.max() > 1.5 and after.max() < 1.05
    assert r_hat == (f"Worst R-hat: {before.max():.2f} before ({before.idxmax()}), {after.max():.2f} after.")


def test_notes_come_before_the_verdict_and_nothing_after_the_output(run):
    lines = run("relabel in.zarr -o out.zarr --matrix none --max-iterations 3").output.splitlines()
    places = [
        next(at for at, line in enumerate(lines) if word in line)
        for word in ("Note:", "Read the", "Warning:", "Wrote")
    ]
    assert places == sorted(places) and len(lines) == places[-1] + 3
