"""What no permutation mends: other symmetries, and a chain in another mode. Each is several sds large.

A symmetry's function gives its labelling and its parts, the anchor first.
"""

from dataclasses import replace

import numpy as np
from scipy.special import expit

from tests.models import forms
from tests.models.factors import loadings, multiplied, switching_matrices
from tests.models.forms import in_some_units, new_name, permuted, reorder, separated
from tests.models.model import Part, Symmetry


def scalings(sampler, labelling):
    """Two vectors of which only the products are identified.

    The scale holds for a stretch: drawn anew in every draw, it would be just a correlated posterior.
    """
    switching = "within chains" if labelling.switching == "in every draw" else labelling.switching
    first, second = (abs(loadings(sampler, sampler.pick(3, 5, 10), 1)) + 1 for _ in range(2))
    matrices = switching_matrices(sampler, switching, lambda: [[2 ** sampler.random.uniform(0, 2)]])
    symmetry = Symmetry(
        labelling.number, "scalings", switching, matrices, lambda to: np.array([[to.mean() / first.mean()]])
    )
    return symmetry, [
        multiplied("scalings", sampler, labelling.number, values, power)
        for values, power in ((first, 1), (second, -1))
    ]


def diagnostic_tests(sampler, labelling):
    """When the sick and the healthy swap, a sensitivity becomes one minus the specificity."""
    truth = (labelling.truth == 0).astype(int)
    labelling = replace(labelling, components=2, truth=truth, orders=sampler.orders(2, labelling.switching))
    tests = sampler.pick(1, 2, 3, 4)
    logits = np.array([[1], [-1]]) * sampler.random.uniform(1, 3, (2, tests)) + 0.15 * sampler.noise(2, tests)
    positive = expit(logits[..., 0] if tests == 1 else logits)
    prevalence = expit(sampler.random.uniform(-1.8, -0.7) + 0.1 * sampler.noise())

    def rate(role, component):
        name = new_name(sampler)

        def arrange(orders):
            values = reorder(positive, orders[labelling.number], 0)[:, component]
            return {name: 1 - values if component else values}

        return Part(f"diagnostic tests, {role}", name, arrange, role=role)

    weight = forms.scalar_weight(sampler, labelling, np.column_stack([prevalence, 1 - prevalence]))
    labels = [forms.labels(sampler, labelling, 0.05)] if sampler.happens(0.4) else []
    return labelling, [rate("sensitivity", 0), rate("specificity", 1), weight, *labels]


def pairwise_values(sampler, labelling):
    """Differences of the components' means, or a value for each pair, packed into a vector."""
    size = sampler.pick(3, 4, 4)
    labelling = replace(labelling, components=size, orders=sampler.orders(size, labelling.switching))
    form = sampler.pick("successive differences", "all differences", "packed pairs")
    first, second = np.triu_indices(size, 1)
    means, name = separated(sampler, labelling), new_name(sampler)
    if form == "packed pairs":
        table = np.zeros((sampler.draws, size, size))
        pairs = in_some_units(sampler, separated(sampler, replace(labelling, components=len(first))))
        table[:, first, second] = table[:, second, first] = pairs
    else:
        table = means[:, None, :] - means[:, :, None]
    if form == "successive differences":
        first, second = np.arange(size - 1), np.arange(1, size)

    def arrange(orders):
        return {name: reorder(table, orders[labelling.number], 0, 1)[:, first, second]}

    own = [permuted("vector", sampler, labelling, means, 0)] if sampler.happens(0.8) else []
    return labelling, [*own, Part(form, name, arrange, role="pairs")]


def second_mixture(sampler, labelling):
    further = [
        sampler.pick(forms.vector, forms.weights)(sampler, labelling) for _ in range(sampler.pick(0, 1))
    ]
    parts = [forms.vector(sampler, labelling), *further]
    return labelling, [replace(part, form=f"second mixture, {part.form}") for part in parts]


def _in_chain(sampler, chain):
    return np.arange(sampler.draws) // sampler.length == chain


def stuck_vector(sampler, labelling, chain):
    """Some groups lie elsewhere in the stuck chain, all to one side, so that no order makes up for it."""
    values, size = separated(sampler, labelling), labelling.components
    moved = sampler.random.permutation(size) <= sampler.random.integers(size)
    values[_in_chain(sampler, chain)] += sampler.pick(-1, 1) * moved * sampler.random.uniform(6, 20, size)
    form = f"vector, stuck in chain {chain}"
    return permuted(form, sampler, labelling, in_some_units(sampler, values), 0, is_stuck=True)


def stuck_scalar(sampler, chain):
    name = new_name(sampler)
    values = in_some_units(
        sampler, sampler.noise() - sampler.random.uniform(6, 20) * _in_chain(sampler, chain)
    )
    form = f"scalar, stuck in chain {chain}"
    return Part(form, name, lambda orders: {name: values}, role="scalar", is_decoy=True, is_stuck=True)


def stuck_labels(sampler, labelling, error, chain):
    """In the stuck chain, half of the largest group has joined another."""
    largest = np.bincount(labelling.truth).argmax()
    other = labelling.truth.copy()
    other[np.flatnonzero(other == largest)[::2]] = (largest + 1) % labelling.components
    usual, stuck = (sampler.labels(truth, labelling.components, error) for truth in (labelling.truth, other))
    groups = np.where(_in_chain(sampler, chain)[:, None], stuck, usual)
    part = forms.labels(sampler, labelling, error, groups=groups)
    return replace(part, form=f"{part.form}, stuck in chain {chain}", is_stuck=True)
