import numpy as np
import pytest
from scipy.spatial.distance import cdist

from dpivot._kernels.review import nearest_centres


@pytest.mark.parametrize(("count", "entries"), [(2, 1), (7, 3), (25, 32)])
def test_the_likeliest_centre_and_its_lead(count, entries):
    random = np.random.default_rng(count)
    points, centres = random.normal(size=(50, entries)), random.normal(size=(count, entries))
    priors = random.normal(size=count)
    distances = cdist(points, centres, "sqeuclidean")
    fits = priors - distances / 2
    nearest, figures = nearest_centres(points, centres, priors)
    np.testing.assert_array_equal(nearest, fits.argmax(axis=1))
    np.testing.assert_allclose(figures[:, 0], distances[np.arange(50), nearest])
    np.testing.assert_allclose(figures[:, 1], np.diff(np.sort(fits))[:, -1])
