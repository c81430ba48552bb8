import pickle

import dask
import dask.array
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from hypothesis import assume, given
from hypothesis import strategies as st

import dpivot
from dpivot._engine import resources
from tests import oracle
from tests.synthetic import assert_same_result, flat, label_matrices, save, switching

CRITERIA = ["maxmaxint", "maxsumint", "minminint", "minminnoint", "minsumnoint", "maxsumdiff"]


def as_chain(z, seed=0):
    mu = np.random.default_rng(seed).normal(size=(len(z), z.max() + 1))
    return xr.Dataset({"z": (("draw", "unit"), z), "mu": (("draw", "k"), mu)})


def relabel(chain, **options):
    return dpivot.relabel(chain, **{"component_dim": "k", "first_label": 0, **options})


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(resources, "BLOCK_BYTES", 700)
    monkeypatch.setattr(resources, "SMALLEST_TASK", 100)
    monkeypatch.setattr(resources, "TASK_BYTES", 2000)


@given(
    label_matrices(), st.sampled_from(CRITERIA), st.sampled_from(["complete", "average"]), st.integers(8, 200)
)
def test_equals_the_papers_equations(small_tasks, z, criterion, method, chunk):
    chain = as_chain(z)
    labels = oracle.partition(z, oracle.usual_groups(z), method)
    pivots = oracle.pivots(oracle.counts(z), labels, criterion)
    if not (oracle.status(z, pivots) == 0).any():
        with pytest.raises(dpivot.InputError, match="No draw survives"):
            relabel(chain, criterion=criterion, partition=method)
        return
    result = relabel(chain.chunk(draw=chunk, unit=23), criterion=criterion, partition=method)
    found, (kept_z, kept_mu) = (
        result.relabelling.compute(),
        oracle.relabel(z, chain["mu"].values, result.pivots),
    )
    assert sorted(result.pivots) == sorted(pivots)
    assert oracle.same_partition(found["partition"], labels)
    np.testing.assert_array_equal(found["partition"][result.pivots], range(len(pivots)))
    np.testing.assert_array_equal(found["coclustering"], oracle.counts(z) / len(z))
    np.testing.assert_array_equal(found["status"], oracle.status(z, pivots))
    np.testing.assert_array_equal(
        found["permutation"], np.where(found["status"].values[:, None], -1, z[:, result.pivots])
    )
    np.testing.assert_array_equal(result.posterior["z"], kept_z)
    np.testing.assert_array_equal(result.posterior["mu"], kept_mu)
    np.testing.assert_array_equal(result.membership, (kept_z[:, :, None] == range(len(pivots))).mean(axis=0))
    taken = found["permutation"].values[found["status"] == 0]
    assert (taken == range(len(pivots))).sum() == oracle.best_agreement(taken)


@given(label_matrices(), st.integers(0, 1000))
def test_permuting_the_labels_of_any_draw_changes_nothing(z, seed):
    """By the paper's rule. The default also weighs how steady a chain is, where the labels leave it open."""
    chain = as_chain(z)
    order = np.random.default_rng(seed).permuted(np.tile(np.arange(z.max() + 1), (len(z), 1)), axis=1)
    other = chain.copy(
        data={
            "z": np.take_along_axis(order, z, 1),
            "mu": np.take_along_axis(chain["mu"].values, np.argsort(order), 1),
        }
    )
    try:
        expected = relabel(chain, order_by="mu", criterion="maxsumdiff")
    except dpivot.InputError:
        assume(False)
    result = relabel(other, order_by="mu", criterion="maxsumdiff")
    np.testing.assert_array_equal(result.pivots, expected.pivots)
    xr.testing.assert_equal(result.posterior, expected.posterior)


def test_permuting_labels_that_cluster_changes_nothing_by_default():
    random = np.random.default_rng(0)
    z = (np.arange(45) + (random.random((300, 45)) < 0.25) * random.integers(1, 3, (300, 45))) % 3
    mu, results = random.normal([0, 2, 4], 0.3, (300, 3)), []
    for _ in range(2):
        order = random.permuted(np.tile(np.arange(3), (300, 1)), axis=1)
        raw = {"z": np.take_along_axis(order, z, 1), "mu": np.take_along_axis(mu, np.argsort(order), 1)}
        results.append(relabel(as_chain(z).copy(data=raw), order_by="mu"))
    xr.testing.assert_equal(results[0].posterior, results[1].posterior)


