"""The first pass: check every label, count the non-empty components and, where asked, the co-clustering."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import prod

import numpy as np

from dpivot._chain.variable import Variable, each_draw
from dpivot._clustering.cache import PlaneCache
from dpivot._clustering.coclustering import COUNTING_DRAWS, Counter, count_dtype
from dpivot._clustering.labels import LARGEST_LABEL, WIDE_DRAWS, BadLabel, Labels, checked
from dpivot._clustering.plane_file import Planes
from dpivot._engine.passes import Block, Engine, Tally
from dpivot._errors import InputError
from dpivot._kernels.labels import count_occupied
from dpivot._kernels.planes import packed_planes
from dpivot._kernels.popcount import pack_panels
from dpivot._model.mixture import Mixture
from dpivot._model.numbered import numbered_families
from dpivot._model.rules import Basis

# No more classes that stay in place are found unasked.
MOST_FIXED = 2
# In shorter chains, a label that only the first draw has may be chance.
FEWEST_FOR_PLACEHOLDER = 16
# A task notes about so many of its draws that have the label 0, to tell a placeholder row from the rule.
ZEROS_NOTED = 256


@dataclass(frozen=True, eq=False)
class Census:
    """What the first pass learns about the allocations.

    Attributes
    ----------
    labels
        The allocations as unsigned numbers from 0, shaped (unit,).
    components, used
        The number of components in the model, and one more than the highest label that occurs.
    occupied, histogram
        The number of non-empty components in each draw; and the number of draws with 0, 1, ... of them.
    first_label, guessed
        The input's first label; and whether it rests on an axis that may turn out not to hold components.
    counts
        The co-clustering matrix as whole numbers of draws, if it has been counted.
    """

    labels: Labels
    components: int
    used: int
    first_label: int
    occupied: Variable
    histogram: np.ndarray
    guessed: bool = False
    counts: np.ndarray | None = None

    @property
    def units(self) -> int:
        return self.labels.shape[0]

    def draws_with(self, components: int) -> Variable:
        """Whether each draw has exactly so many non-empty components."""
        return each_draw(partial(np.equal, components), self.occupied)

    def groups(self, given: int | None) -> int:
        """The number of groups: the user's, or the most frequent number of non-empty components."""
        most = len(self.histogram) - 1
        usual = most - int(np.argmax(self.histogram[::-1]))
        if given is not None and given > most:
            raise InputError(
                f"{given} groups were asked for, but no draw has more than {most} non-empty components. "
                f"Give `--groups {most}` or fewer; most often there are {usual}."
            )
        return usual if given is None else given


def take_census(
    mixture: Mixture, engine: Engine, count: bool = False, scratch: str | None = None, fixed: int = 0
) -> Census:
    """With `count`, the co-clustering is counted in the same pass. `scratch` is a folder for the cache.

    A component axis may lack an entry for up to `fixed` classes, which may turn out to stay in place.
    """
    raw = mixture.allocations
    assert raw is not None
    cache = PlaneCache.for_run(engine, prod(raw.shape), scratch)
    task = partial(_scan, cache, len(raw) if count else 0)
    try:
        totals = engine.sweep("Counting", task, {"raw": raw}, COUNTING_DRAWS if count else WIDE_DRAWS)
    except BadLabel as fault:
        raise InputError(
            fault.explain(str(mixture.allocation_name), mixture.chains.place(fault.draw))
        ) from None
    lowest, highest = int(totals["range"][:, 0].min()), int(totals["range"][:, 1].max())
    first, guessed = _first_label(mixture, lowest, highest)
    used = highest - first + 1
    if lowest == 0 and mixture.first_label != 0:
        _refuse_placeholder(mixture, totals["with_zero"])
    if lowest < first:
        raise out_of_range(
            mixture, engine, first, LARGEST_LABEL, "`--first-label` is 1. Give `--first-label 0`"
        )
    require_axes(mixture, engine, first, used, fixed)
    numbers, draws = totals["histogram"].T
    histogram = np.bincount(numbers, draws).astype(np.int64)
    labels = Labels.of(raw, first, highest, cache.sealed(totals["planes"]))
    counts = totals["counts"] if count else None
    return Census(
        labels,
        max(mixture.components or 0, used),
        used,
        first,
        totals.per_draw["occupied"],
        histogram,
        guessed,
        counts,
    )


def _scan(cache: PlaneCache, counted_draws: int, blocks: Iterator[Block]) -> Tally:
    counter, occupied, ranges = None, [], []
    with_zero: list[int] = []
    keeper = cache.keeper()
    for block in blocks:
        raw, lowest, highest = checked(block.variables["raw"], block.start, block.stop)
        labels, planes = raw - raw.dtype.type(lowest) if lowest else raw, None  # fewer bit planes
        occupied.append(count_occupied(labels, highest - lowest))
        ranges.append((lowest, highest))
        if lowest == 0 and len(with_zero) < ZEROS_NOTED:
            with_zero += (block.start + np.flatnonzero(raw.min(axis=1) == 0)[:ZEROS_NOTED]).tolist()
        if counted_draws or keeper.file is not None:
            planes = Planes(packed_planes(labels, highest - lowest), lowest, 0, len(labels))
        keeper.keep(block.start, raw, planes)
        if counted_draws and planes:
            counter = counter or Counter(range(labels.shape[1]), range(labels.shape[1]))
            counter.add(pack_panels(planes.packed), len(labels))
    extremes = np.array([[min(low for low, _ in ranges), max(high for _, high in ranges)]])
    sums = {"counts": counter.counts(count_dtype(counted_draws))} if counter else {}
    per_draw = np.concatenate(occupied)
    histogram = np.bincount(per_draw)
    numbers = np.flatnonzero(histogram)
    rows = {"range": extremes, "histogram": np.c_[numbers, histogram[numbers]], "planes": keeper.receipts()}
    rows["with_zero"] = np.array(with_zero, np.int64)
    return Tally(sums, rows, {"occupied": per_draw})


