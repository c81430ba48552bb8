"""What the benchmarks share: the machine's name, and the time and memory of a whole process."""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

# A child's peak memory starts at that of its parent, so a small process stands between.
LAUNCHER = """
import os, subprocess, sys, time
start = time.perf_counter()
process = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(process.pid, 0)
print(status, time.perf_counter() - start, usage.ru_maxrss)
"""


def machine():
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    names = (line.split(": ")[1] for line in text.splitlines() if line.startswith("model name"))
    popcount = ", AVX-512 popcount" if "avx512_vpopcntdq" in text else ""
    return f"{next(names, platform.processor())}, {os.cpu_count()} cores{popcount}"


def measure(*arguments):
    """The seconds and the peak GiB of ``python *arguments``. Runs on Linux and macOS."""
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    found = subprocess.run(command, capture_output=True, text=True, check=True)
    status, seconds, peak = map(float, found.stdout.split())
    if status:
        raise SystemExit(f"{arguments} failed:\n{found.stderr}")
    return seconds, peak / 2 ** (30 if sys.platform == "darwin" else 20)


def best_time(function, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)
