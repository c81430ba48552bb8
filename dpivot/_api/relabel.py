"""The main job, from a chain to its result."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from dpivot._api.chain import model_of, open_chain
from dpivot._api.public import Draws, Names, PathLike, Progress, options_in, public, warn_of
from dpivot._api.result import Result
from dpivot._choices import CriterionName, MatrixChoice, MethodName, PartitionName
from dpivot._engine.cluster import lingering
from dpivot._engine.passes import Engine
from dpivot._engine.resources import Resources
from dpivot._options import (
    MethodOptions,
    ModelOptions,
    ReadOptions,
    RunOptions,
    split_options,
)
from dpivot._run.pipeline import relabel_model
from dpivot._storage.location import Location
from dpivot._store.output import mark_checked

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@public(like=open_chain)
def relabel(
    source: Draws,
    output: PathLike | None = None,
    *,
    overwrite: bool = False,
    method: MethodName | None = MethodOptions.method,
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
) -> Result:
    """Undo the label switching in a chain.

    The default method picks one unit in each group, its pivot. In every draw, a group is the component that
    holds its pivot. Draws that cannot be labelled in this way are dropped, so check ``kept_fraction``, or
    pass ``keep_all=True``.

    The permutations are found now. Without an `output` they are applied as the result is read, so the input
    must stay in place until then. The keywords for reading the draws are those of `open_chain`.

    Parameters
    ----------
    source : path, URL, xarray object, InferenceData, dict, array, DataFrame, Chain, or a list of these
        The draws. A dictionary holds arrays shaped (draw, ...) or (chain, draw, ...), and a single array
        holds labels, shaped (draw, unit). The items of a list are chains.
    output : path or URL, optional
        Store the result here, as Zarr. If the input is in files, the same call resumes a run that failed.
        Draws, data or a `family` held in memory cannot be checked for changes, so a run on those has to
        start again, with `overwrite`.
    overwrite : bool, default False
        Replace an earlier store of dpivot's at `output`, once the new one is whole.
    method : str, optional
        How to find each draw's permutation: "pivotal", "parameters", "ecr", "ecr-iterative-1",
        "ecr-iterative-2", "stephens", "pra", "ordering", "data-based" or "puolamaki-kaski". All but the first
        keep every draw. By default "pivotal", or "parameters" for a chain without allocations. Where the
        pivots would keep under half of the draws, and no option chooses them, the default goes on as
        ``groups="auto"`` does if some components are spare, and else as ``keep_all=True`` does.
    groups : int or "auto", optional
        How many groups to find. By default the most frequent number of non-empty components. "auto" suits
        sparse, overfitted and Dirichlet-process mixtures: it counts the groups that the labels keep apart,
        gives each its main component, and sums the weights of a group that is split over several.
    keep_all : bool, default False
        Keep the draws that the pivots would drop, and relabel them by all the units.
    order_by : str, optional
        Number the groups by this variable's relabelled mean, lowest first. ``"mu[:,1]"`` goes by one entry,
        counted from 0, and ``"-w"`` puts the highest first.
    partition : str, path or array (unit,), default "complete"
        How to cluster the units into groups: "complete" or "average" linkage, "divisive", "binder", "pear",
        or "vi", which chooses the number of groups unless it is given. Or your own label for each unit.
    criterion : str, default "auto"
        How to choose each group's pivot. "auto" takes the units that keep the most draws. The paper's
        criteria are "maxmaxint", "maxsumint", "minminint", "minminnoint", "minsumnoint", "maxsumdiff" and
        "mus".
    pivots : sequence of int, optional
        Your own pivots: one unit for each group, counted from 0.
    matrix : {"auto", "full", "none"}, default "auto"
        Whether to form the units' co-clustering matrix: if it is small enough, always, or never. Without it,
        a sample of the units is clustered.
    reference : int, path, array (unit,) or dict, optional
        What the draws are matched to, or where an iterative method starts: a draw counted from 0, or a label
        for each unit. By default the most likely draw, or a typical one. For factors, the loadings to turn
        to, shaped as in one draw. For any method, ``{"mu": known}`` or ``"mu=known.csv"`` has known profiles
        of a parameter, such as a catalogue of signatures, and the groups are numbered to match.
    max_iterations : int, default 100
        The most iterations that an iterative method makes.
    binder_cost : float, default 0.5
        For the partition "binder": the cost, between 0 and 1, of joining two units that a draw has apart.
        Parting two that it has together costs the rest of 1.
    mus_candidates : int, default 5
        For the criterion "mus": how many units of each group to try.
    mus_tolerance : float, default 0.0
        For the criterion "mus": co-clustering below this counts as zero.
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
    Result
        The relabelled draws, with their estimates and diagnostics.

    Raises
    ------
    InputError
        If the input cannot be read, an option does not fit it, it is unclear what to permute, or no draw
        can be kept. The message gives the remedy.
    RunError
        If the run fails for another reason, such as lost storage or workers.

    Warns
    -----
    RelabellingWarning
        For each reason to doubt the result, such as few kept draws or chains in different modes.
        `Result.diagnostics` lists the same warnings.

    See Also
    --------
    compare : Runs several methods side by side.
    open_result : Opens a stored result.

    References
    ----------
    Egidi, L., Pappadà, R., Pauli, F. and Torelli, N. (2018). Relabelling in Bayesian mixture models by
    pivotal units. Statistics and Computing 28(4), 957-969.

    Examples
    --------
    >>> import dpivot
    >>> draws = {"z": [[0, 0, 1], [1, 1, 0], [0, 0, 1]], "mu": [[-2.0, 2.0], [2.1, -2.1], [-1.9, 1.9]]}
    >>> dpivot.relabel(draws, permute="mu").posterior["mu"].values.tolist()
    [[-2.0, 2.0], [-2.1, 2.1], [-1.9, 1.9]]
    """
    options = options_in(locals(), "source", "output", "overwrite")
    reading, meaning, choosing, running = split_options(
        options, ReadOptions, ModelOptions, MethodOptions, RunOptions
    )
    method_options, model = MethodOptions(**choosing), model_of(source, **reading | meaning)
    target = None if output is None else Location.of(output, model.read_options.storage_options).as_output()
    run_options = RunOptions(**running)
    with lingering():  # the checks make their passes on the run's cluster
        record, doubts = relabel_model(model, method_options, run_options, target, overwrite)
        result = Result(record)
        checked = result._checks(Engine(Resources.detect(memory_limit), None if quiet else progress), doubts)
    if target is not None:
        mark_checked(target)
    warn_of(checked.warnings)
    return result
