import numpy as np
import pytest
import xarray as xr
from scipy import stats

import dpivot
from dpivot._api import simulate as scenarios
from dpivot._kernels import gibbs


@pytest.mark.slow
def test_the_data_follows_the_paper():
    tree = dpivot.simulate("a", units=20_000, draws=1)
    truth = tree["constant_data"]
    assert truth["true_mu"].values.tolist() == [[25, 0], [60, 0], [0, 20], [50, 20]]
    gaps = (tree["observed_data"]["y"].values - truth["true_mu"].values[truth["true_group"]]).ravel()
    assert (
        stats.kstest(gaps, lambda x: 0.2 * stats.norm.cdf(x) + 0.8 * stats.norm.cdf(x / 200**0.5)).pvalue
        > 0.01
    )
    assert stats.chisquare(np.bincount(truth["true_group"])).pvalue > 0.01


def test_labels_switch_at_random_and_relabelling_recovers_the_means():
    tree = dpivot.simulate("B", draws=1200)
    result = dpivot.relabel(tree)
    permutations = result.relabelling["permutation"].values
    _, counts = np.unique(permutations[permutations[:, 0] >= 0], axis=0, return_counts=True)
    assert len(counts) == 24
    assert stats.chisquare(counts).pvalue > 0.01
    means = result.posterior["mu"].median("sample").values
    assert (
        np.linalg.norm(means[:, None] - tree["constant_data"]["true_mu"].values, axis=2).min(axis=0).max() < 4
    )
    np.testing.assert_allclose(result.posterior["w"].mean("sample"), 0.25, atol=0.06)


def test_each_step_draws_from_its_conditional():
    rng, draws = np.random.default_rng(0), 4000
    y, labels = rng.normal(size=(9, 2)) @ [[1, 0.6], [0, 1]], np.arange(9) % 2
    means, weights, precision = (
        np.array([[0.5, 0], [-0.5, 0.3], [0, 0]]),
        np.array([0.5, 0.3, 0.2]),
        (2.0, -0.7, 1.0),
    )
    matrix = np.array([[2, -0.7], [-0.7, 1]])

    gaps = y - means[labels]
    wishart = stats.invwishart(gibbs.PRIOR_DEGREES + 9, gaps.T @ gaps + gibbs.PRIOR_SCATTER * np.eye(2))
    ours = np.array([gibbs._draw_covariance(y, labels, means, rng) for _ in range(draws)])
    theirs = wishart.rvs(draws, random_state=rng).reshape(draws, 4)[:, [0, 1, 3]]
    assert stats.ks_2samp(ours, theirs).pvalue.min() > 0.001

    new_means, new_weights = np.empty((draws, 3, 2)), np.empty((draws, 3))
    for draw in range(draws):
        gibbs._draw_components(y, labels, precision, new_means[draw], new_weights[draw], rng)
    for component, size in enumerate([5, 4, 0]):
        covariance = np.linalg.inv(size * matrix + np.eye(2) / gibbs.MEAN_VARIANCE)
        gaps = new_means[:, component] - covariance @ matrix @ y[labels == component].sum(axis=0)
        assert (
            stats.kstest((gaps @ np.linalg.inv(covariance) * gaps).sum(axis=1), stats.chi2(2).cdf).pvalue
            > 0.001
        )
        assert stats.kstest(new_weights[:, component], stats.beta(1 + size, 11 - size).cdf).pvalue > 0.001

    new_labels = np.empty((draws, 9), np.int64)
    for draw in range(draws):
        gibbs._draw_labels(y, new_labels[draw], precision, means, weights, rng)
    odds = weights * np.transpose(
        [stats.multivariate_normal(mean, np.linalg.inv(matrix)).pdf(y) for mean in means]
    )
    shares = (new_labels[:, :, None] == np.arange(3)).mean(axis=0)
    np.testing.assert_allclose(shares, odds / odds.sum(axis=1, keepdims=True), atol=0.03)


def test_the_seed_alone_fixes_the_chain_whether_stored_or_not(tmp_path, monkeypatch):
    whole = dpivot.simulate("C", units=30, draws=50, seed=3)
    assert not whole.equals(dpivot.simulate("C", units=30, draws=50, seed=4))
    monkeypatch.setattr(scenarios, "BLOCK_BYTES", 2000)
    stored = dpivot.simulate("C", units=30, draws=50, seed=3, output=tmp_path / "chain.zarr")
    for group in whole.children:
        xr.testing.assert_equal(stored[group].to_dataset(), whole[group].to_dataset())
    with pytest.raises(dpivot.InputError, match="overwrite=True"):
        dpivot.simulate("C", units=30, draws=50, output=tmp_path / "chain.zarr")


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [("D", {}, "Choose A, B or C"), ("A", {"units": 3}, "at least 4"), ("A", {"draws": 0}, "at least 1")],
)
def test_refuses_bad_options(scenario, options, message):
    with pytest.raises(dpivot.InputError, match=message):
        dpivot.simulate(scenario, **options)
