"""Variables that belong to no components, though they may look so. They must come back as they were.

A decoy takes only its sizes from the labelling that it is given.
"""

import numpy as np
from scipy.special import expit, softmax

from tests.models.forms import new_name, numbered, separated
from tests.models.model import Part


def decoy(form, name, variables, alike=False, role="effects"):
    return Part(f"decoy: {form}", name, lambda orders: variables, role=role, alike=alike, is_decoy=True)


def regression_terms(sampler, labelling):
    """As many coefficients as components, in one vector or under numbered names."""
    values = 10 ** sampler.random.uniform(-2, 1) * separated(sampler, labelling)
    stem, names = numbered(sampler, labelling.components)
    if sampler.happens(0.3):
        return decoy("numbered terms", stem, dict(zip(names, values.T, strict=True)))
    return decoy("regression terms", stem, {stem: values})


def treatment_effects(sampler, labelling):
    """The levels of a factor against its first, which look like a contrast."""
    name, values = new_name(sampler), 0.1 * separated(sampler, labelling)
    return decoy("treatment effects", name, {name: (values - values[:, :1])[:, sampler.pick(0, 1) :]})


def random_effects(sampler, labelling):
    """Effects of as many sites as components, or twice as many. Some are shrunk until they are alike."""
    name, alike = new_name(sampler), sampler.happens(0.3)
    size = labelling.components * (1 if alike else sampler.pick(1, 1, 2))
    centres = sampler.random.permutation(np.cumsum(sampler.random.uniform(1.5, 3, size)))
    values = sampler.noise(size) + (0 if alike else centres - centres.mean())
    return decoy("alike effects" if alike else "random effects", name, {name: 0.2 * values}, alike)


def shared_scalar(sampler, labelling):
    name, noise = new_name(sampler), sampler.noise()
    values = sampler.pick(3 + noise, np.exp(0.2 * noise), expit(0.2 * noise + sampler.pick(-1.0, 1.5)))
    return decoy("scalar", name, {name: values}, role="scalar")


def _single(form, sampler, values, **traits):
    name = new_name(sampler)
    return decoy(form, name, {name: values}, **traits)


def hierarchical_effects(sampler, labelling):
    """Effects around a common mean, whose uncertain scale makes a funnel, as in the eight schools."""
    size = sampler.pick(labelling.components, 8, 20)
    deviations = sampler.pick(0, 0.5, 1) * sampler.random.normal(size=size) + sampler.noise(size)
    values = 4 + sampler.noise(1) + np.exp(0.6 * sampler.noise(1)) * deviations
    return _single("hierarchical effects", sampler, values)


def exchangeable_effects(sampler, labelling):
    values = sampler.pick(0, 5) + sampler.noise(sampler.pick(labelling.components, 6, 12))
    return _single("exchangeable effects", sampler, values)


def skewed_effects(sampler, labelling):
    centres = sampler.pick(0, 1, 2) * sampler.random.normal(size=labelling.components)
    values = np.exp(centres + sampler.pick(0.5, 1.0) * sampler.noise(labelling.components))
    return _single("skewed effects", sampler, values)


def correlated_terms(sampler, labelling):
    """Coefficients of collinear predictors: one ridge, along which some rise and the others fall."""
    size, correlation = labelling.components, sampler.pick(0.6, 0.9, 0.98)
    ridge = sampler.noise(1) * sampler.random.choice([-1, 1], size)
    values = np.sqrt(correlation) * ridge + np.sqrt(1 - correlation) * sampler.noise(size)
    return _single(
        "correlated terms", sampler, values + sampler.pick(1, 5) * sampler.random.normal(size=size)
    )


def proportions(sampler, labelling):
    """The shares of observed categories, which sum to one as weights do."""
    logits = sampler.random.normal(size=labelling.components) + 0.2 * sampler.noise(labelling.components)
    return _single("proportions", sampler, softmax(logits, axis=1))


def indicator(sampler, labelling):
    """Whether each site is occupied, or each term included. Some are known to be."""
    size = sampler.pick(len(labelling.truth), 8, 50)
    chances = sampler.random.beta(0.8, 1.6, size)
    chances[: max(1, int(sampler.pick(0.1, 0.3, 0.6) * size))] = sampler.pick(1.0, 1.0, 0.95)
    values = sampler.random.random((sampler.draws, size)) < sampler.random.permutation(chances)
    return _single("indicator", sampler, values.astype(sampler.pick(int, float)), role="indicator")


def replicated_counts(sampler, labelling):
    """Poisson counts, or binomial ones that have the range of the labels."""
    size = sampler.pick(len(labelling.truth), 30)
    if sampler.happens(0.5):
        rates = sampler.pick(0.5, 2, 10) * sampler.random.lognormal(0, 0.6, size)
        values = sampler.random.poisson(rates, (sampler.draws, size))
    else:
        chances = sampler.random.beta(1.5, 3, size)
        values = sampler.random.binomial(max(labelling.components - 1, 2), chances, (sampler.draws, size))
    return _single("replicated counts", sampler, values.astype(sampler.pick(int, float)), role="counts")


def constant_integers(sampler, labelling):
    """Data saved with the draws: one number, or each unit's known category."""
    shape = sampler.pick((), labelling.truth.shape, labelling.truth.shape)
    values = sampler.pick(0, 1) + sampler.random.integers(labelling.components, size=shape)
    values = np.tile(values, (sampler.draws, *[1] * len(shape)))
    return _single("constant integers", sampler, values, role="constant")
