"""What a rule can be about, one variable or several, and its values in the sampled draws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np

from dpivot._chain.sampling import evenly, read_at
from dpivot._chain.variable import Variable
from dpivot._engine.passes import Engine
from dpivot._engine.selection import Request, fetch_all
from dpivot._model.shares import sums_to_one
from dpivot._relabel.choice.sample import TESTING, Sample

# A longer axis is cut down to about half as many entries. A vector gets more, as it may be a flat matrix.
LONG_AXIS, LONG_VECTOR = 64, 2048
# The values held for one subject and for all, and the bytes read for one subject.
SUBJECT_VALUES, ALL_VALUES, READ_BYTES = 1 << 17, 1 << 23, 128 << 20
FEWEST_DRAWS, BATCH_BYTES = 32, 32 << 20
NUMBERS, TEXT = "biuf", "OSUT"


@dataclass(frozen=True, eq=False)
class Subject:
    """One variable; a family, whose variables may each be one component; or all that a stated rule joins.

    Only with `may_be_cut` are long axes cut down.
    """

    name: str
    variables: Mapping[str, Variable]
    may_be_cut: bool = True

    @property
    def members(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def is_family(self) -> bool:
        return len(self.variables) > 1 and len({each.shape for each in self.variables.values()}) == 1

    @property
    def shape(self) -> tuple[int, ...]:
        """A family's members count as a first axis. Variables of several shapes count as one vector."""
        shapes = [each.shape for each in self.variables.values()]
        if self.is_family:
            return (len(shapes), *shapes[0])
        return shapes[0] if len(shapes) == 1 else (sum(map(prod, shapes)),)

    @property
    def dims(self) -> tuple[str, ...]:
        dims = self.variables[self.members[0]].dims
        return dims if len(self.variables) == 1 else ("", *dims)[: len(self.shape)]

    @property
    def is_readable(self) -> bool:
        """Text is, since equal words can be given equal numbers."""
        return all(each.dtype.kind in NUMBERS + TEXT and prod(each.shape) for each in self.variables.values())

    @property
    def is_text(self) -> bool:
        return any(each.dtype.kind in TEXT for each in self.variables.values())

    def joined(self, blocks: Sequence[np.ndarray]) -> np.ndarray:
        """One array from a block of draws of each member, or of the first few."""
        if self.is_family:
            return np.stack(blocks, axis=1)
        return blocks[0] if len(blocks) == 1 else np.hstack([each.reshape(len(each), -1) for each in blocks])


