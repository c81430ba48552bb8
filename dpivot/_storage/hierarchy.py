"""The metadata of a Zarr store's groups and arrays, read without decoding anything."""

from __future__ import annotations

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

from dpivot._errors import InputError
from dpivot._storage.zarr_folders import Folder

DOCUMENTS = ("zarr.json", ".zarray", ".zgroup", ".zattrs")


@dataclass
class Hierarchy:
    """By path, with "" for the root. The metadata of an array of version 2 has its attributes added."""

    groups: dict[str, dict[str, Any]] = field(default_factory=dict)
    arrays: dict[str, dict[str, Any]] = field(default_factory=dict)

    def add(self, key: str, document: Mapping[str, Any]) -> None:
        path, _, name = key.rpartition("/")
        if name == ".zarray" or document.get("node_type") == "array":
            self.arrays[path] = {"attributes": {}, **_spelt_out(document)}
        elif name == ".zattrs" and path in self.arrays:
            self.arrays[path]["attributes"] = dict(document)
        elif name == ".zattrs":
            self.groups[path] = dict(document)
        else:
            self.groups[path] = dict(document.get("attributes") or {})

    def below(self, top: str) -> Hierarchy:
        """The same, with a group or an array of it as the root."""

        def inside(nodes: dict[str, dict[str, Any]]) -> dict[str, dict[str, Any]]:
            paths = [path for path in nodes if f"{path}/".startswith(f"{top}/")]
            return {path[len(top) + 1 :]: nodes[path] for path in paths}

        return Hierarchy(inside(self.groups), inside(self.arrays))

    def arrays_in(self, group: str) -> dict[str, dict[str, Any]]:
        return {
            path.rpartition("/")[2]: each
            for path, each in self.arrays.items()
            if path.rpartition("/")[0] == group
        }


def _spelt_out(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Version 3.1 lets ``"crc32c"`` stand for ``{"name": "crc32c"}``, also among the codecs of a shard."""

    def in_full(extension: Any) -> Any:
        if isinstance(extension, str):
            return {"name": extension}
        if isinstance(extension, Mapping) and isinstance(extension.get("configuration"), Mapping):
            return {**extension, "configuration": _spelt_out(extension["configuration"])}
        return extension

    full = dict(settings)
    for key in ("codecs", "index_codecs"):
        if isinstance(full.get(key), list):
            full[key] = [in_full(codec) for codec in full[key]]
    if "chunk_key_encoding" in full:
        full["chunk_key_encoding"] = in_full(full["chunk_key_encoding"])
    return full


def read_document(location: Folder) -> dict[str, Any] | None:
    if (data := location.read()) is None:
        return None
    try:
        document = json.loads(data)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict):
        raise InputError(f"{location} is not Zarr metadata: it is cut short or damaged. Restore the file.")
    return document


def listed(root: Folder, files: Collection[str]) -> Hierarchy:
    """From the files themselves, since consolidated metadata may be stale.

    A store that was migrated to version 3 may still have the documents of version 2, which are stale too.
    """
    documents = [key.rpartition("/") for key in files if key.endswith(DOCUMENTS)]
    is_store = any(name in files for name in DOCUMENTS)  # or else a folder, which may hold several
    new = {path for path, _, name in documents if name == "zarr.json"}
    old = {path for path, _, name in documents if name in (".zarray", ".zgroup")}
    if "" in old - new:  # zarr-python reads all of a store in the version of its root
        new -= old
    hierarchy = Hierarchy()
    for wanted in DOCUMENTS:
        for path, slash, name in sorted(each for each in documents if each[2] == wanted):
            is_near = (is_store or path.count("/") < 2) and not f"{path}/".startswith(".dpivot/")
            if is_near and (path in new) == (name == "zarr.json"):
                hierarchy.add(path + slash + name, read_document(root / (path + slash + name)) or {})
    return hierarchy


def consolidated(root: Folder, top: Mapping[str, Any] | None = None) -> Hierarchy | None:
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


def of_object(node: Any) -> Hierarchy:
    """From a `zarr.Array`, or a `zarr.Group` and all below it."""
    from zarr.buffer import default_buffer_prototype

    hierarchy = Hierarchy()
    members = node.members(max_depth=None) if hasattr(node, "members") else ()
    for path, member in [("", node), *members]:
        documents = member.metadata.to_buffer_dict(default_buffer_prototype())
        for name in (name for name in DOCUMENTS if name in documents):
            hierarchy.add(f"{path}/{name}".lstrip("/"), json.loads(documents[name].to_bytes()))
    return hierarchy
