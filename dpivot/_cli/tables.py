"""The table of estimates, for the terminal. All is `Text`, so no name acts as markup."""

from __future__ import annotations

from rich.cells import cell_len
from rich.console import Group, RenderableType
from rich.text import Text

from dpivot._formatting import cell, heading, plain, sd_column
from dpivot._spelling import for_command_line
from dpivot._table import Table

GAP = "  "


def estimates_table(table: Table, width: int) -> RenderableType:
    """The table with its notes. Columns that do not fit go on in a table below, so no number is cut."""
    notes = [Text(plain(for_command_line(note)), style="dim") for note in table.notes]
    if not table.names:
        return Group(Text("There are no parameters to estimate."), *notes)
    names = ["", "", *map(plain, table.names)]
    columns = []
    for column in table.columns:
        cells = [
            cell(column, value, sd) for value, sd in zip(table[column], table[sd_column(column)], strict=True)
        ]
        columns.append([*heading(column), *cells])
    margin = min(max(map(cell_len, names)), width // 3)
    lines: list[Text] = []
    for block in column_blocks(columns, width - margin):
        if lines:
            lines.append(Text())
        for row, (name, *cells) in enumerate(zip(names, *block, strict=True)):
            if cell_len(name) > margin:
                lines.append(Text(name, overflow="fold"))
                name = ""
            if (line := name + " " * (margin - cell_len(name)) + "".join(cells)).strip():
                lines.append(Text(line.rstrip(), style="bold" if row < 2 else ""))
    return Group(*lines, *notes)


def column_blocks(columns: list[list[str]], room: int) -> list[list[list[str]]]:
    """The columns, aligned to the right, in blocks that each fit the room."""
    blocks: list[list[list[str]]] = []
    for cells in columns:
        longest = max(map(len, cells))
        column = [GAP + each.rjust(longest) for each in cells]
        if not blocks or sum(len(each[0]) for each in (*blocks[-1], column)) > room:
            blocks.append([])
        blocks[-1].append(column)
    return blocks
