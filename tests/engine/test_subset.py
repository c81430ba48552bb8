import numpy as np
import pytest

from dpivot._chain.variable import Stored
from dpivot._engine.passes import Engine
from dpivot._engine.selection import SHORTEST_STRETCH, select


@pytest.mark.parametrize("draws", [3 * SHORTEST_STRETCH, 3 * SHORTEST_STRETCH + 5])
@pytest.mark.parametrize("absent", [[], [SHORTEST_STRETCH], [0, -1]])
def test_members_are_found_in_full_stretches_and_in_others(draws, absent):
    mask = np.ones(draws, bool)
    mask[absent] = False
    subset = select(Engine(), "Selecting", Stored.of(mask))
    np.testing.assert_array_equal(subset.draws(np.arange(len(subset))), np.flatnonzero(mask))
    edges = [0, 7, SHORTEST_STRETCH, SHORTEST_STRETCH + 1, 2 * SHORTEST_STRETCH, draws]
    for start in edges:
        assert subset.members_before(start) == mask[:start].sum()
        for stop in (each for each in edges if each >= start):
            np.testing.assert_array_equal(subset.between(start, stop), np.flatnonzero(mask[start:stop]))


@pytest.mark.parametrize("members", [(0, 5), (3000, 5500), (7000, 8192)])
def test_a_window_answers_for_its_members_with_the_counts_of_their_stretches_alone(members):
    mask = np.arange(4 * SHORTEST_STRETCH + 5) % 2 == 1
    subset = select(Engine(), "Selecting", Stored.of(mask))
    start, stop = subset.around(*members)
    window = subset.window(start, stop)
    assert len(window.before) <= 3 and window.around(*members) == (start, stop)
    for each in (window, window.window(start, stop)):
        assert each.draws(np.array(members)).tolist() == [2 * member + 1 for member in members]
        assert [each.members_before(draw) for draw in (start, start + 9, stop)] == [
            start // 2,
            (start + 9) // 2,
            stop // 2,
        ]
        np.testing.assert_array_equal(each.between(start, stop), np.flatnonzero(mask[start:stop]))
