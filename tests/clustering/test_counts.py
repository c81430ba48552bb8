import dask.array
import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import dpivot
from dpivot._api.clustering import write_coclustering
from dpivot._clustering import coclustering as counts
from dpivot._clustering import plane_file, tiles
from dpivot._clustering.census import take_census
from dpivot._clustering.group_sums import sums_from_draws, sums_from_matrix
from dpivot._engine.passes import Engine
from dpivot._kernels import carry_save, popcount
from dpivot._kernels.group_sums import add_group_sums
from dpivot._kernels.planes import packed_planes
from dpivot._run import matrix
from tests import oracle
from tests.synthetic import flat, label_matrices, switching


@pytest.fixture
def small_tiles(monkeypatch):
    for name, value in {"ONE_TILE": 32, "SIDE": 32, "LARGE_SIDE": 48, "COUNTING_DRAWS": 70}.items():
        monkeypatch.setattr(tiles, name, value)
    monkeypatch.setattr(counts, "STRIP_CELLS", 1000)


@given(
    st.integers(1, 300),
    st.integers(1, 90),
    st.sampled_from([1, 2, 3, 8, 9, 33, 300, 600, 60_000]),
    st.integers(9, 300),
)
def test_the_matrix_for_any_size_labels_and_chunks(draws, units, labels, chunk):
    generator = np.random.default_rng(draws)
    z = generator.choice(generator.integers(0, labels, 6), (draws, units))
    for source in (z, dask.array.from_array(z, (chunk, 50))):
        np.testing.assert_array_equal(dpivot.coclustering(source), oracle.counts(z) / draws)


def test_a_chain_longer_and_wider_than_the_caches():
    z = np.random.default_rng(0).integers(0, 3, (9001, 421), np.int8)
    expected = sum((z == label).T.astype(np.float32) @ (z == label).astype(np.float32) for label in range(3))
    np.testing.assert_array_equal(dpivot.coclustering(z), expected.astype(np.int64) / 9001)


@pytest.mark.parametrize("packs_once", [True, False])
def test_tiles_lazily_and_stored(tmp_path, small_tiles, monkeypatch, packs_once):
    monkeypatch.setattr(tiles.Tiling, "packs_once", packs_once)
    z = flat(switching(draws=101, units=107, stray=0.3)["z"])
    np.testing.assert_array_equal(dpivot.coclustering(z), oracle.counts(z) / 202)
    write_coclustering(z, tmp_path / "shares.zarr", False)
    np.testing.assert_array_equal(
        xr.open_zarr(tmp_path / "shares.zarr")["coclustering"], oracle.counts(z) / 202
    )
    monkeypatch.setattr(matrix, "MOST_UNITS", 50)
    write_coclustering(z, tmp_path / "counts.zarr", False)
    np.testing.assert_array_equal(
        xr.open_zarr(tmp_path / "counts.zarr", mask_and_scale=False)["coclustering"], oracle.counts(z)
    )
    np.testing.assert_allclose(
        xr.open_zarr(tmp_path / "counts.zarr")["coclustering"], oracle.counts(z) / 202, rtol=1e-15
    )
    assert dpivot.verify(tmp_path / "counts.zarr") == []


@given(label_matrices(most_units=80, most_labels=20), st.integers(1, 20))
def test_strips_and_sums_without_the_matrix(small_tiles, z, groups):
    census = take_census(dpivot.open_chain(z, first_label=0)._model.mixture, Engine())
    np.testing.assert_array_equal(census.occupied.read(0, len(z)), [len(set(draw)) for draw in z.tolist()])
    np.testing.assert_array_equal(counts.count_matrix(census.labels, Engine()), oracle.counts(z))
    partition = np.arange(z.shape[1]) % groups
    expected = [oracle.counts(z)[partition == group].sum(axis=0) for group in np.unique(partition)]
    np.testing.assert_array_equal(sums_from_draws("Sums", census, Engine(), partition), expected)
    np.testing.assert_array_equal(sums_from_matrix(oracle.counts(z), partition), expected)


@pytest.mark.parametrize("components", [1, 2, 5, 31, 300])
@pytest.mark.parametrize("draws", [1, 7, 37])
def test_sums_over_many_units_whose_labels_are_looked_up_together(draws, components):
    generator = np.random.default_rng(0)
    labels = generator.integers(0, components, (draws, 9001)).astype(np.min_scalar_type(components))
    sizes = generator.integers(0, 2**31, (draws, components, 3), np.int32)
    add_group_sums(labels, sizes, sums := np.ones((3, 9001), np.int64))
    np.testing.assert_array_equal(sums, 1 + sizes[np.arange(draws)[:, None], labels].sum(axis=0).T)


