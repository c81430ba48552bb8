"""Noticing that an input has changed since it was opened."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence

from dpivot._chain.sampling import evenly
from dpivot._chain.trace import POSTERIOR, Trace
from dpivot._errors import InputError, RunError
from dpivot._storage.location import Location
from dpivot._storage.remote import CannotList

Stamps = Mapping[str, str] | None
_MOST_COMPARED = 16


def stamps_of(location: Location) -> Stamps:
    """The stamp of a file, under the name ""; or those of the files in a folder, if they can be listed."""
    if (stamp := location.stamp()) is not None:
        return {"": stamp}
    try:
        return location.files()
    except CannotList:
        return None


def fingerprint_of(locations: Iterable[Location]) -> str | None:
    return digest([stamps_of(location) for location in locations])


def digest(stamps: list[Stamps]) -> str | None:
    if None in stamps:
        return None
    return hashlib.sha256(json.dumps(stamps, sort_keys=True).encode()).hexdigest()[:32]


def require_unchanged(locations: Iterable[Location], fingerprint: str | None) -> None:
    if fingerprint is not None and fingerprint_of(locations) != fingerprint:
        raise _changed()


def last_draws(traces: Sequence[Trace]) -> str:
    """A digest of the last draw of some chains. It stays while a sampler appends, but not if it restarts."""
    seen = hashlib.sha256()
    for trace in (traces[at] for at in evenly(len(traces), _MOST_COMPARED)):
        for variable in trace.sections.get(POSTERIOR, {}).values():
            if variable.dtype.kind != "O":
                seen.update(variable.read(len(trace) - 1, len(trace)).tobytes())
    return seen.hexdigest()


def require_same_draws(traces: Sequence[Trace], expected: str) -> None:
    try:
        is_same = last_draws(traces) == expected
    except InputError:  # the draws are gone
        is_same = False
    if not is_same:
        raise _changed()


def _changed() -> RunError:
    return RunError(
        "The input has changed since it was opened, so the output is not marked complete. When the input is "
        "final, run again with `--overwrite`. For a sampler that only appends draws, add `--complete-draws`."
    )
