"""``dpivot compare``."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any, cast

import typer

import dpivot
from dpivot._choices import MethodName
from dpivot._cli import flags
from dpivot._cli.command import command
from dpivot._cli.terminal import Terminal
from dpivot._formatting import cell, percent, plain

if TYPE_CHECKING:
    import xarray as xr

MOST_PARAMETERS = 24


@command(flags.LABELS, flags.AXES, flags.CHOICES, flags.FILES, flags.PLACE)
def compare(
    terminal: Terminal,
    options: dict[str, Any],
    inputs: flags.Inputs,
    methods: Annotated[
        list[str] | None,
        typer.Option(
            "--methods",
            "--method",
            metavar="A,B,...",
            help=(
                "The methods to run, from those of dpivot relabel --method. Default: all that the chain "
                "allows."
            ),
        ),
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Relabel by several methods, and show them side by side.

    Nothing is stored. Each option reaches the methods that use it.

    Examples:
        dpivot compare fit.nc --order-by mu
        dpivot compare fit.nc --methods pivotal,ecr --keep-all
    """
    comparison = dpivot.compare(
        inputs, cast(list[MethodName] | None, methods), progress=terminal.progress, **options
    )
    if as_json:
        terminal.say_json(_as_json(comparison))
    else:
        _show(terminal, comparison)
    terminal.notes(comparison.attrs["notes"])
    terminal.warn(*comparison.attrs["warnings"])


def _as_json(comparison: xr.Dataset) -> dict[str, Any]:
    facts = [name for name in comparison if comparison[name].dims == ("relabeller",)]
    columns = [name for name in comparison if "parameter" in comparison[name].dims]
    methods = {}
    for method in comparison["relabeller"].values:
        outcome = comparison.sel(relabeller=method)
        methods[str(method)] = {
            **{name: outcome[name].item() for name in facts},
            "agreement": outcome["agreement"].to_series().to_dict(),
            "summary": outcome[columns].drop_vars("relabeller").to_dataframe().to_dict("index"),
        }
    return {"methods": methods, **comparison.attrs}


def _show(terminal: Terminal, comparison: xr.Dataset) -> None:
    factors = comparison.attrs.get("factors")
    noun = "factor" if factors and not factors["of_components"] else "group"
    names = [f"{number} {name}" for number, name in enumerate(comparison["relabeller"].values, start=1)]
    endings = zip(comparison["iterations"].values, comparison["converged"].values, strict=True)
    overview = {
        f"{noun}s": [str(each) for each in comparison["groups"].values],
        "kept": [percent(each) for each in comparison["kept_fraction"].values],
        "seconds": [f"{each:.2f}" for each in comparison["seconds"].values],
        "iterations": [f"{count or '-'}{'' if done else ', not converged'}" for count, done in endings],
    }
    terminal.say(*_table(names, overview, terminal.out.width))
    if len(names) > 1:
        agreed = {
            str(number): ["-" if math.isnan(each) else percent(each) for each in column]
            for number, column in enumerate(comparison["agreement"].values, start=1)
        }
        terminal.say("", "The same permutation, among the draws that both methods keep:", style="bold")
        terminal.say(*_table(names, agreed, terminal.out.width))
    if count := comparison.sizes["parameter"]:
        terminal.say("", f"Median (sd), with the {noun}s numbered as by the first method:", style="bold")
        terminal.say(*_table(names, _estimates(comparison), terminal.out.width))
        if count > MOST_PARAMETERS:
            terminal.say(terminal.spelt(f"`--json` has all {count} parameters."))
    by_reason: dict[str, list[str]] = {}
    for method, reason in comparison.attrs["skipped"].items():
        by_reason.setdefault(reason, []).append(method)
    if by_reason:
        terminal.say("", "Not run:", style="bold")
        terminal.say(*(f"  {', '.join(methods)}: {reason}" for reason, methods in by_reason.items()))


def _estimates(comparison: xr.Dataset) -> dict[str, list[str]]:
    columns = {}
    for name in comparison["parameter"].values[:MOST_PARAMETERS]:
        medians, spreads = (comparison[key].sel(parameter=name).values.tolist() for key in ("median", "sd"))
        # The same digits for all methods, so that they can be compared.
        least = min((each for each in spreads if each > 0), default=math.nan)
        columns[plain(name)] = [
            f"{cell('median', median, least)} ({cell('sd', spread, least)})"
            for median, spread in zip(medians, spreads, strict=True)
        ]
    return columns


def _table(names: Sequence[str], columns: Mapping[str, Sequence[str]], width: int) -> Iterator[str]:
    """A row for each name. Columns that do not fit go on below."""
    from dpivot._cli.tables import column_blocks

    margin = max(map(len, names))
    blocks = column_blocks([[title, *cells] for title, cells in columns.items()], width - margin)
    for number, block in enumerate(blocks):
        if number:
            yield ""
        for name, *cells in zip(("", *names), *block, strict=True):
            yield name.ljust(margin) + "".join(cells)
