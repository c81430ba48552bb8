import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from dpivot._relabel.methods import METHOD_NAMES

EXAMPLES = Path(__file__).parents[1] / "examples"


def run(monkeypatch, name, *arguments):
    monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")


def test_the_simulation_study(monkeypatch, capsys):
    run(monkeypatch, "simulation_study.py", "--replications", 1, "--scenarios", "B", "--draws", 100)
    rows = [line.strip("| ").split(" | ") for line in capsys.readouterr().out.splitlines() if line[:1] == "|"]
    kept = {name: float(cell.split()[0]) for name, cell in zip(rows[0][1:], rows[2][1:], strict=True)}
    assert kept["auto"] >= max(kept["(b)"], kept["(e)"], kept["(f)"]) > 0.9 > kept["(c)"]
    errors = {row[0]: [float(cell.split()[0]) for cell in row[1:5]] for row in rows[5:]}
    assert max(errors["auto"] + errors["ecr-iterative-1"] + errors["puolamaki-kaski"]) < 4


@pytest.mark.slow
def test_the_fishery_case(monkeypatch, capsys, tmp_path):
    lengths = np.random.default_rng(0).normal(np.repeat([3, 6, 9, 12, 15], 40), 0.4)
    np.savetxt(tmp_path / "lengths.csv", lengths, header="fish", comments="")
    picture = tmp_path / "traces.png"
    run(monkeypatch, "fishery.py", tmp_path / "lengths.csv", "-o", picture, "--draws", 200, "--burn-in", 50)
    rows = {line.split()[0]: line.split()[1:] for line in capsys.readouterr().out.splitlines()}
    for method in METHOD_NAMES:
        np.testing.assert_allclose(np.array(rows[method][3::2], float), [3, 6, 9, 12, 15], atol=0.3)
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_the_calibration_study():
    options = ["--data-sets", "1", "--separations", "well separated", "--draws", "100"]
    printed = subprocess.check_output(
        [sys.executable, EXAMPLES / "calibration_study.py", *options], text=True
    )
    rows = [line.strip("| ").split(" | ") for line in printed.splitlines() if line.startswith("| ")][1:]
    assert len(rows) == 3 * 7
    for _, _, fitted, method, kept, three_groups, _, error_of_means, *_ in rows:
        if fitted == "finite" or method in ("default", "auto"):
            assert (kept, three_groups) == ("100%", "100%") and float(error_of_means) < 0.4


@pytest.mark.slow
def test_the_comparison_without_allocations(monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)
    run(monkeypatch, "without_allocations.py", "--replications", 1, "--units", 300, "--draws", 200)
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if " parameters " in line]
    assert float(rows[1][1]) == 1  # scenario B, whose groups lie far apart


@pytest.mark.slow
def test_the_coverage_of_loadings(monkeypatch, capsys):
    monkeypatch.syspath_prepend(EXAMPLES)
    run(monkeypatch, "factor_coverage.py", "--data-sets", 2, "--structures", "simple", "--units", 100)
    printed = capsys.readouterr().out
    rows = [line.strip("| ").split(" | ") for line in printed.splitlines() if line.startswith("| simple")]
    assert len(rows) == 3 and "found the rotation in 2" in printed
    for row in rows:
        turned, simplest, width, _ = (float(cell.split()[0]) for cell in row[3:])
        assert min(turned, simplest) > 75 and width < 0.35


@pytest.mark.slow
def test_the_benchmark_of_rotations():
    script = EXAMPLES.parent / "benchmarks" / "factors.py"
    printed = subprocess.check_output([sys.executable, script, "300x20x3", "--repeats", "1"], text=True)
    errors = [float(line.split()[-1]) for line in printed.splitlines() if "covariance error" in line]
    assert len(errors) == 3 and max(errors) < 0.02


def test_the_index_shows_the_commands_that_draw_its_gallery():
    gallery, index = (
        runpy.run_path(str(EXAMPLES / "gallery.py")),
        (EXAMPLES.parent / "docs/index.md").read_text("utf-8"),
    )
    for name in gallery["ENTRIES"]:
        assert f"`{gallery['command'](name)}`" in index and f"(gallery/{name}.png)" in index


@pytest.mark.slow
def test_the_benchmark_of_hard_shapes():
    """It fails if a permutation is wrong, or if the projection is no bound or over twice the peak."""
    script, options = EXAMPLES.parent / "benchmarks" / "shapes.py", ["--scale", "0.05", "--repeats", "1"]
    printed = subprocess.check_output([sys.executable, script, "fresh-labels", *options], text=True)
    assert "| 100.0% | 100.0% |" in printed
