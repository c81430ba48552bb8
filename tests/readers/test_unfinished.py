"""Chains that a sampler left unfinished, or is still writing."""

import h5py
import numpy as np
import pytest
import xarray as xr

import dpivot
from dpivot._options import ReadOptions
from dpivot._readers.text.rows import TableFile
from dpivot._storage.location import Location
from tests.readers.readings import posterior_of, read_one
from tests.synthetic import switching

CHAIN = switching(draws=20, units=12)[["z", "mu"]]
Z, MU = CHAIN["z"].values, CHAIN["mu"].values


def blanked(values, blank, start):
    values = values.copy()
    values[1, start:] = blank
    return values


@pytest.mark.parametrize("blank", [np.nan, 0])
@pytest.mark.parametrize("start", [13, 0])
@pytest.mark.parametrize("has_labels", [True, False])
def test_the_padding_of_an_interrupted_run_is_a_gap(blank, start, has_labels):
    chain = CHAIN.copy(data={"z": blanked(Z, 0, start), "mu": blanked(MU, blank, start)})
    chain = chain if has_labels else chain[["mu"]]
    with pytest.raises(dpivot.InputError, match=rf"from chain 1, draw {start} .*the {20 + start} draws"):
        dpivot.open_chain(chain)
    values, _ = posterior_of(chain, complete_draws=True)
    np.testing.assert_array_equal(values["mu"], np.concatenate([MU[0], MU[1, :start]]))
    assert dpivot.open_chain(chain, trust_fill=True).draws == 40


def test_draws_without_components_are_no_padding():
    mu = blanked(MU, np.nan, 18)
    logs = xr.Dataset({"lp": (("chain", "draw"), MU[:, :, 0])})
    with_statistics = {"posterior": CHAIN[["mu"]].copy(data={"mu": mu.copy()}), "sample_stats": logs}
    mu[0, 4] = np.nan
    for given in (with_statistics, CHAIN[["mu"]].copy(data={"mu": mu})):
        assert len(posterior_of(given)[1]) == len(posterior_of(given, complete_draws=True)[1]) == 40


def write_hdf5(path, draws, shift=0):
    """As a sampler does that makes room for all its draws, and has got further with mu than with z."""
    with h5py.File(path, "a") as file:
        file.require_dataset("mu", MU[0].shape, float)[:draws] = MU[0, :draws] + shift
        file.require_dataset("z", Z[0].shape, int)[: draws - 1] = Z[0, : draws - 1] + 1


def write_zarr(path, draws, shift=0):
    """As a sampler does that appends to one array after another."""
    chain = CHAIN.isel(chain=0, drop=True).drop_vars("draw", errors="ignore").chunk(draw=5)
    (chain[["mu"]] + shift).isel(draw=slice(draws)).to_zarr(path, mode="w", zarr_format=2, consolidated=False)
    labels = (chain[["z"]] + 1).isel(draw=slice(draws - 1))
    labels.to_zarr(path.with_name("labels"), mode="w", zarr_format=2, consolidated=False)
    (path.with_name("labels") / "z").rename(path / "z")


def write_text(path, draws, shift=0):
    names = [f"mu[{k + 1}]" for k in range(3)] + [f"z[{unit + 1}]" for unit in range(12)]
    rows = [
        ",".join(map(str, row)) for row in [names, *np.hstack([MU[0] + shift, Z[0] + 1])[:draws].tolist()]
    ]
    path.write_text("\n".join(rows)[:-20])


@pytest.mark.parametrize(
    ("name", "write"), [("fit.h5", write_hdf5), ("fit.zarr", write_zarr), ("fit.csv", write_text)]
)
def test_the_draws_that_were_whole_are_taken_while_the_sampler_goes_on(tmp_path, name, write):
    write(path := tmp_path / name, 13)
    with pytest.raises(dpivot.InputError, match="complete_draws"):
        dpivot.open_chain(path)
    chain = dpivot.open_chain(path, complete_draws=True)
    write(path, 17)
    dpivot.relabel(chain, tmp_path / "out.zarr", method="ecr", quiet=True)
    means = dpivot.open_result(tmp_path / "out.zarr").posterior["mu"].values
    np.testing.assert_array_equal(np.sort(means), np.sort(MU[0, :12]))


@pytest.mark.parametrize(("name", "write"), [("fit.h5", write_hdf5), ("fit.zarr", write_zarr)])
def test_a_sampler_that_starts_again_is_noticed(tmp_path, name, write):
    write(tmp_path / name, 13)
    _, source = posterior_of(tmp_path / name, complete_draws=True)
    write(tmp_path / name, 17, shift=1)
    with pytest.raises(dpivot.RunError, match="has changed"):
        source.last_check()


@pytest.mark.parametrize("version", ["earliest", "latest"])
def test_a_file_that_its_writer_holds_open_with_one_array_ahead(tmp_path, version):
    z, mu = np.tile(Z[0], (5, 1)), np.tile(MU[0], (5, 1))
    with h5py.File(tmp_path / "fit.h5", "w", libver=version) as file:
        file.create_dataset("z", data=z, maxshape=(None, 12))
        file.create_dataset("mu", data=mu[:-1], maxshape=(None, 3))
        if version == "latest":
            file.swmr_mode = True
        file.flush()
        np.testing.assert_equal(
            posterior_of(tmp_path / "fit.h5", complete_draws=True)[0], {"z": z[:-1], "mu": mu[:-1]}
        )


def test_every_pass_over_a_growing_table_sees_the_same_rows(tmp_path):
    write_text(path := tmp_path / "fit.csv", 13)
    table = TableFile(Location.of(path), ReadOptions(complete_draws=True))
    write_text(path, 17)
    assert sum(len(rows.values) for rows in table.rows()) == 12


def test_the_steps_of_an_optimiser_are_no_draws(tmp_path):
    top = "# stan_version_major = 2\n# method = optimize\nlp__,mu.1,mu.2\n-9,0.5,1.5\n"
    assert len(read_one(tmp_path, top).traces[0]) == 1
    with pytest.raises(dpivot.InputError, match="steps of Stan's optimiser"):
        read_one(tmp_path, top + "-4,0.2,1.9\n")
