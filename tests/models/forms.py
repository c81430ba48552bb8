"""The forms in which models store what belongs to components.

Each form draws the true values, with the groups in one fixed order, and returns a `Part` that can lay them
out in any order. The sampler's orders give the input, and one order for all draws gives the right result.
"""

import numpy as np
from scipy.special import expit, softmax

from tests.models.model import Part
from tests.models.sampler import Sampler

# Posterior standard deviations between neighbouring groups, from and to.
GAPS = {"weak": (2.5, 5.0), "strong": (8.0, 40.0)}


def new_name(sampler: Sampler):
    return "".join(sampler.random.choice(list("bcdfghjkmnqrtvx"), 6))


def reorder(values, orders, *axes):
    """Put each draw's groups in that draw's order, along axes counted after the draws."""
    for axis in axes:
        shape = [len(orders)] + [1] * (values.ndim - 1)
        shape[axis + 1] = -1
        values = np.take_along_axis(values, orders.reshape(shape), axis + 1)
    return values


def separated(sampler, labelling, *others):
    """Draws of shape (component, *others) with a standard deviation near 1, whose groups lie apart."""
    shape = (labelling.components, *others)
    gaps = sampler.random.uniform(*GAPS[labelling.separation], shape)
    centres = sampler.random.permuted(np.cumsum(gaps, axis=0), axis=0)
    widths = sampler.random.uniform(0.7, 1.3, shape)
    return centres - centres.mean(axis=0) + widths * sampler.noise(*shape)


def in_some_units(sampler, values):
    """The values as a location, a positive scale or a probability, of any size."""
    kind, size = (
        sampler.pick("location", "location", "scale", "probability"),
        10 ** sampler.random.uniform(-2, 2),
    )
    if kind == "location":
        return size * (values + sampler.pick(0, 100) * sampler.random.normal())
    narrow = values / max(values.std(), 4)
    return size * np.exp(narrow) if kind == "scale" else expit(narrow)


def logit_noise(sampler, labelling, *shape):
    return {"weak": 0.25, "strong": 0.08}[labelling.separation] * sampler.noise(*shape)


def permuted(form, sampler, labelling, values, *axes, **traits):
    name = new_name(sampler)

    def arrange(orders):
        return {name: reorder(values, orders[labelling.number], *axes)}

    return Part(form, name, arrange, dict.fromkeys(axes, labelling.number), **traits)


def numbered(sampler, count):
    """A stem, and `count` names that differ by a number."""
    stem, first = new_name(sampler), sampler.pick(0, 1)
    pattern = sampler.pick("{}_{}", "{}{}", "{}_{}_sd", "b_{}{}_x")
    return stem, [pattern.format(stem, first + number) for number in range(count)]


def _apart(form, sampler, labelling, values, *axes, **traits):
    """One variable for each component."""
    stem, names = numbered(sampler, labelling.components)

    def arrange(orders):
        return dict(zip(names, reorder(values, orders[labelling.number], *axes).swapaxes(0, 1), strict=True))

    return Part(form, stem, arrange, **traits)


def vector(sampler, labelling):
    return permuted("vector", sampler, labelling, in_some_units(sampler, separated(sampler, labelling)), 0)


def matrix(sampler, labelling):
    columns = sampler.pick(*(length for length in range(1, 7) if length != labelling.components))
    return _on_either_axis("matrix", sampler, labelling, columns)


def square(sampler, labelling):
    """As many features as components."""
    return _on_either_axis("square matrix", sampler, labelling, labelling.components)


def _on_either_axis(form, sampler, labelling, columns):
    values, axis = in_some_units(sampler, separated(sampler, labelling, columns)), sampler.pick(0, 1)
    return permuted(f"{form}, axis {axis}", sampler, labelling, np.moveaxis(values, 1, axis + 1), axis)


def flat(sampler, labelling):
    """A K x D matrix as one vector, by rows or by columns."""
    values = in_some_units(sampler, separated(sampler, labelling, sampler.pick(2, 3, 4)))
    name, order = new_name(sampler), sampler.pick("K x D", "D x K")

    def arrange(orders):
        moved = reorder(values, orders[labelling.number], 0)
        return {name: (moved if order == "K x D" else moved.swapaxes(1, 2)).reshape(len(moved), -1)}

    return Part(f"flat {order}", name, arrange)


def family(sampler, labelling):
    """A scalar or a vector for each component, under numbered names."""
    others = sampler.pick((), (), (sampler.pick(2, 3, 4),))
    values = in_some_units(sampler, separated(sampler, labelling, *others))
    return _apart("numbered vectors" if others else "numbered scalars", sampler, labelling, values, 0)


def _transitions(sampler, labelling):
    size = labelling.components
    logits = sampler.random.normal(size=(size, size)) + np.diag(sampler.random.uniform(1, 3, size))
    return softmax(logits + logit_noise(sampler, labelling, size, size), axis=2)


def transitions(sampler, labelling):
    return permuted(
        "transition matrix", sampler, labelling, _transitions(sampler, labelling), 0, 1, role="transitions"
    )


