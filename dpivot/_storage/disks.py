"""What lies behind a local folder."""

from __future__ import annotations

import os

import psutil


def lies_in_memory(folder: str) -> bool:
    """Whether files in this folder take memory, as they do in /dev/shm and in many a /tmp."""
    path = os.path.realpath(folder) + os.sep
    mounts = [
        each
        for each in psutil.disk_partitions(all=True)
        if path.startswith(each.mountpoint.rstrip("/") + "/")
    ]
    innermost = max(reversed(mounts), key=lambda each: len(each.mountpoint), default=None)
    return innermost is not None and innermost.fstype in ("tmpfs", "ramfs")
