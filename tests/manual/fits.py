"""The files that the guides start from, as Stan, brms and PyMC write them.

No sampler runs. The draws are scattered around the true values about as widely as a posterior would be, and
each chain numbers the components in its own way, as the chains of a gradient sampler do.
"""

import h5py
import numpy as np
import pandas as pd
import xarray as xr

DRAWS = 500
ORDERS = ([0, 1, 2], [2, 0, 1], [1, 0, 2], [2, 1, 0])
STAN_HEADER = """\
# stan_version_major = 2
# model = {model}_model
# method = sample (Default)
#   sample
#     num_samples = {draws}
#     num_warmup = 1000 (Default)
#     save_warmup = false (Default)
#     thin = 1 (Default)
# id = {chain}
"""


def normal_mixture(rng, order):
    """Means -4, 0 and 5, standard deviations 1, 0.5 and 1.5, weights 0.5, 0.3 and 0.2."""
    return {
        "mu": rng.normal([-4, 0, 5], [0.08, 0.05, 0.19], (DRAWS, 3))[:, order],
        "sigma": rng.lognormal(np.log([1, 0.5, 1.5]), [0.06, 0.07, 0.09], (DRAWS, 3))[:, order],
        "w": rng.dirichlet([150, 90, 60], DRAWS)[:, order],
    }


def write_stan_csv(path, chain, variables, rng):
    """Indices count from 1, and the first runs fastest."""
    columns = {"lp__": rng.normal(-700, 2, DRAWS), "accept_stat__": rng.uniform(0.7, 1, DRAWS)}
    for name, values in variables.items():
        for backwards in np.ndindex(values.shape[:0:-1]):
            index = backwards[::-1]
            columns[".".join([name, *(str(at + 1) for at in index)])] = values[:, *index]
    names, rows = pd.DataFrame(columns).to_csv(index=False, float_format="%.6g").split("\n", 1)
    header = STAN_HEADER.format(model=path.stem.partition("_")[0], draws=DRAWS, chain=chain)
    path.write_text(
        f"{header}{names}\n# Adaptation terminated\n{rows}# \n#  Elapsed Time: 1 seconds (Total)\n"
    )


def stan(folder, rng):
    for chain, order in enumerate(ORDERS, 1):
        write_stan_csv(folder / f"mixture_{chain}.csv", chain, normal_mixture(rng, order), rng)


def hidden_markov(folder, rng):
    for chain, order in enumerate(ORDERS, 1):
        rows = [rng.dirichlet(counts, DRAWS) for counts in ([225, 20, 5], [15, 120, 15], [10, 20, 70])]
        variables = {
            "A": np.stack(rows, axis=1)[:, order][:, :, order],
            "mu": rng.normal([-2, 1, 5], [0.05, 0.07, 0.08], (DRAWS, 3))[:, order],
            "sigma": rng.lognormal(np.log(0.8), 0.03, DRAWS),
        }
        write_stan_csv(folder / f"hmm_{chain}.csv", chain, variables, rng)


def brms(folder, rng):
    tables = []
    for chain, order in enumerate(ORDERS, 1):
        intercepts = rng.normal([-5, 0, 5], [0.04, 0.08, 0.13], (DRAWS, 3))
        slopes = rng.normal([1, -1, 0], [0.04, 0.08, 0.13], (DRAWS, 3))
        families = {
            "b_mu{}_Intercept": intercepts,
            "b_mu{}_x": slopes,
            "sigma{}": rng.lognormal(np.log([0.4, 0.6, 0.8]), [0.07, 0.09, 0.11], (DRAWS, 3)),
            "theta{}": rng.dirichlet([100, 60, 40], DRAWS),
            "Intercept_mu{}": intercepts - 0.1 * slopes,
        }
        table = {
            name.format(k + 1): values[:, order[k]] for name, values in families.items() for k in range(3)
        }
        table |= {"lprior": rng.normal(-14, 0.05, DRAWS), "lp__": rng.normal(-380, 2, DRAWS)}
        tables.append(pd.DataFrame(table | {".chain": chain, ".iteration": np.arange(1, DRAWS + 1)}))
    draws = pd.concat(tables).assign(**{".draw": np.arange(1, len(ORDERS) * DRAWS + 1)})
    draws.to_csv(folder / "fit.csv", index=False)


def pymc(folder, rng):
    chains = [normal_mixture(rng, order) for order in ORDERS]
    posterior = xr.Dataset(
        {name: (("chain", "draw", "component"), [each[name] for each in chains]) for name in chains[0]},
        coords={"chain": range(len(ORDERS)), "draw": range(DRAWS), "component": range(3)},
    )
    xr.DataTree.from_dict({"posterior": posterior}).to_netcdf(folder / "fit.nc", engine="h5netcdf")


def factor_model(folder, rng):
    """Each chain starts at an angle of its own and drifts from there. Every second one is a mirror image."""
    true = [[1.2, 0], [1.0, 0], [0.9, 0], [0, 0.9], [0, 0.8], [0, 0.7]]
    angles = rng.uniform(0, 2 * np.pi, (4, 1)) + rng.normal(0, 0.1, (4, DRAWS)).cumsum(axis=1)
    rotations = np.moveaxis(
        [[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]], (0, 1), (2, 3)
    )
    rotations[::2, :, 0] *= -1
    scores = rng.normal(rng.normal(size=(200, 2)), 0.3, (4, DRAWS, 200, 2))
    posterior = xr.Dataset(
        {
            "Lambda": (
                ("chain", "draw", "test", "factor"),
                rng.normal(true, 0.04, (4, DRAWS, 6, 2)) @ rotations,
            ),
            "scores": (("chain", "draw", "pupil", "factor"), scores @ rotations),
            "sigma": (("chain", "draw"), rng.normal(0.5, 0.01, (4, DRAWS))),
        },
        coords={
            "chain": range(4),
            "draw": range(DRAWS),
            "test": ["words", "reading", "grammar", "algebra", "geometry", "puzzles"],
            "factor": range(2),
        },
    )
    xr.DataTree.from_dict({"posterior": posterior}).to_netcdf(folder / "fit.nc", engine="h5netcdf")


def emcee(folder, rng):
    peaks = np.array([[3.0, 2.0, 0.4], [2.0, 5.0, 0.6], [1.5, 8.0, 0.3]])
    draws = rng.normal(peaks, [0.05, 0.01, 0.01], (250, 40, 3, 3))
    walkers = [draws[:, walker, rng.permutation(3)].reshape(250, 9) for walker in range(40)]
    with h5py.File(folder / "fit.h5", "w") as file:
        group = file.create_group("mcmc")
        group.attrs.update(nwalkers=40, iteration=250)
        group["chain"] = np.dstack([np.stack(walkers, axis=1), rng.normal(0.5, 0.02, (250, 40))])
        group["log_prob"] = -50 - rng.chisquare(10, (250, 40)) / 2


def never_switching(folder, rng):
    z = np.tile([0, 0, 0, 1, 1, 1], (DRAWS, 1))
    np.savez(
        folder / "still.npz",
        z=z,
        mu=rng.normal([5, -5], 1, (DRAWS, 2)),
        scale=rng.normal([1, 3], 0.1, (DRAWS, 2)),
    )


WRITERS = {
    "diagnostics.md": [never_switching],
    "stan.md": [stan, hidden_markov],
    "pymc.md": [pymc],
    "emcee.md": [emcee],
    "factor-models.md": [factor_model],
}


def write_fit(page, folder):
    for write in WRITERS.get(page.name, ()):
        write(folder, np.random.default_rng(1))
