"""The first steps of the method, one at a time: the matrix, the partition, the pivots."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from dask.utils import format_bytes

from dpivot._api.chain import model_of
from dpivot._api.public import CALLER, Draws, Names, PathLike, Progress, options_in, public, warn_of
from dpivot._api.relabel import relabel
from dpivot._choices import CriterionName, PartitionName
from dpivot._clustering.census import take_census
from dpivot._clustering.group_sums import sums_from_matrix
from dpivot._clustering.partitions.given import given_partition
from dpivot._clustering.partitions.registry import PARTITIONS, find_partition, needs_draws
from dpivot._clustering.partitions.similarity import Similarity
from dpivot._clustering.pivots import choose
from dpivot._clustering.pivots.auto import most_kept
from dpivot._clustering.tiles import Tiling
from dpivot._engine.passes import Engine
from dpivot._engine.resources import Resources
from dpivot._errors import InputError, RelabellingWarning
from dpivot._model.interpret import Model
from dpivot._options import (
    MethodOptions,
    ModelOptions,
    ReadOptions,
    RunOptions,
    check_options,
    split_options,
)
from dpivot._run.clusters import count_any_labels
from dpivot._run.matrix import matrix_in_memory, store_matrix
from dpivot._run.memory import BYTES_PER_CELL
from dpivot._storage.location import Location
from dpivot._store.info import Info
from dpivot._store.matrix import NAME

if TYPE_CHECKING:
    import xarray as xr
    from numpy.typing import ArrayLike


@public(like=relabel)
def coclustering(
    source: Draws,
    *,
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
    probabilities: str | None = None,
    data: PathLike | ArrayLike | None = None,
    family: str | Callable[..., Any] | None = None,
    first_label: Literal[0, 1] | None = None,
    seed: int | None = None,
    permute: Names | Mapping[str, int | Sequence[int] | None] | None = None,
    no_permute: Names | None = None,
    component_dim: Names | None = None,
    components: Names | Mapping[str, Sequence[str]] | None = None,
    weight: Names | None = None,
    contrast: Names | Mapping[str, Any] | None = None,
    fixed: int | Sequence[int] | None = None,
    flip: Names | Mapping[str, Any] | None = None,
    rotate: Names | Mapping[str, Any] | None = None,
    cluster: Any = None,
    memory_limit: int | str | None = None,
    progress: Progress | None = None,
    quiet: bool = False,
) -> xr.DataArray:
    """Count how often each pair of units has the same label.

    The matrix is lazy: a part of it is counted when it is read, on the active Dask client if there is one.
    With `cluster` or `progress` it is counted at once, and must fit in memory. The command
    ``dpivot coclustering`` stores a matrix of any size. The keywords are those of `relabel`.

    Parameters
    ----------
    source : array (draw, unit), Chain, or anything else that `open_chain` takes
        Draws with allocations.

    Returns
    -------
    xarray.DataArray
        The share of draws, shaped (unit, unit_2).

    Raises
    ------
    InputError
        If the input cannot be read or has no allocations, or the matrix does not fit in memory.
    RunError
        If the run fails for another reason, such as lost storage or workers.

    See Also
    --------
    partition, select_pivots : The next steps of the pivotal method.

    Examples
    --------
    >>> import dpivot
    >>> dpivot.coclustering([[0, 0, 1], [1, 0, 0]]).values.tolist()
    [[1.0, 0.5, 0.0], [0.5, 1.0, 0.5], [0.0, 0.5, 1.0]]
    """
    options = options_in(locals(), "source")
    import xarray as xr  # the command that stores the matrix does without it

    reading, meaning, running = split_options(options, ReadOptions, ModelOptions, RunOptions)
    model = _with_allocations(model_of(source, **reading | meaning))
    warn_of(model.source.warnings)
    labels = model.mixture.allocations
    assert labels is not None
    if cluster is None and progress is None:
        shares = Tiling(labels, Engine(Resources.detect(memory_limit))).shares()
    else:
        shares = matrix_in_memory(model, RunOptions(**running))
    return xr.DataArray(shares, dims=("unit", "unit_2"), name=NAME, attrs={"draws": len(labels)})


def write_coclustering(source: Any, output: PathLike, overwrite: bool, **options: Any) -> Info:
    """Store the matrix, and give the store's description."""
    reading, meaning, running = split_options(options, ReadOptions, ModelOptions, RunOptions)
    model = _with_allocations(model_of(source, **reading | meaning))
    warn_of(model.source.warnings)
    target = Location.of(output, model.read_options.storage_options).as_output()
    return store_matrix(model, RunOptions(**running), target, overwrite)


