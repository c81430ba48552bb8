"""Classes that stay in place, such as one for outliers: finding them, and giving each a group of its own.

Their positions count from 0 among all the classes of the labels. Some variables have an entry for such a
class, as the weights do, and others lack it.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._chain.variable import each_draw, repeated
from dpivot._clustering.census import MOST_FIXED, Census, require_axes
from dpivot._clustering.labels import WIDE_DRAWS
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._engine.selection import fetch
from dpivot._errors import InputError, listing
from dpivot._kernels.labels import count_occupied
from dpivot._matching.transformation import Transformation, past_fixed, places_of
from dpivot._matching.units import match_labels
from dpivot._model.label_sample import MOST_UNITS
from dpivot._model.mixture import Mixture
from dpivot._model.numbered import numbered_families
from dpivot._model.rules import Basis, Rule
from dpivot._model.shares import sums_to_one
from dpivot._relabel.choice.blocks import MOST_COMPONENTS
from dpivot._relabel.choice.candidates import Size, changes_values
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.label_windows import LEARNING, label_windows
from dpivot._relabel.numbering import renumber, with_more_groups
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling, label_dtype
from dpivot._relabel.review import exchangeable, parameter_search

RECOUNTING = Pass("Counting exchangeable components", Reads.LABELS, when="a class stays in place")


def with_fixed_classes(problem: Problem) -> Problem:
    """The problem with the classes that are stated, or seen, to stay in place."""
    mixture, census = problem.mixture, problem.counted
    if census is None:
        return replace(problem, mixture=_without_labels(mixture)) if mixture.fixed else problem
    if fixed := mixture.fixed or _from_slices(mixture, census) or _from_draws(problem):
        classes = max(census.used, fixed[-1] + 1)
        lengths = _lengths(mixture)
        # A class that no label points to, and for which no variable has an entry, is a miscounted position.
        if fixed[-1] >= max([census.used, *lengths]) or classes <= len(fixed):
            raise _no_such_class(fixed, census.used)
        if fixed[-1] < census.used and (known := mixture.components) is not None:
            classes = max(classes, known)
        problem = replace(problem, mixture=_with_rules_for(mixture, fixed, classes))
        problem = replace(problem, counted=_recounted(problem, classes))
    elif census.used in _lengths(mixture) or census.groups(None) == census.used:
        problem = _without_wrong_guesses(problem)
    require_axes(problem.mixture, problem.engine, census.first_label, census.used, len(fixed))
    return problem


def with_fixed_groups(problem: Problem, relabelling: Relabelling, by_labels: bool) -> Relabelling:
    """A method's result, in which each fixed class is a group that keeps its place and no other takes it.

    Unless `by_labels`, the method knew only the exchangeable components.
    """
    fixed, census = problem.mixture.fixed, problem.counted
    if not fixed or census is None:
        return relabelling
    classes, groups = (
        max(census.components, relabelling.components + (0 if by_labels else len(fixed))),
        relabelling.groups,
    )
    own = _groups_of_classes(problem, relabelling) if by_labels else {}
    moving = [group for group in range(groups) if group not in own.values()]
    missing = [position for position in fixed if position not in own]
    if len(moving) + len(fixed) > classes:
        raise InputError(
            f"There are {classes} classes, which leaves no room for {len(moving)} groups beside those of "
            "`--fixed`. Check that option, or give fewer `--groups`."
        )
    own |= {position: groups + number for number, position in enumerate(missing)}
    function = partial(
        _pinned, fixed, classes, np.array(moving), np.array([own[each] for each in fixed]), by_labels
    )
    main_of = relabelling.main_of and each_draw(
        partial(_main_of, fixed, classes, by_labels), relabelling.main_of
    )
    relabelling = replace(
        with_more_groups(relabelling, len(missing), function), components=classes, main_of=main_of
    )
    order = np.insert(
        moving,
        np.array(places_of(fixed, relabelling.groups)) - np.arange(len(fixed)),
        [own[each] for each in fixed],
    )
    return replace(renumber(relabelling, order), fixed=fixed)


def usual_classes(problem: Problem, fixed: Sequence[int]) -> np.ndarray:
    """For each unit that is mostly in the classes `fixed`, which of them it is in most often; else -1."""
    if not fixed:
        return np.full(problem.census.units, -1)
    labels = label_windows(problem)[1]
    shares = np.array([(labels == position).mean(axis=0) for position in fixed])
    return np.where(shares.sum(axis=0) > 0.5, shares.argmax(axis=0), -1)


def classes_without(problem: Problem, units: np.ndarray | slice = slice(None)) -> tuple[int, ...]:
    """The fixed classes that are the usual class of none of these units, or of no unit at all."""
    fixed = problem.mixture.fixed
    held = usual_classes(problem, fixed)[units]
    return tuple(position for number, position in enumerate(fixed) if number not in held)


def groups_beside(fixed: Sequence[int], groups: int | None) -> int | None:
    """The user's number of groups, less these classes."""
    if groups is not None and groups <= len(fixed):
        raise InputError(
            "`--groups` counts the classes that stay in place too, and leaves no others. Give more."
        )
    return None if groups is None else groups - len(fixed)


