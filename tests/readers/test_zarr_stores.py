import json
import shutil

import numcodecs
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given
from hypothesis import strategies as st
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, TransposeCodec

import dpivot
from dpivot._storage.location import Location
from dpivot._storage.zarr_array import ZarrArray
from dpivot._storage.zarr_folders import StoreFolder
from tests.readers.readings import posterior_of
from tests.synthetic import assert_same_result, flat, save, switching

LAYOUTS = {
    "v3": {},
    "v3 blosc and checksum": {"compressors": [BloscCodec(), Crc32cCodec()]},
    "v3 gzip, big-endian": {"compressors": GzipCodec(), "serializer": BytesCodec(endian="big")},
    "v3 raw, old keys": {"compressors": None, "chunk_key_encoding": {"name": "v2"}},
    "v3 transposed": {"filters": TransposeCodec(order=(2, 1, 0))},
    "v3 sharded": {"shards": (1, 50, 32)},
    "v2": {"zarr_format": 2, "compressors": numcodecs.Blosc()},
    "v2 zlib": {"zarr_format": 2, "compressors": numcodecs.Zlib()},
    "v2 in Fortran order": {"zarr_format": 2, "order": "F"},
}


@pytest.fixture(scope="module")
def chain():
    return switching(stray=0.2)


@pytest.fixture(scope="module")
def expected(chain):
    return dpivot.relabel(chain)


def plain_store(chain, path, zarr_format=3, **settings):
    """Arrays in the root, with no names for their dimensions, and 0 as the fill value."""
    root = zarr.create_group(path, zarr_format=zarr_format)
    root.create_array("z", shape=chain["z"].shape, dtype="i2", chunks=(1, 25, 16), fill_value=0, **settings)[
        :
    ] = chain["z"].values
    for name in ("mu", "tau"):
        root.create_array(name, data=chain[name].values)
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_plain_stores_of_any_layout(tmp_path, chain, expected, layout):
    posterior = dpivot.relabel(plain_store(chain, tmp_path / "in.zarr", **LAYOUTS[layout])).posterior
    for name in ("z", "mu", "tau", "chain", "draw"):
        np.testing.assert_array_equal(posterior[name], expected.posterior[name])


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("order", [("chain", "draw", ...), (..., "draw", "chain")])
def test_arviz_stores_with_dimensions_in_any_order(tmp_path, chain, expected, zarr_format, order):
    store = save(chain.transpose(*order), tmp_path / "in.zarr", zarr_format=zarr_format)
    assert_same_result(dpivot.relabel(store), expected)


@given(st.data())
def test_any_slice_equals_numpys(tmp_path_factory, data):
    shape = data.draw(st.lists(st.integers(1, 9), min_size=1, max_size=3))
    chunks = [data.draw(st.integers(1, 10)) for _ in shape]
    values, path = np.arange(np.prod(shape)).reshape(shape) % 5 // 3, tmp_path_factory.mktemp("array")
    zarr.create_array(path, data=values, chunks=chunks)
    index = tuple(
        data.draw(
            st.integers(0, length - 1)
            | st.builds(slice, st.integers(0, 9), st.integers(0, 9), st.integers(1, 5))
        )
        for length in shape
    )
    array = ZarrArray(Location.of(path), json.loads((path / "zarr.json").read_text()))
    np.testing.assert_array_equal(array[index], values[index])


@pytest.mark.parametrize("name", ["z", "mu"])
def test_a_missing_chunk_of_draws_is_refused(tmp_path, chain, name):
    store = save(chain, tmp_path / "in.zarr")
    shutil.rmtree(store / "posterior" / name / "c" / "1" / "3")
    with pytest.raises(
        dpivot.InputError, match=f"missing from .*{name}, at chain 1, draw 75.*complete_draws=True"
    ):
        dpivot.relabel(store, tmp_path / "out.zarr")
    assert not (tmp_path / "out.zarr").exists()
    assert dpivot.open_chain(store, complete_draws=True).draws == 120 + 75
    assert dpivot.open_chain(store, trust_fill=True).draws == 240


