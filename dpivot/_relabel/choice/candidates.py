"""The rules that fit a variable's shape and range. Only the draws can say which is right."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from pkgutil import resolve_name
from typing import NamedTuple

from dpivot._matching.transformation import Transformation, Turn
from dpivot._model.rules import Permute, Rule, Stack, Whole
from dpivot._relabel.choice.subjects import SampledVariable, Subject

# Functions ``(sampled, size) -> rules`` in the modules of this folder, as ``module:name``. In place of a rule
# they may give a tuple of rules, each for other members.
FORMS = (
    "forms:complements",
    "forms:flat_matrices",
    "forms:contrasts",
    "forms:translations",
    "blocks:best_blocks",
)
MOST_AXES = 4
# Among more components, a class that stays in place is sought only at either end.
FEW_COMPONENTS = 8


class Step(NamedTuple):
    """A rule, and the number of the labelling whose transformations it takes."""

    labelling: int
    rule: Rule


# What happens to a subject: its steps, the last one first. With none, it passes through.
Candidate = tuple[Step, ...]


class Size(NamedTuple):
    """The number of a labelling's exchangeable components, and the positions of any `fixed` classes.

    Unless it `is_known`, there may be more that are never used. `transformation` is that of the sampled
    draws.
    """

    components: int
    is_known: bool = True
    units: int | None = None
    fixed: tuple[int, ...] = ()
    transformation: Transformation | None = None

    def fits(self, length: int, is_vector: bool) -> bool:
        if self.is_known or length <= self.components:
            return length == self.components > 1
        return is_vector or length != self.units

    def ways_to_fix(self) -> list[tuple[int, ...]]:
        """The entries that may stay in place on a longer axis."""
        if self.fixed or not self.is_known:
            return [self.fixed] if self.fixed else []
        inner = range(1, self.components) if self.components <= FEW_COMPONENTS else ()
        return [(position,) for position in (0, self.components, *inner)]


def candidates(sampled: SampledVariable, sizes: Sequence[Size]) -> list[Candidate]:
    """Passing through comes first, then the ways to permute whole axes, then the other forms."""
    subject, forms = sampled.subject, [resolve_name(f"{__package__}.{form}") for form in FORMS]
    if len(subject.members) > 1 and not subject.is_family:
        return [()]
    listed = list(_along_axes(subject, sizes))
    for labelling, size in enumerate(sizes):
        for fixed in size.ways_to_fix() if size.components > 1 else ():
            longer = Size(size.components + len(fixed))
            for steps in _along_axes(subject, [longer], fixed):
                axes = steps[0].rule.axes if steps else ()
                if axes and sampled.values.shape[axes[0] + 1] == longer.components:
                    listed.append((Step(labelling, steps[0].rule),))
        if size.components > 1 and sampled.present.size and not subject.is_text:
            for rules in (each for form in forms for each in form(sampled, size)):
                listed.append(tuple(Step(labelling, rule) for rule in _as_tuple(rules)))
    for labelling, size in enumerate(sizes):
        if size.transformation is not None and (turn := size.transformation.turn) is not None:
            listed = list(_with_turns(sampled, listed, labelling, turn, size.components))
    return listed


def _with_turns(
    sampled: SampledVariable, listed: Sequence[Candidate], labelling: int, turn: Turn, factors: int
) -> Iterator[Candidate]:
    """Each way to permute factors is also a way to flip or rotate them. Under a rotation it is only that."""
    subject, can_turn = sampled.subject, not sampled.subject.is_text and not sampled.is_whole
    for candidate in listed:
        own = [rule for number, rule in candidate if number == labelling]
        if not own or turn is Turn.SIGNS:
            yield candidate
        if (
            own
            and can_turn
            and all(rule.axes and not rule.changes_values and not rule.is_partial for rule in own)
        ):
            yield tuple(
                Step(number, replace(rule, turn=turn) if number == labelling else rule)
                for number, rule in candidate
            )
    if factors == 1 and can_turn and not subject.is_family:
        whole = Step(labelling, Whole(subject.name, (0,), turn=turn))
        yield from ((*each, whole) for each in listed)
        # One entry of a short axis may flip alone, as an item's discrimination does beside its difficulty.
        for axis, length in enumerate(subject.shape):
            for entry in range(length) if 1 < length <= MOST_AXES else ():
                others = tuple(each for each in range(length) if each != entry)
                yield (Step(labelling, Permute(subject.name, (axis,), fixed=others, turn=turn)),)


def is_plain(candidate: Candidate) -> bool:
    """Whether it does no more than permute whole axes."""
    return all(step.rule.is_plain for step in candidate)


def changes_values(candidate: Candidate) -> bool:
    return any(step.rule.changes_values for step in candidate)


def is_rotated(candidate: Candidate) -> bool:
    """Whether it rotates a whole axis."""
    return any(step.rule.turn is Turn.ROTATION and not step.rule.fixed for step in candidate)


def followed_axes(candidate: Candidate) -> set[tuple[int, int]]:
    """Each axis of the subject that has an entry for every component, with its labelling."""
    return {(axis, labelling) for labelling, rule in candidate for axis in rule.whole_axes}


def agreed_axes(candidates: Sequence[Candidate]) -> set[tuple[int, int]]:
    """The followed axes that all these candidates have."""
    return set.intersection(*map(followed_axes, candidates)) if candidates else set()


def _as_tuple(rules: Rule | tuple[Rule, ...]) -> tuple[Rule, ...]:
    return rules if isinstance(rules, tuple) else (rules,)


def _along_axes(subject: Subject, sizes: Sequence[Size], fixed: tuple[int, ...] = ()) -> Iterator[Candidate]:
    """Each axis follows one of the labellings that its length fits, or none."""
    shape = subject.shape
    choices: list[list[int | None]] = [
        [None, *(number for number, size in enumerate(sizes) if size.fits(length, len(shape) == 1))]
        for length in shape
    ]
    for axis in [axis for axis, each in enumerate(choices) if len(each) > 1][MOST_AXES:]:
        choices[axis] = [None]
    for followed in product(*choices):
        steps = []
        for labelling in dict.fromkeys(each for each in followed if each is not None):
            axes = tuple(axis for axis, each in enumerate(followed) if each == labelling)
            rule = (
                Stack(subject.name, axes, subject.members, fixed=fixed)
                if subject.is_family
                else Permute(subject.name, axes, fixed=fixed)
            )
            steps.append(Step(labelling, rule))
        if all(len({shape[axis] for axis in step.rule.axes}) == 1 for step in steps):
            yield tuple(steps)
