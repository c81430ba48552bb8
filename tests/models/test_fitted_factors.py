"""Real fits with signs and rotations, against the right values in the READMEs of ../shared."""

import numpy as np
import pytest
import rdata

import dpivot
from tests.models.expectations import draws
from tests.relabel.outcomes import assert_no_doubts


@pytest.fixture
def relabelled(chains):
    def run(name, undone):
        result = dpivot.relabel(chains.parent / "fits" / name)
        assert result.info["factors"]["undone"] == undone
        assert_no_doubts(result)
        return result

    return run


def assert_near_but_for_its_sign(values, truth, within):
    np.testing.assert_allclose(values * np.sign(values @ truth), truth, atol=within)


def test_sparse_factors(relabelled):
    result = relabelled("fa_sparse.nc", "order and signs")
    first_block = draws(result, "Lambda").mean(axis=0)[:4]
    np.testing.assert_allclose(first_block[:, first_block[0].argmax()], [0.87, 0.63, 1.25, 0.72], atol=0.01)
    assert draws(result, "Lambda").std(axis=0).max() < 0.065
    np.testing.assert_allclose(draws(result, "explained").mean(axis=0), [5.33, 4.22, 3.24], atol=0.01)


@pytest.mark.slow
def test_a_mixture_of_factor_analysers(relabelled):
    result = relabelled("mfa.nc", "signs")
    weights, loadings = draws(result, "w").mean(axis=0), draws(result, "Lambda")
    np.testing.assert_allclose(np.sort(weights), [0.21, 0.33, 0.46], atol=0.01)
    assert_near_but_for_its_sign(
        loadings.mean(axis=0)[weights.argmax()], [0.83, -1.06, 0.93, 0.62, -0.88], 0.01
    )
    assert loadings.std(axis=0).max() < 0.145


def test_a_neural_network(relabelled):
    result = relabelled("bnn.nc", "order and signs")
    np.testing.assert_allclose(np.sort(abs(draws(result, "W2").mean(axis=0))), [0.93, 1.42, 1.95], atol=0.01)
    assert result.summary()["r_hat"].max() < 1.02


@pytest.mark.slow
def test_item_response(relabelled):
    result = relabelled("irt.nc", "signs")
    assert_near_but_for_its_sign(draws(result, "a").mean(axis=0)[:4], [1.6, -2.2, 1.3, -2.4], 0.06)
    assert result.info["states"] == {"a": "aligned", "b": "unchanged", "theta": "aligned"}


@pytest.mark.parametrize(
    ("name", "variable", "lengths", "within"),
    [
        ("ppca_wine_long.nc", "W", [0.76, 0.61, 0.46, 0.50], 0.01),
        ("latent_space_long.nc", "x", [1.6, 1.5, 0.6, 1.6, 3.1], 0.1),
    ],
)
def test_rotations(relabelled, name, variable, lengths, within):
    result = relabelled(name, "rotation")
    mean = draws(result, variable).mean(axis=0)
    np.testing.assert_allclose(np.linalg.norm(mean, axis=1)[: len(lengths)], lengths, atol=within)
    assert result.summary()["r_hat"].max() < 1.025


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_ideal_points(chains):
    path = chains.parent / "reported" / "id2.rda"
    raw, result = rdata.read_rda(path)["id2"], dpivot.relabel(path)
    points, items = np.asarray(raw["x"]), np.asarray(raw["beta"])
    np.testing.assert_allclose(
        draws(result, "x") @ draws(result, "beta")[..., :2].swapaxes(1, 2),
        points @ items[..., :2].swapaxes(1, 2),
        atol=1e-9,
    )
    np.testing.assert_array_equal(draws(result, "beta")[..., 2], items[..., 2])
    assert draws(result, "x").var(axis=0).sum() < 0.5 * points.var(axis=0).sum()
