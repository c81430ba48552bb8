"""The forms in which packages hand out draws: lists, turned arrays, and labels that are text."""

import gzip

import h5py
import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr

import dpivot
from dpivot._readers.text import transposing
from tests.programs import run_r
from tests.readers.readings import posterior_of
from tests.synthetic import flat, switching

CHAIN = switching(draws=40, units=24, chains=1)
Z, MU = flat(CHAIN["z"]).astype(np.int32) + 1, flat(CHAIN["mu"])
MEANS = np.stack([MU, -MU], axis=-1)
LETTERS = np.array(list("abc"))[Z - 1]


def read_rds(tmp_path, value, **options):
    rdata.write_rds(tmp_path / "fit.rds", value)
    return posterior_of(tmp_path / "fit.rds", **options)


def assert_equal(values, **expected):
    assert sorted(values) == sorted(expected)
    for name, array in expected.items():
        assert values[name].shape == array.shape
        np.testing.assert_array_equal(values[name], array)


def test_lists_of_draws(tmp_path):
    draws = [{"z": z, "mu": mu} for z, mu in zip(Z, MU, strict=True)]
    assert_equal(read_rds(tmp_path, list(Z))[0], z=Z)
    assert_equal(read_rds(tmp_path, list(LETTERS))[0], z=Z)
    assert_equal(read_rds(tmp_path, {"z": list(Z), "mu": list(MEANS)})[0], z=Z, mu=MEANS)
    assert_equal(read_rds(tmp_path, draws)[0], z=Z, mu=MU)
    assert_equal(posterior_of(draws)[0], z=Z, mu=MU)
    probabilities = np.eye(3)[Z - 1]
    assert_equal(read_rds(tmp_path, list(probabilities[:9]))[0], p=probabilities[:9])
    with pytest.raises(dpivot.InputError, match="from 23 to 24 values"):
        read_rds(tmp_path, [*Z, Z[0, 1:]])


def test_lists_of_chains_of_unequal_length(tmp_path):
    values, source = read_rds(tmp_path, [{"z": Z[:25], "mu": MU[:25]}, {"z": Z[25:], "mu": MU[25:]}])
    assert_equal(values, z=Z, mu=MU)
    assert [len(draws) for draws in source.chains.draws] == [25, 15]


def test_a_list_of_chains_for_each_variable(tmp_path):
    assert_equal(read_rds(tmp_path, {"z": [Z[:20], Z[20:]], "mu": [MU[:20], MU[20:]]})[0], z=Z, mu=MU)
    with pytest.raises(dpivot.InputError, match="items of z have from 15 to 25 rows"):
        read_rds(tmp_path, {"z": [Z[:25], Z[25:]], "mu": [MU[:25], MU[25:]]})


def test_nested_lists_of_components_and_what_is_left_out(tmp_path):
    compdraw = [[{"mu": mean, "rooti": np.diag(mean)} for mean in draw] for draw in MEANS]
    del compdraw[7][2]
    fit = {"nmix": {"zdraw": Z, "compdraw": compdraw, "call": None, "y": np.ones(24)}, "seconds": 3.5}
    values, source = read_rds(tmp_path, fit)
    means = MEANS.copy()
    means[7, 2] = np.nan
    assert_equal(values, zdraw=Z, mu=means, rooti=means[..., None] * np.eye(2))
    assert all(f": {name}." in " ".join(source.notes) for name in ("seconds", "call", "y"))


def test_hdf5_from_r_has_its_axes_reversed(tmp_path):
    with h5py.File(tmp_path / "fit.h5", "w") as file:
        file["z"], file["mu"], file["flat"], file["loglik"] = (
            Z.T,
            MEANS.T,
            MEANS.reshape(40, 6).T,
            MU[:, :1].T,
        )
        file["flat"].attrs["dims"] = [3, 2]
    values, source = posterior_of(tmp_path / "fit.h5")
    assert_equal(values, z=Z, mu=MEANS, flat=MEANS, loglik=MU[:, 0])
    assert "last axis" in source.notes[0]


