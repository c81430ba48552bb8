"""``dpivot relabel`` and ``dpivot demo``."""

from __future__ import annotations

import os
import shlex
from typing import TYPE_CHECKING, Annotated, Any

from dpivot._cli import flags
from dpivot._cli.command import command
from dpivot._cli.terminal import Terminal

if TYPE_CHECKING:
    from dpivot._api.overview import Overview
    from dpivot._table import Table

MOST_ROWS = 40


@command(flags.LABELS, flags.AXES, flags.METHOD, flags.CHOICES, flags.FILES, flags.PLACE)
def relabel(
    terminal: Terminal,
    options: dict[str, Any],
    inputs: flags.Inputs,
    output: Annotated[str, flags.output_option("OUT", "The Zarr store to write: a path or URL.")],
    overwrite: flags.Overwrite = False,
    as_json: flags.AsJson = False,
) -> None:
    """Undo label switching, sign flips and rotations; store the result.

    Most chains need no option: dpivot finds the variables to permute, prints what it did, and asks where it
    cannot tell. The pivotal method drops the draws that its pivots cannot label, and says how many. After a
    failure, the same command resumes.

    Examples:
        dpivot relabel fit.nc -o out.zarr                    # PyMC or NumPyro
        dpivot relabel output_*.csv -o out.zarr              # CmdStan, a file for each chain
        dpivot relabel CODAindex.txt -o out.zarr --burn-in 500 --order-by mu
        dpivot relabel fit.rds -o out.zarr --keep-all        # drop no draw
        dpivot relabel s3://bucket/chain.zarr -o s3://bucket/out.zarr --cluster slurm.yaml
    """
    from dpivot._api.overview import Overview

    overview = Overview.of_new_run(inputs, output, overwrite, options | {"progress": terminal.progress})
    terminal.has_written()
    if as_json:
        terminal.say_json(overview.run_as_json())
    if as_json or terminal.quiet:
        terminal.notes(overview.result.info["notes"])
        terminal.warn(*overview.diagnostics.warnings)
        return
    _show(terminal, overview, overview.short_table(MOST_ROWS))
    shown = overview.location if "://" in output else output
    terminal.say(f"Wrote {shown}. For ESS and plots:")
    terminal.say(
        f"  dpivot summary {shlex.quote(shown)}", f"  dpivot report {shlex.quote(shown)} -o report.html"
    )


def _show(terminal: Terminal, overview: Overview, estimates: Table) -> None:
    """What was done, the table and the notes; then the verdict with its warnings."""
    from dpivot._cli.tables import estimates_table

    terminal.say(*overview.input_lines(MOST_ROWS))
    terminal.say("", *overview.labelling_lines(is_brief=overview.is_clean))
    if len(estimates) or estimates.notes:
        terminal.say("", estimates_table(estimates, terminal.out.width))
    terminal.notes(overview.notes)
    terminal.say("")
    terminal.say(overview.diagnostics.verdict, style="bold")
    terminal.say(*overview.r_hat_lines())
    terminal.warn(*overview.diagnostics.warnings)


@command()
def demo(
    terminal: Terminal,
    _: dict[str, Any],
    output: Annotated[
        str, flags.output_option("OUT", "The Zarr store to write. The report is written beside it.")
    ] = "dpivot-demo.zarr",
    overwrite: flags.Overwrite = False,
) -> None:
    """Sample a chain whose labels switch, and relabel it.

    Examples:
        dpivot demo
    """
    from dpivot._api.overview import Overview
    from dpivot._cli.demo import run_demo

    result, page = run_demo(terminal, output, overwrite)
    overview = Overview.of_checks(result)
    estimates = overview.short_table(MOST_ROWS)
    rows = [row for row, name in enumerate(estimates.names) if name.startswith(("mu", "w"))]
    _show(terminal, overview, estimates.only(rows))
    terminal.say(f"Wrote {output}. Open {os.path.abspath(page)} to see the traces before and after.")
    terminal.say("On a chain of your own:  dpivot relabel FILE -o result.zarr")
