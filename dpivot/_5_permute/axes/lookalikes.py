"""Components that hide in variables without a component axis, and would pass through unrelabelled."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from dpivot._1_read.composites import stacked, with_complement
from dpivot._5_permute.axes.spread import Answer, Sample, weigh
from dpivot._5_permute.problem import Problem, Relabelling
from dpivot._chain.variable import Variable
from dpivot._errors import InputError

NUMBERED = re.compile(r"(?P<stem>.*?)[._]?(?P<number>\d+)")
MOST_SCALARS = 32


def refuse_unnamed_composites(problem: Problem, relabelling: Relabelling, sample: Sample) -> None:
    source = problem.source
    settled = {*source.known_axes, *relabelling.used_axes}
    free = {
        name: each
        for name, each in source.parameters.items()
        if name not in settled and each.dtype.kind == "f"
    }
    suspects: dict[tuple[str, ...], tuple[str, Variable]] = {}
    families = defaultdict(list)
    for name, variable in free.items():
        if match := NUMBERED.fullmatch(name):
            families[match["stem"], variable.shape].append((int(match["number"]), name))
    for (stem, _), members in families.items():
        if len(members) >= max(2, relabelling.groups):
            names = tuple(name for _, name in sorted(members))
            option = f"--components {stem or 'family'}={','.join(names)}"
            suspects[names] = option, stacked([free[name] for name in names])
    if relabelling.groups == 2 and relabelling.permutation.max() == 1:
        for name in [name for name, each in free.items() if not each.shape][:MOST_SCALARS]:
            values = free[name].take(sample.draws[:16])
            if np.all((values >= 0) & (values <= 1)):
                suspects[name,] = f"--weight {name}", with_complement(free[name])
    questions = [(variable, [0]) for _, variable in suspects.values()]
    replies = list(problem.engine.map("Testing axes", weigh, questions, sample)) if questions else []
    guilty = [names for names, reply in zip(suspects, replies, strict=True) if reply[0] is Answer.COMPONENTS]
    in_families = {name for names in guilty if len(names) > 1 for name in names}
    lines = [
        f"  {', '.join(names)}: add {suspects[names][0]}, or "
        f"{' '.join(f'--no-permute {name}' for name in names)}"
        for names in guilty
        if len(names) > 1 or names[0] not in in_families
    ]
    if lines:
        raise InputError(
            "\n".join(["These variables switch with the labels, but have no component axis.", *lines])
        )
