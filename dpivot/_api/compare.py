"""Several relabellers on one chain, side by side."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import xarray as xr

from dpivot._api.chain import model_of
from dpivot._api.public import Draws, Names, PathLike, Progress, options_in, public
from dpivot._api.relabel import relabel
from dpivot._choices import CriterionName, MatrixChoice, MethodName, PartitionName
from dpivot._options import (
    MethodOptions,
    ModelOptions,
    ReadOptions,
    RunOptions,
    require_choice,
    split_options,
)
from dpivot._relabel.methods import METHOD_NAMES
from dpivot._run.comparison import compare_methods

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@public(like=relabel)
def compare(
    source: Draws,
    methods: MethodName | Sequence[MethodName] | None = None,
    *,
    groups: int | Literal["auto"] | None = None,
    keep_all: bool = False,
    order_by: str | None = None,
    partition: PartitionName | PathLike | ArrayLike = MethodOptions.partition,
    criterion: CriterionName = MethodOptions.criterion,
    pivots: ArrayLike | None = None,
    matrix: MatrixChoice = MethodOptions.matrix,
    reference: int | PathLike | ArrayLike | Mapping[str, Any] | None = None,
    max_iterations: int = MethodOptions.max_iterations,
    binder_cost: float = MethodOptions.binder_cost,
    mus_candidates: int = MethodOptions.mus_candidates,
    mus_tolerance: float = MethodOptions.mus_tolerance,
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
) -> xr.Dataset:
    """Relabel one chain by several methods, and measure how far they agree.

    Nothing is stored. The keywords are those of `relabel`, and each reaches the methods that use it.

    Parameters
    ----------
    methods : str or list of str, optional
        Names of methods. By default all that the chain allows. The groups are numbered as by the first.

    Returns
    -------
    xarray.Dataset
        Along ``relabeller``: ``kept_fraction``, ``groups``, ``iterations`` (0 for a single pass),
        ``converged``, and the ``seconds`` to find the permutations, without compiling. ``agreement``
        (relabeller, relabeller_2) is the share with the same permutation among the draws that both keep.
        ``mean``, ``sd``, ``q5``, ``median`` and ``q95`` (relabeller, parameter) describe the permuted
        parameters. ``attrs["skipped"]`` maps each method that did not run to the reason;
        ``attrs["warnings"]`` and ``attrs["notes"]`` are lists.

    Raises
    ------
    InputError
        If the input cannot be read, an option does not fit it, or a method that was asked for cannot run.
    RunError
        If the run fails for another reason, such as lost storage or workers.

    Examples
    --------
    >>> import dpivot
    >>> comparison = dpivot.compare(dpivot.simulate("B", units=400, draws=50), ["pivotal", "ecr"])
    >>> float(comparison["agreement"].sel(relabeller="pivotal", relabeller_2="ecr"))
    1.0
    >>> comparison["median"].sizes
    Frozen({'relabeller': 2, 'parameter': 12})
    """
    options = options_in(locals(), "source", "methods")
    reading, meaning, choosing, running = split_options(
        options, ReadOptions, ModelOptions, MethodOptions, RunOptions
    )
    named, method_options = _named(methods), MethodOptions(**choosing)
    return compare_methods(
        model_of(source, **reading | meaning), named, method_options, RunOptions(**running)
    )


def _named(methods: str | Sequence[str] | None) -> list[str]:
    given = [methods] if isinstance(methods, str) else methods or ()
    names = list(dict.fromkeys(name.strip() for each in given for name in str(each).split(",")))
    for name in names:
        require_choice("methods", name, METHOD_NAMES)
    return names
