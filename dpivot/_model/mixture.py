"""What the variables of a chain mean for one set of components."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import prod

import numpy as np

from dpivot._chain.numbers import Chains
from dpivot._chain.trace import Constant
from dpivot._chain.variable import Variable
from dpivot._errors import InputError, listing
from dpivot._matching.transformation import Turn
from dpivot._model.padding import Padding
from dpivot._model.rules import Rule


@dataclass(frozen=True)
class Constraint:
    """A variable that the user wants relabelled. A field that is None or empty is left to the draws.

    `stacked` are its members, if it is a family. `reference` is as in `Contrast`. With a `rule`, only the
    labelling that it follows is left open. `turn` asks for signs or a rotation.
    """

    name: str
    axes: tuple[int, ...] = ()
    is_contrast: bool = False
    reference: int | None = None
    stacked: tuple[str, ...] = ()
    rule: Rule | None = None
    turn: Turn | None = None


@dataclass(frozen=True, eq=False)
class Mixture:
    """One mixture in a chain, as far as it is known before any pass.

    Attributes
    ----------
    variables
        The posterior, with the allocations added if dpivot draws them.
    allocation_name, drawn_from
        The variable with the labels, if there is one; and what they are drawn from, if the input has none.
    padding
        The cells of that variable that are no units, if the labels are ragged.
    are_labels_guessed
        Whether dpivot chose that variable, and not the user.
    first_label, is_first_label_stated
        Whether labels count from 0 or from 1, and whether that is certain or only the format's custom.
    rules
        The rules that the options and the names of dimensions give, by their names. The draws give the rest.
    constraints
        What the user asks for, where the draws must fill in the axis, the form or the labelling.
    fixed
        The positions of the classes that stay in place, counted from 0 among all classes.
    followed
        For each variable, the labellings that the user says its axes follow.
    other_labellings
        The variables whose labels belong to other sets of components.
    log_joint, log_probabilities
        The log of weight times density, and the same normalised. Both are shaped (unit, component).
    data, new_constants
        The observations, shaped (unit, column); and the arrays that store them, if the input has none.
    unit_names
        What the chain calls its units, if it names them. The rows of the user's tables are matched to these.
    """

    chains: Chains
    variables: Mapping[str, Variable]
    allocation_name: str | None = None
    drawn_from: str | None = None
    padding: Padding | None = None
    are_labels_guessed: bool = False
    first_label: int | None = None
    is_first_label_stated: bool = False
    rules: Mapping[str, Rule] = field(default_factory=dict)
    constraints: tuple[Constraint, ...] = ()
    fixed: tuple[int, ...] = ()
    followed: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    other_labellings: tuple[str, ...] = ()
    log_joint: Variable | None = None
    log_probabilities: Variable | None = None
    data: np.ndarray | None = None
    new_constants: Mapping[str, Constant] = field(default_factory=dict)
    unit_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def draws(self) -> int:
        return len(self.chains)

    @property
    def turned(self) -> list[Constraint]:
        """What the user asks to flip or to rotate."""
        return [each for each in self.constraints if each.turn is not None]

    @property
    def allocations(self) -> Variable | None:
        """The labels of the units, without any padding."""
        if self.allocation_name is None:
            return None
        labels = self.variables[self.allocation_name]
        return labels if self.padding is None else self.padding.removed(self.allocation_name, labels)

    @property
    def units(self) -> int | None:
        return None if self.allocations is None else prod(self.allocations.shape)

    @cached_property
    def parameters(self) -> Mapping[str, Variable]:
        """The variables without the allocations, each as its rule gathers it."""
        renamed = {name for rule in self.rules.values() for name in rule.members if name != rule.name}
        hidden = {*renamed, self.allocation_name, *self.other_labellings}
        plain = {name: variable for name, variable in self.variables.items() if name not in hidden}
        return plain | {name: rule.gathered(self.variables) for name, rule in self.rules.items()}

    @property
    def known_axes(self) -> dict[str, tuple[int, ...]]:
        """The component axes of the `parameters` that have a rule."""
        return {name: rule.axes for name, rule in self.rules.items()}

    @property
    def components(self) -> int | None:
        """The fewest components that a known rule permutes."""
        rules = [rule for rule in self.rules.values() if rule.axes]
        return min((rule.components(self.parameters[rule.name].shape) for rule in rules), default=None)

    def with_rules(self, *rules: Rule) -> Mixture:
        """The mixture with these rules, in place of earlier ones of the same names."""
        return replace(self, rules={**self.rules, **{rule.name: rule for rule in rules}})

    def parameter(self, name: str, named_by: str = "") -> Variable:
        """The parameter that the user named. `named_by` is the option, for the error."""
        if name not in self.parameters:
            cause = (
                f"{named_by} names {name!r}, but the" if named_by else f"{name!r} is not in the chain. The"
            )
            raise InputError(f"{cause} parameters are: {listing(self.parameters, 20)}. Give one of those.")
        return self.parameters[name]

    def no_allocations(self, method: str = "pivotal") -> InputError:
        return InputError(
            f"The {method} method needs allocations, and no variable looks like labels or class "
            f"probabilities (there are: {listing(self.variables)}). Name the labels with `--z` or the "
            "probabilities with `--probabilities`; or pass the data and the model, like `--data y.csv "
            "--family normal:mean=mu,sd=sigma,weight=w`; or save the labels or probabilities when you "
            "sample. `--method parameters` needs none of these."
        )
