"""The search and its passes, against the definition and against all partitions of a few units."""

import dask
import numpy as np
import pytest
import zarr

import dpivot
from dpivot._clustering.vi import estimate, finish
from tests.clustering.vi.plain import all_partitions, distances, noisy_chain

TORN = 12
SALSO = {
    "../models/sparse.nc": (0.070963, [127, 86, 59, 28]),
    "../models/overfitted.nc": (0.661996, [121, 77, 76, 25, 1]),
    "../models/dirichlet_process.nc": (0.185168, [116, 90, 61, 33]),
    "../models/dirichlet_process_large.nc": (0.316816, [640, 490, 361, 236, 165, 108]),
    "reference/iris.nc": (1.646647, [100, 50]),
    "reference/dp_mixture.nc": (1.064878, [58, 53, 52, 49, 48, 47, 47, 46]),
    "reference/fishery.nc": (0.833270, [138, 66, 28, 20, 4]),
    "reference/scenario_b.nc": (1.703875, [166, 69, 65]),
    "reference/scenario_c.nc": (1.767060, [300]),
}


@pytest.mark.parametrize("name", SALSO)
def test_the_loss_is_no_higher_than_that_of_salso(chains, name):
    loss, sizes = SALSO[name]
    clusters = dpivot.clusters(chains / name)
    assert clusters.loss <= loss + 5e-7
    assert sorted(clusters.sizes, reverse=True) == sizes


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_best_of_all_partitions(seed):
    z = noisy_chain(seed, draws=12, units=7, groups=3, straying=0.3)
    partitions = all_partitions(7)
    losses = np.array([distances(z, partition).mean() for partition in partitions])
    for groups in (None, 1, 2, 5):
        allowed = losses if groups is None else losses[partitions.max(axis=1) + 1 == groups]
        clusters = dpivot.clusters(z, groups=groups, first_label=0)
        assert clusters.loss == pytest.approx(allowed.min(), abs=1e-9)
        assert clusters.loss == pytest.approx(distances(z, clusters.partition).mean(), abs=1e-9)
        assert groups in (None, clusters.groups)


@pytest.mark.parametrize("groups", [None, 4])
@pytest.mark.parametrize("limit", [{"SAMPLE_UNITS": 16, "SAMPLE_LABELS": 1}, {"SAMPLE_LABELS": 1}])
def test_after_a_poor_sample_the_passes_leave_no_unit_to_move(monkeypatch, limit, groups):
    z = noisy_chain(0, draws=300, units=60, groups=4, straying=0.2, torn=TORN)
    for name, value in limit.items():
        monkeypatch.setattr(estimate, name, value)
    titles = []
    clusters = dpivot.clusters(z, groups=groups, progress=lambda title, done, _: done or titles.append(title))
    assert titles.count("Improving the partition") > 1, "the sample alone was not enough"
    assert clusters.loss == pytest.approx(distances(z, clusters.partition).mean(), abs=1e-9)
    assert clusters.partition[TORN:].tolist() == clusters.partition[TORN : TORN + 4].tolist() * 12
    for unit, group in np.ndindex(TORN, 4):
        moved = np.where(np.arange(60) == unit, group, clusters.partition)
        assert distances(z, moved).mean() > clusters.loss - 1e-7


def test_passes_that_weigh_only_the_border_end_where_whole_ones_do(monkeypatch):
    z = noisy_chain(0, draws=300, units=200, groups=4, straying=0.2, torn=TORN)
    monkeypatch.setattr(estimate, "SAMPLE_LABELS", 1)
    whole, weighed, survey = dpivot.clusters(z), [], finish._survey
    monkeypatch.setattr(finish, "BORDER_UNITS", 4 * TORN)
    monkeypatch.setattr(finish, "_survey", lambda *given: weighed.append(survey(*given)) or weighed[-1])
    by_border = dpivot.clusters(z)
    assert not all(each.is_whole for each in weighed) and weighed[-1].is_whole
    assert (by_border.loss, by_border.partition.tolist()) == (whole.loss, whole.partition.tolist())


def test_the_result_is_the_same_for_any_chunks_and_threads(monkeypatch, tmp_path):
    monkeypatch.setattr(estimate, "SAMPLE_LABELS", 40_000)
    z = noisy_chain(1, draws=1500, units=400, groups=4, straying=0.3, torn=60).astype(np.int64)
    zarr.create_array(tmp_path / "z.zarr", data=z, chunks=(37, 150))
    with dask.config.set(num_workers=1):
        one = dpivot.clusters(z)
    with dask.config.set(num_workers=4):
        other = dpivot.clusters(tmp_path / "z.zarr")
    assert one.to_dict() | {"notes": []} == other.to_dict() | {"notes": []}


def test_the_names_of_the_labels_do_not_matter():
    z = noisy_chain(2, draws=40, units=30, groups=3, straying=0.2)
    renamed = (z.astype(np.int64) * 977 + 1000 * np.arange(40)[:, None]).astype(np.uint16)
    assert dpivot.clusters(renamed, first_label=0).to_dict() == dpivot.clusters(z).to_dict()


def test_a_first_draw_with_all_units_apart_does_no_harm():
    z = noisy_chain(3, draws=150, units=600, groups=3, straying=0.05).astype(np.int16)
    z[0] = np.arange(600)
    assert dpivot.clusters(z).sizes.tolist() == [200, 200, 200]
