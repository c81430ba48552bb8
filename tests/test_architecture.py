"""A relabeller, a rule and a reader each take one file and a line or two, as docs/architecture.md says."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import dpivot
from tests.relabel.truths import Switching

PAGE = Path(__file__).parents[1] / "docs" / "architecture.md"
RECIPE = re.compile(r"Write\s`(\S+\.py)`(.*?)```python\n(.*?)```", re.DOTALL)
ADDITION = re.compile(r"[Aa]dd `(.+?)` to `(\w+)` in\s`(\S+\.py)`")


@pytest.mark.slow
def test_the_three_additions_work_together(tmp_path):
    package = shutil.copytree(Path(dpivot.__file__).parent, tmp_path / "dpivot")
    recipes = RECIPE.findall(PAGE.read_text())
    assert len(recipes) == 3
    for file, words, code in recipes:
        (package / file).write_text(code)
        for line, table, registry in ADDITION.findall(words):
            text, count = re.subn(
                rf"(?m)^{table} = .*\n", rf"\g<0>    {line},\n", (package / registry).read_text()
            )
            assert count == 1
            (package / registry).write_text(text)

    chain = Switching()
    chain.truth = np.repeat([0, 1, 2], [15, 10, 5])
    weights = chain.switched(chain.random.dirichlet([5000, 3000, 2000], len(chain.order)))
    (tmp_path / "fit.json").write_text(json.dumps({"z": chain.labels.tolist(), "w": weights[:, :2].tolist()}))

    def run(*words):
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.check_output(
            [sys.executable, "-m", "dpivot", *words], cwd=tmp_path, env=environment, text=True
        )

    assert "by their number of units" in " ".join(run("relabel", "--help").split())
    assert "Sorting by size" in run("inspect", "fit.json", "--method", "by-size")
    printed = run("relabel", "fit.json", "-o", "out.zarr", "--method", "by-size", "--order-by", "w")
    assert "the weight that is left out" in printed
    np.testing.assert_allclose(
        dpivot.open_result(tmp_path / "out.zarr").posterior["w"].mean("sample"), [0.2, 0.3], atol=0.01
    )
