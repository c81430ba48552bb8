"""Exports, read by pandas and xarray here, and by R and both ArviZ versions in the slow tests."""

import csv
import json
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import rdata
import xarray as xr

import dpivot
from dpivot._chain.trace import Constant
from dpivot._chain.variable import Derived, Stored
from dpivot._errors import InputError, RunError
from dpivot._storage.location import Location
from dpivot._store.export import csv as export_csv
from dpivot._store.export import netcdf as export_netcdf
from dpivot._store.export import rds as export_rds
from dpivot._store.export.files import export
from dpivot._store.record import Record
from tests.programs import run_python, run_r
from tests.readers.readings import assert_values, read

GENERATOR = np.random.default_rng(0)
MU = GENERATOR.normal(size=(90, 3, 2)) + 10 * np.arange(6).reshape(3, 2)
Z = GENERATOR.integers(1, 4, (90, 7)).astype(np.uint8)
TAU = GENERATOR.gamma(2, size=90).astype(np.float32)
DIVERGING = GENERATOR.random(90) < 0.2
LOG_LIK = GENERATOR.normal(-1, 0.1, (90, 7))
CUT = np.r_[0:40, 50:90]


def record_of(**posterior):
    """Three chains that keep 50, 0 and 40 draws."""
    posterior = posterior or {
        "mu": Stored.of(MU, ["component", "axis"]),
        "z": Stored.of(Z, ["unit"]),
        "tau": Stored.of(TAU),
    }
    return Record(
        info={"chains": [{"name": name, "kept": kept} for name, kept in [(0, 50), (1, 0), (2, 40)]]},
        sections={"posterior": posterior, "sample_stats": {"diverging": Stored.of(DIVERGING)}},
        coordinates={"chain": Stored.of(np.repeat([0, 2], [50, 40])), "draw": Stored.of(np.arange(90))},
        relabelling={},
        constants={
            "posterior": {"axis": Constant(("axis",), np.array(["x", "ü"], object), is_coordinate=True)},
            "observed_data": {"y": Constant(("unit",), np.arange(7) / 2, {"unit": "cm"})},
        },
        attrs={"posterior": {"library": "a sampler", "tuned": True, "steps": [1, 2], "more": {"a": None}}},
    )


def with_sections(**sections):
    record = record_of()
    return replace(record, sections={**record.sections, **sections})


def test_netcdf_has_equal_chains_and_every_group(tmp_path, monkeypatch):
    monkeypatch.setattr(export_netcdf, "BLOCK_BYTES", 500)
    lost, cut = export(record_of(), tmp_path / "out.nc")
    assert "Chain 1 keeps no draw, so only 2 of the 3" in lost and "leaves out 10 of the 90" in cut
    with xr.open_datatree(tmp_path / "out.nc") as tree:
        posterior = tree["posterior"]
        assert posterior["mu"].dims == ("chain", "draw", "component", "axis")
        assert (list(posterior["chain"].values), list(posterior["axis"].values)) == ([0, 2], ["x", "ü"])
        for found, expected in [
            (posterior["mu"], MU),
            (posterior["z"], Z),
            (tree["sample_stats/diverging"], DIVERGING),
        ]:
            assert found.dtype == expected.dtype
            np.testing.assert_array_equal(found, expected[CUT].reshape(found.shape))
        assert tree["observed_data/y"].attrs == {"unit": "cm"}
        assert json.loads(posterior.attrs["more"]) == {"a": None}


