"""Python says what the command says, and the advice works when it is followed."""

import shutil
import warnings

import numpy as np
import pytest

import dpivot
from dpivot._diagnostics import checks
from dpivot._engine.passes import Engine
from dpivot._engine.resources import active_client
from dpivot._spelling import for_command_line, marked_again
from tests.diagnostics.mixtures import merged, mixture, relabel


def raised(chain, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dpivot.RelabellingWarning)
        result = relabel(chain, **options)
    return result, [each.message for each in caught if each.category is dpivot.RelabellingWarning]


def advice(chain, words, **options):
    return next((str(each) for each in raised(chain, **options)[1] if words in str(each)), None)


def stuck():
    """Two of three chains are in a mode in which one component is empty."""
    chain = merged(mixture(chains=3, switch=False), np.s_[1:])
    chain["mu"].values[1:, :, 0] += 2.5
    return chain


@pytest.mark.parametrize("chain", [stuck(), merged(mixture(), np.s_[:, :150])], ids=["modes", "few kept"])
def test_relabel_raises_the_warnings_of_the_verdict_once(chain):
    result, messages = raised(chain, groups=3, max_iterations=3)
    assert tuple(for_command_line(each.marked) for each in messages) == result.diagnostics().warnings
    assert len(set(map(str, messages))) == len(messages) > 2
    for shown in (repr(result), result._repr_html_(), str(result.diagnostics())):
        assert result.diagnostics().verdict in shown and "takes no max_iterations=" in shown
    assert not any("--" in text for text in (*map(str, messages), repr(result), str(result.diagnostics())))


def test_the_warnings_about_modes_are_raised_and_do_not_advise_pooling():
    texts = " ".join(map(str, raised(stuck(), groups=3)[1]))
    assert "Only 200 of 600" in texts and "The dropped draws would change" not in texts
    assert "are in 2 modes" in texts and "chains=[1, 2]" in texts
    assert "keep_all" not in texts and "auto" not in texts


def test_an_opened_result_is_checked_once_and_speaks_python(tmp_path, monkeypatch):
    made, messages = raised(merged(mixture(), np.s_[:, :150]), output=tmp_path / "out.zarr", groups=3)
    opened = dpivot.open_result(tmp_path / "out.zarr")
    assert "add keep_all=True" in repr(opened)
    assert all(line in repr(opened) for each in messages for line in str(each).splitlines())
    monkeypatch.setattr(Engine, "sweep", None)
    assert opened.diagnostics() == made.diagnostics() == made.labellings["z"].diagnostics()


def test_the_checks_run_while_the_cluster_is_there():
    from distributed import LocalCluster

    on_cluster = {}
    with LocalCluster(n_workers=1, processes=False, dashboard_address=None) as cluster:
        relabel(
            mixture(),
            cluster=cluster,
            progress=lambda title, *_: on_cluster.setdefault(title, active_client() is not None),
        )
        assert active_client() is None
    assert on_cluster["Summarising"] and on_cluster["Counting switches"]


def test_a_result_that_cannot_be_read_still_shows_itself(tmp_path):
    relabel(mixture(), output=tmp_path / "out.zarr")
    opened = dpivot.open_result(tmp_path / "out.zarr")
    shutil.rmtree(tmp_path / "out.zarr" / "posterior" / "mu")
    assert "could not be checked" in repr(opened) and "permuted on axis 0" in repr(opened)


@pytest.mark.parametrize(
    "message",
    [
        "To keep those draws, add `--keep-all`.",
        "Try `--keep-all` first, or fewer `--groups`, or `--groups 3`.",
        "`--groups auto` needs no pivots, so `--criterion` is ignored.",
        "Leave out `--pivots` to let all units decide (or use `--binder-cost 0.3`).",
        "If so:\n  `... --permute A:0,1 --no-permute 'my, w' --components line=p[0:3],p[3:6]`\nElse not.",
        "The file a--b.csv is cut short.",
    ],
)
def test_a_stored_message_gets_its_marks_back(message):
    assert marked_again(for_command_line(message)) == message


def test_given_pivots_are_to_be_left_out():
    chain = merged(mixture(switch=False), np.s_[:, 20:])
    assert "Try leaving out pivots=, or keep_all=True" in advice(chain, "Only", pivots=[0, 1, 2])
    assert "Try groups=2 in place of pivots=" in advice(chain, "rarely", pivots=[0, 1, 2])
    for followed in ({}, {"groups": 2}, {"pivots": [0, 1, 2], "keep_all": True}):
        assert relabel(chain, **followed).kept_fraction >= 0.9


def test_a_given_partition_is_to_be_left_out():
    chain = merged(mixture(), np.s_[:, 20:])
    assert "Try leaving out partition=" in advice(chain, "Only", partition=np.arange(30) % 3)
    assert not advice(chain, "Only")


def test_the_error_of_no_survivors_gives_advice_that_works():
    chain = mixture()
    with pytest.raises(dpivot.InputError, match="Try leaving out pivots=; or keep_all=True") as refusal:
        relabel(chain, pivots=[0, 3, 1])
    assert "criterion" not in str(refusal.value) and relabel(chain).kept_fraction == 1
    with pytest.raises(dpivot.InputError, match="groups=3, the most frequent number, in place of pivots="):
        relabel(chain, pivots=[0, 1])


@pytest.mark.parametrize(
    "settings", [{"keep_all": True}, {"groups": "auto"}, {"criterion": "auto"}, {"pivots": [0, 1]}]
)
def test_advice_does_not_name_what_was_used(settings):
    details = {} if "pivots" in settings else {"groups_with_auto": 2, "kept_with_auto": 100}
    info = {"statuses": [10, 0, 0, 90, 0], "groups": 2, "settings": settings, "details": details}
    used = {"keep_all": "--keep-all", "groups": "--groups", "criterion": "--criterion", "pivots": "--groups"}
    assert used[next(iter(settings))] not in checks.few_kept(info)


def test_permuting_is_advised_only_for_a_variable_that_was_passed_through():
    chain = mixture()
    chain["mu"].values[1] += 0.4
    assert "permute" not in advice(chain, "R-hat")

    chain = mixture(switch=False)
    chain["nu"] = (("chain", "draw", "other"), chain["mu"].values * 2)
    chain["z"].values[1] = 2 - chain["z"].values[1]
    for name in ("mu", "nu"):
        chain[name].values[1] = chain[name].values[1, :, ::-1]
    passed = relabel(chain, no_permute="nu")
    assert "--permute" not in checks.unmixed(without_states(passed), passed._estimates())
    del passed._record.info["settings"]["no_permute"]
    assert "`--permute nu:0`" in checks.unmixed(without_states(passed), passed._estimates())
    assert not advice(chain, "R-hat", permute="nu:0")


def without_states(result):
    result._record.info["states"] = {}
    return result._record


def test_the_stuck_fit(chains):
    with pytest.warns(dpivot.RelabellingWarning) as caught:
        dpivot.relabel(chains.parent / "fits" / "stuck_jags.nc")
    texts = " ".join(str(each.message) for each in caught)
    assert "chains=[0, 1, 2]" in texts and "keep_all" not in texts
