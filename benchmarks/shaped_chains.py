"""Chains that are hard in one way each, with their true permutations.

A model gives some draws with the groups in their true order. `write` shuffles them and stores them.
"""

import os
from typing import NamedTuple

import numpy as np
import zarr
from zarr.codecs import BloscCodec

CODEC = BloscCodec(cname="lz4", clevel=1, shuffle="shuffle")
COMPONENT = "component"


class Draws(NamedTuple):
    """Values with their dimensions after the draws. Without one of components, they are labels."""

    values: np.ndarray
    dims: tuple[str, ...]


class Line:
    """Normal groups of unit variance whose means are `gap` apart, so that some units lie between two."""

    def __init__(self, groups, units, gap=3.0, dtype="i8", has_labels=True):
        own = np.random.default_rng(0)
        self.groups = self.components = groups
        self.means, self.weights = gap * np.arange(groups), own.dirichlet(np.full(groups, 10))
        self.y = own.normal(own.choice(self.means, units, p=self.weights))
        self.dtype, self.has_labels = dtype, has_labels
        # A unit is in one of the three groups that are nearest, and the middle one is `nearest`.
        self.nearest = np.rint(self.y / gap).clip(1, groups - 2).astype(np.int32)
        below, middle, above = (np.exp(self.log_joint(self.nearest + step)) for step in (-1, 0, 1))
        self.falling, self.rising = (np.array([below, above]) / (below + middle + above)).astype(np.float32)

    def log_joint(self, group):
        return np.log(self.weights[group]) - (self.y - self.means[group]) ** 2 / 2

    def labels(self, generator, count):
        chance = generator.random((count, len(self.y)), np.float32)
        return self.nearest - (chance < self.falling) + (chance > 1 - self.rising)

    def parameters(self, generator, count):
        error, shape = (self.groups / len(self.y)) ** 0.5, (count, self.groups)
        values = {
            "mu": generator.normal(self.means, error, shape),
            "sigma": generator.lognormal(0, error / 2, shape),
            "w": generator.dirichlet(self.weights * len(self.y), count),
        }
        return {name: Draws(each, (COMPONENT,)) for name, each in values.items()}

    def __call__(self, generator, first, count):
        if not self.has_labels:
            return self.parameters(generator, count)
        labels = Draws(self.labels(generator, count).astype(self.dtype), ("unit",))
        return {"z": labels, **self.parameters(generator, count)}


class Probabilities(Line):
    """Each unit's class probabilities in place of its label."""

    def __call__(self, generator, first, count):
        joint = np.exp(self.log_joint(np.arange(self.groups)[:, None])).T + 1e-12
        shares = Draws(_shares(generator, joint, count, 0.1), ("unit", COMPONENT))
        return {"p": shares, **self.parameters(generator, count)}


