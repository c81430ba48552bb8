import numpy as np
import pytest

from dpivot._kernels.polar import polar_factors

SIZES = [1, 2, 7, 12, 13, 50]


def with_singular_values(smallest, count, size):
    """Matrices of any scale, and the orthogonal factor of each."""
    random = np.random.default_rng(size)
    u, v = np.linalg.qr(random.normal(size=(2, count, size, size)))[0]
    values = np.geomspace(1, smallest, size) * 10.0 ** random.uniform(-30, 30, (count, 1, 1))
    return u * values @ v, u @ v


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("smallest", [1, 0.1, 0.01, 3e-3, 1e-4, 1e-8])
def test_the_orthogonal_factor_is_found_however_the_matrix_is_conditioned(size, smallest):
    matrices, expected = with_singular_values(smallest, 70 if size < 50 else 8, size)
    found = polar_factors(matrices)
    assert abs(found - expected).max() < 1e-12 / smallest
    assert abs(found.swapaxes(1, 2) @ found - np.eye(size)).max() < 1e-12


@pytest.mark.parametrize("size", SIZES)
def test_singular_and_extreme_matrices_get_a_best_orthogonal_one(size):
    matrices = np.random.default_rng(0).normal(size=(5, size, size))
    matrices[0], matrices[1, :, 0], matrices[2, -1] = 0, 0, matrices[2, 0]
    scales = np.array([1, 1, 1, 1e-200, 1e200])[:, None, None]
    found = polar_factors(matrices * scales)
    assert np.allclose(found.swapaxes(1, 2) @ found, np.eye(size))
    assert np.allclose((found * matrices).sum(axis=(1, 2)), np.linalg.svdvals(matrices).sum(axis=1))


@pytest.mark.parametrize("size", [7, 20])
def test_what_a_matrix_gets_does_not_depend_on_the_others(size):
    matrices = np.random.default_rng(0).normal(size=(150, size, size))
    singly = np.concatenate([polar_factors(each[None]) for each in matrices])
    assert (polar_factors(matrices) == singly).all()
