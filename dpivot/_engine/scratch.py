"""Where a run without an output keeps the rows that it has for each draw."""

from __future__ import annotations

import os
import shutil
import tempfile
import uuid
import weakref
from contextlib import suppress
from typing import Any

from dpivot._engine.per_draw import Shelf
from dpivot._engine.supervision import all_workers_share
from dpivot._errors import InputError, RunError
from dpivot._storage.location import Location
from dpivot._storage.temporary import own_prefix

# A chain of so few draws needs no folder.
FEW_DRAWS = 1 << 14
# Results of up to so many bytes stay in memory: on one machine, and on a cluster or with an output.
MOST_IN_MEMORY, MOST_GATHERED = 16 << 20, 256 << 10


class Scratch:
    """A temporary folder below `parent`, made when it is first needed.

    It is deleted when the last variable that reads from it is gone, so a lazy result outlives its cluster.
    Where it cannot be made, or some worker does not see it, the rows are gathered on the driver.
    """

    def __init__(self, parent: Location | str | None = None) -> None:
        self._parent = parent
        self._folder: Location | None = None
        self._is_tried = False

    def has_folder(self, client: Any, draws: int) -> bool:
        """Make the folder, if a chain of so many draws needs one."""
        if draws <= FEW_DRAWS:
            return False
        if not self._is_tried:
            self._is_tried = True
            with suppress(OSError, InputError):
                self._folder = self._make_folder(client)
        return self._folder is not None

    def next_shelf(self, client: Any, draws: int) -> Shelf | None:
        if not self.has_folder(client, draws) or self._folder is None:
            return None
        most = MOST_IN_MEMORY if client is None else MOST_GATHERED
        return Shelf(self._folder / uuid.uuid4().hex, draws, most, owner=self, is_private=client is None)

    def _make_folder(self, client: Any) -> Location | None:
        parent = Location.of(self._parent or tempfile.gettempdir())
        if parent.is_local:
            folder = Location.of(tempfile.mkdtemp(prefix=own_prefix("rows", parent.url), dir=parent.url))
        else:
            folder = parent / f"dpivot-{uuid.uuid4().hex}"
        weakref.finalize(self, _remove, folder, os.getpid())
        if client is None:
            return folder
        (probe := folder / "probe").write(uuid.uuid4().bytes)
        return folder if all_workers_share(client, probe) else None


def _remove(folder: Location, owner: int) -> None:
    if os.getpid() != owner:  # a forked child
        return
    if folder.is_local:
        shutil.rmtree(folder.url, ignore_errors=True)
    else:
        with suppress(OSError, RunError, InputError, RuntimeError):
            folder.remove()
