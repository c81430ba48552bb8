"""Names for variables and dimensions: meaningless, as a modeller would choose them, or misleading."""

from dataclasses import replace

from tests.models.forms import new_name
from tests.models.model import Labelling

NAMINGS = {"meaningless": 0.35, "realistic": 0.4, "misleading": 0.25}

# By role. "a" and "A" are left out, because the judge would find them in any warning.
REALISTIC = {
    "parameter": "mu sigma theta lam phi tau kappa nu",
    "weights": "w pi eta omega",
    "transitions": "Gamma P trans Q",
    "coefficients": "beta gamma alpha",
    "labels": "z zeta S alloc",
    "probabilities": "resp p_class gam",
    "everything": "theta params pars var",
    "effects": "beta alpha b u delta gamma",
    "scalar": "tau sigma_y rho psi intercept",
    "indicator": "present z included occupied",
    "counts": "y_rep y_new n_rep",
    "constant": "n site_id k",
    "loadings": "Lambda W eta F",
    "sensitivity": "se sens",
    "specificity": "sp spec",
    "pairs": "diff dist delta",
}
MISLEADING = REALISTIC | {
    "parameter": "beta b_site effect mu_rep intercept log_lik_sum slope",
    "weights": "rate sigma beta",
    "coefficients": "mu w theta",
    "labels": "year_regime state_new y_class count_type",
    "probabilities": "y_hat theta fitted",
    "effects": "mu w sigma pi mu_k",
    "scalar": "w theta pi lam",
    "indicator": "z state S",
    "counts": "s state z",
    "constant": "z cluster_id s",
    "loadings": "mu w sigma",
    "pairs": "mu w sigma",
}
DIMENSIONS = ("component", "cluster", "latent_class")


def named(model, sampler):
    """The model with names. Its parts come with meaningless ones."""
    naming = sampler.choose("naming", NAMINGS)
    model = replace(model, naming=naming, dims=_dimensions(sampler.stream("dimensions"), model, naming))
    if naming == "meaningless":
        return model
    names, parts = REALISTIC if naming == "realistic" else MISLEADING, []
    for part in model.parts:
        free = [name for name in names[part.role].split() if all(name != each.stem for each in parts)]
        parts.append(_renamed(part, sampler.pick(*free[:4])) if free else part)
    model = replace(model, parts=parts)
    return _with_false_dimension(model) if naming == "misleading" and sampler.happens(0.6) else model


def _renamed(part, stem):
    def arrange(orders):
        return {name.replace(part.stem, stem): values for name, values in part.arrange(orders).items()}

    return replace(part, stem=stem, arrange=arrange)


def _dimensions(sampler, model, naming):
    """Mostly none. Two labellings with equally many components may share one name."""
    sizes = [each.components for each in model.labellings if isinstance(each, Labelling)]
    if len(sizes) == 2 and sizes[0] == sizes[1] and sampler.happens(0.6):
        return [sampler.pick("component", new_name(sampler))] * len(model.labellings)
    if naming == "realistic" and sampler.happens(0.5):
        return sampler.random.permutation(DIMENSIONS).tolist()[: len(model.labellings)]
    return [new_name(sampler) for _ in model.labellings] if sampler.happens(0.3) else None


def _with_false_dimension(model):
    """One decoy gets the dimension `component`, if no axis of another length has it."""
    length = model.fit()["posterior"].sizes.get("component")
    for position, part in enumerate(model.parts):
        shapes = [values.shape[1:] for values in model.raw(part).values()]
        if part.role == "effects" and all(shape and length in (None, shape[0]) for shape in shapes):
            parts = model.parts.copy()
            parts[position] = replace(part, first_dim="component")
            return replace(model, parts=parts)
    return model
