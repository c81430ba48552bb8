"""Did it work, what did it cost, and what should be done next."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from dpivot._diagnostics import checks, modes
from dpivot._diagnostics.checks import few_kept
from dpivot._diagnostics.counts import REASONS, count_fates, worst_collision
from dpivot._diagnostics.vocabulary import vocabulary, vocabulary_of
from dpivot._engine.passes import Engine
from dpivot._errors import listing
from dpivot._formatting import counted, percent, plain
from dpivot._spelling import for_command_line, for_python, marked_again
from dpivot._store.info import FactorInfo, Info
from dpivot._store.record import Record
from dpivot._table import Table

MOST_OF_THE_DRAWS = 0.9
SETTLED = ("aligned", "unchanged")


@dataclass(frozen=True)
class Diagnostics:
    """Whether to trust a result, and what became of its draws.

    Attributes
    ----------
    verdict : str
        The outcome in a sentence or two.
    warnings : tuple of str
        Each reason for doubt, with its remedy, in which options are spelt as flags. Empty where no check
        found one. Printing the diagnostics shows them with Python's keywords.
    counts : dict of str to int
        The ``draws`` read and ``kept``; those dropped for ``more_components``, ``fewer_components`` and
        ``pivots_collide``; the kept draws that all units ``assigned``, that relabelling ``moved``, and
        whose permutation differs from that of the chain's previous kept draw (``switches``).
        Other signs count as another permutation. With a rotation, every draw moves and switches.
    chains : dict
        The same counts for each chain, by its name.
    collision : dict or None
        The two ``pivots`` that share a label most often, their ``groups``, and the number of such ``draws``.
    occupied : dict of int to int
        The number of draws with each number of non-empty components. Empty without allocations.
    labellings : dict of str to Diagnostics
        Where a model has several labellings, each one's own, by the name of its allocations. The counts above
        are then those of the first, and have ``other_labelling`` for the draws that only another one drops.
    states : dict of str to str
        For each variable: "aligned", "unchanged", "doubtful" or "not examined". Variables outside the
        posterior are named like ``"section/name"``. Empty for a result that was stored without states.
    factors : dict or None
        Where the counts are also about signs or a rotation: what was ``undone``, the ``count`` of factors,
        the names of the ``loadings``, and whether the factors are a mixture's groups (``of_components``).

    Examples
    --------
    >>> import dpivot
    >>> found = dpivot.relabel({"z": [[0, 0, 1], [1, 1, 0], [0, 0, 1]]}).diagnostics()
    >>> found.counts["kept"], found.counts["switches"], found.warnings
    (3, 2, ())
    """

    verdict: str
    warnings: tuple[str, ...]
    counts: dict[str, int]
    chains: dict[int | str, dict[str, int]]
    collision: dict[str, Any] | None
    occupied: dict[int, int]
    labellings: dict[str, Diagnostics] = field(default_factory=dict)
    states: dict[str, str] = field(default_factory=dict)
    factors: FactorInfo | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as JSON has them: ``chains`` is a list, in which each chain also has its ``name``."""
        fields = asdict(self) | {
            "warnings": list(self.warnings),
            "chains": [{"name": name, **counts} for name, counts in self.chains.items()],
            "occupied": {str(number): draws for number, draws in self.occupied.items()},
            "labellings": {name: each.to_dict() for name, each in self.labellings.items()},
        }
        optional = ("labellings", "states", "factors")
        return {key: value for key, value in fields.items() if value or key not in optional}

    def __str__(self) -> str:
        warnings = (f"Warning: {for_python(marked_again(each))}" for each in self.warnings)
        of_factors = [switching(each) for each in list(self.labellings.values())[1:] if each.factors]
        return "\n".join([self.verdict, *fact_lines(self), *of_factors, *warnings])


class Checked(NamedTuple):
    """The outcome of the checks. `warnings` are those of the diagnostics, with options between backticks."""

    estimates: Table
    diagnostics: Diagnostics
    warnings: tuple[str, ...]


def diagnose(record: Record, estimates: Table) -> Diagnostics:
    return check(record, estimates, Engine()).diagnostics


