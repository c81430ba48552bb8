"""The code in the manual runs, and its links lead somewhere."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from typer.main import get_command
from typer.testing import CliRunner

import dpivot
from dpivot._cli import app

PROJECT = Path(__file__).parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: .* -->\n)?```(python|sh)\n((?:.*\n)*?)```")


def runnable(page):
    blocks = [(kind, code) for skipped, kind, code in BLOCK.findall(page.read_text()) if not skipped]
    return [(kind, code) for kind, code in blocks if kind == "python" or code.startswith("dpivot ")]


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    dpivot.simulate("B", units=80, draws=300, output=folder / "chain.zarr")
    dpivot.relabel(folder / "chain.zarr", folder / "result.zarr")
    return folder


@pytest.mark.parametrize("page", list(filter(runnable, PAGES)), ids=lambda page: page.name)
def test_the_code_runs(page, prepared, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "work"))
    names = {}
    for kind, code in runnable(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
            assert "dpivot" in names
            continue
        for line in code.splitlines():
            done = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
            assert done.exit_code == 0, done.output


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        titles = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE) if heading else []
        assert not heading or heading in [title.lower().replace(" ", "-") for title in titles]


def test_every_public_name_and_flag_is_in_the_manual():
    python, commands = ((PROJECT / "docs" / name).read_text() for name in ("python.md", "command-line.md"))
    assert [name for name in dpivot.__all__ if name not in python] == ["__version__"]
    flags = {flag for each in get_command(app).commands["relabel"].params for flag in each.opts}
    assert [flag for flag in flags if flag.startswith("--") and flag not in commands] == ["--output"]
