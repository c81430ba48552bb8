"""emcee's and Eryn's backends, and the arrays of get_chain(), against the packages' own readers."""

import subprocess
import sys
import time
from itertools import permutations

import h5py
import numpy as np
import pytest

import dpivot
from tests.readers.readings import posterior_of

PEAKS = np.array([[3.3, -2.0], [1.5, 0.5], [-1.0, 4.0]])
MODES = np.array([PEAKS[list(order)].ravel() for order in permutations(range(3))])
WALKERS = 12


def log_density(points):
    return np.logaddexp.reduce(-50 * ((points[..., None, :] - MODES) ** 2).sum(axis=-1), axis=-1)


def start(random, *shape):
    return MODES[random.integers(6, size=shape)] + random.normal(0, 0.1, (*shape, 6))


def by_walker(values):
    return np.concatenate(np.swapaxes(values, 0, 1))


@pytest.mark.parametrize("blobs", [None, "array", "named"])
def test_emcees_backend_of_a_run_that_stopped_early(tmp_path, blobs):
    emcee = pytest.importorskip("emcee")

    def function(point):
        extra = {None: (), "array": (point[:2] ** 2,), "named": (point[0], point[1:3])}[blobs]
        return (log_density(point), *extra) if extra else log_density(point)

    types = [("first", float), ("next", float, 2)] if blobs == "named" else None
    backend = emcee.backends.HDFBackend(tmp_path / "fit.h5", name="my run")
    sampler = emcee.EnsembleSampler(WALKERS, 6, function, backend=backend, blobs_dtype=types)
    for _ in sampler.sample(start(np.random.default_rng(0), WALKERS), iterations=50):
        if sampler.iteration == 5:
            break
    values, source = posterior_of(tmp_path / "fit.h5", burn_in=1)
    expected, extra = {"p": backend.get_chain(discard=1)}, backend.get_blobs(discard=1)
    if blobs:
        expected |= (
            {"blobs": extra} if blobs == "array" else {name: extra[name] for name in extra.dtype.names}
        )
    np.testing.assert_equal(values, {name: by_walker(each) for name, each in expected.items()})
    assert source.chains.lengths == [4] * WALKERS
    logs = source.sections["sample_stats"]["lp"]
    np.testing.assert_array_equal(logs.read(0, len(logs)), by_walker(backend.get_log_prob(discard=1)))


def test_the_cold_chain_of_eryns_backend(tmp_path):
    random = np.random.default_rng(0)
    lines, noise = random.normal(size=(9, 2, 4, 5, 3)), random.normal(size=(9, 2, 4, 1, 2))
    in_use = random.random(lines.shape[:-1]) < 0.6
    with h5py.File(tmp_path / "fit.h5", "w") as file:
        for run in ("mcmc", "other"):
            group = file.create_group(run)
            group.attrs.update(iteration=7, nwalkers=4, ntemps=2)
            group["chain/lines"], group["chain/noise"] = lines, noise
            group["inds/lines"], group["inds/noise"] = in_use, np.ones(noise.shape[:-1], bool)
            group["log_like"] = group["log_prior"] = noise[..., 0, 0]
    with pytest.raises(dpivot.InputError, match=r'several runs.*within="mcmc"'):
        dpivot.open_chain(tmp_path / "fit.h5")
    expected = {"lines": np.where(in_use[..., None], lines, np.nan)[:7, 0], "noise": noise[:7, 0, :, 0]}
    values, _ = posterior_of(tmp_path / "fit.h5", within="mcmc")
    np.testing.assert_equal(values, {name: by_walker(each) for name, each in expected.items()})


@pytest.mark.parametrize("form", ["array", "npy", "npz", "h5"])
def test_the_array_of_get_chain(tmp_path, form):
    random = np.random.default_rng(1)
    given = chain = MODES[np.arange(WALKERS) % 6] + random.normal(0, 0.1, (40, WALKERS, 6))
    if form == "npy":
        np.save(given := tmp_path / "fit.npy", chain)
    elif form == "npz":
        np.savez(given := tmp_path / "fit.npz", p=chain, lp=log_density(chain))
    elif form == "h5":
        with h5py.File(given := tmp_path / "fit.h5", "w") as file:
            file["p"] = chain
    values, source = posterior_of(given)
    np.testing.assert_array_equal(values["p"], by_walker(chain))
    assert source.chains.lengths == [40] * WALKERS


