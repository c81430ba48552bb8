"""Synthetic chains whose labels switch, or whose factors rotate, at random in every draw."""

import os

import numpy as np
import zarr
from zarr.codecs import BloscCodec

CODEC = BloscCodec(cname="zstd", clevel=1, shuffle="bitshuffle")


def draw_block(generator, draws, units, groups):
    """Each unit strays from its group in 2% to 30% of the draws."""
    own = np.random.default_rng(0)
    truth, straying = own.integers(0, groups, units, np.int16), own.integers(5, 77, units, np.uint8)
    order = generator.permuted(np.tile(np.arange(groups, dtype=np.int16), (draws, 1)), axis=1)
    strays = generator.integers(0, 256, (draws, units), np.uint8) < straying
    z = np.where(strays, generator.integers(0, groups, (draws, units), np.int16), order[:, truth])
    means = 3.0 * np.argsort(order, axis=1)
    mu = means + generator.normal(0, 0.3, means.shape)
    return {"z": z, "mu": mu, "sigma": np.exp(generator.normal(means / 9, 0.1))}


def write_chain(path, draws, units, groups, chunk, chains=1, dtype="int8"):
    """An ArviZ-style store with `draws` in each chain. No dimension is named for the components."""
    if path.exists():
        return path
    posterior, generator = zarr.create_group(path).create_group("posterior"), np.random.default_rng(1)
    arrays = {
        name: posterior.create_array(
            name,
            shape=(chains, draws, width),
            chunks=(1, chunk[0], min(width, chunk[1])),
            dtype=kind,
            compressors=CODEC,
            dimension_names=("chain", "draw", f"{name}_dim_0"),
        )
        for name, width, kind in (("z", units, dtype), ("mu", groups, "f8"), ("sigma", groups, "f8"))
    }
    step = chunk[0] * max(1, 10_000_000 // (chunk[0] * units))
    for chain in range(chains):
        for start in range(0, draws, step):
            for name, values in draw_block(generator, min(step, draws - start), units, groups).items():
                arrays[name][chain, start : start + step] = values
    return path


def repeat_chain(source, path, times):
    """The same chunks again and again, as links. The draws are numbered in a coordinate, as ArviZ's are."""
    if path.exists():
        return path
    posterior = zarr.create_group(path).create_group("posterior")
    for name, array in zarr.open_group(source / "posterior", mode="r").arrays():
        shape = (1, times * array.shape[1], array.shape[2])
        dims = array.metadata.dimension_names
        posterior.create_array(
            name, shape=shape, chunks=array.chunks, dtype=array.dtype, compressors=CODEC, dimension_names=dims
        )
        count = array.cdata_shape[1]
        for number in range(times * count):
            (folder := path / "posterior" / name / "c" / "0" / str(number)).mkdir(parents=True)
            os.link(source / "posterior" / name / "c" / "0" / str(number % count) / "0", folder / "0")
    numbers = posterior.create_array(
        "draw", shape=shape[1:2], chunks=(1 << 18,), dtype="i8", compressors=CODEC, dimension_names=["draw"]
    )
    numbers[:] = np.arange(shape[1])
    return path


def factor_block(generator, draws, rows, factors, units=0, dense=False):
    """Loadings, and the scores of `units`, with noise and under a random rotation in each draw.

    Each row loads on one factor, by 0.5 to 1. Dense loadings have about the same sum of squares.
    """
    own = np.random.default_rng(0)
    loadings = np.eye(factors)[np.arange(rows) % factors] * own.uniform(0.5, 1, (rows, 1))
    if dense:
        loadings = own.normal(0, 0.75 / np.sqrt(factors), loadings.shape)
    q, r = np.linalg.qr(generator.normal(size=(draws, factors, factors)))
    rotations = q * np.sign(np.diagonal(r, axis1=1, axis2=2))[:, None]  # the signs make them uniform
    return {
        "Lambda": generator.normal(loadings, 0.05, (draws, rows, factors)) @ rotations,
        "eta": generator.normal(own.normal(size=(units, factors)), 0.3, (draws, units, factors)) @ rotations,
    }


def write_factor_chain(path, gigabytes, rows=50, factors=7, units=1_000, chunk=200):
    """An ArviZ-style store of loadings and scores, whose values take `gigabytes` in memory."""
    if path.exists():
        return path
    draws = chunk * max(1, round(gigabytes * 1e9 / (8 * chunk * (rows + units) * factors)))
    posterior, generator = zarr.create_group(path).create_group("posterior"), np.random.default_rng(1)
    arrays = {
        name: posterior.create_array(
            name,
            shape=(1, draws, length, factors),
            chunks=(1, chunk, length, factors),
            dtype="f8",
            compressors=CODEC,
            dimension_names=("chain", "draw", f"{name}_dim_0", f"{name}_dim_1"),
        )
        for name, length in (("Lambda", rows), ("eta", units))
    }
    for start in range(0, draws, chunk):
        for name, values in factor_block(generator, chunk, rows, factors, units).items():
            arrays[name][0, start : start + chunk] = values
    return path
