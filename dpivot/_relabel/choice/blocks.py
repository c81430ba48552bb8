"""Components as blocks of a longer vector, or of numbered scalars, with other parameters beside them.

A track is the entries that hold one parameter of all components. They are evenly spaced.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dpivot._model.parts import Part
from dpivot._model.rules import Rule
from dpivot._model.selection import Selection, blocks
from dpivot._relabel.choice.candidates import Size
from dpivot._relabel.choice.subjects import SampledVariable, Subject

LONGEST_VECTOR, MOST_COMPONENTS = 256, 16
# So many layouts go on to be scored.
MOST_LAYOUTS = 3


class Layout(NamedTuple):
    """From entry `start` on, `components` times `size` entries, as `selection.blocks` has them."""

    start: int
    components: int
    size: int
    is_interleaved: bool

    def rules(self, subject: Subject) -> tuple[Rule, ...]:
        parts = blocks(subject.name, *self)
        if not subject.is_family:
            return (Selection(subject.name, (0,), parts),)
        tracks = np.transpose([part.positions(subject.shape) for part in parts])
        return tuple(track_rule(subject, track.tolist()) for track in tracks)


def track_rule(subject: Subject, track: list[int]) -> Rule:
    if not subject.is_family:
        return Selection(subject.name, (0,), tuple(Part(subject.name, (entry,)) for entry in track))
    members = [subject.members[entry] for entry in track]
    return Selection("+".join(members), (0,), tuple(map(Part, members)))


def may_have_blocks(sampled: SampledVariable) -> bool:
    shape = sampled.subject.shape
    is_parameter = not sampled.is_whole and "/" not in sampled.subject.name
    return is_parameter and len(shape) == 1 and 2 < shape[0] <= LONGEST_VECTOR


def best_blocks(sampled: SampledVariable, size: Size) -> Iterator[tuple[Rule, ...]]:
    """The layouts whose tracks the transformation narrows most. The score then decides among them."""
    transformation, components, subject = size.transformation, size.components, sampled.subject
    if (
        transformation is None
        or transformation.turn
        or not may_have_blocks(sampled)
        or components > MOST_COMPONENTS
    ):
        return
    length, transformation = subject.shape[0], transformation[sampled.rows]
    if length <= components or length == size.units or not transformation.moved.any():
        return
    relative = transformation.relative(components)
    sources = relative.act(np.tile(np.arange(components), (len(relative), 1)), 0)
    gains = _track_gains(np.nan_to_num(sampled.values), sources, sampled.resolution)
    layouts = {}
    for each in range(1, length // components + 1):
        # A whole vector is a flat matrix, which has a form of its own.
        for start in range(
            length - each * components + 1 if each * components < length or subject.is_family else 0
        ):
            if each > 1:
                layouts[Layout(start, components, each, True)] = gains[each][start : start + each].sum()
            tracks = gains[1][start : start + each * components : components]
            layouts[Layout(start, components, each, False)] = tracks.sum()
    for layout in sorted(layouts, key=lambda each: -layouts[each])[:MOST_LAYOUTS]:
        if layouts[layout] > 0:
            yield layout.rules(subject)


def _track_gains(values: np.ndarray, sources: np.ndarray, resolution: float) -> dict[int, np.ndarray]:
    """``gains[stride][start]``: by how much aligning that track lowers the logs of its entries' variances.

    ``sources[draw, place]`` is the place in a track from which a draw's entry comes.
    """
    components, length = sources.shape[1], values.shape[1]
    values = values - np.median(values)
    shares = (sources[:, :, None] == np.arange(components)).reshape(len(values), -1).T / len(values)
    sums, squares = ((shares @ each).reshape(components, components, length) for each in (values, values**2))
    raw, places, gains = np.log(values.var(axis=0) + resolution**2), np.arange(components), {}
    for stride in range(1, length // components + 1):
        tracks = np.arange(length - stride * (components - 1))[:, None] + stride * places
        mean, square = (each[:, places, tracks].sum(axis=2) for each in (sums, squares))
        aligned = np.log(np.maximum(square - mean**2, 0) + resolution**2)
        gains[stride] = raw[tracks].sum(axis=1) - aligned.sum(axis=0)
    return gains
