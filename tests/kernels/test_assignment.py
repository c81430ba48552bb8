import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from dpivot._kernels.assignment import improve, solve_assignment, workspace


@settings(max_examples=300)
@given(st.integers(1, 12), st.integers(1, 12), st.sampled_from([2, 5, 10**6]), st.integers(0, 10**6))
def test_reaches_the_cost_of_scipy(rows, columns, spread, seed):
    cost = np.random.default_rng(seed).integers(-spread, spread, (rows, columns)).astype(float)
    chosen = solve_assignment(cost)
    served = np.flatnonzero(chosen >= 0)
    assert len(set(chosen[served])) == len(served) == min(rows, columns)
    assert cost[served, chosen[served]].sum() == cost[linear_sum_assignment(cost)].sum()


def test_a_size_whose_permutations_could_never_be_listed():
    cost = np.random.default_rng(0).normal(size=(300, 300))
    np.testing.assert_array_equal(solve_assignment(cost), linear_sum_assignment(cost)[1])


def test_costs_that_are_not_finite_still_give_a_permutation():
    for value in (np.nan, np.inf, -np.inf):
        cost = np.random.default_rng(1).normal(size=(5, 5))
        cost[1:4, :4] = value
        assert sorted(solve_assignment(cost)) == [0, 1, 2, 3, 4]


@settings(max_examples=200)
@given(st.integers(1, 5), st.integers(0, 2), st.integers(0, 4), st.integers(0, 10**6))
def test_improve_reaches_the_least_cost_from_any_start(rows, spare, discount, seed):
    random, groups = np.random.default_rng(seed), np.arange(rows)
    cost = random.integers(0, 5, (rows, rows + spare)).astype(float)
    permutation = random.permutation(rows + spare)[:rows].astype(np.int32)
    cost[groups, permutation] -= discount
    least = cost[linear_sum_assignment(cost)].sum()
    assert improve(cost, permutation, *workspace(rows + spare)) == least == cost[groups, permutation].sum()
    assert len(set(permutation)) == rows


def test_improve_moves_only_for_a_gain():
    permutation = np.array([2, 0], np.int32)
    assert improve(np.ones((2, 3)), permutation, *workspace(3)) == 2
    assert permutation.tolist() == [2, 0]
    assert improve(np.array([[1.0, 0, 1], [0, 1, 1]]), permutation, *workspace(3)) == 0
    assert permutation.tolist() == [1, 0]
