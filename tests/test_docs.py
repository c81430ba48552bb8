"""The code in the manual runs and prints what the manual shows, and its links lead somewhere.

With ``--refresh``, these tests rewrite what is out of date instead of failing.
"""

import re
import runpy
import shutil
from pathlib import Path

import pytest

import dpivot
from tests.manual import reference
from tests.manual.blocks import BLOCK, is_run, run_page, shows
from tests.manual.fits import write_fit
from tests.programs import run_python

PROJECT = Path(__file__).parents[1]
DOCS = PROJECT / "docs"
PAGES = [PROJECT / "README.md", *sorted(DOCS.rglob("*.md"))]
WRITTEN = [
    page for page in PAGES if page.parent.name != "reference"
]  # docstrings are tested where they stand
WITH_CODE = [page for page in WRITTEN if any(map(is_run, BLOCK.finditer(page.read_text("utf-8"))))]


@pytest.fixture
def require_current(request):
    def require(page, text):
        if request.config.getoption("--refresh"):
            page.write_text(text, "utf-8")
        assert page.read_text("utf-8") == text, "Out of date. Run: pytest tests/test_docs.py --refresh"

    return require


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    dpivot.simulate("B", units=400, draws=2000, output=folder / "chain.zarr")
    dpivot.relabel(folder / "chain.zarr", folder / "result.zarr")
    return folder


@pytest.mark.parametrize("page", WITH_CODE, ids=lambda page: page.name)
def test_the_code_runs_and_prints_what_is_shown(
    page, prepared, tmp_path, monkeypatch, request, require_current
):
    monkeypatch.chdir(shutil.copytree(prepared, tmp_path / "work"))
    monkeypatch.setattr("dpivot._report.figures.MOST_SERIES", 1)  # the reports take most of the time
    write_fit(page, Path.cwd())
    text = run_page(page.read_text("utf-8"))
    if request.config.getoption("--refresh"):
        for picture in re.findall(r"!\[.*\]\((.+)\)", text):
            if Path(picture).exists():  # the page's own code drew it
                shutil.copy(picture, page.parent)
    require_current(page, text)


@pytest.mark.slow
def test_the_guide_to_factor_models_holds_for_the_real_sampler(tmp_path):
    model = next(BLOCK.finditer((DOCS / "guides" / "factor-models.md").read_text("utf-8")))["code"]
    run_python("DPIVOT_PYMC_PYTHON", ["-c", model], tmp_path)
    result = dpivot.relabel(tmp_path / "fit.nc")
    assert "No check raised a warning. The result has 2 factors, aligned by rotation" in repr(result)
    table = result.summary("Lambda")
    assert list(table["mean"]) == pytest.approx([1.2, 0, 1, 0, 0.9, 0, 0, 0.9, 0, 0.8, 0, 0.7], abs=0.2)
    assert table["sd"].max() < 0.1 and result.diagnostics().states["scores"] == "aligned"


@pytest.mark.slow
def test_the_guide_to_emcee_holds_for_the_real_sampler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(PROJECT / "examples" / "emcee_peaks.py"))
    for given, burn_in in (("fit.h5", 50), (names["sampler"].get_chain(discard=50), 0)):
        draws = dpivot.relabel(given, burn_in=burn_in).posterior["p"].values
        peaks = draws[:, :9].mean(axis=0).reshape(3, 3)
        found = [*peaks[peaks[:, 1].argsort()].flat, draws[:, 9].mean()]
        assert found == pytest.approx(names["truth"], abs=0.1)
        assert len(draws) == 40 * 200 and draws.std(axis=0).max() < 0.1


@pytest.mark.parametrize("name", reference.PAGES)
def test_the_reference_is_current(name, require_current):
    require_current(DOCS / "reference" / name, reference.PAGES[name]())


def test_wrong_output_is_noticed():
    printed = ["Kept 98 of 100", "mu[0]  -1.95", "Done"]
    assert shows(["...", "mu[0] -1.96", "..."], printed)
    for wrong in (["Kept 99 of 100", "..."], ["...", "mu[0] -1.97", "Done"], ["...", "nu[0] -1.95", "Done"]):
        assert not shows(wrong, printed)
    assert not shows(printed[:2], printed)
    assert run_page("```pycon\n>>> 1 + 1\n3\n```") == "```pycon\n>>> 1 + 1\n2\n```"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_index_lists_every_page():
    listed = re.findall(r"^\| \[.+?\]\((.+?)\)", (DOCS / "index.md").read_text("utf-8"), re.MULTILINE)
    assert {"index.md", *listed} == {page.relative_to(DOCS).as_posix() for page in PAGES[1:]}
