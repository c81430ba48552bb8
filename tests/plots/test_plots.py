import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import dpivot
from dpivot import plots
from dpivot._store import raw_sample as before
from dpivot.plots import _parameters, _units
from dpivot.plots._style import colour
from tests.diagnostics.mixtures import merged, mixture, relabel

COLOURS = [colour(group) for group in range(3)]


def axes():
    return Figure().add_subplot()


def points(ax):
    return np.asarray(ax.collections[0].get_offsets())


def colours(collection):
    return [to_hex(each) for each in collection.get_facecolors()]


@pytest.fixture(scope="module")
def result():
    return relabel(merged(mixture(), np.s_[1, :50]), pivots=[3, 4, 5])


def test_a_trace_shows_raw_draws_before_and_kept_draws_in_their_places_after(result):
    raw, clean = merged(mixture(), np.s_[1, :50])["mu"].values, mixture(switch=False)["mu"].values
    np.testing.assert_array_equal(points(plots.trace(result, before=True, ax=axes()))[:, 1], raw.ravel())
    ax, kept = plots.trace(result, "mu", ax=axes()), np.r_[:200, 250:400]
    np.testing.assert_array_equal(points(ax), np.c_[kept.repeat(3), clean.reshape(400, 3)[kept].ravel()])
    assert colours(ax.collections[0])[:3] == COLOURS


def test_a_long_trace_is_thinned_and_says_what_it_shows(monkeypatch):
    monkeypatch.setattr(before, "MOST_DRAWS", 80)
    monkeypatch.setattr(_parameters, "TRACE_DRAWS", 50)
    result = relabel(mixture())
    assert len(points(plots.trace(result, ax=axes()))) == 150
    assert "runs from the 400 draws" in plots.trace(result, before=True, ax=axes()).get_xlabel()


def test_densities_integrate_to_one_around_their_means(result):
    filled = [each for each in plots.density(result, ax=axes()).patches if each.get_fill()]
    assert [to_hex(each.get_facecolor()) for each in filled] == COLOURS
    for patch, mean in zip(filled, (-5, 0, 5), strict=True):
        heights, edges, _ = patch.get_data()
        assert heights @ np.diff(edges) == pytest.approx(1)
        assert abs(edges[heights.argmax()] - mean) < 0.6


def test_further_axes_matrices_and_separate_variables():
    chain, draws = mixture(chains=1, draws=20, switch=False), ("chain", "draw")
    grid = np.broadcast_to(np.arange(9.0).reshape(3, 3), (1, 20, 3, 3))
    chain = chain.assign(b=((*draws, "x", "component"), grid[:, :, :2]), A=((*draws, "i", "j"), grid))
    chain = chain.assign({f"s_{group}": (draws, grid[..., 2, group]) for group in range(3)})
    result = relabel(chain, z="z", permute={"A": (0, 1)}, components={"s": ["s_0", "s_1", "s_2"]})
    for raw in (False, True):
        for name, index, expected in (("b", 1, [3, 4, 5]), ("A", None, [0, 4, 8]), ("s", None, [6, 7, 8])):
            assert (
                points(plots.trace(result, name, index=index, before=raw, ax=axes()))[:3, 1].tolist()
                == expected
            )
    with pytest.raises(dpivot.InputError, match=r"no index 2.*lengths \(2,\)"):
        plots.trace(result, "b", index=2)


def test_the_weight_of_two_components_is_shown_with_its_complement():
    chain = mixture(chains=1, draws=20, means=(-5, 5), switch=False)
    result = relabel(chain.assign(theta=(("chain", "draw"), np.full((1, 20), 0.25))), weight="theta")
    assert points(plots.trace(result, "theta", ax=axes()))[:2, 1].tolist() == [0.25, 0.75]


@pytest.mark.parametrize("matrix", ["full", "none"])
def test_the_matrix_is_ordered_by_group_with_its_pivots_marked(matrix):
    ax = plots.coclustering(relabel(mixture(), pivots=[3, 4, 5], matrix=matrix), ax=axes())
    np.testing.assert_array_equal(ax.images[0].get_array(), np.kron(np.eye(3), np.ones((10, 10))))
    assert points(ax)[:, 0].tolist() == [1.5, 11.5, 21.5]
    assert colours(ax.collections[0]) == COLOURS


