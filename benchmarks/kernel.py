"""`dpivot.coclustering` beside one-hot float32 products, both on all cores.

    python benchmarks/kernel.py [LABELS...]

All sides count as many labels, take turns, and are given their median of five runs.

To see a processor without AVX-512, run it with the variables in WITHOUT_AVX512.
"""

import sys

import dask.array
import numpy as np
from measuring import median_times
from threadpoolctl import threadpool_info

import dpivot

DRAWS, UNITS, REPEATS = 16_384, 2_000, 5
WITHOUT_AVX512 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx,+avx2,+bmi,+bmi2,+fma,+popcnt,+sse4.2",
    "OPENBLAS_CORETYPE": "Haswell",
}


def one_hot(z, labels):
    return (
        (z[:, None, :] == np.arange(labels, dtype=z.dtype)[:, None])
        .reshape(-1, z.shape[1])
        .astype(np.float32)
    )


def compare(labels):
    z = np.random.default_rng(0).integers(0, labels, (DRAWS, UNITS), np.min_scalar_type(-labels))
    # With many labels, X for all draws would fill the memory. So the product takes one part again and again.
    parts = 2 ** max(0, (labels - 1).bit_length() - 3)
    x = one_hot(part := z[: DRAWS // parts], labels)
    sides = [lambda: dpivot.coclustering(z).values, lambda: sum(x.T @ x for _ in range(parts))]
    assert np.array_equal(np.rint(dpivot.coclustering(part).values * len(part)), x.T @ x)
    if labels == 8:
        lazy = dask.array.from_array(x, (2048 * labels, UNITS))
        sides.append((lazy.T @ lazy).compute)
    ours, product, *in_dask = median_times(sides, REPEATS)
    line = f"{labels:4} labels: dpivot {ours:.3f} s, X.T @ X {product:.2f} s, ratio {product / ours:.0f}"
    for seconds in in_dask:
        line += f"; the same product in Dask {seconds:.2f} s, ratio {seconds / ours:.0f}"
    print(line, flush=True)


if __name__ == "__main__":
    kernels = ", ".join(f"{each['internal_api']} {each.get('architecture')}" for each in threadpool_info())
    print(f"{DRAWS:,} draws x {UNITS:,} units; making X is not timed; BLAS: {kernels}", flush=True)
    for count in sys.argv[1:] or [8, 32, 300]:
        compare(int(count))
