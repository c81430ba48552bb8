"""Opening and verifying what dpivot has stored."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from dpivot._api.public import PathLike, Progress, public
from dpivot._api.result import Result
from dpivot._diagnostics.modes import with_modes
from dpivot._options import RunOptions
from dpivot._run.placing import engine_for
from dpivot._storage.location import Location
from dpivot._store.read import Store, find_damage, open_record


@public()
def open_result(path: PathLike, *, storage_options: Mapping[str, Any] | None = None) -> Result:
    """Open a stored result, without loading its draws.

    Parameters
    ----------
    path : path or URL
        The store that `relabel` wrote.
    storage_options : dict, optional
        Settings for S3, Google Cloud Storage or Azure, like ``{"anon": True}``.

    Returns
    -------
    Result

    Raises
    ------
    InputError
        If there is no complete result at `path`. A damaged chunk raises an error when it is read.

    Examples
    --------
    >>> import dpivot, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = dpivot.relabel([[0, 0, 1], [1, 1, 0]], output=f"{folder}/out.zarr")
    ...     dpivot.open_result(f"{folder}/out.zarr").kept_fraction
    1.0
    """
    return Result(with_modes(open_record(Location.of(path, storage_options))))


@public()
def verify(
    path: PathLike,
    *,
    storage_options: Mapping[str, Any] | None = None,
    cluster: Any = None,
    memory_limit: int | str | None = None,
    progress: Progress | None = None,
    quiet: bool = False,
) -> list[str]:
    """Read every chunk of a store, to find those that are missing or corrupted.

    Parameters
    ----------
    path : path or URL
        A result, chain or matrix that dpivot wrote.
    storage_options : dict, optional
        Settings for S3, Google Cloud Storage or Azure, like ``{"anon": True}``.
    cluster : str, path, or Dask client or cluster, optional
        Where to run: "local" for processes on this machine, a scheduler's address, a scheduler file, or a
        YAML file that describes a cluster. By default the active Dask client, or else threads.
    memory_limit : int or str, optional
        The most memory for each process, in bytes or like ``"4GiB"``. By default the machine's, or the batch
        job's.
    progress : function, optional
        Called during each pass with its title, the work done, and the total.
    quiet : bool, default False
        Do not call `progress`.

    Returns
    -------
    list of str
        A line for each damaged file. It is empty if the store is sound.

    Raises
    ------
    InputError
        If there is no complete store of dpivot's at `path`.
    RunError
        If the run fails for another reason, such as lost storage or workers.

    Examples
    --------
    >>> import dpivot, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = dpivot.relabel([[0, 0, 1], [1, 1, 0]], output=f"{folder}/out.zarr")
    ...     dpivot.verify(f"{folder}/out.zarr")
    []
    """
    store = Store.open(Location.of(path, storage_options))
    with engine_for(RunOptions(cluster, memory_limit, progress, quiet), [store.location]) as engine:
        return find_damage(store, engine)
