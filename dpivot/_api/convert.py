"""Any readable input as a Zarr chain."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Literal

from dpivot._api.chain import Chain, model_of
from dpivot._api.public import Draws, Names, PathLike, Progress, options_in, public, warn_of
from dpivot._api.relabel import relabel
from dpivot._model.opening import read_inputs
from dpivot._options import ModelOptions, ReadOptions, RunOptions, split_options
from dpivot._run.conversion import convert_inputs
from dpivot._storage.location import Location
from dpivot._store.info import Info

if TYPE_CHECKING:
    pass


# A few of the model's options help to find the draws. The others mean nothing here.
@public(like=relabel, ignored=[field.name for field in fields(ModelOptions)])
def convert(
    source: Draws,
    output: PathLike,
    *,
    overwrite: bool = False,
    burn_in: int | None = None,
    thin: int | None = None,
    chains: int | Sequence[int] | None = None,
    segments: bool | None = None,
    complete_draws: bool | None = None,
    transpose: bool | None = None,
    draw_weights: str | None = None,
    trust_fill: bool | None = None,
    within: str | None = None,
    encoding: str | None = None,
    scratch: PathLike | None = None,
    storage_options: Mapping[str, Any] | None = None,
    z: Names | None = None,
    first_label: Literal[0, 1] | None = None,
    probabilities: str | None = None,
    components: Names | Mapping[str, Sequence[str]] | None = None,
    cluster: Any = None,
    memory_limit: int | str | None = None,
    progress: Progress | None = None,
    quiet: bool = False,
) -> None:
    """Store draws as a Zarr chain that is quick to read, so that text is parsed only once.

    Nothing is relabelled. The store has ArviZ's layout: chains of equal length are stored as (chain, draw),
    and others along ``sample``. The keywords are those of `relabel`.

    Parameters
    ----------
    output : path or URL
        The store to write.

    Raises
    ------
    InputError
        If the input cannot be read, an option does not fit it, or `output` is taken.
    RunError
        If the run fails for another reason, such as lost storage or workers.

    Examples
    --------
    >>> import dpivot, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dpivot.convert({"z": [[0, 0, 1], [1, 1, 0]]}, f"{folder}/chain.zarr")
    ...     dpivot.open_chain(f"{folder}/chain.zarr").draws
    2
    """
    store_chain(source, output, overwrite, options_in(locals(), "source", "output", "overwrite"))


def store_chain(source: Any, output: PathLike, overwrite: bool, options: dict[str, Any]) -> Info:
    """Gives the store's description."""
    reading, meaning, running = split_options(options, ReadOptions, ModelOptions, RunOptions)
    if isinstance(source, Chain):
        model = model_of(source, **reading | meaning)
        inputs, read_options = model.inputs, model.read_options
    else:
        read_options = ReadOptions(**reading)
        inputs = read_inputs(source, read_options)
    target = Location.of(output, read_options.storage_options).as_output()
    info = convert_inputs(inputs, read_options, RunOptions(**running), target, overwrite)
    warn_of(info["warnings"], depth=1)
    return info