def exchangeable_part(problem: Problem) -> tuple[Problem, np.ndarray]:
    """The problem of the units that are seldom in a fixed class, and for each unit its class, or else -1."""
    census, fixed = problem.census, problem.mixture.fixed
    in_class = usual_classes(problem, fixed)
    if len(units := np.flatnonzero(in_class < 0)) < len(census.histogram) - len(fixed):
        in_class, units = np.full(census.units, -1), np.arange(census.units)
    counts = None if census.counts is None else census.counts[np.ix_(units, units)]
    occupied = each_draw(
        partial(np.subtract, dtype=np.uint16),
        census.occupied,
        repeated(np.array(len(fixed), np.uint16), problem.draws),
    )
    part = replace(
        census,
        labels=census.labels.only(units),
        occupied=occupied,
        histogram=census.histogram[len(fixed) :],
        counts=counts,
    )
    return replace(problem, counted=part), in_class


def _groups_of_classes(problem: Problem, relabelling: Relabelling) -> dict[int, int]:
    """By the position of a fixed class, the group that the method has for it, if it has one."""
    fixed, (sample, labels) = problem.mixture.fixed, label_windows(problem)
    permutation = relabelling.if_all_kept or relabelling.permutation
    rows = fetch(problem.engine, LEARNING.title, permutation, sample.draws)
    own = {
        position: int(shares.argmax())
        for position in fixed
        if (shares := (rows == position).mean(axis=0)).max() > 0.5
    }
    if len(own) == len(fixed) or relabelling.pivots is not None:
        return own
    # The number of groups counts an empty class too, but the group meant for it takes any empty component.
    empty = [
        group
        for group in range(relabelling.groups)
        if group not in own.values() and (labels == rows[:, [group]]).any(axis=1).mean() < 0.5
    ]
    return own | dict(zip([position for position in fixed if position not in own], empty, strict=False))


def _pinned(
    fixed: tuple[int, ...],
    classes: int,
    moving: np.ndarray,
    own: np.ndarray,
    by_labels: bool,
    rows: np.ndarray,
) -> np.ndarray:
    pinned = np.empty((len(rows), len(moving) + len(own)), label_dtype(classes))
    is_kept = rows[:, 0] >= 0
    if by_labels:
        others = Transformation(rows[is_kept][:, moving]).avoiding(fixed, classes).rows
    else:
        others = past_fixed(rows[is_kept], fixed)
    pinned[np.ix_(is_kept, moving)], pinned[:, own], pinned[~is_kept] = others, fixed, -1
    return pinned


