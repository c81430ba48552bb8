"""PyMC's copies of variables on their unconstrained scale, such as ``sigma_log__`` beside ``sigma``."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from dpivot._chain.variable import Variable
from dpivot._model.rules import Permute
from dpivot._relabel.choice.candidates import Candidate, Step, changes_values, is_plain

TWIN = re.compile(r"(?P<base>.+)_(?P<transform>[a-z][a-z-]*)__")
# The transforms that work value by value.
BY_VALUE = {"log", "logodds", "interval", "lowerbound", "upperbound", "circular"}


class Twin(NamedTuple):
    name: str
    base: str
    transform: str

    def follows(self, candidate: Candidate, variables: Mapping[str, Variable]) -> Candidate | None:
        """The steps that go with those of its variable; None where the transform mixes the components."""
        shape, base_shape = variables[self.name].shape, variables[self.base].shape
        axes = [axis for step in candidate for axis in step.rule.axes]
        is_by_value = self.transform in BY_VALUE and shape == base_shape
        is_by_row = (
            self.transform == "simplex"
            and shape[:-1] == base_shape[:-1]
            and max(axes, default=0) < len(shape) - 1
        )
        if candidate and not (
            is_plain(candidate)
            and not changes_values(candidate)
            and candidate[0].rule.members == (self.base,)
            and (is_by_value or is_by_row)
        ):
            return None
        return tuple(
            Step(labelling, Permute(self.name, rule.axes, fixed=rule.fixed)) for labelling, rule in candidate
        )


def twin_of(name: str, posterior: Collection[str]) -> Twin | None:
    match = TWIN.fullmatch(name.rsplit("/", 1)[-1].replace("_log_exp_m1__", "_log__"))
    return Twin(name, match["base"], match["transform"]) if match and match["base"] in posterior else None
