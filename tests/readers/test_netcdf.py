"""netCDF files that xarray does not write: unfinished ones, other compressions, and CDF-5."""

import struct
import subprocess
import sys

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr
from scipy.io import netcdf_file

import dpivot
from tests.readers.readings import posterior_of
from tests.storage.mock_server import serving
from tests.synthetic import flat, switching

CHAIN = switching(draws=8, units=5)
Z, MU = CHAIN["z"].values.astype(np.int32), CHAIN["mu"].values
FILLS = {"z": -2147483647, "mu": 9.969209968386869e36}
DIMS = {"z": ("chain", "draw", "unit"), "mu": ("chain", "draw", "component")}


def write(path, kind, z=Z, mu=MU):
    """As netCDF's own library does: masked values get the default fill value, which no attribute names."""
    arrays = {name: np.ma.filled(values, FILLS[name]) for name, values in {"z": z, "mu": mu}.items()}
    if kind == "classic":
        with netcdf_file(path, "w") as file:
            for dim, size in CHAIN.sizes.items():
                file.createDimension(dim, size)
            for name, values in arrays.items():
                file.createVariable(name, values.dtype, DIMS[name])[:] = values
        return path
    with h5netcdf.File(path, "w") as file:
        file.dimensions = dict(CHAIN.sizes)
        for name, values in arrays.items():
            file.create_variable(name, DIMS[name], data=values, fillvalue=FILLS[name])
    with h5py.File(path, "a") as file:
        for name in arrays:
            del file[name].attrs["_FillValue"]
    return xr.load_dataset(path) if kind == "opened" else path


def without(values, *index):
    masked = np.ma.array(values, mask=False)
    masked[index] = np.ma.masked
    return masked


@pytest.mark.parametrize("kind", ["HDF5", "classic", "opened"])
@pytest.mark.parametrize(
    "unwritten", [{"mu": without(MU, 0, slice(6, 8))}, {"z": without(without(Z, 0, 7), 0, 6, slice(2, 5))}]
)
def test_draws_that_were_never_written(tmp_path, kind, unwritten):
    given = write(tmp_path / "fit.nc", kind, **unwritten)
    with pytest.raises(dpivot.InputError, match=r"never written at chain 0, draw 6.*to use the 14 draws"):
        dpivot.open_chain(given)
    values, _ = posterior_of(given, complete_draws=True)
    np.testing.assert_array_equal(values["mu"], np.concatenate([MU[0, :6], MU[1]]))
    ((name, masked),) = unwritten.items()
    is_missing = np.isnan(posterior_of(given, trust_fill=True)[0][name])
    np.testing.assert_array_equal(is_missing, masked.mask.reshape(16, -1))


@pytest.mark.parametrize("kind", ["HDF5", "classic"])
def test_padding_is_missing_and_a_hole_is_refused(tmp_path, kind):
    values, _ = posterior_of(
        write(tmp_path / "padded.nc", kind, z=without(Z, ..., 4), mu=without(MU, ..., 2))
    )
    assert np.isnan(values["z"][:, 4]).all() and np.isnan(values["mu"][:, 2]).all()
    np.testing.assert_array_equal(values["z"][:, :4], flat(CHAIN["z"])[:, :4])
    with pytest.raises(dpivot.InputError, match=r"values of mu in .* were never written"):
        posterior_of(write(tmp_path / "hole.nc", kind, mu=without(MU, 0, 3)))


@pytest.mark.parametrize("grows", [False, True])
def test_chunks_that_were_never_written(tmp_path, grows):
    with h5netcdf.File(tmp_path / "fit.nc", "w") as file:
        file.dimensions = {"draw": None, "unit": 5, "component": 3}
        file.resize_dimension("draw", 8)
        file.create_variable("z", ("draw", "unit"), data=Z[0])
        file.create_variable("mu", ("draw", "component"), float, chunks=(2, 3))[:6] = MU[0, :6]
    if grows:
        with h5py.File(tmp_path / "fit.nc", "a") as file:
            file["mu"].resize(6, axis=0)
    with pytest.raises(dpivot.InputError, match="mu was never written at draw 6"):
        dpivot.open_chain(tmp_path / "fit.nc")
    np.testing.assert_array_equal(posterior_of(tmp_path / "fit.nc", complete_draws=True)[0]["mu"], MU[0, :6])


