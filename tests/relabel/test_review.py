"""Pivots that trade places."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import softmax

import dpivot
from dpivot._kernels.review import are_backed
from dpivot._relabel import label_windows
from tests.relabel.engines import SmallBlocks, engine_with
from tests.relabel.problems import mixture, problem_of, solve

DRAWS = 600


def orders(random, groups, switching):
    """The true group that each component holds in each draw."""
    shuffled = random.permuted(np.tile(np.arange(groups), (DRAWS, 1)), axis=1)
    return shuffled[np.arange(DRAWS) // {"never": DRAWS, "rarely": 100, "always": 1}[switching]]


def noisy(units, groups, stray, switching):
    """Means 4 apart with a standard deviation of 0.1, and labels of which a share `stray` is wrong."""
    random = np.random.default_rng(units)
    order, shape = orders(random, groups, switching), (DRAWS, units)
    truth = (np.arange(units) + (random.random(shape) < stray) * random.integers(1, groups, shape)) % groups
    labels = np.take_along_axis(np.argsort(order, axis=1), truth, axis=1)
    return {"z": labels, "mu": 4.0 * order + random.normal(0, 0.1, order.shape)}


def admixed(switching):
    """Ten units with shares of two populations, from 25% to 75%, and labels drawn from the shares."""
    random = np.random.default_rng(1)
    order = orders(random, 2, switching)
    logits = np.linspace(-1.1, 1.1, 10)[:, None] * [0.5, -0.5] + random.normal(0, 0.1, (DRAWS, 10, 2))
    shares = np.take_along_axis(softmax(logits, axis=2), order[:, None], axis=2)
    labels = (random.random((DRAWS, 10)) < shares[:, :, 1]).astype(int)
    return {"z": labels, "shares": shares, "mu": 4.0 * order + random.normal(0, 0.1, order.shape)}


def widest(result):
    return result.posterior["mu"].values.std(axis=0).max()


@pytest.mark.parametrize("switching", ["never", "rarely", "always"])
@pytest.mark.parametrize(("units", "groups", "stray"), [(45, 3, 0.13), (10, 2, 0.13), (10, 3, 0.25)])
def test_no_draw_is_swapped(units, groups, stray, switching):
    for keep_all in (False, True):
        result = dpivot.relabel(noisy(units, groups, stray, switching), permute="mu", keep_all=keep_all)
        assert widest(result) < 0.115
        assert result.info["details"]["traded_draws"] > 0


def test_labels_alone_that_never_switch_are_not_permuted():
    labels = noisy(10, 2, 0.13, "never")["z"]
    result = dpivot.relabel({"z": labels}, keep_all=True)
    np.testing.assert_array_equal(result.posterior["z"], labels)


def test_one_switched_draw_is_not_taken_for_noise():
    """Its labels leave it open, and all other draws have another permutation."""
    chain = noisy(10, 2, 0.13, "never")
    usual = np.median(chain["z"], axis=0).astype(int)
    chain["z"][300], chain["mu"][300] = np.where(np.arange(10) < 3, usual, 1 - usual), chain["mu"][300, ::-1]
    assert widest(dpivot.relabel(chain, permute="mu", keep_all=True)) < 0.115


def test_the_same_pivots_by_hand_keep_the_same_draws_but_follow_the_paper_and_warn():
    chain = noisy(45, 3, 0.13, "always")
    default = dpivot.relabel(chain, permute="mu")
    with pytest.warns(dpivot.RelabellingWarning) as said:
        paper = dpivot.relabel(chain, permute="mu", pivots=default.pivots)
    status = default.relabelling["status"].values
    traded = np.count_nonzero(status == 4)
    assert any(f"trade places in {traded} of" in str(each.message) for each in said)
    np.testing.assert_array_equal(paper.relabelling["status"], np.where(status == 4, 0, status))
    kept = paper.relabelling["status"].values == 0
    np.testing.assert_array_equal(paper.relabelling["permutation"][kept], chain["z"][kept][:, paper.pivots])
    assert widest(paper) > 0.4


def test_a_criterion_of_the_paper_names_the_option_that_mends_it():
    result = dpivot.relabel(noisy(45, 3, 0.13, "always"), permute="mu", criterion="maxsumdiff")
    assert any("--criterion auto" in each for each in result.diagnostics().warnings)


@pytest.mark.parametrize("switching", ["never", "always"])
@pytest.mark.parametrize("has_labels", [False, True])
def test_class_probabilities_decide(switching, has_labels):
    chain = {name: each for name, each in admixed(switching).items() if has_labels or name != "z"}
    for keep_all in (False, True):
        result = dpivot.relabel(chain, permute="mu", keep_all=keep_all)
        assert "probabilities" in result.info["details"]["judged_by"]
        assert widest(result) < 0.115


def test_shares_of_something_else_are_not_listened_to():
    chain = mixture(draws=200, units=12, gap=2.5)
    unrelated = problem_of(mixture(seed=1, draws=200, units=12)).mixture.log_probabilities
    assert "probabilities" in solve("pivotal", problem_of(chain)).details["judged_by"]
    misled = solve("pivotal", problem_of(chain, log_probabilities=unrelated))
    assert "probabilities" not in misled.details["judged_by"]


@pytest.mark.parametrize("meaning", [{}, {"log_probabilities": None}, {"drawn_from": "probabilities"}])
def test_blocks_and_tasks_change_nothing(meaning, monkeypatch):
    monkeypatch.setattr(label_windows, "MOST_DRAWS", 128)
    chain = mixture(draws=200, units=12, gap=2.0)
    whole, cut = (
        solve("pivotal", problem_of(chain, engine, **meaning), keep_all=True)
        for engine in (None, engine_with(SmallBlocks))
    )
    np.testing.assert_array_equal(whole.permutation, cut.permutation)
    assert whole.details == cut.details and whole.details["traded_draws"] > 0


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(1, 700), st.sampled_from([1, 2, 5, 14]))
def test_the_screen_counts_every_unit(seed, units, groups):
    random = np.random.default_rng(seed)
    partition = random.integers(0, groups, units, np.uint8)
    permutation = random.permuted(np.tile(np.arange(groups, dtype=np.int32), (40, 1)), axis=1)
    strays = random.random((40, units)) < np.linspace(0, 0.5, 40)[:, None]
    labels = np.where(strays, random.integers(0, groups, strays.shape), permutation[:, partition])
    followers = (labels == permutation[:, partition]) @ np.eye(groups, dtype=int)[partition]
    needed = 2 * np.bincount(partition, minlength=groups) // 3 + 1
    backed = are_backed(labels.astype(np.uint8), np.arange(40), permutation, partition, needed)
    np.testing.assert_array_equal(backed, (followers >= needed).all(axis=1))
