"""The whole examination of a variable, and the symmetry that it names."""

import numpy as np
import pytest
from scipy.stats import ortho_group

from dpivot._relabel.proof import examination
from dpivot._relabel.proof.symmetries import Symmetry, unwrapped

DRAWS = 600
CHAINS, RANDOM = np.arange(DRAWS) // 150, np.random.default_rng(0)
MEANS = RANDOM.normal([-4, 1, 6], 0.2, (DRAWS, 3))
SHARES = RANDOM.normal([0.2, 0.7, 0.9], 0.015, (DRAWS, 3))
LOADINGS = RANDOM.normal(RANDOM.normal(size=(12, 3)), 0.05, (DRAWS, 12, 3))
ORDERS = RANDOM.permuted(np.tile(np.arange(3), (DRAWS, 1)), axis=1)
SIGNS = RANDOM.choice([-1, 1], (DRAWS, 1, 3))
TURNS = ortho_group.rvs(3, DRAWS, random_state=RANDOM)
LEFT = {
    Symmetry.ORDER: lambda at: np.take_along_axis(MEANS, ORDERS[at], axis=1),
    Symmetry.COMPLEMENT: lambda at: np.where(at[:, None] % 2, 1 - SHARES, SHARES),
    Symmetry.SIGNS: lambda at: LOADINGS * SIGNS[at],
    Symmetry.ORDER_AND_SIGNS: lambda at: np.take_along_axis(LOADINGS * SIGNS[at], ORDERS[at, None], axis=2),
    Symmetry.ROTATION: lambda at: LOADINGS @ TURNS[at],
}


def examine(values, moved=None, **facts):
    moved = np.zeros(DRAWS, bool) if moved is None else moved
    return examination.Examination(CHAINS, moved, moved[None], 0.0, **facts).check(values)


@pytest.mark.parametrize("values", [MEANS, SHARES, LOADINGS, MEANS[:, 0], np.ones((DRAWS, 2))])
def test_steady_draws_pass(values):
    assert examine(values) is None and examine(values, np.arange(DRAWS) % 3 == 0) is None


@pytest.mark.parametrize("symmetry", LEFT, ids=lambda each: each.name)
@pytest.mark.parametrize("at", [CHAINS, np.arange(DRAWS)], ids=["between chains", "in every draw"])
def test_the_symmetry_that_is_left_is_named(symmetry, at):
    assert examine(LEFT[symmetry](at)).symmetry is symmetry


def test_a_scale_that_differs_by_chain():
    assert examine(LOADINGS * (1 + CHAINS[:, None, None])).symmetry is Symmetry.SCALE


def test_another_mode_is_no_symmetry():
    assert examine(MEANS + (CHAINS[:, None] == 3) * [2, 4, -3]) == (examination.Test.CHAINS, None)


def test_a_difference_between_labellings_fails_unless_the_sampler_sorted_the_entries():
    moved = np.arange(DRAWS) % 3 == 0
    values = MEANS + 0.3 * moved[:, None]
    assert examine(values, moved).test is examination.Test.LABELLING
    assert examine(values, moved, is_constrained=np.ones(3, bool)) is None


def test_an_exact_zero_is_an_absent_component():
    assert examine(np.where(np.arange(DRAWS)[:, None] % 3 == [0, 1, 2], 0, MEANS)) is None


@pytest.mark.parametrize("start", [-np.pi, 0])
def test_an_angle_across_the_end_of_its_range_is_steady(start):
    angles = (np.random.default_rng(0).normal([start, start + 2], 0.05, (DRAWS, 2)) - start) % (
        2 * np.pi
    ) + start
    assert unwrapped(angles).std(axis=0).max() < 0.06 and examine(angles) is None
    assert unwrapped(MEANS) is None and unwrapped(SHARES) is None
