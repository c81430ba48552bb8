"""The record that describes a relabelling method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from dpivot._choices import METHODS
from dpivot._engine.outline import Pass
from dpivot._errors import InputError
from dpivot._model.mixture import Mixture
from dpivot._model.numbered import numbered_families
from dpivot._options import MethodOptions
from dpivot._relabel.relabelling import Relabelling


class Need(Enum):
    """What a method cannot run without. Each value ends the sentence "It needs ..."."""

    ALLOCATIONS = "allocations: `--z`, `--probabilities`, or `--data` and `--family`"
    PROBABILITIES = "class probabilities: `--probabilities`, or `--data` and `--family`"
    DATA = "the data. Add `--data FILE`, with one row for each unit"
    PARAMETERS = "parameters with a component axis"
    ORDER = "a variable to sort by. Add `--order-by NAME`"


class Setting(NamedTuple):
    """What a method's passes depend on. `matrix` says whether the co-clustering matrix is formed."""

    mixture: Mixture
    options: MethodOptions
    matrix: bool


@dataclass(frozen=True)
class Method:
    """The checks of options, `compare` and the plan all come from these records.

    Attributes
    ----------
    name
        As in ``--method NAME``, and in `_choices.METHODS`.
    relabel
        Called as ``relabel(problem, **options)``, with just the `options` of this record.
    passes
        The passes that `relabel` makes, in their order.
    """

    name: str
    relabel: Callable[..., Relabelling]
    needs: tuple[Need, ...]
    passes: Callable[[Setting], list[Pass]]

    @property
    def options(self) -> tuple[str, ...]:
        """The fields of `MethodOptions` that the method takes."""
        return METHODS[self.name].options

    @property
    def goes_by_labels(self) -> bool:
        """If not, it goes by the parameters, and knows only the components that those have."""
        return Need.ALLOCATIONS in self.needs

    def lacks(self, mixture: Mixture, options: MethodOptions) -> Need | None:
        """The first need that is not met."""
        shapes = {name: variable.shape for name, variable in mixture.parameters.items()}
        is_met = {
            Need.ALLOCATIONS: mixture.allocations is not None,
            Need.PROBABILITIES: mixture.log_probabilities is not None,
            Need.DATA: mixture.data is not None,
            Need.PARAMETERS: any(shapes.values()) or bool(numbered_families(shapes)),
            Need.ORDER: options.order_by is not None,
        }
        return next((need for need in self.needs if not is_met[need]), None)

    def require_needs(self, mixture: Mixture, options: MethodOptions) -> None:
        need = self.lacks(mixture, options)
        if need is Need.ALLOCATIONS:
            raise mixture.no_allocations(self.name)
        if need is not None:
            raise InputError(f"The {self.name} method needs {need.value}.")
