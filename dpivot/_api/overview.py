"""A result together with its estimates and its checks: what the commands print and the report shows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dpivot._api.relabel import relabel
from dpivot._api.result import Result
from dpivot._diagnostics.display import variable_roles
from dpivot._diagnostics.dropped import OF_ALL
from dpivot._diagnostics.groups import pivot_names, staying_lines
from dpivot._diagnostics.modes import ByMode, has_modes
from dpivot._diagnostics.rows import leading_rows
from dpivot._diagnostics.verdict import Diagnostics, diagnose, fact_lines, switching, unsettled
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._errors import listing
from dpivot._formatting import as_text, cell, counted, plain
from dpivot._options import MethodOptions
from dpivot._store.info import moved_names
from dpivot._store.record import Record
from dpivot._table import Table

MOST_PIVOTS = 50
# Up to this, it is chance which scalar has the worst R-hat.
SOUND_R_HAT = 1.02
# These notes say how a run went, and ask nothing of the user. The report has them.
ROUTINE_NOTES = ("The components were told apart by", "The reference is ")
# More variables than this that need no change share a line.
FEW_UNCHANGED = 3


@dataclass(frozen=True)
class Overview:
    record: Record
    estimates: Table
    diagnostics: Diagnostics

    @classmethod
    def of(cls, result: Result, var_names: Sequence[str] | None = None) -> Overview:
        """The checks look at the default table, whichever variables are shown."""
        table = result._estimates()
        shown = result._estimates(var_names) if var_names else table
        return cls(result._record, shown, diagnose(result._record, table))

    @classmethod
    def of_new_run(
        cls, inputs: Sequence[str], output: str, overwrite: bool, options: Mapping[str, Any]
    ) -> Overview:
        return cls.of_checks(relabel(inputs, output, overwrite=overwrite, **options))

    @classmethod
    def of_checks(cls, result: Result) -> Overview:
        """The table is that of the run's checks, and has no ESS, which is slow."""
        checked = result._checks()
        return cls(result._record, checked.estimates, checked.diagnostics)

    @property
    def result(self) -> Result:
        return Result(self.record)

    @property
    def location(self) -> str:
        """Where the result is stored, without secrets."""
        return str(self.record.sources[0])

    @property
    def is_clean(self) -> bool:
        return not self.diagnostics.warnings and not unsettled(self.record.info)

    @property
    def notes(self) -> list[str]:
        """Those of the run that are worth printing."""
        notes = self.record.info["notes"]
        return [note for note in notes if not (self.is_clean and note.startswith(ROUTINE_NOTES))]

    def short_table(self, most: int) -> Table:
        """The estimates that matter most. Where no check minds the dropped draws, it leaves those aside."""
        table, hidden = self.estimates, ("r_hat", "ess", *(("mean_all", "sd_all") if self.is_clean else ()))
        short = table.only(leading_rows(self.record, table.names, most))
        columns = {name: values for name, values in short.columns.items() if not name.startswith(hidden)}
        notes = [note for note in table.notes if "mean_all" in columns or not note.startswith(OF_ALL)]
        if len(short) < len(table):
            notes = [
                f"These are {len(short)} of the {len(table)} rows that dpivot summary shows.",
                *(note for note in notes if not note.startswith("Only ")),
            ]
        return Table(short.names, columns, notes)

    def input_lines(self, most_variables: int) -> list[str]:
        """What was read, and what happened to each variable. All that are permuted are listed."""
        info = self.record.info
        source = info["input"]
        units = ""
        if source["units"] and "labellings" not in info:
            units = f" of {counted(source['units'], 'unit')}"
        chains = counted(len(info["chains"]), "chain")
        lines = [f"Read {counted(source['draws'], 'draw')}{units} in {chains} ({source['format']})."]
        if source["drawn_from"]:
            lines.append(f"The allocations were drawn from {source['drawn_from']}.")
        roles = variable_roles(self.record, most=max(most_variables, len(moved_names(info)) + 1))
        unchanged = [
            name for name, state in info.get("states", {}).items() if state == "unchanged" and "/" not in name
        ]
        if is_joined := len(unchanged) > FEW_UNCHANGED:
            roles = [
                row
                for row in variable_roles(self.record, len(self.record.posterior))
                if row[1] != "unchanged"
            ]
        width = min(48, max((len(name) for name, _ in roles), default=0))
        lines += [f"  {name:{width}}  {role}" for name, role in roles]
        lines += [f"  Unchanged: {listing(unchanged, most_variables)}"] if is_joined else []
        if elsewhere := [name for name in info["permuted"] if "/" in name and name not in unsettled(info)]:
            lines.append(f"  Also {'aligned' if 'factors' in info else 'permuted'}: {listing(elsewhere)}")
        return lines

    def labelling_lines(self, is_brief: bool = False) -> list[str]:
        """How the groups were found, and what became of the draws. Several labellings each get a heading."""
        if not self.diagnostics.labellings:
            return [
                _method_line(self.record),
                *staying_lines(self.record.info),
                *fact_lines(self.diagnostics, is_brief=is_brief),
            ]
        lines = []
        for name, view in self.record.labellings().items():
            part, units = self.diagnostics.labellings[name], counted(view.info["input"]["units"] or 0, "unit")
            if not vocabulary_of(view.info).is_mixture:
                lines += [_method_line(view), f"  {switching(part)}"]
                continue
            lines.append(f"Labelling {name}, of {units}:" if name else "The mixture:")
            lines += [
                f"  {line}"
                for line in (
                    _method_line(view),
                    *staying_lines(view.info),
                    *fact_lines(part, is_brief=is_brief),
                )
            ]
        return lines

    def r_hat_lines(self) -> list[str]:
        """The highest R-hat before and after relabelling, where there are enough draws for one."""
        parts = []
        for column, when in (("r_hat_before", "before"), ("r_hat", "after")):
            values = self.estimates[column]
            if not np.isnan(values).all():
                row = np.nanargmax(values)
                where = f" ({plain(self.estimates.names[row])})" if values[row] > SOUND_R_HAT else ""
                parts.append(f"{cell(column, values[row])} {when}{where}")
        within = f" in mode {ByMode.of(self.record).main}" if has_modes(self.record.info) else ""
        return [f"Worst R-hat{within}: {', '.join(parts)}."] if parts else []

    def csv_rows(self) -> list[list[object]]:
        """The estimates with their heading. No name can act as a spreadsheet's formula."""
        rows = ([as_text(name), *row.values()] for name, row in self.estimates.rows())
        return [["parameter", *self.estimates.columns], *map(list, rows)]

    def run_as_json(self) -> dict[str, Any]:
        """The stored description, with the pivots of each labelling and the estimates."""
        result = self.result
        info = result.info
        for about, labelling in zip(info.get("labellings", []), result.labellings.values(), strict=False):
            about["pivots"] = labelling.pivots
        return info | {"output": self.location, "pivots": result.pivots} | self.as_json()

    def as_json(self) -> dict[str, Any]:
        return {
            "summary": dict(self.estimates.rows()),
            "summary_notes": self.estimates.notes,
            "kept_fraction": self.result.kept_fraction,
            "diagnostics": self.diagnostics.to_dict(),
        }


def _method_line(record: Record) -> str:
    info, pivots = record.info, record.array("pivots")
    details, words = info["details"], vocabulary_of(info)
    groups = words.outcome(info["groups"])
    if not words.is_mixture:
        return f"{groups}. The loadings are in {listing(map(plain, info['factors']['loadings']))}."
    if pivots is not None:
        chosen = [
            key
            for key in ("partition", "criterion")
            if details.get(key) not in (None, getattr(MethodOptions, key))
        ]
        how = "".join(f"; {key} {details[key]}" for key in chosen)
        units = listing(pivot_names(pivots.tolist()), MOST_PIVOTS)
        return f"Pivots of the {groups} (the units that stand for them, counted from 0{how}): {units}"
    found = f"Found {groups}, by the method '{info['method']}'."
    if "converged" in details:
        ending = "converged" if details["converged"] else "did not converge"
        return f"{found} It {ending} in {counted(details['iterations'], 'iteration')}."
    return found
