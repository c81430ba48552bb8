"""Swaps that the user states with entries, slices and complements."""

import re
import shlex

import numpy as np
import pytest

import dpivot
from tests.relabel.marginal import DRAWS, around, fit, orders, relabel, switch
from tests.relabel.outcomes import assert_no_doubts, assert_restored, assert_usable, by_command, saved, sweep
from tests.relabel.truths import command, paste

ORDER = orders(3, "within chains")
IS_SWAPPED = orders(2, "within chains")[:, 0] != orders(2, "within chains")[0, 0]
LINES = around([[1.5, -0.2, 0.10], [2.6, 0.0, 0.14], [3.3, 0.3, 0.06]], [0.08, 0.005, 0.004])
OTHERS = around([0.4, 1.0], 0.03, seed=2)
WEIGHTS = np.random.default_rng(0).dirichlet([50, 100, 200, 300], DRAWS)
TESTS = {
    "prev": around([0.2, 0.7], 0.02, seed=3),
    "se": around([0.9, 0.6], 0.015, seed=4),
    "sp": around([0.95, 0.9], 0.008, seed=5),
}


def vector(lines):
    return np.hstack([lines.reshape(DRAWS, -1), OTHERS])


def swapped_tests():
    mirrored = {"prev": 1 - TESTS["prev"], "se": 1 - TESTS["sp"], "sp": 1 - TESTS["se"]}
    return {name: np.where(IS_SWAPPED[:, None], mirrored[name], TESTS[name]) for name in TESTS}


def assert_one_labelling(result, truth):
    """Every draw of the diagnostic tests is the true one, or every draw its mirror image."""
    if result.posterior["se"].values.mean() < 0.5:
        truth = {"prev": 1 - truth["prev"], "se": 1 - truth["sp"], "sp": 1 - truth["se"]}
    for name, values in truth.items():
        assert_restored(result, name, values)


def assert_lines(result, by_line=True):
    values = result.posterior["p"].values
    lines = values[:, :9].reshape(-1, 3, 3) if by_line else values[:, :9].reshape(-1, 3, 3).mT
    np.testing.assert_array_equal(lines[:, np.argsort(lines[0, :, 0])], LINES)
    np.testing.assert_array_equal(values[:, 9:], OTHERS)


@sweep(
    "options",
    [
        {"components": "line=p[0:3],p[3:6],p[6:9]"},
        {"components": "line=p[:3], p[3:6], p[-5:-2]"},
        {"components": {"line": ["p[0:3]", "p[3:6]", "p[6:9]"]}},
        {"components": ["height=p[0],p[3],p[6]", "place=p[1],p[4],p[7]", "width=p[2],p[5],p[8]"]},
        {"components": ["height=p[0],p[3],p[6]", "shape=p[1:3],p[4:6],p[7:9]"]},
        {"permute": "p[0:9]:Kx3"},
        {"permute": "p[:-2]:Kx3"},
        {"permute": ["p[0:9:3]", "p[1:9:3]", "p[2:9:3]"]},
    ],
    ids=str,
)
@sweep("has_labels", [False, True])
def test_every_way_to_state_blocks(options, has_labels):
    labels = {"z": np.argsort(ORDER)[:, np.arange(30) % 3]} if has_labels else {}
    result = relabel({"p": vector(switch(LINES, ORDER)), **labels}, **options)
    assert_lines(result)
    assert result.info["states"]["p"] == "aligned"
    assert_no_doubts(result)


@sweep("permute", ["p[0:9]:3xK", ["p[0:3]", "p[3:6]", "p[6:9]"]], ids=str)
def test_blocks_that_lie_parameter_by_parameter(permute):
    assert_lines(relabel({"p": vector(switch(LINES, ORDER).mT)}, permute=permute), by_line=False)


@sweep("method", [None, "ordering", "pra"])
def test_the_groups_can_be_ordered_by_a_stated_parameter(method):
    components = ["height=p[0],p[3],p[6]", "shape=p[1:3],p[4:6],p[7:9]"]
    raw = {"p": vector(switch(LINES, ORDER))}
    assert_restored(relabel(raw, components=components, order_by="height", method=method), "p", vector(LINES))


