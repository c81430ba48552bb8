"""Signs and rotations in the print-out, the checks, the plots and the report."""

import json
import re

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from typer.testing import CliRunner

import dpivot
from dpivot._cli import app
from dpivot._diagnostics.unaligned import unaligned
from dpivot._report import figures

CHAINS, DRAWS = 2, 100
LOADINGS = np.kron(np.diag([2.0, 1.5, 1.0]), [[1.0], [0.8], [0.9], [0.7]])
OF_MIXTURES = re.compile(r"\b(groups?|labels?|components?|pivots?|clusters?|relabelling)\b", re.IGNORECASE)
OUTCOMES = {
    "one_sign": "1 factor, aligned by sign",
    "order_and_signs": "3 factors, aligned by order and signs",
    "rotation": "3 factors, aligned by rotation",
    "signed_mixture": "3 groups, aligned by labels and signs",
    "beside_labels": "2 groups for z and 3 factors, aligned by order and signs",
    "beside_weights": "2 groups and 3 factors, aligned by sign",
}
FACTORS_ALONE = ["one_sign", "order_and_signs", "rotation"]


def around(rng, mean, sd=0.05):
    return rng.normal(mean, sd, (CHAINS * DRAWS, *np.shape(mean)))


def orders(rng, count):
    return np.argsort(rng.random((CHAINS * DRAWS, count)), axis=1)


def one_sign(rng):
    signs = np.repeat([[1], [-1]], DRAWS, axis=0)
    return {"W": around(rng, [2, -1, 1, 1.5, 0.5]) * signs, "theta": around(rng, np.arange(20) - 7.0) * signs}


def order_and_signs(rng):
    matrices = np.eye(3)[orders(rng, 3)] * rng.choice([-1, 1], (CHAINS * DRAWS, 1, 3))
    return {"W": around(rng, LOADINGS) @ matrices, "psi": around(rng, 1.0)}


def rotation(rng, loadings=LOADINGS):
    matrices = np.linalg.qr(around(rng, np.zeros((loadings.shape[1],) * 2), 1))[0]
    return {"W": around(rng, loadings) @ (matrices * rng.choice([-1, 1], (len(matrices), 1, 1)))}


def signed_mixture(rng):
    draws, order = np.arange(CHAINS * DRAWS)[:, None], orders(rng, 3)
    loadings = around(rng, LOADINGS.T) * rng.choice([-1, 1], (len(order), 3, 1))
    values = {"W": loadings, "mu": around(rng, [-4, 0, 4]), "w": rng.dirichlet([500, 300, 200], len(order))}
    return {name: each[draws, order] for name, each in values.items()}


def beside_labels(rng):
    order = orders(rng, 2)
    mixture = {"mu": around(rng, [-3, 3]), "w": rng.dirichlet([300, 700], len(order))}
    mixture = {name: np.take_along_axis(each, order, axis=1) for name, each in mixture.items()}
    return order_and_signs(rng) | mixture | {"z": order.repeat(10, axis=1)}


def beside_weights(rng):
    loadings = around(rng, LOADINGS) * rng.choice([-1, 1], (CHAINS * DRAWS, 1, 3))
    return {name: each for name, each in beside_labels(rng).items() if name != "z"} | {"W": loadings}


def by_chain(draws):
    return xr.Dataset(
        {
            name: (
                ("chain", "draw", *(f"{name}_{axis}" for axis in range(each.ndim - 1))),
                each.reshape(CHAINS, DRAWS, *each.shape[1:]),
            )
            for name, each in draws.items()
        }
    )


def raw(model):
    return globals()[model](np.random.default_rng(0))


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """For each model, the path of its result and what the command printed."""
    folder, runs = tmp_path_factory.mktemp("factors"), {}
    for number, model in enumerate(OUTCOMES):
        source, path = str(folder / f"{number}.nc"), str(folder / f"{number}.zarr")
        by_chain(raw(model)).to_netcdf(source, engine="h5netcdf")
        runs[model] = path, run("relabel", source, "-o", path)
    return runs


def run(*words):
    done = CliRunner().invoke(app, words, catch_exceptions=False, env={"COLUMNS": "200"})
    assert done.exit_code == 0, done.output
    return done.output


