"""Chains with a known answer, and ways to store and compare them."""

import warnings

import numpy as np
import xarray as xr
from hypothesis import strategies as st


def switching(draws=120, units=30, groups=3, chains=2, stray=0.05, seed=0, named=True):
    """Group g has the mean 10 g and the units with ``unit % groups == g``.

    Labels are shuffled in every draw.
    """
    generator, total = np.random.default_rng(seed), draws * chains
    order = generator.permuted(np.tile(np.arange(groups), (total, 1)), axis=1)
    strays = generator.random((total, units)) < stray
    truth = np.where(strays, generator.integers(0, groups, (total, units)), np.arange(units) % groups)
    mu = 10.0 * np.argsort(order, axis=1) + generator.normal(0, 0.5, (total, groups))
    arrays = {
        "z": (("unit",), np.take_along_axis(order, truth, axis=1)),
        "mu": (("component" if named else "mu_dim_0",), mu),
        "tau": ((), generator.normal(size=total) + 5),
    }
    return xr.Dataset(
        {
            name: (("chain", "draw", *dims), values.reshape(chains, draws, *values.shape[1:]))
            for name, (dims, values) in arrays.items()
        }
    )


def flat(array):
    return array.values.reshape(-1, *array.shape[2:])


@st.composite
def label_matrices(draw, most_draws=150, most_units=40, most_labels=5):
    """From clear groups to pure noise, at sizes that are rarely a multiple of 8, 24 or 64."""
    shape = draw(st.integers(1, most_draws)), draw(st.integers(1, most_units))
    labels, stray = draw(st.integers(1, most_labels)), draw(st.sampled_from([0, 0.05, 0.3, 1]))
    return flat(switching(*shape, labels, 1, stray, draw(st.integers(0, 1000)))["z"])


def save(dataset, path, draws=25, group="posterior", **settings):
    chunked = dataset.chunk({"chain": 1, "draw": draws}) if "encoding" not in settings else dataset
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of consolidated metadata
        chunked.to_zarr(path, group=group, mode="a", **settings)
    return path


def assert_same_result(left, right):
    xr.testing.assert_equal(left.posterior.compute(), right.posterior.compute())
    xr.testing.assert_equal(left.relabelling.compute(), right.relabelling.compute())


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}