@pytest.mark.parametrize("noise", [0.05, 0.3, 1])
def test_a_matrix_of_parameters_is_no_ensemble(noise):
    random = np.random.default_rng(2)
    loadings = random.normal(size=(12, 3)) + random.normal(0, noise, (60, 12, 3))
    simple = np.repeat(np.eye(3), 4, axis=0) * 0.8 + random.normal(0, noise, (60, 12, 3))
    for matrices in (
        [each[:, random.permutation(3)] for each in simple],
        [each @ np.linalg.qr(random.normal(size=(3, 3)))[0] for each in loadings],
        [(each * [30, 1, 0.3] + [500, 3, 1])[random.permutation(12)] for each in loadings],
        np.exp(5 * simple) / np.exp(5 * simple).sum(axis=2, keepdims=True),
        loadings,
    ):
        assert posterior_of({"a": np.array(matrices)})[1].chains.lengths == [60]


@pytest.mark.slow
def test_eryn_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(np, "in1d", np.isin, raising=False)  # Eryn 1.2 calls what NumPy 2.4 has removed
    ensemble = pytest.importorskip("eryn.ensemble")
    from eryn.backends import HDFBackend
    from eryn.moves import GaussianMove
    from eryn.prior import uniform_dist
    from eryn.state import State

    random, backend = np.random.default_rng(0), HDFBackend(str(tmp_path / "fit.h5"), store_missing_leaves=0.0)
    sampler = ensemble.EnsembleSampler(
        8,
        {"line": 2},
        lambda leaves: -0.5 * (leaves**2).sum(),
        {"line": {0: uniform_dist(-3, 3), 1: uniform_dist(-3, 3)}},
        tempering_kwargs={"ntemps": 2},
        branch_names=["line"],
        nleaves_max={"line": 4},
        nleaves_min={"line": 1},
        moves=GaussianMove({"line": np.eye(2) / 10}),
        rj_moves=True,
        backend=backend,
    )
    in_use = np.broadcast_to([True, True, False, False], (2, 8, 4)).copy()
    sampler.run_mcmc(State({"line": random.uniform(-1, 1, (2, 8, 4, 2))}, inds={"line": in_use}), 15)
    cold = np.where(backend.get_inds()["line"][..., None], backend.get_chain()["line"], np.nan)[:, 0]
    np.testing.assert_equal(posterior_of(tmp_path / "fit.h5")[0], {"line": by_walker(cold)})


WRITER = """
import sys, emcee, numpy as np
sampler = emcee.EnsembleSampler(8, 2, lambda x: -x @ x, backend=emcee.backends.HDFBackend(sys.argv[1]))
for _ in sampler.sample(np.random.normal(size=(8, 2)), iterations=100_000):
    if sampler.iteration == 20:
        print("running", flush=True)
"""


@pytest.mark.slow
def test_a_backend_that_emcee_is_still_writing(tmp_path):
    pytest.importorskip("emcee")
    path, seen = tmp_path / "fit.h5", []
    with subprocess.Popen([sys.executable, "-c", WRITER, path], stdout=subprocess.PIPE) as writer:
        try:
            writer.stdout.readline()
            for number in range(5):
                dpivot.convert(path, tmp_path / f"{number}.zarr", complete_draws=True, quiet=True)
                seen.append(posterior_of(tmp_path / f"{number}.zarr")[0]["p"].reshape(8, -1, 2))
                time.sleep(0.2)
            assert writer.poll() is None
        finally:
            writer.terminate()
    final = posterior_of(path, complete_draws=True)[0]["p"].reshape(8, -1, 2)
    for values in seen:
        np.testing.assert_array_equal(values, final[:, : values.shape[1]])
    assert 20 <= seen[0].shape[1] < seen[-1].shape[1]
