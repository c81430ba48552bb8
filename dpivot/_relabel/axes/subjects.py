"""What a rule can be about, one variable or a family of them, and its values in the sampled draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from dpivot._chain.sampling import evenly, read_at
from dpivot._chain.variable import Variable
from dpivot._engine.passes import Engine
from dpivot._engine.selection import Request, fetch_all
from dpivot._relabel.axes.sample import TESTING, Sample

# A longer axis is cut down to about half as many entries. A vector gets more, as it may be a flat matrix.
LONG_AXIS, LONG_VECTOR = 64, 2048
# The values held for one subject and for all, and the bytes read for one subject.
SUBJECT_VALUES, ALL_VALUES, READ_BYTES = 1 << 17, 1 << 23, 128 << 20
FEWEST_DRAWS, BATCH_BYTES = 32, 32 << 20


@dataclass(frozen=True, eq=False)
class Subject:
    """One variable, or a family whose `variables` may each be one component."""

    name: str
    variables: Mapping[str, Variable]

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def is_family(self) -> bool:
        return len(self.variables) > 1

    @property
    def shape(self) -> tuple[int, ...]:
        """A family's members count as a first axis."""
        shape = self.variables[self.members[0]].shape
        return (len(self.variables), *shape) if self.is_family else shape

    @property
    def dims(self) -> tuple[str, ...]:
        dims = self.variables[self.members[0]].dims
        return ("", *dims) if self.is_family else dims

    @property
    def is_numeric(self) -> bool:
        return all(each.dtype.kind in "biuf" and prod(each.shape) for each in self.variables.values())


@dataclass(frozen=True, eq=False)
class Case:
    """A subject in some `rows` of the sample. `blocks` are its members as floats, with long axes cut down."""

    subject: Subject
    rows: np.ndarray
    blocks: Sequence[np.ndarray]

    @cached_property
    def values(self) -> np.ndarray:
        """One array, with the axes of the subject after the draws."""
        return np.stack(self.blocks, axis=1) if self.subject.is_family else self.blocks[0]

    @cached_property
    def present(self) -> np.ndarray:
        """The values that are not missing, as a vector."""
        return self.values[~np.isnan(self.values)]

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.present == np.floor(self.present)).all())

    @cached_property
    def resolution(self) -> float:
        """The least scale that an entry is given, so that a constant one has a likelihood too."""
        if self.is_whole:
            return 0.3  # as rounding makes
        sizes = abs(self.present[self.present != 0])
        return max(1e-12 * float(np.median(sizes)), 1e-300)


def read_cases(engine: Engine, subjects: Sequence[Subject], sample: Sample) -> list[Case]:
    """The workers read the values, and only what is left after cutting comes to the driver."""
    first = max(moves.components for moves in sample.labellings)
    room = min(SUBJECT_VALUES, ALL_VALUES // max(1, len(subjects)))
    leaders = [subject.variables[subject.members[0]] for subject in subjects]
    shapes = [_cut_shape(leader.shape, first) for leader in leaders]
    rows = []
    for subject, shape in zip(subjects, shapes, strict=True):
        draw_bytes = sum(each.draw_bytes for each in subject.variables.values())
        affordable = min(room // (len(subject.variables) * prod(shape)), READ_BYTES // draw_bytes)
        rows.append(sample.rows_for(max(FEWEST_DRAWS, affordable)))
    long = {
        at: Request(leader, sample.draws[rows[at]])
        for at, leader in enumerate(leaders)
        if shapes[at] != leader.shape
    }
    chosen = engine.map(TESTING.title, _columns_to_keep, list(long.values()), first) if long else ()
    columns = dict(zip(long, chosen, strict=True))
    requests = [
        Request(variable, sample.draws[rows[at]], columns.get(at))
        for at, subject in enumerate(subjects)
        for variable in subject.variables.values()
    ]
    values = iter(fetch_all(engine, TESTING.title, requests))
    return [
        Case(subject, rows[at], [_as_floats(next(values), shapes[at]) for _ in subject.members])
        for at, subject in enumerate(subjects)
    ]


def _cut_shape(shape: tuple[int, ...], first: int) -> tuple[int, ...]:
    longest = LONG_VECTOR if len(shape) == 1 else LONG_AXIS
    return tuple(length if length <= longest else min(length, first + longest // 2) for length in shape)


def _as_floats(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    floats = values.reshape(len(values), *shape).astype(np.float64)
    return np.where(np.isfinite(floats), floats, np.nan)


def _columns_to_keep(request: Request, first: int) -> np.ndarray:
    """The positions in a flattened draw that are left when its long axes are cut down.

    A long axis keeps its `first` entries, which labels could point to, some evenly spaced ones, and those
    that vary most: the components may differ in a few entries only.
    """
    variable, draws, _ = request
    counts = _cut_shape(variable.shape, first)
    few = read_at(variable, draws[evenly(len(draws), max(2, min(8, BATCH_BYTES // variable.draw_bytes)))])
    with np.errstate(invalid="ignore", over="ignore"):
        variance = np.nan_to_num(few.var(axis=0, dtype=np.float64), posinf=0)
    entries = [np.arange(count) for count in counts]
    for axis, count in enumerate(counts):
        if count < variable.shape[axis]:
            score = np.moveaxis(variance, axis, 0).reshape(variable.shape[axis], -1).max(axis=1)
            score[:first] = score[evenly(len(score), (count - first) // 2)] = np.inf
            entries[axis] = np.sort(np.argpartition(-score, count)[:count])
    return np.ravel(np.ravel_multi_index(np.ix_(*entries), variable.shape))
