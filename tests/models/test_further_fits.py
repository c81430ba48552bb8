"""Real fits and reported inputs, against the right values in the READMEs of ../shared/fits and reported."""

import numpy as np
import pytest
import xarray as xr
from scipy.special import log_softmax

import dpivot
from tests.models.expectations import assert_groups, assert_near, assert_steady, draws
from tests.relabel.outcomes import assert_no_doubts, kept
from tests.relabel.problems import agreement


def raw_draws(path):
    posterior = xr.load_dataset(path, group="posterior")
    return {name: each.values.reshape(-1, *each.shape[2:]) for name, each in posterior.items()}


def assert_unchanged(result, raw, *names):
    for name in names or raw:
        np.testing.assert_array_equal(draws(result, name), raw[name][kept(result)], name)


def assert_permuted(result, raw, **axes):
    """Every draw of these variables got its permutation along the axis, and all others but z are raw."""
    permutation = result.relabelling["permutation"].values[kept(result)]
    for name, axis in axes.items():
        pairs = zip(raw[name][kept(result)], permutation, strict=True)
        np.testing.assert_array_equal(
            draws(result, name), [row.take(each, axis) for row, each in pairs], name
        )
    for name in raw.keys() - axes.keys() - {"z"}:
        assert_unchanged(result, raw, name)


@pytest.fixture
def fits(chains):
    return chains.parent / "fits"


@pytest.fixture
def reported(chains):
    return chains.parent / "reported"


@pytest.mark.parametrize(
    ("name", "order_by", "fixed", "mu", "sigma", "w"),
    [
        ("outlier_none_jags", None, 0, [-3.88, 0.08, 5.17], [0.80, 0.49, 0.95], [0.01, 0.46, 0.33, 0.20]),
        ("outlier", "mu", 0, [-3.95, 0.00, 4.99], [0.84, 0.51, 1.12], [0.08, 0.46, 0.27, 0.19]),
        ("outlier_jags", "mu", 0, [-4.06, 0.10, 4.61], [0.75, 0.53, 0.65], [0.07, 0.46, 0.30, 0.16]),
        ("outlier_last_jags", "w", 3, [-3.97, 0.00, 5.13], [0.91, 0.45, 0.93], [0.39, 0.34, 0.16, 0.11]),
    ],
)
def test_a_class_for_outliers(relabel, fits, name, order_by, fixed, mu, sigma, w):
    result = relabel(fits / f"{name}.nc", **({"order_by": order_by} if order_by else {}))
    order = assert_groups(draws(result, "mu"), mu, 0.01, sd=0.2)
    assert_near(draws(result, "sigma")[:, order], sigma, 0.01, sd=0.16)
    moving = np.delete(np.arange(4), fixed)
    assert_near(draws(result, "w")[:, np.insert(moving[order], fixed, fixed)], w, 0.01, sd=0.04)
    if order_by:
        assert (np.diff(draws(result, order_by).mean(axis=0)[moving if order_by == "w" else ...]) > 0).all()
    raw = raw_draws(fits / f"{name}.nc")
    np.testing.assert_array_equal(draws(result, "w")[:, fixed], raw["w"][kept(result), fixed])
    if "z" in raw:
        np.testing.assert_array_equal(draws(result, "z") == fixed + 1, raw["z"][kept(result)] == fixed + 1)
        assert_steady(draws(result, "z"), 0.8)
    assert_no_doubts(result)


def test_structural_zeros(relabel, fits):
    result = relabel(fits / "zip_mix.nc")
    order = assert_groups(draws(result, "rate"), [2.87, 11.66], 0.01, sd=0.55)
    assert_near(draws(result, "w")[:, [0, *(1 + order)]], [0.23, 0.45, 0.32], 0.01, sd=0.045)
    assert_no_doubts(result)


@pytest.mark.parametrize("name", ["occupancy_jags.nc", "ordered_jags.nc", "ordered_pymc.nc"])
def test_nothing_to_undo(relabel, fits, name):
    result = relabel(fits / name)
    assert result.kept_fraction == 1
    assert_unchanged(result, raw_draws(fits / name))
    assert set(result.info["states"].values()) == {"unchanged"}


def test_an_indicator_beside_the_labels(relabel, fits):
    result = relabel(fits / "zip_jags.nc")
    assert result.kept_fraction == 1
    assert_groups(draws(result, "rate"), [2.85, 11.55], 0.01, sd=0.5)
    assert_permuted(result, raw_draws(fits / "zip_jags.nc"), rate=0, w=0)
    assert_no_doubts(result)


