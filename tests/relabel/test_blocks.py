"""Components as blocks of a longer vector, or of numbered scalars, with other parameters beside them."""

import numpy as np
import pytest

import dpivot
from tests.relabel.marginal import DRAWS, around, orders, relabel, switch
from tests.relabel.outcomes import assert_no_doubts, assert_usable, sweep, true_groups

# The height, place and width of three spectral lines.
LINES = np.array([[3.3, -0.2, 0.10], [2.6, 0.0, 0.14], [1.5, 0.3, 0.06]])


class Lines:
    """A vector with `before` other parameters, then the lines, then `after` others."""

    def __init__(self, before=0, after=2, lines=3, by_line=True, switching="between chains"):
        self.before, self.lines, self.by_line = before, lines, by_line
        self.truth = around(LINES[:lines], [0.08, 0.005, 0.004])
        self.others = around(0.4 + 0.6 * np.arange(before + after), 0.03, seed=2)
        self.order = orders(lines, switching)
        self.vector = self.flat(switch(self.truth, self.order))

    def flat(self, lines):
        lines = (lines if self.by_line else lines.swapaxes(1, 2)).reshape(len(lines), -1)
        return np.hstack([self.others[:, : self.before], lines, self.others[:, self.before :]])

    def assert_right(self, vector):
        lines = vector[:, self.before : self.before + 3 * self.lines]
        lines = lines.reshape(-1, self.lines, 3) if self.by_line else lines.reshape(-1, 3, self.lines).mT
        order = true_groups(lines, self.truth)
        np.testing.assert_array_equal(vector, self.flat(self.truth[:, order]))
        return order.tolist()


@sweep(("before", "after"), [(0, 2), (2, 0), (1, 1), (0, 0), (0, 3)])
@sweep("by_line", [True, False], ids=["line by line", "parameter by parameter"])
@sweep("lines", [2, 3])
def test_blocks_are_found_unasked(before, after, by_line, lines):
    model = Lines(before, after, lines, by_line)
    result = relabel({"p": model.vector})
    model.assert_right(result.posterior["p"].values)
    assert_no_doubts(result)


@sweep("switching", ["between chains", "within chains", "in every draw"])
@sweep("pattern", ["var_{}", "x{}"])
@pytest.mark.slow
def test_blocks_of_numbered_scalars(switching, pattern):
    model, names = Lines(switching=switching), [pattern.format(number) for number in range(11)]
    result = relabel(dict(zip(names, model.vector.T, strict=True)))
    model.assert_right(np.column_stack([result.posterior[name] for name in names]))
    assert_no_doubts(result)


@sweep("options", [{}, {"keep_all": True}, {"method": "ecr"}, {"method": "parameters"}], ids=str)
def test_blocks_follow_labels(options):
    model = Lines(1, 1, switching="in every draw")
    result = relabel({"p": model.vector, "z": np.argsort(model.order)[:, np.arange(30) % 3]}, **options)
    order = model.assert_right(result.posterior["p"].values)
    assert (result.posterior["z"].values == np.argsort(order)[np.arange(30) % 3]).all()
    assert_no_doubts(result)


@pytest.mark.slow
def test_blocks_move_with_an_array_of_the_same_components():
    model, weights = Lines(), np.random.default_rng(0).dirichlet([300, 200, 100], DRAWS)
    result = relabel({"p": model.vector, "w": switch(weights, model.order)}, order_by="w")
    assert model.assert_right(result.posterior["p"].values) == [2, 1, 0]
    np.testing.assert_array_equal(result.posterior["w"], weights[:, ::-1])


def test_a_lone_array_in_an_npz_has_its_chains_first(tmp_path):
    truth = np.random.default_rng(0).normal(LINES, [0.08, 0.005, 0.004], (4, 400, 3, 3))
    lines = np.stack([np.roll(each, chain, axis=1) for chain, each in enumerate(truth)]).reshape(4, 400, 9)
    others = np.random.default_rng(1).normal([0.4, 1], 0.03, (4, 400, 2))
    np.savez(tmp_path / "fit.npz", p=np.concatenate([lines, others], axis=2))
    result = dpivot.relabel(tmp_path / "fit.npz")
    assert [each["draws"] for each in result.info["chains"]] == [400] * 4
    assert result.posterior["p"].values.std(axis=0).max() < 0.09
    np.testing.assert_array_equal(result.posterior["p"][:, 9:], others.reshape(-1, 2))


@pytest.mark.slow
def test_a_vector_that_never_switches_is_cleared():
    with pytest.raises(dpivot.InputError, match="as they are"):
        relabel({"p": Lines(switching="never").vector})


@pytest.mark.slow
def test_the_result_can_be_used(tmp_path):
    assert_usable(relabel({"p": Lines().vector}), tmp_path)