@pytest.mark.parametrize("layout", ["v3", "v2", "v3 sharded"])
def test_a_store_laid_out_for_far_more_draws_costs_only_what_was_written(tmp_path, chain, layout):
    z = chain["z"].values + 1
    array = zarr.create_array(
        tmp_path, shape=(2, 10**12, 30), dtype="i1", chunks=(1, 25, 16), fill_value=0, **LAYOUTS[layout]
    )
    array[0, :100], array[1, :50] = z[0, :100], z[1, :50]
    with pytest.raises(dpivot.InputError, match=r"chain 0, draw 100.*the 150 draws before the gaps"):
        dpivot.open_chain(tmp_path)
    values, _ = posterior_of(tmp_path, complete_draws=True)
    assert np.array_equal(values["z"], np.concatenate([z[0, :100], z[1, :50]]))
    with pytest.raises(dpivot.InputError, match="chain 0, draw 5000"):
        dpivot.open_chain(tmp_path, burn_in=5000, complete_draws=True)


def test_draws_missing_inside_a_shard_are_refused(tmp_path, chain):
    store = plain_store(chain, tmp_path / "in.zarr", shards=(1, 50, 32))
    zarr.open_array(store / "z")[1, 25:50] = 0
    with pytest.raises(dpivot.InputError, match=r"missing from .* chain 1, draw 25"):
        dpivot.relabel(store)


@pytest.mark.parametrize("layout", ["v3", "v2", "v3 sharded"])
@pytest.mark.parametrize(("dtype", "first_label"), [("f8", 0), ("i2", 1), ("i2", 0)])
def test_a_lost_part_of_some_draws(tmp_path, chain, layout, dtype, first_label):
    z = (chain["z"].values + first_label).astype(dtype)
    z[1, 25:50, 16:] = 0  # which no writer stores, so that it is as if the chunk were lost
    zarr.create_array(tmp_path, data=z, chunks=(1, 25, 16), fill_value=0, **LAYOUTS[layout])
    if (dtype, first_label) == ("i2", 0):
        (warning,) = posterior_of(tmp_path)[1].warnings
        assert warning.startswith("1 of the 20 chunks")
    else:
        with pytest.raises(dpivot.InputError, match=r"missing from .* chain 1, draw 25.*trust_fill=True"):
            dpivot.open_chain(tmp_path)
        assert len(posterior_of(tmp_path, complete_draws=True)[0]["z"]) == 120 + 25
    values, source = posterior_of(tmp_path, trust_fill=True)
    assert np.array_equal(values["z"], z.reshape(240, 30)) and not source.warnings


@pytest.mark.parametrize("can_list", [True, False])
@pytest.mark.parametrize(("name", "key"), [("mu", "c/1/0/2"), ("z", "c/0/1/1")])
def test_a_lost_chunk_is_noticed_on_any_store(chain, monkeypatch, can_list, name, key):
    files = {}
    parts = chain.assign(z=chain["z"] + 1).chunk(chain=1, draw=60, unit=16, component=1)
    parts.to_zarr(zarr.storage.MemoryStore(files), consolidated=False)
    del files[f"{name}/{key}"]
    if not can_list:
        monkeypatch.setattr(StoreFolder, "files", lambda _: None)
    group = zarr.open_group(zarr.storage.MemoryStore(files), mode="r")
    for opened in (group, dict(group.arrays())):
        with pytest.raises(dpivot.InputError, match=f"missing from the MemoryStore/{name}"):
            posterior_of(opened)


def test_chunks_of_nothing_but_padding_are_read_as_missing_with_a_warning(tmp_path, chain):
    mu = chain["mu"].copy()
    mu[0, 10:60, 2] = np.nan
    chain.assign(mu=mu).chunk(chain=1, draw=25, component=1).to_zarr(tmp_path, consolidated=False)
    values, source = posterior_of(tmp_path)
    np.testing.assert_array_equal(values["mu"], flat(mu))
    assert source.warnings[0].startswith("1 of the 30 chunks")


