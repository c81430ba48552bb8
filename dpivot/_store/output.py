"""The life of an output store: claimed, filled, and marked complete last.

A fresh store is written in place. One that replaces another is written below ``.dpivot`` and moved in when it
is whole; during the move the root points to it, so that at any moment either the old or the new one opens.
"""

from __future__ import annotations

import json
import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from dpivot._engine.checkpoints import Checkpoints
from dpivot._errors import InputError, RunError
from dpivot._storage.hierarchy import read_document
from dpivot._storage.lease import Fence, Lease, require_no_run
from dpivot._storage.location import Location
from dpivot._storage.remote import require_writable
from dpivot._store.ownership import ROOT, WORK, clear, for_each, nodes_of, written_files
from dpivot._store.record import FORMAT_VERSION

# Lists the groups and arrays of a store that is written in place, from when their metadata is begun.
NODES = "nodes.json"
# Stays in a complete store until its warnings have been given, so that a rerun gives them, and no refusal.
UNCHECKED = "unchecked"

log = logging.getLogger("dpivot")


@dataclass(frozen=True)
class Output:
    """Arrays go below `folder`. `is_done` says that an earlier try of this run got as far as the mark."""

    location: Location
    run: str
    folder: Location
    fence: Fence
    is_resumed: bool
    is_done: bool

    @property
    def work(self) -> Location:
        return self.location / WORK / self.run

    @property
    def checkpoints(self) -> Checkpoints:
        return Checkpoints(self.work / "passes", self.fence)

    def commit(self, documents: Mapping[str, Mapping[str, Any]]) -> None:
        """Write the metadata of each node, by path, and last that of the root, which holds the mark."""
        # zarr-python loses members of consolidated metadata unless those of each group stand together.
        paths = sorted(filter(None, documents), key=lambda path: (path.count("/"), path.split("/")))
        below = {path: documents[path] for path in paths}
        root = {
            **documents[""],
            "consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": below},
        }
        self.fence.check()
        if self.folder == self.location:  # so that a later run knows this metadata for dpivot's
            _put(self.location / WORK / NODES, {"nodes": paths})
        for_each(self.folder, lambda path: _put(self.folder / path / ROOT, below[path]), below)
        if self.folder.is_local:
            # A run that was killed while it wrote its first file is not resumed, but left that file's start.
            for key in self.folder.files() if self.is_resumed else self.folder.children():
                if key.endswith(".partial") and written_files([key], below, with_loose_chunks=False):
                    (self.folder / key).remove()
        self.fence.check()
        _put(self.folder / ROOT, root)
        if self.folder != self.location:
            _move_in(self.location, self.run, self.fence)


def own_attributes(root: Mapping[str, Any] | None) -> Mapping[str, Any] | None:
    attributes = ((root or {}).get("attributes") or {}).get("dpivot")
    return attributes if isinstance(attributes, Mapping) and "format_version" in attributes else None


def staged(location: Location, run: str) -> Location:
    return location / WORK / run / "store"


@contextmanager
def claim(
    location: Location, run: str, overwrite: bool, inputs: Iterable[Location], is_checked_later: bool = False
) -> Iterator[Output]:
    """`run` is a hash of the input and the settings. The same one resumes what an earlier try left.

    With `is_checked_later`, the run counts as unfinished until `mark_checked`, though its store is complete.
    """
    require_writable(location.url)
    for source in inputs:
        if location.contains(source) or source.contains(location):
            raise InputError(
                f"The output {location} would replace or lie inside the input {source}. Give another output."
            )
    existed = location.is_local and location.parent.children().count(location.name) > 0
    _require_free(location, run, overwrite)
    try:
        lease = Lease(location / WORK, location)
    except OSError as error:
        raise InputError(
            f"Cannot write to {location}: {error.strerror}. Give an output where you can write."
        ) from None
    output = None
    try:
        output = _begin(location, run, overwrite, lease.fence)
        yield output
    except BaseException as error:
        lease.stop()
        with suppress(OSError, RunError, InputError):
            _give_up(location, lease.fence, output, isinstance(error, InputError), existed)
        raise
    lease.stop()
    if not is_checked_later:
        (location / WORK).remove()
        return
    (location / WORK / UNCHECKED).write(b"unchecked")
    # The lease goes last, so that no run starts amid the removal.
    for name in sorted((location / WORK).children(), key=lambda name: name.startswith("lease-")):
        if name != UNCHECKED:
            (location / WORK / name).remove()


def mark_checked(location: Location) -> None:
    """Any run that has claimed the output meanwhile keeps its files."""
    if (location / WORK).children() == [UNCHECKED]:
        (location / WORK).remove()


def require_free(location: Location, overwrite: bool) -> None:
    """Refuse now what `claim` would refuse, for a run that has long work to do before it writes."""
    require_writable(location.url)
    _require_free(location, "new", overwrite)


