"""Which kept draws go on to another program, and what the user must know about the rest."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TypeAlias

from dpivot._errors import listing
from dpivot._formatting import plain
from dpivot._store.record import Record

# The samples of each chain that is handed on, by the chain's name.
Chains: TypeAlias = Mapping[int | str, range]


def chains_of(record: Record, are_equal: bool) -> Chains:
    """The chains that keep a draw. Equal chains are cut to the shortest."""
    chains = {name: samples for name, samples in record.kept_ranges().items() if samples}
    length = min(map(len, chains.values())) if are_equal else None
    return {name: samples[:length] for name, samples in chains.items()}


def losses(record: Record, chains: Chains) -> list[str]:
    """A warning for the chains that are lost, and one for the draws that are cut."""
    warnings, kept = [], record.kept_ranges()
    if lost := [plain(name) for name in kept if name not in chains]:
        which = f"Chain {lost[0]} keeps" if len(lost) == 1 else f"Chains {listing(lost)} keep"
        warnings.append(
            f"{which} no draw, so only {len(chains):,} of the {len(kept):,} chains are handed on, and R-hat "
            "cannot show whether the rest disagree. See the warnings of the result for the cause."
        )
    if cut := len(record) - sum(map(len, chains.values())):
        shortest = min(chains, key=lambda name: len(kept[name]))
        warnings.append(
            f"Cutting the chains to the shortest leaves out {cut:,} of the {len(record):,} kept draws. "
            f"Chain {plain(shortest)} keeps {len(kept[shortest]):,}."
        )
    return warnings


def ignored_weights(record: Record, for_arviz: bool) -> list[str]:
    """A warning for weighted draws, since neither program's summary looks at weights."""
    if record.weights is None:
        return []
    if for_arviz:
        return [
            "The draws are weighted by sample_stats/log_weight, which ArviZ ignores. Resample them by those "
            "weights before you summarise them there, or use dpivot's summary."
        ]
    return ["The draws are weighted by .log_weight. In R, call resample_draws before summarise_draws."]
