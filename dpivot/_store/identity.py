"""What a run is: the description that is stored with it, and the hash by which it is resumed."""

from __future__ import annotations

import hashlib
import json
import os
import sys
import uuid
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dpivot._chain.source import Source
from dpivot._model.mixture import Mixture
from dpivot._options import ReadOptions, changed, named_profiles
from dpivot._readers.fingerprints import fingerprint_of
from dpivot._storage.location import Location
from dpivot._store.info import Info
from dpivot._store.metadata import as_json
from dpivot._store.record import FORMAT_VERSION
from dpivot._version import __version__

# These say where things are, and may hold secrets. They do not change a result.
UNRECORDED = ("storage_options", "scratch")
# These may be arrays, or files whose contents matter.
CONTENTS = ("data", "partition", "reference")
LIBRARIES = ("numpy", "scipy", "numba", "dask", "numcodecs")


def describe(kind: str, source: Source, mixture: Mixture | None, *options: Any) -> Info:
    """The root attribute, as far as it is known before the run."""
    versions = {name: sys.modules[name].__version__ for name in LIBRARIES if name in sys.modules}
    mixture = mixture or Mixture(source.chains, source.posterior, first_label=source.first_label)
    return {
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "complete": False,
        "versions": {"dpivot": __version__, **versions},
        "settings": {name: _setting(name, value) for name, value in _recorded(*options).items()},
        "input": {
            "files": [str(location) for location in source.locations],
            "format": source.format,
            "fingerprint": source.fingerprint,
            "draws": len(source),
            "units": mixture.units,
            "first_label": mixture.first_label,
            "allocations": mixture.allocation_name,
            "drawn_from": mixture.drawn_from,
        },
    }


def run_hash(kind: str, source: Source, reading: ReadOptions, *options: Any, **more: Any) -> str:
    """Equal only for runs that give the same arrays.

    Where a change could go unnoticed, it is new each time.
    """
    given = _recorded(reading, *options)
    if named := named_profiles(given.get("reference")):
        given["profiles_of"], given["reference"] = named
    contents = {name: _contents(given.pop(name), reading) for name in CONTENTS if name in given}
    if source.fingerprint is None or None in contents.values() or callable(given.get("family")):
        return uuid.uuid4().hex[:16]
    return hash_of([kind, __version__, source.fingerprint, as_json(given), contents, more])


def hash_of(parts: Sequence[Any]) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def input_files(source: Source, reading: ReadOptions, *options: Any) -> list[Location]:
    """All that the run reads."""
    given = _recorded(reading, *options)
    paths = [each for name in CONTENTS if _is_file(each := without_name(name, given.get(name)))]
    return [*source.locations, *(Location.of(path, reading.storage_options) for path in paths)]


def without_name(option: str, value: Any) -> Any:
    """The file or array of an option, without the parameter's name that known profiles have in front."""
    named = named_profiles(value) if option == "reference" else None
    return value if named is None else named[1]


def _recorded(*options: Any) -> dict[str, Any]:
    return {name: value for name, value in changed(*options).items() if name not in UNRECORDED}


def _is_file(value: Any) -> bool:
    return isinstance(value, os.PathLike) or (
        isinstance(value, str) and ("://" in value or os.path.exists(value))
    )


def _setting(name: str, value: Any) -> Any:
    if name == "reference" and (named := named_profiles(value)):
        return f"{named[0]}={_setting(name, named[1])}" if _is_file(named[1]) else "<array>"
    if callable(value):
        return "<function>"
    if name in CONTENTS and _is_file(value):
        return str(Location.of(value))
    if name in CONTENTS and not isinstance(value, str | int | np.integer):
        return "<array>"
    return as_json(dict(value) if isinstance(value, Mapping) else value)


def _contents(value: Any, reading: ReadOptions) -> str | None:
    if _is_file(value):
        return fingerprint_of([Location.of(value, reading.storage_options)])
    array = np.asarray(value)
    data = array.astype(str) if array.dtype.kind == "O" else array
    return hashlib.sha256(f"{data.dtype}{data.shape}".encode() + data.tobytes()).hexdigest()
