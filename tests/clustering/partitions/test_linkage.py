import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dpivot
from tests import oracle
from tests.synthetic import label_matrices


@pytest.mark.parametrize("method", ["complete", "average"])
@given(z=label_matrices(most_draws=4, most_units=25), groups=st.integers(1, 25))
def test_equals_cut_tree_where_heights_tie(method, z, groups):
    groups = min(groups, z.shape[1])
    labels = dpivot.partition(oracle.counts(z) / len(z), groups, method)
    assert labels.max() + 1 == groups
    assert oracle.same_partition(labels, oracle.partition(z, groups, method))


@pytest.mark.parametrize("draws", [3, 40])
def test_long_chains_of_neighbours_equal_cut_tree(draws):
    generator = np.random.default_rng(draws)
    z = np.rint(generator.uniform(0, 8, 300) + generator.normal(0, 0.7, (draws, 300))).clip(0, 8).astype(int)
    for groups in (2, 9, 60):
        labels = dpivot.partition(oracle.counts(z) / len(z), groups)
        assert oracle.same_partition(labels, oracle.partition(z, groups, "complete"))


def test_a_matrix_that_is_symmetric_but_for_rounding_goes_by_its_upper_triangle():
    # Each unit is nearest to the next, in a circle.
    shares = np.full((3, 3), 0.5) + 1e-12 * np.roll(np.eye(3), 1, axis=1) * [3, 1, 2] + 0.5 * np.eye(3)
    assert oracle.same_partition(dpivot.partition(shares, 2), np.array([0, 1, 1]))
