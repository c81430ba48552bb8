"""What dpivot prints when it is in doubt works when it is pasted, and gives the right numbers."""

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import dpivot
from tests.relabel.truths import DRAWS, Switching, assert_near, command, paste

STEPS = np.array([[0.95, 0.05], [0.3, 0.7]])


def transitions(chain):
    values = np.clip(chain.noisy(STEPS, 0.01), 0.001, None)
    return values / values.sum(axis=2, keepdims=True)


def test_one_refusal_has_all_that_is_needed(tmp_path):
    chain = Switching(2, stretch=DRAWS)
    np.savez(
        tmp_path / "my fit.npz",
        z=chain.labels,
        mu=chain.noisy([2, -2]),
        A=transitions(chain),
        sd_1=chain.noisy(1.0),
        sd_2=chain.noisy(3.0),
        **{"it's a weight": chain.noisy(0.2, 0.01)},
    )
    refused = command("relabel", tmp_path / "my fit.npz", "-o", tmp_path / "out.zarr", "--order-by", "mu")
    assert refused.exit_code == 2
    readings = [
        line.split("  if ")[0].strip()
        for line in refused.stderr.splitlines()
        if line.startswith("  --") and " A" in line
    ]
    assert readings[0] == "--permute A:0,1"
    assert sorted(readings[1:]) == ["--no-permute A", "--permute A:0", "--permute A:1"]
    assert paste(refused.stderr).exit_code == 0
    result = dpivot.open_result(tmp_path / "out.zarr")
    assert_near(result, "A", STEPS[::-1, ::-1], sd=0.01)
    assert_near(result, "sd_1", 3)
    assert_near(result, "it's a weight", 0.8, sd=0.01)


def test_the_labels_show_a_transition_matrix_that_never_switches():
    chain, states = Switching(2, stretch=DRAWS), [0]
    for _ in range(150):
        states.append(chain.random.choice(2, p=STEPS[states[-1]]))
    draws = {"z": np.tile(states, (DRAWS, 1)), "mu": chain.noisy([2, -2]), "A": transitions(chain)}
    assert_near(dpivot.relabel(draws, order_by="mu"), "A", STEPS[::-1, ::-1], sd=0.01)


@pytest.mark.parametrize("stretch", [1, 60])
@pytest.mark.parametrize("form", ["matrix", "flat", "rows"])
def test_a_transition_matrix_in_any_form_needs_no_option(form, stretch):
    chain = Switching(2, seed=3, stretch=stretch)
    truth = transitions(chain)

    def stored(values):
        rows = {"row1": values[:, 0], "row2": values[:, 1]}
        return {"matrix": {"A": values}, "flat": {"A": values.reshape(DRAWS, 4)}, "rows": rows}[form]

    result = dpivot.relabel(
        {"z": chain.labels, "mu": chain.draws_of([-2, 2]), **stored(chain.switched(truth, 0, 1))},
        order_by="mu",
    )
    for name, values in stored(truth).items():
        np.testing.assert_array_equal(result.posterior[name], values)


@pytest.mark.parametrize(("stated", "right"), [("A:0", "--permute A:0,1"), ("beta:0", "--no-permute beta")])
def test_a_named_axis_that_the_draws_contradict_is_warned_of(stated, right):
    chain = Switching(2)
    draws = {"z": chain.labels, "A": chain.switched(transitions(chain), 0, 1), "beta": chain.noisy([1, 4])}
    result = dpivot.relabel(draws, permute=stated)
    assert result.info["permuted"][stated[:-2]] == [0]
    assert result.diagnostics().verdict.startswith(f"{stated[:-2]} may be wrong")
    assert right in result.diagnostics().warnings[0]


def test_leaving_alone_what_plainly_switches_is_warned_of():
    chain = Switching()
    [warning] = dpivot.relabel({"z": chain.labels, "mu": chain.draws_of([0, 5, 9])}, no_permute="mu").info[
        "warnings"
    ]
    assert "--permute mu:0" in warning


def test_a_permuted_variable_that_still_jumps_is_named():
    chain = Switching()
    values = chain.draws_of([0, 50, 90]) + 2.0 * (chain.order[:, :1] == 0)
    result = dpivot.relabel({"z": chain.labels, "mu": values})
    assert result.info["permuted"] == {"mu": [0]} and "mu still depend on" in result.info["warnings"][0]