@pytest.mark.parametrize("stray", [0.05, 1])
def test_sums_over_many_groups_are_corrected_where_units_stray(stray):
    labels = flat(switching(37, 1001, 30, 1, stray)["z"]).astype(np.uint8)
    sizes = np.random.default_rng(0).integers(0, 2**31, (37, 30, 21), np.int32)
    add_group_sums(labels, sizes, sums := np.ones((21, 1001), np.int64))
    np.testing.assert_array_equal(sums, 1 + sizes[np.arange(37)[:, None], labels].sum(axis=0).T)


@pytest.mark.parametrize("place", ["memory", "disk", "nowhere"])
def test_labels_read_back_alike_from_any_cache(monkeypatch, tmp_path, place):
    monkeypatch.setattr(plane_file, "IN_MEMORY", 1 << 24 if place == "memory" else 1)
    monkeypatch.setattr("dpivot._engine.resources.BLOCK_BYTES", 1)
    z = np.random.default_rng(0).integers(1, 4, (205, 9)) + np.arange(205)[:, None] * 2
    scratch = tmp_path / "absent" if place == "nowhere" else tmp_path
    labels = take_census(
        dpivot.open_chain(
            z,
        )._model.mixture,
        Engine(),
        scratch=str(scratch),
    ).labels
    assert labels.cache.has(0, 205) == (place != "nowhere")
    np.testing.assert_array_equal(labels.read(3, 199), z[3:199] - 1)
    np.testing.assert_array_equal(labels.only(np.array([7, 2])).read(37, 38), z[37:38, [7, 2]] - 1)


@pytest.mark.parametrize(
    ("value", "dtype", "reason"),
    [
        (np.nan, "f8", "whole"),
        (1.5, "f4", "whole"),
        (np.inf, "f8", "whole"),
        (-1, "i1", "whole"),
        (2**40, "i8", "whole"),
        (7, "i8", "mu has 3 components"),
        (256, "i2", "mu has 3 components"),
    ],
)
@pytest.mark.parametrize("named", [True, False])
def test_a_bad_label_is_refused_with_its_place(value, dtype, reason, named):
    chain = switching(named=named)
    chain["z"] = chain["z"].astype(dtype)
    chain["z"][1, 17, 4] = value
    with pytest.raises(dpivot.InputError, match=f"z is {value} at chain 1, draw 17, unit 4 .*{reason}"):
        dpivot.relabel(chain)


def test_a_bad_label_stops_the_lazy_matrix():
    with pytest.raises(dpivot.InputError, match=r"-2 at draw 1.*unit 0"):
        dpivot.coclustering([[0, 1], [-2, 1]]).compute()


def test_the_first_label_is_asked_for_where_nothing_tells():
    z = np.tile([1, 1, 2, 2], (10, 1))
    chain = xr.Dataset(
        {"z": (("draw", "unit"), z), "mu": (("draw", "component"), np.tile([0.5, 1.5, 2.5], (10, 1)))}
    )
    with pytest.raises(dpivot.InputError, match="first_label=0 or first_label=1"):
        dpivot.relabel(chain)
    for source, options, means in [
        (chain, {"first_label": 1}, [0.5, 1.5]),
        (chain, {"first_label": 0}, [1.5, 2.5]),
        (chain.assign_attrs(inference_library="pymc"), {}, [1.5, 2.5]),
    ]:
        assert dpivot.relabel(source, order_by="mu", **options).posterior["mu"][0].values.tolist() == means
    with pytest.raises(dpivot.InputError, match=r"z is 0 at .*first_label=0"):
        dpivot.relabel(z - 1, first_label=1)


@given(st.integers(1, 4200), st.integers(1, 600), st.sampled_from([2, 3, 8, 32, 200]), st.booleans())
@example(4032, 300, 8, True)
@example(4097, 530, 5, False)
@example(600, 300, 256, True)
@settings(max_examples=12)
def test_both_kernels_count_alike(draws, units, labels, diagonal):
    z = np.random.default_rng(draws).integers(0, labels, (draws, units), np.uint8)
    z[:, -1] = (z[:, 0] + np.int64(1)) % labels  # the largest possible sum
    panels = popcount.pack_panels(packed_planes(z, labels - 1))
    rows = panels[: 1 + len(panels) // 2]
    sums = np.ones((2, len(rows) * popcount.PANEL, len(panels) * popcount.PANEL), np.int32)
    for module, out in zip((popcount, carry_save), sums, strict=True):
        module.add_differences(rows, panels, diagonal, out)
    np.testing.assert_array_equal(*(np.triu(sums) if diagonal else sums))
    assert sums[1, 0, units - 1] == 1 + (draws if units > 1 else 0)
