"""Chains and replicate runs in different modes, against the modes that they were made with."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import dpivot
from dpivot._diagnostics.modes import with_modes
from dpivot._relabel.modes.grouping import Values, group_chains
from dpivot._relabel.modes.runs import group_runs

# Three components on four clumps of units: the means, the sds, and the component of each clump.
SOLUTIONS = {
    "A": ([-8, -3, 5.5], [0.5, 0.7, 2.6], [0, 1, 2, 2]),
    "B": ([-5.5, 3, 8], [2.6, 0.4, 0.9], [0, 0, 1, 2]),
    "C": ([-8, 0, 8], [0.5, 3.1, 0.9], [0, 1, 1, 2]),
    "a": ([-8, -3, 5.5], [0.5, 0.7, 2.6], [0, 1, 1, 2]),  # differs from A in the labels alone
}


def noise(rng, shape, correlation=0.0):
    """Of variance one, along the second axis."""
    steps = rng.normal(size=shape) * (1 - correlation**2) ** 0.5
    steps[:, 0] = rng.normal(size=steps[:, 0].shape)
    return lfilter([1], [1, -correlation], steps, axis=1)


def fit(modes, draws=100, labels=True, switching="draws", correlation=0.0, seed=0):
    """A chain for each letter. The labels change with the "draws", with the "chains", or "never"."""
    rng, shape = np.random.default_rng(seed), (len(modes), draws, 3)
    mu, sd, clumps = (np.array(each)[:, None] for each in zip(*map(SOLUTIONS.get, modes), strict=True))
    orders = {
        "draws": rng.random(shape).argsort(axis=2),
        "chains": (np.arange(3) + np.arange(len(modes))[:, None, None]) % 3 + np.zeros(shape, int),
        "never": np.arange(3) + np.zeros(shape, int),
    }[switching]
    values = {
        "mu": mu + 0.15 * noise(rng, shape, correlation),
        "sd": sd + 0.05 * noise(rng, shape, correlation),
    }
    values = {name: np.take_along_axis(each, orders, 2) for name, each in values.items()}
    values["lp"] = rng.normal(size=shape[:2]) / 100 - [[100 if each in "Aa" else 120] for each in modes]
    if labels:
        z = np.broadcast_to(clumps.repeat(10, axis=2), (*shape[:2], 40))
        z = np.where(rng.random(z.shape) < 0.02, rng.integers(3, size=z.shape), z)
        values["z"] = np.take_along_axis(orders.argsort(axis=2), z, 2)
    axes = {"mu": ["k"], "sd": ["k"], "lp": [], "z": ["unit"]}
    return xr.Dataset({name: (["chain", "draw", *axes[name]], each) for name, each in values.items()})


def expected(modes):
    found = [[at for at, each in enumerate(modes) if each == letter] for letter in dict.fromkeys(modes)]
    return sorted(found, key=len, reverse=True)


def assert_solution(table, letter, column="mean"):
    mu, sd = (
        table.loc[[f"{name}[{group}]" for group in range(3)], column].to_numpy() for name in ("mu", "sd")
    )
    np.testing.assert_allclose([np.sort(mu), sd[mu.argsort()]], SOLUTIONS[letter][:2], atol=0.1)


@pytest.mark.parametrize("labels", [True, False], ids=["labels", "parameters"])
@pytest.mark.parametrize(
    ("modes", "switching"),
    [
        ("ABAA", "chains"),
        pytest.param("ABBA", "chains", marks=pytest.mark.slow),
        pytest.param("BACABA", "draws", marks=pytest.mark.slow),
    ],
)
def test_each_mode_is_named_and_estimated_apart(modes, switching, labels):
    result = dpivot.relabel(fit(modes, labels=labels, switching=switching))
    found = result.info["modes"]
    assert sorted(found) == sorted(expected(modes)) and list(map(len, found)) == list(
        map(len, expected(modes))
    )
    table = result.summary()
    assert_solution(table, modes[found[0][0]])
    assert table["r_hat"].max() < 1.05 and "mean_all" not in table
    for number, mode in enumerate(found[1:], 1):
        assert table.loc["lp", f"mean_mode_{number}"] == pytest.approx(
            -100 if modes[mode[0]] == "A" else -120, abs=0.01
        )
    first, *others = result.diagnostics().warnings
    assert re.findall(r"--chains (\S+)", first) == [",".join(map(str, mode)) for mode in found]
    assert "mean log density -100.0" in first and "mean log density -120.0" in first
    assert not any("--keep-all" in each or "R-hat" in each or "may be wrong" in each for each in others)


def test_the_advice_gives_one_clean_mode_at_its_own_positions():
    with pytest.warns(dpivot.RelabellingWarning, match=r"relabel\(\.\.\., chains=\[1, 3\]\)"):
        assert dpivot.relabel(fit("CABA"), chains=[1, 2, 3]).info["modes"] == [[1, 3], [2]]
    result = dpivot.relabel(fit("CABA"), chains=[1, 3])
    assert result.info["modes"] == [[1, 3]] and not result.diagnostics().warnings


def test_the_groups_are_ordered_by_the_largest_mode():
    draws = fit("AAA")
    draws["sd"].values[2] += 20 * (draws["mu"].values[2] < -6)
    result = dpivot.relabel(draws, order_by="sd")
    assert result.info["modes"] == [[0, 1], [2]]
    table = result.summary("sd")
    np.testing.assert_allclose(
        table[["mean", "mean_mode_1"]].T, [[0.5, 0.7, 2.6], [20.5, 0.7, 2.6]], atol=0.1
    )


def test_a_chain_that_differs_in_the_labels_alone():
    result = dpivot.relabel(fit("AaA"), keep_all=True)
    assert result.info["modes"] == [[0, 2], [1]]
    assert "The modes differ in z." in result.diagnostics().warnings[0]
    assert result.info["states"]["z"] == "doubtful" and result.info["states"]["mu"] == "aligned"


def test_modes_are_named_where_nothing_switches():
    with pytest.raises(dpivot.InputError, match=r"(?s)No label switching.*2 modes.*chains=\[0, 1, 2\]"):
        dpivot.relabel(fit("AAAB", labels=False, switching="never"))


@pytest.mark.slow
@pytest.mark.parametrize("labels", [True, False], ids=["labels", "parameters"])
def test_many_short_chains(labels):
    modes = "A" * 100 + "B" + "A" * 49
    assert dpivot.relabel(fit(modes, 20, labels, "chains")).info["modes"] == expected(modes)


@pytest.mark.slow
def test_factors_with_a_stuck_chain():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(2, 12, 2))[[0, 0, 1, 0]]
    turns = np.linalg.qr(rng.normal(size=(4, 100, 2, 2)))[0]
    result = dpivot.relabel({"W": (loadings[:, None] + 0.05 * rng.normal(size=(4, 100, 12, 2))) @ turns})
    assert result.info["modes"] == [[0, 1, 3], [2]]
    table = result.summary()
    for column, truth in (("mean", loadings[0]), ("mean_mode_1", loadings[2])):
        means = table[column].to_numpy().reshape(12, 2)
        np.testing.assert_allclose(means @ means.T, truth @ truth.T, atol=0.1)


def modes_of(values):
    chains = np.arange(len(values)).repeat(values.shape[1])
    return group_chains(len(values), [Values(("x",), np.concatenate(values), chains, 1e-9)])[0]


@pytest.mark.parametrize(("chains", "draws", "correlation"), [(2, 200, 0.99), (4, 200, 0.98), (40, 20, 0.95)])
def test_slow_mixing_is_no_mode(chains, draws, correlation):
    rng = np.random.default_rng(0)
    assert all(len(modes_of(noise(rng, (chains, draws, 6), correlation))) == 1 for _ in range(10))


def test_a_chain_that_changes_its_mode_counts_where_it_mostly_is():
    values = noise(np.random.default_rng(0), (4, 200, 2))
    values[2, :60, 0] += 10
    values[3, :, 0] += 10
    assert modes_of(values) == [[0, 1, 2], [3]]


def test_a_symmetry_that_is_left_is_no_mode():
    values = noise(np.random.default_rng(0), (3, 200, 3)) + np.array([10, 20, 40])
    assert modes_of(values * np.array([1, -1, 1])[:, None, None]) == [[0, 1, 2]]
    assert modes_of(np.stack([values[0], values[1, :, ::-1]])) == [[0, 1]]


def runs(modes, concentration, seed=0):
    """Shares of 200 units, with an order of their own in each run."""
    rng = np.random.default_rng(seed)
    means = [0.02 + 0.94 * np.eye(3)[np.repeat(SOLUTIONS[each][2], 50)] for each in modes]
    shares = np.array([rng.gamma(concentration * each)[:, rng.permutation(3)] for each in means])
    return shares / shares.sum(axis=2, keepdims=True)


@pytest.mark.parametrize("concentration", [5, 50, 1e6])
@pytest.mark.parametrize("modes", ["AAAAAA", "AA", "AB", "ABC", "ABABCBA"])
def test_runs_are_grouped_however_noisy(modes, concentration):
    assert sorted(group_runs(runs(modes, concentration))) == sorted(expected(modes))


def test_runs_of_different_modes_are_not_averaged(tmp_path):
    for number, shares in enumerate(runs("BABAA", 1e4)):
        np.savetxt(tmp_path / f"run{number}.Q", shares, "%.5f")
    result = dpivot.relabel(tmp_path)
    assert result.info["modes"] == [[1, 3, 4], [0, 2]]
    assert "Mode 1: runs 0, 2 (in the input: run0.Q, run2.Q)" in result.diagnostics().warnings[0]
    assert result.membership.max("component").min() > 0.95
    assert result.summary("q")[["sd", "sd_mode_1"]].max(axis=None) < 0.01
    assert with_modes(without_modes(result)).info["modes"] == result.info["modes"]


def without_modes(result):
    """The record as an earlier release stored it."""
    info = {key: value for key, value in result.info.items() if key not in ("modes", "warnings")}
    return replace(result._record, info=info)


@pytest.mark.parametrize("modes", ["AAA", "ABA"])
def test_an_earlier_result_gets_its_modes_from_its_raw_draws(modes):
    record = without_modes(dpivot.relabel(fit(modes, 50)))
    info = with_modes(record).info
    assert info["modes"] == expected(modes) and len(info["warnings"]) == modes.count("B")
    assert "modes" not in with_modes(replace(record, constants={})).info


@pytest.mark.slow
@pytest.mark.parametrize("name", ["stuck.nc", "stuck_jags.nc"])
def test_the_stuck_fits(chains, name):
    result = dpivot.relabel(chains.parent / "fits" / name)
    assert result.info["modes"] == [[0, 1, 2], [3]]
    table, [warning] = result.summary("mu"), result.diagnostics().warnings
    np.testing.assert_allclose(np.sort(table["mean"]), [-8, -3, 5], atol=0.15)
    np.testing.assert_allclose(np.sort(table["mean_mode_1"]), [-5.8, 3, 8], atol=0.2)
    assert name != "stuck.nc" or ("density -627.0" in warning and "density -649.0" in warning)


@pytest.mark.slow
def test_the_thousand_genomes(chains, tmp_path):
    shutil.unpack_archive(chains.parent / "reported" / "thousand_genomes_runs.zip", tmp_path)
    five = dpivot.relabel(tmp_path / "k5")
    assert five.info["modes"] == [list(range(8))] and not five.diagnostics().warnings
    assert dpivot.relabel(tmp_path / "k7").info["modes"] == [[1, 3, 5, 7], [0, 6], [2, 4]]
