"""Classes that stay in place, components made of single entries, and components that some draws lack."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex

import dpivot
from dpivot._api.overview import Overview
from dpivot._engine import resources
from dpivot.plots._style import MUTED, colour
from tests.diagnostics.mixtures import described, mixture, relabel


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def around(*means):
    return np.random.default_rng(0).normal(means, 0.01, (400, len(means)))


def traced(result, name, **options):
    """The mean of the points of each colour."""
    [points] = dpivot.plots.trace(result, name, **options).collections
    colours, values = np.array([to_hex(each) for each in points.get_facecolors()]), points.get_offsets()[:, 1]
    return {each: round(float(values[colours == each].mean()), 1) for each in set(colours.tolist())}


def overlap(result):
    return next((each for each in result.diagnostics().warnings if "overlap" in each), None)


def with_empty_class():
    """Group 0 stays in place and has no units, and `mu` has no entry for it."""
    result = relabel(mixture())
    membership = np.c_[np.zeros(30), result.membership.values]
    arrays = {
        "pivots": np.r_[-1, result.pivots],
        "partition": result.relabelling["partition"].values + 1,
        "membership": membership,
        "collisions": np.zeros((4, 4), int),
    }
    permuted = {"mu": [0], "w": [0]}
    return described(
        result, {"w": around(0.1, 0.2, 0.3, 0.4)}, arrays, groups=4, fixed=[0], permuted=permuted
    )


def test_an_empty_class_that_stays_in_place_is_shown():
    result = with_empty_class()
    printed = Overview.of(result).labelling_lines()
    assert ": none, " in printed[0] and printed[1].startswith("Group 0 stays in place, ")
    assert "none, " in repr(result) and "Group 0 stays in place" in repr(result)
    assert result.diagnostics().warnings == ()


def test_a_variable_without_the_fixed_class_keeps_the_colours_of_the_groups():
    result = with_empty_class()
    assert traced(result, "mu") == {colour(1): -5, colour(2): 0, colour(3): 5}
    assert traced(result, "w") == {colour(group): (group + 1) / 10 for group in range(4)}
    legend = dpivot.plots.density(result, "mu").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["1", "2", "3"]


def test_no_pivot_is_marked_for_an_empty_class(tmp_path):
    result = with_empty_class()
    for ax in (
        dpivot.plots.data(result, np.arange(30)),
        dpivot.plots.membership(result),
        dpivot.plots.coclustering(result),
    ):
        [marks] = [each for each in ax.collections if each.get_label() == "pivots"]
        assert len(marks.get_offsets()) == 3
    dpivot.report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "Group 0 stays in place" in page and ">none<" in page


def test_an_entry_that_stays_in_place_without_labels_is_no_group():
    result = relabel(mixture()[["mu"]], method="ordering")
    rule = {
        "kind": "permute",
        "members": ["w"],
        "axes": [0],
        "role": "permuted but for entry 1",
        "fixed": [1],
    }
    result = described(result, {"w": around(1, 2, 3, 4)}, permuted={"mu": [0], "w": [0]}, rules={"w": rule})
    assert traced(result, "w") == {colour(0): 1, MUTED: 2, colour(1): 3, colour(2): 4}
    assert "permuted but for entry 1" in repr(result) and not overlap(result)


def test_the_overlap_check_ignores_fixed_classes():
    result = relabel(mixture()[["mu"]], method="ordering")
    assert "(0, 1)" in overlap(described(result, {"mu": around(1, 1, 3)}))
    assert not overlap(described(result, {"mu": around(1, 1, 3)}, fixed=[0]))
    assert "(1, 2)" in overlap(described(result, {"mu": around(1, 1)}, fixed=[0]))


def selection(role, *entries):
    members = list(dict.fromkeys(entry[0] for group in entries for entry in group))
    return {"kind": "selection", "members": members, "axes": [], "role": role, "entries": list(entries)}


def with_selections(p=(1, 2, 3, 4, 5, 6), sp=0.8):
    rules = {
        "line": selection("a line", [["p", 0, False], ["p", 1, False]], [["p", 3, False], ["p", 4, False]]),
        "noise": selection("its noise", [["p", 2, False]], [["p", 5, False]]),
        "test": selection("swapped", [["se", 0, False]], [["sp", 0, True]]),
    }
    variables = {"p": around(*p), "se": around(0.9)[:, 0], "sp": around(sp)[:, 0]}
    return described(
        relabel(mixture(means=(-5, 5))[["mu"]], method="ordering"), variables, permuted={}, rules=rules
    )


def test_selections_are_drawn_by_group(tmp_path):
    result = with_selections()
    assert traced(result, "line", index=1) == {colour(0): 2, colour(1): 5}
    assert traced(result, "p", index=2) == traced(result, "noise") == {colour(0): 3, colour(1): 6}
    assert traced(result, "test") == traced(result, "sp") == {colour(0): 0.9, colour(1): 0.2}
    with pytest.raises(dpivot.InputError, match="has no index 2"):
        dpivot.plots.density(result, "line", index=2)
    assert "a line; its noise" in repr(result) and list(result.summary("test").index) == ["se", "sp"]
    dpivot.report(result, tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert all(f"<h3>{title}</h3>" in page for title in ("line[g, 0]", "line[g, 1]", "noise[g]", "test[g]"))


def test_the_raw_draws_of_a_selection():
    rule = selection("swapped", [["mu", 0, False]], [["mu", 1, True]])
    result = relabel(mixture(means=(-5, 5), switch=False)[["mu"]], method="ordering")
    result = described(result, permuted={}, rules={"pair": rule})
    assert traced(result, "pair", before=True) == {colour(0): -5, colour(1): -4}


def test_selections_tell_groups_apart():
    assert not overlap(with_selections(p=(1, 2, 3, 1, 2, 3), sp=0.9))
    assert "(0, 1)" in overlap(with_selections(p=(1, 2, 3, 1, 2, 3), sp=0.1))


def test_estimates_use_the_draws_that_have_a_component(monkeypatch, tmp_path):
    monkeypatch.setattr(resources, "BLOCK_BYTES", 1000)
    mu = around(1, 2, 3, 4)
    mu[::4, 1] = mu[:200, 2] = mu[:, 3] = np.nan
    result = described(relabel(mixture(means=(-5, 0, 5, 10))), {"mu": mu})
    table = result.summary()
    np.testing.assert_allclose(table["mean"][:3], np.nanmean(mu[:, :3], axis=0))
    np.testing.assert_allclose(table["sd"][:3], np.nanstd(mu[:, :3], axis=0, ddof=1))
    np.testing.assert_allclose(table["q95"][:3], np.nanquantile(mu[:, :3], 0.95, axis=0))
    assert table.loc["mu[3]", ["mean", "sd", "median"]].isna().all()
    assert any("mu[1] in 75%; mu[2] in 50%." in note for note in table.attrs["notes"])
    assert any(
        "dashes, since they are NaN in every kept draw: mu[3]." in note for note in table.attrs["notes"]
    )
    assert result.diagnostics().warnings == ()
    heights, edges, _ = dpivot.plots.density(result, "mu").patches[4].get_data()
    assert (heights * np.diff(edges)).sum() == pytest.approx(1)
    dpivot.report(result, tmp_path / "report.html")
    assert "mu[2] in 50%" in (tmp_path / "report.html").read_text()
