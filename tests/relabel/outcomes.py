"""What the tests ask of a result whose true draws are known one by one."""

import numpy as np
import pytest
import xarray as xr

import dpivot
from dpivot import plots
from tests.models.expectations import order_of
from tests.relabel.marginal import CHAINS, fit
from tests.relabel.truths import command
from tests.synthetic import assert_same_result


def sweep(names, cases, ids=None):
    """As ``pytest.mark.parametrize``, with all cases but the first marked slow."""
    rows = [(each,) if isinstance(names, str) else each for each in cases]
    marked = [
        pytest.param(*row, marks=[pytest.mark.slow] if number else []) for number, row in enumerate(rows)
    ]
    return pytest.mark.parametrize(names, marked, ids=ids)


def kept(result):
    """The positions of the kept draws among all."""
    return np.flatnonzero(result.relabelling["permutation"].values[:, 0] >= 0)


def assert_restored(result, name, truth):
    """Every kept draw is the true one."""
    np.testing.assert_allclose(result.posterior[name].values, truth[kept(result)], atol=1e-12, err_msg=name)


def true_groups(values, truth):
    """For each group of ``values[draw, group, ...]``, the group of the true draws that it is."""
    return np.argsort(order_of(np.nan_to_num(values), np.nan_to_num(truth).mean(axis=0)))


def assert_no_doubts(result):
    assert list(result.diagnostics().warnings) == []
    assert set(result.info["states"].values()) <= {"aligned", "unchanged"}


def saved(variables, folder):
    """An npz file, with the arrays shaped (chain, draw, ...)."""
    np.savez(folder / "fit.npz", **{name: each.values for name, each in fit(variables).items()})
    return folder / "fit.npz"


def by_command(variables, folder, *words):
    done = command("relabel", saved(variables, folder), "-o", folder / "out.zarr", *words)
    assert done.exit_code == 0, done.output
    return dpivot.open_result(folder / "out.zarr")


def assert_usable(result, folder):
    """It can be stored, opened again, summarised, exported, reported and plotted."""
    from matplotlib.figure import Figure

    result.to_zarr(folder / "copy.zarr")
    stored = dpivot.open_result(folder / "copy.zarr")
    assert_same_result(stored, result)
    assert dpivot.verify(folder / "copy.zarr") == []
    assert stored.diagnostics().verdict == result.diagnostics().verdict
    assert stored.summary().equals(result.summary())
    assert command("summary", folder / "copy.zarr").exit_code == 0
    stored.export(folder / "out.csv")
    assert len((folder / "out.csv").read_text().splitlines()) == 1 + result.posterior.sizes["sample"]
    stored.export(folder / "out.nc")
    exported = xr.load_dataset(folder / "out.nc", group="posterior")
    assert exported.sizes["chain"] == CHAINS
    for name, each in exported.items():
        np.testing.assert_array_equal(each[0], result.posterior[name][: each.shape[1]])
    dpivot.report(stored, folder / "report.html")
    pictures = [plots.trace, plots.density, plots.kept]
    if stored.membership is not None:
        pictures += [plots.membership, plots.occupied]
    for picture in pictures:
        assert picture(stored, ax=Figure().add_subplot()).has_data()
    plots.trace(stored, before=True, ax=Figure().add_subplot())
