"""Equivalence classes representatives (Papastamoulis and Iliopoulos 2010).

Each draw takes the permutation that puts most units where a reference labelling has them. With a labelling of
the user's, this is also the proposal of Yao and Li (2014).
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from dpivot._relabel.matching import MATCHING, every_draw, match_labels, to_reference, unmoved
from dpivot._relabel.method import Method, Need
from dpivot._relabel.problem import Problem
from dpivot._relabel.reference import choose_reference, reference_passes
from dpivot._relabel.relabelling import Relabelling


def relabel(problem: Problem, groups: int | None, reference: Any) -> Relabelling:
    chosen, components = choose_reference(problem, groups, reference), problem.census.components
    matcher = to_reference(chosen.labels, components)
    matched = match_labels(problem, MATCHING.title, matcher, unmoved(problem, chosen.groups))
    relabelling = every_draw(problem, matched.permutation, components, chosen.note)
    return replace(relabelling, details=chosen.details, is_numbered=chosen.is_numbered)


METHOD = Method(
    name="ecr",
    relabel=relabel,
    needs=(Need.ALLOCATIONS,),
    passes=lambda setting: [*reference_passes(setting), MATCHING],
)
