"""What a run leaves when a signal ends it, and what the same command then does."""

import os
import signal
import subprocess
import sys
from functools import partial

import numpy as np
import pandas as pd
import pytest

import dpivot
from dpivot._storage import temporary
from tests.cluster.chains import assert_same_arrays, rotating, write_variables
from tests.synthetic import save, switching

# The command, with small tasks, and a signal to itself once a pass is half done.
SIGNALLED = """
import os, sys, warnings
from dpivot._cli import main, terminal
from dpivot._engine import checkpoints, resources

title, number = sys.argv.pop(1), int(sys.argv.pop(1))
checkpoints.WORK_PER_SAVE, resources.TASK_BYTES, resources.SMALLEST_TASK = 0, 50_000, 1000

def progress(self, name, done, total):
    if name == title and 2 * done >= total:
        os.kill(os.getpid(), number)

terminal.Terminal.progress = progress
main()
"""


def signalled(title, number, *arguments):
    command = [sys.executable, "-c", SIGNALLED, title, str(int(number)), "relabel", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
def test_a_killed_rotation_resumes_with_the_same_result(tmp_path):
    chain, out = write_variables(tmp_path / "in.zarr", rotating(4000), 200), tmp_path / "out.zarr"
    assert signalled("Turning", signal.SIGKILL, chain, "-o", out).returncode == -signal.SIGKILL
    starts = {}
    dpivot.relabel(chain, out, progress=lambda title, done, total: starts.setdefault(title, done / total))
    assert 0.5 <= starts["Turning"] < 1
    assert dpivot.relabel(chain, tmp_path / "whole.zarr").info["factors"]["undone"] == "rotation"
    assert_same_arrays(out, tmp_path / "whole.zarr")


@pytest.mark.slow
@pytest.mark.parametrize("ending", [signal.SIGTERM, signal.SIGHUP, signal.SIGKILL])
def test_parsed_text_goes_with_its_run_or_else_with_the_next(tmp_path, ending):
    labels = (np.arange(30) % 3 + np.arange(200)[:, None]) % 3 + 1
    text, scratch = tmp_path / "chain.csv", tmp_path / "scratch"
    pd.DataFrame(labels).rename(columns=lambda unit: f"z[{unit + 1}]").to_csv(text, index=False)
    run = signalled("Counting", ending, text, "-o", tmp_path / "out.zarr", "--scratch", scratch)
    is_killed = ending == signal.SIGKILL
    assert run.returncode == (-ending if is_killed else 128 + ending) and "Traceback" not in run.stderr
    assert len(os.listdir(scratch)) == is_killed
    dpivot.relabel({"z": labels}, scratch=scratch)
    assert not os.listdir(scratch)


def test_only_the_folders_of_ended_processes_on_this_machine_are_cleared(tmp_path):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    living = temporary.own_prefix("text", tmp_path)
    dead = living.replace(f"-{os.getpid()}-", f"-{ended.pid}-")
    kept = [f"{living}a", f"dpivot-text-{'0' * 12}-{ended.pid}-a", "dpivot-demo.zarr"]
    for name in [*kept, f"{dead}a"]:
        (tmp_path / name / "0").mkdir(parents=True)
    (tmp_path / f"{dead}link").symlink_to(tmp_path / kept[2])
    temporary.clear_abandoned(tmp_path)
    assert sorted(os.listdir(tmp_path)) == sorted([*kept, f"{dead}link"])
    assert all((tmp_path / name / "0").exists() for name in kept)


def test_after_an_end_amid_the_summary_the_same_call_gives_the_warnings(tmp_path):
    chain, out = save(switching(stray=0.45), tmp_path / "in.zarr"), tmp_path / "out.zarr"
    relabel = partial(dpivot.relabel, method="pivotal")  # which warns that it keeps few draws

    def interrupt(title, *_):
        if title == "Summarising":
            raise KeyboardInterrupt

    def warnings_of(*arguments, **options):
        with pytest.warns(dpivot.RelabellingWarning) as caught:
            relabel(*arguments, **options)
        return [str(each.message) for each in caught]

    with pytest.raises(KeyboardInterrupt):
        relabel(chain, out, progress=interrupt)
    assert dpivot.verify(out) == []
    with pytest.raises(dpivot.InputError, match="exists"):
        relabel(chain, out, thin=2)
    titles = set()
    given = warnings_of(chain, out, progress=lambda title, *_: titles.add(title))
    assert given == warnings_of(chain, tmp_path / "whole.zarr")
    assert not titles & {"Counting", "Writing"} and not (out / ".dpivot").exists()
    with pytest.raises(dpivot.InputError, match="exists"):
        relabel(chain, out)