def test_entries_that_the_statement_leaves_out_are_not_passed_in_silence():
    result = relabel({"p": vector(switch(LINES, ORDER))}, components="height=p[0],p[3],p[6]")
    if result.info["states"]["p"] != "doubtful":
        assert_lines(result)


def test_entries_of_a_matrix():
    truth = around([[0.9, 0.1], [0.3, 0.7]], 0.01)
    raw = np.where(IS_SWAPPED[:, None, None], truth[:, ::-1, ::-1], truth)
    result = relabel({"A": raw}, components=["stay=A[0,0],A[1,1]", "leave=A[0,1],A[1,0]"], order_by="leave")
    assert_restored(result, "A", truth)


def test_a_slice_of_a_matrix():
    truth = around(np.arange(8.0).reshape(2, 4), 0.05)
    raw = np.concatenate([truth[:, :, :1], switch(truth[:, :, 1:], ORDER, 1)], axis=2)
    values = relabel({"B": raw}, permute="B[:,1:]").posterior["B"].values
    np.testing.assert_array_equal(values[:, :, 0], truth[:, :, 0])
    np.testing.assert_array_equal(values[:, :, np.argsort(values[0, 0])], truth)


@sweep(
    "options",
    [
        {"components": "test=se,1-sp", "weight": "prev"},
        {"components": "test=1-se,sp", "weight": "prev"},
        {"components": ["test=se, 1 - sp", "share=prev,1-prev"]},
        {"components": ["a=se[0],1-sp[0]", "b=se[1],1-sp[1]"], "weight": "prev"},
        {"components": "test=se,1-sp"},
    ],
    ids=str,
)
@sweep("has_labels", [False, True])
def test_complements(options, has_labels):
    labels = {"z": (IS_SWAPPED[:, None] ^ (np.arange(30) % 3 == 0)).astype(int)} if has_labels else {}
    result = relabel(swapped_tests() | labels, **options)
    assert_one_labelling(result, TESTS)
    assert_no_doubts(result)


def test_a_draw_that_stays_keeps_every_digit():
    raw = swapped_tests()
    result = relabel(raw, components="test=se,1-sp", weight="prev")
    stays = result.relabelling["permutation"].values[:, 0] == 0
    for name, values in raw.items():
        np.testing.assert_array_equal(result.posterior[name].values[stays], values[stays])


def test_a_swap_that_is_not_stated_is_right_or_not_cleared():
    try:
        result = relabel(swapped_tests())
    except dpivot.InputError as error:
        assert "as they are" not in str(error) and "components" in str(error)
        return
    assert "doubtful" in result.info["states"].values()
    assert any("components" in each for each in result.diagnostics().warnings)


@sweep("shape", [(), (1,), (3,), (2, 2)], ids=str)
def test_weights_of_any_shape(shape):
    weights, mu = around(np.full(shape, 0.25), 0.02), around([-2, 3], 0.1, seed=2)
    raw = {
        "w": np.where(IS_SWAPPED, 1 - weights.T, weights.T).T,
        "mu": np.where(IS_SWAPPED, mu.T[::-1], mu.T).T,
    }
    result = relabel(raw, weight="w", order_by="mu")
    assert_restored(result, "w", weights)
    assert_no_doubts(result)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"components": "line=p[0:3],p[3:5]"}, "one shape"),
        ({"components": "line=p[0:3],p[9:12]"}, "one shape"),
        ({"components": "line=p[0:3]"}, "two or more"),
        ({"components": "line=p[0:3],p[2:5]"}, "twice"),
        ({"components": ["a=p[0],p[3],p[6]", "b=p[0],p[4],p[7]"]}, "twice"),
        ({"components": "line=p[0],p[11]"}, r"shape \(11,\)"),
        ({"components": "line=p[3:3],p[6:6]"}, r"shape \(11,\)"),
        ({"components": "line=p[0,1],p[1,0]"}, r"shape \(11,\)"),
        ({"components": "line=q[0],q[1]"}, "q"),
        ({"components": "line=p[a],p[b]"}, r"p\[a\]"),
        ({"components": "line=p[0:3,p[3:6]"}, r"p\[0:3"),
        ({"components": "line=p[0:3],1-p[3:6]"}, "from 0 to 1"),
        ({"components": "line=p[0:3],p[3:6],p[6:9]", "permute": "p"}, r"\bp\b"),
        ({"components": "line=p[0:3],p[3:6],p[6:9]", "no_permute": "p"}, r"\bp\b"),
        ({"permute": "p[0:10]:Kx3"}, "does not fit"),
        ({"permute": "p[0:9]:KxK"}, "does not fit"),
        ({"permute": "p[20:]"}, r"shape \(11,\)"),
        ({"permute": "p[::0]"}, r"p\["),
        ({"permute": "p[3]"}, "no such axis"),
        ({"permute": "p[3:4]"}, r"p\[3:4\]"),
        ({"permute": "p[1:]:1"}, "no such axis"),
        ({"permute": "1-p[1:]"}, "no such axis"),
        ({"permute": ["p[0:3]", "p[2:5]"]}, "twice"),
        ({"weight": "p"}, "weight"),
    ],
    ids=str,
)
def test_a_statement_that_cannot_hold_gets_one_clear_error(options, cause):
    with pytest.raises(dpivot.InputError, match=cause):
        relabel({"p": vector(switch(LINES, ORDER))}, **options)


