"""A store of every released format version opens whole. These stores are never made again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dpivot

STORES = Path(__file__).parent / "stores"
# The chain of the stores: its third draw has one component, and is dropped.
Z = [
    [[1, 1, 2, 2], [2, 2, 1, 1], [1, 1, 1, 1], [1, 1, 2, 2]],
    [[2, 2, 1, 1], [1, 1, 2, 2], [1, 1, 2, 2], [1, 2, 2, 2]],
]


@pytest.fixture
def unpacked(tmp_path):
    for archive in ("version-1.zip", "version-2.zip", "version-3.zip"):
        shutil.unpack_archive(STORES / archive, tmp_path)
    return tmp_path


def test_a_result_of_version_1(unpacked):
    result = dpivot.open_result(unpacked / "result.zarr")
    assert dpivot.verify(unpacked / "result.zarr") == []
    assert result.pivots.tolist() == [0, 2] and result.kept_fraction == 7 / 8
    assert result.posterior["z"].values.tolist() == [[1, 1, 2, 2]] * 6 + [[1, 2, 2, 2]]
    assert result.posterior["draw"].values.tolist() == [0, 1, 3, 0, 1, 2, 3]
    np.testing.assert_array_equal(
        result.posterior["mu"], np.array([0, 1, 3, 4, 5, 6, 7])[:, None] / 8 + [-5, 5]
    )
    assert result.relabelling["status"].values.tolist() == [0, 0, 2, 0, 0, 0, 0, 0]
    np.testing.assert_array_equal(result.membership[1], [6 / 7, 1 / 7])
    assert result.diagnostics().counts["fewer_components"] == 1
    assert list(result.to_arviz().children) == ["posterior", "sample_stats", "observed_data"]
    xr.testing.assert_equal(
        xr.open_datatree(unpacked / "result.zarr")["posterior"].to_dataset(), result.posterior
    )
    dpivot.report(result, unpacked / "report.html")
    assert "7 of 8" in (unpacked / "report.html").read_text()


def test_a_chain_and_a_matrix_of_version_1(unpacked):
    assert dpivot.verify(unpacked / "chain.zarr") == dpivot.verify(unpacked / "matrix.zarr") == []
    np.testing.assert_array_equal(
        xr.open_zarr(unpacked / "matrix.zarr")["coclustering"], dpivot.coclustering(np.array(Z))
    )
    xr.testing.assert_equal(
        dpivot.relabel(unpacked / "chain.zarr").posterior,
        dpivot.open_result(unpacked / "result.zarr").posterior,
    )


def test_several_labellings_and_a_contrast_of_version_2(unpacked):
    """Ten times four draws: as they are, the rows swapped, the columns swapped, and one column group."""
    result = dpivot.open_result(unpacked / "labellings.zarr")
    assert dpivot.verify(unpacked / "labellings.zarr") == [] and result.info["format_version"] == 2
    assert result.posterior["level"].values.tolist() == [[[1, 2], [3, 4]]] * 30
    assert result.posterior["slope"].values.tolist() == [[0, 2.5]] * 30
    assert result.info["rules"]["slope"]["kind"] == "contrast"
    row, col = result.labellings["row"], result.labellings["col"]
    assert row.relabelling["status"].values.tolist() == [0, 0, 0, 5] * 10
    assert col.relabelling["status"].values.tolist() == [0, 0, 0, 2] * 10
    assert row.pivots.tolist() == [0, 2] and col.pivots.tolist() == [0, 1]
    assert "2 groups for row and 2 groups for col" in result.diagnostics().verdict


def test_split_and_merged_groups_of_version_2(unpacked):
    """The second group is split in draw 1, and both are one in draw 2."""
    result = dpivot.open_result(unpacked / "split.zarr")
    assert dpivot.verify(unpacked / "split.zarr") == [] and result.info["summed"] == ["w"]
    assert result.posterior["w"].values.tolist() == [[0.5, 0.5]] * 19
    assert result.relabelling["status"].values[:4].tolist() == [0, 0, 6, 0]
    assert result.relabelling["group_of"].values[:3].tolist() == [[0, 1, -1], [0, 1, 1], [-1, -1, -1]]


def test_a_fixed_class_and_selections_of_version_3(unpacked):
    """Ten times four draws: as they are, groups 1 and 2 swapped, class 0 empty, and both groups as one."""
    result = dpivot.open_result(unpacked / "fixed.zarr")
    assert dpivot.verify(unpacked / "fixed.zarr") == [] and result.info["format_version"] == 3
    assert result.info["fixed"] == result.info["rules"]["w"]["fixed"] == [0]
    assert result.pivots.tolist() == [-1, 1, 3]
    assert result.relabelling["status"].values.tolist() == [0, 0, 0, 2] * 10
    assert result.relabelling["permutation"].values[:3].tolist() == [[0, 1, 2], [0, 2, 1], [0, 1, 2]]
    assert result.posterior["z"].values.tolist() == [[0, 1, 1, 2, 2], [0, 1, 1, 2, 2], [1, 1, 1, 2, 2]] * 10
    assert result.posterior["w"].values.tolist() == [[0.125, 0.25, 0.625]] * 30
    assert result.posterior["p"].values.tolist() == [[1, 2, 3, 4, 9]] * 30
    assert result.summary(["se", "sp"])["mean"].tolist() == [0.75, 0.875]
    assert result.info["rules"]["test"]["kind"] == "selection"
    assert result.info["rules"]["test"]["entries"] == [[["se", 0, False]], [["sp", 0, True]]]
    assert result.diagnostics().states == dict.fromkeys(["z", "w", "p", "se", "sp"], "aligned")
    dpivot.report(result, unpacked / "report.html")
    assert "30 of 40" in (unpacked / "report.html").read_text()


def test_a_later_version_is_refused(unpacked):
    root = unpacked / "result.zarr" / "zarr.json"
    document = json.loads(root.read_text())
    document["attributes"]["dpivot"]["format_version"] = 99
    root.write_text(json.dumps(document))
    with pytest.raises(dpivot.InputError, match="Upgrade dpivot"):
        dpivot.open_result(root.parent)