def _main_of(fixed: tuple[int, ...], classes: int, by_labels: bool, main_of: np.ndarray) -> np.ndarray:
    if by_labels:
        main_of = np.where(np.isin(main_of, fixed).any(axis=1, keepdims=True), -1, main_of)
    else:
        main_of = np.where(main_of < 0, -1, past_fixed(main_of, fixed))
    own = np.broadcast_to(fixed, (len(main_of), 2, len(fixed)))
    return np.concatenate([main_of, own], axis=2).astype(label_dtype(classes))


def _lengths(mixture: Mixture) -> set[int]:
    shapes = {name: each.shape for name, each in mixture.parameters.items()}
    return {length for shape in shapes.values() for length in shape} | {
        len(members) for _, members in numbered_families(shapes)
    }


def _no_such_class(fixed: Sequence[int], classes: int) -> InputError:
    return InputError(
        f"`--fixed` has {listing(fixed)}, but there are {classes} classes, at the positions 0 to "
        f"{classes - 1}. Give those that stay in place, counted from 0 whatever the labels count from."
    )


def _without_labels(mixture: Mixture) -> Mixture:
    """An axis of the known rules has the fixed classes, unless a longer one has them."""
    fixed, lengths, known = mixture.fixed, _lengths(mixture), mixture.components
    if max(fixed[-1], len(fixed)) >= max(lengths, default=0):
        raise _no_such_class(fixed, max(lengths, default=0))
    if known is None:
        return mixture
    longer = [each for each in mixture.parameters.values() if each.shape[-1:] == (known + len(fixed),)]
    lacks_them = any(rule.fixed for rule in mixture.rules.values()) or any(
        each.dtype.kind == "f" and sums_to_one(each.read(0, 1)) for each in longer
    )
    return _with_rules_for(mixture, fixed, known + len(fixed) if lacks_them or fixed[-1] >= known else known)


def _with_rules_for(mixture: Mixture, fixed: tuple[int, ...], classes: int) -> Mixture:
    """The known rules that have an entry for every class leave those of the fixed ones in place."""
    rules = [
        replace(rule, fixed=fixed)
        for name, rule in mixture.rules.items()
        if rule.axes and not rule.fixed and rule.components(mixture.parameters[name].shape) == classes
    ]
    return replace(mixture.with_rules(*rules), fixed=fixed)


def _without_wrong_guesses(problem: Problem) -> Problem:
    """A dimension's name does not outvote labels that plainly have more classes.

    Nor does it outvote weights that have just as many entries as the labels have classes.
    """
    mixture, classes = problem.mixture, problem.census.used
    vectors = (
        each for each in mixture.parameters.values() if each.shape == (classes,) and each.dtype.kind == "f"
    )
    is_longer = (mixture.components or 0) > classes and any(sums_to_one(each.read(0, 1)) for each in vectors)

    def fits(name: str, rule: Rule) -> bool:
        length = rule.components(mixture.parameters[name].shape)
        return length == classes or (length > classes and not is_longer)

    rules = {
        name: rule
        for name, rule in mixture.rules.items()
        if rule.basis is not Basis.GUESSED
        or fits(name, rule)
        or any(each.name == name for each in mixture.constraints)
    }
    mixture = replace(mixture, rules=rules)
    census = (
        replace(problem.census, components=max(classes, mixture.components or 0))
        if is_longer
        else problem.census
    )
    return replace(problem, mixture=mixture, counted=census)


def _from_slices(mixture: Mixture, census: Census) -> tuple[int, ...]:
    """As ``--permute w[1:]`` states them, if the labels point to those entries too."""
    for name, rule in mixture.rules.items():
        if rule.fixed and 0 < census.used - rule.components(mixture.parameters[name].shape) <= len(
            rule.fixed
        ):
            return rule.fixed[: census.used - rule.components(mixture.parameters[name].shape)]
    return ()


