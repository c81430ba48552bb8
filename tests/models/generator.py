"""Random models whose truth is known.

Each concern has its own stream of random numbers, so a new form or kind changes few of the other models.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from tests.models import decoys, factors, forms, layouts, unsupported
from tests.models.model import Labelling, Model
from tests.models.names import named
from tests.models.sampler import Sampler

# Each with its weight.
SWITCHING = {"never": 0.12, "between chains": 0.33, "within chains": 0.35, "in every draw": 0.2}
ALWAYS_SWITCHING = {name: weight for name, weight in SWITCHING.items() if name != "never"}
EVIDENCE = {"labels": 45, "ragged": 8, "probabilities": 12, "both": 4, "predictive": 5, "none": 26}
TWO_LABELLINGS, ORDERED = 0.15, 0.2

# Every mixture has one of the first forms, whose groups lie apart, and up to three of the further ones.
FIRST_FORMS = {forms.vector: 4, forms.matrix: 1, forms.square: 1, forms.flat: 1, forms.family: 1}
PARAMETER_FORMS = FIRST_FORMS | {forms.vector: 1, forms.equal_variances: 1}
FURTHER_FORMS = PARAMETER_FORMS | {
    forms.weights: 3,
    forms.contrast: 2,
    forms.transitions: 1,
    forms.rows_apart: 1,
    forms.either_way: 0.5,
}
DECOYS = dict.fromkeys(
    [decoys.regression_terms, decoys.treatment_effects, decoys.random_effects, decoys.shared_scalar], 1
)
REGRESSION_FORMS = DECOYS | {
    decoys.hierarchical_effects: 2,
    decoys.exchangeable_effects: 2,
    decoys.skewed_effects: 2,
    decoys.correlated_terms: 2,
    decoys.proportions: 1,
}
INTEGER_FORMS = {decoys.indicator: 3, decoys.replicated_counts: 2, decoys.constant_integers: 1}
FACTORS = {factors.sign_flips: 1, factors.order_with_signs: 1, factors.rotations: 1}
SYMMETRIES = {
    unsupported.scalings: 1,
    unsupported.diagnostic_tests: 1,
    unsupported.pairwise_values: 1.5,
    unsupported.second_mixture: 1,
}


@dataclass
class Draft:
    """A model while it is put together."""

    sampler: Sampler
    labellings: list = field(default_factory=list)
    parts: list = field(default_factory=list)
    anchors: list = field(default_factory=list)

    def stream(self, concern):
        """The stream of a concern of the labelling that is added next."""
        return self.sampler.stream(f"{concern} {len(self.labellings)}")

    def labelling(self, switchings=SWITCHING, components=(2, 2, 3, 3, 3, 4, 5), separation=None):
        """The next labelling. Each group has at least three units."""
        sampler = self.stream("labelling")
        switching = sampler.choose("switching", switchings)
        if switching == "between chains" and sampler.chains == 1:
            switching = "within chains"
        size = sampler.pick(*components)
        units = max(sampler.pick(10, 24, 40, 60, 120), 3 * size + 1)
        sizes = 3 + sampler.random.multinomial(units - 3 * size, sampler.random.dirichlet(np.full(size, 6.0)))
        truth = sampler.random.permutation(np.repeat(np.arange(size), sizes))
        separation = separation or sampler.pick("weak", "strong", "strong")
        # A few swapped draws of overlapping groups would leave no trace.
        orders = sampler.orders(size, switching, least_share=0.1 if separation == "weak" else 0)
        return Labelling(len(self.labellings), size, truth, separation, switching, orders)

    def some(self, concern, weights, labelling, counts):
        """Parts in forms that are chosen by `weights`. Their number is one of `counts`."""
        sampler = self.stream(concern)
        streams = [sampler.stream(str(number)) for number in range(sampler.pick(*counts))]
        return [each.choose("form", weights)(each, labelling) for each in streams]

    def add(self, labelling, parts):
        """The first of the parts in the posterior is the anchor."""
        self.anchors.append(len(self.parts) + [part.section for part in parts].index("posterior"))
        self.labellings.append(labelling)
        self.parts += parts

    def add_mixture(self, switchings=SWITCHING, evidence=EVIDENCE, first=1, further=range(4)):
        labelling = self.labelling(switchings)
        parts = _evidence(self.stream("evidence"), labelling, evidence)
        parts += self.some("first", FIRST_FORMS, labelling, [first])
        self.add(labelling, parts + self.some("further", FURTHER_FORMS, labelling, further))

    def add_decoys(self, concern="decoys", weights=DECOYS, counts=range(3)):
        mixtures = [each for each in self.labellings if isinstance(each, Labelling)]
        like = self.stream(f"size of {concern}").pick(*mixtures or [self.labelling()])
        self.parts += self.some(concern, weights, like, counts)


def _error(sampler):
    return sampler.pick(0, 0.02, 0.05, 0.13)


def _evidence(sampler, labelling, weights):
    """The parts that say where the units are."""
    kind, error, parts = sampler.choose("kind", weights), _error(sampler), []
    if kind in ("labels", "both", "ragged"):
        parts.append(forms.labels(sampler, labelling, error, is_ragged=kind == "ragged"))
    if kind == "predictive":
        parts.append(forms.labels(sampler, labelling, error, section="posterior_predictive"))
    if kind in ("probabilities", "both"):
        parts.append(forms.probabilities(sampler, labelling))
    return parts


def _ordinary(draft, sampler):
    if not sampler.happens(TWO_LABELLINGS):
        draft.add_mixture()
        return
    is_block_model = sampler.happens(0.5)
    for _ in range(2):
        draft.add_mixture(evidence={"labels": 1}, first=int(not is_block_model), further=range(3))
    if is_block_model:
        draft.parts.append(forms.block_means(sampler, *draft.labellings))


def _fixed_class(draft, sampler):
    """At least one parameter has no entry for the class, which tells it from a component that never moved."""
    labelling = draft.labelling(components=(2, 2, 3, 3, 4))
    fixed = layouts.FixedClass.beside(sampler, labelling)
    evidence = sampler.choose("evidence", {"labels": 45, "probabilities": 10, "both": 5, "none": 40})
    parts = (
        [fixed.labels(sampler.stream("labels"), _error(sampler))] if evidence in ("labels", "both") else []
    )
    if evidence in ("probabilities", "both"):
        parts.append(fixed.probabilities(sampler.stream("probabilities")))
    parts += draft.some("first", FIRST_FORMS | {forms.vector: 12}, labelling, [1])
    parts += draft.some("further", PARAMETER_FORMS | {forms.vector: 4}, labelling, range(3))
    parts.append(fixed.weights(sampler.stream("weights")))
    if sampler.happens(0.25):
        parts.append(fixed.vector(sampler.stream("vector")))
    draft.add(labelling, parts)


def _blocks(draft, sampler):
    labelling = draft.labelling(components=(2, 2, 3, 3, 4))
    evidence = _evidence(draft.stream("evidence"), labelling, {"labels": 2, "none": 3})
    draft.add(labelling, [*evidence, layouts.blocks(sampler, labelling)])


def _absent_components(draft, sampler):
    draft.add(*layouts.with_absent_components(sampler, draft.labelling(ALWAYS_SWITCHING, components=(2, 3))))


def _indicators(draft, sampler):
    if sampler.happens(0.65):
        draft.add_mixture(SWITCHING | {"never": 0.5}, further=range(3))
    else:
        draft.add_decoys("regression", REGRESSION_FORMS, [1])
    draft.add_decoys("integers", INTEGER_FORMS, [1, 1, 2])


def _no_symmetry(draft, sampler):
    draft.add_decoys("regression", REGRESSION_FORMS, [1, 2, 3])


def _signs_and_rotations(draft, sampler):
    """Factors alone, beside a mixture that has nothing to do with them, or one in each of its components."""
    place = sampler.choose("place", {"alone": 6, "beside a mixture": 2, "in a mixture": 2})
    if place != "alone":
        draft.add_mixture(further=range(2))
    labelling = draft.labelling(ALWAYS_SWITCHING, separation="strong")
    if place == "in a mixture":
        draft.add(*factors.signs_of_components(sampler, labelling, draft.labellings[0]))
    else:
        draft.add(*sampler.choose("symmetry", FACTORS)(sampler, labelling))


def _stuck_chain(draft, sampler):
    labelling, chain = draft.labelling(separation="strong"), int(sampler.random.integers(sampler.chains))
    evidence, parts = sampler.choose("evidence", {"labels": 1, "stuck labels": 1, "none": 2}), []
    if evidence == "labels":
        parts.append(forms.labels(sampler, labelling, _error(sampler)))
    if evidence == "stuck labels":
        parts.append(unsupported.stuck_labels(sampler, labelling, _error(sampler), chain))
    parts += [unsupported.stuck_vector(sampler, labelling, chain) for _ in range(sampler.pick(1, 2))]
    if sampler.happens(0.3):
        parts.append(unsupported.stuck_scalar(sampler, chain))
    draft.add(labelling, parts + draft.some("further", FURTHER_FORMS, labelling, range(2)))


def _symmetry_with_no_rule(draft, sampler):
    symmetry = sampler.choose("symmetry", SYMMETRIES)
    if symmetry is unsupported.second_mixture:
        draft.add_mixture(ALWAYS_SWITCHING, further=range(2))
    elif sampler.happens(0.4):
        draft.add_mixture(further=range(2))
    draft.add(*symmetry(sampler, draft.labelling(ALWAYS_SWITCHING, separation="strong")))


# Each with its weight.
KINDS = {
    "ordinary": (_ordinary, 45),
    "fixed class": (_fixed_class, 10),
    "blocks": (_blocks, 8),
    "absent components": (_absent_components, 6),
    "indicators": (_indicators, 8),
    "no symmetry": (_no_symmetry, 7),
    "signs and rotations": (_signs_and_rotations, 14),
    "stuck chain": (_stuck_chain, 5),
    "symmetry with no rule": (_symmetry_with_no_rule, 7),
}


def generate(seed):
    sampler = Sampler(np.random.default_rng(seed), chains=1, length=1, autocorrelation=0)
    kind = sampler.choose("kind", {kind: share for kind, (_, share) in KINDS.items()})
    sampler = replace(
        sampler,
        chains=sampler.pick(2, 3, 4, 4) if kind == "stuck chain" else sampler.pick(1, 2, 2, 3, 4, 4),
        length=sampler.pick(150, 250),
        autocorrelation=sampler.pick(0, 0, 0.5, 0.9),
    )
    draft, (build, _) = Draft(sampler), KINDS[kind]
    build(draft, sampler.stream(kind))
    draft.add_decoys()
    model = Model(seed, kind, sampler, draft.labellings, draft.parts, draft.anchors)
    model = named(model, sampler.stream("names"))
    return replace(model, options=_options(model, sampler.stream("options")))


def _options(model, sampler):
    vectors = [
        part.stem
        for part in model.parts
        if part.form == "vector" and model.labellings[part.axes[0]].switching != "never"
    ]
    is_ordered = model.is_supported and vectors and sampler.happens(ORDERED)
    return {"order_by": sampler.pick(*vectors)} if is_ordered else {}
