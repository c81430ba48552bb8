"""The root attribute ``dpivot`` of a store, with its types. docs/result-format.md explains the keys."""

from __future__ import annotations

from typing import Any, NotRequired, TypedDict


class WeightInfo(TypedDict):
    """The input's `name` for the weights of its draws, and the log of their sum."""

    name: str
    log_total: float


class InputInfo(TypedDict, total=False):
    files: list[str]
    format: str
    fingerprint: str | None
    draws: int
    units: int | None
    components: int
    first_label: int | None
    allocations: str | None
    drawn_from: str | None
    draw_weights: WeightInfo


class ChainInfo(TypedDict, total=False):
    name: int | str
    draws: int
    kept: int


class RuleInfo(TypedDict):
    """A rule that is more than a permutation of whole axes."""

    kind: str
    members: list[str]
    axes: list[int]
    role: str
    fixed: NotRequired[list[int]]
    entries: NotRequired[list[list[list[Any]]]]
    turn: NotRequired[str]


class FactorInfo(TypedDict):
    """The signs or rotations of a result. Those `of_components` belong to the groups of a mixture."""

    undone: str
    count: int
    loadings: list[str]
    of_components: bool


class LabellingInfo(TypedDict, total=False):
    """What is said of each labelling. At the root these keys are about the first, or about all."""

    input: InputInfo
    groups: int
    details: dict[str, Any]
    statuses: list[int]
    permuted: dict[str, list[int]]
    composites: dict[str, list[str]]
    rules: dict[str, RuleInfo]
    fixed: list[int]
    factors: FactorInfo


class Info(LabellingInfo, total=False):
    """A stored chain or matrix has the keys up to ``warnings``, or fewer, and ``input``."""

    format_version: int
    kind: str
    complete: bool
    run: str
    versions: dict[str, str]
    settings: dict[str, Any]
    chains: list[ChainInfo]
    notes: list[str]
    warnings: list[str]
    modes: list[list[int]]
    method: str
    passed_through: list[str]
    summed: list[str]
    suspects: list[str]
    states: dict[str, str]
    state_reasons: dict[str, str]
    labellings: list[LabellingInfo]


def moved_names(info: LabellingInfo) -> set[str]:
    """The variables whose values relabelling moves, apart from the allocations."""
    families = [
        *info.get("composites", {}).values(),
        *(rule["members"] for rule in info.get("rules", {}).values()),
    ]
    return {name for name, axes in info["permuted"].items() if axes} | {
        name for each in families for name in each
    }


def allocation_names(info: Info) -> list[str]:
    """The variable with the labels of each labelling."""
    return [name for each in info.get("labellings", [info]) if (name := each["input"].get("allocations"))]
