"""The loadings of a factor model, before and after their signs or their rotation are undone."""

from __future__ import annotations

from itertools import product
from math import prod

import numpy as np
from matplotlib.axes import Axes

from dpivot._api.result import Result
from dpivot._chain.sampling import evenly, read_at
from dpivot._chain.trace import POSTERIOR
from dpivot._diagnostics.groups import groups_along
from dpivot._diagnostics.unaligned import in_runs, unaligned
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._errors import InputError, listing
from dpivot._store.info import RuleInfo
from dpivot._store.raw_sample import raw_values
from dpivot._store.record import Record
from dpivot.plots._style import (
    LITERAL,
    MUTED,
    axes,
    before_or_after,
    colour,
    group_legend,
    label,
    record_of,
    short,
    whole_record,
)

MOST_FACTORS, MOST_ROWS, MOST_INTERVALS = 8, 30, 96


def loadings(
    result: Result, var_name: str | None = None, *, before: bool = False, ax: Axes | None = None
) -> Axes:
    """Plot the mean and the 90% interval of each loading, one colour for each factor.

    Of large loadings, it shows the first 8 factors, and up to 30 rows that load most on them.

    Parameters
    ----------
    result : Result
        Of a model whose signs or rotation were undone.
    var_name : str, optional
        A variable that was flipped or rotated along one axis, such as the scores. By default the loadings
        that the draws were aligned by.
    before : bool
        Show the same rows of the raw draws.
    ax : matplotlib.axes.Axes, optional
        By default those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes

    Raises
    ------
    InputError
        If there is no such variable, or the result cannot give its raw draws.

    Examples
    --------
    >>> import dpivot, numpy as np
    >>> rng = np.random.default_rng(0)
    >>> draws = rng.normal([[2, 0], [1, 0], [0, 1], [0, 1]], 0.1, (200, 4, 2))
    >>> result = dpivot.relabel({"W": draws * rng.choice([-1, 1], (200, 1, 2))})
    >>> dpivot.plots.loadings(result, before=True).get_title()
    'Before alignment'
    """
    result = _with_factors(result)
    record = record_of(result)
    rules, words = _rules(record, var_name), vocabulary_of(record.info)
    if before and not has_before(result, var_name):
        raise InputError(
            f"The result holds no raw draws of {listing(rules)}, as it keeps those of small variables only. "
            "Plot it without before=True."
        )
    values = _matrices(record, rules, before=False)
    factors = min(values.shape[2], MOST_FACTORS)
    sizes = np.square(np.nan_to_num(values[:, :, :factors]).mean(axis=0)).sum(axis=1)
    rows = np.sort(np.argsort(-sizes, kind="stable")[: min(MOST_ROWS, MOST_INTERVALS // factors)])
    if before:
        values = _matrices(record, rules, before=True)

    ax = axes(ax)
    ax.axvline(0, color=MUTED, linewidth=0.8)
    for row in range(1, len(rows), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=MUTED, alpha=0.18, linewidth=0, zorder=0)
    groups = _groups(record, next(iter(rules)), values.shape[2])[:factors]
    for factor, group in enumerate(groups):
        shown = values[:, rows, factor]
        places = np.arange(len(rows)) + 0.8 * ((factor + 0.5) / len(groups) - 0.5)
        ax.hlines(places, *np.nanquantile(shown, [0.05, 0.95], axis=0), color=colour(group), linewidth=1.1)
        ax.plot(np.nanmean(shown, axis=0), places, "o", color=colour(group), markersize=3)
    names = [row for name, rule in rules.items() for row in _row_names(record, name, rule, words.noun[0])]
    ax.set_yticks(range(len(rows)), [short(names[row]) for row in rows], fontsize="small", **LITERAL)
    ax.set_ylim(len(rows) - 0.5, -0.5)
    group_legend(ax, groups, words.raw_noun if before else words.noun)
    of_rows = f"the {len(rows)} largest of {len(names):,} rows" if len(rows) < len(names) else ""
    of_factors = f", first {factors} of {values.shape[2]} {words.noun}s" if factors < values.shape[2] else ""
    return label(ax, before_or_after(before, result), f"mean and 90% interval{of_factors}", of_rows)


def has_before(result: Result, var_name: str | None = None) -> bool:
    record = record_of(result)
    return all(
        unaligned(record, name) is not None
        or all(raw_values(record, each) is not None for each in rule["members"])
        for name, rule in _rules(record, var_name).items()
    )


def _with_factors(result: Result) -> Result:
    whole_record(result)
    for each in result.labellings.values():
        if "factors" in record_of(each).info:
            return each
    raise InputError("The result has no signs or rotation, and so no loadings. Plot its trace or density.")


def _rules(record: Record, name: str | None) -> dict[str, RuleInfo]:
    turned = {
        key: rule
        for key, rule in record.info["rules"].items()
        if "turn" in rule and len(rule["axes"]) == 1 and rule["kind"] != "flat" and "/" not in key
    }
    if name is not None and name not in turned:
        raise InputError(
            f"{name!r} was not flipped or rotated along one axis. Give one of: {listing(turned)}."
        )
    return {key: turned[key] for key in (record.info["factors"]["loadings"] if name is None else [name])}


def _groups(record: Record, name: str, length: int) -> list[int | None]:
    """The factors along a variable's axis, without any entry that stays in place, such as an intercept."""
    staying = record.info["rules"][name].get("fixed", [])
    groups = groups_along(record.info, name, length + len(staying))
    return [group for position, group in enumerate(groups) if position not in staying]


def _matrices(record: Record, rules: dict[str, RuleInfo], before: bool) -> np.ndarray:
    """Some draws of the variables, one below the other, as (draw, row, factor)."""
    size = sum(prod(record.posterior[each].shape) for rule in rules.values() for each in rule["members"])
    positions, parts = in_runs(record, size), []
    for rule in rules.values():
        members = [_draws(record, each, positions, before) for each in rule["members"]]
        values = members[0] if rule["kind"] == "permute" else np.stack(members, axis=1)
        values = np.delete(np.moveaxis(values, rule["axes"][0] + 1, -1), rule.get("fixed", []), axis=-1)
        parts.append(values.reshape(len(values), -1, values.shape[-1]))
    return np.concatenate(parts, axis=1, dtype=float)


def _draws(record: Record, name: str, positions: np.ndarray, before: bool) -> np.ndarray:
    variable = unaligned(record, name) if before else record.posterior[name]
    if variable is not None:
        return read_at(variable, positions)
    raw = raw_values(record, name)
    assert raw is not None
    return raw[evenly(len(raw), len(positions))]


def _row_names(record: Record, name: str, rule: RuleInfo, letter: str) -> list[str]:
    """Like ``Lambda[age, f]``, where the `letter` stands for any factor."""
    variable, constants = record.posterior[rule["members"][0]], record.constants.get(POSTERIOR, {})
    indices = [
        constants[dim].values.tolist() if dim in constants else range(length)
        for dim, length in zip(variable.dims, variable.shape, strict=True)
    ]
    if rule["kind"] == "stack":
        indices.insert(0, range(len(rule["members"])))
    if rule["kind"] != "whole":
        indices[rule["axes"][0]] = [letter]
    return [f"{name}[{', '.join(map(str, index))}]" if index else name for index in product(*indices)]
