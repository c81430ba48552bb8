"""The kernels of the matcher, against plain NumPy and brute force."""

from itertools import combinations, permutations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import huber

from dpivot._kernels.costs import HUBER, cheapest, error_probabilities, feature_costs, label_costs
from dpivot._kernels.matching import raised_scores

DRAWS = 5
randoms, groups, spares = (
    st.integers(0, 10_000).map(np.random.default_rng),
    st.integers(1, 4),
    st.integers(0, 2),
)


def some_permutations(random, groups, components):
    rows = random.permuted(np.tile(np.arange(components, dtype=np.int32), (DRAWS, 1)), axis=1)
    return np.ascontiguousarray(rows[:, :groups])


def total(cost, row):
    return cost[np.arange(len(row)), list(row)].sum()


def swap_losses(cost, row):
    losses = {}
    for pair in combinations(range(len(row)), 2):
        swapped = row.copy()
        swapped[list(pair)] = row[list(pair[::-1])]
        losses[pair] = total(cost, swapped) - total(cost, row)
    return losses


@given(randoms, groups, spares)
def test_label_costs(random, groups, spare):
    labels = random.integers(0, groups + spare, (DRAWS, 11), np.uint8)
    logs = np.log(random.dirichlet(np.ones(groups), 11))
    expected = -np.einsum("duc,ug->dgc", np.eye(groups + spare)[labels], logs)
    found = label_costs(labels, logs, raised_scores(logs), groups + spare)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_label_costs_where_each_unit_visits_few_of_many_groups():
    random = np.random.default_rng(0)
    labels = random.integers(0, 43, (DRAWS, 200), np.uint8)
    logs = random.normal(size=(200, 1)) + random.exponential(size=(200, 40)) * (
        random.random((200, 40)) < 0.05
    )
    raised = raised_scores(logs)
    assert 0 < len(raised[3]) < 600
    expected = -np.einsum("duc,ug->dgc", np.eye(43)[labels], logs)
    np.testing.assert_allclose(label_costs(labels, logs, raised, 43), expected, atol=1e-12)


@given(randoms, groups, spares, st.sampled_from([np.nan, np.inf, -1e300]))
def test_feature_costs(random, groups, spare, missing):
    features = random.normal(0, 5, (DRAWS, groups + spare, 3))
    mean, sd, if_present, if_absent = random.uniform(0.3, 2, (4, groups, 3))
    is_missing = random.random(features.shape) < 0.2
    losses = huber(HUBER, (features[:, None] - mean[:, None]) / sd[:, None]) + if_present[:, None]
    expected = np.where(is_missing[:, None], if_absent[:, None], losses).sum(axis=3)
    costs = feature_costs(np.where(is_missing, missing, features), mean, sd, if_present, if_absent)
    np.testing.assert_allclose(costs, expected)


@given(randoms, groups, spares)
def test_the_cheapest_permutation_and_its_odds(random, groups, spare):
    cost = random.normal(size=(DRAWS, groups, groups + spare))
    best, usual = (some_permutations(random, groups, groups + spare) for _ in range(2))
    expected = [
        min(permutations(range(groups + spare), groups), key=lambda row: total(own, row)) for own in cost
    ]
    usual[0] = expected[0]
    odds = cheapest(cost, usual, best)
    np.testing.assert_array_equal(best, expected)
    for own, row, other, found in zip(cost, best, usual, odds, strict=True):
        against = total(own, other) - total(own, row) or -min(swap_losses(own, row).values(), default=np.inf)
        np.testing.assert_allclose(found, against, atol=1e-12)


def test_a_tie_keeps_the_permutation():
    start = some_permutations(np.random.default_rng(0), 4, 4)
    best = start.copy()
    assert (cheapest(np.zeros((DRAWS, 4, 4)), start, best) == 0).all()
    np.testing.assert_array_equal(best, start)


@given(randoms, groups, spares)
def test_error_probabilities(random, groups, spare):
    cost, prior = random.normal(size=(DRAWS, groups, groups + spare)), random.uniform(0, 2, DRAWS)
    rows, odds = some_permutations(random, groups, groups + spare), np.zeros((DRAWS, groups))
    for draw in range(DRAWS):
        for pair, loss in swap_losses(cost[draw], rows[draw]).items():
            odds[draw, list(pair)] += np.exp(-loss - prior[draw])
    np.testing.assert_allclose(error_probabilities(cost, rows, prior, 50.0), odds / (1 + odds))
