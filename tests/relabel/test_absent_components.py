"""Components that some draws lack, padded with NaN or zeros as reversible-jump samplers write them."""

import numpy as np
import pytest

import dpivot
from tests.relabel.marginal import DRAWS, around, fit, orders, relabel, switch
from tests.relabel.outcomes import assert_no_doubts, assert_restored, assert_usable, sweep

padded = sweep("padding", [np.nan, 0.0])


def jumping(padding, is_packed, slots=5, switching="in every draw"):
    """The true and the raw draws. Three components are always there, and a fourth in a third of the draws."""
    random = np.random.default_rng(4)
    is_there = random.random((DRAWS, slots)) < [1, 1, 1, 1 / 3, *[0] * (slots - 4)]
    gammas = random.gamma([200, 120, 80, *[20] * (slots - 3)], size=is_there.shape) * is_there
    truth = {
        "mu": around([-4, 2, 6, *[11] * (slots - 3)], 0.15),
        "sigma": around([0.5, 1, 1.5, *[0.8] * (slots - 3)], 0.05, seed=2),
        "w": gammas / gammas.sum(axis=1, keepdims=True),
    }
    truth = {name: np.where(is_there, each, padding) for name, each in truth.items()}
    order = orders(slots, switching)
    if is_packed:
        order = switch(order, np.argsort(~switch(is_there, order), axis=1, kind="stable"))
    return truth, {name: switch(each, order) for name, each in truth.items()}, order


def assert_right(result, truth):
    """Each of the four components has a group, which is padded just where the component is absent."""
    mu = result.posterior["mu"].values
    places = [(abs(mu - centre) < 1).sum(axis=0).argmax() for centre in (-4, 2, 6, 11)]
    for name in truth.keys() & result.posterior.keys():
        np.testing.assert_array_equal(result.posterior[name].values[:, places], truth[name][:, :4], name)
    return places


@padded
@sweep("is_packed", [True, False], ids=["in the first slots", "in any slots"])
@sweep("slots", [4, 5, 10])
def test_they_are_found_unasked(padding, is_packed, slots):
    truth, raw, _ = jumping(padding, is_packed, slots)
    result = relabel(raw)
    assert_right(result, truth)
    assert_no_doubts(result)


@padded
@pytest.mark.slow
def test_chains_that_keep_their_slots(padding):
    truth, raw, _ = jumping(padding, True, switching="between chains")
    assert_right(relabel(raw), truth)


@padded
@pytest.mark.slow
def test_one_array_of_slots_and_parameters(padding):
    truth, raw, _ = jumping(padding, False)
    values = relabel({"coords": np.stack([raw["mu"], raw["sigma"]], axis=2)}).posterior["coords"].values
    for group, centre in enumerate((-4, 2, 6, 11)):
        place = (abs(values[:, :, 0] - centre) < 1).sum(axis=0).argmax()
        np.testing.assert_array_equal(values[:, place, 1], truth["sigma"][:, group])


@padded
@pytest.mark.slow
def test_the_number_of_components_stays(padding):
    truth, raw, _ = jumping(padding, True)
    count = (np.nan_to_num(raw["w"]) > 0).sum(axis=1)
    result = relabel(raw | {"k": count}, permute=["mu", "sigma", "w"])
    assert_right(result, truth)
    assert_restored(result, "k", count)
    assert_no_doubts(result)


def test_ordering_goes_by_the_draws_that_have_the_component():
    truth, raw, _ = jumping(np.nan, True, slots=4)
    assert assert_right(relabel(raw, order_by="mu"), truth) == [0, 1, 2, 3]


@padded
@sweep("options", [{"keep_all": True}, {"method": "ecr"}, {"groups": "auto"}], ids=str)
def test_with_labels(padding, options):
    truth, raw, order = jumping(padding, True)
    z = np.tile(np.arange(45) % 3, (DRAWS, 1))
    z[np.nan_to_num(truth["w"][:, 3]) > 0, :2] = 3
    result = relabel(raw | {"z": np.take_along_axis(np.argsort(order), z, axis=1)}, order_by="mu", **options)
    assert_restored(result, "mu", truth["mu"][:, :3])
    assert_restored(result, "sigma", truth["sigma"][:, :3])


@pytest.mark.slow
def test_the_summary_is_of_the_draws_that_have_the_component():
    truth, raw, _ = jumping(np.nan, True, slots=4)
    result = relabel(raw)
    means = result.summary("mu")["mean"].to_numpy()[assert_right(result, truth)]
    np.testing.assert_allclose(means, np.nanmean(truth["mu"], axis=0))


@padded
@pytest.mark.slow
def test_compare_runs_the_methods_that_can(padding):
    table = dpivot.compare(fit(jumping(padding, True)[1]))
    assert "parameters" in table["relabeller"]


@pytest.mark.slow
@padded
def test_the_result_can_be_used(tmp_path, padding):
    assert_usable(relabel(jumping(padding, True)[1]), tmp_path)
