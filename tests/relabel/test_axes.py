import numpy as np
import pytest

import dpivot
from tests.synthetic import switching

LEAD = ("chain", "draw")


@pytest.fixture
def chain():
    """With `group[chain, draw, raw label]` at hand, to make more variables that switch."""
    dataset = switching(named=False, stray=0)
    return dataset, np.rint(dataset["mu"].values / 10).astype(int)


def add(dataset, **arrays):
    generator = np.random.default_rng(5)
    return dataset.assign(
        {
            name: (
                (*LEAD, *(f"{name}_dim_{axis}" for axis in range(values.ndim - 2))),
                values + generator.normal(0, 0.01, values.shape),
            )
            for name, values in arrays.items()
        }
    )


def test_axes_of_the_same_length_are_told_apart(chain):
    dataset, group = chain
    table = np.arange(9.0).reshape(3, 3) ** 2
    dataset = add(
        dataset,
        rows=table[group],
        columns=table[group].swapaxes(2, 3),
        transitions=table[group[..., :, None], group[..., None, :]],
        beta=np.broadcast_to([0.9, -0.5, 0.4], group.shape),
    )
    result = dpivot.relabel(dataset, order_by="mu")
    assert result.info["permuted"] == {"mu": [0], "rows": [0], "columns": [1], "transitions": [0, 1]}
    assert result.info["passed_through"] == ["tau", "beta"]
    assert not result.info["warnings"]
    for name, expected in (("rows", table), ("columns", table.T), ("transitions", table)):
        np.testing.assert_allclose(result.posterior[name], np.broadcast_to(expected, (240, 3, 3)), atol=0.1)


def noted(result, words):
    return any(words in note for note in result.info["notes"])


@pytest.mark.parametrize("seed", range(4))
def test_a_vector_whose_entries_are_alike_is_permuted_with_a_note(seed):
    dataset = add(
        switching(named=False, seed=seed), sigma=np.random.default_rng(seed).normal(size=(2, 120, 3))
    )
    result = dpivot.relabel(dataset)
    assert result.info["permuted"]["sigma"] == [0] and noted(result, "--no-permute sigma")
    assert not noted(dpivot.relabel(dataset, permute="sigma"), "sigma")
    left = dpivot.relabel(dataset, no_permute="sigma")
    assert "sigma" in left.info["passed_through"] and not left.info["warnings"]


def test_a_shared_dimension_settles_what_the_draws_cannot(chain):
    dataset = add(chain[0], sigma=np.ones((2, 120, 3)))
    dataset["sigma"] = (dataset["mu"].dims, dataset["sigma"].values)
    assert dpivot.relabel(dataset).info["permuted"] == {"mu": [0], "sigma": [0]}


def test_the_users_word_wins(chain):
    dataset = add(chain[0], beta=np.broadcast_to([0.9, -0.5, 0.4], (2, 120, 3)))
    assert dpivot.relabel(dataset, permute={"beta": 0}, no_permute="mu").info["permuted"] == {"beta": [0]}


def test_a_dimension_called_component_is_checked_against_the_draws(chain):
    dataset = add(chain[0], loading=np.broadcast_to([0.9, -0.5, 0.4], (2, 120, 3))).rename(
        loading_dim_0="component"
    )
    assert dpivot.relabel(dataset).info["permuted"] == {"mu": [0]}
    assert dpivot.relabel(dataset, component_dim="mu_dim_0").info["permuted"] == {"mu": [0]}


def test_where_no_draw_moves_nothing_is_refused_until_groups_are_renumbered():
    generator = np.random.default_rng(0)
    draws = {
        "z": np.tile([0, 1, 1, 0, 0], (50, 1)),
        "mu": generator.normal([5, -5], 1, (50, 2)),
        "s": generator.normal([1, 3], 0.1, (50, 2)),
    }
    np.testing.assert_array_equal(dpivot.relabel(draws).posterior["s"], draws["s"])
    with pytest.raises(dpivot.InputError, match='permute="s:0"'):
        dpivot.relabel(draws, order_by="mu")
    np.testing.assert_array_equal(
        dpivot.relabel(draws, order_by="mu", permute="s").posterior["s"], draws["s"][:, ::-1]
    )


