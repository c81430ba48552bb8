"""Weighted draws: which variable has the weights, and that all that is estimated uses them."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import dpivot
from dpivot._chain import weights as weighting
from dpivot._chain.variable import Stored

REPORTED = Path(__file__).resolve().parents[3] / "shared" / "reported" / "weighted_post.txt"
MEANS, SD = np.array([[3.0, 2.0, 1.0], [-1.0, 0.0, 1.0]]), 0.05


def nested_run(draws=1500):
    """A normal posterior as a nested sampler visits it, from the prior inwards. Gives log weights too."""
    rng = np.random.default_rng(0)
    radius = np.geomspace(100, 0.5, draws)
    directions = rng.normal(size=(draws, MEANS.size))
    offsets = radius[:, None] * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    true = MEANS + SD * offsets.reshape(draws, *MEANS.shape)
    order = rng.permuted(np.tile(np.arange(3), (draws, 1)), axis=1)
    switched = np.take_along_axis(true, order[:, None], axis=2)
    log_weight = -(radius**2) / 2 + MEANS.size * np.log(radius) - 900
    return {"amp": switched[:, 0], "loc": switched[:, 1], "logl": -(radius**2) / 2}, log_weight, true


DRAWS, LOG_WEIGHT, TRUE = nested_run()
SHARES = np.exp(LOG_WEIGHT - np.logaddexp.reduce(LOG_WEIGHT))


@pytest.fixture(scope="module")
def nested(tmp_path_factory):
    store = tmp_path_factory.mktemp("weights") / "out.zarr"
    with warnings.catch_warnings():
        warnings.simplefilter("error", dpivot.RelabellingWarning)
        dpivot.relabel(DRAWS | {"logwt": LOG_WEIGHT}, store, order_by="loc")
    return dpivot.open_result(store)


def test_the_estimates_of_a_nested_run_are_those_of_its_posterior(nested):
    table, true = nested.summary(), TRUE.reshape(len(TRUE), -1)
    assert len(table) == 6 and nested.info["format_version"] == 3
    np.testing.assert_allclose(table["mean"], SHARES @ true, atol=1e-6)
    np.testing.assert_allclose(table["sd"], np.cov(true.T, aweights=SHARES).diagonal() ** 0.5, rtol=1e-4)
    expected = np.quantile(true, 0.95, axis=0, weights=SHARES, method="inverted_cdf")
    np.testing.assert_allclose(table["q95"], expected, atol=SD / 20)
    assert table["ess"].tolist() == pytest.approx([1 / (SHARES @ SHARES)] * 6)
    assert table[["r_hat", "r_hat_before"]].isna().all(axis=None)
    assert any("weighted by logwt, on the log scale" in note for note in nested.info["notes"])


@pytest.mark.parametrize("before", [False, True])
def test_plots_show_the_posterior_and_not_the_prior(nested, before):
    low, high = dpivot.plots.density(nested, "loc", before=before).get_xlim()
    assert -1.4 < low < -1.1 and 1.1 < high < 1.4


@pytest.mark.parametrize("name", ["out.csv", "out.rds", "out.nc"])
def test_exports_keep_the_weights_and_say_so(nested, tmp_path, name):
    with pytest.warns(dpivot.RelabellingWarning, match="weighted by .*[Rr]esample"):
        nested.export(tmp_path / name)
    weights = dpivot.open_chain(tmp_path / name)._model.source.weights
    np.testing.assert_allclose(weights.shares.read(0, len(SHARES)), SHARES, atol=1e-6)


@pytest.mark.parametrize(
    ("more", "options", "name"),
    [
        ({".log_weight": LOG_WEIGHT}, {}, ".log_weight"),
        ({"weight": SHARES}, {}, "weight"),
        ({"weights": SHARES}, {"burn_in": 1100}, "weights"),
        ({"count": 7 * SHARES}, {"draw_weights": "count"}, "count"),
        ({"lw": LOG_WEIGHT}, {"draw_weights": "lw:log"}, "lw"),
        ({"analogue": SHARES}, {"draw_weights": "analogue:plain"}, "analogue"),
        ({"weight": SHARES}, {"draw_weights": "none"}, None),
        # Those of a component, however small
        ({"weight": np.full(1500, 0.3)}, {}, None),
        ({"weight": np.full(1500, 1e-5)}, {}, None),
        ({"log_weight": LOG_WEIGHT}, {}, None),
    ],
)
def test_which_variable_has_the_weights(more, options, name):
    source = dpivot.open_chain(DRAWS | more, **options)._model.source
    assert (source.weights and source.weights.name) == name
    assert set(source.posterior) == ({"amp", "loc"} if name else {*DRAWS, *more})
    if name:
        expected = SHARES[options.get("burn_in", 0) :]
        found = source.weights.shares.read(0, len(source))
        np.testing.assert_allclose(found, expected / expected.sum(), atol=1e-12)


def test_all_of_dynestys_results_leave_only_the_parameters():
    samples = np.hstack([DRAWS["amp"], DRAWS["loc"]])
    results = {"samples": samples, "samples_u": samples / 20 + 0.5, "samples_id": np.arange(1500) % 50}
    chain = dpivot.open_chain(results | {"logwt": LOG_WEIGHT, "logl": DRAWS["logl"]})
    assert list(chain._model.source.posterior) == ["samples"]
    assert any("samples_u is left out" in note for note in chain.notes)


def test_a_coefficient_called_logwt_is_no_weight():
    assert dpivot.open_chain({"mu": DRAWS["amp"], "logwt": LOG_WEIGHT})._model.source.weights is None


@pytest.mark.parametrize(
    ("values", "name", "message"),
    [
        (LOG_WEIGHT, "w", 'If they are logs, add draw_weights="w:log"'),
        (np.r_[SHARES[1:], np.nan], "w", "which is nan in"),
        (0 * SHARES, "w", "no draw has any weight"),
        (SHARES, "amp", "one number for each draw are: logl, w"),
    ],
)
def test_unusable_weights_are_refused(values, name, message):
    with pytest.raises(dpivot.InputError, match=message):
        dpivot.open_chain(DRAWS | {"w": values}, draw_weights=name)


def test_membership_and_order_follow_the_weights(tmp_path):
    """The last unit is with the first in a quarter of the draws, which have 3/4 of the weight."""
    is_heavy, is_swapped = np.arange(400) % 4 == 0, np.arange(400) % 3 == 0
    z = np.where(is_heavy[:, None], [0, 0, 1, 1, 0], [0, 0, 1, 1, 1]) ^ is_swapped[:, None]
    mu = np.where(is_heavy[:, None], [0.0, 1.0], [1.0, 0.0])
    draws = {"z": z + 1, "mu": np.where(is_swapped[:, None], mu[:, ::-1], mu), "w": np.where(is_heavy, 9, 1)}
    for output in (None, tmp_path / "out.zarr"):
        result = dpivot.relabel(draws, output, z="z", permute="mu", order_by="mu", draw_weights="w")
        np.testing.assert_allclose(result.membership[:, 0], [1, 1, 0, 0, 0.75])
        assert result.summary("mu")["mean"].tolist() == pytest.approx([0.25, 0.75])


@pytest.mark.parametrize(("heavy", "message"), [(0, "only 9.1% of the weight"), (1, "are worth 1 equal")])
def test_little_weight_is_a_warning(heavy, message):
    z = np.array([[0, 0, 0, 0], *[[0, 0, 1, 1], [1, 1, 0, 0]] * 50])
    with pytest.warns(dpivot.RelabellingWarning, match=message):
        dpivot.relabel({"z": z, "w": np.where(np.arange(101) == heavy, 1000, 1)}, z="z", draw_weights="w")


def test_resampling_does_not_depend_on_the_blocks(monkeypatch):
    shares = weighting.as_shares(Stored.of(LOG_WEIGHT), np.logaddexp.reduce(LOG_WEIGHT))
    whole = weighting.resample(shares, 5000)
    assert abs(np.bincount(whole, minlength=len(SHARES)) - 5000 * SHARES).max() < 1
    monkeypatch.setattr(weighting, "BLOCK_BYTES", 100)
    np.testing.assert_array_equal(weighting.resample(shares, 5000), whole)


@pytest.mark.skipif(not REPORTED.exists(), reason="the reported inputs are absent")
def test_a_table_as_ultranest_writes_it():
    result = dpivot.relabel(REPORTED)
    table = result.summary("amp").sort_values("mean")
    assert table["mean"].tolist() == pytest.approx([2.6, 3.3], abs=0.02)
    assert table["sd"].tolist() == pytest.approx([0.15, 0.15], abs=0.03) and not result.diagnostics().warnings
