"""The state of each variable, in the verdict and wherever variables are listed."""

import html

import numpy as np
import xarray as xr

import dpivot
from dpivot._api.overview import Overview
from tests.diagnostics.mixtures import described, mixture, relabel

SOUND = {"z": "aligned", "mu": "aligned", "tau": "unchanged"}


def noise(*shape):
    return np.random.default_rng(0).normal(size=(400, *shape))


def lines(text):
    return {" ".join(line.split()) for line in text.splitlines()}


def test_states_are_shown_with_the_variables(tmp_path):
    result = described(
        relabel(mixture()),
        {"tau": noise(), "nu": noise()},
        states=SOUND | {"nu": "doubtful"},
        state_reasons={"nu": "signs still flip"},
        suspects=["nu"],
        warnings=["The signs of nu still flip."],
    )
    expected = {
        "mu (component: 3) aligned: permuted on axis 0",
        "tau unchanged",
        "nu doubtful: passed through; signs still flip",
    }
    assert expected <= lines(repr(result)) & lines("\n".join(Overview.of(result).input_lines(40)))
    dpivot.report(result, tmp_path / "report.html")
    for page in (result._repr_html_(), (tmp_path / "report.html").read_text()):
        assert "doubtful: passed through; signs still flip" in html.unescape(page)
    found = result.diagnostics()
    assert found.verdict.startswith("nu may be wrong. Read the warning")
    assert found.states == found.to_dict()["states"] == SOUND | {"nu": "doubtful"}


def test_a_result_without_states_is_shown_without_them():
    result = described(relabel(mixture()), {"tau": noise()}, states={})
    assert {"mu (component: 3) permuted on axis 0", "tau passed through"} <= lines(repr(result))
    assert "states" not in result.diagnostics().to_dict()


def test_only_variables_that_have_passed_are_cleared():
    result = relabel(mixture())
    assert described(result, states=SOUND).diagnostics().verdict.startswith("No check raised a warning")
    found = described(
        result, states=SOUND | {"tau": "not examined"}, state_reasons={"tau": "too few draws"}
    ).diagnostics()
    assert (
        found.verdict == "tau was not examined (too few draws). The result has 3 groups; every draw is kept."
    )
    assert found.warnings == ()


def test_variables_in_doubt_are_never_cut():
    tree = xr.DataTree.from_dict(
        {
            "posterior": mixture(),
            "sample_stats": xr.Dataset({"lp": (("chain", "draw"), noise().reshape(2, -1))}),
        }
    )
    many = {f"v{number}x": noise() for number in range(30)}
    states = dict.fromkeys(many, "unchanged") | {"v29x": "not examined", "sample_stats/lp": "not examined"}
    result = described(
        relabel(tree), many, states=states, state_reasons={"v29x": "too large", "sample_stats/lp": "text"}
    )
    assert {
        "v29x not examined: passed through; too large",
        "sample_stats/lp not examined: passed through; text",
        "and 11 more",
    } <= lines(repr(result))


def test_a_doubtful_variable_has_its_r_hat_said_too():
    apart = noise(2) + np.repeat([0, 5], 200)[:, None]
    result = described(relabel(mixture()), {"nu": apart, "rho": apart[:, 0]}, warnings=["nu flips."])
    both = described(result, states={"nu": "doubtful", "rho": "unchanged"}).diagnostics().warnings
    assert len(both) == 2 and "for nu[1], rho, nu[0] (" in both[1]