@public()
def partition(
    matrix: ArrayLike | None,
    groups: int | None = None,
    method: PartitionName = MethodOptions.partition,
    *,
    allocations: Draws | None = None,
    binder_cost: float = MethodOptions.binder_cost,
) -> np.ndarray:
    """Cluster the units by their co-clustering.

    Parameters
    ----------
    matrix : array (unit, unit)
        The co-clustering matrix, from `coclustering`. It is loaded into memory. "vi" does not use it,
        and takes None.
    groups : int, optional
        How many groups to make. "binder", "pear" and "vi" choose the number if none is given.
    method : str, default "complete"
        "complete" or "average" linkage, "divisive", "binder", "pear", or "vi" for the least expected
        variation of information.
    allocations : Chain or array (draw, unit), optional
        The draws behind the matrix. "binder" and "pear" then search among their partitions too, and "vi"
        needs them.
    binder_cost : float, default 0.5
        For the partition "binder": the cost, between 0 and 1, of joining two units that a draw has apart.
        Parting two that it has together costs the rest of 1.

    Returns
    -------
    numpy.ndarray
        Each unit's group. Groups count from 0, in the order of their first units.

    Raises
    ------
    InputError
        If the matrix is not a co-clustering matrix or is too large, or the method needs `groups`.

    Examples
    --------
    >>> import dpivot
    >>> dpivot.partition(dpivot.coclustering([[0, 0, 1, 1], [1, 1, 0, 0], [0, 0, 0, 1]]), groups=2)
    array([0, 0, 1, 1])
    """
    check_options(groups=groups, binder_cost=binder_cost)
    if needs_draws(method):
        if allocations is None:
            raise InputError(
                f'The partition "{method}" needs the draws, not their matrix. Pass allocations=chain.'
            )
        model = model_of(allocations) if matrix is None else _same_units(allocations, _similarity(matrix))
        engine = Engine()
        census = count_any_labels(_with_allocations(model), engine)
        return PARTITIONS[method].find(census, engine, groups, model.options.seed).partition
    similarity = replace(_similarity(matrix), binder_cost=binder_cost)
    if allocations is not None:
        model = _same_units(allocations, similarity)
        similarity = replace(similarity, sampled=take_census(model.mixture, similarity.engine).labels)
    return find_partition(similarity, method, groups)


@public()
def select_pivots(
    matrix: ArrayLike,
    partition: ArrayLike,
    criterion: CriterionName = "maxsumdiff",
    *,
    allocations: Draws | None = None,
    mus_candidates: int = MethodOptions.mus_candidates,
    mus_tolerance: float = MethodOptions.mus_tolerance,
) -> np.ndarray:
    """Choose one unit to stand for each group.

    Parameters
    ----------
    matrix : array (unit, unit)
        The co-clustering matrix, from `coclustering`. It is loaded into memory.
    partition : array (unit,)
        Each unit's group.
    criterion : str, default "maxsumdiff"
        One of the criteria of `relabel`. "auto" counts kept draws, so it needs `allocations`.
    allocations : Chain or array (draw, unit), optional
        The draws that the matrix was counted from.
    mus_candidates : int, default 5
        For the criterion "mus": how many units of each group to try.
    mus_tolerance : float, default 0.0
        For the criterion "mus": co-clustering below this counts as zero.

    Returns
    -------
    numpy.ndarray
        The position of each pivot, counted from 0, in the order of the partition's labels.

    Raises
    ------
    InputError
        If the matrix is not a co-clustering matrix or is too large, or the partition does not fit it.

    Warns
    -----
    RelabellingWarning
        If "mus" finds no units that never share a label.

    Examples
    --------
    >>> import dpivot
    >>> matrix = dpivot.coclustering([[0, 0, 1, 1], [1, 1, 0, 0], [0, 0, 0, 1]])
    >>> dpivot.select_pivots(matrix, [0, 0, 1, 1])
    array([0, 3])
    """
    check_options(criterion=criterion, mus_candidates=mus_candidates, mus_tolerance=mus_tolerance)
    similarity = _similarity(matrix)
    given_partition(np.asarray(partition), similarity.units, ReadOptions())
    labels = np.unique(np.asarray(partition).ravel(), return_inverse=True)[1]
    if criterion != "auto":
        pivots, warning = choose.from_matrix(
            criterion, similarity.counts, similarity.draws, labels, mus_candidates, mus_tolerance
        )
        if warning:
            warnings.warn(warning, RelabellingWarning, stacklevel=CALLER)
        return pivots
    if allocations is None:
        raise InputError(
            'The criterion "auto" counts kept draws, which the matrix does not show. Pass allocations=chain.'
        )
    model = _same_units(allocations, similarity)
    counts = np.rint(similarity.counts * (len(model.source) / similarity.draws)).astype(np.int64)
    census, sums = take_census(model.mixture, similarity.engine), sums_from_matrix(counts, labels)
    return most_kept(census, similarity.engine, labels, sums, model.options.seed)[0]


def _with_allocations(model: Model) -> Model:
    if model.mixture.allocations is None:
        raise model.mixture.no_allocations("co-clustering")
    return model


def _same_units(allocations: Any, similarity: Similarity) -> Model:
    model = _with_allocations(model_of(allocations))
    if model.mixture.units != similarity.units:
        raise InputError(
            f"The allocations have {model.mixture.units:,} units and the matrix {similarity.units:,}. Give "
            "those of one chain."
        )
    return model


def _similarity(matrix: Any) -> Similarity:
    """In integers where the matrix says how many draws it counts, so that ties are exact."""
    shape, engine = np.shape(matrix), Engine()
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"The matrix has the shape {shape}. Give the square one from dpivot.coclustering.")
    if (need := 2 * BYTES_PER_CELL * shape[0] ** 2) > engine.resources.driver_memory:
        raise InputError(
            f"Working on this matrix would take {format_bytes(need)}. dpivot.relabel works without it."
        )
    shares = np.asarray(matrix, np.float64)
    if not (shares.min() >= 0 and shares.max() <= 1 + 1e-6 and np.allclose(shares, shares.T)):
        raise InputError(
            "The matrix is not symmetric with shares from 0 to 1. Give the one from dpivot.coclustering."
        )
    # The chain of nearest neighbours could go round in a circle if rounding left the two triangles unequal.
    shares = np.where(np.tri(len(shares), dtype=bool), shares.T, shares)
    if draws := int(getattr(matrix, "attrs", {}).get("draws", 0)):
        counts = np.rint(shares * draws)
        if np.allclose(counts / draws, shares, rtol=0, atol=1e-14):
            return Similarity(counts.astype(np.int32 if draws < 2**31 else np.int64), draws, engine=engine)
    return Similarity(shares, 1, engine=engine)
