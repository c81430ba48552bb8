"""The draws on which rules are tried."""

import numpy as np
import pytest

from dpivot._chain.numbers import Chains
from dpivot._chain.variable import Stored
from dpivot._engine.passes import Engine
from dpivot._relabel.choice.sample import EVEN_DRAWS, MOVED_DRAWS, take_sample

DRAWS = 20_000


@pytest.mark.parametrize(("switched", "is_enlarged"), [(400, True), (8000, False)])
def test_switched_draws_are_added_only_where_the_even_ones_have_few(switched, is_enlarged):
    permutation = np.where(np.arange(DRAWS)[:, None] < switched, [1, 0], [0, 1])
    sample = take_sample(Engine(), Chains((0,), (range(DRAWS),)), [Stored.of(permutation)], None)
    assert (len(sample.draws) > EVEN_DRAWS) == is_enlarged and sample.moved.sum() >= MOVED_DRAWS
    assert np.average(sample.moved, weights=sample.weights) == pytest.approx(switched / DRAWS, rel=0.05)
