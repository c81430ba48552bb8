import numpy as np
import pytest
from scipy.signal import lfilter

from dpivot import _margins as margins
from dpivot._relabel.proof.agreement import autocorrelation_time, disagree, stand_out

CHAINS = np.arange(800) // 200


def noise(seed=0, entries=5, correlation=0.0):
    """Four stationary autoregressive chains with a variance of one."""
    steps = np.random.default_rng(seed).normal(size=(4, 1200, entries))
    values = lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], steps, axis=1)
    return values[:, -200:].reshape(800, entries)


def chains_disagree(values, resolution=0.0):
    return disagree(values, CHAINS[None], CHAINS, resolution, margins.ETA_SQUARED)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_chains_of_one_law_agree(correlation):
    assert not any(chains_disagree(noise(seed, 20, correlation)) for seed in range(20))


@pytest.mark.parametrize("law", [lambda x: np.exp(2 * x), lambda x: x / x[::-1], lambda x: 1.0 * (x > 1.5)])
def test_heavy_tails_and_rare_ones_agree(law):
    assert not any(chains_disagree(law(noise(seed))) for seed in range(10))


@pytest.mark.parametrize(("shift", "scale"), [(1.5, 1), (0, 4)], ids=["place", "spread"])
@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
def test_one_entry_of_one_chain_among_many_is_found(shift, scale, unit):
    values = noise(entries=200)
    values[CHAINS == 2, 137] = shift + scale * values[CHAINS == 2, 137]
    assert chains_disagree(unit * values)


def test_a_small_difference_or_one_within_rounding_does_not_count():
    assert not chains_disagree(noise() + 0.3 * (CHAINS[:, None] == 2))
    rounded = 1 + 0.001 * (CHAINS[:, None] == 2) + 1e-6 * noise()
    assert chains_disagree(rounded) and not chains_disagree(rounded, resolution=0.005)


def test_the_right_factor_is_found_among_several():
    factors = np.random.default_rng(1).integers(0, 2, (20, 800))
    values = noise(correlation=0.9) + 1.5 * factors[13][:, None]
    assert disagree(values, factors, CHAINS, 0.0, margins.ETA_SQUARED)
    assert not disagree(values, factors[:13], CHAINS, 0.0, margins.ETA_SQUARED)


def test_missing_and_constant_entries_neither_fail_nor_hide_a_failure():
    values = noise()
    values[::3, 0], values[:, 1], values[:, 2] = np.nan, np.nan, 7
    before = values.copy()
    assert not chains_disagree(values)
    np.testing.assert_array_equal(values, before)
    values[CHAINS == 0, 0] += 3
    assert chains_disagree(values)


def test_one_odd_draw_stands_out_only_far_beyond_the_others():
    values, is_odd = noise(), np.arange(800) == 300
    assert not any(stand_out(values, np.arange(800) == draw, 0.0) for draw in range(0, 800, 10))
    values[300, 2] = 20
    assert stand_out(values, is_odd, 0.0) and not stand_out(values, is_odd, 10.0)
    assert not stand_out(values, np.zeros(800, bool), 0.0)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_the_autocorrelation_time_is_that_of_an_autoregression(correlation):
    times = [autocorrelation_time(each, CHAINS, CHAINS, 1.0) for each in noise(0, 30, correlation).T]
    assert np.mean(times) == pytest.approx((1 + correlation) / (1 - correlation), rel=0.15)


def test_levels_that_change_at_random_make_autocorrelation_harmless():
    levels = np.random.default_rng(0).integers(0, 2, 800)
    assert autocorrelation_time(noise(correlation=0.9)[:, 0], levels, CHAINS, 1.0) < 1.5
