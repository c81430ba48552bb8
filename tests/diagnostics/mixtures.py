"""Small chains whose faults are known by construction."""

from dataclasses import replace

import numpy as np
import xarray as xr

import dpivot
from dpivot._chain.variable import Stored
from dpivot._store.record import Rows


def mixture(chains=2, draws=200, units=30, means=(-5, 0, 5), switch=True, seed=0):
    """Clean groups of equal size, with the labels shuffled in each draw."""
    rng, groups = np.random.default_rng(seed), len(means)
    z = np.broadcast_to(np.arange(units) % groups, (chains, draws, units)).astype(np.int8)
    mu = rng.normal(means, 0.3, (chains, draws, groups))
    chain = xr.Dataset(
        {"z": (("chain", "draw", "unit"), z), "mu": (("chain", "draw", "component"), mu)},
        {"chain": np.arange(chains), "draw": np.arange(draws)},
    )
    return shuffled(chain, seed) if switch else chain


def shuffled(chain, seed=0):
    labels = np.random.default_rng(seed + 1).random(chain["mu"].shape).argsort(axis=-1)
    return chain.assign(
        z=chain["z"].copy(data=np.take_along_axis(labels, chain["z"].values, -1).astype(np.int8)),
        mu=chain["mu"].copy(data=np.take_along_axis(chain["mu"].values, labels.argsort(axis=-1), -1)),
    )


def merged(chain, where):
    """The chain with labels 0 and 1 as one, so a component is empty, in the (chain, draw) places `where`."""
    chain = chain.copy(deep=True)
    z = chain["z"].values
    z[where] = np.where(z[where] == 1, 0, z[where])
    return chain


def relabel(chain, **options):
    return dpivot.relabel(chain, **{"component_dim": "component", "order_by": "mu"} | options)


def described(result, posterior=None, arrays=None, **info):
    """The result with other attributes, further variables, and other arrays of its relabelling."""
    record = result._record
    variables = {name: Stored.of(values) for name, values in (posterior or {}).items()}
    rows = {
        name: Rows(
            record.relabelling[name].dim, Stored.of(values, record.relabelling[name].variable.dims or None)
        )
        for name, values in (arrays or {}).items()
    }
    return dpivot.Result(
        replace(
            record,
            info=record.info | info,
            sections={**record.sections, "posterior": {**record.posterior, **variables}},
            relabelling={**record.relabelling, **rows},
        )
    )
