"""Signs and rotations, on draws whose transformations are known."""

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster
from scipy.stats import ortho_group

import dpivot
from tests.relabel.marginal import DRAWS, around, fit, orders, relabel, switch
from tests.relabel.outcomes import assert_no_doubts, by_command, saved, sweep

RANDOM = np.random.default_rng(0)
# Simple structure, in the order and with the signs of the convention.
LOADINGS = np.repeat(np.diag([1.5, 1.2, 0.9]), 4, axis=0) + RANDOM.normal(0, 0.05, (12, 3))
SCORES, MEANS, VARIANCES = RANDOM.normal(size=(40, 3)), np.array([1.0, -2, 3]), np.array([1.0, 2, 3])
COVARIANCE = np.array([[2, 0.8, -0.5], [0.8, 1, 0.3], [-0.5, 0.3, 3]])
KINDS = ["rotation", "order and signs", "signs"]


def matrices(kind, switching="every draw", seed=0, factors=3):
    random = np.random.default_rng(seed)
    stretch = np.arange(DRAWS) // {"every draw": 1, "stretches": 50}[switching]
    if kind == "rotation":
        return ortho_group.rvs(factors, DRAWS, random_state=random)[stretch]
    order = np.tile(np.arange(factors), (DRAWS, 1))
    order = random.permuted(order, axis=1) if kind == "order and signs" else order
    return (np.eye(factors)[order] * random.choice([-1, 1], (DRAWS, 1, factors)))[stretch]


def factor_model(turns, seed=0):
    return {
        "L": around(LOADINGS, 0.05, seed + 1) @ turns,
        "F": around(SCORES, 0.3, seed + 2) @ turns,
        "m": (around(MEANS, 0.1, seed + 3)[:, None] @ turns)[:, 0],
        "C": turns.swapaxes(1, 2) @ around(COVARIANCE, 0.02, seed + 4) @ turns,
        "psi": around(np.linspace(1, 2, 12), 0.05, seed + 5),
        "other": around([4, 5, -6], 0.1, seed + 6),
    }


def means_of(result, name):
    return result.posterior[name].values.mean(axis=0)


def stored_matrices(result):
    stored = result.relabelling
    if "rotation" in stored:
        return stored["rotation"].values
    return np.eye(3)[stored["permutation"].values].swapaxes(1, 2) * stored["signs"].values[:, None]


@pytest.mark.parametrize("kind", KINDS)
@sweep("switching", ["every draw", "stretches"])
def test_all_that_goes_with_the_factors_follows_and_the_rest_stays(kind, switching):
    raw = factor_model(matrices(kind, switching))
    result = relabel(raw)
    assert result.info["factors"]["undone"] == kind
    for name, truth in {"L": LOADINGS, "F": SCORES, "m": MEANS, "C": COVARIANCE}.items():
        np.testing.assert_allclose(means_of(result, name), truth, atol=0.15, err_msg=name)
    loadings, scores = result.posterior["L"].values, result.posterior["F"].values
    assert loadings.std(axis=0).max() < 0.06
    np.testing.assert_allclose(
        scores @ loadings.swapaxes(1, 2), raw["F"] @ raw["L"].swapaxes(1, 2), atol=1e-9
    )
    np.testing.assert_allclose(raw["L"] @ stored_matrices(result), loadings, atol=1e-9)
    for name in ("psi", "other"):
        np.testing.assert_array_equal(result.posterior[name], raw[name])
    if kind != "signs":  # where the order never changes, `other` could be the factors' too
        assert_no_doubts(result)


def test_a_variance_takes_the_order_but_not_the_sign():
    turns, variances = matrices("order and signs"), around(VARIANCES, 0.05)
    result = relabel({"L": around(LOADINGS, 0.05) @ turns, "v": (variances[:, None] @ turns**2)[:, 0]})
    np.testing.assert_array_equal(result.posterior["v"], variances)


@sweep("switching", ["every draw", "stretches"])
def test_a_variable_with_no_meaning_after_a_rotation_is_named(switching):
    raw = factor_model(matrices("rotation", switching))
    raw["explained"] = (raw["L"] ** 2).sum(axis=1)
    result = relabel(raw)
    assert result.info["states"]["explained"] == "doubtful"
    assert any("explained" in each and "no meaning" in each for each in result.diagnostics().warnings)
    np.testing.assert_array_equal(result.posterior["explained"], raw["explained"])


@sweep("kind", KINDS[:2])
@pytest.mark.slow
def test_separate_runs_agree(kind):
    one, other = (relabel(factor_model(matrices(kind, "stretches", seed), seed)) for seed in (10, 20))
    np.testing.assert_allclose(means_of(one, "L"), means_of(other, "L"), atol=0.02)


def test_the_zeros_of_triangular_loadings_stay():
    truth = around(LOADINGS[::-1] + 0.5, 0.05) * np.tri(12, 3)
    np.testing.assert_array_equal(relabel({"L": truth @ matrices("signs")}).posterior["L"], truth)


@sweep("kind", KINDS)
def test_an_intercept_beside_the_loadings_stays(kind):
    intercepts = around(-np.linspace(1, 3, 12)[:, None], 0.05, 9)
    result = relabel({"B": np.concatenate([intercepts, around(LOADINGS, 0.05) @ matrices(kind)], axis=2)})
    np.testing.assert_array_equal(result.posterior["B"][:, :, :1], intercepts)
    np.testing.assert_allclose(means_of(result, "B")[:, 1:], LOADINGS, atol=0.1)


