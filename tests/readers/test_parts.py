"""Files with several sets of arrays: `--within` chooses one, and a side table is never relabelled."""

import h5py
import numpy as np
import pytest
import rdata
import zarr

import dpivot
from tests.readers.readings import posterior_of

_RANDOM = np.random.default_rng(0)
MU, SIGMA = _RANDOM.normal(size=(2, 50, 3))
ACCEPTED = _RANDOM.integers(1, 4, (4, 6))
FORMATS = pytest.mark.parametrize("name", ["fit.h5", "fit.zarr", "fit.rds"])


def saved(path, tree):
    def fill(group, tree):
        for name, item in tree.items():
            if isinstance(item, dict):
                fill(group.create_group(name), item)
            else:
                group[name] = item

    if path.suffix == ".rds":
        rdata.write_rds(path, tree)
    elif path.suffix == ".zarr":
        fill(zarr.open_group(path), tree)
    else:
        with h5py.File(path, "w") as file:
            fill(file, tree)
    return path


@FORMATS
def test_a_side_table_is_refused_and_the_draws_can_be_chosen(tmp_path, name):
    path = saved(tmp_path / name, {"accepted": ACCEPTED, "fit": {"draws": {"mu": MU, "sigma": SIGMA}}})
    with pytest.raises(
        dpivot.InputError, match=r'within="fit".*fit \(draws/\w+: 50 x 3, \.\.\.\), accepted \(4'
    ):
        dpivot.open_chain(path)
    for within in ("fit", "/fit/draws/"):
        values, source = posterior_of(path, within=within)
        np.testing.assert_array_equal([values["mu"], values["sigma"]], [MU, SIGMA])
        assert not source.warnings
    np.testing.assert_equal(posterior_of(path, within="fit/draws/sigma")[0], {"sigma": SIGMA})
    with pytest.raises(dpivot.InputError, match=r"has no part draws\. Choose a part"):
        dpivot.open_chain(path, within="draws")


@FORMATS
def test_one_of_several_runs(tmp_path, name):
    path = saved(tmp_path / name, {"first": {"mu": MU}, "second": {"mu": MU + 1}})
    with pytest.raises(dpivot.InputError, match=r'within="(first|second)"'):
        dpivot.open_chain(path)
    np.testing.assert_array_equal(posterior_of(path, within="second")[0]["mu"], MU + 1)


def test_one_larger_array_could_be_data_and_gets_a_warning(tmp_path):
    path = saved(tmp_path / "fit.h5", {"mu": MU, "inputs": {"x": np.ones((900, 2))}})
    (warning,) = posterior_of(path)[1].warnings
    assert "most of its values are in other arrays, which have an axis of 900" in warning
    assert not posterior_of(path, within="/")[1].warnings


def test_data_about_the_units_are_no_rival():
    labels = _RANDOM.integers(0, 3, (10, 70))
    _, source = posterior_of(
        {"regime": labels, "x": _RANDOM.normal(size=(70, 40)), "y": np.ones((70, 9)) / 2}
    )
    assert len(source) == 10 and not source.warnings


def test_a_side_table_among_plain_arrays():
    with pytest.raises(dpivot.InputError, match="If the draws are mu, sigma, give those alone"):
        dpivot.open_chain({"accepted": ACCEPTED, "mu": MU, "sigma": SIGMA})


def test_other_inputs_have_no_parts(tmp_path):
    (tmp_path / "z.csv").write_text("1,2\n2,1\n")
    np.save(tmp_path / "z.npy", ACCEPTED)
    for given in (tmp_path / "z.csv", tmp_path / "z.npy", {"z": ACCEPTED}):
        with pytest.raises(dpivot.InputError, match="chooses a part of an HDF5"):
            dpivot.open_chain(given, within="z")
