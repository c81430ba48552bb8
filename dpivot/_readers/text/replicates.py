"""Replicate runs of an admixture program, such as ADMIXTURE or STRUCTURE.

A run gives each unit's shares of the components. Runs differ in the order of the components as draws do, so
each run is read as one draw of class probabilities.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain

import numpy as np

from dpivot._chain.source import REPLICATE_RUNS, RUN_SHARES
from dpivot._chain.trace import POSTERIOR, Constant, Reading, Trace
from dpivot._chain.variable import Piece, Stored
from dpivot._errors import InputError, listing
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import lines_of
from dpivot._readers.text.spool import Spool
from dpivot._readers.text.stream import blocks, decode, whole
from dpivot._readers.text.units.checks import require_numbers
from dpivot._readers.text.units.sheet import read_sheet
from dpivot._storage.location import Location

# ADMIXTURE and sNMF, fastSTRUCTURE, NGSadmix, STRUCTURE and CLUMPP.
RUN_NAME = re.compile(r".*(\.Q|\.meanQ|\.qopt|_f|\.indfile)(\.(gz|bz2|xz))?", re.IGNORECASE)
# Shares are rounded, to as few as two digits.
_TOLERANCE = 0.03
_DECIMAL = re.compile(r"(?<![\w.])-?\d+(?:\.\d+(?:[eE][-+]?\d+)?|[eE]-\d+)")
# A chain of weights has indices in its header, or a column of iterations.
_CHAIN_HEADER = re.compile(r"\]|[a-z]\.1\b|iter|draw|chain|stan_version", re.IGNORECASE)
_STRUCTURE_HEADING = "Inferred ancestry of individuals"
# STRUCTURE's and CLUMPP's row: a number, perhaps a name, (% missing), perhaps a population, and the shares.
_INDIVIDUAL = re.compile(
    r"\s*\d+\s+(\S+?)?\s*\(\s*\w+\)\s*(?:\d+\s*)?:((?:\s+\d\.\d+)+)(?:\s+\([\d.,]+\))*\s*"
)

# The shares, shaped (unit, component), and the units' names where the file has them.
Run = tuple[np.ndarray, list[str]]


def is_run(location: Location, start: bytes, options: ReadOptions) -> bool:
    """Judged by the name of a file, or by its first lines: they end in shares that sum to one."""
    lines = [line for line in decode(start).split("\n")[:-1] if line.strip()]
    if RUN_NAME.fullmatch(location.name) or _is_from_structure(lines):
        return True
    if len(lines) < 4 or options.components or _CHAIN_HEADER.search(lines[0]):
        return False
    if re.search(r"\d,\d+[;\t ]+\d,\d", lines[-1]):
        lines = [line.replace(",", ".") for line in lines]
    decimals = [[float(share) for share in _DECIMAL.findall(line)] for line in lines[1:]]
    summing = sum(len(row) > 1 and min(row) >= 0 and abs(sum(row) - 1) < _TOLERANCE for row in decimals)
    # Beside weights that sum to one, a chain has labels. A run has at most an id and a population.
    others = len(re.findall(r"[^\s,;|]+", lines[-1])) - max(map(len, decimals))
    return 2 * summing > len(decimals) and others <= 3


def _is_from_structure(lines: list[str]) -> bool:
    return any(
        "STRUCTURE by Pritchard" in line or _STRUCTURE_HEADING in line or _INDIVIDUAL.fullmatch(line)
        for line in lines
    )


def read_replicates(files: Sequence[Location], starts: Sequence[bytes], options: ReadOptions) -> Reading:
    runs = (
        (file, run)
        for file, start in zip(files, starts, strict=True)
        for run in (_structure_runs if _is_from_structure(decode(start).split("\n")) else _plain_run)(
            file, options
        )
    )
    _, (first, names) = leader = next(runs)
    array = Spool(options.scratch).array(first.shape, narrow=False)
    array.append(first[None] / first.sum(axis=1, keepdims=True))
    for file, (shares, unit_names) in runs:
        if shares.shape != first.shape:
            raise InputError(
                f"{leader[0]} has {len(first):,} units and {first.shape[1]} components, but {file} has "
                f"{len(shares):,} and {shares.shape[1]}. Name the runs of one data set with one number of "
                "components."
            )
        if unit_names != names:
            raise InputError(
                f"{leader[0]} and {file} name their units differently. Give them the same rows, in one order."
            )
        array.append(shares[None] / shares.sum(axis=1, keepdims=True))
    if array.rows < 2:
        raise InputError(
            f"{files[0]} is a single run, so there is nothing to align it with. Give all the runs, or their "
            "folder."
        )
    variable = Stored(
        dims=("unit", "component"),
        shape=first.shape,
        dtype=array.dtype,
        pieces=(Piece(array, range(array.rows)),),
    )
    are_names = len(set(names)) == len(first)
    units = np.array(names, object) if are_names else np.arange(len(first))
    note = (
        f"{array.rows:,} runs are read as a draw each of the class probabilities q, for {len(first):,} units "
        f"and {first.shape[1]} components, in this order: {listing(file.name for file in files)}."
    )
    return Reading(
        [Trace(str(files[0]), None, range(1, array.rows + 1), {POSTERIOR: {RUN_SHARES: variable}})],
        REPLICATE_RUNS,
        {POSTERIOR: {"unit": Constant(("unit",), units, is_coordinate=True)}},
        first_label=1,
        notes=(note,),
        locations=tuple(files),
        driver_only=True,
    )


def _plain_run(location: Location, options: ReadOptions) -> Iterator[Run]:
    """The shares are the last columns of numbers. Ids and populations may stand beside them."""
    sheet = read_sheet(location, options)
    numeric = [column for column in sheet.columns if column.is_numeric]
    while len(numeric) > 2 and numeric[-1].is_whole and np.nanmax(numeric[-1].numbers) > 1:
        numeric.pop()
    sums = (
        np.cumsum([column.numbers for column in reversed(numeric)], axis=0) if numeric else np.empty((0, 0))
    )
    fitting = [
        count for count in range(2, len(numeric) + 1) if np.mean(abs(sums[count - 1] - 1) < _TOLERANCE) > 0.5
    ]
    if not fitting:
        raise InputError(
            f"{location} has no columns that sum to one in each row, as the shares of a run do. Name only "
            "the runs."
        )
    columns = numeric[-fitting[-1] :]
    for column in columns:
        require_numbers(sheet, column)
    shares = np.column_stack([column.numbers for column in columns])
    _require_shares(shares, sheet.lines.tolist(), location)
    names = (column.cells() for column in sheet.columns if column.texts and column.all_differ)
    yield shares, next(names, [])


def _structure_runs(location: Location, options: ReadOptions) -> Iterator[Run]:
    """STRUCTURE's report has one table of individuals. CLUMPP's file has one for each run."""
    rows: dict[int, re.Match[str]] = {}
    count = 0
    with closing(blocks(location, options.encoding)) as stream:
        lines = (
            (number, decode(line)) for block in stream for number, line in lines_of(whole(block, location))
        )
        for number, line in chain(lines, [(0, "")]):
            if match := _INDIVIDUAL.fullmatch(line):
                rows[number] = match
            elif rows and line.strip():
                raise InputError(
                    f"{location}, line {number:,} is no row of shares, as those above it are. Mend that line."
                )
            elif rows:
                yield _structure_run(rows, location)
                rows, count = {}, count + 1
    if not count:
        raise InputError(
            f"{location} has no table with each individual's shares of all clusters. Run STRUCTURE to its "
            "end, without USEPOPINFO."
        )


def _structure_run(rows: dict[int, re.Match[str]], location: Location) -> Run:
    cells = [match[2].split() for match in rows.values()]
    shares = np.zeros((len(cells), max(map(len, cells))))
    for row, texts in zip(shares, cells, strict=True):
        row[:] = list(map(float, texts)) if len(texts) == len(row) else np.nan
    _require_shares(shares, list(rows), location)
    return shares, [match[1] or "" for match in rows.values()]


def _require_shares(shares: np.ndarray, lines: list[int], location: Location) -> None:
    is_sound = (abs(shares.sum(axis=1) - 1) < _TOLERANCE) & (shares >= 0).all(axis=1)
    if not is_sound.all():
        raise InputError(
            f"{location}, line {lines[int(is_sound.argmin())]:,} has no shares that sum to one, as the other "
            "rows have. Mend that line, or leave this run out."
        )