def test_one_switched_draw_is_enough_where_it_stands_out():
    z, mu = np.tile([0, 1, 1, 0, 0], (200, 1)), np.random.default_rng(0).normal([5, -5], 0.1, (200, 2))
    z[77], mu[77] = 1 - z[77], mu[77, ::-1].copy()
    assert (dpivot.relabel({"z": z, "mu": mu}).posterior["mu"][:, 0] > 4).all()


def test_twins_follow_or_are_left_out(chain):
    dataset, group = chain
    dataset = add(
        dataset,
        w=np.array([0.2, 0.3, 0.5])[group],
        w_simplex__=np.ones((2, 120, 2)),
        mu_log__=np.ones((2, 120, 3)),
    )
    result = dpivot.relabel(dataset)
    assert "w_simplex__" not in result.posterior and "w_simplex__ is left out" in " ".join(
        result.info["notes"]
    )
    assert result.info["permuted"]["mu_log__"] == [0]


def test_components_in_separate_variables(chain):
    dataset = chain[0].assign({f"mu_{at}": chain[0]["mu"][..., at] for at in range(3)}).drop_vars("mu")
    for named in (None, "mu", "mu=mu_0,mu_1,mu_2", {"mu": ["mu_0", "mu_1", "mu_2"]}):
        posterior = dpivot.relabel(dataset, components=named, order_by="mu").posterior
        np.testing.assert_allclose([posterior[f"mu_{at}"].mean() for at in range(3)], [0, 10, 20], atol=0.2)


def test_a_scalar_weight_becomes_one_minus_itself():
    dataset = switching(groups=2, stray=0)
    dataset = add(dataset, theta=np.where(dataset["mu"][..., 0] < 5, 0.2, 0.8))
    raw = dataset["theta"].values.ravel()
    for weight in (None, "theta"):
        theta = dpivot.relabel(dataset, weight=weight, order_by="mu").posterior["theta"]
        np.testing.assert_array_equal(theta, np.where(raw < 0.5, raw, 1 - raw))


def test_what_still_switches_is_warned_of(chain):
    dataset = add(chain[0], two_of_three=chain[0]["mu"].values[..., :2])
    with pytest.warns(dpivot.RelabellingWarning, match="two_of_three depend on how the sampler numbered"):
        result = dpivot.relabel(dataset)
    assert result.info["warnings"][0] in result.diagnostics().warnings
    assert not dpivot.relabel(dataset, no_permute="two_of_three").info["warnings"]


def test_a_weight_is_asked_about_where_every_draw_swaps():
    generator = np.random.default_rng(0)
    draws = {"mu": generator.normal([5, -5], 1, (50, 2)), "theta": generator.uniform(0.2, 0.3, 50)}
    with pytest.raises(dpivot.InputError, match='weight="theta"'):
        dpivot.relabel(draws, method="ordering", order_by="mu")
    result = dpivot.relabel(draws, method="ordering", order_by="mu", weight="theta")
    np.testing.assert_array_equal(result.posterior["theta"], 1 - draws["theta"])


@pytest.mark.parametrize("options", [{}, {"component_dim": "component"}])
def test_a_second_component_axis_under_another_name_is_found(chain, options):
    dataset, group = chain
    dataset = add(dataset, A=(np.arange(9.0).reshape(3, 3) ** 2)[group[..., :, None], group[..., None, :]])
    dataset["A"] = ((*LEAD, "component", "next"), dataset["A"].values)
    assert dpivot.relabel(dataset, **options).info["permuted"] == {"mu": [0], "A": [0, 1]}


@pytest.mark.parametrize("seed", range(10))
def test_sizes_of_equal_groups_are_never_passed_through(seed):
    dataset = switching(named=False, stray=0.02, seed=seed)
    dataset["n"] = ((*LEAD, "n_dim_0"), (dataset["z"].values[..., None] == range(3)).sum(axis=2))
    posterior = dpivot.relabel(dataset).posterior
    np.testing.assert_array_equal(posterior["n"], (posterior["z"].values[..., None] == range(3)).sum(axis=1))


