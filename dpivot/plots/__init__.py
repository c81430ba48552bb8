"""Pictures of a result.

Each function takes a `dpivot.Result` and, optionally, Matplotlib axes as ``ax``, and returns the axes. A
group has the same colour in all of them. They thin or aggregate, so they take seconds at any size.
"""

from dpivot.plots._clusters import clusters
from dpivot.plots._draws import kept, occupied
from dpivot.plots._loadings import loadings
from dpivot.plots._parameters import density, trace
from dpivot.plots._units import coclustering, data, membership

__all__ = [
    "clusters",
    "coclustering",
    "data",
    "density",
    "kept",
    "loadings",
    "membership",
    "occupied",
    "trace",
]