def test_the_only_group_of_a_file_holds_the_draws(tmp_path):
    CHAIN.to_netcdf(tmp_path / "fit.nc", group="samples")
    values, source = posterior_of(tmp_path / "fit.nc")
    assert np.array_equal(values["mu"], MU) and list(source.sections) == ["posterior"]
    CHAIN.to_netcdf(tmp_path / "other.nc", group="posterior_predictive")
    with pytest.raises(dpivot.InputError, match="no posterior draws"):
        dpivot.open_chain(tmp_path / "other.nc")


def test_data_beside_the_labels_do_not_turn_them():
    values, _ = posterior_of({"z": Z, "x": np.linspace(0, 1, 48).reshape(2, 24), "y": np.linspace(0, 1, 24)})
    assert_equal(values, z=Z)


def save_matrix(path, matrix):
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            file["z"] = matrix
    else:
        write = {
            ".npy": np.save,
            ".rds": rdata.write_rds,
            ".zarr": lambda path, matrix: xr.Dataset({"z": (("a", "b"), matrix)}).to_zarr(
                path, consolidated=False
            ),
            ".txt": lambda path, matrix: np.savetxt(path, matrix, "%d"),
            ".csv": lambda path, matrix: pd.DataFrame(matrix).add_prefix("V").to_csv(path),
        }
        write[path.suffix](path, matrix)
    return path


@pytest.mark.parametrize("ending", ["npy", "rds", "h5", "zarr", "txt", "csv", "array", "frame"])
def test_a_matrix_with_a_column_for_each_draw(tmp_path, ending):
    def given(name, matrix):
        in_memory = {"array": matrix, "frame": pd.DataFrame(matrix)}
        return (
            in_memory[ending] if ending in in_memory else save_matrix(tmp_path / f"{name}.{ending}", matrix)
        )

    turned = given("turned", Z.T)
    assert "40 draws of 24 units, add `--transpose`" in posterior_of(turned)[1].warnings[0]
    for values, source in (posterior_of(turned, transpose=True), posterior_of(given("usual", Z))):
        np.testing.assert_array_equal(*values.values(), Z)
        assert not source.warnings and "dpivot-" not in " ".join(source.notes)


@pytest.mark.parametrize("switches", [True, False])
def test_draws_with_one_large_group_are_not_taken_for_units(switches):
    generator = np.random.default_rng(0)
    z = generator.random((60, 200)) < np.linspace(0, 1, 200) ** 8
    z = z ^ (generator.random((60, 1)) < 0.5) if switches else z
    assert not posterior_of(z.astype(int))[1].warnings


def test_text_with_a_row_for_each_variable(tmp_path, monkeypatch):
    monkeypatch.setattr(transposing, "_BAND_CELLS", 90)
    monkeypatch.setattr(transposing, "_MOST_OPEN_FILES", 3)
    names = [*(f"z[{unit + 1}]" for unit in range(24)), *(f"mu[{k},{d}]" for k in "123" for d in "12")]
    table = pd.DataFrame(np.hstack([Z, MEANS.reshape(40, 6)]).T, names).add_prefix("draw ")
    table.to_csv(tmp_path / "fit.csv.gz", sep=";", decimal=",")
    values, source = posterior_of(tmp_path / "fit.csv.gz", transpose=True)
    assert_equal(values, z=Z, mu=MEANS)
    assert [file.name for file in source.locations] == ["fit.csv.gz"]
    assert_equal(posterior_of(table, transpose=True)[0], z=Z, mu=MEANS)
    (tmp_path / "cut.csv").write_bytes(gzip.decompress((tmp_path / "fit.csv.gz").read_bytes())[:-90])
    with pytest.raises(dpivot.InputError, match=r"cut.csv, line 31 has \d+ values"):
        dpivot.open_chain(tmp_path / "cut.csv", transpose=True)


