"""The method of parameters, on made-up chains whose truth is known."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import softmax

import dpivot
from tests.relabel.engines import SmallBlocks, engine_with
from tests.relabel.marginal import (
    CHAINS,
    DRAWS,
    LENGTH,
    around,
    fit,
    orders,
    relabel,
    share_right,
    sparse_mixture,
    switch,
)
from tests.relabel.problems import mixture, problem_of, solve

NOISE = np.random.default_rng(3).normal(size=(DRAWS, 8))


@pytest.mark.parametrize("switching", ["between chains", "within chains", "in every draw"])
def test_a_chain_without_allocations_needs_no_option(switching):
    order, slopes = orders(3, switching), around([100, -50, 30], 1)
    result = relabel({"a": switch(around([-4, 0, 5], 0.2), order), "b": slopes})
    assert (result.info["method"], result.kept_fraction, result.info["warnings"]) == ("parameters", 1, [])
    assert share_right(result, order) == 1
    np.testing.assert_array_equal(result.posterior["b"], slopes)
    np.testing.assert_allclose(result.relabelling["certainty"], 1)


def test_each_parameter_may_tell_only_some_groups_apart():
    order = np.repeat([[0, 1, 2], [0, 2, 1], [1, 0, 2], [0, 1, 2]], LENGTH, axis=0)
    means, spreads = around([0, 0, 5], 0.1), around([1, 3, 3], 0.1, seed=2)
    assert share_right(relabel({"a": switch(means, order), "b": switch(spreads, order)}), order) == 1


def test_one_switched_draw_is_evidence_where_the_groups_lie_far_apart():
    order = orders(3, "never").copy()
    order[321] = order[321, ::-1]
    assert share_right(relabel({"a": switch(around([-4, 0, 5], 0.1), order)}), order) == 1


@pytest.mark.parametrize(("factor", "shift"), [(1e6, 0), (1e-9, 0), (1, 1e5), (-3, 7)])
@pytest.mark.slow
def test_the_units_of_a_parameter_do_not_matter(factor, shift):
    order = orders(3, "in every draw")
    means, spreads = switch(around([0, 3, 9], 1), order), switch(np.exp(around([0, 1, 0], 0.6, 2)), order)
    expected = relabel({"a": means, "b": spreads}).relabelling["permutation"]
    for changed in ({"a": means * factor + shift, "b": spreads}, {"a": means, "b": spreads * factor + shift}):
        np.testing.assert_array_equal(relabel(changed).relabelling["permutation"], expected)


def test_skewed_parameters_get_a_scale_of_their_own():
    order = orders(3, "in every draw")
    assert share_right(relabel({"a": switch(np.exp(around([0, 2.5, 5], 0.5)), order)}), order) > 0.99


@pytest.mark.parametrize("axes", [(0,), (1,), (0, 1)])
def test_the_axes_of_a_square_array(axes):
    order, values = orders(3, "between chains"), around([[4, 0, 1], [2, 7, -1], [-3, -2, 9]], 0.1)
    result = relabel({"a": switch(values, order, *axes)})
    assert result.info["permuted"] == {"a": list(axes)}
    assert share_right(result, order) == 1


def test_a_variable_too_large_for_the_first_sample():
    order = orders(2, "between chains")
    topics = softmax(around(np.random.default_rng(0).normal(size=(2, 300)), 0.1), axis=2)
    assert share_right(relabel({"a": switch(topics, order), "b": NOISE[:, 0]}), order) == 1


def test_chains_that_differ_in_their_labelling_alone_are_permuted_whole():
    order = orders(2, "between chains")
    result = relabel({"a": switch(around([0, 2.2], 1), order)})
    assert share_right(result, order) == 1  # sorting would swap 6% of the draws
    assert result.info["warnings"] == []


def test_a_chain_in_a_minor_mode_does_not_hide_the_switching():
    order, means = orders(3, "between chains"), around([-4, 0, 5], 0.1)
    means[-LENGTH:] += [0, -3.8, -2.5]
    permutation = relabel({"a": switch(means, order)}).relabelling["permutation"].values
    groups = np.take_along_axis(order, permutation.astype(int), axis=1)[:-LENGTH]
    assert (groups == groups[0]).all()


def drifting(autocorrelation):
    steps = NOISE[:, :3].reshape(CHAINS, LENGTH, 3)
    return lfilter([1], [1, -autocorrelation], steps, axis=1).reshape(DRAWS, 3)


@pytest.mark.parametrize(
    "variables",
    [
        pytest.param({"u": NOISE[:, :2]}, id="two exchangeable effects"),
        pytest.param({"u": NOISE, "theta": 4 + np.exp(around([0], 1)) * NOISE}, id="eight schools"),
        pytest.param({"u": NOISE[:, :2] - NOISE[:, :2].mean(axis=1, keepdims=True)}, id="sum to zero"),
        pytest.param({"u": softmax(NOISE[:, :3], axis=1)}, id="shares"),
        pytest.param({"u": np.exp(2 * NOISE[:, :4])}, id="skewed"),
        pytest.param({"u": [0, 8, 16] + NOISE[:, :3] / abs(NOISE[:, 3:6]) ** 0.5}, id="outliers"),
        pytest.param({"u": np.sort(NOISE[:, :3])}, id="ordered"),
        pytest.param({"u": around([-4, 0, 5], 0.2)}, id="a mixture that never switches"),
        pytest.param({"u": NOISE[:, 0]}, id="a scalar"),
    ],
)
def test_sorting_is_not_taken_for_switching(variables):
    with pytest.raises(dpivot.InputError, match=r"No label switching was found.*use the draws as they are"):
        relabel(variables)


@pytest.mark.parametrize(
    "variables",
    [
        pytest.param({"u": drifting(0.99)}, id="slow mixing"),
        pytest.param({"u": drifting(1)}, id="random walks"),
        pytest.param({"u": np.repeat(NOISE[:CHAINS, :3], LENGTH, axis=0) + drifting(0) / 10}, id="stuck"),
    ],
)
def test_chains_that_have_not_mixed_are_neither_sorted_nor_cleared(variables):
    with pytest.raises(dpivot.InputError, match=r"draws yet\. R-hat reaches [12]\.\d\d, for u") as refusal:
        relabel(variables)
    assert "as they are" not in str(refusal.value)


def test_a_named_mixture_that_never_switches_comes_back_as_it_was():
    means = around([0, 2.5, 9], 1)
    result = relabel(fit({"a": means}, dim="component"))
    np.testing.assert_array_equal(result.posterior["a"], means)
    assert result.info["notes"][-1].startswith("No label switching was found")


def test_the_name_of_a_dimension_is_no_reason_to_sort():
    with pytest.raises(dpivot.InputError, match="No label switching was found"):
        relabel(fit({"a": NOISE[:, :3]}, dim="component"))


def test_components_that_the_user_names_are_matched_with_a_warning():
    [warning] = relabel({"a": NOISE[:, :3]}, permute="a").info["warnings"]
    assert "partly sorting" in warning and "Nothing in the draws shows that they switch" in warning


def test_the_certainty_is_near_the_share_of_right_assignments():
    order = orders(3, "in every draw")
    result = relabel({"a": switch(around([0, 2.2, 20], 1), order)}, order_by="a")
    groups = np.take_along_axis(order, result.relabelling["permutation"].values.astype(int), axis=1)
    np.testing.assert_allclose(
        result.relabelling["certainty"], (groups == [0, 1, 2]).mean(axis=0), atol=0.025
    )
    assert "Components overlap" in result.info["warnings"][0]


def test_a_repeated_parameter_adds_no_certainty():
    values = switch(around([0, 2.2, 20], 1), orders(3, "in every draw"))
    once, thrice = relabel({"a": values}), relabel({"a": values, "b": 2 * values, "c": values - 1})
    np.testing.assert_allclose(thrice.relabelling["certainty"], once.relabelling["certainty"], atol=0.01)


@pytest.mark.parametrize(("groups", "count"), [(None, 8), ("auto", 3), (3, 3), (2, 2)])
@pytest.mark.slow
def test_spare_components(groups, count):
    order = orders(8, "in every draw")
    mu, w = (switch(values, order) for values in sparse_mixture())
    result = relabel({"mu": mu, "w": w}, groups=groups)
    heaviest = np.argsort(-result.posterior["w"].values.mean(axis=0))[:3]
    means = result.posterior["mu"].values[:, heaviest]
    assert (result.info["groups"], result.info["warnings"]) == (count, [])
    assert (abs(means - [-4, 0, 5][:count]) < 0.5).all()
    assert ("3 groups in use" in " ".join(result.info["notes"])) == (groups is None)


@pytest.mark.parametrize(("groups", "message"), [(2, "no weights that sum to one"), (4, "only 3 components")])
def test_a_number_of_groups_that_cannot_be_had(groups, message):
    with pytest.raises(dpivot.InputError, match=message):
        relabel({"a": switch(around([-4, 0, 5], 0.2), orders(3, "in every draw"))}, groups=groups)


@pytest.mark.parametrize("missing", [np.nan, np.inf])
def test_a_draw_with_a_missing_value_is_matched_by_its_others(missing):
    order = orders(3, "in every draw")
    values = switch(around([-4, 0, 5], 0.2), order)
    values[LENGTH + 4, 1] = missing
    result = relabel({"a": values})
    assert share_right(result, order) == 1
    assert result.info["warnings"][0].startswith("a is missing or infinite at chain 1, draw 4.")


def test_options_of_the_pivots_still_ask_for_allocations():
    for options in ({"method": "pivotal"}, {"criterion": "mus"}):
        with pytest.raises(dpivot.InputError, match="needs allocations"):
            relabel({"a": switch(around([-4, 0, 5], 0.2), orders(3, "in every draw"))}, **options)


def test_the_certainty_does_not_depend_on_the_blocks():
    chain = mixture(gap=1.0, draws=120)
    whole, cut = (
        solve("parameters", problem_of(chain, engine)) for engine in (None, engine_with(SmallBlocks))
    )
    assert whole.arrays["certainty"].values.min() < 1
    np.testing.assert_array_equal(whole.arrays["certainty"].values, cut.arrays["certainty"].values)