@pytest.mark.slow
def test_the_command_and_inspect(tmp_path):
    words = ["--components", "test=se,1-sp", "--weight", "prev"]
    assert_one_labelling(by_command(swapped_tests(), tmp_path, *words), TESTS)
    assert "1-sp" in command("inspect", tmp_path / "fit.npz", *words).output


@pytest.mark.slow
def test_compare():
    table = dpivot.compare(fit(swapped_tests()), components="test=se,1-sp", weight="prev")
    assert (table["agreement"] == 1).all() and (table["sd"] < 0.03).all()
    assert table.sizes["parameter"] == 6


def with_a_background(has_labels):
    """The first weight is that of a background, to which no label points."""
    labels = {"z": np.argsort(ORDER)[:, np.arange(30) % 3]} if has_labels else {}
    weights = np.hstack([WEIGHTS[:, :1], switch(WEIGHTS[:, 1:], ORDER)])
    return {"p": vector(switch(LINES, ORDER)), "w": weights, "mu": switch(LINES[:, :, 0], ORDER), **labels}


@sweep(("name", "has_labels"), [("w", False), ("p", False), ("p", True)])
@pytest.mark.slow
def test_the_advice_for_a_variable_that_was_held_back_works(tmp_path, name, has_labels):
    raw = with_a_background(has_labels)
    held = by_command(raw, tmp_path, "--order-by", "mu", "--no-permute", name)
    assert held.info["states"][name] == "doubtful"
    advice = re.search(r"In place of its option, give (.*)\.$", held.diagnostics().warnings[0])[1]
    result = by_command(raw, tmp_path, "--order-by", "mu", "--overwrite", *shlex.split(advice))
    assert_restored(result, "p", vector(LINES))
    assert_restored(result, "w", WEIGHTS)
    assert_no_doubts(result)


@sweep("has_labels", [False, True])
@pytest.mark.slow
def test_a_wrong_slice_is_doubtful(has_labels):
    assert relabel(with_a_background(has_labels), permute=["w[:3]", "mu"]).info["states"]["w"] == "doubtful"


def test_the_command_that_a_refusal_prints_keeps_the_slices(tmp_path):
    raw = {"z": np.argsort(ORDER)[:, np.arange(30) % 3], "p": vector(switch(LINES, ORDER))}
    out, stated = tmp_path / "out.zarr", "line=p[0:3], p[3:6], p[6:9]"
    done = command("relabel", saved(raw, tmp_path), "-o", out, "--components", stated, "--groups", 2)
    assert done.exit_code == 2 and paste(done.output).exit_code == 0
    assert_lines(dpivot.open_result(out))


@pytest.mark.slow
def test_the_result_can_be_used(tmp_path):
    assert_usable(relabel(swapped_tests(), components="test=se,1-sp", weight="prev"), tmp_path)
