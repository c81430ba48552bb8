"""The simulation in benchmarks/ stands in for private parts of the engine, and must keep up with them."""

import json
import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "simulation.py"


@pytest.mark.slow
def test_the_simulation_makes_every_pass_of_a_default_run(tmp_path):
    (tmp_path / "rates.json").write_text(json.dumps({"writing": 1e-9, "bytes written": 1000}))
    command = [sys.executable, SCRIPT, "64", "--draws", "10000000", "--folder", tmp_path]
    printed = subprocess.check_output(command, text=True, timeout=600)
    for title in ("Counting", "Following pivots", "Testing axes", "Sampling dropped draws", "Writing"):
        assert re.search(rf"{title} \d", printed)
