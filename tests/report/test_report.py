import os
import shlex
import shutil
import subprocess
import sys
from html.parser import HTMLParser

import numpy as np
import pytest
import xarray as xr

import dpivot
from dpivot._api.repeat import repeat_command
from dpivot._report import figures
from dpivot.plots._doubts import stacked_bars
from tests.diagnostics.mixtures import merged, mixture, relabel

NAME = "<img src=x>$a_$ 平均"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    @property
    def images(self):
        return [attrs["alt"] for tag, attrs in self.tags if tag == "img"]

    @property
    def command(self):
        return next(text for text in self.texts if text.startswith("dpivot relabel"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A chain, its result, and the report that was written while the chain was away."""
    folder = tmp_path_factory.mktemp("report")
    chain, path = merged(mixture(draws=60), np.s_[1, :50]).rename(mu=NAME), folder / "it's a; chain.nc"
    observed = xr.Dataset({"y": ("unit", np.arange(30.0))})
    xr.DataTree.from_dict({"posterior": chain, "observed_data": observed}).to_netcdf(path, engine="h5netcdf")
    options = {"permute": {NAME: (0,)}, "pivots": [5, 3, 4], "burn_in": 2, "order_by": NAME}
    dpivot.relabel(path, output=folder / "first.zarr", **options)
    path.rename(folder / "away")
    dpivot.report(dpivot.open_result(folder / "first.zarr"), folder / "report.html")
    (folder / "away").rename(path)
    return folder


@pytest.fixture
def unrendered(monkeypatch):
    """Plots are made but not turned into pixels, which takes most of a report's time."""
    monkeypatch.setattr(figures.Figure, "savefig", lambda *args, **options: None)


def test_the_verdict_comes_first_and_the_settings_last(folder):
    page, found = Page(folder / "report.html"), dpivot.open_result(folder / "first.zarr").diagnostics()
    assert found.warnings
    order = [found.verdict, *found.warnings, "Estimates", f"{NAME}[0]", "Draws", "Groups", "Before and after"]
    places = [page.texts.index(text) for text in [*order, page.command]]
    assert places == sorted(places)
    assert len(page.images) == 9 and f"Before relabelling: trace of {NAME}[g]" in page.images


def test_the_page_asks_for_nothing_and_names_stay_text(folder):
    page = Page(folder / "report.html")
    assert not {"script", "link", "iframe", "object", "a"} & {tag for tag, _ in page.tags}
    assert all(
        attrs["src"].startswith("data:image/png;base64,iVBOR") for _, attrs in page.tags if "src" in attrs
    )
    assert not any("url(" in text or "@import" in text for text in page.texts)


@pytest.mark.slow
def test_the_command_repeats_the_run(folder):
    words = shlex.split(Page(folder / "report.html").command)
    subprocess.run([sys.executable, "-m", *words], cwd=folder, check=True, capture_output=True)
    first, second = (dpivot.open_result(folder / name) for name in ("first.zarr", "result.zarr"))
    xr.testing.assert_identical(first.posterior.compute(), second.posterior.compute())


def test_the_command_quotes_and_says_what_it_cannot_give():
    settings = {"keep_all": True, "z": "-z", "no_permute": ["a b", "$c"], "data": "<array>"}
    command, gaps = repeat_command({"input": {"files": []}, "settings": settings})
    assert shlex.join(command) == (
        "dpivot relabel CHAIN --keep-all --z=-z --no-permute 'a b' --no-permute '$c' "
        "--data DATA -o result.zarr"
    )
    assert len(gaps) == 2


def test_results_that_lack_parts(tmp_path, unrendered):
    chain = mixture(draws=20)
    cases = {
        "labels": (dpivot.relabel(chain[["z"]]), 2),
        "parameters": (relabel(chain[["mu"]], method="pra"), 4),
        "ecr": (relabel(chain, method="ecr"), 6),
        "one": (relabel(mixture(chains=1, draws=1, units=1, means=(0,)), z="z"), 6),
        "empty chain": (relabel(merged(chain, np.s_[0, :]), groups=3, matrix="none"), 8),
    }
    for name, (result, images) in cases.items():
        dpivot.report(result, tmp_path / f"{name}.html")
        assert len(Page(tmp_path / f"{name}.html").images) == images, name


def test_the_first_screen_and_a_plot_of_each_doubtful_variable(tmp_path, unrendered):
    chain = mixture(draws=60)
    jumps = np.arange(60) // 20 % 2 * 9 + np.random.default_rng(0).normal(size=(2, 60))
    dpivot.report(relabel(chain.assign(nu=(("chain", "draw"), jumps))), tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert page.images[:3] == [f"{when} relabelling: trace of mu[g]" for when in ("Before", "After")] + ["nu"]
    assert page.texts.index("aligned: permuted on axis 0") < page.texts.index("Doubtful variables")


def test_modes_have_a_row_of_bars_each_and_high_r_hats_are_marked(tmp_path, unrendered):
    chain = mixture(chains=3, draws=40, switch=False)
    chain["z"].values[2, :, 3:12] = 0
    chain["mu"].values[1] += 0.4
    result = relabel(chain, pivots=[0, 1, 2])
    ax = stacked_bars(result, figures.Figure().add_subplot())
    assert [text.get_text() for text in ax.texts] == ["mode 0 (chains 0, 1)", "mode 1 (chain 2)"]
    areas = [np.sum(bars.get_data().values - bars.get_data().baseline) for bars in ax.patches]
    assert areas == pytest.approx([10, 10, 10, 16, 7, 7])
    dpivot.report(result, tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "Shares of the groups" in page.images and page.tags.count(("strong", {"class": "high"})) == 3


def test_nothing_is_replaced_unasked(tmp_path, unrendered):
    result, path = dpivot.relabel(mixture(draws=5)[["z"]]), tmp_path / "report.html"
    path.write_text("mine")
    (tmp_path / "folder.html").mkdir()
    refusals = [(path, False, "overwrite=True"), (tmp_path / "folder.html", True, "is a folder")]
    refusals += [
        (tmp_path / "chain.nc", True, r"ends in \.html"),
        (path / "x.html", True, "cannot be written"),
    ]
    for target, overwrite, words in refusals:
        with pytest.raises(dpivot.InputError, match=words):
            dpivot.report(result, target, overwrite=overwrite)
    assert path.read_text() == "mine"
    dpivot.report(result, path, overwrite=True)
    assert path.read_text("utf-8").startswith("<!DOCTYPE html>")


@pytest.mark.slow
@pytest.mark.parametrize("width", [360, 1200])
def test_a_browser_shows_every_image_without_scrolling_sideways(folder, tmp_path, width):
    if not (browser := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    # The report allows no script, so a page around it takes the measurements.
    (tmp_path / "frame.html").write_text(
        f'<iframe src="{(folder / "report.html").as_uri()}" width="{width}" onload="'
        "const page = this.contentDocument, root = page.documentElement;"
        "const shown = [...page.images].filter(image => image.naturalWidth).length;"
        "document.title = `${shown} shown, ${root.scrollWidth - root.clientWidth} over`"
        '"></iframe>'
    )
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
    ]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'profile'}"]
    flags += ["--allow-file-access-from-files", "--dump-dom"]
    flags += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command = [browser, *flags, (tmp_path / "frame.html").as_uri()]
    seen = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120).stdout
    assert "<title>9 shown, 0 over</title>" in seen
