"""Draw the gallery of the manual: for each kind of model, draws before and after `dpivot relabel`.

    python examples/gallery.py docs/gallery

No sampler runs. The draws are scattered around known values about as widely as a posterior would be, and are
then permuted, flipped or turned as a sampler would leave them. Each result is checked against those values.
"""

import shlex
import subprocess
import sys
import tempfile
from collections.abc import Callable
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import dpivot

CHAINS, DRAWS = 4, 300
SHAPE = (CHAINS, DRAWS)
COLOURS = np.array(["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"])


class Entry(NamedTuple):
    """`simulate` gives the draws, and what `measure` should find in the posterior of the result."""

    options: str
    simulate: Callable
    measure: Callable
    draw: Callable


def orders(rng, components, stay):
    """A permutation for each draw, which lasts for `stay` draws."""
    fresh = rng.permuted(np.tile(np.arange(components), (CHAINS, DRAWS // stay, 1)), axis=2)
    return fresh.repeat(stay, axis=1)


def permuted(values, order, axis=2):
    return np.take_along_axis(values, np.expand_dims(order, tuple({*range(2, values.ndim)} - {axis})), axis)


def rotations(rng):
    """Each chain starts at an angle of its own, and drifts. Every second one is a mirror image."""
    angles = rng.uniform(0, 2 * np.pi, (CHAINS, 1)) + rng.normal(0, 0.12, SHAPE).cumsum(axis=1)
    matrices = np.moveaxis(
        [[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]], (0, 1), (2, 3)
    )
    matrices[::2, :, 0] *= -1
    return matrices


def mixture(rng):
    means, order = [-4, 0, 5], orders(rng, 3, stay=30)
    y = rng.normal(np.repeat(means, 40), 1)
    mu = rng.normal(means, 0.2, (*SHAPE, 3))
    z = np.argmax(rng.gumbel(size=(*SHAPE, len(y), 3)) - (y[:, None] - mu[:, :, None]) ** 2 / 2, axis=3)
    return {"mu": permuted(mu, order), "z": permuted(np.argsort(order), z)}, means


def regressions(rng):
    slopes, order = [-1, 0, 1], orders(rng, 3, stay=DRAWS)
    truth = {"intercept": ([2, -3, 2.1], 0.15), "slope": (slopes, 0.1), "sigma": ([0.5, 1, 0.7], 0.05)}
    return {name: permuted(rng.normal(*each, (*SHAPE, 3)), order) for name, each in truth.items()}, slopes


def hidden_markov(rng):
    counts, order = np.array([[225, 20, 5], [15, 120, 15], [15, 25, 60]]), orders(rng, 3, stay=100)
    transitions = np.stack([rng.dirichlet(row, SHAPE) for row in counts], axis=2)
    draws = {
        "mu": permuted(rng.normal([-2, 1, 5], 0.1, (*SHAPE, 3)), order),
        "A": permuted(permuted(transitions, order), order, axis=3),
    }
    return draws, counts / counts.sum(axis=1, keepdims=True)


def sparse(rng):
    """Three clusters in six components. The spare ones come from the prior, and take a stray unit or two."""
    means, order = [-6, 0, 6], orders(rng, 6, stay=50)
    mu = np.concatenate([rng.normal(means, 0.2, (*SHAPE, 3)), rng.normal(0, 5, (*SHAPE, 3))], axis=2)
    z = np.where(
        rng.random((*SHAPE, 120)) < 0.01, rng.integers(3, 6, (*SHAPE, 120)), np.repeat([0, 1, 2], 40)
    )
    return {"mu": permuted(mu, order), "z": permuted(np.argsort(order), z)}, means


def factors(rng):
    true = np.array([[1.2, 0], [1, 0], [0.9, 0], [0.8, 0], [0, 0.9], [0, 0.8], [0, 0.7], [0, 0.6]])
    return {"Lambda": rng.normal(true, 0.05, (*SHAPE, *true.shape)) @ rotations(rng)}, true


def item_response(rng):
    slopes, signs = np.linspace(0.6, 2, 10), np.array([1, -1, -1, 1])[:, None, None]
    draws = {
        "slope": signs * rng.normal(slopes, 0.12, (*SHAPE, 10)),
        "ability": signs * rng.normal(rng.normal(size=50), 0.3, (*SHAPE, 50)),
    }
    return draws, slopes


def latent_space(rng):
    true = rng.normal(size=(12, 2)) * [1.5, 1]
    true -= true.mean(axis=0)
    return {"position": rng.normal(true, 0.08, (*SHAPE, 12, 2)) @ rotations(rng)}, distances(true)


def distances(points):
    return np.linalg.norm(points[:, None] - points, axis=2)


def mean_of(name):
    return lambda posterior: posterior[name].values.mean(axis=0)


def traces(name):
    return lambda result, raw, before, ax: dpivot.plots.trace(result, name, before=before, ax=ax)


def loadings(name):
    return lambda result, raw, before, ax: dpivot.plots.loadings(result, name, before=before, ax=ax)


def positions(result, raw, before, ax):
    shown = (raw["position"].reshape(-1, 12, 2) if before else result.posterior["position"].values)[::4]
    colours = np.tile(np.resize(COLOURS, 12), len(shown))
    ax.scatter(*shown.reshape(-1, 2).T, s=3, c=colours, linewidths=0)
    ax.set(xlabel="position[i, 0]", ylabel="position[i, 1]", xlim=(-7, 7), ylim=(-3, 3), aspect="equal")
    ax.set_title(f"{'Before' if before else 'After'} alignment", fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)


ENTRIES = {
    "mixture": Entry("--order-by mu", mixture, mean_of("mu"), traces("mu")),
    "regressions": Entry("--order-by slope", regressions, mean_of("slope"), traces("slope")),
    "hidden-markov": Entry("--order-by mu", hidden_markov, mean_of("A"), traces("A")),
    "sparse": Entry("--groups auto --order-by mu", sparse, mean_of("mu"), traces("mu")),
    "factors": Entry("", factors, mean_of("Lambda"), loadings("Lambda")),
    "item-response": Entry("", item_response, mean_of("slope"), loadings("slope")),
    "latent-space": Entry("", latent_space, lambda each: distances(mean_of("position")(each)), positions),
}


def command(name):
    return f"dpivot relabel {name}.npz -o {name}.zarr {ENTRIES[name].options}".strip()


def picture(name, path):
    entry = ENTRIES[name]
    raw, truth = entry.simulate(np.random.default_rng(2))
    np.savez(f"{name}.npz", **raw)
    print(f"\n$ {command(name)}")
    subprocess.run([sys.executable, "-m", *shlex.split(command(name)), "--quiet"], check=True)
    result = dpivot.open_result(f"{name}.zarr")
    print(result.diagnostics().verdict)
    np.testing.assert_allclose(entry.measure(result.posterior), truth, atol=0.05)
    figure, axes = plt.subplots(1, 2, figsize=(8, 2.3), layout="constrained")
    for ax, before in zip(axes, (True, False), strict=True):
        entry.draw(result, raw, before, ax)
    figure.savefig(path, dpi=100)
    plt.close(figure)


def main():
    (folder := Path(sys.argv[1]).resolve()).mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as work, chdir(work):
        for name in sys.argv[2:] or ENTRIES:
            picture(name, folder / f"{name}.png")


if __name__ == "__main__":
    main()
