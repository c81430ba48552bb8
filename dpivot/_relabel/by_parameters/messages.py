"""What the method of parameters tells the user."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dpivot._errors import listing
from dpivot._formatting import counted, percent
from dpivot._matching.scales import quantiles
from dpivot._model.rules import Rule
from dpivot._relabel.by_parameters.joint_fit import JointFit
from dpivot._relabel.problem import Problem
from dpivot._relabel.reference import read_draw
from dpivot._relabel.relabelling import Relabelling, RunWarning
from dpivot._spelling import option

OVERLAP = "the components overlap"
NEVER_SWITCHES = "No label switching was found: each group keeps its place in every draw of every chain."


def matched(fit: JointFit, certainty: np.ndarray) -> str:
    names = listing(source.rule.name for source in fit.features.sources)
    low, high = percent(certainty.min()), percent(certainty.max())
    return (
        f"The components were told apart by {names}. On average, the probability that a draw was matched "
        f"rightly is {low if low == high else f'{low} to {high}'}."
    )


def spare_components(fit: JointFit, used: int) -> str:
    return (
        f"The weights show {counted(used, 'group')} in use among the {fit.components} components. "
        "The others are spare, and their estimates mean little. `--groups auto` leaves them out."
    )


def left_out(fit: JointFit, kept: int) -> str:
    return f"The result has the {counted(kept, 'main group')} of the {fit.components} components."


def absent(present: np.ndarray) -> str:
    """`present` has the share of the draws in which each group is there."""
    shares = listing(percent(each) for each in np.sort(present)[::-1])
    return (
        "Components are absent from some draws. The groups, from the commonest to the rarest, are there in "
        f"{shares} of the draws. One that is seldom there may collect unrelated components."
    )


def overlap(fit: JointFit, groups: np.ndarray, certainty: np.ndarray) -> RunWarning:
    """`groups` are those in doubt. They are named by a value, since they get their numbers later."""
    names, first = tuple(fit.features.inputs), fit.features.sources[0]
    aligned = fit.fit.match.transformation.act(fit.features.values(fit.search.blocks), 0)
    places = listing(f"{median:.3g}" for median in np.sort(quantiles(aligned[:, groups, 0], [0.5])[0]))
    is_vector = first.rule.by_component(*(fit.search.blocks[name][:1] for name in first.rule.members)).shape[
        2:
    ] == (1,)
    entry = first.rule.name if is_vector else f"the entry of {first.rule.name} that parts them best"
    unseen = "" if fit.shows_switching else " Nothing in the draws shows that they switch at all."
    return RunWarning(
        f"Components overlap too much to be told apart, so the result is partly sorting them by value. "
        f"They are mixed up in about {percent(1 - certainty.min())} of the draws. You can recognise them in "
        f"the table by {entry}, which is about {places}.{unseen} "
        f"Estimates of {listing(names, len(names))} may lie too far apart, with intervals that are too "
        "narrow. Fit fewer components, or cross-check with a run that has `--data` and `--family`, and so "
        "can tell the components by their units.",
        names,
        OVERLAP,
    )


def unsure_labels(relabelling: Relabelling, rules: Sequence[Rule]) -> list[RunWarning]:
    """Labels that only follow overlapping parameters are wrong wherever those are matched wrongly."""
    names = tuple(rule.name for rule in rules if rule.first_label is not None)
    if not names or not any(each.reason == OVERLAP for each in relabelling.warnings):
        return []
    text = (
        f"The labels in {listing(names)} followed parameters that overlap, so they are wrong in some draws. "
        f"To match the draws by the labels instead, give `{option('z', names[0].rpartition('/')[2])}`."
    )
    return [RunWarning(text, names, OVERLAP)]


def gaps(problem: Problem, fit: JointFit, first: int, count: int) -> RunWarning:
    variables = problem.mixture.variables
    names = tuple(
        name
        for name in fit.features.inputs
        if not np.isfinite(read_draw(problem, variables[name], first)).all()
    )
    others = f" and in {counted(count - 1, 'later draw')}" if count > 1 else ""
    return RunWarning(
        f"{listing(names)} is missing or infinite at {problem.source.chains.place(first)}{others}. Such a "
        "draw was matched by its other values alone. Check the sampler's output.",
        names,
        "some values are missing",
    )
