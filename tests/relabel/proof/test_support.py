import numpy as np
import pytest

from dpivot._relabel.proof.support import kept_in_order, leaves_support, loses_constants

RANDOM = np.random.default_rng(0)
REAL, SHARES = RANDOM.normal(size=(50, 3, 3)), RANDOM.dirichlet(np.ones(3), (50, 3))
POSITIVE, SYMMETRIC = np.exp(REAL), REAL + REAL.swapaxes(1, 2)


@pytest.mark.parametrize("raw", [REAL, SHARES, POSITIVE, -POSITIVE, SYMMETRIC])
def test_permuting_both_axes_stays_in_the_support(raw):
    assert not leaves_support(raw, raw[:, [2, 0, 1]][:, :, [2, 0, 1]])


@pytest.mark.parametrize(
    ("raw", "result"),
    [
        pytest.param(POSITIVE, POSITIVE - POSITIVE[:, :1], id="a contrast of standard deviations"),
        pytest.param(-POSITIVE, 1 - POSITIVE, id="a log probability above zero"),
        pytest.param(SHARES[:, 0, :2], 2 * SHARES[:, 0, :2], id="a probability above one"),
        pytest.param(SHARES, SHARES.swapaxes(1, 2), id="rows that no longer sum to one"),
        pytest.param(SHARES.round(3), 1 - SHARES.round(3), id="rounded shares"),
        pytest.param(SYMMETRIC, SYMMETRIC[:, ::-1], id="one axis of a covariance matrix"),
        pytest.param(1e-12 * SYMMETRIC, 1e-12 * SYMMETRIC[:, ::-1], id="a tiny covariance matrix"),
    ],
)
def test_what_leaves_the_support(raw, result):
    assert leaves_support(raw, result)


def test_missing_values_neither_break_a_law_nor_hide_one():
    raw = np.where(REAL > 1, np.nan, POSITIVE)
    assert not leaves_support(raw, raw[:, ::-1]) and leaves_support(raw, raw - 1)


@pytest.mark.parametrize("constant", [0, 1, np.nan])
def test_constant_entries_may_move_but_not_mix(constant):
    raw = REAL[:, 0].copy()
    raw[:, 0] = constant
    assert not loses_constants(raw, raw[:, ::-1])
    assert loses_constants(raw, np.vstack([raw[:25], raw[25:, ::-1]]))


def test_absent_components_are_no_constants():
    raw = np.where(REAL[:, 1] > 0, np.nan, REAL[:, 0])
    raw[:, 2] = np.nan
    assert not loses_constants(raw, np.vstack([raw[:25], raw[25:, ::-1]]))


def test_rows_that_every_draw_has_sorted():
    raw = REAL.copy()
    raw[:, 0], raw[:, 2] = np.sort(raw[:, 0]), -np.sort(raw[:, 2])
    assert kept_in_order(raw).tolist() == [[True] * 3, [False] * 3, [True] * 3]
    assert not kept_in_order(REAL[:, 0, 0])
