"""What dpivot does where no option chooses a method, and the pivots would keep under half of the draws."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._chain.trace import Constant
from dpivot._engine.outline import Pass
from dpivot._engine.selection import fetch
from dpivot._errors import InputError
from dpivot._formatting import counted, percent
from dpivot._kernels.pivots import kept_with_each
from dpivot._options import MethodOptions, is_given
from dpivot._relabel.counts import count_draws
from dpivot._relabel.fixed import with_fixed_groups
from dpivot._relabel.keep_all import ASSIGNING_PASSES
from dpivot._relabel.label_windows import LEARNING, label_windows
from dpivot._relabel.method import Method, Setting
from dpivot._relabel.open_groups import auto
from dpivot._relabel.open_groups.counting import count_in_sample
from dpivot._relabel.open_groups.spare import has_spare_components
from dpivot._relabel.outcome import Outcome
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import GROUP_DIMS, Relabelling, Status

WHEN = "the pivots would keep under half of the draws"
SAMPLED_DRAWS = 256
PAPER = "To use the pivots anyway, add `--method pivotal`."


def is_open(method: Method, options: MethodOptions) -> bool:
    """Whether the pivots are only the default, and may give way."""
    chosen = (options.method, options.groups, options.pivots, options.partition, options.criterion)
    return "pivots" in method.options and not any(map(is_given, chosen))


def default_passes(setting: Setting) -> list[Pass]:
    return [replace(each, when=WHEN) for each in (*auto.passes(setting), *ASSIGNING_PASSES)]


def by_default(problem: Problem, keep_all: bool, by_pivots: Callable[[], Outcome]) -> Outcome:
    """The pivots' outcome if they keep half the draws. Else that of ``--groups auto`` or ``--keep-all``."""
    foreseen = _few_foreseen(problem)
    if foreseen and (found := _among_spare(problem, keep_all, foreseen)):
        return found
    outcome = by_pivots()
    labelled = (
        int(outcome.counts.statuses[:, Status.KEPT].sum()) + outcome.relabelling.details["traded_draws"]
    )
    if 2 * labelled >= problem.draws:
        return outcome
    kept = f"only {percent(labelled, problem.draws)}"
    if not foreseen and (found := _among_spare(problem, keep_all, kept)):
        return found
    return outcome if keep_all else _with_all_draws(outcome, kept)


def _few_foreseen(problem: Problem) -> str | None:
    """The share of the draws that pivots would keep, in words, if it is plainly under half before any search.

    They keep no draw with an unusual number of components. Among spare ones, a sample shows the rest.
    """
    census = problem.census
    if 2 * (most := int(census.histogram.max())) < problem.draws:
        return f"at most {percent(most, problem.draws)}"
    if problem.mixture.fixed or not has_spare_components(problem):
        return None
    labels, groups = label_windows(problem)[1], census.groups(None)
    labels = labels[evenly(len(labels), SAMPLED_DRAWS)]
    is_usual = np.array([len(np.unique(draw)) == groups for draw in labels])
    kept = _most_apart(labels[is_usual][:, count_in_sample(problem).units], groups)
    # Half of one half leaves room for the error of so small a sample.
    return f"about {percent(kept, len(labels))}" if 4 * kept < len(labels) else None


def _most_apart(labels: np.ndarray, groups: int) -> int:
    """In how many of these draws so many units are all apart, if any units may be chosen, one by one."""
    by_unit, units = np.ascontiguousarray(labels.T), np.arange(labels.shape[1])
    pivots = units[:0]
    # The second round chooses each again, since the first ones were chosen blindly.
    for _ in range(2 * groups):
        others = pivots[1:] if len(pivots) == groups else pivots
        are_apart = np.diff(np.sort(by_unit[others], axis=0), axis=0).all(axis=0)
        kept = kept_with_each(by_unit, np.asarray(are_apart, np.uint8), others, units)
        pivots = np.append(others, kept.argmax())
    return int(kept.max())


def _among_spare(problem: Problem, keep_all: bool, kept: str) -> Outcome | None:
    """None unless the mixture has spare components beside some groups."""
    if not has_spare_components(problem):
        return None
    try:
        relabelling = _with_pivots(problem, auto.relabel(problem, MethodOptions.partition, keep_all))
    except InputError:  # it finds no group
        return None
    relabelling = with_fixed_groups(problem, relabelling, by_labels=True)
    counts = count_draws(problem, relabelling)
    note = (
        f"The model has more components than the data have clusters, and pivots would keep {kept} of the "
        f"draws, so dpivot found the {counted(relabelling.groups, 'group')} as `--groups auto` does. {PAPER}"
    )
    details = {
        **relabelling.details,
        "went_on_as": "groups auto",
        "groups_with_auto": relabelling.groups,
        "kept_with_auto": len(counts.kept),
    }
    return Outcome(problem, replace(relabelling, details=details, notes=(note, *relabelling.notes)), counts)


def _with_pivots(problem: Problem, relabelling: Relabelling) -> Relabelling:
    """With all that a result of the pivotal method has. No draw is dropped for these pivots.

    A group's pivot is its unit that is most often in the group's main component, in a sample of the draws.
    """
    assert relabelling.if_all_kept is not None and relabelling.partition is not None
    (sample, labels), groups = label_windows(problem), relabelling.groups
    mains = fetch(problem.engine, LEARNING.title, relabelling.if_all_kept, sample.draws)
    in_main = sum(draw == main[relabelling.partition] for draw, main in zip(labels, mains, strict=True))
    pivots = [np.where(relabelling.partition == group, in_main, -1).argmax() for group in range(groups)]
    details = {
        "criterion": "auto",
        "searched_draws": len(labels),
        "searched_units": labels.shape[1],
        "judged_by": "labels",
        "traded_draws": 0,
    }
    if problem.census.counts is None:
        details["clustered_units"] = labels.shape[1]
    return replace(
        relabelling,
        pivots=np.array(pivots, np.int64),
        details={**details, **relabelling.details},
        arrays={
            **relabelling.arrays,
            "collisions": Constant(GROUP_DIMS, np.zeros((groups, groups), np.int64)),
        },
    )


def _with_all_draws(outcome: Outcome, kept: str) -> Outcome:
    problem, keeping_all = outcome.problem, outcome.relabelling.keeping_all
    assert keeping_all is not None
    relabelling = with_fixed_groups(problem, keeping_all(), by_labels=True)
    note = (
        f"The pivots keep {kept} of the draws, so dpivot matched the other draws by all their units, as "
        f"`--keep-all` does. {PAPER} If some components are spare, use `--groups auto`."
    )
    details = {
        **relabelling.details,
        "went_on_as": "keep all",
        "groups_with_auto": None,
        "kept_with_auto": None,
    }
    relabelling = replace(relabelling, details=details, notes=(note, *relabelling.notes))
    return Outcome(problem, relabelling, count_draws(problem, relabelling))
