"""A relabelled chain, lazy or stored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from copy import deepcopy
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dpivot._api.arviz_objects import as_inference_data, as_tree, point_to_inference_data
from dpivot._api.public import Names, PathLike, warn_of
from dpivot._chain.trace import POSTERIOR
from dpivot._diagnostics.display import result_html, result_text
from dpivot._diagnostics.estimates import estimates
from dpivot._diagnostics.verdict import Checked, Diagnostics, check
from dpivot._engine.passes import Engine
from dpivot._errors import InputError, RunError
from dpivot._options import RunOptions, as_list
from dpivot._run.placing import engine_for
from dpivot._storage.location import Location
from dpivot._store.grid import membership_on_grid
from dpivot._store.identity import hash_of
from dpivot._store.output import claim
from dpivot._store.read import open_record
from dpivot._store.record import RELABELLING, Record
from dpivot._store.write import write_result
from dpivot._table import Table

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Result:
    """The relabelled draws, and how they came about. Made by `relabel` and `open_result`.

    Examples
    --------
    >>> import dpivot
    >>> result = dpivot.relabel({"z": [[0, 0, 1], [1, 1, 0], [0, 0, 1]]})
    >>> result.pivots, result.kept_fraction
    (array([0, 2]), 1.0)
    >>> result.posterior["z"].values.tolist()
    [[0, 0, 1], [0, 0, 1], [0, 0, 1]]
    """

    def __init__(self, record: Record, labelling: str | None = None) -> None:
        views = record.labellings()
        self._record = record
        # The record as if the chosen labelling, or else the first, were the only one.
        self._labelling = views[next(iter(views)) if labelling is None else labelling]
        self._checked: Checked | None = None

    @property
    def info(self) -> dict[str, Any]:
        """The settings, the input, the kept draws and the permuted axes: the stored attribute ``dpivot``."""
        return deepcopy(dict(self._record.info))

    @property
    def pivots(self) -> np.ndarray | None:
        """The 0-based unit of each group, or -1 for an empty class that stays in place.

        None for a method without pivots.
        """
        pivots = self._labelling.array("pivots")
        return None if pivots is None else pivots.copy()

    @property
    def kept_fraction(self) -> float:
        """The share of the draws read that the result has."""
        return len(self._record) / self._record.info["input"]["draws"]

    @property
    def membership(self) -> xr.DataArray | None:
        """The share of kept draws with each unit in each group: (unit, component), or None."""
        import xarray as xr

        shares = self._labelling.array("membership")
        return (
            None
            if shares is None
            else xr.DataArray(shares.copy(), dims=("unit", "component"), name="membership")
        )

    @property
    def membership_grid(self) -> xr.DataArray | None:
        """`membership` with the labels' dimensions and coordinates, like (row, column, component), or None.

        Cells that are only padding have NaN.
        """
        return membership_on_grid(self._labelling)

    @property
    def labellings(self) -> dict[str, Result]:
        """This result once for each labelling, by the name of its allocations.

        Most models have one labelling. A block model has two, for its rows and its columns. `pivots`,
        `membership`, `relabelling` and the plots are about the first, unless another is chosen here, as in
        ``result.labellings["col"].membership``. Without allocations, the name is "". Factors that a model has
        beside a mixture are a further labelling, named "factors".
        """
        return {name: self._same_draws(self._record, name) for name in self._record.labellings()}

    @cached_property
    def posterior(self) -> xr.Dataset:
        """The kept draws, along the dimension ``sample``. A variable is computed when it is read."""
        return self._record.dataset(POSTERIOR)

    @cached_property
    def relabelling(self) -> xr.Dataset:
        """How each draw and unit was relabelled: ``status``, ``permutation``, ``partition`` and more.

        Factors also have ``signs``: factor g of a draw is ``signs[draw, g]`` times the raw factor
        ``permutation[draw, g]``. Or they have ``rotation``: a draw's loadings are its raw loadings, with a
        column for each factor, times the matrix ``rotation[draw]``.
        """
        return self._labelling.dataset(RELABELLING)

    def summary(self, var_names: Names | None = None) -> pd.DataFrame:
        """Estimate each scalar, with R-hat and effective sample size before and after relabelling.

        Parameters
        ----------
        var_names : str or list of str, optional
            The variables to show, with all their rows. ``"mu"`` also stands for ``mu_0``, ``mu_1`` and so on.
            By default the table leaves out large variables.

        Returns
        -------
        pandas.DataFrame
            A row for each scalar, with ``mean``, ``sd``, ``q5``, ``median``, ``q95``, ``r_hat``, ``ess``,
            ``r_hat_before`` and ``ess_before``. ``attrs["notes"]`` says where a sample of the draws was used,
            or rows were left out. If the chains are in several modes, those columns are of the largest, and
            the others have ``mean_mode_1``, ``sd_mode_1`` and so on.

        Raises
        ------
        InputError
            If a name is not that of a numeric variable.

        Examples
        --------
        >>> import dpivot
        >>> result = dpivot.relabel({"z": [[0, 0, 1], [1, 1, 0]], "mu": [[-2, 2], [4, -4]]}, permute="mu")
        >>> result.summary("mu")["mean"].to_dict()
        {'mu[0]': -3.0, 'mu[1]': 3.0}
        """
        return self._estimates(var_names).to_frame()

    def diagnostics(self) -> Diagnostics:
        """Check the result. The warnings are those that `relabel` raised.

        Returns
        -------
        Diagnostics
            The verdict, the warnings with their remedies, and what became of the draws.

        Examples
        --------
        >>> import dpivot
        >>> result = dpivot.relabel({"z": [[0, 0, 1], [1, 1, 0]], "mu": [[-2, 2], [4, -4]]}, permute="mu")
        >>> result.diagnostics().counts["kept"]
        2
        """
        return deepcopy(self._checks().diagnostics)

    def to_inference_data(self, *, lazy: bool = False) -> Any:
        """Give the draws as the installed ArviZ takes them. Chains are cut to the shortest.

        Parameters
        ----------
        lazy : bool, default False
            Give Dask arrays, instead of loading the draws.

        Returns
        -------
        arviz.InferenceData or xarray.DataTree
            An InferenceData with ArviZ 0.x. Otherwise the DataTree of `to_arviz`, which has taken its place.
            It has ``log_likelihood`` and the input's other sections.

        Raises
        ------
        InputError
            If the draws are too large to load.

        Warns
        -----
        RelabellingWarning
            If kept draws are cut off, or a chain keeps no draw.

        Examples
        --------
        >>> import dpivot
        >>> result = dpivot.relabel({"z": [[0, 0, 1], [1, 1, 0]], "mu": [[-2, 2], [4, -4]]}, permute="mu")
        >>> result.to_inference_data().posterior["mu"].shape
        (1, 2, 2)
        """
        return as_inference_data(as_tree(self._record, lazy))

    def to_arviz(self, *, lazy: bool = False) -> xr.DataTree:
        """Give the draws by chain, as a DataTree. Chains are cut to the shortest.

        ArviZ takes the tree from version 1 on. `to_inference_data` serves every version.

        Parameters
        ----------
        lazy : bool, default False
            Give Dask arrays, instead of loading the draws.

        Returns
        -------
        xarray.DataTree
            ``posterior`` and the other sections, with the dimensions (chain, draw).

        Raises
        ------
        InputError
            If the draws are too large to load.

        Warns
        -----
        RelabellingWarning
            If kept draws are cut off, or a chain keeps no draw.
        UserWarning
            If ArviZ 0.x is installed.

        Examples
        --------
        >>> import dpivot
        >>> result = dpivot.relabel({"z": [[0, 0, 1], [1, 1, 0]], "mu": [[-2, 2], [4, -4]]}, permute="mu")
        >>> result.to_arviz()["posterior"]["mu"].shape
        (1, 2, 2)
        """
        point_to_inference_data()
        return as_tree(self._record, lazy)

    def export(self, path: PathLike, *, overwrite: bool = False, equal_chains: bool | None = None) -> None:
        """Write the draws to a file for ArviZ or R.

        Parameters
        ----------
        path : path
            Ends in ``.nc`` for ArviZ, in ``.rds`` for a draws object of R's package posterior, or in ``.csv``
            or ``.csv.gz`` for a table.
        overwrite : bool, default False
            Replace a file of that name.
        equal_chains : bool, optional
            Whether to cut the chains to the shortest. By default they are cut for ``.nc`` and ``.rds``, since
            ArviZ and posterior need that, and a table has every kept draw.

        Raises
        ------
        InputError
            If the file exists, cannot be written, or has another ending.

        Warns
        -----
        RelabellingWarning
            If kept draws are cut off, or a chain keeps no draw.

        Examples
        --------
        >>> import dpivot, tempfile
        >>> result = dpivot.relabel({"z": [[0, 0, 1], [1, 1, 0]], "mu": [[-2, 2], [4, -4]]}, permute="mu")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.export(f"{folder}/relabelled.rds")
        """
        from dpivot._store.export.files import export

        warn_of(export(self._record, path, overwrite, equal_chains), depth=-1)

    def to_zarr(
        self, path: PathLike, *, overwrite: bool = False, storage_options: Mapping[str, Any] | None = None
    ) -> Result:
        """Store the result. After a failure the same call resumes, unless the input was held in memory.

        Parameters
        ----------
        path : path or URL
            The store to write.
        overwrite : bool, default False
            Replace an earlier store of dpivot's, once the new one is whole.
        storage_options : dict, optional
            Settings for S3, Google Cloud Storage or Azure, like ``{"anon": True}``.

        Returns
        -------
        Result
            The stored result, which no longer needs the input.

        Raises
        ------
        InputError
            If `path` is taken, or cannot be written.
        RunError
            If the input has changed since it was relabelled, or the storage is lost.

        Examples
        --------
        >>> import dpivot, tempfile
        >>> result = dpivot.relabel({"z": [[0, 0, 1], [1, 1, 0]], "mu": [[-2, 2], [4, -4]]}, permute="mu")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.to_zarr(f"{folder}/relabelled.zarr").kept_fraction
        1.0
        """
        record, location = self._record, Location.of(path, storage_options)
        is_stored = record.info["complete"]
        run = hash_of([record.info["run"], "copy"]) if is_stored else record.info["run"]
        with claim(location, run, overwrite, record.sources) as output:
            if not output.is_done:
                with engine_for(RunOptions(), record.sources, output) as engine:
                    write_result(record, output, engine, record.last_check)
        return self._same_draws(open_record(location))

    def _estimates(self, var_names: Names | None = None) -> Table:
        if var_names is not None:
            var_names = [member for name in as_list(var_names) for member in _members(self._record, name)]
        return estimates(self._record, Engine(), var_names)

    def _checks(self, engine: Engine | None = None, of_run: Sequence[str] = ()) -> Checked:
        """The checks, which are made once. Their table has no ESS, which is slow."""
        if self._checked is None:
            engine = engine or Engine()
            self._checked = check(self._record, estimates(self._record, engine, ess=False), engine, of_run)
        return self._checked

    def _same_draws(self, record: Record, labelling: str | None = None) -> Result:
        result = Result(record, labelling)
        result._checked = self._checked
        return result

    def _verdict_to_show(self) -> tuple[str, Sequence[str]]:
        """A result must show itself also where its draws can no longer be read."""
        try:
            checked = self._checks()
        except (InputError, RunError, OSError) as error:
            return f"The result could not be checked. {error}", ()
        return checked.diagnostics.verdict, checked.warnings

    def __repr__(self) -> str:
        return result_text(self._record, *self._verdict_to_show())

    def _repr_html_(self) -> str:
        return result_html(self._record, *self._verdict_to_show())


def _members(record: Record, name: str) -> list[str]:
    """The variable of this name, or else those of the numbered family or the rule."""
    rule = record.info.get("rules", {}).get(name)
    family = rule["members"] if rule else record.info.get("composites", {}).get(name, [])
    members = [each for each in family if each in record.posterior]
    return [name] if name in record.posterior or not members else members
