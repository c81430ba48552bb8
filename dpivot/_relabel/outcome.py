"""What relabelling finds: an outcome for each mixture, and the solution that joins them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import filterfalse

import numpy as np

from dpivot._chain.source import Source
from dpivot._chain.variable import Variable
from dpivot._relabel.choice.findings import Findings, states
from dpivot._relabel.counts import Counts
from dpivot._relabel.numbering import order_of_raw_labels, renumber
from dpivot._relabel.open_groups.splits import SumWeights, joined
from dpivot._relabel.problem import Problem
from dpivot._relabel.proof.examination import State
from dpivot._relabel.relabelling import Relabelling, RunWarning


@dataclass(frozen=True)
class Outcome:
    """One mixture with its relabelling, and the totals of that."""

    problem: Problem
    relabelling: Relabelling
    counts: Counts

    @property
    def has_moved(self) -> bool:
        """Whether some group takes another component than that of its own number, in some kept draw."""
        if self.relabelling.factors:
            return True
        return bool(np.trace(self.counts.assignment_counts) < self.counts.assignment_counts.sum())

    @property
    def exchangeable_components(self) -> int:
        """How many raw components the groups reach that do not stay in place."""
        return int(np.flatnonzero(self._exchangeable_counts.any(axis=0)).max(initial=0)) + 1

    @property
    def _exchangeable_counts(self) -> np.ndarray:
        counts = np.delete(self.counts.assignment_counts, self.relabelling.fixed_groups, axis=0)
        return np.delete(counts, self.relabelling.fixed, axis=1)

    def in_order_of_raw_labels(self) -> Outcome:
        order = order_of_raw_labels(self._exchangeable_counts, self.relabelling.seen_orders)
        return self.renumbered(self.relabelling.with_fixed_groups(order))

    def renumbered(self, order: np.ndarray) -> Outcome:
        counts = replace(self.counts, assignment_counts=self.counts.assignment_counts[order])
        return replace(self, relabelling=renumber(self.relabelling, order), counts=counts)


@dataclass(frozen=True)
class Modes:
    """The chains or replicate runs of each mode, the largest first. They count from 0 among those read.

    Where there are several, `main` is the largest that keeps enough draws, `differing` names the variables
    that set them apart, and `are_mixed` says that the kept draws are from more than one. Without `has_rules`,
    no single mode could show the rules, and all draws chose them.
    """

    groups: Sequence[Sequence[int]]
    main: tuple[int, ...] | None = None
    differing: tuple[str, ...] = ()
    are_mixed: bool = False
    has_rules: bool = True
    warning: RunWarning | None = None

    @property
    def teachers(self) -> list[tuple[int, ...]]:
        """The modes to learn the rules from, if there are several: the main one, or else the next."""
        return [] if self.main is None else list(dict.fromkeys([self.main, *map(tuple, self.groups[:3])]))

    def explains(self, warning: RunWarning) -> bool:
        """Whether a warning only says that the modes disagree."""
        is_shared = bool(warning.variables) and set(warning.variables) <= set(self.differing)
        return is_shared and self.are_mixed and not self.has_rules

    def positions(self, source: Source) -> list[list[int]]:
        """The same, by their positions in the input."""
        positions = source.positions
        return [[positions[each] for each in mode] for mode in self.groups]


@dataclass(frozen=True)
class Solution:
    """An outcome for each mixture, all with the same kept draws; and what they do to each variable.

    `sums` has the weights that are summed over a split group, by the labelling and the name of the rule.
    """

    outcomes: Sequence[Outcome]
    findings: Findings
    sums: Mapping[tuple[int, str], SumWeights]
    modes: Modes

    def applied_to(
        self,
        variables: Mapping[str, Variable],
        transformations: Sequence[Variable],
        mains: Sequence[Variable | None],
    ) -> dict[str, Variable]:
        """Apply the rules to any raw variables, given each labelling's transformations and ``main_of``."""
        variables = dict(variables)
        for labelling, rule in self.findings.steps:
            if not variables.keys() >= set(rule.members):
                continue
            if (main_of := mains[labelling]) is not None:
                variables |= joined(rule, self.sums.get((labelling, rule.name)), variables, main_of)
            relabelled = rule.relabelled(variables, transformations[labelling])
            variables = {
                name: each for name, each in variables.items() if name not in rule.members
            } | relabelled
        return variables

    @property
    def warnings(self) -> list[RunWarning]:
        return [
            *filter(None, [self.modes.warning]),
            *filterfalse(self.modes.explains, self.findings.warnings),
            *(each for outcome in self.outcomes for each in outcome.relabelling.warnings),
        ]

    @property
    def states(self) -> dict[str, State]:
        problems = [each.problem for each in self.outcomes]
        # A split group's labels and weights change even where its main component stays in place.
        has_moved = [
            each.has_moved or bool(each.relabelling.details.get("split_draws")) for each in self.outcomes
        ]
        return states(problems, self.findings, self.warnings, has_moved)

    @property
    def state_reasons(self) -> dict[str, str]:
        """Why each variable is doubtful, or was not examined."""
        doubtful = {name: each.reason for each in reversed(self.warnings) for name in each.variables}
        return self.findings.unexamined | doubtful