def _require_free(
    location: Location, run: str, overwrite: bool, fence: Fence | None = None
) -> Mapping[str, Any] | None:
    """The attributes of the store that is there, if any."""
    if location.stamp() is not None:
        raise InputError(
            f"{location} is a file, and `--overwrite` replaces only dpivot's own stores. Give another output."
        )
    names = [name for name in location.children() if not name.endswith(".partial")]
    if set(names) <= {WORK}:
        return None
    attributes = own_attributes(read_document(location / ROOT)) if ROOT in names else None
    if attributes is None:
        raise InputError(
            f"{location} exists and is not a store of dpivot's, so not even `--overwrite` replaces it. Give "
            "another output."
        )
    is_same = attributes.get("run") == run and (not attributes.get("complete") or WORK in names)
    if not (overwrite or is_same):
        if attributes.get("complete"):
            raise InputError(f"{location} exists. Add `--overwrite` to replace it, or give another output.")
        if fence is None:
            require_no_run(location / WORK, location)
        raise InputError(
            f"{location} holds an unfinished run that cannot be resumed: its input or settings were "
            "different, or its input was held in memory. Add `--overwrite` to start again, or give another "
            "output."
        )
    return attributes


def _begin(location: Location, run: str, overwrite: bool, fence: Fence) -> Output:
    attributes = _require_free(location, run, overwrite, fence)  # again, now that no other run can change it
    if attributes is not None and attributes.get("moving"):
        _move_in(location, attributes["run"], fence)
        attributes = own_attributes(read_document(location / ROOT))
        if attributes is not None and attributes["run"] == run:
            return Output(location, run, location, fence, True, True)
    is_same = attributes is not None and attributes.get("run") == run
    if attributes is not None and is_same and attributes["complete"] and not overwrite:
        return Output(location, run, location, fence, True, True)
    works = [name for name in (location / WORK).children() if not name.startswith(("lease-", "beat-", NODES))]
    for name in works:
        if name != run:
            (location / WORK / name).remove()
    if attributes is not None and attributes["complete"]:
        folder, is_resumed = staged(location, run), run in works
    else:
        folder, is_resumed = location, is_same
        if not is_same:
            # The old run's name goes first and the new one's last, so that neither can resume a half-cleared
            # store.
            if attributes is not None:
                _put(location / ROOT, _unfinished(None))
                _clear_unfinished(location)
            _put(location / ROOT, _unfinished(run))
    if is_resumed:
        log.info("Resuming the unfinished run in %s.", location)
    return Output(location, run, folder, fence, is_resumed, False)


def _move_in(location: Location, run: str, fence: Fence) -> None:
    source = staged(location, run)
    root, keys = read_document(source / ROOT), [key for key in source.files() if key != ROOT]
    if root is None:
        raise RunError(f"{source} has gone while it was being moved in. Delete {location}, and run again.")
    old_root = read_document(location / ROOT) or _unfinished(run)
    old_nodes = nodes_of(old_root)
    if not old_root["attributes"]["dpivot"].get("moving"):
        _require_room(location, old_nodes, keys)
    fence.check()
    _put(location / ROOT, _unfinished(run, moving=True, nodes=old_nodes))
    clear(location, old_nodes, with_loose_chunks=False)
    for_each(location, lambda key: (source / key).copy_to(location / key), keys)
    fence.check()
    _put(location / ROOT, root)


def _require_room(location: Location, old_nodes: list[str], keys: list[str]) -> None:
    """The user may have added a group or an array under a name that the new store has too."""
    files = location.files()
    users = files.keys() - written_files(files, old_nodes, with_loose_chunks=False)
    if taken := sorted(users.intersection(keys)):
        raise InputError(
            f"{location / taken[0]} is not part of the result that is there, and the new one would replace "
            "it. Move it away, or give another output."
        )


def _clear_unfinished(location: Location) -> None:
    nodes = (read_document(location / WORK / NODES) or {}).get("nodes", [])
    clear(location, nodes, with_loose_chunks=True)
    if nodes:
        (location / WORK / NODES).remove()


def _give_up(
    location: Location, fence: Fence, output: Output | None, is_bad_input: bool, existed: bool
) -> None:
    """After bad input there is nothing to resume, so this run leaves nothing.

    After a failure its work stays.
    """
    if not fence.holds():
        return
    if output is None or not is_bad_input or output.is_resumed:
        fence.file.remove()
        if not (location / WORK).children():
            (location / WORK).remove()
        return
    if output.folder == location:
        _clear_unfinished(location)
        (location / ROOT).remove()
    (location / WORK).remove()
    if not existed and not location.children():
        location.remove()


def _unfinished(run: str | None, **more: Any) -> dict[str, Any]:
    attributes = {"format_version": FORMAT_VERSION, "complete": False, "run": run, **more}
    return {"zarr_format": 3, "node_type": "group", "attributes": {"dpivot": attributes}}


def _put(file: Location, document: Mapping[str, Any]) -> None:
    file.write(json.dumps(document, allow_nan=False).encode())
