"""The cache of compiled code. Each `fresh()` stands for a new process, perhaps on another node."""

import errno
import importlib
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

from dpivot._kernels import jit

SOURCE = """
from dpivot._kernels.jit import kernel

@kernel
def twice(x):
    return 2 * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "doubling.py").write_text(SOURCE)
    module = importlib.import_module("doubling")
    yield lambda: importlib.reload(module).twice
    del sys.modules["doubling"]


def test_compiled_code_is_used_again(fresh):
    fresh()(1)
    twice = fresh()
    assert twice(4) == 8 and sum(twice.stats.cache_hits.values()) == 1


def test_compiled_code_runs_without_the_compiler(fresh, tmp_path):
    fresh()(np.arange(3))
    program = (
        "import sys, numpy, doubling; "
        "print(doubling.twice(numpy.arange(3)), 'numba.np.arraymath' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True)
    assert printed == "[0 2 4] False\n"


def test_a_cache_that_cannot_be_written_ends_no_run(fresh, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(caching.os, "replace", full)
    assert fresh()(4) == 8


def test_code_that_a_race_left_under_another_key_is_not_run(fresh, tmp_path):
    fresh()(1), fresh()(0.5)
    for_integers, for_floats = sorted(tmp_path.glob("__pycache__/*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert fresh()(0.25) == 0.5


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_cache_is_made_anew(fresh, tmp_path, ending):
    fresh()(1)
    (file,) = tmp_path.glob(f"__pycache__/*.{ending}")
    file.write_bytes(file.read_bytes()[:40])
    assert [fresh()(4), fresh()(4)] == [8, 8]
    twice = fresh()
    assert twice(4) == 8 and sum(twice.stats.cache_hits.values()) == 1


def test_a_kernel_is_compiled_anew_when_one_that_it_calls_has_changed(fresh, tmp_path):
    caller = "from doubling import kernel, twice\n@kernel\ndef outer(x):\n    return twice(x) + 1\n"
    (tmp_path / "calling.py").write_text(caller)
    importlib.invalidate_caches()

    def outer():
        jit._stamp.cache_clear()
        fresh()
        return importlib.reload(importlib.import_module("calling")).outer

    assert outer()(4) == 9
    (tmp_path / "doubling.py").write_text(SOURCE.replace("2 * x", "20 * x"))
    assert outer()(4) == 81
    del sys.modules["calling"]
