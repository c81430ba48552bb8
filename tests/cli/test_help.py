import subprocess
import sys
from typing import get_args

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from dpivot import _choices
from dpivot._cli import app, flags
from tests.synthetic import save, switching


def help_of(*command):
    return CliRunner().invoke(app, [*command, "--help"], terminal_width=100).output


def test_relabel_has_its_common_options_first():
    text = help_of("relabel")
    assert text.index("Common options:") < text.index("--burn-in N") < text.index("Tuning the method:")
    assert "Default: 100." in " ".join(text.split())


@pytest.mark.parametrize("command", [(), *((name,) for name in get_command(app).commands)], ids=str)
def test_each_page_is_plain_and_ends_with_examples(command):
    text = help_of(*command)
    assert text.split("\n\n")[-1].startswith("Examples:\n  dpivot ")
    assert text.isascii() and not set("{<") & set(text)


def test_every_choice_has_its_meaning():
    assert all(f" {name} " in help_of("relabel") for name in get_args(_choices.MethodName))
    assert set(flags.PARTITIONS) == set(get_args(_choices.PartitionName))
    assert set(flags.CRITERIA) == set(get_args(_choices.CriterionName))
    assert set(flags.MATRICES) == set(get_args(_choices.MatrixChoice))


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from dpivot._cli import app; app(['relabel', '--help'], standalone_mode=False); "
        "sys.exit(' '.join({'numpy', 'numba', 'dask', 'xarray', 'pandas'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, "")


def test_a_plain_run_imports_nothing_that_it_does_not_need(tmp_path):
    """Each of these would add a tenth to the time of a small run."""
    chain = save(switching(), tmp_path / "in.zarr")
    code = (
        "import sys; from dpivot._cli import app; app(sys.argv[1:], standalone_mode=False); "
        "heavy = {'distributed', 'pandas', 'pyarrow', 'xarray', 'zarr'}; "
        "sys.exit(' '.join(heavy & set(sys.modules)) or 0)"
    )
    command = [sys.executable, "-c", code, "relabel", str(chain), "-o", str(tmp_path / "out.zarr")]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
