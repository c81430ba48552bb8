"""Which files are CODA's, and which of them belong together."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import count, islice, takewhile

from dpivot._chain.label_names import natural_order
from dpivot._chain.trace import Reading
from dpivot._errors import InputError
from dpivot._options import ReadOptions
from dpivot._readers.text.cells import as_number, is_blank, is_comment
from dpivot._readers.text.chains import MOST_CHAINS
from dpivot._readers.text.coda import ENTRY, Index, read_coda, read_index
from dpivot._readers.text.stream import start_of
from dpivot._storage.location import Location

# JAGS writes CODAindex.txt and CODAchain1.txt, WinBUGS codaIndex.txt and coda1.txt, older BUGS .ind and .out.
_PACKED = r"(?:\.(?:gz|bz2|xz))?"
INDEX_NAME = re.compile(rf"(.*?)(?:index\.txt|\.ind){_PACKED}", re.IGNORECASE)
_CHAIN_END = rf"(?:(?:chain)?(\d{{1,9}})\.txt|(\d{{0,9}})\.out){_PACKED}"
_CHAIN_NAME = re.compile(rf".*?{_CHAIN_END}", re.IGNORECASE)
# JAGS writes monitors that pool all chains, such as pD, to CODAindex0.txt and CODAchain0.txt, and running
# means to CODAtable1.txt.
_NO_DRAWS = re.compile(rf"(.*?)(index0|chain0|table\d+)\.txt{_PACKED}", re.IGNORECASE)


def read_coda_files(starts: Mapping[Location, bytes], options: ReadOptions) -> dict[Location, list[Reading]]:
    """The readings that each CODA file stands for, given the first bytes of all files. Others get no entry.

    An index brings all its chains unless some are named, and a chain finds its index.
    """
    readings: dict[Location, list[Reading]] = {file: [] for file in starts if _has_no_draws(file)}
    if len(readings) == len(starts) > 0:
        raise InputError(
            f"{next(iter(starts))} holds no chain, but what JAGS pools or averages. Give CODAindex.txt."
        )
    files = [file for file in starts if file not in readings]
    given = [file for file in files if _is_index(file, starts[file])]
    chains = [file for file in files if file not in given and _is_chain(starts[file])]
    index_of = {chain: index for chain in chains if (index := _index_of(chain, given, options))}
    indices: dict[Location, Index] = {}

    def read(index: Location, chain: Location) -> Reading:
        if index not in indices:
            indices[index] = read_index(index, options)
        reading = read_coda(indices[index], chain, _chain_number(index, chain.name), options)
        return replace(reading, notes=(*reading.notes, *_pooled_notes(index)))

    for file in files:
        if file in index_of:
            readings[file] = [read(index_of[file], file)]
        elif file in given:
            readings[file] = (
                [] if file in index_of.values() else [read(file, chain) for chain in _chains_of(file)]
            )
    return readings


def _has_no_draws(file: Location) -> bool:
    """A chain 0 is a chain like any other, unless it has an index of its own."""
    if not (match := _NO_DRAWS.fullmatch(file.name)):
        return False
    telling = "index0" if match[2].lower() == "chain0" else "index"
    return any((file.parent / f"{match[1]}{telling}.txt{end}").stamp() for end in ("", ".gz", ".bz2", ".xz"))


def _pooled_notes(index: Location) -> list[str]:
    pooled = index.name.replace("index.txt", "index0.txt")
    if pooled == index.name or pooled not in _siblings(index):
        return []
    return [f"{index.parent / pooled} lists monitors that pool all chains, such as pD. They are left out."]


def _lines(start: bytes) -> list[bytes]:
    """The first three lines that say something."""
    lines = [line.strip() for line in start.split(b"\n")[:-1] if not is_blank(line) and not is_comment(line)]
    return lines[:3]


def _is_index(location: Location, start: bytes) -> bool:
    entries = [ENTRY.fullmatch(line) for line in _lines(start)]
    if INDEX_NAME.fullmatch(location.name):
        return not entries or any(entries)
    edges = [int(number) for entry in entries if entry for number in entry.groups()[1:]]
    return len(edges) == 2 * len(entries) > 0 and edges[::2] == [1, *(end + 1 for end in edges[1:-1:2])]


def _is_chain(start: bytes) -> bool:
    """Lines of an iteration and a value. An empty file counts, so that its index can say what it lacks."""
    rows = [line.split() for line in _lines(start)[:1]]
    return (bool(rows) or not start.strip()) and all(len(row) == 2 and as_number(row[0]) for row in rows)


def _match_chain(index: Location, name: str) -> re.Match[str] | None:
    stem = INDEX_NAME.fullmatch(index.name)
    return re.fullmatch(re.escape(stem[1]) + _CHAIN_END, name, re.IGNORECASE) if stem else None


def _chain_number(index: Location, name: str) -> int | None:
    match = _match_chain(index, name)
    return int(number) if match and (number := match[1] or match[2]) else None


def _siblings(location: Location) -> list[str]:
    """A web server may list nothing."""
    return [] if str(location).startswith(("http://", "https://")) else location.parent.children()


def _index_of(chain: Location, given: list[Location], options: ReadOptions) -> Location | None:
    def fitting(indices: list[Location]) -> list[Location]:
        matching = [index for index in indices if _match_chain(index, chain.name)]
        return sorted(matching, key=lambda index: (str(index.parent) != str(chain.parent), -len(index.name)))

    named = fitting(given)
    if named and (len(given) == 1 or str(named[0].parent) == str(chain.parent)):
        return named[0]
    beside: list[Location] = []
    usual = re.sub(r"chain\d+(?=\.txt)", "index", chain.name, flags=re.IGNORECASE)
    if _CHAIN_NAME.fullmatch(chain.name):
        beside = fitting([chain.parent / name for name in _siblings(chain) or [usual]])
        beside = [
            index for index in beside if index.stamp() and _is_index(index, start_of(index, options.encoding))
        ]
    if beside or named:
        return (beside or named)[0]
    if len(given) == 1:
        return given[0]
    if given or (usual != chain.name and _counts_up(start_of(chain, options.encoding))):
        raise InputError(
            f"{chain} is a CODA chain, but its index is not beside it. Put {usual} there, or name it."
        )
    return None


def _counts_up(start: bytes) -> bool:
    firsts = [line.split()[0] for line in _lines(start)]
    return all(map(bytes.isdigit, firsts)) and list(map(int, firsts)) == sorted(set(map(int, firsts)))


def _chains_of(index: Location) -> list[Location]:
    names = sorted((name for name in _siblings(index) if _match_chain(index, name)), key=natural_order)
    # Beside JAGS's own names, CODA1.txt is some other file; beside a file, its packed copy is no new chain.
    names = [name for name in names if "chain" in name[-20:].lower()] or names
    chains = [index.parent / name for name in names if name.rsplit(".", 1)[0] not in names]
    chains = [chain for chain in chains if not _has_no_draws(chain)]
    if not chains and "index.txt" in index.name:
        numbered = (index.parent / index.name.replace("index.txt", f"chain{n}.txt") for n in count(1))
        chains = list(takewhile(lambda chain: chain.stamp() is not None, islice(numbered, MOST_CHAINS)))
    if not chains:
        raise InputError(
            f"{index} is a CODA index, but no chain file is beside it. Name the chain files too."
        )
    return chains
