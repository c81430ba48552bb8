"""Which form the text inputs have: CODA, tables, a file for each variable, or replicate runs."""

from __future__ import annotations

import re
from collections.abc import Sequence

from dpivot._chain.label_names import natural_order
from dpivot._chain.trace import Reading
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.text.coda_files import INDEX_NAME, read_coda_files
from dpivot._readers.text.replicates import RUN_NAME, is_run, read_replicates
from dpivot._readers.text.rows import TableFile
from dpivot._readers.text.stream import start_of
from dpivot._readers.text.table import read_table
from dpivot._readers.text.variable_files import read_variable_files
from dpivot._storage.location import Location

TABLE_NAME = re.compile(r"[^.].*\.(csv|tsv|txt|dat)(\.(gz|bz2|xz))?", re.IGNORECASE)


def read_text(locations: Sequence[Location], options: ReadOptions) -> list[Reading]:
    """The readings of all text inputs, in the order given. A folder stands for the files of draws in it."""
    starts: dict[Location, bytes] = {}
    unclear = []
    for location in locations:
        names = [] if location.stamp() is not None else sorted(location.children(), key=natural_order)
        files = _known_files(location, names, options) if names else [location]
        if not files:
            unclear.append((location, names))
            files = [location / name for name in names if TABLE_NAME.fullmatch(name)]
        starts |= {file: start_of(file, options.encoding) for file in files}
    coda = read_coda_files(starts, options)
    tables = [file for file in starts if file not in coda]
    if not coda and (readings := _read_together(tables, starts, options)):
        return readings
    if unclear:
        folder, names = unclear[0]
        raise InputError(
            f"The folder {folder} is no Zarr store, and has no CODA or CmdStan files, replicate runs or a "
            f"file for each variable. Name the files to read; it holds {listing(names)}."
        )
    return [
        reading
        for file in starts
        for reading in (coda[file] if file in coda else [read_table(TableFile(file, options))])
    ]


def _known_files(folder: Location, names: list[str], options: ReadOptions) -> list[Location]:
    """The files in a folder that their names, or Stan's comments, show to hold draws."""
    for pattern in (INDEX_NAME, RUN_NAME):
        if matching := [folder / name for name in names if pattern.fullmatch(name)]:
            return matching
    tables = [folder / name for name in names if TABLE_NAME.fullmatch(name) and ".csv" in name.lower()]
    return [table for table in tables if b"stan_version" in start_of(table, options.encoding)]


def _read_together(
    files: list[Location], starts: dict[Location, bytes], options: ReadOptions
) -> list[Reading] | None:
    """Files that make sense only together. None if each is a chain."""
    is_named_run = any(RUN_NAME.fullmatch(file.name) for file in files)
    if (len(files) > 1 or is_named_run) and all(is_run(file, starts[file], options) for file in files):
        return [read_replicates(files, [starts[file] for file in files], options)]
    return read_variable_files(files, options) if len(files) > 1 else None
