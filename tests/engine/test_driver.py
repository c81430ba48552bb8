"""Nothing with a row for each draw passes through the driver, and the workers decode the input once."""

import gc

import cloudpickle
import numpy as np
import pytest
from distributed import Client

import dpivot
from dpivot._api.chain import model_of
from dpivot._clustering import cache, labels
from dpivot._clustering.census import take_census
from dpivot._clustering.pivots import auto
from dpivot._clustering.plane_file import PlaneFile
from dpivot._diagnostics import estimates
from dpivot._engine import peers, per_draw, resources, scratch
from dpivot._engine.checkpoints import Checkpoints
from dpivot._engine.passes import Engine
from dpivot._engine.resources import Resources
from dpivot._storage.lease import Fence
from dpivot._storage.location import Location
from tests.engine.in_process import in_process
from tests.storage.mock_server import serving
from tests.synthetic import assert_same_result, save, switching


@pytest.fixture
def no_gathering(monkeypatch):
    for name in ("FEW_DRAWS", "MOST_IN_MEMORY", "MOST_GATHERED"):
        monkeypatch.setattr(scratch, name, 0)


@pytest.fixture(scope="module")
def lengths(tmp_path_factory):
    """Both chains are longer than any sample that a run takes."""
    folder = tmp_path_factory.mktemp("lengths")
    return [
        save(switching(draws, units=6, chains=1, stray=0.1), folder / f"{draws}.zarr", draws=draws // 4)
        for draws in (24_000, 96_000)
    ]


@pytest.mark.parametrize(
    "options", [{"keep_all": True, "order_by": "mu"}, {"method": "ecr-iterative-1"}, {"method": "pra"}]
)
def test_graphs_and_their_results_do_not_grow_with_the_draws(
    lengths, tmp_path, monkeypatch, no_gathering, options
):
    get, sizes = Resources.get, []

    def measured(self, graph, keys, *more):
        values = get(self, graph, keys, *more)
        sizes[-1] += [len(cloudpickle.dumps(graph)), len(cloudpickle.dumps(values))]
        return values

    monkeypatch.setattr(Resources, "get", measured)
    monkeypatch.setattr(estimates, "QUANTILE_DRAWS", 1000)
    monkeypatch.setattr(auto, "SEARCHED_LABELS", 1000)
    monkeypatch.setattr(Resources, "task_count", lambda *_: 4)
    for chain in lengths:
        sizes.append(np.zeros(2))
        dpivot.relabel(chain, tmp_path / chain.name, **options).diagnostics()
    # The narrowest array, the status, has a byte for each draw.
    assert np.all((sizes[1] - sizes[0]) / 72_000 < 0.1), sizes


def test_iterations_keep_two_generations_of_permutations(tmp_path, no_gathering):
    generations = []

    def look(title, *_):
        generations.append(len(list(tmp_path.rglob(b"permutation".hex()))))

    chain = switching(draws=100, units=12, stray=0.6)[["z"]]
    result = dpivot.relabel(chain, method="ecr-iterative-1", scratch=tmp_path, progress=look)
    assert result.info["details"]["iterations"] > 2
    assert max(generations) == 2 and generations[-1] == 1


@pytest.fixture
def client(monkeypatch):
    monkeypatch.setattr(resources, "SMALLEST_TASK", 10_000)
    with in_process(2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def decoded(monkeypatch):
    """The draws that passes after the first have read from the input."""
    draws, read = [], labels.Labels._from_input

    def watched(self, start, stop):
        draws.append(stop - start)
        return read(self, start, stop)

    monkeypatch.setattr(labels.Labels, "_from_input", watched)
    return draws


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    return save(switching(1000, stray=0.2), tmp_path_factory.mktemp("chain") / "in.zarr", draws=125)


def test_workers_decode_once_and_a_lazy_result_outlives_them(client, chain, tmp_path, decoded, no_gathering):
    (folder := tmp_path / "scratch").mkdir()
    expected, before = dpivot.relabel(chain, tmp_path / "threads.zarr"), set(peers._held)
    assert_same_result(dpivot.relabel(chain, tmp_path / "workers.zarr", cluster=client.cluster), expected)
    assert not decoded and set(peers._held) <= before
    lazy = dpivot.relabel(chain, cluster=client.cluster, scratch=folder)
    client.cluster.close()
    assert list(folder.rglob(b"permutation".hex()))
    assert_same_result(lazy, expected)
    del lazy
    gc.collect()
    assert not list(folder.iterdir())


def test_a_lost_worker_and_an_unshared_scratch_cost_only_time(
    client, chain, decoded, no_gathering, monkeypatch
):
    def lose_planes(title, done, _):
        if title == "Following pivots" and not done:
            peers._held.clear()

    expected = dpivot.relabel(chain)
    monkeypatch.setattr(scratch, "all_workers_share", lambda *_: False)
    with monkeypatch.context() as patch:
        patch.delattr(per_draw.Shelf, "put")
        result = dpivot.relabel(chain, cluster=client, progress=lose_planes)
    assert sum(decoded) >= 2000
    assert_same_result(result, expected)


@pytest.mark.parametrize("blocks_with_room", [0, 3])
def test_planes_without_room_come_from_the_object_store(
    client, chain, decoded, monkeypatch, blocks_with_room
):
    monkeypatch.setattr(PlaneFile, "_has_room", lambda self, _: len(self._entries) < blocks_with_room)
    monkeypatch.setattr(cache, "DRAWS_IN_OBJECT", 77)
    monkeypatch.setattr(resources, "BLOCK_BYTES", 1)
    mixture, units = model_of(chain).mixture, np.array([29, 3, 4])
    with serving() as server, client.as_current():
        (lease := Location.of("s3://bucket/lease", server.options)).write(b"mine")
        saved = Checkpoints(lease.parent / "passes", Fence(lease, b"mine"))
        kept = take_census(mixture, Engine(checkpoints=saved)).labels
        expected, objects = (
            mixture.allocations.read(0, 2000),
            [key for key in server.objects if "planes" in key],
        )
        server.requests.clear()
        blocks = [kept.read(*step) for step in kept.steps(0, 2000, 100, 1000)]
        np.testing.assert_array_equal(np.concatenate(blocks), expected)
        assert len(server.requests) == len(objects) > 10
        np.testing.assert_array_equal(kept.only(units).read(13, 1987), expected[13:1987, units])
        assert not decoded
        del server.objects[objects[0]]
        np.testing.assert_array_equal(kept.read(0, 2000), expected)
        assert 0 < sum(decoded) <= 77


def test_a_run_without_room_for_planes_decodes_once(client, chain, decoded, monkeypatch):
    expected = dpivot.relabel(chain)
    monkeypatch.setattr(cache, "SHARE_OF_DISK", 0)
    with serving() as server:
        result = dpivot.relabel(chain, "s3://bucket/out.zarr", cluster=client, storage_options=server.options)
        assert any("/planes-" in path for _, path, _ in server.requests) and not decoded
        assert not [key for key in server.objects if "/planes-" in key]
        assert_same_result(result, expected)


def test_coordinates_are_read_on_demand_and_still_select(chain):
    posterior = dpivot.relabel(chain).posterior
    assert not posterior["draw"].variable._in_memory
    second = posterior.where(posterior["chain"] == 1, drop=True)
    assert posterior["mu"].groupby("chain").count().values[1, 0] == second.sizes["sample"] > 0
    assert posterior["draw"][-1] == second["draw"][::-1].values[0] == second["draw"].max()