def test_chains_that_disagree_after_relabelling_are_named():
    chain = Switching(stretch=DRAWS)
    tau = chain.noisy(0.0) + 3 * (np.arange(DRAWS) >= DRAWS // 2)
    variables = {
        "z": (("chain", "draw", "unit"), chain.labels.reshape(2, -1, 30)),
        "tau": (("chain", "draw"), tau.reshape(2, -1)),
    }
    assert dpivot.relabel(xr.Dataset(variables)).diagnostics().verdict.startswith("tau may be wrong")


def test_a_few_switched_draws_in_a_long_chain_are_found():
    random, draws = np.random.default_rng(0), 30_000
    z, mu = np.tile([0, 1, 1, 0, 0], (draws, 1)), random.normal([5, -5], 0.1, (draws, 2))
    z[20_001:20_004], mu[20_001:20_004] = 1 - z[0], mu[20_001:20_004, ::-1].copy()
    assert_near(dpivot.relabel({"z": z, "mu": mu}), "mu", [5, -5])


def test_each_unit_s_probability_of_the_first_of_two_components():
    chain = Switching(2)
    truth = np.where(chain.truth == 0, 0.9, 0.2)
    values = chain.noisy(truth, 0.01)
    draws = {
        "z": chain.labels,
        "mu": chain.draws_of([0, 5]),
        "q": np.where(chain.order[:, :1] == 0, values, 1 - values),
    }
    assert_near(dpivot.relabel(draws, order_by="mu"), "q", truth, sd=0.01)


def test_what_fits_no_rule_is_passed_through_and_named():
    chain = Switching()
    gaps = np.diff(chain.draws_of([0, 5, 12]), axis=1)
    pairs = chain.draws_of([[0, 0.1, 0.5], [0.1, 0, 0.9], [0.5, 0.9, 0]], 0, 1)[:, [0, 0, 1], [1, 2, 2]]
    result = dpivot.relabel(
        {"z": chain.labels, "mu": chain.draws_of([0, 5, 9]), "gaps": gaps, "pairs": pairs}
    )
    assert result.info["passed_through"] == result.info["suspects"] == ["gaps", "pairs"]


def test_slowly_moving_effects_are_not_taken_for_alike_components():
    chain = Switching(2)
    drift = lfilter([np.sqrt(1 - 0.95**2)], [1, -0.95], chain.random.normal(size=(DRAWS, 2)), axis=0)
    effects = drift + np.array([0, 1.5])
    result = dpivot.relabel({"z": chain.labels, "effects": effects, "mu": chain.switched(effects[::-1])})
    assert result.info["permuted"] == {"mu": [0]}


def test_an_assumption_never_shortens_a_variable():
    still, moving = Switching(3, stretch=DRAWS), Switching(4, units=40)
    draws = {"first": still.labels, "second": moving.labels, "sd": moving.noisy(np.ones(4))}
    assert dpivot.relabel(draws).posterior["sd"].shape == (DRAWS, 4)


def test_the_advice_for_an_entry_that_no_label_points_to_costs_no_draws():
    chain = Switching()
    beta = np.column_stack([chain.noisy(20.0), chain.draws_of([0, 5, 9])])
    draws = {"z": chain.labels, "mu": chain.draws_of([0, 5, 9]), "beta": beta}
    assert "--permute 'beta[1:4]'" in dpivot.relabel(draws, no_permute="beta").info["warnings"][0]
    result = dpivot.relabel(draws, permute="beta[1:4]", order_by="mu")
    assert result.kept_fraction == 1
    assert_near(result, "beta", [20, 0, 5, 9])


def test_labels_of_another_mixture_among_the_predictions_are_named():
    chain, other = Switching(), Switching(2, seed=5, stretch=7)
    groups = {
        "posterior": xr.Dataset({"z": (("chain", "draw", "unit"), chain.labels[None])}),
        "posterior_predictive": xr.Dataset({"kind": (("chain", "draw", "new"), other.labels[None])}),
    }
    states = dpivot.relabel(xr.DataTree.from_dict(groups)).info["states"]
    assert states["posterior_predictive/kind"] == "doubtful"
