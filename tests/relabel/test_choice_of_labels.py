"""Which variable holds the labels, and what they count from."""

import numpy as np

import dpivot
from tests.relabel.marginal import DRAWS, around, orders, relabel, switch
from tests.relabel.outcomes import assert_no_doubts, assert_restored, sweep

ORDER, MU, GROUPS = orders(3, "within chains"), around([-4, 0, 5], 0.1), np.arange(45) % 3
LABELS, SWITCHED = np.argsort(ORDER)[:, GROUPS], switch(MU, ORDER)
RANDOM = np.random.default_rng(5)
NO_LABELS = {
    "counts": RANDOM.poisson(0.4, (DRAWS, 45)).clip(max=2),
    "counts that differ by unit": RANDOM.binomial(2, np.linspace(0.05, 0.95, 45), (DRAWS, 45)),
    "large counts": RANDOM.poisson(np.linspace(1, 30, 45), (DRAWS, 45)),
    "a constant column": np.tile(np.arange(45) // 15, (DRAWS, 1)),
    "zeros": np.zeros((DRAWS, 45), int),
    "padding": np.full((DRAWS, 45), -1),
}
no_labels = sweep("other", NO_LABELS.values(), ids=NO_LABELS)


def assert_right(result, **others):
    assert result.kept_fraction == 1
    for name, values in {"mu": MU, **others}.items():
        assert_restored(result, name, values)


@sweep("name", ["year_regime", "state_new", "y_class", "z_rep", "pred", "foo"])
def test_labels_that_switch_are_labels_by_any_name(name):
    result = relabel({"mu": SWITCHED, name: LABELS + 1}, order_by="mu")
    assert result.info["input"]["allocations"] == name
    assert_right(result, **{name: np.tile(GROUPS + 1, (DRAWS, 1))})
    assert_no_doubts(result)


@no_labels
def test_other_whole_numbers_beside_the_labels_stay(other):
    result = relabel({"n": other, "mu": SWITCHED, "year_regime": LABELS}, order_by="mu")
    assert list(result.labellings) == ["year_regime"]
    assert_right(result, n=other)
    assert_no_doubts(result)


@no_labels
@sweep("name", ["n", "z"])
@sweep("method", [None, "parameters"])
def test_other_whole_numbers_do_not_stand_in_for_labels(other, name, method):
    assert_right(relabel({name: other, "mu": SWITCHED}, order_by="mu", method=method), **{name: other})


def test_the_method_parameters_relabels_true_labels_too():
    result = relabel({"mu": SWITCHED, "state_new": LABELS}, method="parameters", order_by="mu")
    assert_right(result, state_new=np.tile(GROUPS, (DRAWS, 1)))


def test_two_vectors_of_labels_of_the_same_components():
    result = relabel({"mu": SWITCHED, "z": LABELS, "z_new": LABELS[:, :9]}, order_by="mu")
    assert_right(result, z_new=np.tile(GROUPS[:9], (DRAWS, 1)))
    assert_no_doubts(result)


@sweep("first_label", [0, 1])
@sweep("name", ["largest", "z_next"])
def test_a_scalar_label_of_the_same_components(first_label, name):
    raw = {"mu": SWITCHED, "z": LABELS + first_label, name: LABELS[:, 1] + first_label}
    result = relabel(raw, order_by="mu")
    assert_right(result, **{name: np.full(DRAWS, 1 + first_label)})
    assert_no_doubts(result)


def test_a_scalar_count_in_the_range_of_the_labels_stays():
    count = np.random.default_rng(0).choice([1, 2, 3], DRAWS, p=[0.1, 0.2, 0.7])
    result = relabel({"mu": SWITCHED, "z": LABELS + 1, "k": count}, order_by="mu")
    assert_right(result, k=count)
    assert_no_doubts(result)


@sweep("rows", [[0], [0, 150, 300, 450]], ids=["one chain", "every chain"])
def test_a_placeholder_row_does_not_decide_the_first_label(rows):
    z = LABELS + 1
    z[rows] = np.arange(45) == 0
    try:
        result = relabel({"mu": SWITCHED, "z": z}, order_by="mu")
    except dpivot.InputError as error:
        assert "burn_in" in str(error)
        result = relabel({"mu": SWITCHED, "z": z}, order_by="mu", burn_in=1)
    assert result.info["input"]["first_label"] == 1
    np.testing.assert_allclose(result.posterior["mu"].values - [-4, 0, 5], 0, atol=0.55)


@sweep("first", [0, 1])
def test_ranks_of_effects_that_lie_apart_are_no_labels(first):
    effects = around(np.arange(8) / 2, 0.1)
    raw = {"theta": effects, "rank": effects.argsort(axis=1).argsort(axis=1) + first}
    try:
        result = relabel(raw)
    except dpivot.InputError as error:
        assert "as they are" in str(error)
        return
    assert result.kept_fraction == 1
    for name, values in raw.items():
        assert_restored(result, name, values)


def test_labels_that_the_user_names_are_used_whatever_they_look_like():
    result = relabel({"mu": SWITCHED, "y_rep": LABELS, "z": NO_LABELS["counts"]}, z="y_rep", order_by="mu")
    assert_right(result, z=NO_LABELS["counts"])