def _first_label(mixture: Mixture, lowest: int, highest: int) -> tuple[int, bool]:
    """The first label, and whether it rests on an axis that may turn out not to hold components."""
    if mixture.is_first_label_stated:
        assert mixture.first_label is not None
        return mixture.first_label, False
    if lowest == 0:
        return 0, False
    if mixture.components is not None and highest >= mixture.components:
        return 1, False
    if mixture.first_label is not None:
        return mixture.first_label, False
    if mixture.components is None:
        lengths = {length for each in mixture.parameters.values() for length in each.shape} - {mixture.units}
        vectors = {each.shape[0] for each in mixture.parameters.values() if len(each.shape) == 1}
        families = numbered_families({name: each.shape for name, each in mixture.parameters.items()})
        # The means may lack a class that stays in place, so their length then says nothing of the labels.
        fits_axis = not mixture.fixed and highest in lengths | {len(members) for _, members in families}
        if fits_axis or highest + 1 not in vectors or mixture.other_labellings:
            return 1, True
    raise unknown_first_label(mixture, highest)


def unknown_first_label(mixture: Mixture, highest: int) -> InputError:
    return InputError(
        f"The labels in {mixture.allocation_name} reach {highest} and are never 0, and the parameters have "
        "room for more components, so they could count from 0 or from 1. Add `--first-label 0` or "
        "`--first-label 1`."
    )


def require_axes(mixture: Mixture, engine: Engine, first: int, used: int, fixed: int) -> None:
    """Refuse labels that point beyond a known component axis, which may lack so many `fixed` classes."""
    for name, rule in mixture.rules.items():
        # A vector that is only said to be permuted may be a contrast, with one entry less.
        length = rule.components(mixture.parameters[name].shape)
        if fixed and rule.basis is Basis.GUESSED:
            continue
        if rule.axes and used > length + fixed and not any(each.name == name for each in mixture.constraints):
            require_room(mixture, engine, first, used, name, length)


def _refuse_placeholder(mixture: Mixture, with_zero: np.ndarray) -> None:
    """Some samplers leave a row of zeros at the start or the end, though their labels count from 1."""
    starts = mixture.chains.starts
    if mixture.is_first_label_stated or mixture.draws < FEWEST_FOR_PLACEHOLDER * (len(starts) - 1):
        return
    if np.isin(with_zero, np.union1d(starts[:-1], starts[1:] - 1)).all():
        draw = int(with_zero[0])
        remedy = "Leave it out with `--burn-in 1`" if draw in starts else "Remove that draw"
        raise InputError(
            f"{mixture.allocation_name} has the label 0 at {mixture.chains.place(draw)}, and nowhere inside "
            f"a chain. That row looks like a placeholder among labels that count from 1. {remedy}; or, if "
            "the labels do count from 0, add `--first-label 0`."
        )


def require_room(mixture: Mixture, engine: Engine, first: int, used: int, name: str, length: int) -> None:
    """Refuse labels that point beyond a component axis."""
    if used > length:
        last = first + length - 1
        reason = f"{name} has {length} components, with the labels {first} to {last}. Mend the file"
        remedy = ", give `--first-label 1`," if first == 0 and used == length + 1 else ","
        raise out_of_range(
            mixture, engine, first, last, f"{reason}{remedy} or name other allocations with `--z`"
        )


def out_of_range(mixture: Mixture, engine: Engine, lowest: int, highest: int, reason: str) -> InputError:
    assert mixture.allocations is not None
    task = partial(_first_outside, lowest, highest)
    totals = replace(engine, checkpoints=None).sweep(
        "Finding the bad label", task, {"raw": mixture.allocations}
    )
    draw, unit, label = totals["outside"][0]
    place = mixture.chains.place(draw)
    return InputError(f"{mixture.allocation_name} is {label} at {place}, unit {unit} (from 0), but {reason}.")


def _first_outside(lowest: int, highest: int, blocks: Iterator[Block]) -> Tally:
    for block in blocks:
        labels, low, high = checked(block.variables["raw"], block.start, block.stop)
        if low < lowest or high > highest:
            draw, unit = np.argwhere((labels < lowest) | (labels.astype(np.int32) > highest))[0]
            return Tally(rows={"outside": np.array([[block.start + draw, unit, labels[draw, unit]]])})
    return Tally(rows={"outside": np.empty((0, 3), np.int64)})
