import numpy as np
import pytest

from dpivot._kernels.pivots import add_collisions, kept_with_each


@pytest.mark.parametrize("share", [0.02, 1])
def test_kept_draws_are_the_same_whether_labels_are_compared_or_looked_up(share):
    generator = np.random.default_rng(0)
    by_unit, possible = generator.integers(0, 60, (50, 1000), np.uint8), generator.random(1000) < share
    others, candidates = np.arange(30), np.arange(30, 50)
    expected = [(possible & (by_unit[others] != by_unit[each]).all(axis=0)).sum() for each in candidates]
    assert kept_with_each(by_unit, possible.view(np.uint8), others, candidates).tolist() == expected


def test_collisions_of_three_or_more_pivots_count_for_every_pair():
    labels = np.random.default_rng(0).integers(0, 9, (40, 20), np.uint8)
    add_collisions(labels, collisions := np.zeros((20, 20), np.int64))
    np.testing.assert_array_equal(
        collisions + 40 * np.eye(20), (labels[:, :, None] == labels[:, None]).sum(axis=0)
    )