def check(record: Record, estimates: Table, engine: Engine, of_run: Sequence[str] = ()) -> Checked:
    """Check a result. `estimates` is its default table, with or without R-hat.

    `of_run` are the warnings of a run that has just ended. The result itself has them only as flags.
    """
    info, views = record.info, record.labellings()
    parts = {name: _check_labelling(view, estimates, engine) for name, view in views.items()}
    first, *others = parts.values()
    has_modes = any(part.has_modes for part in parts.values()) or modes.has_modes(info)
    of_labellings = list(first.warnings)
    outcome = vocabulary_of(info).outcome(info["groups"])
    if others:
        of_labellings = [
            f"Labelling {plain(name)}: {warning}" if name else warning
            for name, part in parts.items()
            for warning in part.warnings
        ]
        outcome = " and ".join(
            vocabulary_of(view.info).outcome(view.info["groups"], name) for name, view in views.items()
        )
    # The warnings of the run come first, since they name variables that may be wrong.
    texts = [
        *(checks.without_keep_all(text) if has_modes else text for text in _run_warnings(info, of_run)),
        few_kept(info, has_modes),
        checks.little_weight(record),
        *of_labellings,
        checks.unmixed(record, estimates),
    ]
    warnings = tuple(dict.fromkeys(filter(None, texts)))
    verdict = _verdict(first.diagnostics.counts, outcome, len(warnings), info)
    # A labelling without a warning of its own is not cleared while something else is open.
    is_open = bool(warnings or unsettled(info))
    labellings = {
        name: replace(part.diagnostics, verdict=verdict)
        if is_open and not part.warnings
        else part.diagnostics
        for name, part in parts.items()
    }
    diagnostics = replace(
        first.diagnostics,
        verdict=verdict,
        warnings=tuple(map(for_command_line, warnings)),
        labellings=labellings if others else {},
        states=dict(info.get("states", {})),
    )
    return Checked(estimates, diagnostics, warnings)


def _run_warnings(info: Info, of_run: Sequence[str]) -> list[str]:
    """The stored warnings, and then any others of the run, each once and with its options marked."""
    marked = {for_command_line(text): text for text in of_run if text != few_kept(info)}
    texts = dict.fromkeys([*map(for_command_line, info.get("warnings", ())), *marked])
    return [marked_again(marked.get(text, text)) for text in texts]


class _Part(NamedTuple):
    """What the checks say of one labelling. With `has_modes`, its chains seem to be in different modes."""

    diagnostics: Diagnostics
    warnings: tuple[str, ...]
    has_modes: bool


def _check_labelling(record: Record, estimates: Table, engine: Engine) -> _Part:
    chains, occupied = count_fates(record, engine)
    counts = {key: sum(each[key] for each in chains.values()) for key in next(iter(chains.values()))}
    info, words = record.info, vocabulary_of(record.info)
    of_modes, texts = [], []
    if words.is_mixture:
        # Draws that fit another mode's groups badly need no other explanation.
        is_one = not modes.has_modes(info)
        of_modes = [checks.lagging_chains(chains)] if is_one else []
        texts = [
            *([checks.many_assigned(info, counts), checks.rare_groups(info, occupied)] if is_one else []),
            *of_modes,
            checks.overlapping_groups(record, estimates),
        ]
    warnings = tuple(filter(None, texts))
    verdict = _verdict(counts, words.outcome(info["groups"]), len(warnings), {})
    spelt = tuple(map(for_command_line, warnings))
    diagnostics = Diagnostics(
        verdict, spelt, counts, chains, worst_collision(record), occupied, factors=info.get("factors")
    )
    return _Part(diagnostics, warnings, any(of_modes))


def unsettled(info: Info) -> dict[str, str]:
    """The state of each variable that is doubtful or was not examined."""
    return {name: state for name, state in info.get("states", {}).items() if state not in SETTLED}