@pytest.mark.parametrize("options", [{}, {"matrix": "none"}, {"keep_all": True, "thin": 3, "burn_in": 7}])
def test_identical_for_every_chunking_and_scheduler(tmp_path, small_tasks, options):
    chain = switching(stray=0.3, named=False)
    with dask.config.set(scheduler="sync"):
        expected = dpivot.relabel(chain, **options)
    for draws in (7, 64, 500):
        stored = dpivot.relabel(
            save(chain, tmp_path / f"{draws}.zarr", draws), tmp_path / f"out{draws}.zarr", **options
        )
        assert_same_result(stored, expected)


@pytest.mark.slow
def test_on_worker_processes(tmp_path, small_tasks):
    chain = switching(stray=0.3, named=False)
    store, expected = save(chain, tmp_path / "in.zarr"), dpivot.relabel(chain)
    chain.to_netcdf(tmp_path / "in.nc", group="posterior")
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        assert_same_result(dpivot.relabel(store, tmp_path / "out.zarr"), expected)
        for source in (tmp_path / "in.nc", chain, chain.chunk(draw=60).persist()):
            assert_same_result(dpivot.relabel(source), expected)
        np.testing.assert_array_equal(dpivot.coclustering(store), oracle.counts(flat(chain["z"])) / 240)
        assert any("writing" in name for name in cluster.scheduler.task_prefixes)


def test_the_posterior_reads_only_what_is_asked(tmp_path):
    store = save(switching(), tmp_path / "in.zarr")
    result = dpivot.relabel(store)
    for chunk in (store / "posterior" / "tau" / "c").rglob("*/*"):
        chunk.write_bytes(b"not a chunk")

    def refuse(*_, **__):
        raise AssertionError("computed unasked")

    with dask.config.set(scheduler=refuse):
        posterior = result.posterior
    assert isinstance(posterior["tau"].data, dask.array.Array)
    np.testing.assert_allclose(np.sort(posterior["mu"].mean("sample")), [0, 10, 20], atol=0.2)
    with pytest.raises(dpivot.InputError, match=r"tau.*damaged"):
        posterior["tau"].compute()


def test_a_lazy_result_can_be_pickled_and_sliced():
    result = dpivot.relabel(switching(stray=0.3))
    whole = result.posterior["z"].values
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(result.posterior))["z"][50:3:-4, 2], whole[50:3:-4, 2]
    )


def test_a_chain_that_never_switched_stays_in_place():
    z = np.tile([2, 0, 1, 1, 0, 2], (20, 1))
    chain = as_chain(z)
    result = relabel(chain)
    np.testing.assert_array_equal(result.posterior["z"], z)
    np.testing.assert_array_equal(result.posterior["mu"], chain["mu"])


def test_relabelling_a_result_again_changes_nothing(tmp_path):
    chain = switching(stray=0.2)
    first = dpivot.relabel(chain.assign(z=chain["z"] + 1), tmp_path / "out.zarr", criterion="maxsumdiff")
    for source in (tmp_path / "out.zarr", first.posterior):
        xr.testing.assert_equal(dpivot.relabel(source, pivots=first.pivots).posterior, first.posterior)
    checked = dpivot.relabel(chain).posterior
    xr.testing.assert_equal(dpivot.relabel(checked).posterior, checked)


@pytest.mark.parametrize("dtype", ["i1", "u1", ">i2", "u4", "i8", "u8", "f2", "f4", "f8"])
@pytest.mark.parametrize("first", [0, 1])
def test_labels_of_any_type(dtype, first):
    chain = switching(draws=30)
    result = dpivot.relabel(chain.assign(z=(chain["z"] + first).astype(dtype)))
    np.testing.assert_array_equal(result.posterior["z"], dpivot.relabel(chain).posterior["z"] + first)


def test_more_than_256_labels(tmp_path):
    chain = switching(draws=9, units=610, groups=300, chains=1, stray=0)
    result = dpivot.relabel(chain, tmp_path / "out.zarr", order_by="mu")
    np.testing.assert_array_equal(result.posterior["z"], np.tile(np.arange(610) % 300, (9, 1)))
    np.testing.assert_allclose(result.posterior["mu"].mean("sample"), 10 * np.arange(300), atol=1)


def test_one_group_and_a_group_of_one_unit():
    assert dpivot.relabel(switching(groups=1)).kept_fraction == 1
    for criterion in [*CRITERIA, "mus", "auto"]:
        result = dpivot.relabel([[0, 0, 0, 1], [1, 1, 1, 0]], criterion=criterion)
        assert sorted(result.pivots) == [0, 3]


