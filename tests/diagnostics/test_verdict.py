"""Each warning on a chain that has the fault, and on its nearest relative that has not."""

import json

import numpy as np
import pytest

import dpivot
from dpivot._engine import resources
from tests.diagnostics.mixtures import merged, mixture, relabel, shuffled


def warned(result, words):
    return next((each for each in result.diagnostics().warnings if words in each), None)


def test_a_sound_chain_raises_nothing():
    found = relabel(mixture(chains=4)).diagnostics()
    assert found.warnings == () and found.verdict.startswith("No check raised a warning")
    assert found.collision is None and found.occupied == {3: 800}


@pytest.mark.parametrize(("block", "task"), [(40, 1 << 20), (1, 20), (1 << 20, 1 << 20)])
def test_counts_by_chain_and_reason(monkeypatch, block, task):
    monkeypatch.setattr(resources, "BLOCK_BYTES", block)
    monkeypatch.setattr(resources, "SMALLEST_TASK", task)
    monkeypatch.setattr(resources, "TASK_BYTES", task)
    chain = merged(mixture(draws=100, switch=False), np.s_[0, 10:15])
    z, mu = chain["z"].values, chain["mu"].values
    z[1, 20:50], mu[1, 20:50] = 2 - z[1, 20:50], mu[1, 20:50, ::-1]
    z[0, 60:63, 2] = 1
    z[1, 70, 0] = 1
    found = relabel(chain, pivots=[0, 1, 2]).diagnostics()
    nothing = dict.fromkeys(found.counts, 0) | {"draws": 100}
    assert found.chains == {
        0: nothing | {"kept": 92, "fewer_components": 5, "pivots_collide": 3},
        1: nothing | {"kept": 99, "pivots_collide": 1, "moved": 30, "switches": 2},
    }
    assert found.counts["kept"] == 191 and found.occupied == {2: 5, 3: 195}
    assert found.collision == {"groups": [1, 2], "pivots": [1, 2], "draws": 3}
    assert json.loads(json.dumps(found.to_dict())) == found.to_dict()
    assert "Pivots 1 and 2 (groups 1 and 2) share a label most often: 3 draws" in str(found)


def test_few_draws_kept():
    result = relabel(merged(mixture(), np.s_[:, :101]), groups=3)
    assert "--keep-all" in warned(result, "Only 198 of 400 draws")
    assert "Try another groups=, or keep_all=True" in repr(result)
    assert result.diagnostics().verdict.startswith("Read the 2 warnings")
    assert warned(result, "The dropped draws would change the estimates of mu")
    assert not warned(relabel(merged(mixture(), np.s_[:, :100]), groups=3), "Only")


def test_colliding_pivots_point_to_the_search():
    chain = mixture()
    chain["z"].values[:, :150, 0] = chain["z"].values[:, :150, 1]
    assert "leaving out --pivots" in warned(relabel(chain, pivots=[0, 1, 2]), "two pivots")
    assert not warned(relabel(chain), "two pivots")


def test_most_draws_assigned():
    for dropped, expected in ((120, True), (80, False)):
        result = relabel(merged(mixture(), np.s_[:, :dropped]), groups=3, keep_all=True)
        assert bool(warned(result, "could not label")) == expected


def test_a_number_of_groups_that_is_rare():
    chain = merged(mixture(), np.s_[:, 20:])
    assert "Try --groups 2" in warned(relabel(chain, groups=3), "rarely has 3 groups")
    assert not warned(relabel(chain), "rarely")


@pytest.mark.parametrize("dropped", [150, 200])
def test_a_chain_that_keeps_far_fewer(dropped):
    chain = mixture(chains=3).assign_coords(chain=["a", "b", "c"])
    assert "in chain b (" in warned(relabel(merged(chain, np.s_[1, :dropped]), groups=3), "Far fewer")
    assert not warned(relabel(merged(chain, np.s_[:, : dropped // 3]), groups=3), "Far fewer")


def test_a_chain_that_clusters_differently():
    chain = mixture(chains=3, switch=False)
    rng = np.random.default_rng(0)
    noisy = chain.copy(deep=True)
    stray = rng.random(chain["z"].shape) < 0.15
    noisy["z"].values[stray] = rng.integers(0, 3, stray.sum())
    assert not warned(relabel(shuffled(noisy)), "modes")
    chain["z"].values[2, :, 3:12] = 0
    result = relabel(shuffled(chain), pivots=[0, 1, 2])
    assert result.kept_fraction == 1
    assert "Mode 1: chain 2" in warned(result, "The modes differ in z.")


def test_components_that_overlap():
    def blurred(means):
        chain = mixture(means=means, switch=False)
        z = chain["z"].values[..., 3:]
        z[z > 0] = np.random.default_rng(0).integers(1, 3, np.count_nonzero(z))
        return shuffled(chain)

    alike, apart = blurred((-5, 2, 2.1)), blurred((-5, 2, 5))
    assert "groups (1, 2) share units" in warned(relabel(alike, pivots=[0, 1, 2]), "overlap")
    assert not warned(relabel(apart, pivots=[0, 1, 2]), "overlap")
    assert not warned(relabel(mixture(means=(-5, 2, 2.1))), "overlap")
    assert "groups (1, 2) have" in warned(relabel(alike[["mu"]], method="ordering"), "overlap")
    assert not warned(relabel(apart[["mu"]], method="ordering"), "overlap")
    assert "share many" in warned(dpivot.relabel(alike[["z"]], pivots=[0, 1, 2]), "overlap")
    assert not warned(dpivot.relabel(mixture()[["z"]]), "overlap")


def test_chains_that_have_not_mixed():
    chain = mixture()
    chain["mu"].values[1] += 0.4
    assert "mu[0]" in warned(relabel(chain), "R-hat is still above")


def test_the_method_s_own_warning_is_passed_on():
    chain = mixture(switch=False)
    chain["z"].values[:, :20] = np.random.default_rng(0).integers(0, 3, (2, 20, 30))
    result = relabel(chain, criterion="mus", groups=3)
    assert result.info["warnings"][0] in result.diagnostics().warnings


def test_one_group():
    found = relabel(mixture(means=(1,))).diagnostics()
    assert found.warnings == () and "1 group;" in found.verdict


def test_real_chains(chains):
    [warning] = dpivot.relabel(chains / "reference/fishery.nc").diagnostics().warnings
    assert warning.startswith("The dropped draws would change the estimates")
    iris = dpivot.relabel(chains / "reference/iris.nc", groups=3)
    assert warned(iris, "--keep-all") and warned(iris, "rarely")


def test_a_long_unmixed_variable_hides_no_other():
    chain, generator = mixture(), np.random.default_rng(0)
    shape = chain["mu"].shape[:2]
    chain["effects"] = ("chain", "draw", "site"), generator.normal(size=(*shape, 7))
    chain["tau"] = ("chain", "draw"), generator.normal(size=shape)
    chain["effects"].values[1] += 1.5
    chain["tau"].values[1] += 1
    assert "tau" in warned(relabel(chain), "R-hat is still above")
