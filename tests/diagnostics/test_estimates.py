import numpy as np
import pytest
from arviz_stats.base import array_stats

import dpivot
from dpivot._diagnostics import estimates as module
from dpivot._diagnostics.estimates import estimates
from dpivot._diagnostics.rows import leading_rows
from dpivot._engine.passes import Engine
from dpivot._engine.resources import Resources
from tests.diagnostics.mixtures import merged, mixture, relabel, shuffled

DRAWS = ("chain", "draw")


def table(result, *names, **options):
    return estimates(result._record, Engine(), names or None, **options).to_frame()


def notes(frame):
    return " ".join(frame.attrs["notes"])


def test_every_column_equals_numpy_or_arviz():
    raw, clean = mixture(), mixture(switch=False)["mu"].values
    frame, flat = table(relabel(raw)), clean.reshape(-1, 3)
    assert list(frame.index) == ["mu[0]", "mu[1]", "mu[2]"]
    expected = {"mean": flat.mean(0), "sd": flat.std(0, ddof=1)}
    expected |= dict(zip(("q5", "median", "q95"), np.quantile(flat, [0.05, 0.5, 0.95], axis=0), strict=True))
    for suffix, values in (("", clean), ("_before", raw["mu"].values)):
        expected[f"r_hat{suffix}"] = array_stats.rhat(values, chain_axis=0, draw_axis=1)
        expected[f"ess{suffix}"] = array_stats.ess(values, chain_axis=0, draw_axis=1)
    assert list(frame) == list(expected)
    for column, values in expected.items():
        np.testing.assert_allclose(frame[column], values, err_msg=column)
    assert frame.attrs["notes"] == []


def test_r_hat_falls_where_chains_label_differently():
    chain = mixture(switch=False)
    chain["z"].values[1] = 2 - chain["z"].values[1]
    chain["mu"].values[1] = chain["mu"].values[1, :, ::-1]
    row = table(relabel(chain)).loc["mu[0]"]
    assert row["r_hat_before"] > 1.5 and row["r_hat"] < 1.02
    assert row["ess_before"] < 10 and row["ess"] > 200


def test_an_ess_that_switching_inflates_is_explained():
    slow = mixture(switch=False)
    slow["mu"].values[:] = slow["mu"].values[:, ::20].repeat(20, axis=1)
    assert "look independent" in notes(table(relabel(shuffled(slow))))
    assert "look independent" not in notes(table(relabel(slow)))


def test_moments_are_exact_over_many_blocks_and_far_from_zero(monkeypatch):
    monkeypatch.setattr(Resources, "block", 500)
    monkeypatch.setattr(Resources, "task_count", lambda self, size: 5)
    values = 1e9 + np.random.default_rng(0).normal(size=(2, 200))
    row = table(relabel(mixture().assign(far=(DRAWS, values))), "far", mixing=False).loc["far"]
    assert row["mean"] == pytest.approx(values.mean(), abs=1e-5)
    assert row["sd"] == pytest.approx(values.std(ddof=1), rel=1e-6)
    assert row["median"] == np.median(values)


def test_samples_are_declared(monkeypatch):
    monkeypatch.setattr(module, "QUANTILE_DRAWS", 100)
    monkeypatch.setattr(module, "MOST_DRAWS", 80)
    frame = table(relabel(mixture()))
    assert "even sample of 100 of the 400 kept" in notes(frame)
    assert "after relabelling are those of a sample of 80 of the 400" in notes(frame)
    np.testing.assert_allclose(frame["median"], [-5, 0, 5], atol=0.15)
    np.testing.assert_allclose(frame["mean"], mixture(switch=False)["mu"].mean(DRAWS))


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_constant_missing_boolean_and_text_variables():
    shape = (2, 200)
    gap, endless = np.ones(shape), np.ones(shape)
    gap[1, 5], endless[0, 0] = np.nan, np.inf
    flag = np.arange(400).reshape(shape) % 4 == 0
    extra = {"fixed": np.full(shape, 0.1), "gap": gap, "endless": endless, "flag": flag}
    extra["word"] = np.full(shape, "a", object)
    result = relabel(mixture().assign({name: (DRAWS, values) for name, values in extra.items()}), z="z")
    frame = table(result)
    assert frame.loc["fixed", ["mean", "sd", "median"]].tolist() == [0.1, 0, 0.1]
    assert frame.loc[["fixed", "gap", "endless"], ["r_hat", "ess", "r_hat_before"]].isna().all(axis=None)
    assert frame.loc["gap", "mean"] == 1 and np.isnan(frame.loc["gap", "r_hat"])
    assert frame.loc["flag", "mean"] == pytest.approx(0.25)
    assert "word" not in frame.index and "word" in notes(frame)
    with pytest.raises(dpivot.InputError, match="'word' holds no real numbers"):
        table(result, "word")
    with pytest.raises(dpivot.InputError, match=r"'nu' is not in the result.*mu"):
        table(result, "nu")


