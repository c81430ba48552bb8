"""All chains of a run, joined and checked: what was read, and nothing about what it means."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dpivot._chain.numbers import Chains
from dpivot._chain.trace import POSTERIOR, Constant
from dpivot._chain.variable import Variable
from dpivot._chain.weights import DrawWeights
from dpivot._storage.location import Location

# The format of replicate runs of an admixture program, and their only variable.
REPLICATE_RUNS, RUN_SHARES = "replicate runs", "q"


def no_check() -> None:
    """The last check of draws that cannot change."""


@dataclass(frozen=True, eq=False)
class Source:
    """The draws of the input, after burn-in and thinning.

    Attributes
    ----------
    sections, constants, attrs
        The variables with draws, the arrays without, and the attributes, each by section: ``"posterior"``,
        ``"sample_stats"`` and so on.
    notes, warnings
        What the readers left out or assumed, and what they doubt.
    locations, fingerprint
        The files that were read, and a digest that changes when one does. It is None for input in memory.
    last_check
        Raises if the draws have changed since they were opened.
    driver_only
        Whether some variables lie in this machine's memory or temporary folder.
    first_label
        Whether the file's format counts from 0 or from 1, if it has a custom.
    weights
        How much each draw counts, unless all count alike.
    chosen
        The position in the input of each chain, or of each replicate run. By default they count from 0.
    """

    format: str
    chains: Chains
    sections: Mapping[str, Mapping[str, Variable]]
    constants: Mapping[str, Mapping[str, Constant]] = field(default_factory=dict)
    attrs: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    locations: tuple[Location, ...] = ()
    fingerprint: str | None = None
    last_check: Callable[[], None] = no_check
    driver_only: bool = False
    first_label: int | None = None
    weights: DrawWeights | None = None
    chosen: tuple[int, ...] | None = None

    def __len__(self) -> int:
        return len(self.chains)

    @property
    def are_replicate_runs(self) -> bool:
        """Whether each draw is the estimate of a run of its own, and no step of a Markov chain."""
        return self.format == REPLICATE_RUNS

    @property
    def positions(self) -> tuple[int, ...]:
        """What ``--chains`` calls each chain, or each replicate run."""
        return self.chosen or tuple(range(len(self if self.are_replicate_runs else self.chains.names)))

    @property
    def posterior(self) -> Mapping[str, Variable]:
        return self.sections[POSTERIOR]

    @property
    def other_variables(self) -> dict[str, Variable]:
        """The variables outside the posterior, named like ``posterior_predictive/y``."""
        return {
            qualified(section, name): variable
            for section, variables in self.sections.items()
            if section != POSTERIOR
            for name, variable in variables.items()
        }


def qualified(section: str, name: str) -> str:
    """A variable's name with its section in front, unless that is the posterior."""
    return name if section == POSTERIOR else f"{section}/{name}"