def rows_apart(sampler, labelling):
    return _apart(
        "transition rows apart",
        sampler,
        labelling,
        _transitions(sampler, labelling),
        0,
        1,
        role="transitions",
    )


def weights(sampler, labelling):
    """Weights that sum to one. Of two, often only the first is kept."""
    logits = sampler.random.permutation(np.cumsum(sampler.random.uniform(0.3, 0.9, labelling.components)))
    values = softmax(logits + logit_noise(sampler, labelling, labelling.components), axis=1)
    if labelling.components > 2 or sampler.happens(0.4):
        return permuted("weights", sampler, labelling, values, 0, role="weights")
    return scalar_weight(sampler, labelling, values)


def scalar_weight(sampler, labelling, values, form="scalar weight", **traits):
    name = new_name(sampler)

    def arrange(orders):
        return {name: reorder(values, orders[labelling.number], 0)[:, 0]}

    return Part(form, name, arrange, role="weights", **traits)


def equal_variances(sampler, labelling):
    values = np.exp(sampler.random.normal() + 0.1 * sampler.noise(labelling.components))
    return permuted("equal variances", sampler, labelling, values, 0, alike=True)


def either_way(sampler, labelling):
    """A weight near a half, or a contrast of no effect: switching leaves their distribution as it is."""
    if labelling.components > 2 or sampler.happens(0.3):
        return contrast(sampler, labelling, has_effect=False)
    values = softmax(logit_noise(sampler, labelling, 2), axis=1)
    return scalar_weight(sampler, labelling, values, "scalar weight near a half", may_stay=True)


def contrast(sampler, labelling, has_effect=True):
    """Coefficients less those of the first or the last class, which is kept as zeros or left out."""
    others = sampler.pick((), (), (sampler.pick(2, 3, 4),))
    values = (
        separated(sampler, labelling, *others) if has_effect else sampler.noise(labelling.components, *others)
    )
    values *= 10 ** sampler.random.uniform(-2, 0)
    name, reference, keeps_zero = new_name(sampler), sampler.pick(0, -1), sampler.happens(0.5)
    axis = sampler.random.integers(len(others) + 1)

    def arrange(orders):
        moved = reorder(values, orders[labelling.number], 0)
        based = moved - moved[:, [reference]]
        return {name: np.moveaxis(based if keeps_zero else np.delete(based, reference, 1), 1, axis + 1)}

    form = f"contrast, {'last' if reference else 'first'} {'zero' if keeps_zero else 'left out'}"
    form += "" if has_effect else ", of no effect"
    axes = {axis: labelling.number} if keeps_zero else {}
    return Part(form, name, arrange, axes, role="coefficients", may_stay=not has_effect)


def block_means(sampler, rows, columns):
    """A matrix whose axes follow two labellings."""
    name = new_name(sampler)
    values = separated(sampler, rows, columns.components)

    def arrange(orders):
        return {name: reorder(reorder(values, orders[rows.number], 0), orders[columns.number], 1)}

    return Part("block means", name, arrange, {0: rows.number, 1: columns.number})


def labels(sampler, labelling, error, is_ragged=False, section="posterior", groups=None):
    """Allocations from 0 or 1. Ragged ones are tracks of unequal length, padded with NaN or -1.

    `groups` is each unit's group in each draw. By default it strays from the truth in a share `error`.
    """
    name, first, padding = new_name(sampler), sampler.pick(0, 1), sampler.pick(np.nan, -1)
    if groups is None:
        groups = sampler.labels(labelling.truth, labelling.components, error)
    units, dtype = len(labelling.truth), sampler.pick(int, float)
    lengths = np.diff([0, *np.sort(sampler.random.choice(np.arange(1, units), 2, replace=False)), units])
    steps = max(lengths.max(), lengths.min() + 1)

    def arrange(orders):
        values = first + np.take_along_axis(np.argsort(orders[labelling.number], axis=1), groups, axis=1)
        if not is_ragged:
            return {name: values.astype(dtype)}
        tracks = np.full((sampler.draws, len(lengths), steps), padding)
        tracks[:, np.arange(steps) < lengths[:, None]] = values
        return {name: tracks}

    form = f"labels padded with {padding}" if is_ragged else "labels"
    form += "" if section == "posterior" else f" in {section}"
    form += f" ({units} units, {error:.0%} stray)"
    return Part(form, name, arrange, role="labels", section=section)


def probabilities(sampler, labelling):
    """Class probabilities that are nearly sure, or admixture shares; plain or as logs, on either axis."""
    kind, strength = sampler.pick(("class probabilities", 5.0), ("admixture shares", 1.5))
    shape = (len(labelling.truth), labelling.components)
    logits = strength * np.eye(shape[1])[labelling.truth] + 0.5 * sampler.random.normal(size=shape)
    values = softmax(logits + logit_noise(sampler, labelling, *shape), axis=2)
    values, axis = np.log(values) if sampler.happens(0.25) else values, sampler.pick(1, 1, 0)
    form = f"{kind} ({shape[0]} units)"
    return permuted(form, sampler, labelling, np.moveaxis(values, 2, axis + 1), axis, role="probabilities")
