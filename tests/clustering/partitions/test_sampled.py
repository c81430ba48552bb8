import numpy as np
import pytest

import dpivot
from dpivot._clustering.partitions import sampled
from tests import oracle
from tests.synthetic import switching


@pytest.mark.parametrize("criterion", ["maxsumint", "minsumnoint", "maxsumdiff", "auto"])
def test_the_same_partition_gives_the_same_pivots_without_the_matrix(monkeypatch, criterion):
    monkeypatch.setattr(sampled, "SAMPLED_UNITS", 60)
    chain = switching(units=301, groups=4, stray=0.4)
    free = dpivot.relabel(chain, matrix="none", criterion=criterion)
    assert "coclustering" not in free.relabelling
    assert free.info["details"]["clustered_units"] < 301
    assert oracle.same_partition(free.relabelling["partition"], np.arange(301) % 4)
    full = dpivot.relabel(
        chain, matrix="full", criterion=criterion, partition=free.relabelling["partition"].values
    )
    np.testing.assert_array_equal(free.pivots, full.pivots)


@pytest.mark.parametrize("stray", [0, 0.03])
@pytest.mark.slow
def test_a_group_of_300_among_a_million_units_is_found(stray):
    generator, units = np.random.default_rng(1), 1_000_000
    truth = generator.integers(0, 4, units, np.int8)
    truth[generator.choice(units, 300, replace=False)] = 4
    z = np.empty((24, units), np.int8)
    for draw in z:
        draw[:] = generator.permutation(5).astype(np.int8)[truth]
        draw[generator.integers(0, units, int(stray * units))] = generator.integers(0, 5, int(stray * units))
    result = dpivot.relabel(z)
    assert "matrix is not formed" in " ".join(result.info["notes"])
    assert oracle.same_partition(result.relabelling["partition"], truth)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", "ABC")
def test_the_kept_share_is_near_that_of_the_full_path(scenario):
    gaps = []
    for seed in range(6):
        chain = dpivot.open_chain(dpivot.simulate(scenario, units=5000, draws=600, seed=seed))
        full, free = (
            dpivot.relabel(chain, matrix=matrix, groups=4).kept_fraction for matrix in ("full", "none")
        )
        gaps.append(free - full)
    print(scenario, np.round(gaps, 3))
    assert abs(np.mean(gaps)) <= 0.02
