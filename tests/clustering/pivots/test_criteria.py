import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import dpivot
from dpivot._clustering.pivots import auto, mus
from tests import oracle
from tests.synthetic import flat, label_matrices, switching


@given(label_matrices(most_draws=8, most_units=25), st.integers(1, 5), st.integers(1, 5))
def test_mus_equals_listing_every_tuple(z, groups, size):
    labels = oracle.partition(z, min(groups, z.shape[1]))
    found = dpivot.select_pivots(oracle.counts(z) / len(z), labels, "mus", mus_candidates=size)
    assert found.tolist() == oracle.mus(oracle.counts(z), labels, size)


@pytest.mark.slow
def test_mus_with_many_groups():
    result = dpivot.relabel(switching(draws=5, units=400, groups=40, stray=0), criterion="mus")
    assert sorted(result.pivots) == list(range(40))


def test_mus_warns_without_zeros_and_a_tolerance_helps(recwarn):
    chain = switching(draws=400, stray=0.05)
    dpivot.relabel(chain, criterion="mus", mus_tolerance=0.1)
    assert not [each for each in recwarn if "MUS" in str(each.message)]
    with pytest.warns(dpivot.RelabellingWarning, match="MUS found no.*mus_tolerance="):
        dpivot.relabel(chain, criterion="mus")


def test_mus_refuses_past_its_size(monkeypatch):
    monkeypatch.setattr(mus, "MOST_STATES", 10)
    with pytest.raises(dpivot.InputError, match=r"stops at 10 .*mus_candidates="):
        dpivot.relabel(switching(draws=3, units=160, groups=16, stray=0.1), criterion="mus")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("is_sampled", [False, True])
def test_auto_never_keeps_fewer_than_its_starts(monkeypatch, seed, is_sampled):
    if is_sampled:
        for name, value in {"SEARCHED_LABELS": 1, "SEARCHED_DRAWS": 32, "MOST_CANDIDATES": 20}.items():
            monkeypatch.setattr(auto, name, value)
    chain = switching(units=50, groups=4, stray=0.4, seed=seed)
    result = dpivot.relabel(chain)
    assert (result.info["details"]["searched_draws"] < 240) == is_sampled
    for criterion in ("maxsumint", "minsumnoint", "maxsumdiff"):
        assert result.kept_fraction >= dpivot.relabel(chain, criterion=criterion).kept_fraction


def test_no_single_change_improves_on_auto():
    chain = switching(stray=0.4)
    z, matrix = flat(chain["z"]), dpivot.coclustering(chain).compute()
    labels = dpivot.partition(matrix, 3)
    pivots = dpivot.select_pivots(matrix, labels, "auto", allocations=chain)
    kept = (oracle.status(z, pivots) == 0).sum()
    for unit, group in enumerate(labels):
        assert (oracle.status(z, np.where(np.arange(3) == group, unit, pivots)) == 0).sum() <= kept


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(np.ones((2, 3)), "square"), ([[1, 0.2], [0.4, 1]], "symmetric"), ([[9, 2], [2, 9]], "from 0 to 1")],
)
def test_what_is_no_matrix_is_refused(matrix, message):
    with pytest.raises(dpivot.InputError, match=message):
        dpivot.partition(matrix, 2)