class Spare(Line):
    """A Dirichlet process: one unit in 200 is in one of the `spare` components, which come and go."""

    def __init__(self, groups, units, spare):
        super().__init__(groups, units, gap=4.0, dtype="i4")
        self.components = groups + spare

    def __call__(self, generator, first, count):
        labels, spare = self.labels(generator, count), self.components - self.groups
        strays = generator.integers(0, len(self.y), (count, len(self.y) // 200))
        taken = generator.geometric(4 / spare, strays.shape) % generator.integers(1, spare + 1, (count, 1))
        np.put_along_axis(labels, strays, self.groups + taken, axis=1)
        sizes = np.array([np.bincount(each, minlength=self.components) for each in labels])
        weights = generator.gamma(sizes + 0.1)
        means = [
            generator.normal(self.means, 0.02, (count, self.groups)),
            generator.normal(0, 30, (count, spare)),
        ]
        return {
            "z": Draws(labels, ("unit",)),
            "mu": Draws(np.hstack(means), (COMPONENT,)),
            "w": Draws(weights / weights.sum(axis=1, keepdims=True), (COMPONENT,)),
        }


class FreshLabels(Line):
    """A collapsed Gibbs sampler: each draw opens five small clusters, under numbers never used before."""

    def __call__(self, generator, first, count):
        labels, numbers = self.labels(generator, count), 5 * np.arange(first, first + count)[:, None]
        strays = generator.integers(0, len(self.y), (count, 10))
        np.put_along_axis(labels, strays, self.groups + numbers + np.arange(10) // 2, axis=1)
        return {"z": Draws(labels, ("unit",))}


class Shares:
    """Topics over `words` and, for any `documents`, their shares of the topics. So too admixture."""

    def __init__(self, groups, words, documents=0, sparsity=0.1):
        own = np.random.default_rng(0)
        self.groups = self.components = groups
        self.phi = (own.dirichlet(np.full(words, sparsity), groups) + 1e-9).astype(np.float32)
        self.theta = (own.dirichlet(np.full(groups, 0.2), documents) + 1e-4).astype(np.float32)

    def __call__(self, generator, first, count):
        draws = {"phi": Draws(_shares(generator, self.phi, count, 0.2), (COMPONENT, "word"))}
        if len(self.theta):
            draws["theta"] = Draws(_shares(generator, self.theta, count, 0.2), ("document", COMPONENT))
        return draws


def _shares(generator, mean, count, relative_sd):
    values = mean * np.exp(relative_sd * generator.standard_normal((count, *mean.shape), np.float32))
    return values / values.sum(axis=-1, keepdims=True)


class Layout(NamedTuple):
    """`draws` are those of each chain, a multiple of the `chunk`. Labels switch after `every` draws.

    A chunk has `tile` units, or all. A dimension `is_named` after the components, or has a name of its own.
    """

    chains: int
    draws: int
    chunk: int
    every: int = 50
    tile: int | None = None
    is_named: bool = True


def _shuffled(draws, permutation):
    if COMPONENT in draws.dims:
        axis, orders = draws.dims.index(COMPONENT), np.argsort(permutation, axis=1)
        shape = [len(orders), *(-1 if at == axis else 1 for at in range(len(draws.dims)))]
        return np.take_along_axis(draws.values, orders.reshape(shape), axis + 1)
    known = np.minimum(draws.values, permutation.shape[1] - 1)
    moved = np.where(known == draws.values, np.take_along_axis(permutation, known, axis=1), draws.values)
    return moved.astype(draws.values.dtype)


def write(folder, model, layout):
    """Makes chain.zarr, and truth.npy with ``permutation[chain, draw, group]``."""
    generator, (chains, draws, chunk, every, tile, is_named) = np.random.default_rng(1), layout
    orders = np.argsort(generator.random((chains, -(-draws // every), model.components)), axis=2)
    truth = orders.astype(np.int16).repeat(every, axis=1)[:, :draws]
    posterior = zarr.create_group(folder / "chain.zarr", overwrite=True).create_group("posterior")
    examples = model(generator, 0, 1)
    arrays = {
        name: posterior.create_array(
            name,
            shape=(chains, draws, *values.shape[1:]),
            chunks=(1, chunk, *((tile,) if tile and dims == ("unit",) else values.shape[1:])),
            dtype=values.dtype,
            compressors=CODEC,
            dimension_names=(
                "chain",
                "draw",
                *(dim if is_named else f"{name}_dim_{at}" for at, dim in enumerate(dims)),
            ),
        )
        for name, (values, dims) in examples.items()
    }
    step = chunk * max(1, 2**25 // (chunk * sum(each.values.nbytes for each in examples.values())))
    for chain in range(chains):
        for first in range(0, draws, step):
            permutation = truth[chain, first : first + step]
            for name, each in model(generator, first, len(permutation)).items():
                arrays[name][chain, first : first + step] = _shuffled(each, permutation)
    np.save(folder / "truth.npy", truth[:, :, : model.groups])


def repeat(source, folder, times):
    """Each chain of the folder `source` so many times in a row. The chunks are links."""
    posterior = zarr.create_group(folder / "chain.zarr", overwrite=True).create_group("posterior")
    for name, array in zarr.open_group(source / "chain.zarr" / "posterior", mode="r").arrays():
        posterior.create_array(
            name,
            shape=(array.shape[0], times * array.shape[1], *array.shape[2:]),
            chunks=array.chunks,
            dtype=array.dtype,
            compressors=CODEC,
            dimension_names=array.metadata.dimension_names,
        )
        old, new = (each / "chain.zarr" / "posterior" / name / "c" for each in (source, folder))
        for file in filter(os.path.isfile, old.rglob("*")):
            chain, row, *rest = file.relative_to(old).parts
            for turn in range(times):
                link = new.joinpath(chain, str(int(row) + turn * array.cdata_shape[1]), *rest)
                link.parent.mkdir(parents=True, exist_ok=True)
                os.link(file, link)
    np.save(folder / "truth.npy", np.tile(np.load(source / "truth.npy"), (1, times, 1)))
