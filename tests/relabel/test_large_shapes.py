"""Many components, many units, and labels that are never used again, on chains that are small otherwise."""

import numpy as np
import pytest
import xarray as xr

import dpivot
from dpivot._kernels.labels import add_membership, label_tables, relabel_rows
from dpivot._matching.parameters import PARAMETERS, FitSettings, fit_parameters
from dpivot._relabel import review
from dpivot._relabel.by_parameters.leaders import LONGEST_AXIS
from tests.synthetic import flat, switching


def shuffled(means, draws, noise, every=1, seed=0):
    """Draws of ``means[group, ...]`` in two chains, and ``permutation[draw, group]``."""
    generator = np.random.default_rng(seed)
    orders = generator.permuted(np.tile(np.arange(len(means)), (draws // every, 1)), axis=1)
    permutation = orders.repeat(every, axis=0)
    values = (means + noise * generator.normal(size=(draws, *means.shape)))[
        np.arange(draws)[:, None], np.argsort(permutation, axis=1)
    ]
    dims = ("chain", "draw", *(f"x_dim_{axis}" for axis in range(means.ndim)))
    return xr.Dataset({"x": (dims, values.reshape(2, -1, *means.shape))}), permutation


def assert_true_permutations(result, truth):
    found = result.relabelling["permutation"].values
    assert found.shape == truth.shape
    np.testing.assert_array_equal(found[:, np.argsort(found[0])], truth[:, np.argsort(truth[0])])


@pytest.mark.parametrize(
    ("shape", "every"),
    [((67,), 1), ((100,), 10), pytest.param((70, 80), 20, marks=pytest.mark.slow)],
)
def test_a_long_axis_without_a_name_is_found_whole(shape, every):
    """In the last case each chain keeps to one order, and the other axis is long too."""
    means = np.random.default_rng(1).permuted(np.indices(shape)[0] * 4.0, axis=0)
    chain, truth = shuffled(means, 40 if len(shape) > 1 else 80, 0.05, every)
    assert_true_permutations(dpivot.relabel(chain, quiet=True), truth)


@pytest.mark.slow
def test_the_refusal_states_the_longest_axis_that_is_tried():
    chain, truth = shuffled(4.0 * np.arange(521), 40, 0.05, 20)
    with pytest.raises(dpivot.InputError, match=f"An axis of over {LONGEST_AXIS} entries, as in x, is"):
        dpivot.relabel(chain, quiet=True)
    assert_true_permutations(dpivot.relabel(chain, permute="x:0", quiet=True), truth)


def test_an_axis_too_long_to_try_is_not_cleared_when_every_draw_switches():
    chain, _ = shuffled(4.0 * np.arange(LONGEST_AXIS + 9), 400, 0.05)
    with pytest.raises(dpivot.InputError, match=r"do not trust.*differ by the order.*only if it is named"):
        dpivot.relabel(chain)


def test_too_many_factors_to_try_are_not_cleared():
    noise = np.random.default_rng(0).normal(size=(2, 20, 70, 67))
    with pytest.raises(dpivot.InputError, match=r"do not trust.*Not examined for signs or a rotation: x"):
        dpivot.relabel({"x": noise})


def test_counts_far_below_the_number_of_components_are_no_labels():
    chain, permutation = shuffled(4.0 * np.arange(40), 100, 0.05)
    counts = np.random.default_rng(0).poisson(np.linspace(2, 8, 200), (2, 50, 200))
    labels = permutation[:, np.arange(200) % 40].reshape(2, 50, 200)
    result = dpivot.relabel({"z": labels, "x": chain["x"].values, "counts": counts})
    np.testing.assert_array_equal(result.posterior["counts"], counts.reshape(100, 200))
    assert result.info["states"] == {"z": "aligned", "x": "aligned", "counts": "unchanged"}


def test_many_sparse_topics_are_told_apart_in_few_draws():
    topics = np.random.default_rng(2).dirichlet(np.full(400, 0.1), 40) + 1e-9
    chain, truth = shuffled(topics, 16, 0.2 * topics, 8)
    result = dpivot.relabel(chain, permute="x:0", quiet=True)
    assert_true_permutations(result, truth)
    assert not any("overlap" in warning for warning in result.info["warnings"])


@pytest.mark.parametrize("gap", [1.0, 8.0, 13.0, 40.0])
def test_plain_matches_are_those_of_the_matcher_and_beyond_doubt(gap):
    means = np.column_stack([gap * np.arange(6), np.zeros(6)])
    values, chains = flat(shuffled(means, 200, 1.0, 25)[0]["x"]), np.repeat([0, 1], 100)
    fit = fit_parameters(values, chains, FitSettings(2, 8))
    values[3, 2, 1], values[5, 0, 0] = np.nan, 1e6
    features = fit.scales(values)
    is_plain, permutation = fit.groups.plain_matches(features)
    match = fit.matcher.match({PARAMETERS: features}, chains)
    np.testing.assert_array_equal(permutation[is_plain], match.permutation[is_plain])
    assert not match.error_probability()[is_plain].any() and not is_plain[[3, 5]].any()
    assert {1.0: is_plain.sum() == 0, 40.0: is_plain.sum() == 198}.get(gap, True)


def test_wide_probabilities_are_judged_on_some_units_of_every_group(monkeypatch):
    group = np.minimum(np.arange(600) // 297, 2)  # the last has six units
    chain, truth = shuffled(np.eye(3)[:, group] * 0.97 + 0.01, 40, 0.0, 5)
    shapes, evidence = [], review.probability_evidence
    monkeypatch.setattr(review, "SAMPLE_BYTES", 16 * 3 * 8 * 60)
    monkeypatch.setattr(review, "probability_evidence", lambda p: shapes.append(p.shape) or evidence(p))
    assert_true_permutations(dpivot.relabel(chain, probabilities="x", keep_all=True, quiet=True), truth)
    assert shapes[0][1:] == (3, 20 + 20 + 6)


def test_labels_that_are_never_used_again_give_the_result_of_reused_ones():
    reused = flat(switching(60, 90, 3, 1, stray=0)["z"]).astype(np.int32)
    fresh, draws = reused.copy(), np.arange(60)[:, None]
    split = (3 * draws + [0, 3]) % 90  # two units of group 0
    reused[draws, split], fresh[draws, split] = 3, 3 + 500 * draws
    one, other = (dpivot.relabel(z, groups="auto", first_label=0, quiet=True) for z in (reused, fresh))
    for name in ("permutation", "membership", "status"):
        np.testing.assert_array_equal(one.relabelling[name], other.relabelling[name])
    np.testing.assert_array_equal(one.posterior["z"], other.posterior["z"])
    taken = other.relabelling["group_of"].values
    np.testing.assert_array_equal(np.take_along_axis(taken, fresh, axis=1), other.posterior["z"])
    assert (np.count_nonzero(taken >= 0, axis=1) == 4).all()


@pytest.mark.parametrize("components", [7, 40])
def test_the_table_that_is_mended_from_draw_to_draw_is_the_one_made_anew(components):
    generator = np.random.default_rng(0)
    orders = generator.permuted(np.tile(np.arange(components, dtype=np.int32), (50, 1)), axis=1)
    permutation, rows = orders[:, :3].copy(), np.arange(50)
    joins = np.stack([orders[:, 3:5], np.where(generator.random((50, 2)) < 0.5, orders[:, :2], -1)], axis=1)
    labels, out = generator.integers(0, components, (50, 200), np.uint8), np.empty((50, 200), np.int8)
    relabel_rows(labels, rows, permutation, joins, components, 1, out)
    tables = label_tables(permutation, components)
    for draw, place in np.argwhere(joins[:, 1] >= 0):
        tables[draw, joins[draw, 0, place]] = tables[draw, joins[draw, 1, place]]
    np.testing.assert_array_equal(out, 1 + np.take_along_axis(tables, labels, axis=1))


def test_membership_of_many_groups_leaves_out_the_labels_after_them():
    labels = np.random.default_rng(0).integers(1, 25, (30, 700), np.int8)
    add_membership(labels, 1, counts := np.ones((20, 700), np.int32))
    np.testing.assert_array_equal(counts, 1 + (labels[:, None] == np.arange(1, 21)[:, None]).sum(axis=0))


def test_topics_of_few_documents_each_are_not_taken_for_spare_components():
    shares = np.random.default_rng(0).dirichlet(np.full(20, 0.3), 380).T + 1e-4
    chain, truth = shuffled(shares, 40, 0.05 * shares, 20)
    chain["x"] /= chain["x"].sum("x_dim_0")
    assert_true_permutations(dpivot.relabel(chain, quiet=True), truth)
