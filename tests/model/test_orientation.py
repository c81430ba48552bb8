"""Which way round a matrix of labels lies."""

import numpy as np
import pytest

from dpivot._model.orientation import draws_lie_in


def switching_labels(components, warm_up):
    """200 draws of 120 units, of which a third often stray."""
    random = np.random.default_rng(0)
    strays = random.random((200, 120)) < np.where(np.arange(120) % 3, 0.01, 0.4)
    strays[:warm_up] = True
    labels = np.where(
        strays, random.integers(components, size=strays.shape), np.arange(120) * components // 120
    )
    return np.array([random.permutation(components)[row] for row in labels])


def verdict(matrix):
    return draws_lie_in(lambda start, stop: matrix[start:stop], matrix.shape)


@pytest.mark.parametrize("components", [2, 3, 12])
def test_the_draws_are_found_either_way_round(components):
    labels = switching_labels(components, warm_up=0)
    assert (verdict(labels), verdict(labels.T)) == ("rows", "columns")


def test_warm_up_does_not_pass_for_unsure_units():
    assert verdict(switching_labels(2, warm_up=45)) == "rows"


def test_noise_lies_neither_way():
    assert verdict(np.random.default_rng(0).integers(3, size=(60, 200))) == "either"
