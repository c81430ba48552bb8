"""Opening a chain."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

from dpivot._api.public import Draws, Names, PathLike, options_in, public
from dpivot._diagnostics.display import chain_html, chain_text
from dpivot._model.interpret import Model, interpret
from dpivot._model.opening import read_inputs
from dpivot._options import ModelOptions, ReadOptions, split_options
from dpivot._spelling import for_command_line

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

# Options that the readers themselves use. With the others changed, the files need not be read again.
READERS_OPTIONS = {
    "first_label",
    "complete_draws",
    "trust_fill",
    "within",
    "transpose",
    "encoding",
    "scratch",
    "storage_options",
}


class Chain:
    """The draws of one or more MCMC chains, checked but not loaded. Made by `open_chain`.

    Every function that takes draws takes a `Chain`, and then does not read the files again.

    Examples
    --------
    >>> import dpivot
    >>> chain = dpivot.open_chain({"z": [[0, 0, 1], [1, 1, 0], [0, 0, 1]]}, burn_in=1)
    >>> chain.draws, dpivot.relabel(chain).kept_fraction
    (2, 1.0)
    """

    def __init__(self, given: Any, model: Model) -> None:
        self._given, self._model = given, model

    @property
    def draws(self) -> int:
        """The number of draws in all chains, after burn-in and thinning."""
        return len(self._model.source)

    @property
    def units(self) -> int | None:
        """The number of units; None without allocations."""
        return self._model.mixture.units

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out or assumed in reading."""
        return tuple(map(for_command_line, self._model.notes))

    def __repr__(self) -> str:
        return chain_text(self._model)

    def _repr_html_(self) -> str:
        return chain_html(self._model)


@public()
def open_chain(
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
) -> Chain:
    """Open draws, and find out what their variables mean.

    Zarr, netCDF and Dask arrays stay where they are. Text is parsed into a temporary store. A keyword that is
    None keeps its default or, if `source` is a `Chain`, the value that it was opened with.

    Parameters
    ----------
    source : path, URL, xarray object, InferenceData, dict, array, DataFrame, Chain, or a list of these
        The draws. A dictionary holds arrays shaped (draw, ...) or (chain, draw, ...), and a single array
        holds labels, shaped (draw, unit). The items of a list are chains.
    burn_in : int, default 0
        Drop this many draws from the start of each chain.
    thin : int, default 1
        Use every `thin`-th draw of each chain.
    chains : int or list of int, optional
        Use only these chains, or replicate runs. Positions count from 0, in the order of the input.
    segments : bool, default False
        Join the inputs end to end, as parts of the same chains.
    complete_draws : bool, default False
        Use the complete draws of a file that was cut short or is still being written.
    transpose : bool, default False
        Read an input that has a column for each draw, not a row.
    trust_fill : bool, default False
        Read the absent chunks of a Zarr store as its fill value, instead of refusing it.
    within : str, optional
        The part of an HDF5, netCDF, Zarr or R file that holds the draws, like ``"fit/samples"``.
    encoding : str, optional
        The encoding of text files. Needed only if dpivot guesses wrongly.
    scratch : path, optional
        Where to put temporary files. By default the system's temporary folder.
    storage_options : dict, optional
        Settings for S3, Google Cloud Storage or Azure, like ``{"anon": True}``.
    z : str or list of str, optional
        The allocations: the variable with each unit's label. Needed only if dpivot cannot tell which it is.
        A list names several labellings, such as the rows and the columns of a block model.
    probabilities : str, optional
        The variable with each unit's class probabilities, or their logs. A chain without allocations has them
        drawn from these.
    draw_weights : str, optional
        The variable that says how much each draw counts, as in nested sampling. It holds logs if its name has
        "log" in it; ``"lw:log"`` and ``"w:plain"`` say which. Not needed for the weights of UltraNest,
        dynesty or R's posterior. "none" counts all draws alike.
    data : path, name or array (unit,) or (unit, column), optional
        The observations that the model was fitted to, or their name in the input's observed data.
    family : str or function, optional
        The components' distribution, like ``"normal:mean=mu,sd=sigma,weight=w"``. With `data`, it gives the
        class probabilities. A function takes the data, and then parameters by their names in the chain, each
        with the draws first. It returns the log of weight times density, shaped (draw, unit, component).
    first_label : {0, 1}, optional
        Whether labels count from 0 or from 1. Needed only if dpivot cannot tell from the input.
    seed : int, default 0
        The seed for drawing allocations, and for sampling draws and units.
    permute : str, list of str or dict, optional
        Variables to permute, like ``"mu"``, ``"A:0,1"`` or ``{"A": [0, 1]}``. Axes count from 0, after chain
        and draw. ``"mu:Kx2"`` and ``"mu:2xK"`` are matrices stored as one vector. With several labellings,
        ``"mu:0@row"`` says which one an axis follows. With a slice, such as ``"w[1:]"``, the other entries
        stay.
    no_permute : str or list of str, optional
        Variables to leave as they are.
    component_dim : str or list of str, optional
        Permute every variable along the dimensions of these names.
    components : str, list of str or dict, optional
        Separate variables that are the components of one, like ``{"mu": ["mu_0", "mu_1"]}``. The name alone,
        ``"mu"``, finds its numbered variables. A member may be an entry, a slice or one minus either, as in
        ``"line=p[0:3],p[3:6]"`` or ``"test=se,1-sp"``.
    weight : str or list of str, optional
        The weight of one of two components, or an array of such weights. A swap makes it one minus itself.
    contrast : str, list of str or dict, optional
        Coefficients that are differences from a reference class. They become differences from the same group
        in every draw. ``"b:1,last"`` also gives their axis, and the class that has no entry.
    fixed : int or list of int, optional
        The classes that stay in place, such as one for outliers. Positions count from 0 among all classes.
    flip : str, list of str or dict, optional
        Variables whose signs differ between draws. ``"Lambda:1"`` has a sign for each entry along that axis,
        and ``"theta"`` may have one as a whole.
    rotate : str, list of str or dict, optional
        Variables that differ between draws by a rotation along an axis, like ``"Lambda:1"``. The first is the
        loadings, by which the draws are aligned.

    Returns
    -------
    Chain

    Raises
    ------
    InputError
        If the input cannot be read, or an option does not fit it.

    See Also
    --------
    relabel : Takes a `Chain`, or the same arguments as this function.

    Examples
    --------
    >>> import dpivot
    >>> chain = dpivot.open_chain({"z": [[0, 0, 1], [1, 1, 0]], "mu": [[-2.0, 2.0], [2.1, -2.1]]})
    >>> chain.draws, chain.units
    (2, 3)
    """
    return _opened(source, options_in(locals(), "source"))


def model_of(source: Any, **options: Any) -> Model:
    """What the other public functions work on."""
    return _opened(source, options)._model


def _opened(source: Any, options: Mapping[str, Any]) -> Chain:
    reading, meaning = split_options(options, ReadOptions, ModelOptions)
    if not isinstance(source, Chain):
        read_options, model_options = ReadOptions(**reading), ModelOptions(**meaning)
        return Chain(source, interpret(read_inputs(source, read_options), read_options, model_options))
    if not reading and not meaning:
        return source
    model = source._model
    read_options, model_options = replace(model.read_options, **reading), replace(model.options, **meaning)
    inputs = read_inputs(source._given, read_options) if READERS_OPTIONS & set(reading) else model.inputs
    return Chain(source._given, interpret(inputs, read_options, model_options))
