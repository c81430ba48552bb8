"""Stores with random layouts and missing pieces: dpivot gives the library's values, or names the gap."""

import shutil
import warnings

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from zarr.codecs import (
    BloscCodec,
    BytesCodec,
    Crc32cCodec,
    GzipCodec,
    ShardingCodec,
    TransposeCodec,
    ZstdCodec,
)

from dpivot import InputError
from tests.readers.readings import posterior_of

CHAINS, DRAWS = 2, 12
_RANDOM = np.random.default_rng(0)
TRUTH = {"z": _RANDOM.integers(1, 4, (CHAINS, DRAWS, 8)), "mu": _RANDOM.normal(size=(CHAINS, DRAWS, 3))}
DIMS = {"z": ("chain", "draw", "unit"), "mu": ("chain", "draw", "component")}
# The quick suite tries a few stores of each kind, and the slow one many.
EFFORTS = pytest.mark.parametrize("examples", [6, pytest.param(80, marks=pytest.mark.slow)])


def check(examples, strategy, test):
    settings(max_examples=examples, phases=[Phase.generate])(given(strategy)(test))()


def fresh(path):
    shutil.rmtree(path, ignore_errors=True)
    path.mkdir()
    return path


def assert_reads(given, lengths=(DRAWS,) * CHAINS, **options):
    values, source = posterior_of(given, **options)
    assert source.chains.lengths == [length for length in lengths if length] and not source.warnings
    for name, truth in TRUTH.items():
        expected = np.concatenate([chain[:length] for chain, length in zip(truth, lengths, strict=True)])
        np.testing.assert_array_equal(values[name], expected, err_msg=name)


def assert_reads_or_names_the_gap(given, is_written, **options):
    """`is_written` says of each (chain, draw) whether all its values were stored."""
    if is_written.all():
        return assert_reads(given, **options)
    lengths = [int(np.argmin([*chain, False])) for chain in is_written]
    with pytest.raises(InputError, match=r"chain \d, draw \d+"):
        posterior_of(given, **options)
    if any(lengths):
        assert_reads(given, lengths, complete_draws=True, **options)