def report(result, folder, monkeypatch):
    monkeypatch.setattr(figures, "MOST_SERIES", 1)
    monkeypatch.setattr(Figure, "savefig", lambda *_, **__: None)
    dpivot.report(result, folder / "report.html")
    return (folder / "report.html").read_text("utf-8").partition("<body>")[2]


def plotted(result, *name, **options):
    """The axes of the loadings, and the (row, factor) means on them."""
    ax = dpivot.plots.loadings(result, *name, ax=Figure().add_subplot(), **options)
    return ax, np.transpose([line.get_xdata() for line in ax.lines[1:]])


@pytest.mark.parametrize("model", OUTCOMES)
def test_the_verdict_says_what_was_undone(stored, model):
    path, printed = stored[model]
    opened, fresh = dpivot.open_result(path), dpivot.relabel(by_chain(raw(model)))
    verdict = f"No check raised a warning. The result has {OUTCOMES[model]}; every draw is kept."
    for text in (
        printed,
        run("summary", path),
        repr(opened),
        opened._repr_html_(),
        str(opened.diagnostics()),
    ):
        assert verdict in text
    assert (fresh.diagnostics(), repr(fresh)) == (opened.diagnostics(), repr(opened))
    assert fresh.to_arviz()["posterior"]["W"].shape[:2] == (CHAINS, DRAWS)
    assert fresh.summary().equals(opened.summary())


@pytest.mark.parametrize("model", FACTORS_ALONE)
def test_factors_are_not_spoken_of_as_a_mixture(stored, model, tmp_path, monkeypatch):
    path, printed = stored[model]
    result = dpivot.open_result(path)
    texts = [printed, run("summary", path), repr(result), str(result.diagnostics())]
    texts.append(report(result, tmp_path, monkeypatch))
    for plot in (dpivot.plots.trace, dpivot.plots.density, dpivot.plots.loadings):
        for before in (True, False):
            ax = plot(result, before=before, ax=Figure().add_subplot())
            texts += [ax.get_title(), ax.get_legend().get_title().get_text() if ax.get_legend() else ""]
    assert OF_MIXTURES.findall("\n".join(texts)) == []


def test_a_change_of_sign_counts_as_a_switch(stored):
    signs = dpivot.open_result(stored["one_sign"][0]).diagnostics()
    assert (signs.counts["moved"], signs.counts["switches"]) == (DRAWS, 0)
    assert "Signs never switched within a chain; 100 draws moved to common signs" in str(signs)
    result = dpivot.open_result(stored["signed_mixture"][0])
    both = np.hstack([result.relabelling["permutation"], result.relabelling["signs"]]).reshape(
        CHAINS, DRAWS, 6
    )
    switches = np.diff(both, axis=1).any(axis=2).sum()
    assert f"Labels or signs switched {switches} times" in str(result.diagnostics())


def test_every_draw_has_a_rotation_of_its_own(stored):
    path, printed = stored["rotation"]
    assert "by a rotation of its own" in printed and "switched" not in printed
    found = json.loads(run("summary", path, "--json"))["diagnostics"]
    assert (found["factors"]["undone"], found["counts"]["moved"]) == ("rotation", CHAINS * DRAWS)


def test_factors_with_wide_intervals_are_not_said_to_overlap():
    rng = np.random.default_rng(0)
    positions = rotation(rng, rng.uniform(-1, 1, (30, 2)))["W"]
    result = dpivot.relabel({"x": positions + rng.normal(0, 1, positions.shape)}, rotate="x:1")
    assert not any("overlap" in each for each in result.diagnostics().warnings)


def test_the_stored_transformations_give_the_aligned_draws(stored):
    result = dpivot.open_result(stored["rotation"][0])
    np.testing.assert_allclose(
        raw("rotation")["W"] @ result.relabelling["rotation"].values, result.posterior["W"]
    )
    result = dpivot.open_result(stored["beside_labels"][0]).labellings["factors"]
    order, signs = (result.relabelling[name].values[:, None] for name in ("permutation", "signs"))
    np.testing.assert_array_equal(
        np.take_along_axis(raw("beside_labels")["W"], order, axis=2) * signs, result.posterior["W"]
    )


@pytest.mark.parametrize("model", OUTCOMES)
def test_the_plot_has_the_mean_loadings_before_and_after(stored, model):
    result = dpivot.open_result(stored[model][0])
    for before, draws in ((True, raw(model)["W"]), (False, result.posterior["W"].values)):
        means = draws.mean(axis=0).T if model == "signed_mixture" else draws.mean(axis=0)
        np.testing.assert_allclose(
            plotted(result, before=before)[1], means.reshape(len(means), -1), atol=1e-9
        )


