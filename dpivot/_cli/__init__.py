"""The command line: parsing and printing only. Each command imports what it needs when it runs."""

from __future__ import annotations

from typing import Annotated

import typer

from dpivot._cli import chains, compare, inspect, relabel, results
from dpivot._version import __version__

app = typer.Typer(
    help="Undo label switching in MCMC chains of Bayesian mixture models. Start with: dpivot demo",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)

for command in (
    relabel.demo,
    relabel.relabel,
    inspect.inspect,
    chains.convert,
    chains.coclustering,
    results.summary,
    results.export,
    results.report,
    results.verify,
    compare.compare,
    chains.simulate,
):
    app.command()(command)


def _show_version(is_asked: bool) -> None:
    if is_asked:
        print(f"dpivot {__version__}")
        raise typer.Exit


@app.callback()
def _before(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Gives the program an option of its own."""


def main() -> None:
    app(prog_name="dpivot")