def test_each_component_of_a_mixture_has_a_sign_of_its_own():
    order, signs = orders(3, "in every draw"), RANDOM.choice([-1, 1], (DRAWS, 3, 1))
    truth = {
        "mu": around([-4, 0, 5], 0.1),
        "L": around(LOADINGS.T, 0.05),
        "w": RANDOM.dirichlet([500, 300, 200], DRAWS),
    }
    raw = {name: switch(each * signs if name == "L" else each, order) for name, each in truth.items()}
    result = relabel(raw, order_by="mu")
    for name, values in truth.items():
        np.testing.assert_array_equal(result.posterior[name], values)


def test_factors_beside_a_mixture():
    mu, raw = around([-4, 5], 0.1), factor_model(matrices("rotation"))
    result = relabel({**raw, "mu": switch(mu, orders(2, "in every draw"))}, order_by="mu")
    np.testing.assert_array_equal(result.posterior["mu"], mu)
    np.testing.assert_allclose(means_of(result, "L"), LOADINGS, atol=0.1)


def test_means_on_a_circle_are_permuted_and_not_rotated():
    truth = around([[-2, -3.46], [-2, 3.46], [4, 0]], 0.1)
    result = relabel({"mu": switch(truth, orders(3, "in every draw"))})
    assert "factors" not in result.info
    assert result.posterior["mu"].values.std(axis=0).max() < 0.12


@sweep("shared", ["a direction", "a shift"])
def test_correlated_coefficients_are_not_rotated(shared):
    rows = RANDOM.normal(size=(30, 1)) if shared == "a direction" else np.ones((30, 1))
    common = RANDOM.normal(size=(DRAWS, 1, 2)) * ([1, 1] if shared == "a direction" else [0.05, 0.5])
    centre = np.zeros((30, 2)) + ([0, 0] if shared == "a direction" else [1, 0])
    with pytest.raises(dpivot.InputError, match="was found"):
        relabel({"B": around(centre, 0.1) + rows * common})


def test_a_shear_that_remains_is_named():
    shears = np.eye(3) + 0.15 * RANDOM.normal(size=(DRAWS, 3, 3))
    result = relabel({"L": around(LOADINGS, 0.02) @ shears @ matrices("rotation")}, rotate="L:1")
    assert result.info["states"]["L"] == "doubtful"
    assert any("a scaling or a shear" in each for each in result.diagnostics().warnings)


def test_stated_signs_leave_a_rotation_and_say_so():
    result = relabel({"L": around(LOADINGS, 0.05) @ matrices("rotation")}, flip="L:1")
    assert any("rotate" in each for each in result.diagnostics().warnings)


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "options"), [((107, 50), {}), ((150, 70), {"rotate": "L:1"})])
def test_many_factors(shape, options):
    truth = RANDOM.normal(size=shape)
    result = relabel({"L": around(truth, 0.1) @ matrices("rotation", factors=shape[1])}, **options)
    assert result.posterior["L"].values.std(axis=0).max() < 0.12


@sweep(("kind", "flag"), [("rotation", "--rotate"), ("order and signs", "--flip")])
def test_the_command_turns_to_a_reference(tmp_path, kind, flag):
    target = LOADINGS @ matrices(kind, seed=5)[0]
    np.savetxt(tmp_path / "target.csv", target, delimiter=",")
    result = by_command(
        factor_model(matrices(kind)), tmp_path, flag, "L:1", "--reference", tmp_path / "target.csv"
    )
    np.testing.assert_allclose(means_of(result, "L"), target, atol=0.02)
    assert dpivot.verify(tmp_path / "out.zarr") == []


@sweep(
    ("options", "cause"),
    [
        ({"rotate": "L:5"}, "axis 5"),
        ({"rotate": "nothing:1"}, "nothing"),
        ({"rotate": "L:1", "flip": "F:1"}, "either"),
        ({"rotate": "C:0,1"}, "two axes"),
        ({"reference": np.ones((5, 3))}, "has the shape"),
    ],
)
def test_a_statement_that_cannot_hold_gets_one_clear_error(options, cause):
    with pytest.raises(dpivot.InputError, match=cause):
        relabel(factor_model(matrices("rotation")), **options)


def test_a_draw_with_missing_loadings_spoils_no_other():
    raw = {"L": around(LOADINGS, 0.05) @ matrices("rotation")}
    raw["L"][7] = np.nan
    values = np.delete(relabel(raw).posterior["L"].values, 7, axis=0)
    np.testing.assert_allclose(values.mean(axis=0), LOADINGS, atol=0.1)
    assert values.std(axis=0).max() < 0.06


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS[:2])
def test_any_chunking_and_a_cluster_give_the_same(tmp_path, kind):
    raw = factor_model(matrices(kind))
    with dask.config.set(scheduler="sync"):
        expected = dpivot.relabel(saved(raw, tmp_path))
    fit(raw).chunk(chain=1, draw=17).to_zarr(tmp_path / "fit.zarr", consolidated=False)
    with LocalCluster(n_workers=2, host="127.0.0.1", dashboard_address=None) as cluster, Client(cluster):
        result = dpivot.relabel(tmp_path / "fit.zarr", tmp_path / "out.zarr")
    for name in raw:
        np.testing.assert_allclose(result.posterior[name], expected.posterior[name], atol=1e-12)
