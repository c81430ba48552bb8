"""Temporary folders are named after their process, so that a later run can clear those of a killed one."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import socket
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import psutil

Folder = str | os.PathLike[str] | None


def own_prefix(kind: str, parent: Folder) -> str:
    """The start of the name of a new folder in `parent`, where room is first made for it."""
    clear_abandoned(parent)
    return f"dpivot-{kind}-{_space()}-{os.getpid()}-"


def clear_abandoned(parent: Folder) -> None:
    """Delete the folders of processes that have ended. None stands for the system's temporary folder.

    Those of other machines and containers stay, since nothing here shows whether they are still in use.
    """
    pattern = re.compile(rf"dpivot-[a-z]+-{_space()}-(\d{{1,9}})-.+")
    with suppress(OSError), os.scandir(tempfile.gettempdir() if parent is None else parent) as entries:
        for entry in entries:
            if (match := pattern.fullmatch(entry.name)) and not psutil.pid_exists(int(match[1])):
                shutil.rmtree(entry.path, ignore_errors=True)  # which follows no link


def process_space() -> str:
    """Equal where process numbers mean the same: one machine, one boot, one container."""
    boot, space = Path("/proc/sys/kernel/random/boot_id"), Path("/proc/self/ns/pid")
    if boot.exists() and space.exists():
        return f"{boot.read_text().strip()}:{space.stat().st_ino}"
    return f"{socket.gethostname()}:{uuid.getnode()}"


def _space() -> str:
    return hashlib.sha256(process_space().encode()).hexdigest()[:12]