def divisors(draw, shape):
    return tuple(draw(st.sampled_from([size, size // 2] if size % 2 == 0 else [size])) for size in shape)


def codecs(draw, shape, axes, depth):
    """The codecs for chunks of this shape, and the shape of the innermost chunks by the array's axes."""
    before = []
    if draw(st.booleans()):
        order = draw(st.permutations(range(3)))
        before, shape, axes = (
            [TransposeCodec(order=order)],
            [shape[a] for a in order],
            [axes[a] for a in order],
        )
    after = draw(st.sampled_from([[], [ZstdCodec()], [GzipCodec()], [BloscCodec()], [Crc32cCodec()]]))
    if not depth:
        serializer = BytesCodec(endian=draw(st.sampled_from(["little", "big"])))
        return [*before, serializer, *after], [shape[axes.index(axis)] for axis in range(3)]
    inner = divisors(draw, shape)
    inside, piece = codecs(draw, inner, axes, depth - 1)
    shards = ShardingCodec(
        chunk_shape=inner, codecs=inside, index_location=draw(st.sampled_from(["start", "end"]))
    )
    return [*before, shards, *after], piece


@st.composite
def zarr_layouts(draw):
    """The version, and for each variable its settings and the box that is never written, if any."""
    version, layouts = draw(st.sampled_from([3, 3, 2])), {}
    for name, truth in TRUTH.items():
        piece = chunks = (
            draw(st.integers(1, 2)),
            draw(st.sampled_from([4, 6, 8, 12])),
            draw(st.sampled_from([4, 8])),
        )
        if version == 3:
            chosen, piece = codecs(draw, chunks, [0, 1, 2], draw(st.integers(0, 2)))
            separator = draw(st.sampled_from("./"))
            settings = {
                "codecs": chosen,
                "chunk_key_encoding": (draw(st.sampled_from(["default", "v2"])), separator),
            }
            settings["dimension_names"] = DIMS[name]
        else:
            settings = {
                "order": draw(st.sampled_from("CF")),
                "dimension_separator": draw(st.sampled_from("./")),
            }
            settings["attributes"] = {"_ARRAY_DIMENSIONS": DIMS[name]}
        place = [
            draw(st.integers(0, (size - 1) // step)) for size, step in zip(truth.shape, piece, strict=True)
        ]
        hole = tuple(slice(at * step, (at + 1) * step) for at, step in zip(place, piece, strict=True))
        layouts[name] = ({**settings, "chunks": chunks}, hole if draw(st.booleans()) else None)
    return version, layouts


@EFFORTS
@pytest.mark.filterwarnings("ignore:Combining a `sharding_indexed` codec")
def test_zarr(tmp_path, examples):
    def test(layout):
        version, layouts = layout
        path, is_written = fresh(tmp_path / "fit.zarr"), np.ones((CHAINS, DRAWS), bool)
        zarr.open_group(path, mode="w", zarr_format=version)
        for name, (options, hole) in layouts.items():
            values = TRUTH[name].copy()
            if hole:  # zarr-python omits a chunk that holds only the fill value
                values[hole], is_written[hole[:2]] = 0, False
            if not values.any():
                return
            try:
                with warnings.catch_warnings(action="ignore"):
                    array = zarr.create(
                        values.shape,
                        dtype=values.dtype,
                        store=path,
                        path=name,
                        zarr_format=version,
                        fill_value=0,
                        **options,
                    )
            except ValueError:  # it compares the shapes of shards and chunks before it transposes them
                return
            array[...] = values
        assert_reads_or_names_the_gap(path, is_written)

    check(examples, zarr_layouts(), test)


def test_the_documents_of_version_2_are_stale_in_a_migrated_store(tmp_path):
    for version, draws in ((2, 5), (3, DRAWS)):
        group = zarr.open_group(tmp_path / str(version), zarr_format=version)
        for name, values in TRUTH.items():
            group.create_array(name, data=values[:, :draws])
    shutil.copytree(tmp_path / "2", tmp_path / "3", dirs_exist_ok=True)
    assert_reads(tmp_path / "3")


PLACES = ("here", "soft link", "external link", "link to a link", "virtual", "virtual in the same file")


@st.composite
def hdf5_layouts(draw):
    """The size of the user block, and for each variable its place, its settings and a chunk to leave out."""
    layouts = {}
    for name, truth in TRUTH.items():
        chunks = tuple(draw(st.integers(1, size)) for size in (CHAINS, DRAWS, 3))
        options = {
            "chunks": chunks,
            "compression": draw(st.sampled_from([None, "gzip", "lzf"])),
            "fletcher32": draw(st.booleans()),
            "dtype": truth.dtype.newbyteorder(draw(st.sampled_from("<>"))),
        }
        hole = [
            draw(st.integers(0, (size - 1) // step)) for size, step in zip(truth.shape, chunks, strict=True)
        ]
        layouts[name] = (
            draw(st.sampled_from(PLACES)),
            options,
            hole if draw(st.integers(0, 2)) == 2 else None,
        )
    return draw(st.sampled_from([0, 512, 8192])), draw(st.sampled_from(["", "runs/1"])), layouts


@EFFORTS
def test_hdf5(tmp_path, examples):
    def test(layout):
        user_block, within, layouts = layout
        folder, is_written = fresh(tmp_path / "fit"), np.ones((CHAINS, DRAWS), bool)
        has_virtual_hole = False
        with h5py.File(folder / "fit.h5", "w", userblock_size=user_block) as file:
            group = file.require_group(within or "/")
            for name, (place, options, hole) in layouts.items():
                truth, is_outside = TRUTH[name], place in ("external link", "link to a link", "virtual")
                # Every other file calls its dataset z, so that a link into the wrong file finds something.
                path = f"{within}/{name}" if place == "here" else "z" if is_outside else f"_stored/{name}"
                with h5py.File(folder / f"{name}.h5", "w") as other:
                    dataset = (other if is_outside else file).create_dataset(path, truth.shape, **options)
                    for box in dataset.iter_chunks():
                        if [
                            each.start // step for each, step in zip(box, options["chunks"], strict=True)
                        ] == hole:
                            is_written[box[:2]], has_virtual_hole = (
                                False,
                                has_virtual_hole or "virtual" in place,
                            )
                        else:
                            dataset[box] = truth[box]
                    other["again"] = h5py.ExternalLink(f"{name}.h5", "z")
                if "virtual" in place:
                    source = h5py.VirtualSource(f"{name}.h5" if is_outside else ".", path, truth.shape)
                    pieces = h5py.VirtualLayout(truth.shape, truth.dtype)
                    for chain in range(CHAINS):
                        pieces[chain] = source[chain]
                    group.create_virtual_dataset(name, pieces)
                elif place == "soft link":
                    group[name] = h5py.SoftLink(f"/{path}")
                elif is_outside:
                    group[name] = h5py.ExternalLink(
                        f"{name}.h5", "z" if place == "external link" else "again"
                    )
        if has_virtual_hole:
            with pytest.raises(InputError, match=r"virtual dataset, and part of .* was never written"):
                posterior_of(folder / "fit.h5", within=within)
        else:
            assert_reads_or_names_the_gap(folder / "fit.h5", is_written, within=within)

    check(examples, hdf5_layouts(), test)


@EFFORTS
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_xarray(tmp_path, examples):
    """Chains of unequal length, which xarray pads, in each format and with the axes in any order."""

    def test(layout):
        kind, order, chunk, lengths, label_type, fill = layout
        path = fresh(tmp_path / "fit") / "fit.nc"
        is_written = np.arange(DRAWS) < np.array(lengths)[:, None]
        whole = xr.Dataset({name: (DIMS[name], values) for name, values in TRUTH.items()})
        chain = whole.where(xr.DataArray(is_written, dims=("chain", "draw"))).transpose(*order)
        encoding = {"z": {"dtype": label_type, "_FillValue": -1}, "mu": {"_FillValue": fill}}
        if kind in (2, 3):
            path = path.with_suffix(".zarr")
            chain.chunk(draw=chunk).to_zarr(path, zarr_format=kind, encoding=encoding)
        else:
            chain.to_netcdf(path, engine=kind, encoding=encoding)
        assert_reads_or_names_the_gap(path, is_written)

    layouts = st.tuples(
        st.sampled_from([2, 3, "h5netcdf", "scipy"]),
        st.permutations(["chain", "draw", "unit", "component"]),
        st.integers(2, DRAWS),
        st.lists(st.sampled_from([DRAWS, DRAWS, 7, 1]), min_size=CHAINS, max_size=CHAINS),
        st.sampled_from(["i1", "i2", "i4"]),
        st.sampled_from([np.nan, -9999.0]),
    )
    check(examples, layouts, test)