def test_a_flattened_matrix_is_not_cut(chain):
    mu = chain[0]["mu"].values
    dataset = add(chain[0].drop_vars("mu"), flat=np.concatenate([mu, -mu], axis=2))
    for options in ({}, {"permute": "flat"}, {"permute": "flat:2xK"}):
        result = dpivot.relabel(dataset, order_by="flat", **options)
        np.testing.assert_allclose(
            result.posterior["flat"].mean("sample"), [0, 10, 20, 0, -10, -20], atol=0.2
        )
        assert result.info["groups"] == 3 and not result.info["warnings"]
    [warning] = dpivot.relabel(dataset, permute="flat:0").info["warnings"]
    assert "contradict" in warning and "--permute flat:2xK" in warning


def test_a_twin_follows_the_variable_that_orders_an_unswitched_chain():
    sigma = np.random.default_rng(0).normal([5, 1], 0.1, (50, 2))
    draws = {"z": np.tile([0, 1, 1, 0, 0], (50, 1)), "sigma": sigma, "sigma_log__": np.log(sigma)}
    np.testing.assert_array_equal(
        dpivot.relabel(draws, order_by="sigma").posterior["sigma_log__"], np.log(sigma)[:, ::-1]
    )


@pytest.mark.parametrize("noise", [0.01, 10])
def test_shares_of_something_else_are_not_taken_for_class_probabilities(chain, noise):
    generator = np.random.default_rng(0)
    shares = np.exp(generator.normal(size=(30, 3)) + generator.normal(0, noise, (2, 120, 30, 3)))
    shares /= shares.sum(axis=-1, keepdims=True)
    dataset = chain[0].assign(diet=((*LEAD, "unit", "food"), shares))
    result = dpivot.relabel(dataset)
    assert "diet" in result.info["passed_through"] or (noise == 10 and noted(result, "--no-permute diet"))
    assert result.kept_fraction == 1 and result.posterior["mu"].std("sample").max() < 0.6
    assert dpivot.relabel(dataset, no_permute="diet").info["permuted"] == {"mu": [0]}


def test_components_that_differ_in_one_late_entry_are_found(chain):
    dataset, group = chain
    loadings = np.zeros((*group.shape, 500))
    loadings[..., 333] = group
    result = dpivot.relabel(dataset.assign(b=((*LEAD, "b_0", "b_1"), loadings)), permute="mu", order_by="mu")
    np.testing.assert_array_equal(result.posterior["b"][..., 333], np.broadcast_to([0, 1, 2], (240, 3)))


def test_one_late_entry_that_still_switches_is_warned_of(chain):
    dataset, group = chain
    values = np.zeros((2, 120, 1000))
    values[..., 777] = group[..., 0]
    assert "rest depend on" in dpivot.relabel(add(dataset, rest=values), permute="mu").info["warnings"][0]


def test_rows_of_a_transition_matrix_in_separate_variables(chain):
    dataset, group = chain
    table = np.arange(9.0).reshape(3, 3) ** 2
    rows = table[group[..., :, None], group[..., None, :]]
    dataset = add(dataset, **{f"A_{at}": rows[:, :, at] for at in range(3)})
    posterior = dpivot.relabel(dataset, components="A", order_by="mu").posterior
    np.testing.assert_allclose([posterior[f"A_{at}"].mean("sample") for at in range(3)], table, atol=0.1)


def test_what_looks_alike_either_way_is_moved_but_never_changed():
    dataset, same = switching(groups=2, stray=0), np.ones((2, 120))
    result = dpivot.relabel(add(dataset, sd_0=3 * same, sd_1=3 * same, theta=same / 2))
    assert result.info["composites"] == {"sd": ["sd_0", "sd_1"]} and not result.info["warnings"]
    assert noted(result, "--no-permute sd_0 --no-permute sd_1") and noted(result, "--weight theta")
    assert dpivot.relabel(add(dataset, rate=same / 10)).info["passed_through"] == ["tau", "rate"]


def test_a_longer_axis_keeps_the_entries_after_the_components(chain):
    dataset, group = chain
    dataset = add(dataset, longer=np.concatenate([group, np.full((2, 120, 2), [7, 9])], axis=2))
    for permute in (None, "mu"):
        result = dpivot.relabel(dataset, permute=permute, order_by="mu")
        np.testing.assert_allclose(result.posterior["longer"], [[0, 1, 2, 7, 9]] * 240, atol=0.06)
        assert not result.info["warnings"]
