"""Reasons to doubt a result. Each check gives a warning with its remedy, or None."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping
from itertools import compress
from math import prod
from typing import Any

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.weights import totals_of
from dpivot._clustering.partitions.registry import needs_draws
from dpivot._diagnostics.counts import steps
from dpivot._diagnostics.groups import Entry, exchangeable, groups_along, selections
from dpivot._diagnostics.rows import variable_of
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._errors import listing
from dpivot._formatting import cell, counted, percent, plain
from dpivot._options import MethodOptions, as_list
from dpivot._relabel.open_groups.advice import auto_advice, fixing_groups
from dpivot._relabel.relabelling import Status
from dpivot._spelling import option
from dpivot._store.info import Info, moved_names
from dpivot._store.record import Record
from dpivot._store.scalars import by_interest, scalar_names
from dpivot._table import Table

RARE_SHARE = 0.25
# The warning about R-hat names a scalar of so many variables.
MOST_UNMIXED = 12
# The effective sample size that Vehtari and others (2021) ask of each chain.
LEAST_EFFECTIVE_DRAWS = 100
# The cosine between two groups' columns of the membership: 0.6 where units lean 3 to 1, 0.22 at 9 to 1.
SHARED_UNITS, SHARED_UNITS_IF_ALIKE = 0.5, 0.2


def few_kept(info: Mapping[str, Any], has_modes: bool = False) -> str | None:
    """The warning that under half the draws are kept, from a result's attributes alone.

    Where the chains are in different modes, to keep more draws would pool those, so it is not advised.
    """
    statuses = info["statuses"]
    draws, kept = sum(statuses), statuses[Status.KEPT] + statuses[Status.ASSIGNED]
    if 2 * kept >= draws:
        return None
    settings = info.get("settings", {})
    cause, remedies = _cause_of_dropping(info)
    text = (
        f"Only {kept:,} of {draws:,} draws ({percent(kept, draws)}) are kept, so the estimates can be much "
        f"narrower than the posterior. Most dropped draws {cause}."
    )
    if has_modes or len(info.get("modes", ())) > 1:
        return text
    if not settings.get("keep_all"):
        remedies.append("`--keep-all` to assign the dropped draws too")
    if remedies:
        text += f" Try {', '.join(remedies[:-1])}{', or ' if len(remedies) > 1 else ''}{remedies[-1]}."
    return text if settings.get("groups") == "auto" else text + auto_advice(info.get("details", {}), draws)


def _cause_of_dropping(info: Mapping[str, Any]) -> tuple[str, list[str]]:
    """Why most dropped draws are dropped, and the changes to the options that may keep more."""
    statuses, settings = defaultdict(int, enumerate(info["statuses"])), info.get("settings", {})
    miscounted = statuses[Status.MORE_COMPONENTS] + statuses[Status.FEWER_COMPONENTS]
    collisions, fixing = statuses[Status.PIVOTS_COLLIDE], _option_that_fixes_groups(info)
    if statuses[Status.OTHER_LABELLING] > miscounted + collisions + statuses[Status.GROUPS_MERGED]:
        return "are dropped by another labelling", []
    if _has_open_count(info):
        return "have two groups in one component", []
    if miscounted >= collisions:
        cause = f"do not have exactly {counted(info['groups'], 'non-empty component')}"
        if fixing:
            return cause, [f"leaving out {fixing}"]
        # Unless the user set it, the number of groups is already the most frequent one.
        is_set = "groups" in settings or needs_draws(settings.get("partition"))
        return cause, ["another `--groups`"] if is_set else []
    if _is_judged_by_probabilities(info):
        return "give two pivots the same label, as labels drawn from unsure probabilities often do", []
    remedies = [f"leaving out {fixing}"] if fixing else ["fewer `--groups`"]
    if "pivots" not in settings:
        if settings.get("criterion", "auto") != "auto":
            remedies.insert(0, "`--criterion auto`")
        elif not fixing:
            remedies.append("another `--partition`")
    return "give two pivots the same label", remedies


def _has_open_count(info: Mapping[str, Any]) -> bool:
    """Whether the groups were found as ``--groups auto`` finds them."""
    is_asked = info.get("settings", {}).get("groups") == "auto"
    return is_asked or info.get("details", {}).get("went_on_as") == "groups auto"


def _option_that_fixes_groups(info: Mapping[str, Any]) -> str | None:
    settings = info.get("settings", {})
    return fixing_groups(settings.get("pivots"), settings.get("partition", MethodOptions.partition))


def without_keep_all(warning: str) -> str:
    """A warning of the run without its sentences that advise keeping all draws, which would pool modes."""
    first, *rest = re.split(r"(?<=\.) (?=[A-Z])", warning)
    return " ".join([first, *(sentence for sentence in rest if "--keep-all" not in sentence)])


def little_weight(record: Record) -> str | None:
    """For weighted draws: dropping has cost most of the weight, or a few draws have nearly all of it."""
    if record.weights is None:
        return None
    kept, effective = totals_of(record.weights)
    if kept < 0.5:
        return (
            f"The kept draws have only {percent(kept)} of the weight, so the estimates can be far from "
            "those of the posterior. Try `--keep-all` to assign the dropped draws too."
        )
    if effective < min(LEAST_EFFECTIVE_DRAWS, len(record) / 2):
        return (
            f"A few draws have nearly all the weight: the {len(record):,} kept are worth {effective:,.0f} "
            "equal ones. Sample for longer, or with more live points."
        )
    return None


def many_assigned(info: Mapping[str, Any], counts: Mapping[str, int]) -> str | None:
    """Labels that dpivot drew from unsure probabilities often fail the pivots, which casts no doubt."""
    if 2 * counts["assigned"] <= counts["draws"] or _is_judged_by_probabilities(info):
        return None
    if "went_on_as" in info.get("details", {}):  # a note says it
        return None
    return (
        f"{percent(counts['assigned'], counts['draws'])} of the draws, which the pivots could not "
        "label, got the permutation that fits all units best. Cross-check the estimates with dpivot compare."
    )


def _is_judged_by_probabilities(info: Mapping[str, Any]) -> bool:
    return info.get("details", {}).get("judged_by") == "probabilities"


def rare_groups(info: Info, occupied: Mapping[int, int]) -> str | None:
    if info["details"].get("nothing_to_undo"):
        return None
    groups, draws = info["groups"], sum(occupied.values())
    # A class that stays in place may well be empty.
    fitting = sum(occupied.get(number, 0) for number in range(len(exchangeable(info)), groups + 1))
    if fitting >= RARE_SHARE * draws or _has_open_count(info):
        return None
    usual = max(occupied, key=lambda number: (occupied[number], number))
    fixing = _option_that_fixes_groups(info)
    instead = f" in place of {fixing}" if fixing else ""
    if occupied[usual] < RARE_SHARE * draws:
        remedy = (
            f"No number is common (they run from {min(occupied)} to {max(occupied)}), so use `--groups "
            f"auto`{instead}, or the command dpivot clusters. Neither needs a fixed number."
        )
    else:
        mend = (
            f"Try `--groups {usual}`{instead}"
            if info["method"] == "pivotal"
            else "Distrust the groups that are often empty"
        )
        remedy = f"Most often there are {usual} ({percent(occupied[usual], draws)}). {mend}."
    return (
        f"The chain rarely has {counted(groups, 'group')}: {percent(fitting, draws)} of the "
        f"draws have that many non-empty components. {remedy}"
    )


def lagging_chains(chains: Mapping[int | str, Mapping[str, int]]) -> str | None:
    """Chains that keep under half the share of the others, by more than chance would give."""
    kept, draws = (sum(counts[key] for counts in chains.values()) for key in ("kept", "draws"))
    lagging = {}
    for name, counts in chains.items():
        expected = counts["draws"] * (kept - counts["kept"]) / max(1, draws - counts["draws"])
        if counts["kept"] < min(expected / 2, expected - 3 * expected**0.5):
            lagging[name] = counts
    if not lagging:
        return None
    own_kept, own_draws = (sum(counts[key] for counts in lagging.values()) for key in ("kept", "draws"))
    return (
        f"Far fewer draws are kept in {_chains(list(lagging))} ({percent(own_kept, own_draws)}) than in "
        f"the rest ({percent(kept - own_kept, draws - own_draws)}), which therefore decide the estimates. "
        "That points to another mode: sample for longer, or relabel each alone with `--chains` and compare."
    )


def _chains(names: list[int | str]) -> str:
    return f"chain{'s' if len(names) > 1 else ''} {listing(map(plain, names))}"


def overlapping_groups(record: Record, estimates: Table) -> str | None:
    """Pairs of groups that no parameter tells apart and that share their units, as far as each is known.

    A class that stays in place is meant to overlap the others, as outliers do.
    """
    groups = exchangeable(record.info)
    # With a certainty, the method has judged the overlap itself, draw by draw.
    if "certainty" in record.relabelling or len(groups) < 2 or "nothing_to_undo" in record.info["details"]:
        return None
    alike = _alike(record, estimates)
    if alike is not None and not np.triu(alike, 1).any():
        return None  # before the membership is read, for which a lazy result needs a pass
    if (shared := _shared_units(record)) is not None:
        shared = shared[np.ix_(groups, groups)]
    if alike is not None and shared is not None:
        overlap, sign = (
            alike & (shared > SHARED_UNITS_IF_ALIKE),
            "share units, and no parameter tells them apart",
        )
    elif alike is not None:
        overlap, sign = alike, "have 90% intervals that meet in every parameter"
    elif shared is not None:
        overlap, sign = shared > SHARED_UNITS, "share many of their units"
    else:
        return None
    pairs = [f"({groups[first]}, {groups[second]})" for first, second in np.argwhere(np.triu(overlap, 1))]
    if not pairs:
        return None
    return (
        f"Some components still overlap after relabelling: the groups {listing(pairs, 4)} {sign}. "
        "Read each such pair as one cluster, or fit a model with fewer components."
    )


def _alike(record: Record, estimates: Table) -> np.ndarray | None:
    """Whether the 90% intervals of two exchangeable groups meet in every parameter.

    None unless the table has them all.
    """
    if not (entries := _entries_by_group(record, len(estimates))) or not entries[0]:
        return None
    variables = {entry.variable for row in entries for entry in row}
    scalars = {name: scalar_names(record, name, len(estimates)) for name in variables}
    if any(entry.position >= len(scalars[entry.variable]) for row in entries for entry in row):
        return None
    first_row = {name: row for row, name in reversed(list(enumerate(estimates.names)))}
    names = [[scalars[entry.variable][entry.position] for entry in row] for row in entries]
    rows = np.array([[first_row.get(name, -1) for name in row] for row in names])
    low, high = estimates["q5"][rows], estimates["q95"][rows]
    if (rows < 0).any() or np.isnan(low).all():
        return None
    is_complement = np.array([[entry.is_complement for entry in row] for row in entries])
    low, high = np.where(is_complement, 1 - high, low), np.where(is_complement, 1 - low, high)
    below = (high[:, None] < low).any(axis=2)
    is_compared = (~np.isnan(low[:, None]) & ~np.isnan(low)).any(axis=2)
    return is_compared & ~(below | below.T)


def _entries_by_group(record: Record, most: int) -> list[list[Entry]] | None:
    """The scalars of each exchangeable group. None if a parameter has more than `most` of them."""
    info, posterior = record.info, record.posterior
    small, tables = by_interest(posterior, (), info["input"].get("units")), {}
    for name in small:
        if len(axes := info["permuted"].get(name, [])) == 1:
            if (size := prod(posterior[name].shape)) > most:
                return None
            positions = np.moveaxis(np.arange(size).reshape(posterior[name].shape), axes[0], 0)
            tables[name] = [[Entry(name, at) for at in row.ravel().tolist()] for row in positions]
    for name, members in info.get("composites", {}).items():
        if present := [member for member in members if member in posterior]:
            if (size := prod(posterior[present[0]].shape)) > most:
                return None
            tables[name] = [[Entry(member, at) for at in range(size)] for member in present]
    for name, table in selections(info).items():
        if {entry.variable for row in table for entry in row} <= set(small):
            tables[name] = table
    entries: dict[int, list[Entry]] = {group: [] for group in exchangeable(info)}
    for name, table in tables.items():
        by_group = dict(zip(groups_along(info, name, len(table)), table, strict=True))
        if by_group.keys() >= entries.keys():
            for group, row in entries.items():
                row += by_group[group]
    return list(entries.values())


def _shared_units(record: Record) -> np.ndarray | None:
    if "membership" not in record.relabelling:
        return None
    variable = record.relabelling["membership"].variable
    products = np.zeros(variable.shape * 2)
    for start, stop in steps(variable):
        block = variable.read(start, stop)
        products += block.T @ block
    norms = np.sqrt(np.diag(products))
    return products / np.maximum(np.outer(norms, norms), np.finfo(float).tiny)


def unmixed(record: Record, estimates: Table) -> str | None:
    """The scalars with a high R-hat. A doubtful variable has its own advice in another warning."""
    r_hats = estimates.columns.get("r_hat", np.empty(0))
    worst_first = np.argsort(-r_hats, kind="stable")
    if not (high := [estimates.names[row] for row in worst_first if r_hats[row] > margins.R_HAT]):
        return None
    owners, states = [variable_of(record, row) for row in high], record.info.get("states", {})
    is_new = [states.get(name) != "doubtful" for name in owners]
    # The worst scalar of each variable comes first, so that no long variable hides another.
    firsts = [high[owners.index(name)] for name in dict.fromkeys(owners)]
    rows = dict.fromkeys([*firsts, *high])
    worst = cell("r_hat", r_hats[worst_first[0]])
    how_far = "barely" if worst == cell("r_hat", margins.R_HAT) else f"up to {worst}"
    text = (
        f"R-hat is still above {margins.R_HAT} after {vocabulary_of(record.info).process} for "
        f"{listing(map(plain, rows), max(4, min(MOST_UNMIXED, len(firsts))))} ({how_far}). "
        "Sample for longer or raise `--burn-in`."
    )
    for name in dict.fromkeys(compress(owners, is_new)):
        if (axis := _axis_to_permute(record, name)) is not None:
            flag = option("permute", f"{name}:{axis}")
            return f"{text} If {plain(name)} has an entry for each component, add `{flag}`."
    return text


def _axis_to_permute(record: Record, name: str) -> int | None:
    """An axis as long as the components, of a variable that was passed through and that no option names."""
    info, excluded = record.info, record.info.get("settings", {}).get("no_permute", [])
    if name in moved_names(info) or name in as_list(excluded) or "labellings" in info:
        return None
    if not vocabulary_of(info).is_mixture:
        return None
    components, shape = info["input"].get("components", info["groups"]), record.posterior[name].shape
    return shape.index(components) if components in shape else None
