"""From what the readers found to a chain whose variables have their meaning."""

from __future__ import annotations

from dataclasses import dataclass, replace

from dpivot._chain.source import Source
from dpivot._chain.trace import POSTERIOR
from dpivot._errors import InputError, listing
from dpivot._model.allocations import find_labellings, with_allocations
from dpivot._model.data import add_data
from dpivot._model.draw_weights import with_draw_weights
from dpivot._model.families import add_family, data_columns
from dpivot._model.mixture import Mixture
from dpivot._model.opening import source_of
from dpivot._model.probabilities import add_drawn_allocations, add_probabilities
from dpivot._model.stated import add_stated_rules, add_usual_dims, for_labelling, spread_by_name
from dpivot._options import ModelOptions, ReadOptions, as_list
from dpivot._readers.dispatch import Inputs


@dataclass(frozen=True, eq=False)
class Model:
    """An opened chain: the inputs as they were read, their draws joined, and what the variables mean."""

    inputs: Inputs
    read_options: ReadOptions
    options: ModelOptions
    source: Source
    mixtures: tuple[Mixture, ...]

    @property
    def mixture(self) -> Mixture:
        """The first mixture, which for most chains is the only one."""
        return self.mixtures[0]

    @property
    def largest(self) -> Mixture:
        """The mixture with the most units, which decides how much memory a run takes."""
        return max(self.mixtures, key=lambda mixture: mixture.units or 0)

    @property
    def notes(self) -> tuple[str, ...]:
        return (*self.source.notes, *(note for mixture in self.mixtures for note in mixture.notes))


def interpret(
    inputs: Inputs, read_options: ReadOptions, options: ModelOptions, use_labels: bool = True
) -> Model:
    """Without `use_labels`, no variable is taken for labels or class probabilities."""
    source = with_draw_weights(source_of(inputs, read_options), read_options)
    is_stated = options.first_label is not None
    first_label = options.first_label if is_stated else source.first_label
    blank = Mixture(source.chains, source.posterior, first_label=first_label, is_first_label_stated=is_stated)
    # The user's word comes first, since it rules out guesses.
    stated, others = add_stated_rules(blank, options), source.other_variables
    if not use_labels:
        plain = spread_by_name(stated) if as_list(options.component_dim) else add_usual_dims(stated)
        plain = add_data(plain, source, options.data, [], read_options)
        return Model(inputs, read_options, options, source, (plain,))
    labellings = find_labellings(stated, others, as_list(options.z or ()))
    _require_known_labellings(stated, labellings.chosen)
    mixtures = [with_allocations(stated, others, name, labellings) for name in labellings.chosen] or [stated]
    if len(mixtures) > 1:
        mixtures = [for_labelling(mixture, stated) for mixture in mixtures]
    first = _with_evidence(mixtures[0], source, read_options, options)
    if not first.other_labellings:  # with several sets of components, a name cannot say which is meant
        first = spread_by_name(first) if as_list(options.component_dim) else add_usual_dims(first)
    is_guess = first.allocation_name is not None and not (
        options.z or options.probabilities or options.family
    )
    first = replace(first, are_labels_guessed=is_guess and not source.are_replicate_runs)
    further = [add_probabilities(mixture, None) for mixture in mixtures[1:]]
    return Model(inputs, read_options, options, source, (first, *further))


def _with_evidence(
    mixture: Mixture, source: Source, read_options: ReadOptions, options: ModelOptions
) -> Mixture:
    """Add the class probabilities and the data, and draw allocations from them if there are none."""
    if options.family is None:
        mixture = add_probabilities(mixture, options.probabilities)
    mixture = add_data(
        mixture, source, options.data, data_columns(options.family), read_options, callable(options.family)
    )
    mixture = add_family(mixture, options.family)
    return add_drawn_allocations(mixture, source.constants.get(POSTERIOR, {}), options.seed)


def _require_known_labellings(stated: Mixture, labellings: list[str]) -> None:
    for name, followed in stated.followed.items():
        if unknown := sorted(set(followed.values()) - set(labellings)):
            raise InputError(
                f"`--permute` has {name} follow {unknown[0]}, but the labellings are: {listing(labellings)}. "
                "Give one of those after the @, or add it with `--z`."
            )
