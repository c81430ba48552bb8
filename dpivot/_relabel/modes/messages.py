"""What the user is told about modes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from dpivot._chain.source import Source
from dpivot._errors import listing
from dpivot._formatting import plain
from dpivot._relabel.choice.fault_messages import HOW_TO_STATE, MOST_NAMES
from dpivot._spelling import option

REASON = "it mixes draws from different modes"
MOST_MODES = 12
UNKNOWN_RULE = (
    "These variables were not relabelled, so they may instead switch in a way that dpivot does not know. "
    f"{HOW_TO_STATE}"
)


def modes_warning(
    modes: Sequence[Sequence[int]],
    differing: Sequence[str],
    names: Mapping[int, object],
    densities: Sequence[str] = (),
    are_runs: bool = False,
) -> str:
    """`modes` has positions in the input, and `names` says what the input calls each position."""
    noun = "run" if are_runs else "chain"
    lines = [
        f"The {noun}s are in {len(modes):,} modes: they found different solutions, which no relabelling can "
        f"join. The modes differ in {listing(map(plain, differing), MOST_NAMES)}. Do not pool them: relabel "
        "and report one at a time."
        + ("" if are_runs else " If their traces still drift, sample for longer first.")
    ]
    for number, mode in enumerate(modes[:MOST_MODES]):
        facts = [members(mode, are_runs)]
        if any(str(names.get(each, each)) != str(each) for each in mode):
            facts[0] += f" (in the input: {listing((plain(names[each]) for each in mode), MOST_NAMES)})"
        lines.append(f"Mode {number}: {'; '.join([*facts, *densities[number : number + 1]])}")
        lines.append(f"  `... {option('chains', ','.join(map(str, mode)))}`")
    if len(modes) > MOST_MODES:
        lines.append(f'The other {len(modes) - MOST_MODES:,} are under "modes" in the result\'s info.')
    return "\n".join(lines)


def members(mode: Sequence[int], are_runs: bool) -> str:
    """A mode's chains in words, such as "chains 0, 2"."""
    return f"{'run' if are_runs else 'chain'}{'s' if len(mode) > 1 else ''} {listing(mode, MOST_NAMES)}"


def member_names(source: Source) -> dict[int, object]:
    """By position: each chain's name, or each run's file where a file holds one run."""
    if not source.are_replicate_runs:
        return dict(zip(source.positions, source.chains.names, strict=True))
    if len(source.locations) <= source.positions[-1]:
        return {}
    return {position: source.locations[position].name for position in source.positions}
