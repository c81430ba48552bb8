"""The relabellers by name."""

from collections.abc import Callable

from dpivot._5_permute import pivotal
from dpivot._5_permute.problem import Problem, Relabelling

RELABELLERS: dict[str, Callable[[Problem], Relabelling]] = {
    "pivotal": pivotal.relabel,
}
