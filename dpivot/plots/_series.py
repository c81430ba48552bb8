"""One scalar of each group, draw by draw, before or after relabelling."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import isqrt, prod

import numpy as np

from dpivot._chain.sampling import evenly, in_windows, read_at
from dpivot._chain.weights import resample
from dpivot._diagnostics.groups import Entry, exchangeable, groups_along, selections
from dpivot._diagnostics.unaligned import in_runs, unaligned
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._errors import InputError
from dpivot._store.raw_sample import raw_values, stored
from dpivot._store.record import Record
from dpivot._store.scalars import by_interest, require_numeric

# More than this of a variable is not read through for a picture; runs of draws stand in.
MOST_BYTES = 1 << 30


@dataclass(frozen=True)
class Series:
    """One scalar of a parameter for each component, such as ``mu[g, 1]`` for every g."""

    name: str
    members: tuple[str, ...]  # the variable that holds it, or one variable for each component
    axes: tuple[int, ...]  # the component axes
    free: tuple[int, ...]  # the lengths of the other axes
    index: tuple[int, ...]  # the position along each of those
    complemented: bool  # it is the weight of the first of two components, and the second has the rest
    is_flat: bool = False  # it is a matrix stored as one vector, and `axes` are those of the matrix
    is_contrast: bool = False  # it may lack the reference group, so its entries are not numbered as groups
    entries: tuple[Entry, ...] = ()  # the scalar of each group, where a rule picks them one by one
    groups: tuple[int | None, ...] = ()  # the group of each relabelled entry
    letter: str = "g"  # stands for any group in the title, as "f" does for any factor

    @property
    def by_group(self) -> bool:
        return bool(self.axes) or len(self.members) > 1 or self.complemented or bool(self.entries)

    def groups_of(self, values: np.ndarray) -> list[int | None]:
        """The group of each column of values. Raw draws may have more components, which follow in order."""
        first = max((group for group in self.groups if group is not None), default=-1) + 1
        return [*self.groups, *range(first, first + values.shape[1])][: values.shape[1]]

    @property
    def title(self) -> str:
        parts = [self.letter] if len(self.members) > 1 or self.entries else []
        parts += map(str, self._place(self.letter))
        return f"{self.name}[{', '.join(parts)}]" if parts else self.name

    def _place(self, component: object) -> list[object]:
        rest = iter(self.index)
        return [
            component if axis in self.axes else next(rest) for axis in range(len(self.axes) + len(self.free))
        ]

    def _columns(self, shape: tuple[int, ...]) -> np.ndarray:
        if self.is_flat:
            count = shape[0] // self.free[0] if self.free else isqrt(shape[0])
            shape = tuple(count if axis in self.axes else self.free[0] for axis in range(2))
        components = np.arange(min((shape[axis] for axis in self.axes), default=1))
        place = [np.asarray(each) for each in self._place(components)]
        return np.atleast_1d(np.ravel_multi_index(place, shape)) if shape else components

    def _joined(self, parts: list[np.ndarray]) -> np.ndarray:
        values = np.hstack(parts).astype(float)
        return np.hstack([values, 1 - values]) if self.complemented else values

    def _picked(self, read: Callable[[str, np.ndarray], np.ndarray]) -> np.ndarray:
        """The (draw, group) values of the `entries`. ``read(variable, flat positions)`` gives the draws."""
        values: dict[Entry, np.ndarray] = {}
        for name in self.members:
            own = [entry for entry in self.entries if entry.variable == name]
            columns = read(name, np.array([entry.position for entry in own])).astype(float).T
            values |= dict(zip(own, columns, strict=True))
        return np.column_stack(
            [1 - values[each] if each.is_complement else values[each] for each in self.entries]
        )

    def has_before(self, record: Record) -> bool:
        return self._is_stored(record) or unaligned(record, self.name) is not None

    def _is_stored(self, record: Record) -> bool:
        return all(raw_values(record, name) is not None for name in self.members)

    def before(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        """The positions in the input of the raw draws that the result holds, and (draw, component) values."""
        if not self._is_stored(record) and (variable := unaligned(record, self.name)) is not None:
            positions = in_runs(record, prod(variable.shape))
            return positions, self._joined([read_at(variable, positions, self._columns(variable.shape))])
        return self._stored_before(record)

    def _stored_before(self, record: Record) -> tuple[np.ndarray, np.ndarray]:
        positions = stored(record, "position")
        raw = [values for name in self.members if (values := raw_values(record, name)) is not None]
        if positions is None or len(raw) < len(self.members):
            raise InputError(
                f"The result holds no raw draws of {self.name!r}, as it keeps those of small variables only. "
                "Plot it without before=True."
            )
        if self.entries:
            flat = {name: each.reshape(len(each), -1) for name, each in zip(self.members, raw, strict=True)}
            return positions, self._picked(lambda name, columns: flat[name][:, columns])
        return positions, self._joined(
            [each.reshape(len(each), -1)[:, self._columns(each.shape[1:])] for each in raw]
        )

    def after(self, record: Record, most: int) -> tuple[np.ndarray, np.ndarray]:
        """The positions among the kept draws of at most `most` of them, and (draw, group) values."""
        variables = [record.posterior[name] for name in self.members]
        draw_bytes = sum(each.draw_bytes for each in variables)
        if len(record) * draw_bytes <= MOST_BYTES:
            positions = evenly(len(record), most)
        else:
            positions = in_windows([len(record)], min(most, max(16, MOST_BYTES // draw_bytes)), 16)
        if record.weights is not None:
            positions = resample(record.weights, len(positions))
        if self.entries:
            return positions, self._picked(lambda name, at: read_at(record.posterior[name], positions, at))
        return positions, self._joined(
            [read_at(each, positions, self._columns(each.shape)) for each in variables]
        )


def _families(record: Record) -> dict[str, list[str]]:
    """The variables that hold each parameter that relabelling moves, in the order of the posterior."""
    info = record.info
    members = {name: [name] for name, axes in info["permuted"].items() if axes} | info.get("composites", {})
    members |= {
        name: rule["members"] for name, rule in info.get("rules", {}).items() if rule["kind"] != "labels"
    }
    owners: dict[str, list[str]] = {}
    for name in members:
        for member in members[name]:
            owners.setdefault(member, []).append(name)
    names = dict.fromkeys(owner for name in record.posterior for owner in owners.get(name, ()))
    return {name: [each for each in members[name] if each in record.posterior] for name in names}


def is_moved(record: Record, name: str) -> bool:
    return name in _families(record) or bool(_selected(record, name))


def _selected(record: Record, name: str) -> list[tuple[Entry, ...]]:
    """Each number that a selection of this name picks, or else picks from this variable, for every group."""
    by_rule = {
        rule: [
            number
            for number in zip(*entries, strict=True)
            if all(entry.variable in record.posterior for entry in number)
        ]
        for rule, entries in selections(record.info).items()
    }
    if name in by_rule:
        return by_rule[name]
    numbers = [number for each in by_rule.values() for number in each]
    return [number for number in numbers if any(entry.variable == name for entry in number)]


def parameter_names(record: Record) -> list[str]:
    """The small parameters that have a value for each group."""
    source = record.info["input"]
    small = set(by_interest(record.posterior, (), source.get("units"))) - {source.get("allocations")}
    return [name for name, members in _families(record).items() if members[0] in small]


def series(record: Record, name: str | None, index: int | Sequence[int] | None) -> Series:
    if name is None:
        if not (names := parameter_names(record)):
            raise InputError(
                "The result has no parameter with a component axis. Name a variable with var_name, or plot "
                "the membership or the co-clustering."
            )
        name = names[0]
    info = record.info
    if numbers := _selected(record, name):
        return _selected_series(record, name, numbers, index)
    members = tuple(_families(record).get(name, [name]))
    require_numeric(record.posterior, members[0])
    shape, groups = record.posterior[members[0]].shape, info["groups"]
    composite, rule = info.get("composites", {}).get(name, ()), info.get("rules", {}).get(name)
    kind = rule["kind"] if rule else None
    axes = tuple(rule["axes"] if rule else info["permuted"].get(name, ()))
    if kind == "flat":
        count = groups if shape[0] % groups == 0 else len(exchangeable(info))
        shape = tuple(count if axis in axes else shape[0] // count for axis in range(2))
    elif composite or members != (name,) or not shape or kind in ("labels", "whole"):
        axes = ()
    free = tuple(size for axis, size in enumerate(shape) if axis not in axes)
    is_weight = len(composite) == 1 and len(exchangeable(info)) == 2
    length = 2 if is_weight else min((shape[axis] for axis in axes), default=len(members))
    along = () if kind == "contrast" else tuple(groups_along(info, name, length))
    place = _position(name, index, free)
    letter = vocabulary_of(info).noun[0]
    return Series(
        name, members, axes, free, place, is_weight, kind == "flat", kind == "contrast", (), along, letter
    )


def _selected_series(
    record: Record, name: str, numbers: list[tuple[Entry, ...]], index: int | Sequence[int] | None
) -> Series:
    free = (len(numbers),) if len(numbers) > 1 or (index is not None and np.size(index)) else ()
    place = _position(name, index, free)
    entries = numbers[place[0] if place else 0]
    members = tuple(dict.fromkeys(entry.variable for entry in entries))
    along = tuple(groups_along(record.info, name, len(entries)))
    return Series(name, members, (), free, place, False, entries=entries, groups=along)


def _position(name: str, index: int | Sequence[int] | None, free: tuple[int, ...]) -> tuple[int, ...]:
    """The user's `index`, checked against the lengths of the axes that do not hold components."""
    place = (0,) * len(free) if index is None else tuple(np.atleast_1d(index).tolist())
    if len(place) != len(free) or not all(at in range(size) for at, size in zip(place, free, strict=True)):
        remedy = (
            f"Give one position, from 0, for each of its other axes, of lengths {free}."
            if prod(free) > 1
            else "Leave it out."
        )
        raise InputError(f"{name!r} has no index {index}. {remedy}")
    return tuple(map(int, place))
