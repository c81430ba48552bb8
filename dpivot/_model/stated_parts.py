"""The rules that the user states for entries and slices: ``--components line=p[0:3],p[3:6]``, ``w[1:]``."""

from __future__ import annotations

import re
from collections.abc import Sequence
from math import prod

import numpy as np

from dpivot._errors import InputError, listing
from dpivot._model.mixture import Mixture
from dpivot._model.parts import Part
from dpivot._model.rules import Basis, Permute, Rule
from dpivot._model.selection import Selection, blocks

FLAT = re.compile(r"(K|[1-9]\d*)x(K|[1-9]\d*)")


def selection_of(mixture: Mixture, name: str, parts: Sequence[Part], flag: str) -> Selection:
    """One component for each part. `flag` is the option, for errors."""
    positions = [_positions(mixture, part, flag) for part in parts]
    if len(parts) < 2 or len({each.shape for each in positions}) > 1:
        shapes = listing(f"{part} {each.shape}" for part, each in zip(parts, positions, strict=True))
        raise InputError(f"{flag} has {shapes} for {name}. Give two or more parts of one shape.")
    others = [part for rule in mixture.rules.values() for part in rule.parts_of_members]
    used = [*_entries(mixture, parts, flag)]
    taken = {entry[:2] for entry in _entries(mixture, others, flag)}
    # A weight and one minus itself are the two components of one parameter.
    if len(set(used)) < len(used) or not taken.isdisjoint(entry[:2] for entry in used):
        raise InputError(
            f"{flag} has {listing(map(str, parts))} for {name}, which uses an entry twice. Give each entry "
            "to one component of one parameter."
        )
    for part in parts:
        variable = mixture.variables[part.variable]
        first = variable.read(0, 1)[part.key] if part.is_complement else np.zeros(1)
        if part.is_complement and (variable.dtype.kind not in "iuf" or (abs(first - 0.5) > 0.5).any()):
            raise InputError(f"{flag} has {part}, but those are no numbers from 0 to 1. Leave out the 1-.")
    return Selection(name, (0,), tuple(parts), basis=Basis.STATED)


def rule_for_slice(mixture: Mixture, part: Part, words: Sequence[str], is_alone: bool) -> Rule:
    """For ``--permute`` with a slice, and the `words` after its colon.

    `is_alone` says that the option names no other slice of the variable.
    """
    positions, shape = _positions(mixture, part, "`--permute`"), mixture.variables[part.variable].shape
    index = [*part.key[1:], *[slice(None)] * (len(shape) - len(part.subscript))]
    ranges = {axis: range(shape[axis])[each] for axis, each in enumerate(index) if isinstance(each, slice)}
    if words and (pattern := FLAT.fullmatch(words[0])):
        return selection_of(mixture, str(part), _blocks(part, pattern, positions), "`--permute`")
    shortened = [axis for axis, each in ranges.items() if len(each) < shape[axis]]
    axes = [int(word) for word in words if word.isdecimal()] or shortened or list(ranges)[:1]
    if part.is_complement or len(axes) < max(1, len(words)) or not set(axes) <= ranges.keys():
        raise InputError(
            f"`--permute` names {part}, which has no such axis of components. Give a slice, like w[1:], or "
            "list the components with `--components`."
        )
    if min(len(ranges[axis]) for axis in axes) < 2:
        raise InputError(f"`--permute` names {part}, which has one component. Give a slice of two or more.")
    staying = {tuple(sorted(set(range(shape[axis])) - set(ranges[axis]))) for axis in axes}
    if is_alone and len(ranges) == len(shape) and set(shortened) <= set(axes) and len(staying) == 1:
        return Permute(part.variable, tuple(axes), fixed=staying.pop(), basis=Basis.STATED)
    if len(axes) > 1:
        raise InputError(
            f"`--permute` cuts several axes of {part}. Say which holds the components, like {part}:{axes[0]}."
        )
    written = [*part.subscript, *[(None, None)] * (len(shape) - len(part.subscript))]
    parts = [
        Part(part.variable, (*written[: axes[0]], position, *written[axes[0] + 1 :]))
        for position in ranges[axes[0]]
    ]
    return selection_of(mixture, str(part), parts, "`--permute`")


def _blocks(part: Part, pattern: re.Match[str], positions: np.ndarray) -> tuple[Part, ...]:
    sizes = [int(length) for length in pattern.groups() if length != "K"]
    is_run = len(part.subscript) == positions.ndim == 1 and (np.diff(positions) == 1).all()
    if len(sizes) != 1 or not is_run or len(positions) % sizes[0]:
        raise InputError(
            f"`--permute` reads {part} as a flat {pattern[0]} matrix, which does not fit it. Give "
            "consecutive entries of a vector, with K for the components and the other length as a number: "
            "p[0:9]:Kx3."
        )
    return blocks(part.variable, int(positions[0]), len(positions) // sizes[0], sizes[0], pattern[1] == "K")


def _positions(mixture: Mixture, part: Part, flag: str) -> np.ndarray:
    if part.variable not in mixture.variables:
        mixture.parameter(part.variable, flag)
    shape = mixture.variables[part.variable].shape
    try:
        positions = part.positions(shape)
    except IndexError:
        positions = np.empty(0)
    if not prod(positions.shape):
        raise InputError(
            f"{flag} has {part}, but {part.variable} has the shape {shape} in each draw. Give entries that "
            "it has. They count from 0, and a slice stops before its end, as in Python."
        )
    return positions


def _entries(mixture: Mixture, parts: Sequence[Part], flag: str) -> list[tuple[str, int, bool]]:
    return [
        (part.variable, position, part.is_complement)
        for part in parts
        for position in np.ravel(_positions(mixture, part, flag)).tolist()
    ]
