"""Real fits without allocations, each relabelled with no option."""

import numpy as np
import pytest
import xarray as xr

import dpivot
from tests.relabel.marginal import relabel


@pytest.fixture(scope="module")
def models(chains):
    return chains.parent / "models"


def by_group(result, name):
    """Draws with the groups on their second axis. A star in the name stands for the numbers of a family."""
    if "*" not in name:
        return result.posterior[name].values
    members = (name.replace("*", str(number)) for number in range(4))
    return np.stack([result.posterior[each].values for each in members if each in result.posterior], axis=1)


def assert_groups(result, truth, within):
    """The first variable pairs the groups with the truth. No entry may be as wide as one that switches."""
    first, expected = next(iter(truth.items()))
    means = by_group(result, first).mean(axis=0).reshape(result.info["groups"], -1)
    order = [abs(means - np.ravel(each)).sum(axis=1).argmin() for each in expected]
    for name, expected in truth.items():
        draws = by_group(result, name)[:, order]
        draws = draws[:, :, order] if name in ("A", "theta*") and draws.ndim == 3 else draws
        tolerance = within * np.ptp(expected)
        np.testing.assert_allclose(draws.mean(axis=0), expected, atol=tolerance, err_msg=name)
        assert (draws.std(axis=0) < 0.35 * np.ptp(expected)).all(), name
    return order


FITS = {
    "pymc_marginal.nc": {"mu": [-4, 0, 5], "sigma": [1, 0.5, 1.5], "w": [0.5, 0.3, 0.2]},
    "pymc_regressions.nc": {"beta": [2, -2, 0], "alpha": [0, 0, 4]},
    "pymc_square.nc": {
        "mu": [[4, 0, 1], [0, 5, -1], [-3, -2, 4]],
        "chol_*_stds": [[0.4] * 3, [0.8] * 3, [1.2] * 3],
    },
    "numpyro_counts_by_chain.npz": {"mean": [2, 15, 60]},
    "numpyro_counts_flat.npz": {"mean": [2, 15, 60]},
    "brms_draws.csv": {
        "b_mu*_Intercept": [-5, 0, 5],
        "Intercept_mu*": [-5, 0, 5],
        "b_mu*_x": [1, -1, 0],
        "sigma*": [0.4, 0.6, 0.8],
        "theta*": [0.5, 0.3, 0.2],
    },
    "hmm_two_states_emissions": {
        "phi": [[0.6, 0.2, 0.1, 0.1], [0.1, 0.1, 0.3, 0.5]],
        "A": [[0.9, 0.1], [0.3, 0.7]],
    },
    "labels_in_predictive.nc": {"mu": [-4, 0, 4]},
}


@pytest.mark.parametrize("name", FITS)
def test_the_right_values(models, name):
    result = dpivot.relabel(models / name)
    assert (result.info["method"], result.kept_fraction) == ("parameters", 1)
    assert_groups(result, FITS[name], within=0.3)


def test_a_common_slope_stays(models):
    result, raw = (
        dpivot.relabel(models / "pymc_trend.nc"),
        xr.load_dataset(models / "pymc_trend.nc", group="posterior"),
    )
    order = assert_groups(result, {"p": [0.7, 0.3]}, within=0.25)
    np.testing.assert_allclose(
        result.posterior["shift"].values.mean(axis=0)[0, order], [-1.5, 1.5], atol=0.15
    )
    np.testing.assert_array_equal(result.posterior["slope"], raw["slope"].values.ravel())
    assert result.info["permuted"]["means"] == [1]


def test_the_scalar_weight_of_the_cmdstan_chains(chains):
    posterior = dpivot.relabel(sorted((chains / "samplers/cmdstan").glob("mix_output.*.csv"))).posterior
    low = int(posterior["mu"].values[0].argmin())
    assert (posterior["mu"][:, low] < -2).all()
    assert (abs(posterior["theta"] - (0.38 if low else 0.62)) < 0.07).all()


@pytest.mark.parametrize("dimension", ["component", "stick"])
@pytest.mark.slow
def test_stick_breaking(models, dimension):
    raw = xr.load_dataset(models / "pymc_sticks.nc", group="posterior").rename(component=dimension)
    result = relabel(raw)
    mu = result.posterior["mu"].values[:, np.argsort(-result.posterior["w"].values.mean(axis=0))[:3]]
    np.testing.assert_allclose(mu.mean(axis=0), [-4, 0, 5], atol=0.3)
    assert (mu.std(axis=0) < 0.3).all()
    [warning] = result.info["warnings"]
    assert warning.startswith("v holds the stick-breaking fractions of w.")
    np.testing.assert_array_equal(result.posterior["v"], raw["v"].values.reshape(-1, 10))


def test_groups_auto_sums_the_weights_of_an_overfitted_mixture(models):
    raw = xr.load_dataset(models / "overfitted.nc", group="posterior").drop_vars("z")
    posterior = relabel(raw, groups="auto", order_by="mu").posterior
    truth = np.load(models / "overfitted_truth.npz")
    np.testing.assert_allclose(posterior["mu"].values.mean(axis=0), truth["means"], atol=0.35)
    np.testing.assert_allclose(posterior["w"].values.mean(axis=0), truth["weights"], atol=0.01)


def test_flat_means_with_their_labels_hidden(models):
    mu = dpivot.relabel({"mu": np.load(models / "flattened_means.npz")["mu"]}).posterior["mu"].values
    assert sorted(mu.mean(axis=0).round().reshape(3, 2).tolist()) == [[-3, 0], [0, 3], [3, 0]]
    assert (mu.std(axis=0) < 0.12).all()


def test_experts_with_their_labels_hidden(models):
    result = dpivot.relabel(xr.load_dataset(models / "pymc_experts.nc", group="posterior").drop_vars("z"))
    order = assert_groups(result, {"mu": [-4, 0, 5]}, within=0.03)
    slopes = np.append(0, result.posterior["gamma"].values.mean(axis=0))[order]
    np.testing.assert_allclose(slopes - slopes[0], [0, 1.5, -1.5], atol=0.5)


@pytest.mark.slow
def test_the_fishery_chain_agrees_with_its_allocations(chains):
    raw = xr.load_dataset(chains / "reference/fishery.nc", group="posterior")
    ours = dpivot.relabel(raw.drop_vars("S"), order_by="eta").relabelling["permutation"].values
    theirs = dpivot.relabel(raw, method="ecr", order_by="eta").relabelling["permutation"].values
    assert (ours == theirs).all(axis=1).mean() > 0.95


@pytest.mark.parametrize(
    "pattern",
    ["output_warmup?.csv", "fixed_param_sample.csv", "multidim_vars.csv", "no_param_hmc_sample.csv"],
)
@pytest.mark.slow
def test_the_other_cmdstan_samples_are_refused(chains, pattern):
    with pytest.raises(dpivot.InputError, match="No label switching was found"):
        dpivot.relabel(sorted((chains / "samplers/cmdstan").glob(pattern)))
