"""Labels that dpivot draws from class probabilities, however those are stored."""

import numpy as np
import pytest

import dpivot


def probabilities():
    generator = np.random.default_rng(0)
    return generator.dirichlet(np.ones(3), (1, 40, 30)) * 0.3 + 0.7 * np.eye(3)[np.arange(30) % 3]


def drawn(values):
    return dpivot.relabel({"p": values}, probabilities="p", keep_all=True).posterior["z"].values


def test_probabilities_and_their_logs_give_the_same_labels():
    values = probabilities()
    assert np.array_equal(drawn(values), drawn(np.log(values)))
    assert np.array_equal(drawn(values), drawn(values.swapaxes(2, 3)))


@pytest.mark.parametrize("row", [[0, 0, 0], [-0.1, 0.6, 0.5], [np.nan, 0.5, 0.5], [np.inf, 0, 0]])
def test_probabilities_without_a_meaning_are_refused(row):
    values = probabilities()
    values[0, 25, 7] = row
    with pytest.raises(dpivot.InputError, match="unit 7 of draw 25"):
        drawn(values)
