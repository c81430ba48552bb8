"""What each worker would spend seconds on: the imports, and numba's set-up before its first kernel."""

import numpy as np

import dpivot._api.relabel
import dpivot._diagnostics.estimates  # noqa: F401
import tests.cluster.mortal  # noqa: F401
from dpivot._kernels.polar import polar_factors

polar_factors(np.eye(2)[None])
