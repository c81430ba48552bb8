"""The metadata of a Zarr store's groups and arrays, read without decoding anything."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from dpivot._errors import InputError
from dpivot._storage.location import Location

DOCUMENTS = ("zarr.json", ".zarray", ".zgroup", ".zattrs")


@dataclass
class Hierarchy:
    """By path, with "" for the root. The metadata of an array of version 2 has its attributes added."""

    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    arrays: dict[str, dict[str, Any]] = field(default_factory=dict)

    def add(self, key: str, document: Mapping[str, Any]) -> None:
        path, _, name = key.rpartition("/")
        if name == ".zarray" or document.get("node_type") == "array":
            self.arrays[path] = {"attributes": {}, **document}
        elif name == ".zattrs" and path in self.arrays:
            self.arrays[path]["attributes"] = dict(document)
        elif name == ".zattrs":
            self.groups[path] = dict(document)
        else:
            self.groups[path] = dict(document.get("attributes") or {})

    def arrays_in(self, group: str) -> dict[str, dict[str, Any]]:
        return {
            path.rpartition("/")[2]: each
            for path, each in self.arrays.items()
            if path.rpartition("/")[0] == group
        }


def read_document(location: Location) -> dict[str, Any] | None:
    if (data := location.read()) is None:
        return None
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError(f"{location} is not Zarr metadata: it is cut short or damaged. Restore the file.")
    return document


def listed(root: Location, files: Collection[str]) -> Hierarchy:
    """From the files themselves, since consolidated metadata may be stale."""
    hierarchy = Hierarchy()
    for name in DOCUMENTS:
        for key in sorted(key for key in files if key.rpartition("/")[2] == name and key.count("/") <= 2):
            if not key.startswith(".dpivot/"):
                hierarchy.add(key, read_document(root / key) or {})
    return hierarchy


def consolidated(root: Location, top: Mapping[str, Any] | None = None) -> Hierarchy | None:
    """From the root's own copy of all metadata. None if there is no Zarr store, or it has no such copy."""
    hierarchy = Hierarchy()
    if top := top or read_document(root / "zarr.json"):
        hierarchy.add("zarr.json", top)
        below = (top.get("consolidated_metadata") or {}).get("metadata", {})
        for path, document in below.items():
            hierarchy.add(f"{path}/zarr.json", document)
    elif top := read_document(root / ".zmetadata"):
        for name in DOCUMENTS:
            for key in (key for key in top.get("metadata", {}) if key.rpartition("/")[2] == name):
                hierarchy.add(key, top["metadata"][key])
    return hierarchy if hierarchy.arrays else None