def test_many_units_are_sampled_or_averaged_and_a_small_group_stays(monkeypatch):
    monkeypatch.setattr(_units, "MATRIX_UNITS", 50)
    monkeypatch.setattr(_units, "MEMBERSHIP_BARS", 20)
    chain = mixture(draws=10, units=400, switch=False)
    chain["z"].values[..., 3:] %= 2
    result = relabel(chain)
    ax = plots.coclustering(result, ax=axes())
    assert len(ax.images[0].get_array()) < 56 and len(points(ax)) == 3
    for group, patch in enumerate(plots.membership(result, ax=axes()).patches):
        top, edges, bottom = patch.get_data()
        assert len(top) == 20
        assert (top - bottom) @ np.diff(edges) == pytest.approx(np.sum(chain["z"].values[0, 0] == group))


def test_kept_and_dropped_draws_along_each_chain(result):
    ax = plots.kept(result, ax=axes())
    assert [each.get_text() for each in ax.get_yticklabels()] == ["1", "0"]
    areas = [
        (top - bottom) @ np.diff(edges) for top, edges, bottom in (each.get_data() for each in ax.patches)
    ]
    np.testing.assert_allclose(np.array(areas) / areas[-1] * 200, [150, 50, 200])
    assert [bar.get_height() for bar in plots.occupied(result, ax=axes()).patches] == [0.125, 0.875]


def test_data_in_one_and_two_columns(result):
    table = pd.DataFrame(np.arange(90.0).reshape(30, 3), columns=["a", "b", "c"])
    ax = plots.data(result, table, columns=(2, 0), ax=axes())
    np.testing.assert_array_equal(points(ax), table[["c", "a"]])
    assert colours(ax.collections[0]) == COLOURS * 10 and ax.get_xlabel() == "c"
    assert ax.collections[1].get_offsets()[:, 1].tolist() == [9, 12, 15]
    ax = plots.data(result, [np.nan, *range(29)], ax=axes())
    assert ax.patches[-1].get_data().values.sum() == 29
    for values, words in ((None, "holds no data"), (np.ones(7), "each of the 30 units")):
        with pytest.raises(dpivot.InputError, match=words):
            plots.data(result, values)


def test_a_name_is_never_a_formula():
    name = "$a^{$"
    chain = mixture(draws=10).rename(mu=name).assign_coords(chain=[name, "b"])
    result, figure = relabel(chain, order_by=None), Figure()
    for plot, ax in zip((plots.trace, plots.density, plots.kept), figure.subplots(3), strict=True):
        assert plot(result, ax=ax) is ax
    figure.draw_without_rendering()
    assert figure.axes[0].get_ylabel() == f"{name}[g]"


@pytest.mark.filterwarnings(
    "error::RuntimeWarning", "error::UserWarning", "ignore::dpivot.RelabellingWarning"
)
@pytest.mark.parametrize("value", [0.0, 1e300, np.nan, np.inf, True])
def test_degenerate_variables_still_draw(value):
    result = relabel(mixture(draws=10).assign(odd=(("chain", "draw"), np.full((2, 10), value))), z="z")
    for plot in (plots.trace, plots.density):
        assert np.isfinite(plot(result, "odd", ax=axes()).axis()).all()


def test_what_a_result_lacks_is_said():
    bare = relabel(mixture()[["mu"]], method="ordering")
    for plot in (plots.coclustering, plots.membership, plots.data, plots.occupied):
        with pytest.raises(dpivot.InputError, match="no allocations"):
            plot(bare)
    with pytest.raises(dpivot.InputError, match="no parameter"):
        plots.trace(dpivot.relabel(mixture()[["z"]]))
    with pytest.raises(dpivot.InputError, match="needs a Result"):
        plots.kept("result.zarr")


def test_new_axes_are_made_where_none_are_given(result):
    ax = plots.membership(result)
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_groups_never_share_a_colour():
    assert len({colour(group) for group in range(100)}) == 100