def _from_draws(problem: Problem) -> tuple[int, ...]:
    """Classes that never move, and for which a variable that moves with all others has no entry."""
    census, lengths = problem.census, _lengths(problem.mixture)
    counts = [
        count
        for count in range(1, min(MOST_FIXED, census.used - 2) + 1)
        if (rest := census.used - count) in lengths
        or (rest <= MOST_COMPONENTS and any(length % rest == 0 for length in lengths))
    ]
    if not counts or problem.mixture.other_labellings:
        return ()
    sample, labels = label_windows(problem)
    labels = np.ascontiguousarray(labels[:, evenly(census.units, MOST_UNITS)])
    rough = match_labels(labels, sample.chains, census.used)[1].transformation.relative()
    steady = np.flatnonzero(
        (rough.rows == np.arange(census.used)).mean(axis=0) > margins.CONCORDANCE
    ).tolist()
    if not steady or len(steady) == census.used == rough.steady_groups.sum():
        return ()
    search = parameter_search(problem, sample.under(rough), Size(census.used), Stated([{}], {}))
    # Such a class is usually the first or the last, which decides between neighbours that both never move.
    steady.sort(key=lambda position: min(position, census.used - 1 - position))
    best, most = tuple[int, ...](), 0.0
    for fixed in (tuple(sorted(each)) for count in counts for each in combinations(steady[:4], count)):
        # A rare label for which no variable has an entry is a fault in the file.
        # Further classes may lie past the highest label, empty.
        has_entry = not lengths.isdisjoint(range(census.used, census.used + MOST_FIXED - len(fixed) + 1))
        if has_entry or np.isin(labels, fixed).any(axis=1).mean() > 0.5:
            gain = _gain_without(search, fixed)
            if gain > most + margins.LOG_BAYES_FACTOR * bool(best):
                best, most = fixed, gain
    return best


def _gain_without(search: RuleSearch, fixed: tuple[int, ...]) -> float:
    """What the variables that lack entries for these classes gain, beyond what is decisive.

    They must beat every rule that moves all classes. A contrast may tie, since it would change values.
    """
    [rough], classes, total = search.sample.transformations, search.least_sizes[0].components, 0.0
    others = exchangeable(rough.renumbered(np.setdiff1d(np.arange(classes), fixed)), classes, fixed)
    for each in replace(search.under(others), least_sizes=[Size(others.groups)]).proposals:
        if each.is_evident and not changes_values(each.candidate) and _lacks_an_entry(each.candidate[0].rule):
            name, margin = each.subject.name, each.scores.margin(each.candidate, ())
            leads = [
                each.scores.gain(each.candidate)
                - search.scores[name].gain(rival)
                + (margin if changes_values(rival) else -margin)
                for rival in search.allowed(name)
            ]
            total += each.scores.gain(each.candidate) if min(leads) > 0 else 0
    return total


def _lacks_an_entry(rule: Rule) -> bool:
    return bool(rule.axes) and not rule.fixed and not rule.is_partial


def _recounted(problem: Problem, classes: int) -> Census:
    """The census in which a fixed class counts as occupied in every draw."""
    census = problem.census
    task = partial(_count, problem.mixture.fixed, classes)
    totals = problem.engine.sweep(RECOUNTING.title, task, {"labels": census.labels}, WIDE_DRAWS)
    histogram = np.trim_zeros(totals["histogram"], "b")
    return replace(census, components=classes, occupied=totals.per_draw["occupied"], histogram=histogram)


def _count(fixed: tuple[int, ...], classes: int, blocks: Iterator[Block]) -> Tally:
    parts = []
    for block in blocks:
        labels = block["labels"]
        empty = sum((labels != position).all(axis=1) for position in fixed)
        parts.append((count_occupied(labels, classes - 1) + empty).astype(np.uint16))
    occupied = np.concatenate(parts)
    return Tally({"histogram": np.bincount(occupied, minlength=classes + 1)}, per_draw={"occupied": occupied})