def test_unequal_chains_are_cut_and_an_empty_one_is_left_out():
    chain = merged(merged(mixture(chains=4), np.s_[1, :50]), np.s_[2, :])
    frame = table(relabel(chain, groups=3))
    assert "150 each from 3 of the 4 chains" in notes(frame)
    assert (frame["r_hat"] < 1.03).all()


def test_one_chain_has_an_r_hat_and_one_draw_has_a_mean():
    assert (table(relabel(mixture(chains=1)))["r_hat"] < 1.05).all()
    frame = table(relabel(mixture(chains=1, draws=1)))
    assert frame["mean"].notna().all() and frame[["sd", "r_hat"]].isna().all(axis=None)
    assert "too few draws" in notes(frame)


def test_rows_are_bounded_unless_named():
    wide = np.random.default_rng(0).normal(size=(1, 20, 3, 100))
    chain = mixture(chains=1, draws=20).assign(beta=((*DRAWS, "component", "x"), wide))
    result = relabel(chain.assign(fitted=((*DRAWS, "unit"), wide[:, :, 0, :30])))
    frame = table(result, mixing=False)
    assert len(frame) == 200 and {"mu[2]", "beta[1, 96]"} <= set(frame.index)
    assert "197 of the 300 rows of beta" in notes(frame) and "fitted" in notes(frame)
    assert len(table(result, "beta", "fitted", mixing=False)) == 330


def test_surplus_components_and_labels_alone():
    chain = mixture(switch=False).pad(component=(0, 1), constant_values=9.0)
    frame = table(relabel(chain.assign(z=chain["z"].astype(np.int8))))
    np.testing.assert_allclose(frame["ess_before"], frame["ess"])
    assert len(frame) == 3
    assert table(dpivot.relabel(mixture()[["z"]])).empty


def test_doubtful_variables_lead_and_then_the_small_ones_that_were_relabelled():
    chain, rng = mixture(), np.random.default_rng(0)
    jumps = np.arange(200) // 50 % 2 * 9 + rng.normal(size=(2, 200))
    chain = chain.assign(a=(DRAWS, rng.normal(size=(2, 200))), unsure=(DRAWS, jumps))
    chain["cov"] = chain["mu"].expand_dims(x=40, axis=3) + rng.normal(size=(2, 200, 3, 40))
    result = relabel(chain[sorted(chain)])
    rows = list(table(result, mixing=False).index)
    assert rows[:5] == ["unsure", "mu[0]", "mu[1]", "mu[2]", "cov[0, 0]"] and rows[-1] == "a"
    assert leading_rows(result._record, rows, 7) == list(range(7))


@pytest.mark.parametrize(
    ("start", "length", "sd"), [(-np.pi, 2 * np.pi, 0.05), (0, 2 * np.pi, 1), (0, 360, 5)]
)
def test_an_angle_that_wraps_round_has_its_circular_mean(start, length, sd):
    noise = np.random.default_rng(0).normal(size=(2, 200, 2))
    noise = (noise - noise.mean(axis=(0, 1))) / noise.std(axis=(0, 1)) * sd
    angles = start + (np.array([length - sd / 2, length / 2]) + noise) % length
    frame = table(relabel(mixture().assign(angle=((*DRAWS, "x"), angles))), "angle", mixing=False)
    np.testing.assert_allclose(frame["mean"], [start + length - sd / 2, start + length / 2], atol=sd / 10)
    np.testing.assert_allclose(frame["sd"], sd, rtol=0.05)
    np.testing.assert_allclose(frame["q95"] - frame["q5"], 3.3 * sd, rtol=0.1)
    assert "The draws of angle[0] wrap round" in notes(frame)
