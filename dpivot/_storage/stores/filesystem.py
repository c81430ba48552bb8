"""What S3 and Google Cloud Storage have in common: the calls that every fsspec file system offers.

Only reading is each store's own. fsspec's `cat_file` gives bytes without their version, range and encoding,
and those show a changed file or a short answer at no further request.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

from dpivot._storage.stores.contract import Fault, Info, Kind

# Other processes write to the same folders, so a remembered listing would be wrong.
NO_CACHES = {"skip_instance_cache": True, "use_listings_cache": False}


class FileSystemStore(ABC):
    system: Any
    bucket: str

    @abstractmethod
    def info_of(self, entry: dict[str, Any]) -> Info | None:
        """The size and version in the library's entry for a file; None if it is a folder after all."""

    def path(self, key: str) -> str:
        return f"{self.bucket}/{key}"

    def head(self, key: str) -> Info:
        if (info := self._file(self.system.info(self.path(key)))) is None:
            raise Fault(Kind.ABSENT)
        return info

    def put(self, key: str, data: bytes, exclusive: bool) -> None:
        self.system.pipe_file(self.path(key), data, mode="create" if exclusive else "overwrite")

    def listing(self, prefix: str, deep: bool) -> dict[str, Info | None]:
        folder = self.path(prefix)
        if deep:
            entries = self.system.find(folder.rstrip("/"), detail=True).values()
        else:
            entries = self.system.ls(folder.rstrip("/"), detail=True)
        # Where no folder has this name, fsspec lists the file that has it.
        below = (entry for entry in entries if entry["name"].startswith(folder))
        return {entry["name"].removeprefix(folder): self._file(entry) for entry in below}

    def find_bucket(self) -> None:
        # An S3 directory bucket lists only prefixes that end in a slash.
        self.system.find(self.bucket, prefix="dpivot-looks-for-the-bucket/")

    def delete(self, key: str) -> None:
        self.system.rm_file(self.path(key))  # `rm` would take mu[1] for a pattern, and hides refusals

    def copy(self, key: str, bucket: str, target: str) -> None:
        self.system.cp_file(self.path(key), f"{bucket}/{target}")

    def _file(self, entry: dict[str, Any]) -> Info | None:
        is_file = entry["type"] == "file" and not entry["name"].endswith("/")
        return self.info_of(entry) if is_file else None
