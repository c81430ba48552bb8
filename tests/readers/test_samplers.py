"""From each sampler's own file to the right estimates, with no options where the file is unambiguous."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dpivot
from tests.programs import run_python

# The sample means of the three groups in samplers/data.csv, by their first coordinate.
MEANS = np.array([[-3.09, -0.23], [-0.19, 3.10], [3.31, 0.01]])
TWO_DIMENSIONS = [
    "pymc5_autodims.nc",
    "pymc5_autodims.zarr",
    "pymc6_autodims.nc",
    "pymc6_named_warmup.nc",
    "pymc6_named_warmup.zarr",
    "pymc6_zarrtrace.zarr",
    "nutpie_marginal.zarr",
    "jags",
    "jags/CODAindex.txt",
    "jags/CODAindex.txt jags/CODAchain1.txt jags/CODAchain2.txt",
    "jags/write_csv_chain1.csv jags/write_csv_chain2.csv",
    "jags/write_csv2_chain1.csv jags/write_csv_chain2.csv",
    "jags/as_matrix_iters_chains.csv",
    "jags/as_matrix_stacked.csv",
    "jags/mcmc_list.rds",
    "jags/mcmc_list.RData",
    "jags/jags_samples_mcarray.rds",
]


@pytest.fixture
def samplers(chains):
    return chains / "samplers"


def assert_separated(mu, means, within=0.25):
    """`mu` is (draw, component, ...). Switched draws would make each component wide."""
    mu = np.asarray(mu)
    order = np.argsort(mu.mean(axis=0).reshape(len(means), -1)[:, 0])
    np.testing.assert_allclose(mu.mean(axis=0)[order], means, atol=within)
    assert mu.std(axis=0).max() < 0.5
    return order


@pytest.mark.parametrize("names", TWO_DIMENSIONS)
def test_three_groups_in_the_plane(samplers, names):
    result = dpivot.relabel([samplers / name for name in names.split()])
    posterior, truth = result.posterior, pd.read_csv(samplers / "data.csv")["z_true"]
    order = assert_separated(posterior["mu"], MEANS)
    assert result.kept_fraction > 0.95
    assert np.mean(np.asarray(result.membership)[:, order].argmax(axis=1) == truth) > 0.95
    # The weights follow their components: each chain has about the share of units in each group.
    for _, w in posterior["w"].load().groupby("chain") if "mcarray" not in names else []:
        np.testing.assert_allclose(w.mean("sample")[order], np.bincount(truth) / 60, atol=0.045)
    if names.startswith("jags"):
        assert posterior.sizes["sample"] == round(400 * result.kept_fraction)


def test_warmup_and_twins_are_left_out(samplers):
    with xr.open_dataset(samplers / "pymc6_named_warmup.nc", group="posterior") as sampled:
        draws = sampled.sizes["chain"] * sampled.sizes["draw"]
    result = dpivot.relabel(samplers / "pymc6_named_warmup.zarr")
    assert result.posterior.sizes["sample"] == round(draws * result.kept_fraction)
    assert "w_simplex__" not in dpivot.relabel(samplers / "nutpie_marginal.zarr").posterior


def test_a_hidden_markov_model(samplers):
    posterior = dpivot.relabel(samplers / "jags/hmm.csv").posterior.load()
    assert_separated(posterior["mu"], [-4, 0, 3.9])
    np.testing.assert_allclose(posterior["beta"].mean("sample"), [0.94, -0.51, 0.37], atol=0.02)
    by_chain = posterior["A"].groupby("chain").mean()
    assert by_chain.std("chain").max() < 0.02
    assert np.diagonal(by_chain.values, axis1=1, axis2=2).min() > 0.5


@pytest.mark.parametrize(
    ("text", "reference", "groups"),
    [("jags/fishery.csv.gz", "fishery.nc", 5), ("labels_only.csv", "iris.nc", 4)],
)
def test_text_gives_what_the_same_chain_gives_as_netcdf(chains, text, reference, groups):
    found, expected = (
        dpivot.relabel(path, groups=groups)
        for path in (chains / "samplers" / text, chains / "reference" / reference)
    )
    np.testing.assert_array_equal(found.pivots, expected.pivots)
    np.testing.assert_array_equal(found.membership, expected.membership)
    assert found.kept_fraction == expected.kept_fraction


def test_a_stan_model_with_no_allocations(samplers):
    files = [samplers / f"cmdstan/mix_output.{chain}.csv" for chain in (1, 2)]
    with pytest.raises(dpivot.InputError, match=r'data=.*method="parameters"'):
        dpivot.relabel(files, method="pivotal")
    posterior = dpivot.relabel(files, method="pra", weight="theta", permute="sigma").posterior.load()
    assert_separated(posterior["mu"], [-2.73, 2.87], within=0.02)
    assert posterior["theta"].std() < 0.03
    assert list(np.unique(posterior["chain"], return_counts=True)[1]) == [1000, 1000]


@pytest.mark.parametrize(
    "name", ["fixed_param_sample", "multidim_vars", "no_param_hmc_sample", "output_warmup1", "output_warmup2"]
)
@pytest.mark.slow
def test_stan_files_that_are_no_mixtures_convert_exactly(samplers, tmp_path, name):
    path = samplers / f"cmdstan/{name}.csv"
    table = pd.read_csv(path, comment="#", dtype=str)[100 * ("warmup" in name) :]
    dpivot.convert(path, tmp_path / "chain.zarr")
    tree = xr.open_datatree(tmp_path / "chain.zarr", engine="zarr", consolidated=False).load()
    for column, expected in table.items():
        variable, *index = column.split(".")
        array = tree["sample_stats" if variable.endswith("__") else "posterior"][variable].values
        np.testing.assert_array_equal(
            array[(..., *(int(at) - 1 for at in index))].ravel(), list(map(float, expected))
        )
    with pytest.raises(dpivot.InputError, match="No label switching was found"):
        dpivot.relabel(path)


def test_chains_of_different_models_are_refused(samplers):
    with pytest.raises(
        dpivot.InputError, match=r"write_csv_chain1\.csv and .*hmm\.csv have different variables"
    ):
        dpivot.relabel([samplers / "jags/write_csv_chain1.csv", samplers / "jags/hmm.csv"])


@pytest.mark.parametrize("complete_draws", [False, True])
def test_a_run_that_died_in_warmup_is_refused(chains, complete_draws):
    with pytest.raises(dpivot.InputError, match=r"pymc5_zarrtrace_unfinished\.zarr"):
        dpivot.relabel(chains / "damaged/pymc5_zarrtrace_unfinished.zarr", complete_draws=complete_draws)


def switched_chains():
    """Two chains of 60 draws that label three groups in different orders, and the data."""
    generator = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], [20, 12, 8])
    orders = np.array([[0, 1, 2], [2, 0, 1]])
    y = MEANS[truth] + generator.normal(0, 0.5, (40, 2))
    mu = MEANS[orders][:, None] + generator.normal(0, 0.1, (2, 60, 3, 2))
    w = np.stack([generator.dirichlet(np.array([200, 120, 80])[order], 60) for order in orders])
    z = np.broadcast_to(np.argsort(orders)[:, None, truth], (2, 60, 40))
    return {"mu": mu, "w": w, "z": z}, y


def table_of(arrays, name):
    return pd.DataFrame(
        {
            name(variable, [str(at + 1) for at in index]): array[:, :, *index].ravel() + (variable == "z")
            for variable, array in arrays.items()
            for index in np.ndindex(array.shape[2:])
        }
    )


def assert_mended(result):
    order = assert_separated(result.posterior["mu"], MEANS, within=0.05)
    np.testing.assert_allclose(result.posterior["w"].mean("sample")[order], [0.5, 0.3, 0.2], atol=0.02)


@pytest.mark.parametrize("form", ["nimble", "data.frame", "write.table", "draws_df", "turing", "segments"])
def test_tables_of_r_and_julia(tmp_path, form):
    between = ", " if form in ("nimble", "turing") else ","
    table = table_of(switched_chains()[0], lambda name, index: f"{name}[{between.join(index)}]")
    chain, iteration = np.repeat([1, 2], 60), np.tile(np.arange(1, 61), 2)
    table.index += 1
    if form == "data.frame":
        table.columns = [re.sub(r"\W", ".", name) for name in table]
    elif form == "draws_df":
        table = table.assign(**{".chain": chain, ".iteration": iteration, ".draw": table.index})
    elif form in ("turing", "segments"):
        table = pd.concat(
            [pd.DataFrame({"iteration": iteration, "chain": chain}, table.index), table], axis=1
        )
    style = {"write.table": {"sep": " ", "index_label": False}, "turing": {"index": False}}.get(form, {})
    parts = [table[iteration > 25], table[iteration <= 25]] if form == "segments" else [table]
    for number, part in enumerate(parts):
        part.to_csv(tmp_path / f"{number}.csv", **style)
    result = dpivot.relabel(sorted(tmp_path.iterdir()))
    assert_mended(result)
    assert len(np.unique(result.posterior["chain"])) == (
        2 if form in ("draws_df", "turing", "segments") else 1
    )
    assert int(result.posterior["z"].min()) == 1


def test_a_component_with_no_column_is_not_passed_through(tmp_path):
    table = table_of(switched_chains()[0], lambda name, index: f"{name}[{','.join(index)}]")
    table.drop(columns=["mu[2,1]", "mu[2,2]"]).to_csv(tmp_path / "fit.csv")
    with pytest.warns(dpivot.RelabellingWarning, match="components of mu were never saved"):
        assert dpivot.relabel(tmp_path / "fit.csv").info["permuted"]["mu"] == [0]


@pytest.mark.parametrize("form", ["probabilities", "logs", "unnormalised", "data"])
def test_stan_without_allocations(tmp_path, form):
    arrays, y = switched_chains()
    del arrays["z"]
    joint = np.log(arrays["w"])[:, :, None] - ((y[:, None] - arrays["mu"][:, :, None]) ** 2).sum(axis=-1) / 2
    logs = joint - np.logaddexp.reduce(joint, axis=-1, keepdims=True)
    arrays |= {
        "probabilities": {"pr": np.exp(logs)},
        "logs": {"pr": logs},
        "unnormalised": {"lps": joint},
    }.get(form, {})
    table = table_of(arrays, lambda name, index: ".".join([name, *index]))
    for chain in (0, 1):
        rows = table[60 * chain :][:60].assign(lp__=-1.5).to_csv(index=False, float_format="%.6g")
        (tmp_path / f"fit-{chain}.csv").write_text(f"# stan_version_major = 2\n{rows}")
    np.savetxt(tmp_path / "y.txt", y)
    family = {"data": tmp_path / "y.txt", "family": "normal:mean=mu,sd=1,weight=w"}
    assert_mended(dpivot.relabel(tmp_path, **family if form == "data" else {}))


@pytest.mark.parametrize("dims", [("mu_dim_0", "mu_dim_1"), ("d", "k"), None])
def test_numpyro_puts_the_feature_axis_first(tmp_path, dims):
    arrays, _ = switched_chains()
    arrays = {
        "mu": arrays["mu"].swapaxes(2, 3).astype("f4"),
        "w": arrays["w"].astype("f4"),
        "z": arrays["z"].astype("i4"),
    }
    if dims:  # arviz.from_numpyro, without plates and with them
        names = {"mu": dims, "w": ("w_dim_0",), "z": ("n",)}
        posterior = xr.Dataset(
            {name: (("chain", "draw", *names[name]), array) for name, array in arrays.items()}
        )
        posterior.to_netcdf(path := tmp_path / "fit.nc", group="posterior", engine="h5netcdf")
    else:  # mcmc.get_samples(group_by_chain=True)
        np.savez(path := tmp_path / "fit.npz", **arrays)
    assert_separated(dpivot.relabel(path).posterior["mu"].values.swapaxes(1, 2), MEANS, within=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("python", ["DPIVOT_ARVIZ0_PYTHON", "DPIVOT_ARVIZ1_PYTHON"])
def test_real_chains_go_back_to_arviz(samplers, tmp_path, python):
    names = [name for name in TWO_DIMENSIONS if "/" not in name]
    for name in names:
        dpivot.relabel(samplers / name).to_zarr(tmp_path / f"{name}.zarr").export(tmp_path / f"{name}.nc")
    code = """
import arviz, glob
for path in glob.glob("*.nc"):
    print(float(arviz.summary(arviz.from_netcdf(path), var_names=["mu"], round_to="none")["r_hat"].max()))
"""
    r_hats = [float(line) for line in run_python(python, ["-c", code], tmp_path).split()]
    assert len(r_hats) == len(names)
    assert max(r_hats) < 1.1


@pytest.mark.slow
def test_the_pymc_example_goes_from_sampling_to_a_summary(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "pymc_to_arviz.py"
    before, after = run_python("DPIVOT_PYMC_PYTHON", [example], tmp_path).split("Relabelled")
    raw, mended = (
        np.array([line.split()[1:3] for line in text.splitlines() if line.startswith("mu[")], float)
        for text in (before, after)
    )
    assert raw[:, 1].min() > 1
    np.testing.assert_allclose(mended[:, 0], [-4, 0, 5], atol=0.3)
    assert mended[:, 1].max() < 0.2
