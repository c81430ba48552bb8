"""Transposing in vector registers, against NumPy."""

import numpy as np
import pytest

from dpivot._kernels.transposing import transposed


@pytest.mark.parametrize("dtype", ["u1", "i2", "f8"])
def test_every_shape_and_layout_equals_numpy(dtype):
    values = np.random.default_rng(0).integers(0, 250, (75, 75)).astype(dtype)
    for rows in (0, 1, 7, 8, 9, 32, 41, 75):
        for columns in (0, 1, 8, 15, 40, 75):
            for part in (values[:rows, :columns], values.T[:rows, :columns]):
                assert transposed(part).flags.c_contiguous
                np.testing.assert_array_equal(transposed(part), part.T, strict=True)
