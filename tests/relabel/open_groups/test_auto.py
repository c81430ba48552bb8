"""``groups="auto"`` and ``partition="vi"``, on chains whose right values are known exactly."""

import numpy as np
import pytest

import dpivot

SIZES, MEANS = np.array([30, 20, 10]), np.array([-5.0, 0.0, 5.0])
TRUTH = np.repeat(np.arange(3), SIZES)
COMPONENTS, DRAWS, MERGED = 6, 120, np.arange(0, 120, 20)


def open_chain_with_truth(seed=0):
    """Three groups in six components. Most draws split some groups, and those of MERGED join two."""
    generator = np.random.default_rng(seed)
    z, owner = np.tile(TRUTH, (DRAWS, 1)), np.tile([0, 1, 2, -1, -1, -1], (DRAWS, 1))
    for draw in range(DRAWS):
        for spare in range(3, 3 + draw % 4):
            owner[draw, spare] = group = (draw // 4 + spare) % 3
            z[draw, generator.choice(np.flatnonzero(z[draw] == group), SIZES[group] // 5, replace=False)] = (
                spare
            )
    z[MERGED] = np.minimum(TRUTH, 1)
    counts = np.stack([np.bincount(row, minlength=COMPONENTS) for row in z])
    w = generator.gamma(20 * counts + 0.01)
    w /= w.sum(axis=1, keepdims=True)
    mu = np.where(
        owner < 0, generator.normal(0, 20, w.shape), MEANS[owner] + generator.normal(0, 0.1, w.shape)
    )
    moves = generator.dirichlet(np.ones(COMPONENTS) + 20 * w[0], (DRAWS, COMPONENTS))
    order = generator.permuted(np.tile(np.arange(COMPONENTS), (DRAWS, 1)), axis=1)
    rows, takes = np.arange(DRAWS)[:, None], owner[:, :, None] == np.arange(3)
    chain = {
        "z": np.take_along_axis(np.argsort(order, axis=1), z, axis=1),
        "mu": mu[rows, order],
        "w": w[rows, order],
        "log_w": np.log(w[rows, order] + 1e-300),
        "n": counts[rows, order],
        "A": moves[rows[:, :, None], order[:, :, None], order[:, None, :]],
    }
    sums = np.einsum("hk,hkg->hg", w, takes)
    right = {"mu": mu[:, :3], "w": sums, "log_w": np.log(sums + 1e-300), "n": np.tile(SIZES, (DRAWS, 1))}
    right |= {"A": moves[:, :3] @ takes, "z": np.tile(TRUTH, (DRAWS, 1))}
    return chain, right, owner[rows, order]


def relabel(chain, *output, **options):
    axes = {name: [0, 1] if name == "A" else [0] for name in chain if name != "z"}
    return dpivot.relabel(chain, *output, **{"groups": "auto", "order_by": "mu", "permute": axes, **options})


def test_split_groups_are_summed_and_merged_ones_are_dropped(tmp_path):
    chain, right, owner = open_chain_with_truth()
    result = relabel(chain, tmp_path / "out.zarr")
    status, is_kept = result.relabelling["status"].values, ~np.isin(np.arange(DRAWS), MERGED)
    assert status.tolist() == np.where(is_kept, 0, 6).tolist()
    for name, values in right.items():
        np.testing.assert_allclose(result.posterior[name], values[is_kept], err_msg=name)
    assert np.array_equal(result.relabelling["group_of"], np.where(is_kept[:, None], owner, -1))
    assert result.diagnostics().counts["groups_merged"] == len(MERGED)
    assert (result.info["format_version"], sorted(result.info["summed"])) == (2, ["A", "log_w", "n", "w"])
    assert dpivot.verify(tmp_path / "out.zarr") == []


def test_the_axes_and_the_weights_are_found_unasked():
    chain, right, _ = open_chain_with_truth(1)
    result = dpivot.relabel({name: chain[name] for name in ("z", "mu", "w")}, groups="auto", order_by="w")
    np.testing.assert_allclose(result.posterior["w"], np.delete(right["w"], MERGED, axis=0)[:, ::-1])
    assert "suspects" not in result.info


def test_keep_all_marks_the_merged_draws_as_assigned():
    result = relabel(open_chain_with_truth()[0], keep_all=True)
    assert np.flatnonzero(result.relabelling["status"].values == 4).tolist() == MERGED.tolist()
    assert result.kept_fraction == 1


def test_a_tiny_group_is_left_out_and_its_weight_is_no_groups():
    z = np.tile([0] * 60 + [1] * 59 + [2], (30, 1))
    chain = {"z": z, "mu": np.tile([0.0, 1, 2], (30, 1)), "w": np.tile([0.5, 0.49, 0.01], (30, 1))}
    result = relabel(chain)
    assert result.posterior["w"].values[0].tolist() == [0.5, 0.49]
    assert result.posterior["z"].values[0, -1] == 2
    assert any("here 1 of the 120 units" in note for note in result.info["notes"])
    assert result.info["format_version"] == 1, "nothing was split or merged"


def test_the_pivotal_method_names_the_command_and_what_it_gives():
    chain = {name: values for name, values in open_chain_with_truth()[0].items() if name in ("z", "mu")}
    advice = r'finds 3 groups and keeps 95% of the draws:\nrelabel\(\.\.\., groups="auto"\)'
    with pytest.warns(dpivot.RelabellingWarning, match=advice):
        relabel(chain, groups=None, method="pivotal")


def test_another_method_gets_the_number_of_groups():
    result = relabel(open_chain_with_truth()[0], method="ecr")
    np.testing.assert_allclose(result.posterior["mu"].median("sample"), MEANS, atol=0.1)


def test_the_partition_vi_chooses_the_number_of_groups_unless_it_is_given():
    chain = open_chain_with_truth()[0]
    result = relabel(chain, groups=None, partition="vi")
    assert (
        result.relabelling["partition"].values.tolist()
        == TRUTH.tolist()
        == dpivot.partition(None, None, "vi", allocations=chain).tolist()
    )
    assert result.info["details"]["loss"] == dpivot.clusters(chain).loss
    assert dpivot.partition(None, 2, "vi", allocations=chain).tolist() == np.minimum(TRUTH, 1).tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "finds no group"),
        ({"pivots": [0, 1]}, "Leave out one"),
        ({"groups": "many"}, "at least 1, or auto"),
    ],
)
def test_bad_input_gets_one_error(options, cause):
    with pytest.raises(dpivot.InputError, match=cause):
        dpivot.relabel(np.tile(np.arange(8), (5, 1)), **{"groups": "auto", **options})


@pytest.mark.parametrize("name", ["sparse", "overfitted", "dirichlet_process", "dirichlet_process_large"])
@pytest.mark.slow
def test_fitted_chains_keep_every_draw_and_have_the_true_weights(chains, name):
    truth = np.load(chains.parent / "models" / f"{name}_truth.npz")
    result = dpivot.relabel(chains.parent / "models" / f"{name}.nc", groups="auto", order_by="mu")
    order = np.argsort(truth["means"])
    assert (result.kept_fraction, result.info["warnings"]) == (1, [])
    shares = np.bincount(truth["group"])[order] / len(truth["group"])
    np.testing.assert_allclose(result.posterior["w"].mean("sample"), shares, atol=0.006)
    np.testing.assert_allclose(result.posterior["mu"].mean("sample"), truth["means"][order], atol=0.3)
