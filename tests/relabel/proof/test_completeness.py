import numpy as np
import pytest
from scipy.stats import ortho_group

from dpivot._relabel.proof.completeness import (
    fall_into_clusters,
    jump,
    stray,
    trade_columns,
    trade_places,
    turn,
)

DRAWS = 600
CHAINS, ONE_CHAIN = np.arange(DRAWS) // 150, np.zeros(DRAWS, int)
STEADY = {
    "noise": lambda random: random.normal(size=(DRAWS, 4)),
    "means apart": lambda random: random.normal([-4, 0, 5], 0.2, (DRAWS, 3)),
    "means that overlap": lambda random: random.normal([0, 1, 2], 0.5, (DRAWS, 3)),
    "skewed": lambda random: random.lognormal([0, 1, 2], 1, (DRAWS, 3)),
    "heavy tails": lambda random: random.standard_t(3, (DRAWS, 3)) + np.array([0, 8, 16]),
    "shares": lambda random: random.dirichlet([30, 10, 1, 0.3], DRAWS),
    "a tall matrix of noise": lambda random: random.normal(size=(DRAWS, 12, 3)),
    "loadings": lambda random: random.normal(random.normal(size=(12, 3)), 0.1, (DRAWS, 12, 3)),
    "a random walk": lambda random: random.normal(size=(DRAWS, 3)).cumsum(axis=0) + np.array([0, 200, 400]),
}


def means(seed=0):
    return STEADY["means apart"](np.random.default_rng(seed))


@pytest.mark.parametrize("law", STEADY.values(), ids=STEADY)
def test_draws_without_switching_pass_every_test(law):
    for seed in range(10):
        values = law(np.random.default_rng(seed))
        assert not trade_places(values, 0.0) and not fall_into_clusters(values, 0.0)
        assert not jump(values, CHAINS, 0.0) and not turn(values) and not trade_columns(values)


@pytest.mark.parametrize(
    "swapped", [np.s_[::2], np.s_[450:], np.s_[17:18]], ids=["half", "a chain", "a draw"]
)
@pytest.mark.parametrize("axis", [1, 2])
def test_entries_that_trade_places(swapped, axis):
    values = np.stack([means(0), means(1)], axis=2)
    values[swapped] = values[swapped][:, [1, 0, 2]]
    assert trade_places(np.moveaxis(values, 1, axis), 0.0)


@pytest.mark.parametrize("axis", [1, 2])
def test_columns_trade_places_only_if_all_rows_do_so_together(axis):
    random = np.random.default_rng(0)
    shares = random.normal(np.eye(3)[np.arange(40) % 3], 0.1, (DRAWS, 40, 3))
    together, apart = shares.copy(), random.permuted(shares, axis=2)
    together[::2] = together[::2, :, ::-1]
    assert trade_columns(np.moveaxis(together, 2, axis))
    assert not any(trade_columns(np.moveaxis(each, 2, axis)) for each in (shares, apart))


def test_an_effect_that_all_rows_share_trades_no_columns():
    random = np.random.default_rng(0)
    assert not trade_columns(random.normal(size=(DRAWS, 1, 12)) + random.normal(0, 0.1, (DRAWS, 60, 12)))


def test_an_outlier_that_passes_other_entries_is_no_swap():
    values = means()
    values[17, 0] = 30
    assert not trade_places(values, 0.0)


def test_a_slot_that_is_mostly_empty_does_not_hide_a_swap():
    values = np.column_stack([means(), np.where(np.arange(DRAWS) % 5, np.nan, 9)])
    assert not trade_places(values, 0.0)
    values[::2, :2] = values[::2, 1::-1]
    assert trade_places(values, 0.0)


def test_clusters_need_a_share_of_the_entries():
    values = np.random.default_rng(0).normal(3, 0.1, (DRAWS, 20))
    values[::2, 0] *= -1
    assert not fall_into_clusters(values, 0.0)
    values[::2, 1:8] *= -1
    assert fall_into_clusters(values, 0.0)


def test_rounding_makes_no_clusters():
    assert not fall_into_clusters(np.random.default_rng(0).normal(0, 1, (DRAWS, 3)).round(1), 0.05)


def test_a_jump_counts_inside_a_chain_only():
    values = means() + 10 * (CHAINS[:, None] >= 2)
    assert jump(values, ONE_CHAIN, 0.0) and not jump(values, CHAINS, 0.0)


def test_a_sampler_that_stands_still_does_not_jump():
    assert not jump(means()[np.arange(DRAWS) // 20], ONE_CHAIN, 0.0)


def test_rotations_and_reflections():
    random = np.random.default_rng(0)
    loadings = STEADY["loadings"](random)
    assert turn(loadings @ ortho_group.rvs(3, DRAWS, random_state=random))
    assert turn(loadings * random.choice([-1, 1], (DRAWS, 1, 3)))
    assert turn(means() * random.choice([-1, 1], (DRAWS, 1)))


def test_a_draw_strays_by_its_order_and_signs_but_not_as_an_outlier():
    generator = np.random.default_rng(0)
    values = generator.uniform(0.3, 1.2, (3, 8)) + 0.03 * generator.normal(size=(250, 3, 8))
    assert not stray(values, 1e-9)
    moved, wild = values.copy(), values.copy()
    moved[42, :2] = -values[42, 1::-1]
    wild[42] *= 5
    assert stray(moved, 1e-9)
    assert not stray(wild, 1e-9)
