"""What the benchmarks share: the machine's name, the time and memory of a process, and fair turns."""

import os
import platform
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

# A child's peak memory starts at that of its parent, so a small process stands between.
LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
process = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(process.pid, 0)
print(status, time.perf_counter() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss)
"""


def machine():
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    names = (line.split(": ")[1] for line in text.splitlines() if line.startswith("model name"))
    popcount = ", AVX-512 popcount" if "avx512_vpopcntdq" in text else ""
    return f"{next(names, platform.processor())}, {os.cpu_count()} cores{popcount}"


class Run(NamedTuple):
    """The seconds on the clock and of the processors, and the peak in GiB."""

    seconds: float
    processor: float
    peak: float


def run_process(*arguments):
    """``python *arguments``, on Linux or macOS."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    found = subprocess.run(command, capture_output=True, text=True, check=True)
    status, seconds, processor, peak = map(float, found.stdout.split())
    if status:
        raise SystemExit(f"{arguments} failed:\n{found.stderr}")
    return Run(seconds, processor, peak / 2 ** (30 if sys.platform == "darwin" else 20))


def measure(*arguments):
    """The seconds and the peak GiB of ``python *arguments``."""
    run = run_process(*arguments)
    return run.seconds, run.peak


def seconds_of(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def best_time(function, repeats=5):
    return min(seconds_of(function) for _ in range(repeats))


def in_turns(functions, repeats):
    """For each function, what it gives in so many rounds, after one that warms the caches.

    They take turns, so that a machine whose speed drifts treats them alike.
    """
    rounds = [[function() for function in functions] for _ in range(1 + repeats)]
    return list(zip(*rounds[1:], strict=True))


def median_times(functions, repeats):
    times = in_turns([partial(seconds_of, function) for function in functions], repeats)
    return [median(each) for each in times]
