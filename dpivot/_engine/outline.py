"""How a step of a run declares its passes, so that the plan can list them before any is made."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum


class Reads(Enum):
    """What a pass reads, from which its tasks and bytes follow."""

    LABELS = "the allocations of all draws"
    PARAMETERS = "the parameters of all draws"
    ESTIMATED = "the small parameters of all draws"
    PERMUTATIONS = "the permutations of all draws"
    EVERYTHING = "all variables"
    SAMPLE = "a bounded sample of draws"


@dataclass(frozen=True)
class Pass:
    """`title` is what the progress bar shows. A pass that depends on the draws says `when` it is made."""

    title: str
    reads: Reads = Reads.SAMPLE
    when: str | None = None
    times: int = 1
