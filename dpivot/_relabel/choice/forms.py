"""The forms other than whole axes that a variable may have. Each function gives the rules that fit."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from dpivot._model.rules import Flat, Rule, Translate
from dpivot._model.value_rules import Complement, Contrast
from dpivot._relabel.choice.candidates import Size
from dpivot._relabel.choice.subjects import SampledVariable


def complements(sampled: SampledVariable, size: Size) -> Iterator[Rule]:
    is_share = sampled.present.min() >= 0 and sampled.present.max() <= 1 and not sampled.is_whole
    if size.components == 2 and is_share and not sampled.subject.is_family:
        yield Complement(sampled.subject.name, (0,))


def flat_matrices(sampled: SampledVariable, size: Size) -> Iterator[Rule]:
    subject, components = sampled.subject, size.components
    if len(subject.shape) != 1 or subject.is_family or sampled.columns is not None:
        return
    other, rest = divmod(subject.shape[0], components)
    if other > 1 and not rest:
        yield Flat(subject.name, (0,), (components, other))
        yield Flat(subject.name, (1,), (other, components))
        if other == components:
            yield Flat(subject.name, (0, 1), (components, components))


def contrasts(sampled: SampledVariable, size: Size) -> Iterator[Rule]:
    subject, components = sampled.subject, size.components
    stacked = subject.members if subject.is_family else ()
    if sampled.is_whole:
        return
    for axis, length in enumerate(subject.shape[:1] if stacked else subject.shape):
        if length == components - 1:
            for reference in (0, -1) if components > 2 else (0,):
                yield Contrast(subject.name, (axis,), reference, stacked=stacked)
        elif length == components == sampled.values.shape[axis + 1]:
            by_class = np.moveaxis(sampled.values, axis + 1, 0).reshape(length, -1)
            for position in np.flatnonzero(~by_class.any(axis=1))[:1].tolist():
                reference = -1 if position == length - 1 else position
                yield Contrast(subject.name, (axis,), reference, has_zero=True, stacked=stacked)
    if components == 2 and not stacked and 1 not in subject.shape:  # log odds change their sign on a swap
        yield Contrast(subject.name, (0,), stacked=subject.members)


def translations(sampled: SampledVariable, size: Size) -> Iterator[Rule]:
    labels = sampled.present[sampled.present >= 0]  # -1 is padding
    if sampled.is_whole and labels.size and sampled.present.min() >= -1 and not sampled.subject.is_family:
        for first in (0, 1):
            if first <= labels.min() < labels.max() < first + size.components + len(size.fixed):
                yield Translate(sampled.subject.name, first=first, fixed=size.fixed)
