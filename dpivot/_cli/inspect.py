"""``dpivot inspect``."""

from __future__ import annotations

from typing import Any

from dpivot._cli import flags
from dpivot._cli.command import command
from dpivot._cli.terminal import Terminal
from dpivot._errors import listing
from dpivot._formatting import counted, with_state

MOST_VARIABLES = 60


@command(flags.LABELS, flags.AXES, flags.METHOD, flags.CHOICES, flags.FILES, flags.PLACE)
def inspect(
    terminal: Terminal, options: dict[str, Any], inputs: flags.Inputs, as_json: flags.AsJson = False
) -> None:
    """Show what relabel would do, without doing it.

    It lists the variables and what would happen to each, the passes over the chain, and the memory that they
    need. It takes the options of relabel.

    Examples:
        dpivot inspect fit.nc
        dpivot inspect chain.zarr --memory-limit 2GiB --json
    """
    from dpivot._api import inspect as _inspect

    inspection = _inspect.inspect(inputs, options | {"progress": terminal.progress})
    if as_json:
        return terminal.say_json(inspection)
    units = f" of {counted(inspection['units'], 'unit')}" if inspection["units"] else ""
    chains = counted(len(inspection["chains"]), "chain")
    if len(inspection["chains"]) > 1:
        lengths = listing(f"{chain['draws']:,}" for chain in inspection["chains"])
        chains += f" ({lengths})"
    terminal.say(
        f"{inspection['format']}: {counted(inspection['draws'], 'draw')}{units} in {chains}", style="bold"
    )
    rows = [
        (_with_shape(name, each), each["dtype"], with_state(each.get("state"), each["role"]))
        for name, each in inspection["variables"].items()
    ]
    width = min(48, max(len(name) for name, _, _ in rows))
    terminal.say(*(f"  {name:{width}}  {dtype:8} {role}" for name, dtype, role in rows[:MOST_VARIABLES]))
    if len(rows) > MOST_VARIABLES:
        terminal.say(f"  and {len(rows) - MOST_VARIABLES:,} more")
    if inspection["plan"]:
        _show_plan(terminal, inspection["plan"])
    terminal.notes(inspection["notes"])
    for obstacle in inspection["obstacles"]:
        terminal.warn(f"dpivot relabel would stop. {obstacle}")


def _with_shape(name: str, variable: dict[str, Any]) -> str:
    sizes = ", ".join(
        f"{dim}: {size:,}" for dim, size in zip(variable["dims"], variable["shape"], strict=True)
    )
    return f"{name} ({sizes})" if sizes else name


def _show_plan(terminal: Terminal, plan: dict[str, Any]) -> None:
    from dask.utils import format_bytes

    terminal.say("")
    terminal.say(
        f"Plan, on {counted(plan['threads'], 'thread')}, {'with' if plan['matrix'] else 'without'} the "
        "co-clustering matrix",
        style="bold",
    )
    terminal.say(f"  {'pass':26} {'tasks':>8} {'bytes':>12}")
    for each in plan["passes"]:
        condition = f"  if {each['when']}" if each["when"] else ""
        terminal.say(f"  {each['title']:26} {each['tasks']:8,} {format_bytes(each['bytes']):>12}{condition}")
    where = "" if plan["worker_memory"] is None else " on the driver"
    terminal.say(
        f"Projected memory{where}: at most {format_bytes(plan['memory'])}, of "
        f"{format_bytes(plan['memory_limit'])}."
    )
    if plan["worker_memory"] is not None:
        terminal.say(
            f"On each worker: at most {format_bytes(plan['worker_memory'])}, of "
            f"{format_bytes(plan['worker_memory_limit'])}."
        )