def test_records_of_a_classic_file_and_one_that_is_cut(tmp_path):
    chain = CHAIN.isel(chain=0).astype({"z": "i1", "mu": "f4", "tau": "f8"})
    chain.to_netcdf(tmp_path / "fit.nc", engine="scipy", unlimited_dims=["draw"])
    (tmp_path / "cut.nc").write_bytes((tmp_path / "fit.nc").read_bytes()[:-30])
    with pytest.raises(dpivot.InputError, match="6 of its 8 records"):
        dpivot.open_chain(tmp_path / "cut.nc")
    for name, rows in [("fit.nc", slice(1, 8, 2)), ("cut.nc", slice(1, 6, 2))]:
        values, _ = posterior_of(tmp_path / name, complete_draws=True, burn_in=1, thin=2)
        for variable in chain:
            np.testing.assert_array_equal(values[variable], chain[variable][rows])


def test_cdf_5(tmp_path):
    def name(text):
        return struct.pack(">q4s", len(text), text)

    dims = (
        struct.pack(">iq", 10, 2)
        + name(b"draw")
        + struct.pack(">q", 8)
        + name(b"unit")
        + struct.pack(">q", 5)
    )
    nothing = struct.pack(">iq", 0, 0)
    z = name(b"z") + struct.pack(">3q", 2, 0, 1) + nothing + struct.pack(">iq", 10, 320)  # 10 is int64
    header = b"CDF\x05" + struct.pack(">q", 0) + dims + nothing + struct.pack(">iq", 11, 1) + z
    (tmp_path / "fit.nc").write_bytes(
        header + struct.pack(">q", len(header) + 8) + Z[0].astype(">i8").tobytes()
    )
    np.testing.assert_array_equal(posterior_of(tmp_path / "fit.nc")[0]["z"], Z[0])


@pytest.mark.slow
def test_zstandard_is_read_or_its_plugin_is_named(tmp_path):
    plugin = pytest.importorskip("hdf5plugin")
    z = np.tile(Z[0], (50, 1))
    with h5py.File(tmp_path / "fit.nc", "w") as file:
        file.create_dataset("z", data=z, **plugin.Zstd())
    np.testing.assert_array_equal(posterior_of(tmp_path / "fit.nc")[0]["z"], z)
    program = "import sys, dpivot; sys.modules['hdf5plugin'] = None; dpivot.open_chain(sys.argv[1])"
    done = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "fit.nc"], capture_output=True, text=True
    )
    assert "needs an HDF5 plugin. Install it with: pip install 'dpivot[hdf5]'" in done.stderr


def linked(folder):
    """sigma lies in another file, under the name that mu has in this one."""
    with h5py.File(folder / "other.h5", "w") as file:
        file["mu"] = MU + 100
    with h5py.File(folder / "fit.h5", "w") as file:
        file["z"], file["mu"], file["sigma"] = Z, MU, h5py.ExternalLink("other.h5", "mu")
    return folder / "fit.h5"


def test_a_linked_file_belongs_to_the_input(tmp_path):
    values, source = posterior_of(linked(tmp_path))
    np.testing.assert_array_equal(values["sigma"], flat(CHAIN["mu"]) + 100)
    with h5py.File(tmp_path / "other.h5", "a") as file:
        file["mu"][0] = 1
    with pytest.raises(dpivot.RunError, match="has changed"):
        source.last_check()
    (tmp_path / "other.h5").unlink()
    with pytest.raises(dpivot.InputError, match=r"sigma in .* is a link to mu in other\.h5, which cannot"):
        dpivot.open_chain(tmp_path / "fit.h5")


def test_a_link_on_a_server_is_refused_by_name(tmp_path):
    with serving() as server:
        server.objects["fit.h5"] = linked(tmp_path).read_bytes()
        with pytest.raises(dpivot.InputError, match=r"sigma in .* has its values in other files"):
            dpivot.open_chain(f"{server.url}/bucket/fit.h5")


@pytest.mark.parametrize(
    ("sources", "fault"),
    [
        ({0: ("gone.h5", "mu")}, "its source gone.h5 is missing"),
        ({0: ("other.h5", "tau")}, "has no dataset tau"),
        ({0: ("other.h5", "mu")}, "part of it has no source"),
        ({0: ("other.h5", "mu"), 1: ("other.h5", "short")}, "part of short .* was never written"),
    ],
)
def test_what_a_virtual_dataset_lacks_is_named(tmp_path, sources, fault):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["mu"], file["short"] = MU[0], MU[0, :5]
    layout = h5py.VirtualLayout(MU.shape, float)
    for chain, (name, path) in sources.items():
        layout[chain] = h5py.VirtualSource(name, path, MU.shape[1:])
    with h5py.File(tmp_path / "fit.h5", "w") as file:
        file.create_virtual_dataset("mu", layout)
    with pytest.raises(dpivot.InputError, match=fault):
        dpivot.open_chain(tmp_path / "fit.h5")
