"""A switching chain that is large enough for several tasks in each pass, and a comparison of results."""

import numpy as np
import xarray as xr
from scipy.stats import ortho_group


def write_chain(path, draws=20_000, units=600, seed=0):
    """Two chains. `effect` is incompressible and passed through, so that its bytes show on any link."""
    random = np.random.default_rng(seed)
    names = random.permuted(np.tile(np.arange(4, dtype="int8"), (2, draws, 1)), axis=-1)
    strays = random.random((2, draws, units)) < 0.05
    groups = np.where(strays, random.integers(0, 4, strays.shape), np.arange(units) % 4)
    posterior = xr.Dataset(
        {
            "z": (("chain", "draw", "unit"), np.take_along_axis(names, groups, axis=-1)),
            "mu": (("chain", "draw", "k"), 10.0 * np.argsort(names) + random.normal(size=names.shape)),
            "effect": (("chain", "draw", "unit"), random.random(strays.shape, "float32")),
        }
    )
    encoding = {name: {"chunks": (1, 500, each.shape[-1])} for name, each in posterior.items()}
    encoding["z"]["compressors"] = None
    posterior.to_zarr(path, group="posterior", encoding=encoding, consolidated=False)


def rotating(draws, rows=12, factors=3):
    """Loadings with simple structure, and scores, under a random rotation in each draw."""
    random = np.random.default_rng(0)
    loadings = np.eye(factors)[np.arange(rows) % factors] * np.linspace(0.8, 1.5, rows)[:, None]
    turns = ortho_group.rvs(factors, draws, random_state=random)
    return {
        "L": random.normal(loadings, 0.05, (draws, rows, factors)) @ turns,
        "F": random.normal(random.normal(size=(20, factors)), 0.3, (draws, 20, factors)) @ turns,
    }


def write_variables(path, variables, chunk):
    """One chain, from arrays that have the draws first. A stored chunk has `chunk` draws."""
    posterior = xr.Dataset(
        {
            name: (("chain", "draw", *(f"{name}_dim_{axis}" for axis in range(each.ndim - 1))), each[None])
            for name, each in variables.items()
        }
    )
    encoding = {name: {"chunks": (1, chunk, *each.shape[1:])} for name, each in variables.items()}
    posterior.to_zarr(path, group="posterior", encoding=encoding, consolidated=False)
    return path


def assert_same_arrays(result, expected):
    found, wanted = (xr.open_datatree(path, engine="zarr", consolidated=False) for path in (result, expected))
    assert found.attrs["dpivot"]["complete"]
    assert {"/posterior", "/relabelling"} <= set(found.groups) == set(wanted.groups)
    for group in wanted.groups:
        xr.testing.assert_equal(found[group].to_dataset(), wanted[group].to_dataset())
