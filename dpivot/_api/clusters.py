"""The clustering of a chain, without relabelling."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal

from dpivot._api.chain import model_of
from dpivot._api.public import Draws, PathLike, Progress, options_in, public
from dpivot._api.relabel import relabel
from dpivot._clustering.vi.clusters import LEVEL, Clusters
from dpivot._errors import InputError
from dpivot._options import ModelOptions, ReadOptions, RunOptions, require_whole, split_options
from dpivot._run.clusters import cluster_model
from dpivot._storage.location import Location

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


@public(like=relabel)
def clusters(
    source: Draws,
    output: PathLike | None = None,
    *,
    overwrite: bool = False,
    groups: int | None = None,
    level: float = LEVEL,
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
    z: str | None = None,
    probabilities: str | None = None,
    data: PathLike | ArrayLike | None = None,
    family: str | Callable[..., Any] | None = None,
    first_label: Literal[0, 1] | None = None,
    seed: int | None = None,
    cluster: Any = None,
    memory_limit: int | str | None = None,
    progress: Progress | None = None,
    quiet: bool = False,
) -> Clusters:
    """Cluster the units, and say how sure that is. Nothing is relabelled.

    The partition is the one of least expected variation of information that the search finds. The number of
    components may vary from draw to draw. The keywords for reading the draws are those of `open_chain`.

    Parameters
    ----------
    source : array (draw, unit), Chain, or anything else that `open_chain` takes
        Draws with allocations.
    output : path or URL, optional
        A CSV file to write, with a row for each unit: its group, certainty and cluster in each bound.
    overwrite : bool, default False
        Replace a file of that name.
    groups : int, optional
        Find exactly so many groups. By default as many as give the least loss.
    level : float, default 0.95
        The share of the draws that the credible ball holds.

    Returns
    -------
    Clusters
        The partition and its loss, each unit's certainty, the posterior of the number of clusters, and the
        credible ball.

    Raises
    ------
    InputError
        If the input cannot be read or has no allocations, or its draws have over 500 non-empty components.
    RunError
        If the run fails for another reason, such as lost storage or workers.

    See Also
    --------
    report, plots.clusters : Show the result.
    relabel : With ``groups="auto"``, it relabels the parameters by these groups.

    References
    ----------
    Wade, S. and Ghahramani, Z. (2018). Bayesian cluster analysis: point estimation and credible balls.
    Bayesian Analysis 13(2), 559-626.

    Examples
    --------
    >>> import dpivot
    >>> clusters = dpivot.clusters([[0, 0, 1, 1], [1, 1, 0, 0], [2, 2, 1, 0], [0, 0, 2, 2]])
    >>> clusters.partition.tolist(), clusters.loss, clusters.certainty.tolist()
    ([0, 0, 1, 1], 0.125, [1.0, 1.0, 0.75, 0.75])
    """
    options = options_in(locals(), "source", "output", "overwrite", "groups", "level")
    reading, meaning, running = split_options(options, ReadOptions, ModelOptions, RunOptions)
    if groups is not None:
        require_whole("groups", groups, 1)
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < level <= 1:
        raise InputError(f"`--level` is {level!r}. Give a share above 0 and up to 1, like 0.95.")
    model = model_of(source, **reading | meaning)
    target = None if output is None else Location.of(output, model.read_options.storage_options).as_output()
    return cluster_model(model, RunOptions(**running), groups, float(level), target, overwrite)
