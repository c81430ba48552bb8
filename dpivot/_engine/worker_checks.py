"""What a process has installed and what it sees of the storage, for comparing workers with the driver."""

from __future__ import annotations

import asyncio
import hashlib
import itertools
import os
import sys
import uuid
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from dpivot._errors import InputError, RunError
from dpivot._storage.location import Location
from dpivot._storage.remote import CannotList
from dpivot._version import __version__

GLANCE_BYTES = 4096
GLANCE_FOLDERS = 64
_METADATA = ("zarr.json", ".zmetadata", ".zgroup", ".zarray")


def installation() -> str:
    """The versions, with a digest of the code, since two clones can differ under one version number."""
    python = f"{sys.version_info.major}.{sys.version_info.minor}"
    return f"dpivot {__version__} (code {_code_digest()}) on Python {python}"


@cache  # a worker that outlives an upgrade still runs the old code
def _code_digest() -> str:
    package, digest = Path(__file__).parents[1], hashlib.sha256()
    for name in sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


def glance(place: Location) -> str | None:
    """A digest of a little of a file or folder, the same for a faithful copy. None if nothing is there."""
    if (head := place.read(0, GLANCE_BYTES)) is not None:
        seen: list[object] = [head, place.read(-GLANCE_BYTES)]
    elif place.is_local:
        seen = []
        for folder, folders, names in itertools.islice(os.walk(place.url), GLANCE_FOLDERS):
            folders.sort(key=lambda name: (name.startswith((".", "_")), name))
            for name in (min(names), max(names)) if names else ():
                seen += [name, len(names), Location(os.path.join(folder, name)).read(0, GLANCE_BYTES)]
    else:
        seen = list(itertools.islice(filter(None, ((place / name).read() for name in _METADATA)), 1))
        with suppress(CannotList):
            seen += place.children()
    if seen and place.may_grow:  # no two looks at it need be alike
        return "there"
    return hashlib.sha256(repr(seen).encode()).hexdigest() if seen else None


async def look(inputs: Sequence[tuple[Location, str]], probe: tuple[Location, str] | None) -> str | None:
    """Why this worker cannot do the job, if it cannot. A thread keeps its heartbeat going meanwhile."""
    return await asyncio.to_thread(_obstacle, inputs, probe)


def _obstacle(inputs: Sequence[tuple[Location, str]], probe: tuple[Location, str] | None) -> str | None:
    action = ""
    try:
        for place, expected in inputs:
            action = f"read the input {place}"
            if (seen := glance(place)) != expected:
                seen_instead = "nothing is there" if seen is None else "it finds other content there"
                return f"cannot {action}: {seen_instead}. {_remedy(place)}"
        if probe is not None:
            place, expected = probe
            action = f"see the output in {place.parent}"
            if glance(place) != expected:
                return f"cannot {action}: a file that was just written is not there. {_remedy(place)}"
            action = f"write the output in {place.parent}"
            trial = place.parent / f"{place.name}.{uuid.uuid4().hex}"
            trial.write(b"trial")
            trial.remove()
    except OSError as error:
        return f"cannot {action}: {error.strerror or error}. Give the workers' user the right to."
    except (InputError, RunError) as error:
        return f"cannot {action}. {error} Workers use their own environment, not the driver's."
    return None


def _remedy(place: Location) -> str:
    if place.is_local:
        return "Use a file system that all nodes have at the same path, or an object store."
    return "Give the workers the same endpoint and account as the driver."
