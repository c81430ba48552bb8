"""Which entries of a result's variables belong to which group, given that some classes may stay in place."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from dpivot._errors import listing
from dpivot._matching.transformation import places_of
from dpivot._store.info import LabellingInfo

# The pivot of a class that stays in place and has no units.
NO_PIVOT = -1


class Entry(NamedTuple):
    """A scalar of a variable, by its flat position. The number meant may be one minus the stored value."""

    variable: str
    position: int
    is_complement: bool = False


def exchangeable(info: LabellingInfo) -> list[int]:
    """The groups that do not stay in place."""
    return [group for group in range(info["groups"]) if group not in info.get("fixed", ())]


def groups_along(info: LabellingInfo, name: str, length: int) -> list[int | None]:
    """The group of each position on a component axis of a parameter. None stays in place and is no group."""
    moving, rule = exchangeable(info), info.get("rules", {}).get(name)
    staying = rule.get("fixed", []) if rule else []
    if length != info["groups"] and length - len(staying) == len(moving):
        rest, staying = iter(moving), places_of(staying, length)
        return [None if position in staying else next(rest) for position in range(length)]
    return list(range(length))


def selections(info: LabellingInfo) -> dict[str, list[list[Entry]]]:
    """For each rule that picks single entries of variables, those of each group."""
    return {
        name: [[Entry(*entry) for entry in group] for group in rule["entries"]]
        for name, rule in info.get("rules", {}).items()
        if rule["kind"] == "selection"
    }


def pivot_names(pivots: Sequence[int]) -> list[str]:
    return ["none" if pivot == NO_PIVOT else str(pivot) for pivot in pivots]


def staying_lines(info: LabellingInfo) -> list[str]:
    """A line on the classes that stay in place, if there are any."""
    fixed = info.get("fixed", [])
    if len(fixed) > 1:
        return [f"Groups {listing(fixed, 20)} stay in place, as classes that never swap with the others"]
    return [f"Group {group} stays in place, as a class that never swaps with the others" for group in fixed]