def test_codecs_named_in_shorthand_and_unknown_ones(tmp_path, chain):
    zarr.create_array(tmp_path, data=chain["z"].values, compressors=Crc32cCodec())
    metadata = json.loads((tmp_path / "zarr.json").read_text())

    def with_codec(codec):
        short = {"codecs": [metadata["codecs"][0], codec], "chunk_key_encoding": "default"}
        (tmp_path / "zarr.json").write_text(json.dumps(metadata | short))
        return tmp_path

    np.testing.assert_array_equal(posterior_of(with_codec("crc32c"))[0]["z"], flat(chain["z"]))
    with pytest.raises(dpivot.InputError, match=r"cannot open .*novel.*Install the package"):
        posterior_of(with_codec("novel"))


def test_chunks_that_a_writer_skipped_are_no_damage(tmp_path):
    z = np.tile(np.arange(32) // 16, (1, 50, 1))
    draws = xr.Dataset(
        {
            "z": (("chain", "draw", "unit"), z),
            "mu": (("chain", "draw", "k"), np.ones((1, 50, 2))),
            "tau": (("chain", "draw"), np.ones((1, 50))),
        }
    )
    store = plain_store(draws, tmp_path / "in.zarr")
    assert not (store / "z" / "c" / "0" / "0" / "0").exists()
    np.testing.assert_array_equal(dpivot.relabel(store).posterior["z"], z[0])
    assert dpivot.relabel(save(switching(groups=1), tmp_path / "one.zarr")).kept_fraction == 1


def test_labels_without_any_chunk_are_refused_where_there_are_several_components(tmp_path, chain):
    store = save(chain, tmp_path / "in.zarr")
    shutil.rmtree(store / "posterior" / "z" / "c")
    with pytest.raises(dpivot.InputError, match="missing from"):
        dpivot.relabel(store)


@pytest.mark.parametrize("layout", ["v3", "v3 blosc and checksum", "v2", "v2 in Fortran order"])
def test_a_truncated_chunk_is_refused(tmp_path, chain, layout):
    store = plain_store(chain, tmp_path / "in.zarr", **LAYOUTS[layout])
    chunk = store / "z" / ("1.2.0" if "v2" in layout else "c/1/2/0")
    chunk.write_bytes(chunk.read_bytes()[:-9])
    with pytest.raises(dpivot.InputError, match=r"chunk .*Restore it"):
        dpivot.relabel(store)


def test_stale_consolidated_metadata_hides_nothing(tmp_path, chain):
    store = save(chain.drop_vars("mu"), tmp_path / "in.zarr")
    dims = ("chain", "draw", "component")
    zarr.create_array(store / "posterior" / "mu", data=chain["mu"].values, dimension_names=dims)
    assert "mu" in dpivot.relabel(store).posterior


def test_pickled_arrays_are_never_loaded(tmp_path, chain):
    store = save(chain, tmp_path / "in.zarr", zarr_format=2)
    metadata = store / "posterior" / "tau" / ".zarray"
    metadata.write_text(json.dumps({**json.loads(metadata.read_text()), "filters": [{"id": "pickle"}]}))
    result = dpivot.relabel(store)
    assert "tau" not in result.posterior and "pickled" in " ".join(result.info["notes"])


def test_a_store_without_draws(tmp_path, chain):
    with pytest.raises(dpivot.InputError, match="has no draws"):
        dpivot.relabel(save(chain.isel(draw=slice(0)), tmp_path / "in.zarr"))
    with pytest.raises(dpivot.InputError, match="no posterior draws"):
        dpivot.relabel(save(chain, tmp_path / "prior.zarr", group="prior"))


def test_part_of_a_shard_of_floats_is_never_fill(tmp_path):
    values = np.arange(1.0, 301).reshape(100, 3)
    zarr.create_array(tmp_path, data=values, chunks=(10, 3), shards=(50, 3))
    array = ZarrArray(Location.of(tmp_path), json.loads((tmp_path / "zarr.json").read_text()))
    np.testing.assert_array_equal(array[15:70,], values[15:70])


def test_chunks_of_varying_size_are_refused(tmp_path, chain):
    document = plain_store(chain, tmp_path / "in.zarr") / "z" / "zarr.json"
    grid = {"name": "rectilinear", "configuration": {"kind": "inline", "chunk_shapes": [1, [20, 100], 30]}}
    document.write_text(json.dumps(json.loads(document.read_text()) | {"chunk_grid": grid}))
    with pytest.raises(dpivot.InputError, match="differ in size"):
        dpivot.relabel(tmp_path / "in.zarr")
