"""Labels with two dimensions keep them, in the accessor and in the plot."""

import numpy as np
import xarray as xr

import dpivot


def test_the_membership_of_an_image_is_a_map(tmp_path):
    image = np.array([[0, 0, 1, 1], [0, 1, 1, 1], [0, 0, 0, 1]])
    labels = np.repeat(image[None], 40, axis=0)
    labels[::4, 1, 1] = 0
    labels[::3] = 1 - labels[::3]
    labels[:, 2, 3] = -1
    draws = xr.Dataset({"z": (("chain", "draw", "y", "x"), labels[None])}, {"y": [10, 20, 30]})
    expected = np.array([[0, 0, 1, 1], [0, 0.75, 1, 1], [0, 0, 0, np.nan]])
    for output in (None, tmp_path / "out.zarr"):
        result = dpivot.relabel(draws, output, z="z")
        grid = result.membership_grid
        assert grid.dims == ("y", "x", "component") and grid["y"].values.tolist() == [10, 20, 30]
        np.testing.assert_array_equal(grid[..., 1], expected)
    colours = dpivot.plots.membership(result).images[0].get_array()
    np.testing.assert_allclose(colours[..., 3], [[1, 1, 1, 1], [1, 0.75, 1, 1], [1, 1, 1, 0]])
    assert (colours[1, 1, :3] == colours[0, 3, :3]).all() and (colours[0, 0] != colours[0, 3]).any()