@pytest.mark.parametrize("model", OUTCOMES)
def test_the_report_draws_the_loadings_before_and_after(stored, model, tmp_path, monkeypatch):
    page = report(dpivot.open_result(stored[model][0]), tmp_path, monkeypatch)
    assert re.findall(r'alt="(\w+) [^"]*: loadings"', page) == ["Before", "After"]
    assert "None" not in page
    if model.startswith("beside"):
        assert "<h2>Before and after: the factors</h2>" in page


def test_a_variable_that_flips_as_a_whole_has_one_trace(stored):
    result = dpivot.open_result(stored["one_sign"][0])
    ax = dpivot.plots.trace(result, "theta", index=3, ax=Figure().add_subplot())
    assert ax.get_ylabel() == "theta[3]"
    np.testing.assert_array_equal(ax.collections[0].get_offsets()[:, 1], result.posterior["theta"][:, 3])


def test_large_loadings_are_worked_back_for_r_hat_and_the_plots():
    rng = np.random.default_rng(0)
    turns = np.linalg.qr(rng.normal(size=(CHAINS, 10, 10)))[0].repeat(DRAWS, axis=0)
    draws = around(rng, rng.normal(size=(110, 10))) @ turns
    result = dpivot.relabel(by_chain({"W": draws}), rotate="W:1")
    np.testing.assert_allclose(unaligned(result._record, "W").read(0, len(draws)), draws, atol=1e-6)
    table = result.summary()
    assert table["r_hat_before"].median() > 1.5 and table["r_hat"].median() < 1.02
    ax, means = plotted(result, before=True)
    assert (means.shape, ax.get_ylabel()) == ((12, 8), "the 12 largest of 110 rows")
    ax = dpivot.plots.trace(result, "W", index=7, before=True, ax=Figure().add_subplot())
    np.testing.assert_allclose(ax.collections[0].get_offsets()[:, 1], draws[:, 7].ravel(), atol=1e-6)


def test_scores_do_not_crowd_the_parameters_out_of_the_table():
    rng = np.random.default_rng(0)
    both = rotation(rng, np.vstack([LOADINGS, rng.normal(size=(100, 3))]))["W"]
    draws = {
        "W": both[:, :12],
        "scores": both[:, 12:],
        "sigma": around(rng, 1.0),
        "psi": around(rng, np.ones(12)),
    }
    table = dpivot.relabel(by_chain(draws), rotate="W:1").summary()
    assert {row.partition("[")[0] for row in table.index} == {"W", "sigma", "psi"}
    assert table["r_hat_before"].notna().all()


@pytest.mark.slow
def test_loadings_with_a_variable_for_each_factor_and_with_an_intercept():
    rng = np.random.default_rng(0)
    draws = order_and_signs(rng)["W"]
    result = dpivot.relabel(by_chain({f"lambda_{each}": draws[:, :, each] for each in range(3)}))
    np.testing.assert_allclose(plotted(result)[1], LOADINGS, atol=0.02)
    np.testing.assert_allclose(plotted(result, before=True)[1], draws.mean(axis=0))

    draws = rotation(rng, np.vstack([LOADINGS, rng.normal(size=(20, 3))]))["W"]
    beta = np.concatenate([draws[:, 12:], around(rng, np.arange(20.0)[:, None])], axis=2)
    result = dpivot.relabel(by_chain({"W": draws[:, :12], "beta": beta}), rotate="W:1")
    np.testing.assert_allclose(plotted(result, "beta", before=True)[1], beta.mean(axis=0)[:, :3], atol=1e-9)


def test_the_plot_refuses_what_has_no_loadings(stored):
    with pytest.raises(dpivot.InputError, match=r"'psi' was not flipped or rotated .* Give one of: W"):
        plotted(dpivot.open_result(stored["order_and_signs"][0]), "psi")
    with pytest.raises(dpivot.InputError, match="no signs or rotation"):
        plotted(dpivot.relabel([[0, 0, 1], [1, 1, 0]]))
    with pytest.raises(dpivot.InputError, match="needs a Result"):
        plotted("out.zarr")
