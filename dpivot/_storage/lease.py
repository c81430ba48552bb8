"""One run at a time for each output, on storage that can neither lock nor rename.

Leases are numbered files, made only if absent. A run takes over from a dead one by making the next and
deleting the old. Every writer checks that its own is still there before each write.
"""

from __future__ import annotations

import json
import logging
import os
import re
import socket
import threading
import time
import uuid
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import psutil

from dpivot._errors import InputError, RunError
from dpivot._storage.location import Location
from dpivot._storage.temporary import process_space

BEAT_SECONDS = 5.0
# A run on another machine is dead after so many beats without a sign.
SILENT_BEATS = 6

log = logging.getLogger("dpivot")
_held: set[str] = set()


@dataclass(frozen=True)
class Fence:
    """What workers are given, to stop writing when their run has lost the output."""

    file: Location
    token: bytes

    def holds(self) -> bool:
        return self.file.read() == self.token

    def check(self) -> None:
        if not self.holds():
            raise RunError("Another run has taken over the output. Let it finish, or write to another place.")


class Lease:
    def __init__(self, folder: Location, output: Location) -> None:
        number, self._id = require_no_run(folder, output) + 1, uuid.uuid4().hex
        holder = {"id": self._id, "host": socket.gethostname(), "system": process_space(), "pid": os.getpid()}
        token = json.dumps({**holder, "started": psutil.Process().create_time()}).encode()
        self.fence, self._beat = Fence(folder / f"lease-{number}", token), folder / f"beat-{number}"
        _held.add(self._id)
        if not self.fence.file.create(token):
            raise _busy(output, "one that started just now")
        if max(present := _numbers(folder), default=0) != number:
            self.fence.file.remove()
            raise _busy(output, "one that started just now")
        for other in present[:-1]:
            (folder / f"lease-{other}").remove()
        self._stop = threading.Event()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def _keep_beating(self) -> None:
        while not self._stop.wait(BEAT_SECONDS):
            with suppress(OSError, RunError, InputError):  # the run's own writes report lost storage
                if self.fence.holds():
                    self._beat.write(uuid.uuid4().hex.encode())

    def stop(self) -> None:
        self._stop.set()
        self._heart.join(BEAT_SECONDS)
        _held.discard(self._id)


def require_no_run(folder: Location, output: Location) -> int:
    """The number of the last lease, whose run is dead; 0 if there is none."""
    last = max(_numbers(folder), default=0)
    if last and (holder := _living_holder(folder, last)):
        raise _busy(output, holder)
    return last


def _numbers(folder: Location) -> list[int]:
    leases = (re.fullmatch(r"lease-([0-9]+)", name) for name in folder.children())
    return sorted(int(lease[1]) for lease in leases if lease)


def _living_holder(folder: Location, number: int) -> str | None:
    if (token := (folder / f"lease-{number}").read()) is None:
        return None
    try:
        holder: dict[str, Any] = json.loads(token)
    except ValueError:
        holder = {}
    name = f"process {holder.get('pid')} on {holder.get('host')}"
    if holder.get("system") == process_space():
        return name if _is_running(holder) else None
    log.info(
        "Waiting up to %d s for a sign of the run that last wrote here (%s).",
        BEAT_SECONDS * SILENT_BEATS,
        name,
    )
    beat = folder / f"beat-{number}"
    last = beat.read()
    for _ in range(4 * SILENT_BEATS):
        time.sleep(BEAT_SECONDS / 4)
        if beat.read() != last:
            return name
    return None


def _is_running(holder: dict[str, Any]) -> bool:
    if holder["pid"] == os.getpid():
        return holder["id"] in _held
    try:
        process = psutil.Process(holder["pid"])
        return process.status() != psutil.STATUS_ZOMBIE and abs(process.create_time() - holder["started"]) < 2
    except psutil.Error:
        return False


def _busy(output: Location, holder: str) -> InputError:
    return InputError(
        f"Another run is writing to {output} ({holder}). Wait for it, stop it, or write to another place."
    )
