"""The command line: parsing and printing only. Each command imports what it needs when it runs."""

from __future__ import annotations

import ctypes
import gc
import sys
from contextlib import suppress
from typing import Annotated

import typer

from dpivot._cli import chains, clusters, compare, inspect, relabel, results
from dpivot._cli.help import Command, Program
from dpivot._signals import ending_in_order
from dpivot._version import __version__

ABOUT = """Undo label switching, sign flips and rotations in MCMC chains of mixtures and factor models.

dpivot COMMAND --help describes a command. The manual starts at docs/index.md in the source.

Examples:
    dpivot demo                                # see it work on a simulated chain
    dpivot relabel fit.nc -o relabelled.zarr   # relabel a chain of your own
    dpivot summary relabelled.zarr
"""
COMMANDS = {
    "Relabel a chain": [relabel.relabel, inspect.inspect, compare.compare],
    "Use the result": [results.summary, results.report, results.export, results.verify],
    "Other work on a chain": [clusters.clusters, chains.convert, chains.coclustering],
    "Try it out": [relabel.demo, chains.simulate],
}

app = typer.Typer(
    cls=Program,
    help=ABOUT,
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for title, functions in COMMANDS.items():
    for function in functions:
        app.command(cls=Command, rich_help_panel=title)(function)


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


def _reuse_freed_memory() -> None:
    """glibc returns each freed block to the system, which must clear its pages again for the next."""
    top_pad, mmap_threshold = -2, -3  # the numbers of these settings in malloc.h
    if sys.platform == "linux":
        with suppress(AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(top_pad, 64 << 20)
            mallopt(mmap_threshold, 32 << 20)


def main() -> None:
    # The libraries make half a million lasting objects. Searching those for garbage, while they are imported
    # and again at the exit, would take a quarter of a short run.
    gc.set_threshold(20_000)
    _reuse_freed_memory()
    try:
        with ending_in_order():
            app(prog_name="dpivot")
    finally:
        gc.freeze()
