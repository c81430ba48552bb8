import io

import numpy as np
import pandas as pd
import pytest
from rich.console import Console

import dpivot
from dpivot._api.overview import Overview
from dpivot._cli.tables import estimates_table
from dpivot._formatting import HEADINGS, cell, percent
from dpivot._table import Table
from tests.diagnostics.mixtures import merged, mixture, relabel

NAME = "[red]<b>$x$\x1b[2J"


def printed(renderable, width=80):
    console = Console(file=io.StringIO(), width=width)
    console.print(renderable)
    return console.file.getvalue()


@pytest.mark.parametrize("width", [40, 80, 200])
def test_the_table_fits_and_cuts_no_number(width):
    rows = {"mu[0]": 1.5, "a_long_name_" * 3: -123456789.123, "平均[0]": 3e-12}
    frame = pd.DataFrame(dict.fromkeys(HEADINGS, rows)).assign(sd=[0.25, 0.001, 1e-13], ess=1e6, r_hat=1.0)
    table = Table(list(rows), {column: frame[column].to_numpy() for column in frame})
    text = printed(estimates_table(table, width), width)
    assert max(map(len, text.splitlines())) <= width and "…" not in text
    for _, row in frame.iterrows():
        assert {cell(column, value, row["sd"]) for column, value in row.items()} <= set(text.split())


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (3.3312, 0.12, "3.33"),
        (0.02237, 0.012, "0.022"),
        (-0.0001, 1, "0.00"),
        (1234.56, 80, "1235"),
        (3.14e-9, 2e-10, "3.14e-09"),
        (0.1, 0, "0.1"),
        (np.nan, np.nan, "-"),
        (np.inf, np.nan, "inf"),
    ],
)
def test_digits_follow_the_sd(value, sd, text):
    assert cell("mean", value, sd) == text


def test_a_share_is_never_rounded_to_none_or_all():
    assert [percent(part, 10**5) for part in (0, 1, 62_000, 99_600, 99_999, 10**5)] == [
        "0%",
        "<0.1%",
        "62%",
        "99.6%",
        ">99.9%",
        "100%",
    ]


def test_names_stay_text():
    chain = merged(mixture(), np.s_[0, :10]).rename(mu="[red]<b>").assign_coords(chain=[NAME, "b"])
    result = relabel(chain, order_by=None)
    opened = dpivot.open_chain(chain)
    texts = [
        printed(estimates_table(result._estimates(), 80)),
        "\n".join(Overview.of(result).labelling_lines()),
    ]
    for text in [*texts, repr(result), repr(opened)]:
        assert "[red]<b>" in text and "\x1b" not in text
    assert "$x$\\x1b[2J" in texts[1]
    for html in (result._repr_html_(), opened._repr_html_()):
        assert "&lt;b&gt;" in html and "<b>" not in html


def test_displays_say_what_is_there():
    chain = merged(mixture(), np.s_[:, :150]).assign(tau=lambda each: each["mu"].sum("component"))
    opened = repr(dpivot.open_chain(chain, component_dim="component"))
    assert "400 in 2 chains" in opened and "z (30 units)" in opened and "components on axis 0" in opened
    result = repr(relabel(chain, groups=3))
    for words in ("100 of 400 draws (25%)", "keep_all=True", "permuted on axis 0", "unchanged"):
        assert words in result
