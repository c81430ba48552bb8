import numpy as np
import pytest
from arviz_stats.base import array_stats

from dpivot._diagnostics.convergence import convergence
from dpivot._relabel.proof.r_hat import r_hat


@pytest.mark.parametrize("shape", [(2, 4), (3, 101), (4, 500)])
def test_it_equals_that_of_arviz(shape):
    rng = np.random.default_rng(0)
    noise, chain = rng.normal(size=shape), np.arange(shape[0])[:, None]
    scalars = np.array([noise, noise + chain, noise * (1 + 3 * chain), noise.round(), noise.cumsum(axis=1)])
    np.testing.assert_allclose(r_hat(scalars), array_stats.rhat(scalars), rtol=1e-9)


def test_a_quick_answer_thins_long_chains():
    values = np.random.default_rng(0).normal(size=(20_000, 40))
    values[10_000:, 0] += 5
    quick = convergence(values, np.array([0, 10_000, 20_000]), is_quick=True)
    assert quick.used == 5_000 and quick.r_hat[0] > 1.5 and quick.r_hat[1:].max() < 1.01
