"""Numbering the groups by an entry, downwards, or by known profiles."""

import warnings

import numpy as np
import pandas as pd
import pytest

import dpivot

RANDOM = np.random.default_rng(0)
CATALOGUE = pd.DataFrame(RANDOM.dirichlet(np.ones(12), 6).T, columns=[f"SBS{k}" for k in range(1, 7)])
TRUTH = {
    "mu": np.array([[0.0, 5], [3, -5], [6, 0]]),
    "w": np.array([0.3, 0.5, 0.2]),
    "sig": CATALOGUE.to_numpy().T[[4, 1, 2]],
}
ORDERS = RANDOM.permuted(np.tile(np.arange(3), (600, 1)), axis=1)
DRAWS = {name: each[ORDERS] + RANDOM.normal(0, 1e-4, each[ORDERS].shape) for name, each in TRUTH.items()}
DRAWS["z"] = np.argsort(ORDERS)[:, np.repeat([0, 1, 2], 5)]


def true_groups(result):
    return (result.posterior["mu"].values.mean(axis=0)[:, 0] / 3).round().tolist()


@pytest.mark.parametrize("method", ["pivotal", "ordering"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [("mu[:,1]", [1, 2, 0]), ("-mu[1]", [0, 2, 1]), ("-mu", [2, 1, 0]), ("-w", [1, 0, 2])],
)
def test_an_entry_and_a_direction(method, text, expected):
    assert true_groups(dpivot.relabel(DRAWS, method=method, order_by=text)) == expected


@pytest.mark.parametrize("text", ["mu[1,:]", "mu[:,2]", "mu[0,1]", "mu[:,0:1]", "w[0]"])
def test_an_entry_that_is_not_one_for_each_component(text):
    with pytest.raises(dpivot.InputError, match=r'like order_by="(mu\[:,1\]|w)"'):
        dpivot.relabel(DRAWS, order_by=text)


@pytest.mark.parametrize(
    ("reference", "method", "expected", "profiles"),
    [
        ({"sig": 100 * CATALOGUE}, None, [1, 2, 0], [1, 2, 4]),
        ({"sig": CATALOGUE.to_numpy().T[::-1]}, "ecr", [0, 2, 1], [1, 3, 4]),
        ({"mu": [[6, 0], [0, 5]]}, "parameters", [2, 0, 1], [0, 1, -1]),
        ({"w": [0.5, 0.2, 0.3]}, None, [1, 2, 0], [0, 1, 2]),
    ],
)
def test_known_profiles_number_the_groups(reference, method, expected, profiles):
    with warnings.catch_warnings():
        warnings.simplefilter("error", dpivot.RelabellingWarning)
        result = dpivot.relabel(DRAWS, reference=reference, method=method)
    assert true_groups(result) == expected and result.info["details"]["profiles"] == profiles


def test_a_catalogue_in_a_file_is_named_protected_and_part_of_the_run(tmp_path):
    np.savez(chain := tmp_path / "fit.npz", **DRAWS)
    CATALOGUE.rename("A[C>{}]A".format).rename_axis("Type").to_csv(known := tmp_path / "known.csv")
    result = dpivot.relabel(chain, tmp_path / "out.zarr", reference=f"sig={known}")
    assert any("group 0 is SBS2" in note and "group 2 is SBS5" in note for note in result.info["notes"])
    with pytest.raises(dpivot.InputError, match="part of the input"):
        result.export(known, overwrite=True)
    CATALOGUE.iloc[:, ::-1].to_csv(known, index=False)
    assert true_groups(
        dpivot.relabel(chain, tmp_path / "out.zarr", reference=f"sig={known}", overwrite=True)
    ) == [0, 2, 1]
    assert dpivot.open_result(tmp_path / "out.zarr").info["run"] != result.info["run"]


def test_profiles_that_do_not_fit():
    with pytest.warns(dpivot.RelabellingWarning, match=r"fit poorly: group 2 \(profile 2\)"):
        dpivot.relabel(DRAWS, reference={"mu": [[0, 5], [3, -5], [40, 0]]})
    for options, message in [
        ({"reference": {"sig": np.ones((5, 7))}}, "each component of sig has 12 numbers"),
        ({"reference": {"nu": [1, 2]}}, "reference= names 'nu'"),
        ({"reference": "mu=absent.csv"}, "names no file"),
        ({"reference": {"w": [1, 2]}, "order_by": "mu"}, "Leave out one"),
    ]:
        with pytest.raises(dpivot.InputError, match=message):
            dpivot.relabel(DRAWS, **options)


def test_a_comparison_numbers_every_method_by_the_profiles():
    table = dpivot.compare(DRAWS, ["pivotal", "pra"], reference={"w": [0.5, 0.2, 0.3]})
    np.testing.assert_allclose(table["mean"].sel(parameter="w[0]"), [0.5, 0.5], atol=0.01)
