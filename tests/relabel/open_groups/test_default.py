"""With no option, the pivots give way where they would keep under half of the draws."""

import numpy as np
import pytest

import dpivot
from dpivot._relabel.open_groups.counting import count_groups
from tests.relabel.open_groups.test_auto import MEANS, MERGED, TRUTH, open_chain_with_truth
from tests.relabel.outcomes import sweep


def with_spare_components():
    chain, right, _ = open_chain_with_truth()
    return {name: chain[name] for name in ("z", "mu", "w")}, right


def noisy_labels(sizes, stray, draws=100, seed=0):
    """Units that stray to a neighbouring group, and each draw's true permutation."""
    random, groups = np.random.default_rng(seed), len(sizes)
    truth = np.repeat(np.arange(groups), sizes)
    steps = random.choice([-1, 0, 1], (draws, len(truth)), p=[stray / 2, 1 - stray, stray / 2])
    order = random.permuted(np.tile(np.arange(groups), (draws, 1)), axis=1)
    return np.take_along_axis(order, (truth + steps) % groups, axis=1), order


def test_spare_components_get_the_groups_of_auto():
    chain, right = with_spare_components()
    result = dpivot.relabel(chain, order_by="mu")
    np.testing.assert_allclose(result.posterior["w"], np.delete(right["w"], MERGED, axis=0))
    np.testing.assert_allclose(result.posterior["mu"].mean("sample"), MEANS, atol=0.05)
    assert result.posterior.equals(dpivot.relabel(chain, order_by="mu", groups="auto").posterior)
    assert TRUTH[result.pivots].tolist() == [0, 1, 2]
    assert sum("as --groups auto does" in note for note in result.info["notes"]) == 1
    assert not result.info["warnings"]


def test_keep_all_adds_the_merged_draws_to_the_same_groups():
    result = dpivot.relabel(with_spare_components()[0], keep_all=True)
    assert (result.info["groups"], result.kept_fraction) == (3, 1)


def test_such_a_result_has_all_that_the_pivots_give():
    chain = with_spare_components()[0]
    result, paper = dpivot.relabel(chain), dpivot.relabel(chain, method="pivotal")
    assert set(result.relabelling.variables) >= set(paper.relabelling.variables)
    assert set(result.info) >= set(paper.info)
    assert set(result.info["details"]) >= set(paper.info["details"])


@sweep(
    "options", [{"partition": "complete"}, {"method": "pivotal"}, {"criterion": "auto"}, {"groups": 4}], str
)
def test_an_option_that_chooses_gives_the_paper_s_result(options):
    assert dpivot.relabel(with_spare_components()[0], **options).kept_fraction < 0.5


@pytest.mark.parametrize("sizes", [[30] * 20, [60] * 14 + [8] * 6], ids=["even", "some are tiny"])
def test_many_real_components_keep_all_draws(sizes):
    z, order = noisy_labels(sizes, 0.25)
    assert dpivot.relabel(z, method="pivotal").kept_fraction < 0.5
    result = dpivot.relabel(z)
    assert result.kept_fraction == 1 and len(result.pivots) == 20
    assert result.relabelling.equals(dpivot.relabel(z, keep_all=True).relabelling)
    taken = np.take_along_axis(np.argsort(order), result.relabelling["permutation"].values, axis=1)
    assert (taken == np.median(taken, axis=0)).mean() > 0.99


def test_groups_that_least_vi_merges_are_counted():
    z = noisy_labels([40] * 6, 0.36)[0]
    assert dpivot.clusters(z).groups < 6
    assert dpivot.relabel(z, groups="auto", partition="vi").info["groups"] < 6
    result = dpivot.relabel(z, groups="auto")
    assert np.bincount(result.relabelling["partition"]).tolist() == [40] * 6


def test_a_count_in_doubt_names_the_other():
    z = np.tile(np.repeat([0, 1, 2], 30), (100, 1))
    z[np.arange(100) % 7 < 4] = np.repeat([0, 1, 1], 30)
    result = dpivot.relabel(z, groups="auto")
    assert {result.info["groups"], *result.info["details"]["other_counts"]} == {2, 3}
    assert any("number of groups is in doubt" in each for each in result.diagnostics().warnings)


def test_a_sample_of_the_units_estimates_the_sizes():
    count = count_groups(noisy_labels([9000, 3000, 200], 0.01, draws=20)[0], seed=0)
    np.testing.assert_allclose(np.sort(count.sizes), [200, 3000, 9000], rtol=0.3)


@pytest.mark.parametrize(
    ("name", "groups"), [("overfitted", 4), ("dirichlet_process", 4), ("dirichlet_process_large", 6)]
)
def test_no_pivots_are_searched_in_vain(chains, name, groups):
    titles = set()
    result = dpivot.relabel(
        chains.parent / "models" / f"{name}.nc", progress=lambda title, *_: titles.add(title)
    )
    assert (result.info["groups"], result.kept_fraction) == (groups, 1)
    assert "Sharing out components" in titles and "Following pivots" not in titles


def test_pivots_that_keep_half_stand_among_spare_components(chains):
    path = chains.parent / "models" / "sparse.nc"
    assert dpivot.relabel(path).relabelling.equals(dpivot.relabel(path, method="pivotal").relabelling)


def test_counts_called_z_are_not_one_group_among_spare_components():
    random = np.random.default_rng(0)
    draws = {"z": random.poisson(1.5, (150, 30)), "beta": random.normal([0, 3], 0.1, (150, 2))}
    with pytest.raises(dpivot.InputError, match="No label switching"):
        dpivot.relabel(draws)


def test_one_cluster_among_spare_components_is_one_group():
    random = np.random.default_rng(0)
    w = random.permuted(random.dirichlet([60, *[0.5] * 5], 200), axis=1)
    z = np.array([random.choice(6, 80, p=each) for each in w])
    result = dpivot.relabel({"z": z, "w": w})
    assert result.info["groups"] == 1 and result.posterior["w"].mean() > 0.95


def test_units_of_many_topics_are_not_groups_among_spare_components():
    random = np.random.default_rng(0)
    shares = random.dirichlet(np.full(20, 0.5), 60)
    topics = (random.random((200, 60, 1)) > shares.cumsum(axis=1)[:, :-1]).sum(axis=2)
    z = np.take_along_axis(random.permuted(np.tile(np.arange(20), (200, 1)), axis=1), topics, axis=1)
    result = dpivot.relabel(z)
    assert result.info["details"]["went_on_as"] == "keep all" and result.info["groups"] >= 18