@pytest.mark.parametrize("name", ["out.csv", "OUT.CSV.GZ"])
def test_csv_keeps_every_draw_exactly(tmp_path, monkeypatch, name):
    monkeypatch.setattr(export_csv, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(export_csv, "BLOCK_CELLS", 100)
    [lost] = export(record_of(), tmp_path / name)
    assert "Chain 1 keeps no draw" in lost
    table = pd.read_csv(tmp_path / name)
    assert list(table)[:5] == [".chain", ".iteration", ".draw", "mu[1,1]", "mu[2,1]"]
    assert list(table.iloc[50, :3]) == [2, 1, 51]
    assert_values(read(tmp_path / name)[0].traces[1], {"mu": MU[50:], "z": Z[50:], "tau": TAU[50:]})


def test_a_table_can_have_equal_chains_and_netcdf_must(tmp_path):
    assert "leaves out 10 of the 90" in export(record_of(), tmp_path / "out.csv", equal_chains=True)[1]
    table = pd.read_csv(tmp_path / "out.csv")
    assert list(table.iloc[40, :3]) == [2, 1, 41]
    np.testing.assert_allclose(table["mu[3,1]"], MU[CUT, 2, 0])
    with pytest.raises(InputError, match="one length"):
        export(record_of(), tmp_path / "out.nc", equal_chains=False)


def read_rds(path):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # rdata has no class for draws
        return rdata.read_rds(path)


@pytest.mark.parametrize(("equal_chains", "rows"), [(None, CUT), (False, np.arange(90))])
def test_rds_has_exact_values_and_the_log_likelihood(tmp_path, monkeypatch, equal_chains, rows):
    monkeypatch.setattr(export_rds, "ROW_BLOCK_BYTES", 1000)
    export(with_sections(log_likelihood={"y": Stored.of(LOG_LIK)}), tmp_path / "out.rds", False, equal_chains)
    table = read_rds(tmp_path / "out.rds")
    assert list(table)[2:4] == ["mu[3,x]", "mu[1,ü]"]
    assert list(table.iloc[-1, -3:]) == [2, 40, len(rows)]
    for name, values in {
        "mu[3,x]": MU[:, 2, 0],
        "z[7]": Z[:, 6],
        "tau": TAU,
        "log_lik[2]": LOG_LIK[:, 1],
    }.items():
        np.testing.assert_array_equal(table[name], values[rows])


def test_rds_keeps_the_indices_of_a_table(tmp_path):
    names = ["r[7,a]", "r[90,a]", "r[7,b]", "r[90,b]", "c[0]", "c[1]", "lp__"]
    draws = pd.DataFrame(MU.reshape(90, 6), columns=names[:6]).assign(lp__=TAU)
    draws[["z[1]", "z[2]"]] = np.tile([[1, 2], [2, 1]], (45, 1))
    dpivot.relabel(draws, z="z", no_permute=["r", "c"]).export(tmp_path / "out.rds")
    table = read_rds(tmp_path / "out.rds")
    np.testing.assert_allclose(table[[*names[:4], "c[1]", "c[2]", "lp__"]], draws[names], rtol=1e-6)


def test_csv_names_never_become_formulas(tmp_path):
    names = ["=1+1", "+a", "-a", "@a", "\t=a", 'a";=b', "a\n=b"]
    export(record_of(**{name: Stored.of(TAU) for name in names}), tmp_path / "out.csv")
    with open(tmp_path / "out.csv", newline="") as file:
        header = next(csv.reader(file))
    assert header[3:] == ["'=1+1", "'+a", "'-a", "'@a", "' =a", "a\";'=b", "a =b"]


def test_csv_writes_special_values_as_r_does(tmp_path):
    export(record_of(x=Stored.of(np.tile([np.nan, np.inf, -np.inf], (90, 1)))), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "1,1,1,NA,Inf,-Inf"


@pytest.mark.parametrize("name", ["out.csv", "out.nc", "out.rds"])
def test_an_existing_file_survives_refusal_and_failure(tmp_path, name):
    def full_disk(start, block):
        if start:
            raise OSError(28, "No space left on device")
        return block

    (path := tmp_path / name).write_text("earlier")
    with pytest.raises(InputError, match="overwrite=True"):
        export(record_of(), path)
    with pytest.raises(InputError, match="part of the input"):
        export(replace(record_of(), sources=(Location.of(path),)), path, overwrite=True)
    failing = Derived(dims=(), shape=(), dtype=TAU.dtype, function=full_disk, inputs=(Stored.of(TAU),))
    with pytest.raises(RunError, match="No space left"):
        export(record_of(tau=failing), path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
    export(record_of(), path, overwrite=True)
    assert path.stat().st_size > 1000


@pytest.mark.parametrize(
    ("name", "message"),
    [("out.xlsx", "names no format"), ("folder.nc", "is a folder"), ("file/out.nc", "cannot be written")],
)
def test_unusable_paths_are_refused(tmp_path, name, message):
    (tmp_path / "folder.nc").mkdir()
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match=message):
        export(record_of(), tmp_path / name, overwrite=True)


@pytest.mark.slow
@pytest.mark.parametrize("python", ["DPIVOT_ARVIZ0_PYTHON", "DPIVOT_ARVIZ1_PYTHON"])
def test_arviz_summarises_the_netcdf_file(tmp_path, python):
    export(record_of(), tmp_path / "out.nc")
    code = """
import arviz, json
summary = arviz.summary(arviz.from_netcdf("out.nc"), round_to="none")
print(json.dumps([arviz.__version__, summary["mean"].astype(float).to_dict(), float(summary["r_hat"].max())]))
"""
    version, means, r_hat = json.loads(run_python(python, ["-c", code], tmp_path).splitlines()[-1])
    assert version[0] == python[12]
    assert means["mu[2, ü]"] == pytest.approx(MU[CUT, 2, 1].mean())
    assert len(means) == 14
    assert r_hat < 1.2


@pytest.mark.slow
def test_posterior_reads_the_csv_file(tmp_path):
    export(record_of(), tmp_path / "out.csv")
    code = """
suppressMessages(library(posterior))
draws <- as_draws_df(read.csv("out.csv", check.names = FALSE))
equal <- subset_draws(draws, iteration = 1:40)
summary <- summarise_draws(merge_chains(draws))
mu <- as_draws_rvars(equal)$mu
cat(nchains(draws), ndraws(draws), dim(mu), summary$mean[summary$variable == "mu[3,1]"], mean(mu)[1, 2])
"""
    found = [float(word) for word in run_r(code, tmp_path).split()]
    assert found == pytest.approx([2, 90, 3, 2, MU[:, 2, 0].mean(), MU[CUT, 0, 1].mean()], rel=1e-6)


@pytest.mark.slow
def test_posterior_and_loo_take_the_rds_file(tmp_path):
    export(with_sections(log_likelihood={"y": Stored.of(LOG_LIK)}), tmp_path / "out.rds")
    code = """
suppressMessages(library(posterior))
draws <- readRDS("out.rds")
stopifnot(identical(draws, as_draws_df(as_draws_array(draws))))
summary <- summarise_draws(draws)
elpd <- loo::loo(as_draws_array(subset_draws(draws, "log_lik")))$estimates[1, 1]
cat(dim(as_draws_array(draws)), summary$mean[summary$variable == "mu[3,\\u00fc]"], elpd)
"""
    *found, elpd = (float(word) for word in run_r(code, tmp_path, ["posterior", "loo"]).split())
    assert found == pytest.approx([40, 2, 21, MU[CUT, 2, 1].mean()], rel=1e-6)
    assert elpd == pytest.approx(-np.log(np.exp(-LOG_LIK[CUT]).mean(axis=0)).sum(), abs=0.01)
