from dataclasses import replace

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from dpivot._relabel.keep_all import assign_dropped
from dpivot._relabel.review import learn_reviewer
from tests.relabel import plain
from tests.relabel.engines import SmallBlocks, engine_with
from tests.relabel.problems import loaded, mixture, problem_of, relabelling_of, solve


@settings(max_examples=15)
@given(st.integers(0, 10**6), st.integers(0, 3))
def test_kept_draws_stay_and_the_others_agree_best_with_the_membership(seed, spare):
    """The review may reorder the components that were chosen, so only those are compared."""
    chain = mixture(seed, units=14, gap=1.2, spare=spare)
    problem = problem_of(chain)
    before = solve("pivotal", problem, pivots=[0, 1, 2])
    assume(before.kept.any())
    after, kept = solve("pivotal", problem, pivots=[0, 1, 2], keep_all=True), before.kept
    np.testing.assert_array_equal(after.permutation[kept], before.permutation[kept])
    np.testing.assert_array_equal(after.status, np.where(kept, 0, 4))
    assert all(len(set(row)) == 3 and min(row) >= 0 for row in after.permutation)
    gains = (
        plain.relabelled_mean(chain.indicators[kept], before.permutation[kept]).T @ chain.indicators[~kept]
    )
    chosen = np.take_along_axis(gains, after.permutation[~kept][:, None], axis=2)
    np.testing.assert_allclose(
        plain.gained(chosen, plain.best(chosen)), plain.gained(gains, plain.best(gains))
    )
    cut = solve("pivotal", problem_of(chain, engine_with(SmallBlocks)), pivots=[0, 1, 2], keep_all=True)
    np.testing.assert_array_equal(cut.permutation, after.permutation)


def assigned(z, permutation):
    chain = replace(mixture(draws=len(z), units=6, groups=4), z=np.array(z))
    status = np.where(np.array(permutation)[:, 0] < 0, 3, 0).astype(np.int8)
    before = relabelling_of(permutation, status, partition=np.array([0, 0, 0, 0, 1, 1]))
    problem = problem_of(chain)
    return loaded(
        assign_dropped(problem, before, learn_reviewer(problem, before.partition, np.array([0, 4])), True)
    )


def test_surplus_and_empty_components():
    found = assigned(
        [[0, 0, 0, 0, 1, 1], [3, 3, 3, 0, 2, 2], [2, 2, 2, 2, 2, 2], [3, 2, 3, 3, 3, 3]],
        [[0, 1]] + [[-1, -1]] * 3,
    )
    assert found.permutation[1].tolist() == [3, 2], "the component that fits least is surplus"
    assert found.permutation[2, 0] == 2
    assert found.permutation[2, 1] != 2, "a group without units takes an empty component"
    assert found.permutation[3].tolist() == [3, 2], "of equals, one with units is taken"
    assert "more than 2" in found.notes[0]


def test_the_partition_stands_in_where_no_draw_is_kept():
    found = assigned([[1, 1, 1, 2, 0, 0], [2, 2, 2, 2, 3, 1]], [[-1, -1]] * 2)
    assert found.permutation[:, 0].tolist() == [1, 2]
    assert found.status.tolist() == [4, 4]
    assert "partition" in found.notes[-1]