@dataclass(frozen=True, eq=False)
class SampledVariable:
    """A subject in some `rows` of the sample. `blocks` are its members, as floats that are finite or NaN.

    Where long axes were cut down, `columns` has the positions that are left of a flattened draw.
    """

    subject: Subject
    rows: np.ndarray
    blocks: Mapping[str, np.ndarray]
    columns: np.ndarray | None = None

    @cached_property
    def values(self) -> np.ndarray:
        """One array, with the axes of the subject after the draws."""
        return self.subject.joined(list(self.blocks.values()))

    @cached_property
    def present(self) -> np.ndarray:
        """The values that are not missing, as a vector."""
        return self.values[~np.isnan(self.values)]

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.present == np.floor(self.present)).all())

    @cached_property
    def are_ranks(self) -> bool:
        """Whether every draw has the same few whole numbers, each once."""
        if self.values.ndim != 2 or not self.is_whole:
            return False
        return bool(
            (np.sort(self.values, axis=1) - self.values.min() == np.arange(self.values.shape[1])).all()
        )

    @cached_property
    def are_shares(self) -> bool:
        """Whether the values sum to one along their last axis."""
        return (
            self.values.ndim > 1 and self.columns is None and not self.is_whole and sums_to_one(self.values)
        )

    @cached_property
    def are_covariances(self) -> bool:
        """Whether every draw is a symmetric matrix that is positive definite."""
        values = self.values
        if values.ndim != 3 or values.shape[1] != values.shape[2]:
            return False
        return np.allclose(values, values.swapaxes(1, 2)) and bool((np.linalg.eigvalsh(values) > 0).all())

    @cached_property
    def resolution(self) -> float:
        """The standard deviation of rounding, to whole numbers, to a few decimals or to the type."""
        some = self.present[:: -(-len(self.present) // 1024) or 1]
        epsilon = max(
            float(np.finfo(each.dtype if each.dtype.kind == "f" else float).eps)
            for each in self.subject.variables.values()
        )
        for decimals in range(0 if self.is_whole else 1, 7):
            if (abs(some - some.round(decimals)) <= epsilon * abs(some)).all():
                return 10.0**-decimals / 12**0.5
        return max(4 * max(epsilon, 1e-12) * float(np.median(abs(some[some != 0]))), 1e-150)

    def only(self, rows: np.ndarray) -> SampledVariable:
        """`rows` are positions among its own."""
        return replace(
            self, rows=self.rows[rows], blocks={key: each[rows] for key, each in self.blocks.items()}
        )


def read_subjects(
    engine: Engine, subjects: Sequence[Subject], sample: Sample, components: int, all_rows: bool = False
) -> list[SampledVariable]:
    """The workers read the values, and only what is left after cutting comes to the driver.

    A long axis keeps at least its first `components` entries. Unless `all_rows`, a large subject has fewer.
    """
    room = min(SUBJECT_VALUES, ALL_VALUES // max(1, len(subjects)))
    rows = [
        sample.rows_for(len(sample.draws) if all_rows else affordable_draws([each], components, room))
        for each in subjects
    ]
    long = {
        at: Request(subject.variables[subject.members[0]], sample.draws[rows[at]])
        for at, subject in enumerate(subjects)
        if any(cut_shape(subject, each, components) != each.shape for each in subject.variables.values())
    }
    chosen = engine.map(TESTING.title, _columns_to_keep, list(long.values()), components) if long else ()
    columns = dict(zip(long, chosen, strict=True))
    requests = [
        Request(variable, sample.draws[rows[at]], columns.get(at))
        for at, subject in enumerate(subjects)
        for variable in subject.variables.values()
    ]
    values, sampled = iter(fetch_all(engine, TESTING.title, requests)), []
    for at, subject in enumerate(subjects):
        blocks = [
            next(values).reshape(len(rows[at]), *cut_shape(subject, each, components))
            for each in subject.variables.values()
        ]
        floats = dict(zip(subject.members, _as_floats(subject, blocks), strict=True))
        sampled.append(SampledVariable(subject, rows[at], floats, columns.get(at)))
    return sampled


def affordable_draws(subjects: Sequence[Subject], components: int, room: int) -> int:
    """How many draws of all these fit into `room` values, and can be read quickly."""
    pairs = [(subject, each) for subject in subjects for each in subject.variables.values()]
    entries = sum(prod(cut_shape(subject, each, components)) for subject, each in pairs)
    draw_bytes = sum(each.draw_bytes for _, each in pairs)
    return max(FEWEST_DRAWS, min(room // max(1, entries), READ_BYTES // max(1, draw_bytes)))


def cut_shape(subject: Subject, variable: Variable, components: int) -> tuple[int, ...]:
    return _cut(variable.shape, components) if subject.may_be_cut else variable.shape


def _cut(shape: tuple[int, ...], components: int) -> tuple[int, ...]:
    longest = LONG_VECTOR if len(shape) == 1 else LONG_AXIS
    # A rotation of a matrix shows only in several rows for each column.
    tall = 4 * min(shape) if len(shape) == 2 and min(shape) <= longest else 0
    kept = max(components + longest // 2, tall)
    return tuple(length if length <= longest else min(length, kept) for length in shape)


def _as_floats(subject: Subject, blocks: list[np.ndarray]) -> list[np.ndarray]:
    if subject.is_text:
        words = np.unique(np.concatenate([each.astype(object).astype(str).ravel() for each in blocks]))
        return [np.searchsorted(words, each.astype(object).astype(str)).astype(float) for each in blocks]
    # Squares of larger values would overflow.
    return [np.where(abs(floats := each.astype(np.float64)) < 1e150, floats, np.nan) for each in blocks]


def _columns_to_keep(request: Request, components: int) -> np.ndarray:
    """The positions in a flattened draw that are left when its long axes are cut down.

    A long axis keeps its first entries, which labels could point to, some evenly spaced ones, and those
    that vary most: the components may differ in a few entries only.
    """
    variable, draws, _ = request
    counts, variance = _cut(variable.shape, components), np.zeros(variable.shape)
    if variable.dtype.kind in NUMBERS:
        few = evenly(len(draws), max(2, min(8, BATCH_BYTES // variable.draw_bytes)))
        values, flat = read_at(variable, draws[few]).reshape(len(few), -1), variance.reshape(-1)
        for first in range(0, len(flat), SUBJECT_VALUES):  # a draw may take most of the memory
            part = slice(first, first + SUBJECT_VALUES)
            with np.errstate(invalid="ignore", over="ignore"):
                flat[part] = np.nan_to_num(values[:, part].var(axis=0, dtype=np.float64), posinf=0)
    entries = [np.arange(count) for count in counts]
    for axis, count in enumerate(counts):
        if count < variable.shape[axis]:
            score = np.moveaxis(variance, axis, 0).reshape(variable.shape[axis], -1).max(axis=1)
            score[:components] = score[evenly(len(score), (count - components) // 2)] = np.inf
            entries[axis] = np.sort(np.argpartition(-score, count)[:count])
    return np.ravel(np.ravel_multi_index(np.ix_(*entries), variable.shape))