def test_empty_components_are_left_out():
    chain = switching(units=30, groups=5, stray=0).isel(unit=np.flatnonzero(np.arange(30) % 5 < 3))
    chain = chain.assign(prior=chain["mu"] * 0 + np.arange(5)).assign_coords(component=list("abcde"))
    result = dpivot.relabel(chain, order_by="mu", no_permute="prior")
    np.testing.assert_allclose(result.posterior["mu"].mean("sample"), [0, 10, 20], atol=0.2)
    assert result.posterior["component"].values.tolist() == ["a", "b", "c"]
    assert result.posterior["prior"].shape[1] == 5


def test_burn_in_and_thinning_are_per_chain():
    result = dpivot.relabel(switching(draws=20, stray=0), burn_in=5, thin=4)
    assert result.posterior["draw"].values.tolist() == [5, 9, 13, 17] * 2
    assert result.posterior["chain"].values.tolist() == [0] * 4 + [1] * 4


def test_to_arviz_cuts_to_the_shortest_chain_and_says_so():
    parts = [switching(draws=draws, chains=1, stray=0, seed=draws) for draws in (30, 20)]
    with pytest.warns(dpivot.RelabellingWarning, match="leaves out 10 of the 50"):
        tree = dpivot.relabel(parts).to_arviz()
    assert isinstance(tree["posterior"]["tau"].data, np.ndarray)
    np.testing.assert_array_equal(tree["posterior"]["tau"], [part["tau"][0, :20] for part in parts])


def test_to_arviz_points_to_inference_data_beside_an_old_arviz(monkeypatch):
    result = dpivot.relabel(switching(stray=0))
    monkeypatch.setattr("importlib.metadata.version", lambda name: "0.23.1")
    with pytest.warns(UserWarning, match=r"ArviZ 0\.23\.1 .* call to_inference_data") as caught:
        assert "posterior" in result.to_arviz().children
    assert caught[0].filename == __file__ and not isinstance(caught[0].message, dpivot.RelabellingWarning)


def test_under_half_kept_is_a_warning():
    with pytest.warns(dpivot.RelabellingWarning, match="kept"):
        assert dpivot.relabel(switching(stray=1), z="z", method="pivotal").kept_fraction < 0.5


def test_given_pivots_and_partition(tmp_path):
    chain, labels = switching(), np.arange(30) % 3
    for matrix in ("full", "none"):
        result = dpivot.relabel(chain, pivots=[5, 3, 10], matrix=matrix)
        assert sorted(result.pivots) == [3, 5, 10]
        assert oracle.same_partition(result.relabelling["partition"], labels)
    merged = np.where(np.arange(30) == 0, 1, labels)
    np.savetxt(tmp_path / "labels.txt", merged + 1, "%d")
    for partition in (merged, tmp_path / "labels.txt"):
        assert oracle.same_partition(
            dpivot.relabel(chain, partition=partition).relabelling["partition"], merged
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": 4}, "no draw has more than 3"),
        ({"groups": 2}, "No draw survives.*more than 2 non-empty.*groups=3"),
        ({"pivots": [0, 3, 1]}, "No draw survives.*two pivots.*leaving out pivots"),
        ({"pivots": [0, 0, 1]}, "twice"),
        ({"pivots": [0, 1, 30]}, "from 0 to 29"),
        ({"pivots": [0, 1, 2], "groups": 2}, "3 pivots, but groups= is 2"),
        ({"partition": [0, 1]}, "30 units"),
        ({"partition": "ward"}, "neither a method nor a file"),
        ({"criterion": "best"}, "Choose one of auto"),
        ({"criterion": "mus", "matrix": "none"}, 'needs single entries.*matrix="full"'),
        ({"burn_in": 120}, "leaves no draws"),
        ({"thin": 0}, "at least 1"),
        ({"order_by": "tau"}, "component axis"),
        ({"z": "y"}, "z= names 'y'"),
        ({"method": "ecr", "pivots": [0, 1, 2]}, "takes no pivots=, which belongs to: pivotal"),
    ],
)
def test_bad_options_leave_nothing(tmp_path, options, message):
    with pytest.raises(dpivot.InputError, match=message):
        dpivot.relabel(switching(stray=0), tmp_path / "out.zarr", **options)
    assert not list(tmp_path.iterdir())


def test_a_misspelt_option_is_named():
    with pytest.raises(TypeError, match="Did you mean 'burn_in'"):
        dpivot.relabel(switching(), burnin=3)


def test_options_may_be_numpy_scalars(tmp_path):
    options = {
        "groups": np.uint8(3),
        "thin": np.uint8(2),
        "keep_all": np.True_,
        "permute": {"mu": np.int64(0)},
    }
    result = dpivot.relabel(switching(draws=400), tmp_path / "out.zarr", quiet=True, **options)
    assert result.info["settings"] == {"groups": 3, "thin": 2, "keep_all": True, "permute": {"mu": 0}}
