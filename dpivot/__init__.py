"""Undo label switching in MCMC chains of Bayesian mixture models.

`relabel` does the main job, and gives a `Result`. The names in ``__all__`` and the module `dpivot.plots` are
the whole public interface.

Examples
--------
>>> import dpivot
>>> chain = dpivot.simulate("B", units=200, draws=100)  # or a file, an InferenceData, some arrays
>>> result = dpivot.relabel(chain)
>>> result.posterior["mu"].dims
('sample', 'component', 'feature')
"""

from importlib import import_module
from typing import TYPE_CHECKING

from dpivot._errors import InputError, RelabellingWarning, RunError
from dpivot._version import __version__

if TYPE_CHECKING:
    from dpivot import plots as plots
    from dpivot._api.chain import Chain, open_chain
    from dpivot._api.clustering import coclustering, partition, select_pivots
    from dpivot._api.clusters import clusters
    from dpivot._api.compare import compare
    from dpivot._api.convert import convert
    from dpivot._api.relabel import relabel
    from dpivot._api.result import Result
    from dpivot._api.simulate import simulate
    from dpivot._api.stored import open_result, verify
    from dpivot._clustering.vi.clusters import Clusters
    from dpivot._diagnostics.verdict import Diagnostics
    from dpivot._report import report

__all__ = [
    "Chain",
    "Clusters",
    "Diagnostics",
    "InputError",
    "RelabellingWarning",
    "Result",
    "RunError",
    "__version__",
    "clusters",
    "coclustering",
    "compare",
    "convert",
    "open_chain",
    "open_result",
    "partition",
    "relabel",
    "report",
    "select_pivots",
    "simulate",
    "verify",
]

# At run time each name is imported on first use, so that `dpivot --help` loads neither NumPy nor Dask.
_HOMES = {
    "Chain": "_api.chain",
    "Clusters": "_clustering.vi.clusters",
    "Diagnostics": "_diagnostics.verdict",
    "Result": "_api.result",
    "clusters": "_api.clusters",
    "coclustering": "_api.clustering",
    "compare": "_api.compare",
    "convert": "_api.convert",
    "open_chain": "_api.chain",
    "open_result": "_api.stored",
    "partition": "_api.clustering",
    "relabel": "_api.relabel",
    "report": "_report",
    "select_pivots": "_api.clustering",
    "simulate": "_api.simulate",
    "verify": "_api.stored",
}

# Tracebacks and help() then give a class its public name.
InputError.__module__ = RunError.__module__ = RelabellingWarning.__module__ = __name__

# Hidden from type checkers, which would otherwise accept any misspelt name.
if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "plots":
            return import_module("dpivot.plots")
        if name not in _HOMES:
            raise AttributeError(f"module 'dpivot' has no attribute {name!r}")
        value = getattr(import_module(f"dpivot.{_HOMES[name]}"), name)
        if isinstance(value, type):
            value.__module__ = __name__
        return value


def __dir__() -> list[str]:
    return sorted([*__all__, "plots"])
