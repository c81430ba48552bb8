"""A result in memory, for either generation of ArviZ. Version 0 has InferenceData, and 1 takes a DataTree."""

from __future__ import annotations

import warnings
from importlib import metadata
from typing import TYPE_CHECKING, Any

from dask.utils import format_bytes

from dpivot._api.public import warn_of
from dpivot._engine.resources import machine_memory
from dpivot._errors import InputError
from dpivot._store.export.chains import chains_of, ignored_weights, losses
from dpivot._store.record import Record

if TYPE_CHECKING:
    import xarray as xr


def as_tree(record: Record, lazy: bool) -> xr.DataTree:
    chains = chains_of(record, are_equal=True)
    tree = record.by_chain(chains)
    if not lazy and tree.nbytes > machine_memory() // 4:
        raise InputError(
            f"The draws take {format_bytes(tree.nbytes)}, too much to load. Pass lazy=True and load the "
            "variables that you need, or use summary(), which streams."
        )
    warn_of([*losses(record, chains), *ignored_weights(record, for_arviz=True)])
    return tree if lazy else tree.compute()


def as_inference_data(tree: xr.DataTree) -> Any:
    if not _has_arviz_0():
        return tree
    import arviz

    return arviz.InferenceData(**{name: section.to_dataset() for name, section in tree.children.items()})


def point_to_inference_data() -> None:
    """The warning is no RelabellingWarning, since it casts no doubt on the result."""
    if _has_arviz_0():
        warnings.warn(
            f"ArviZ {metadata.version('arviz')} is installed, which cannot take the DataTree of to_arviz(). "
            "For arviz.summary, loo and the plots, call to_inference_data().",
            stacklevel=3,
        )


def _has_arviz_0() -> bool:
    try:
        return metadata.version("arviz").startswith("0.")
    except metadata.PackageNotFoundError:
        return False
