"""The algebra of transformations, against plain indexing."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from dpivot._matching.transformation import Transformation, past_fixed, places_of

DRAWS = 6
seeds, sizes = st.integers(0, 10_000), st.integers(1, 6)


def shuffled(seed, components, groups=None):
    rows = np.random.default_rng(seed).permuted(np.tile(np.arange(components), (DRAWS, 1)), axis=1)
    return Transformation(rows[:, :groups])


def some_positions(seed, count, among):
    return tuple(sorted(np.random.default_rng(seed).choice(among, count, replace=False).tolist()))


@given(seeds, sizes, sizes, st.integers(0, 2))
def test_acting_takes_each_groups_component(seed, components, groups, axis):
    one = shuffled(seed, components, groups)
    values = np.random.default_rng(seed).normal(size=(DRAWS, *np.insert([2, 3], axis, components)))
    expected = [draw.take(row, axis) for draw, row in zip(values, one.rows, strict=True)]
    np.testing.assert_array_equal(one.act(values, axis), expected)


@given(seeds, sizes)
def test_composing_is_acting_twice(seed, components):
    one, two, three = (shuffled(seed + each, components) for each in range(3))
    values = np.random.default_rng(seed).normal(size=(DRAWS, components))
    np.testing.assert_array_equal(one.then(two).act(values, 0), two.act(one.act(values, 0), 0))
    np.testing.assert_array_equal(one.then(two).then(three).rows, one.then(two.then(three)).rows)
    np.testing.assert_array_equal(one.then(two[np.array([0])]).rows, one.renumbered(two.rows[0]).rows)


@given(seeds, sizes)
def test_the_inverse_undoes_it(seed, components):
    one = shuffled(seed, components)
    assert one.then(one.inverse()).is_identity and one.inverse().then(one).is_identity
    np.testing.assert_array_equal(Transformation.identity(DRAWS, components).then(one).rows, one.rows)


@given(seeds, sizes, sizes)
def test_completing_adds_the_other_components_in_their_order(seed, components, groups):
    one = shuffled(seed, components, groups)
    expected = [[*row, *np.setdiff1d(np.arange(components), row)] for row in one.rows]
    np.testing.assert_array_equal(one.completed(components).rows, expected)


@given(seeds, sizes, sizes)
def test_each_unit_keeps_the_values_of_its_component(seed, components, groups):
    one, random = shuffled(seed, components, groups), np.random.default_rng(seed)
    values, labels = random.normal(size=(DRAWS, components)), random.integers(0, components, (DRAWS, 9))
    moved = one.completed(components).act(values, 0)
    np.testing.assert_array_equal(
        np.take_along_axis(moved, one.act_on_labels(labels).astype(int), 1),
        np.take_along_axis(values, labels, 1),
    )


@given(seeds, sizes, st.integers(0, 3))
def test_fixed_entries_stay_and_the_others_move_as_before(seed, components, count):
    one, fixed = shuffled(seed, components), some_positions(seed, count, components + count)
    values = np.random.default_rng(seed).normal(size=(DRAWS, components + count))
    moving = np.delete(np.arange(components + count), fixed)
    expected = values.copy()
    expected[:, moving] = one.act(values[:, moving], 0)
    np.testing.assert_array_equal(one.with_fixed(fixed).act(values, 0), expected)
    np.testing.assert_array_equal(past_fixed(np.arange(components), fixed), moving)


@given(seeds, sizes, sizes, st.integers(0, 3))
def test_fixed_classes_can_be_taken_out_again_also_beside_spare_components(seed, components, groups, count):
    one, fixed = shuffled(seed, components, groups), some_positions(seed, count, components + count)
    longer = one.with_fixed(fixed)
    assert (longer.rows[:, places_of(fixed, longer.groups)] == fixed).all()
    np.testing.assert_array_equal(longer.without_fixed(fixed).rows, one.rows)


@given(seeds, sizes, sizes, st.integers(1, 3))
def test_avoiding_fixed_classes_changes_only_the_groups_that_took_one(seed, components, groups, count):
    classes = components + count
    one, fixed = shuffled(seed, classes, min(groups, components)), some_positions(seed, count, classes)
    rows, is_free = one.avoiding(fixed, classes).rows, ~np.isin(one.rows, fixed)
    np.testing.assert_array_equal(rows[is_free], one.rows[is_free])
    assert not np.isin(rows, fixed).any()
    assert all(len(set(row)) == len(row) for row in rows.tolist())


@given(seeds, st.integers(1, 3))
def test_the_usual_one_is_the_most_frequent_and_leaves_its_draws_alone(seed, components):
    one = shuffled(seed, components)
    are_equal = (one.rows[:, None] == one.rows).all(axis=2)
    np.testing.assert_array_equal(one.kinds[:, None] == one.kinds, are_equal)
    assert (~one.moved).sum() == are_equal.sum(axis=1).max()
    np.testing.assert_array_equal(one.differs_from(one.usual), one.moved)
    assert one.relative()[~one.moved].is_identity
    np.testing.assert_array_equal(one.relative().then(one.usual).rows, one.rows)


def test_a_dropped_draw_differs_from_nothing():
    rows = Transformation(np.array([[0, 1], [-1, -1], [1, 0]]))
    assert rows.differs_from(Transformation.identity(1, 2)).tolist() == [False, False, True]


def test_rarer_switching_is_shorter_to_write_down():
    random, chains = np.random.default_rng(0), np.arange(400) // 100
    each = random.permuted(np.tile(np.arange(4), (400, 1)), axis=1)
    lengths = [
        Transformation(each[np.arange(400) // stretch]).description_length(chains, 4)
        for stretch in (400, 100, 10, 1)
    ]
    assert lengths[0] == 0 and lengths == sorted(set(lengths))
    assert lengths[-1] <= 400 * np.log(24) + 1e-9
