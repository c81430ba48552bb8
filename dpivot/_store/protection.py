"""A file that is made from a result never replaces what the run read."""

from __future__ import annotations

import os
from collections.abc import Iterable

from dpivot._errors import InputError
from dpivot._storage.location import Location
from dpivot._store.identity import CONTENTS, without_name
from dpivot._store.record import Record


def require_no_input(record: Record, target: Location) -> None:
    """Refuse a target that is, or lies in, the chain or a file given as data, partition or reference."""
    settings = record.info.get("settings", {})
    names = [
        *record.info.get("input", {}).get("files", ()),
        *(without_name(name, settings.get(name)) for name in CONTENTS),
    ]
    require_apart(target, [Location(name) for name in names if isinstance(name, str)])


def require_apart(target: Location, inputs: Iterable[Location]) -> None:
    """Refuse a target that is, or lies in, one of the inputs."""
    for source in inputs:
        if source.contains(target) or _is_same_file(source, target):
            raise InputError(f"{target} would overwrite part of the input {source}. Choose another name.")


def _is_same_file(source: Location, target: Location) -> bool:
    """A disk may be mounted twice, or ignore the case of letters."""
    try:
        return os.path.isabs(source.url) and target.is_local and os.path.samefile(source.url, target.url)
    except OSError:
        return False
