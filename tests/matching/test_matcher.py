"""The loop that matches draws to groups, by each kind of evidence."""

import numpy as np
import pytest

from dpivot._matching.matcher import fit_matcher, in_parts
from dpivot._matching.parameters import PARAMETERS, FitSettings, fit_parameters, parameter_evidence
from dpivot._matching.transformation import Transformation
from dpivot._matching.units import LABELS, PROBABILITIES, label_evidence, match_labels, probability_evidence
from tests.relabel.marginal import DRAWS, LENGTH, around, orders, switch
from tests.relabel.problems import agreement

CHAINS, SETTINGS = np.arange(DRAWS) // LENGTH, FitSettings(starts=2, rounds=10)
CENTRES = [[-4, 1], [0, 3], [5, 2]]
switchings = pytest.mark.parametrize(
    "switching", ["never", "between chains", "within chains", "in every draw"]
)


def share_right(match, order):
    return agreement(match.permutation, np.argsort(order))


def labels_of(order, groups, stray=0.1):
    random = np.random.default_rng(0)
    strays = random.choice(groups, (DRAWS, len(groups)))
    true = np.where(random.random(strays.shape) < stray, strays, groups)
    return np.take_along_axis(np.argsort(order), true, axis=1).astype(np.uint8)


@switchings
def test_parameters(switching):
    order = orders(3, switching)
    match = fit_parameters(switch(around(CENTRES, 0.2), order), CHAINS, SETTINGS).match
    assert share_right(match, order) == 1 and match.error_probability().max() < 1e-3


@switchings
def test_labels(switching):
    order = orders(3, switching)
    assert share_right(match_labels(labels_of(order, np.arange(40) % 3), CHAINS, 3)[1], order) == 1


def test_probabilities():
    order = orders(3, "in every draw")
    gammas = np.random.default_rng(0).gamma(5 + 10 * np.eye(3)[:, np.arange(40) % 3], size=(DRAWS, 3, 40))
    evidence = probability_evidence(switch(gammas / gammas.sum(axis=1, keepdims=True), order))
    start = np.where(CHAINS[:, None] == 0, np.argsort(order), np.arange(3))
    assert share_right(fit_matcher({PROBABILITIES: evidence}, CHAINS, [start], 10)[1], order) == 1


def test_the_costs_of_two_kinds_of_evidence_add():
    """The labels know group 0 only, and the parameters group 3 only, beside one that both know."""
    order = orders(4, "in every draw")
    labels = labels_of(order, np.arange(20) % 2)
    features = switch(around([[0.0], [0], [0], [1]], 0.05), order)
    evidence = {LABELS: label_evidence(labels, 4), PARAMETERS: parameter_evidence(features)}
    start = np.where(CHAINS[:, None] < 2, np.argsort(order), np.arange(4))
    assert share_right(fit_matcher(evidence, CHAINS, [start], 10)[1], order) == 1
    for name, each in evidence.items():
        assert share_right(fit_matcher({name: each}, CHAINS, [start], 10)[1], order) < 0.9


def test_the_best_start_wins_wherever_it_stands():
    order = orders(3, "in every draw")
    evidence = {PARAMETERS: parameter_evidence(switch(around(CENTRES, 0.2), order))}
    starts = [Transformation.identity(DRAWS, 3).rows, np.argsort(order)]
    for each in (starts, starts[::-1]):
        assert share_right(fit_matcher(evidence, CHAINS, each, 1)[1], order) == 1


def test_groups_that_overlap_are_not_sorted_in_chains_that_never_switch():
    order = orders(2, "between chains")
    values = switch(around([[0.0], [2.0]], 1), order)
    assert share_right(fit_parameters(values, CHAINS, SETTINGS).match, order) == 1


def test_one_switched_draw_in_a_steady_chain_is_found():
    order = orders(3, "never")
    order[77] = order[77, ::-1]
    match = fit_parameters(switch(around(CENTRES, 0.2), order), CHAINS, SETTINGS).match
    assert np.flatnonzero(match.transformation.moved).tolist() == [77]


def test_groups_of_one_law_are_not_called_certain():
    match = fit_parameters(around([[0.0], [0.0], [9.0]], 1), CHAINS, SETTINGS).match
    errors = np.sort(match.error_probability().mean(axis=0))
    assert errors[0] < 0.01 and errors[1] > 0.1


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_units_of_a_feature_and_a_wild_value_do_not_matter(unit):
    order, values = orders(3, "in every draw"), around(CENTRES, 0.2) * [unit, 1]
    values[5, 0, 1] = 1e6
    assert share_right(fit_parameters(switch(values, order), CHAINS, SETTINGS).match, order) == 1


def test_a_draws_match_does_not_depend_on_its_block():
    values = switch(around(CENTRES, 1), orders(3, "within chains"))
    fit = fit_parameters(values, CHAINS, SETTINGS)
    blocks = [
        fit.matcher.match({PARAMETERS: fit.scales(values[rows])}, CHAINS[rows]).permutation
        for rows in np.array_split(np.arange(DRAWS), 37)
    ]
    np.testing.assert_array_equal(np.concatenate(blocks), fit.match.permutation)


def test_only_the_given_components_are_put_in_order():
    order = orders(5, "in every draw")
    labels, truth = labels_of(order, np.arange(40) % 3), np.argsort(order)[:, :3]
    matcher, _ = fit_matcher({LABELS: label_evidence(labels, 5)}, CHAINS, [truth], 10)
    among = np.argsort(order)[:, [4, 0, 1]]
    match = matcher.match({LABELS: labels}, CHAINS, among)
    np.testing.assert_array_equal(match.permutation, np.argsort(order)[:, [0, 1, 4]])


@pytest.mark.parametrize(("draws", "components"), [(0, 3), (1, 1), (100_000, 3), (7, 5000)])
def test_the_parts_cover_every_draw_once(draws, components):
    assert [draw for part in in_parts(draws, components) for draw in range(draws)[part]] == list(range(draws))
