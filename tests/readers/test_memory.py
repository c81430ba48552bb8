import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dpivot
from tests.synthetic import flat, switching

CHAIN = switching(draws=60)
FORMS = {
    "tree": lambda: xr.DataTree.from_dict(
        {"posterior": CHAIN, "warmup_posterior": CHAIN.isel(draw=slice(5))}
    ),
    "dask": lambda: CHAIN.chunk(draw=17, unit=11),
    "stacked": lambda: CHAIN.stack(sample=("chain", "draw")),
    "stacked by draw": lambda: CHAIN.stack(sample=("draw", "chain")),
    "dictionary by chain": lambda: {name: each.values for name, each in CHAIN.items()},
    "dictionary by draw": lambda: {name: flat(each) for name, each in CHAIN.items()},
    "other names": lambda: CHAIN.rename(chain="run", unit="sample"),
    "other name for the draws": lambda: CHAIN.rename(draw="step", unit="sample").transpose("step", ...),
    "no known name": lambda: (
        CHAIN.stack(step=("chain", "draw"))
        .reset_index("step", drop=True)
        .transpose("step", ...)
        .rename(unit="sample")
    ),
    "names for the labels alone": lambda: {
        "z": CHAIN["z"],
        "mu": CHAIN["mu"].values,
        "tau": CHAIN["tau"].values,
    },
    "with an array for each chain": lambda: {
        "init": np.ones((2, 3)) / 3,
        **{name: each.values for name, each in CHAIN.items()},
    },
    "table": lambda: pd.DataFrame(
        {"tau": flat(CHAIN["tau"])}
        | {f"{name}[{at}]": column for name in ("z", "mu") for at, column in enumerate(flat(CHAIN[name]).T)}
    ),
    "list of chains": lambda: [CHAIN.isel(chain=0), CHAIN.isel(chain=1)],
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_draws(form):
    expected, posterior = dpivot.relabel(CHAIN).posterior, dpivot.relabel(FORMS[form]()).posterior
    for name in CHAIN:
        np.testing.assert_array_equal(posterior[name], expected[name])


@pytest.mark.parametrize("settings", [{"group": "posterior"}, {"engine": "scipy"}])
def test_netcdf(tmp_path, settings):
    CHAIN.to_netcdf(tmp_path / "in.nc", **settings)
    np.testing.assert_array_equal(
        dpivot.relabel(tmp_path / "in.nc").posterior["mu"], dpivot.relabel(CHAIN).posterior["mu"]
    )
    (tmp_path / "cut.nc").write_bytes((tmp_path / "in.nc").read_bytes()[:-3000])
    with pytest.raises(dpivot.InputError, match="damaged"):
        dpivot.relabel(tmp_path / "cut.nc")


def test_segments_are_joined_and_unequal_chains_kept():
    numbered = CHAIN.assign_coords(chain=["a", "b"], draw=np.arange(60) * 2)
    parts = [numbered.isel(draw=slice(25, None)), numbered.isel(draw=slice(25))]
    xr.testing.assert_equal(
        dpivot.relabel(parts, burn_in=30).posterior, dpivot.relabel(numbered, burn_in=30).posterior
    )
    parts = [CHAIN.isel(draw=slice(25)), CHAIN.isel(draw=slice(25, None))]
    assert [each["draws"] for each in dpivot.relabel(parts).info["chains"]] == [25, 25, 35, 35]
    xr.testing.assert_equal(dpivot.relabel(parts, segments=True).posterior, dpivot.relabel(CHAIN).posterior)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([CHAIN, CHAIN.drop_vars("tau")], "different variables: only one has tau"),
        ([CHAIN, CHAIN.isel(unit=slice(9))], "z has the shape"),
        (
            [CHAIN.assign_coords(unit=range(30)), CHAIN.assign_coords(unit=range(29, -1, -1))],
            "coordinate unit differs",
        ),
        (CHAIN.drop_vars("z"), 'needs allocations.*probabilities=.*family=.*method="parameters"'),
        ({"cluster_sizes": np.full((90, 3), 10), "mu": flat(CHAIN["mu"])[:90]}, "needs allocations"),
        ([], "empty"),
        (3.5, "not a chain"),
        ("absent.nc", "There is no file"),
    ],
)
def test_what_is_no_chain_is_refused(source, message):
    with pytest.raises(dpivot.InputError, match=message):
        dpivot.relabel(source, method="pivotal")


def test_labels_are_found_under_any_name_beside_other_whole_numbers():
    sizes = (CHAIN["z"] == xr.DataArray(range(3), dims="component")).sum("unit")
    result = dpivot.relabel(CHAIN.rename(z="which").assign(sizes=sizes))
    assert result.info["input"]["allocations"] == "which"
    np.testing.assert_array_equal(
        result.posterior["sizes"], (result.posterior["which"].values[:, :, None] == range(3)).sum(axis=1)
    )


def test_other_whole_numbers_do_not_decide_which_axes_are_the_draws():
    z, mu = flat(CHAIN["z"]), flat(CHAIN["mu"])
    indicators = (z[..., None] == range(3)).astype(int)
    for other in ({"Z": indicators}, {"X": np.arange(500 * 40).reshape(500, 40) % 7}):
        result = dpivot.relabel({"z": z, "mu": mu, **other})
        assert len(result.relabelling["status"]) == 120 and result.info["permuted"]["mu"] == [0]
