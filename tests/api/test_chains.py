"""Choosing chains or replicate runs with ``chains=``."""

import numpy as np
import pytest

import dpivot
from dpivot._api.inspect import inspect
from dpivot._api.repeat import repeat_command
from dpivot._spelling import for_python

LABELS = np.tile([0, 0, 1, 1], (4, 10, 1))
DRAWS = {"z": LABELS, "tag": np.arange(40.0).reshape(4, 10)}


def test_chains_keep_their_names_and_their_order():
    result = dpivot.relabel(DRAWS, chains=np.array([3, 1]), burn_in=8)
    assert result.posterior["tag"].values.tolist() == [18, 19, 38, 39]
    assert result.posterior["chain"].values.tolist() == [1, 1, 3, 3]
    assert " ".join(repeat_command(result.info)[0]).endswith("--chains 1,3 -o result.zarr")


def test_positions_are_those_of_the_input_also_in_an_opened_chain():
    chain = dpivot.open_chain(DRAWS, chains=0)
    assert chain.draws == 10
    assert dpivot.relabel(chain, chains=2).posterior["tag"].values[0] == 20


def test_a_long_chain_is_inspected_in_the_chosen_chains_alone():
    labels = np.tile([0, 0, 1, 1], (2, 5000, 1))
    labels[0] = -7
    draws = {"z": labels, "mu": np.random.default_rng(0).normal([0, 9], size=(2, 5000, 2))}
    inspected = inspect(draws, {"z": "z", "chains": [1], "burn_in": 100})
    assert inspected["chains"] == [{"name": 1, "draws": 4900}] and not inspected["obstacles"]


@pytest.mark.parametrize("chosen", [[0, 1, 3], [2]])
def test_runs_are_chosen_as_chains_are(tmp_path, chosen):
    shares = np.repeat([[0.9, 0.1], [0.2, 0.8]], 10, axis=0)
    for run in range(4):
        np.savetxt(tmp_path / f"run{run}.Q", shares + np.array([run, -run]) / 1000, "%.3f")
    posterior = dpivot.relabel(tmp_path, chains=chosen).posterior
    assert posterior["draw"].values.tolist() == [run + 1 for run in chosen]
    np.testing.assert_allclose(posterior["q"][:, 0, 0], 0.9 + np.array(chosen) / 1000)


@pytest.mark.parametrize(
    ("chosen", "message"),
    [([1, 4], "has 4, but the input has 4 chains"), ([], "is empty"), ([-1], "at least 0"), ("a", "whole")],
)
def test_positions_that_are_not_there(chosen, message):
    with pytest.raises(dpivot.InputError, match=message):
        dpivot.open_chain(DRAWS, chains=chosen)


def test_advice_is_spelt_as_a_list():
    assert for_python("`... --chains 0,2`") == "relabel(..., chains=[0, 2])"
