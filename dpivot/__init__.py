"""Undo label switching in MCMC chains of Bayesian mixture models.

The names in ``__all__`` and the module `dpivot.plots` are the whole public interface.
"""

from importlib import import_module
from typing import Any

from dpivot._errors import InputError, RelabellingWarning, RunError
from dpivot._version import __version__

# Imported on first use, so that `dpivot --help` loads neither NumPy nor Dask.
_HOMES = {
    "Chain": "_open",
    "Diagnostics": "_8_diagnose.findings",
    "Result": "_result",
    "coclustering": "_matrix",
    "compare": "_compare",
    "convert": "_convert",
    "open_chain": "_open",
    "open_result": "_result",
    "partition": "_matrix",
    "relabel": "_pipeline",
    "report": "_report",
    "select_pivots": "_matrix",
    "simulate": "_study.scenarios",
    "verify": "_result",
}

__all__ = ["InputError", "RelabellingWarning", "RunError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("dpivot.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'dpivot' has no attribute {name!r}")
    return getattr(import_module(f"dpivot.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*__all__, "plots"])