def _verdict(counts: dict[str, int], groups: str, warnings: int, info: Info) -> str:
    kept, draws = counts["kept"], counts["draws"]
    cost = "every draw is" if kept == draws else f"{kept:,} of {draws:,} draws ({percent(kept, draws)}) are"
    outcome = f"{groups}; {cost} kept."
    doubtful = [name for name, state in unsettled(info).items() if state == "doubtful"]
    suspects = dict.fromkeys([*info.get("suspects", []), *doubtful])
    doubt = f"{listing(map(plain, suspects))} may be wrong. " if suspects else ""
    if modes.has_modes(info):
        doubt += f"The {'runs' if modes.are_runs(info) else 'chains'} are in {len(info['modes'])} modes. "
    if warnings:
        which = "warning" if warnings == 1 else f"{warnings} warnings"
        return f"{doubt}Read the {which} before you use this result. {_unexamined(info)}It has {outcome}"
    if kept < MOST_OF_THE_DRAWS * draws:
        outcome += " The estimates describe those draws, and can be narrower than the posterior."
    opening = doubt + _unexamined(info) or "No check raised a warning. "
    return f"{opening}The result has {outcome}"


def _unexamined(info: Info) -> str:
    """A sentence for each reason why variables were not examined."""
    by_reason: dict[str, list[str]] = {}
    for name, state in unsettled(info).items():
        if state != "doubtful":
            by_reason.setdefault(info.get("state_reasons", {}).get(name, ""), []).append(plain(name))
    return "".join(
        f"{listing(names)} {'was' if len(names) == 1 else 'were'} not examined"
        f"{f' ({plain(reason)})' if reason else ''}. "
        for reason, names in by_reason.items()
    )


def fact_lines(diagnostics: Diagnostics, most_chains: int = 8, is_brief: bool = False) -> list[str]:
    """The counts in words, one line each. A line that details the one above it is indented."""
    counts = diagnostics.counts
    draws, kept = counts["draws"], counts["kept"]
    lines = [f"Kept {kept:,} of {draws:,} draws ({percent(kept, draws)})"]
    reasons = {key: f"dropped: {text}" for key, text in REASONS.items()} | {
        "assigned": "kept, and labelled by all the units instead of the pivots"
    }
    lines += [
        f"  {counts[key]:,} ({percent(counts[key], draws)}) {text}"
        for key, text in reasons.items()
        if counts.get(key)
    ]
    if len(diagnostics.chains) > 1 and kept < draws and most_chains and not is_brief:
        lowest = sorted(
            diagnostics.chains,
            key=lambda name: diagnostics.chains[name]["kept"] / diagnostics.chains[name]["draws"],
        )
        shown = set(lowest[:most_chains])
        shares = [
            f"{percent(each['kept'], each['draws'])} in chain {plain(name)}"
            for name, each in diagnostics.chains.items()
            if name in shown
        ]
        which = "By chain" if len(shown) == len(lowest) else f"The lowest of {len(lowest):,} chains"
        lines.append(f"{which}: {', '.join(shares)}")
    lines.append(switching(diagnostics))
    if is_brief:
        return lines
    if diagnostics.collision:
        (first, second), (one, other) = diagnostics.collision["pivots"], diagnostics.collision["groups"]
        lines.append(
            f"Pivots {first} and {second} (groups {one} and {other}) share a label most often: "
            f"{counted(diagnostics.collision['draws'], 'draw')}"
        )
    if len(diagnostics.occupied) > 1:
        usual = max(diagnostics.occupied, key=lambda number: (diagnostics.occupied[number], number))
        lines.append(
            f"Non-empty components: {min(diagnostics.occupied)} to {max(diagnostics.occupied)}, most often "
            f"{usual} ({percent(diagnostics.occupied[usual], draws)})"
        )
    return lines


def switching(diagnostics: Diagnostics) -> str:
    switches, moved = diagnostics.counts["switches"], diagnostics.counts["moved"]
    words, draws = vocabulary(diagnostics.factors), counted(moved, "draw")
    if words.switching is None:
        return f"Each draw was turned to {words.common} by a rotation of its own"
    if switches:
        return f"{words.switching} switched {counted(switches, 'time')} between kept draws; {draws} moved"
    if moved:
        return f"{words.switching} never switched within a chain; {draws} moved to {words.common}"
    return f"{words.switching} never switched between kept draws"