def test_arrays_with_the_draws_and_chains_last():
    chain = switching(draws=20, units=12)
    arrays = {name: np.moveaxis(variable.values, (0, 1), (-1, -2)) for name, variable in chain.items()}
    for options in ({}, {"transpose": True}):
        values, source = posterior_of(arrays, **options)
        assert_equal(values, **{name: flat(variable) for name, variable in chain.items()})
        assert len(source.chains.names) == 2
    with pytest.raises(dpivot.InputError, match="names its dimensions"):
        dpivot.open_chain(chain, transpose=True)


@pytest.mark.parametrize("dtype", ["U", "S"])
def test_labels_that_are_text_keep_their_components(tmp_path, dtype):
    np.savez(tmp_path / "fit.npz", z=LETTERS.astype(dtype), mu=MU)
    CHAIN.assign(z=CHAIN["z"].copy(data=np.char.add("Cluster ", Z[None].astype(str)))).to_netcdf(
        tmp_path / "fit.nc"
    )
    for name in ("fit.npz", "fit.nc"):
        np.testing.assert_array_equal(posterior_of(tmp_path / name)[0]["z"], Z)
    means = dpivot.relabel(tmp_path / "fit.npz").posterior["mu"].mean("sample")
    np.testing.assert_allclose(np.sort(means), [0, 10, 20], atol=0.3)


def test_chains_share_one_numbering_of_their_labels():
    first, second = (
        np.array([["low", "low", "mid"]] * 2),
        np.array([["high", "low", "low"], ["NA", "mid", "mid"]]),
    )
    values, _ = posterior_of([{"z": first}, {"z": second}])
    assert_equal(values, z=np.array([[2, 2, 3], [2, 2, 3], [1, 2, 2], [np.nan, 3, 3]]))


@pytest.mark.slow
def test_forms_that_r_itself_saves(tmp_path):
    np.savetxt(tmp_path / "z.txt", Z, "%d")
    run_r(
        """
        z <- unname(as.matrix(read.table("z.txt")))
        saveRDS(lapply(1:40, \\(i) factor(z[i, ], 3:1)), "factors.rds")
        long <- data.frame(iter = c(row(z)), unit = c(col(z)), cluster = factor(paste("Cluster", z)))
        saveRDS(long, "long.rds")
        saveRDS(`colnames<-`(z, paste0(letters[1:24], "x")), "named_units.rds")
        names <- c(sprintf("z[%d]", 1:24))
        saveRDS(`rownames<-`(t(z), names), "rows.rds")
        axes <- list(iterations = NULL, chains = NULL, parameters = c("b_mu1_x", "b_mu2_x"))
        saveRDS(array(1:160 / 7, c(40, 2, 2), axes), "as_array.rds")
        setClass("stanfit", representation(code = "raw"))
        stanfit <- new("stanfit", code = as.raw(1:9))
        saveRDS(stanfit, "stanfit.rds")
        brmsfit <- structure(list(data = long, fit = stanfit), class = "brmsfit")
        saveRDS(brmsfit, "brmsfit.rds", compress = "xz")
        saveRDS(structure(list(data = long), class = "brmsfit"), "parsed_brmsfit.rds")
        """,
        tmp_path,
    )
    for name in ("factors", "long", "named_units", "rows"):
        np.testing.assert_array_equal(*posterior_of(tmp_path / f"{name}.rds")[0].values(), Z, name)
    values, source = posterior_of(tmp_path / "as_array.rds")
    assert len(source.chains.names) == 2 and np.array_equal(values["b_mu2_x"], np.arange(81, 161) / 7)
    for name in ("stanfit", "brmsfit", "parsed_brmsfit"):
        with pytest.raises(dpivot.InputError, match=rf"whole {name[-7:]}.*saveRDS\(as.array\(fit\), "):
            dpivot.open_chain(tmp_path / f"{name}.rds")
