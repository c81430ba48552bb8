"""Which of a result's draws are in which mode. A result of an earlier release gets its modes here."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dpivot._chain.sampling import evenly, read_at
from dpivot._chain.source import REPLICATE_RUNS, RUN_SHARES
from dpivot._relabel.modes.finding import MOST_OF_A_CHAIN, main_mode
from dpivot._relabel.modes.grouping import Labels, Values, group_chains
from dpivot._relabel.modes.messages import members, modes_warning
from dpivot._relabel.modes.runs import columns_to_compare, group_runs
from dpivot._relabel.relabelling import is_kept
from dpivot._spelling import for_command_line
from dpivot._store.info import Info, moved_names
from dpivot._store.raw_sample import chain_starts, raw_values, stored
from dpivot._store.record import Record


class ByMode(NamedTuple):
    """For each chain or replicate run of a result: its mode, and its numbers of draws and of kept draws."""

    modes: np.ndarray
    draws: np.ndarray
    kept: np.ndarray

    @classmethod
    def of(cls, record: Record) -> ByMode:
        draws, kept = ([chain[key] for chain in record.info["chains"]] for key in ("draws", "kept"))
        if not has_modes(record.info):
            return cls(np.zeros(len(draws), np.intp), np.array(draws), np.array(kept))
        by_position = sorted(
            (each, number) for number, mode in enumerate(record.info["modes"]) for each in mode
        )
        modes = np.array([number for _, number in by_position])
        if are_runs(record.info):
            return cls(modes, np.ones_like(modes), is_kept(np.asarray(record.array("status"))).astype(int))
        return cls(modes, np.array(draws), np.array(kept))

    @property
    def main(self) -> int:
        groups = [np.flatnonzero(self.modes == mode).tolist() for mode in range(self.modes.max() + 1)]
        return main_mode(groups, self.kept.tolist(), self.draws.tolist())

    def stretches(self, start: int, stop: int) -> Iterator[tuple[int, slice]]:
        """A range of kept draws in stretches of one mode each, counted from `start`."""
        firsts = np.flatnonzero(np.diff(self.modes, prepend=-1))
        edges = np.cumsum([0, *self.kept])[[*firsts, -1]].clip(start, stop) - start
        for at in np.flatnonzero(np.diff(edges)):
            yield int(self.modes[firsts[at]]), slice(edges[at], edges[at + 1])

    def samples(self, mode: int, within: np.ndarray) -> np.ndarray:
        """The positions among all kept draws of those at these positions among the mode's."""
        ends = np.cumsum(self.kept * (self.modes == mode))
        return within + (np.cumsum(self.kept) - ends)[np.searchsorted(ends, within, side="right")]


def has_modes(info: Info) -> bool:
    return len(info.get("modes", ())) > 1


def are_runs(info: Info) -> bool:
    return info["input"].get("format") == REPLICATE_RUNS


def mode_name(info: Info, mode: int) -> str:
    """Like "mode 1 (chains 2, 3)"."""
    return f"mode {mode} ({members(info['modes'][mode], are_runs(info))})"


def with_modes(record: Record) -> Record:
    """The modes of a stored result that has none recorded, as far as its sample of raw draws shows them."""
    info, chains = record.info, record.info["chains"]
    if "modes" in info:
        return record
    if are_runs(info):
        if len(record) < info["input"]["draws"]:
            return record
        runs = record.posterior[RUN_SHARES]
        shares = read_at(runs, np.arange(len(runs)), columns_to_compare(len(runs), *runs.shape))
        modes, differing = group_runs(shares.reshape(len(runs), -1, runs.shape[1])), [RUN_SHARES]
    else:
        evidence = list(_stored_evidence(record))
        if len(chains) > 1 and not evidence:
            return record
        modes, differing = group_chains(len(chains), evidence)
    modes.sort(key=lambda mode: (-len(mode), mode[0]))
    warnings = list(info.get("warnings", ()))
    if len(modes) > 1:
        names = {} if are_runs(info) else dict(enumerate(chain["name"] for chain in chains))
        warnings.insert(0, for_command_line(modes_warning(modes, differing, names, (), are_runs(info))))
    return replace(record, info=info | {"modes": modes, "warnings": warnings})


def _stored_evidence(record: Record) -> Iterator[Values | Labels]:
    """Sorting along the components stands in for aligning. Variables with other rules are left out."""
    info, moved = record.info, moved_names(record.info)
    if (positions := stored(record, "position")) is not None:
        rows, chains = _by_chain(record, positions)
        for name in record.posterior:
            axes = info["permuted"].get(name, [])
            is_plain = name not in info.get("rules", {}) and (axes or name not in moved)
            if is_plain and (raw := raw_values(record, name)) is not None:
                values = raw[rows].astype(float)
                for axis in axes:
                    values = np.sort(values, axis + 1)
                yield Values(
                    (name,), values, chains, 1e-6 * float(np.nan_to_num(abs(values)).mean()) + 1e-150
                )
    if (labels := stored(record, "labels")) is not None:
        rows, chains = _by_chain(record, np.asarray(stored(record, "label_position")))
        yield Labels((str(info["input"]["allocations"]),), labels[rows], chains)


def _by_chain(record: Record, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some rows of a stored sample from each chain, and the chain of each."""
    edges = np.searchsorted(positions, chain_starts(record))
    rows = [
        start + evenly(count, MOST_OF_A_CHAIN) for start, count in zip(edges, np.diff(edges), strict=False)
    ]
    return np.concatenate(rows), np.arange(len(rows)).repeat([len(each) for each in rows])
