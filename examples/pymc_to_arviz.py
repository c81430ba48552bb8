"""From a PyMC mixture model to an ArviZ summary, with the label switching undone.

    pip install pymc
    python examples/pymc_to_arviz.py

The model sums the allocations out, as NUTS needs. It saves each unit's class probabilities instead, and
dpivot draws the allocations from those.
"""

import arviz as az
import numpy as np
import pymc as pm

import dpivot

MEANS = np.array([-4.0, 0.0, 5.0])
# Nothing in the model tells its components apart, so chains that start apart label them differently.
STARTS = [[-1.0, 0.0, 1.0], [1.0, -1.0, 0.0], [0.0, 1.0, -1.0]]


def sample(y):
    with pm.Model(coords={"component": range(len(MEANS)), "unit": range(len(y))}):
        w = pm.Dirichlet("w", np.full(len(MEANS), 5.0), dims="component")
        mu = pm.Normal("mu", 0, 10, dims="component")
        sigma = pm.HalfNormal("sigma", 2)
        pm.NormalMixture("y", w=w, mu=mu, sigma=sigma, observed=y, dims="unit")
        log_p = pm.math.log(w) + pm.logp(pm.Normal.dist(mu, sigma), y[:, None])
        pm.Deterministic("log_p", log_p, dims=("unit", "component"))
        starts = [{"mu": 3 * np.array(start)} for start in STARTS]
        return pm.sample(500, tune=500, chains=len(starts), initvals=starts, random_seed=1, progressbar=False)


def main():
    generator = np.random.default_rng(1)
    trace = sample(generator.normal(generator.choice(MEANS, 150), 0.8))
    print("As sampled:")
    print(az.summary(trace, var_names=["mu", "w"]).to_string())

    result = dpivot.relabel(trace, probabilities="log_p", order_by="mu")
    print(f"\nRelabelled, with {result.kept_fraction:.0%} of the draws kept:")
    print(az.summary(result.to_inference_data(), var_names=["mu", "w"]).to_string())


if __name__ == "__main__":
    main()