@pytest.mark.parametrize(
    ("name", "axes"),
    [
        ("growth_jags.nc", {"w": 0, "beta": 0, "tau": 0, "b": 1}),
        ("sites8.nc", {"beta": 0, "mu": 0, "sigma": 0, "w": 1}),
        ("lkj_iris.nc", {"L": 0, "corr": 0, "mu": 0, "sd": 0, "w": 0}),
        ("signatures.nc", {"exposure": 1, "signature": 0}),
    ],
)
@pytest.mark.slow
def test_mixtures_that_switch(relabel, fits, name, axes):
    result = relabel(fits / name)
    assert_permuted(result, raw_draws(fits / name), **axes)
    table = result.summary(list(axes))
    assert table["r_hat"].max() < 1.1 < 1.5 < table["r_hat_before"].max()
    assert_no_doubts(result)


@pytest.mark.slow
def test_a_regression_is_cleared(fits):
    with pytest.raises(dpivot.InputError, match="you can use the draws as they are"):
        dpivot.relabel(fits / "regression.nc")


def test_diagnostic_tests_with_their_swap(relabel, reported):
    result = relabel(reported / "diagnostic_tests_coda", components="test=se,1-sp", weight="prev")
    values = draws(result, "prev", "se", "sp")
    values = values if values[:, 1].mean() > 0.5 else 1 - values[:, [0, 2, 1]]
    assert_near(values, [[0.2, 0.7], [0.9, 0.6], [0.95, 0.9]], 0.01, sd=0.04)
    assert_no_doubts(result)


def test_diagnostic_tests_are_not_cleared_without_it(reported):
    with pytest.raises(dpivot.InputError, match=r"draws yet\. R-hat reaches 1\.84.*1-x") as refusal:
        dpivot.relabel(reported / "diagnostic_tests_coda")
    assert "as they are" not in str(refusal.value)


@pytest.mark.slow
def test_a_placeholder_row(relabel, reported):
    with pytest.raises(dpivot.InputError, match=r"draw 1,.*burn_in=1"):
        dpivot.relabel(reported / "subclones", groups="auto")
    result = relabel(reported / "subclones", groups="auto", burn_in=1)
    labels = draws(result, "states")[:, [0, 60, 96]].astype(int)
    groups = np.median(labels, axis=0).astype(int) - 1
    assert_near(draws(result, "discreteMutationCopyNumbers")[:, groups], [0.99, 0.56, 0.19], 0.01, sd=0.02)


@pytest.mark.slow
def test_entries_of_one_law_follow_the_mean_that_they_scale(relabel, reported):
    result = relabel(reported / "raters_stan")
    mu, sigma, beta_raw, beta = (draws(result, name) for name in ("mu", "sigma", "beta_raw", "beta"))
    np.testing.assert_allclose(log_softmax(mu[:, None] + sigma[:, None] * beta_raw, axis=3), beta, atol=0.01)
    assert mu.std(axis=0).max() < 0.6


def test_lines_of_a_reversible_jump_sampler(relabel, reported):
    lines = draws(relabel(reported / "eryn_cold_chain.npz"), "gauss")
    shares = np.isfinite(lines[:, :, 0]).mean(axis=0)
    truth = [[3.3, -0.2, 0.10], [2.6, 0, 0.14], [1.5, 0.3, 0.06]]
    assert_groups(lines[:, shares == 1], truth, 0.02, sd=0.2)
    assert np.sort(shares)[:2] == pytest.approx([0, 0.2], abs=0.03)


def test_three_to_five_components(relabel, reported):
    p = draws(relabel(reported / "fit_sim_jump.rds"), "p")
    is_there = np.isfinite(p[:, 0])
    three = p[is_there.sum(axis=1) == 3][:, :, is_there.all(axis=0)]
    assert three.shape == (737, 3, 3)
    order = assert_groups(three[:, 1], [3.08, 6.02, 11.76], 0.01, sd=0.4)
    assert_near(three[:, 0, order], [0.155, 0.355, 0.491], 0.002, sd=0.06)


def test_keeping_all_fishery_draws_agrees_with_iterative_ecr_in_r(chains):
    path, reading = chains / "reference/fishery.nc", {"burn_in": 100, "thin": 5}
    pivots = dpivot.relabel(path, criterion="maxsumdiff", **reading).pivots
    result = dpivot.relabel(path, pivots=pivots, keep_all=True, order_by="mu", **reading)
    theirs = xr.load_dataset(chains / "reference/fishery_permutations.nc")["ecr_iterative_1"].values[100::5]
    assert agreement(result.relabelling["permutation"].values, theirs) > 0.99
    assert draws(result, "mu")[:, 3].std() == pytest.approx(0.39, abs=0.02)


@pytest.mark.slow
def test_an_angle_near_pi(fits):
    table = dpivot.relabel(fits / "vonmises_pymc.nc").summary("mu")
    np.testing.assert_allclose(
        np.sort(table["mean"] % (2 * np.pi)), [1.03, 3.14, 2 * np.pi - 1.08], atol=0.01
    )
    assert table["sd"].max() < 0.07
