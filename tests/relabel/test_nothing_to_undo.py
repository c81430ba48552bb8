"""A chain in which no draw needs to move keeps every draw, and an indicator with no symmetry costs none."""

import numpy as np
import pytest

import dpivot
from tests.relabel.marginal import DRAWS, around, orders, relabel, switch
from tests.relabel.outcomes import assert_no_doubts, assert_restored, assert_usable, by_command, sweep

MU = around([-4, 0, 5], 0.1)


def unsure_labels(groups=3, stray=0.2):
    """No unit is always in its group, so any pivots drop draws."""
    random = np.random.default_rng(0)
    strays = random.integers(0, groups, (DRAWS, 60))
    return np.where(random.random(strays.shape) < stray, strays, np.arange(60) % groups)


def occupancy():
    """A site where the species was seen is occupied in every draw."""
    random = np.random.default_rng(1)
    psi = random.beta(16, 9, DRAWS)
    z = (random.random((DRAWS, 60)) < psi[:, None] / 2) | (np.arange(60) < 25)
    return {"psi": psi, "p": random.beta(30, 70, DRAWS), "z": z.astype(int)}


def assert_as_it_was(result, raw):
    assert result.kept_fraction == 1
    for name, values in raw.items():
        np.testing.assert_array_equal(result.posterior[name], values, name)


@sweep("first_label", [0, 1])
@sweep("has_parameters", [True, False])
def test_labels_that_never_switch(first_label, has_parameters):
    raw = {"z": unsure_labels()[:, ::-1] + first_label} | ({"mu": MU} if has_parameters else {})
    result = relabel(raw)
    assert_as_it_was(result, raw)
    assert set(result.info["states"].values()) == {"unchanged"}
    assert_no_doubts(result)


@sweep("options", [{}, {"z": "z"}, {"keep_all": True}, {"burn_in": 0, "seed": 3}], ids=str)
def test_an_indicator_alone(options):
    result = relabel(occupancy(), **options)
    assert_as_it_was(result, occupancy())
    assert_no_doubts(result)


def test_an_empty_component_between_the_others_stays():
    raw = {"z": 2 * unsure_labels(2), "mu": around([-4, 0, 5], [0.1, 5, 0.1])}
    assert_as_it_was(relabel(raw), raw)


def test_ordering_renumbers_every_variable_and_drops_nothing():
    sigma = around([1, 2, 3], 0.1, seed=2)
    result = relabel(
        {"z": unsure_labels(), "mu": -MU, "sigma": sigma}, order_by="mu", permute=["mu", "sigma"]
    )
    assert_as_it_was(result, {"z": 2 - unsure_labels(), "mu": -MU[:, ::-1], "sigma": sigma[:, ::-1]})


@pytest.mark.slow
def test_ordering_does_not_part_a_components_variables_in_silence():
    sigma = around([1, 2, 3], 0.1, seed=2)
    try:
        result = relabel({"z": unsure_labels(), "mu": -MU, "sigma": sigma}, order_by="mu")
    except dpivot.InputError:
        return
    if not any("sigma" in each for each in result.diagnostics().warnings):
        assert_as_it_was(result, {"mu": -MU[:, ::-1], "sigma": sigma[:, ::-1]})


@sweep("options", [{"method": "pivotal"}, {"pivots": [0, 1, 2]}], ids=str)
def test_a_method_that_was_chosen_drops_what_the_paper_drops(options):
    z = unsure_labels()
    result = relabel({"z": z, "mu": MU}, permute="mu", **options)
    are_apart = (np.diff(np.sort(z[:, result.pivots], axis=1), axis=1) > 0).all(axis=1)
    assert result.kept_fraction == are_apart.mean() < 1


def test_one_draw_that_has_switched_is_something_to_undo():
    z, mu = unsure_labels(), MU.copy()
    z[301], mu[301] = 2 - z[301], mu[301, ::-1]
    result = relabel({"z": z, "mu": mu}, permute="mu", order_by="mu")
    assert_restored(result, "mu", MU)


@sweep("name", ["present", "gamma", "state"])
def test_an_indicator_beside_labels_costs_no_draws(name):
    order, indicator = orders(3, "within chains"), occupancy()["z"]
    raw = {"z": np.argsort(order)[:, np.arange(60) % 3], "mu": switch(MU, order), name: indicator}
    result = relabel(raw, order_by="mu")
    assert_as_it_was(result, {"mu": MU, name: indicator})
    assert result.info["states"][name] == "unchanged"
    assert_no_doubts(result)


@sweep("name", ["present", "z"])
def test_an_indicator_beside_parameters_that_switch_costs_no_draws(name):
    indicator = occupancy()["z"]
    result = relabel({"mu": switch(MU, orders(3, "between chains")), name: indicator}, order_by="mu")
    assert_as_it_was(result, {"mu": MU, name: indicator})


@pytest.mark.slow
def test_variable_selection():
    random = np.random.default_rng(2)
    gamma = (random.random((DRAWS, 12)) < [1, 1, 0.95, 0.5, *[0.08] * 8]).astype(int)
    raw = {"gamma": gamma, "beta": gamma * around(np.linspace(2, 0.1, 12), 0.1), "sigma": around(1, 0.05)}
    try:
        assert_as_it_was(relabel(raw), raw)
    except dpivot.InputError as error:
        assert "as they are" in str(error)


def test_the_command_says_so(tmp_path):
    result = by_command(occupancy(), tmp_path)
    assert_as_it_was(result, occupancy())
    assert any("No draw needs to move" in each for each in result.info["notes"])


@pytest.mark.slow
def test_the_result_can_be_used(tmp_path):
    assert_usable(relabel({"z": unsure_labels(), "mu": MU}, permute="mu"), tmp_path)


def test_a_sorted_variable_is_not_parted_from_its_component():
    """Two means overlap, and the sampler keeps them in order, so their groups trade places now and then."""
    mu, sigma = around([0, 0.4, 5], 0.15), around([0.3, 2, 1], 0.05, seed=2)
    order = np.argsort(mu, axis=1)
    raw = {
        "mu": switch(mu, order),
        "sigma": switch(sigma, order),
        "z": np.argsort(order)[:, np.arange(60) % 3],
    }
    result = relabel(raw)
    permutation = result.relabelling["permutation"].values.astype(int)
    assert_as_it_was(result, {name: switch(raw[name], permutation) for name in ("mu", "sigma")})


def test_dropped_draws_that_only_a_parameter_shows_to_have_switched():
    z, mu = np.tile([0, 0, 0, 1, 1, 1], (DRAWS, 1)), around([-4, 5], 0.1)
    z[::50, :3], mu[::50] = 1, mu[::50, ::-1].copy()
    z[::50, 5] = 0
    result = relabel({"z": z, "mu": mu}, z="z")
    assert result.posterior["mu"].values.std(axis=0).max() < 0.2
