"""Compare relabelled draws with a model's truth.

They are right if one numbering of each labelling's groups makes every variable right in the kept draws:

- A parameter is right if each entry's mean is within a third of a standard deviation of the truth's in the
  same draws, and its standard deviation within a quarter. Of well separated groups, one swapped draw is
  enough to fail. Of overlapping groups, draws that no method could place may be swapped.
- Labels and class probabilities are right if they equal the truth in 95% of the draws, padding included.
- A decoy, any variable of a model that never switched, and any entry of no component (of a fixed class, or
  beside blocks) must be exactly as it was.
- Where a vector's entries are alike, the draws cannot tell whether it belongs to components, and no summary
  depends on it. It is right in any order, if each draw keeps its numbers. If it is a decoy and was permuted,
  a note or a warning must name it. A weight or contrast that looks the same either way may stay as it was.
- Where components are absent from some draws, only the others are judged, and each draw keeps its numbers.
- The variable of `order_by` has its means in rising order.
- A variable that differs in a stuck chain is never right.
"""

from itertools import permutations

import numpy as np

from tests.models.model import Labelling, Symmetry

MEAN_TOLERANCE, SD_TOLERANCE, SHARE_OF_DRAWS = 1 / 3, 0.25, 0.95


def faults(model, sections, is_remarked):
    """Each part that is not right, with what is wrong in words.

    `sections` has, for each section, its variables by name and the positions of their draws in the input.
    ``is_remarked(part)`` says whether a note or a warning names the part.
    """
    orders = [_numbering(model, labelling, *sections["posterior"]) for labelling in model.labellings]
    found = []
    for part in model.parts:
        given, kept = sections[part.section]
        raw = model.raw(part)
        truths, still = part.arrange(orders) if model.switches else raw, _still_entries(model, part)
        for name, truth in truths.items():
            values, truth = given.get(name), truth[kept]
            untouched = values is not None and _equal_draws(values, raw[name][kept]).all()
            if part.is_stuck:
                fault = "mixes two modes"
            elif values is None or values.shape != truth.shape:
                fault = "is missing" if values is None else f"has the shape {values.shape[1:]}"
            elif not model.switches:
                fault = _draws_fault(values, truth, 1.0)
            elif part.alike:
                fault = _alike_fault(values, truth, may_move=not part.is_decoy or is_remarked(part))
            elif part.is_decoy or part.by_unit:
                fault = _draws_fault(values, truth, 1.0 if part.is_decoy else SHARE_OF_DRAWS)
            elif part.may_stay and untouched:
                fault = None
            else:
                fault = _parameter_fault(values, truth, _steady_groups(model, part, orders), still[name])
                if not fault and name == model.options.get("order_by"):
                    fault = "is out of order" if (np.diff(values.mean(axis=0)) < 0).any() else None
            if fault:
                words = "was left as it was" if untouched and not part.is_stuck else fault
                found.append((part, f"{name} ({part.form}) {words}"))
                break
    return found


def for_every_draw(labelling, order):
    return np.broadcast_to(order, labelling.orders.shape)


def _numbering(model, labelling, given, kept):
    """The order of the groups, the same for every draw, with which most draws of the anchor are true."""
    anchor = model.parts[model.anchors[labelling.number]]
    if isinstance(labelling, Symmetry):
        values = given.get(anchor.stem)
        if values is None or values.shape[1:] != model.raw(anchor)[anchor.stem].shape[1:]:
            return labelling.orders
        return for_every_draw(labelling, labelling.nearest(values.mean(axis=0)))

    def matches(order):
        orders = [order] * len(model.labellings)
        groups = _steady_groups(model, anchor, orders)
        return sum(
            _equal_draws(given[name][groups], truth[kept][groups]).sum()
            for name, truth in anchor.arrange(orders).items()
            if name in given and given[name].shape[1:] == truth.shape[1:]
        )

    every_order = permutations(range(labelling.components))
    return max((for_every_draw(labelling, order) for order in every_order), key=matches)


def _steady_groups(model, part, orders):
    """An index of the part's draws that leaves out the groups which are sometimes absent."""
    labelling = model.labellings[part.axes[0]] if 0 in part.axes else None
    if labelling is None or not labelling.transient:
        return np.s_[:]
    return np.s_[:, orders[labelling.number][0] < labelling.components - labelling.transient]


def _still_entries(model, part):
    """For each variable, the entries that no permutation touches."""

    def arranged(order_of):
        return part.arrange(
            [
                for_every_draw(each, order_of(np.arange(each.components)))
                if isinstance(each, Labelling)
                else order_of(each.orders)
                for each in model.labellings
            ]
        )

    plain, *others = map(arranged, (np.copy, lambda order: np.roll(order, 1, axis=0), np.flipud))
    return {
        name: np.all([(values == other[name]).all(axis=0) for other in others], axis=0)
        for name, values in plain.items()
    }


def _equal_draws(values, truth):
    if values.shape != truth.shape:
        return np.zeros(len(truth), bool)
    close = (abs(values - truth) <= 1e-9 * abs(truth) + 1e-12) | (np.isnan(values) & np.isnan(truth))
    return close.all(axis=tuple(range(1, close.ndim)))


def _draws_fault(values, truth, share):
    equal = _equal_draws(values, truth)
    return f"is wrong in {np.count_nonzero(~equal)} of {len(equal)} draws" if equal.mean() < share else None


def _keeps_its_numbers(values, truth):
    return _equal_draws(np.sort(values, axis=1), np.sort(truth, axis=1)).all()


def _alike_fault(values, truth, may_move):
    if may_move:
        return None if _keeps_its_numbers(values, truth) else "has other numbers"
    return _draws_fault(values, truth, 1.0) and "was permuted with no note"


def _parameter_fault(values, truth, groups, still):
    if not _equal_draws(values[:, still], truth[:, still]).all():
        return "has changed in an entry of no component"
    if truth[groups].shape != truth.shape and not _keeps_its_numbers(values, truth):
        return "has other numbers"
    return _moments_fault(values[groups], truth[groups])


def _moments_fault(values, truth):
    sd = truth.std(axis=0)
    sd = np.where(np.ptp(truth, axis=0) > 0, sd, sd.max())  # a contrast's zeros, or a constant
    shift = np.max(abs(values.mean(axis=0) - truth.mean(axis=0)) / sd)
    change = np.max(abs(values.std(axis=0) - truth.std(axis=0)) / sd)
    if shift <= MEAN_TOLERANCE and change <= SD_TOLERANCE:
        return None
    return f"{_draws_fault(values, truth, 1.0)}: mean off by {shift:.2f} sd, sd by {change:.0%}"
