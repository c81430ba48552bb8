"""The commands that read a stored result."""

from __future__ import annotations

from typing import Annotated, Any

import typer

import dpivot
from dpivot._cli import flags
from dpivot._cli.command import command
from dpivot._cli.terminal import Terminal
from dpivot._errors import InputError, RunError

Replace = Annotated[bool, typer.Option("--overwrite", help="Replace the file if it exists.")]


@command(flags.STORAGE)
def summary(
    terminal: Terminal,
    options: dict[str, Any],
    result: flags.Stored,
    var_names: Annotated[
        list[str] | None,
        typer.Option(
            "--var-names", metavar="NAME", help="Show only this variable, with all its rows. Can be repeated."
        ),
    ] = None,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, with all digits.")] = False,
    as_json: flags.AsJson = False,
) -> None:
    """Show the estimates, with R-hat and ESS before and after.

    Examples:
        dpivot summary out.zarr
        dpivot summary out.zarr --var-names mu --csv > mu.csv
    """
    from dpivot._api.overview import Overview
    from dpivot._api.repeat import repeat_command
    from dpivot._cli.tables import estimates_table

    if as_csv and as_json:
        raise InputError("`--csv` and `--json` are both given. Choose one.")
    overview = Overview.of(dpivot.open_result(result, **options), var_names)
    verdict = overview.diagnostics.verdict
    if as_json:
        terminal.say_json(overview.as_json())
    elif as_csv:
        terminal.say_csv(overview.csv_rows())
        terminal.notes([*overview.estimates.notes, verdict])
    else:
        terminal.say(*overview.labelling_lines())
        terminal.say("", estimates_table(overview.estimates, terminal.out.width), "")
        terminal.say(verdict, style="bold")
    # A warning's advice is for the command that made the result.
    terminal.command = [*repeat_command(overview.result.info, result)[0], "--overwrite"]
    terminal.warn(*overview.diagnostics.warnings)


@command(flags.STORAGE)
def export(
    terminal: Terminal,
    options: dict[str, Any],
    result: flags.Stored,
    output: Annotated[
        str, flags.output_option("FILE", "The file to write: .nc for ArviZ, .rds for R, or .csv or .csv.gz.")
    ],
    overwrite: Replace = False,
    equal_chains: Annotated[
        bool | None,
        typer.Option(
            "--equal-chains/--every-draw",
            help="Cut the chains to the shortest, or not. By default they are cut for .nc and .rds.",
            show_default=False,
        ),
    ] = None,
) -> None:
    """Write the relabelled draws for ArviZ or R.

    Examples:
        dpivot export out.zarr -o relabelled.nc
        dpivot export out.zarr -o relabelled.rds
        dpivot export out.zarr -o relabelled.csv --equal-chains
    """
    opened = dpivot.open_result(result, **options)
    opened.export(output, overwrite=overwrite, equal_chains=equal_chains)
    are_whole = output.lower().endswith((".csv", ".csv.gz")) if equal_chains is None else not equal_chains
    if are_whole and len({chain["kept"] for chain in opened.info["chains"]} - {0}) > 1:
        terminal.notes(
            ["The chains keep unequal numbers of draws. In R, use summarise_draws(merge_chains(draws))."]
        )
    terminal.say_unless_quiet(f"Wrote {output}.")


@command(flags.STORAGE)
def report(
    terminal: Terminal,
    options: dict[str, Any],
    result: flags.Stored,
    output: Annotated[str, flags.output_option("FILE.html", "The page to write.")],
    overwrite: Replace = False,
) -> None:
    """Write one HTML page with the verdict, tables and plots.

    Examples:
        dpivot report out.zarr -o report.html
    """
    dpivot.report(dpivot.open_result(result, **options), output, overwrite=overwrite)
    terminal.say_unless_quiet(f"Wrote {output}.")


@command(flags.STORAGE, flags.PLACE.only("cluster"))
def verify(terminal: Terminal, options: dict[str, Any], result: flags.Stored) -> None:
    """Check that a store is complete and undamaged.

    It reads every chunk, lists those that are missing or corrupted, and exits with 1 if there are any.

    Examples:
        dpivot verify out.zarr
    """
    if faults := dpivot.verify(result, progress=terminal.progress, **options):
        terminal.say(*faults)
        files = "1 file is" if len(faults) == 1 else f"{len(faults):,} files are"
        raise RunError(
            f"{files} missing or corrupted. Restore them, or make the store again with `--overwrite`."
        )
    terminal.say_unless_quiet("Complete, and every chunk is as it was written.")
