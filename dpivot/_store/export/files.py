"""A result as one file for another program."""

from __future__ import annotations

import os
import uuid
from pathlib import Path

from dpivot._errors import InputError, RunError
from dpivot._storage.location import Location
from dpivot._store.export.chains import chains_of, ignored_weights, losses
from dpivot._store.export.csv import write_csv
from dpivot._store.export.netcdf import write_netcdf
from dpivot._store.export.rds import write_rds
from dpivot._store.protection import require_no_input
from dpivot._store.record import Record

_WRITERS = {".nc": write_netcdf, ".rds": write_rds, ".csv": write_csv, ".csv.gz": write_csv}


def export(
    record: Record,
    path: str | os.PathLike[str] | Location,
    overwrite: bool = False,
    equal_chains: bool | None = None,
) -> list[str]:
    """Write the format that the file's ending names. Gives warnings about what is left out.

    The file appears whole or not at all.
    """
    target = Location.of(path)
    ending = next((ending for ending in _WRITERS if target.name.lower().endswith(ending)), None)
    if ending is None:
        raise InputError(
            f"The ending of {target} names no format. Use .nc for ArviZ, .rds for R, or .csv or .csv.gz."
        )
    if ending == ".nc" and equal_chains is not None and not equal_chains:
        raise InputError("ArviZ needs chains of one length. To have every draw, export to .rds or .csv.")
    chains = chains_of(record, ending in (".nc", ".rds") if equal_chains is None else equal_chains)
    _require_free(record, target, overwrite)
    partial = Path(target.url).with_name(f".dpivot-{uuid.uuid4().hex}.partial{ending}")
    try:
        partial.parent.mkdir(parents=True, exist_ok=True)
        partial.touch(exist_ok=False)
    except OSError as error:
        raise InputError(f"{target} cannot be written: {error.strerror}. Choose another folder.") from None
    try:
        _WRITERS[ending](record, chains, partial)
        with open(partial, "rb+") as file:
            os.fsync(file.fileno())
        _require_free(record, target, overwrite)
        os.replace(partial, target.url)
    except OSError as error:
        raise RunError(
            f"{target} was not written: {error.strerror or error}. Mend that and export again."
        ) from None
    finally:
        partial.unlink(missing_ok=True)
    return [*losses(record, chains), *ignored_weights(record, for_arviz=ending == ".nc")]


def _require_free(record: Record, target: Location, overwrite: bool) -> None:
    if not target.is_local:
        raise InputError(f"{target} is not a local path. Export to a local file, and upload that.")
    if os.path.isdir(target.url):
        raise InputError(f"{target} is a folder. Give the name of a file.")
    require_no_input(record, target)
    if source := next((source for source in record.sources if source.contains(target)), None):
        raise InputError(f"{target} would overwrite part of the input {source}. Choose another name.")
    if os.path.lexists(target.url) and not overwrite:
        raise InputError(f"{target} exists. Choose another name, or add `--overwrite` to replace it.")
