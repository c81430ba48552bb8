"""Other programs that the slow tests run."""

import os
import shutil
import subprocess

import pytest


def require(found, reason):
    if not found:
        (pytest.fail if os.environ.get("DPIVOT_REQUIRE_SERVICES") else pytest.skip)(reason)


def run(command, folder):
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=400, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def run_r(code, folder, packages=("coda", "posterior")):
    """Run R with these packages, and give what it prints."""
    check = [
        "Rscript",
        "-e",
        "q(status = !all(nzchar(sapply(commandArgs(TRUE), \\(p) system.file(package = p)))))",
    ]
    found = (
        shutil.which("Rscript")
        and subprocess.run([*check, *packages], capture_output=True, check=False).returncode == 0
    )
    require(found, f"Rscript with the packages {', '.join(packages)} is not installed")
    (folder / "script.R").write_text(code)
    return run(["Rscript", "script.R"], folder)


def run_python(variable, arguments, folder):
    """Run the Python that an environment variable names, and give what it prints."""
    require(os.environ.get(variable), f"{variable} does not name a Python")
    return run([os.environ[variable], *arguments], folder)
