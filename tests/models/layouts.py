"""Components that do not simply fill an axis: beside a fixed class, in blocks, or absent from some draws."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from tests.models import decoys, forms
from tests.models.forms import in_some_units, logit_noise, new_name, permuted, reorder, separated
from tests.models.model import Labelling, Part


@dataclass(frozen=True)
class FixedClass:
    """A class of outliers or structural zeros. `whole` is the labelling with it as one more, last group."""

    labelling: Labelling
    whole: Labelling
    place: str
    use: str

    @classmethod
    def beside(cls, sampler, labelling):
        place = sampler.pick("first", "last")
        use = sampler.pick("with units", "with units", "mostly empty", "always empty")
        own = max(2, int(sampler.random.uniform(0.05, 0.3) * len(labelling.truth))) * (use == "with units")
        truth = sampler.random.permutation(np.append(labelling.truth, np.full(own, labelling.components)))
        return cls(
            labelling, replace(labelling, components=labelling.components + 1, truth=truth), place, use
        )

    def _in_place(self, part):
        """A part of the whole labelling, arranged by the orders of the other components."""
        number, fixed = self.labelling.number, self.labelling.components

        def arrange(orders):
            whole = np.insert(orders[number], 0 if self.place == "first" else fixed, fixed, axis=1)
            return part.arrange({number: whole})

        return replace(
            part, form=f"{part.form}, fixed class {self.place}, {self.use}", arrange=arrange, axes={}
        )

    def labels(self, sampler, error):
        truth, fixed = self.whole.truth, self.labelling.components
        if self.use == "with units":
            groups = sampler.labels(truth, fixed + 1, error)
        else:
            groups = sampler.labels(truth, fixed, error)
        if self.use == "mostly empty":
            groups[sampler.random.random(groups.shape) < 0.25 / len(truth)] = fixed
        return self._in_place(forms.labels(sampler, self.whole, error, groups=groups))

    def probabilities(self, sampler):
        return self._in_place(forms.probabilities(sampler, self.whole))

    def weights(self, sampler):
        size = self.labelling.components
        logits = sampler.random.permutation(np.cumsum(sampler.random.uniform(0.3, 0.9, size)))
        values = logits + logit_noise(sampler, self.labelling, size)
        share = np.mean(self.whole.truth == size) or 0.01
        noise = logit_noise(sampler, self.labelling) if self.use == "with units" else 0.7 * sampler.noise()
        own = np.log(np.exp(logits).sum() * share / (1 - share)) + noise
        values = softmax(np.column_stack([values, own]), axis=1)
        return self._in_place(permuted("weights", sampler, self.whole, values, 0, role="weights"))

    def vector(self, sampler):
        """A parameter that the fixed class has too, as a constant or sampled."""
        values = in_some_units(sampler, separated(sampler, self.whole))
        is_constant = sampler.happens(0.5)
        if is_constant:
            values[:, -1] = values[0, -1]
        form = "vector with a constant" if is_constant else "vector"
        return self._in_place(permuted(form, sampler, self.whole, values, 0))


def blocks(sampler, labelling):
    """All parameters in one vector or in numbered scalars, as ensemble and nested samplers write them."""
    fields = [in_some_units(sampler, separated(sampler, labelling)) for _ in range(sampler.pick(1, 2, 3, 3))]
    values, layout = np.stack(fields, axis=2), sampler.pick("interleaved", "grouped")
    counts = sampler.pick((0, 1), (0, 2), (0, 3), (1, 0), (2, 0), (1, 1), (2, 1), (1, 3))
    others = [
        in_some_units(sampler, 10 * sampler.random.normal() + sampler.noise()) for _ in range(sum(counts))
    ]
    stem, first, is_vector = new_name(sampler), sampler.pick(0, 0, 1), sampler.happens(0.6)

    def arrange(orders):
        moved = reorder(values, orders[labelling.number], 0)
        moved = (moved if layout == "interleaved" else moved.swapaxes(1, 2)).reshape(len(moved), -1)
        whole = np.column_stack([*others[: counts[0]], moved, *others[counts[0] :]])
        if is_vector:
            return {stem: whole}
        return {f"{stem}_{number}": column for number, column in enumerate(whole.T, first)}

    form = f"{layout} blocks of {len(fields)} in {'a vector' if is_vector else 'scalars'}"
    return Part(f"{form}, {counts[0]} before and {counts[1]} after", stem, arrange, role="everything")


def with_absent_components(sampler, steady):
    """The labelling `steady` with further slots, and its parts, as a reversible-jump sampler writes them."""
    transient, padding = sampler.pick(1, 2, 2), sampler.pick(np.nan, 0.0)
    slots = steady.components + transient
    is_present = np.ones((sampler.draws, slots), bool)
    is_present[:, -transient:] = sampler.noise(transient) > sampler.random.uniform(0, 1.3, transient)
    orders = sampler.orders(slots, steady.switching)
    is_packed = sampler.happens(0.3)
    if is_packed:
        absent_last = np.argsort(~reorder(is_present, orders, 0), axis=1, kind="stable")
        orders = reorder(orders, absent_last, 0)
    places = np.argsort(orders, axis=1)[:, : steady.components]
    if np.unique(places, axis=0, return_counts=True)[1].max() > 0.9 * sampler.draws:
        return with_absent_components(sampler, steady)  # the steady components must move
    labelling = replace(steady, components=slots, orders=orders, transient=transient)

    def field():
        """A transient component is drawn from a prior that covers the steady ones."""
        values = separated(sampler, steady)
        prior = 2 * abs(values).max() * sampler.random.uniform(-1, 1, (sampler.draws, transient))
        return np.where(is_present, in_some_units(sampler, np.column_stack([values, prior])), padding)

    fields = [field() for _ in range(sampler.pick(2, 3))]
    arrays = [np.stack(fields, axis=2)] if sampler.happens(0.35) else fields
    form = (
        f"{steady.components} steady in {slots} slots, {'ending' if is_packed else 'padded'} with {padding}"
    )
    parts = [permuted(form, sampler, labelling, values, 0) for values in arrays]
    if sampler.happens(0.5):
        name = new_name(sampler)
        parts.append(decoys.decoy("number present", name, {name: is_present.sum(axis=1)}, role="constant"))
    return labelling, parts
