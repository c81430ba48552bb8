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
