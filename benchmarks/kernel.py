"""`dpivot.coclustering` beside one-hot float32 products, both on all cores.

    python benchmarks/kernel.py [LABELS...]

To see a processor without AVX-512, run it with the variables in WITHOUT_AVX512.
"""

import sys

import dask.array
import numpy as np
from measuring import best_time
from threadpoolctl import threadpool_info

import dpivot

DRAWS, UNITS = 16_384, 2_000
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
    ours = best_time(lambda: dpivot.coclustering(z).values, 60)  # for about as long as the product runs
    # The product takes time in proportion to the draws. With many labels, a part of them fills the memory.
    part = z[: DRAWS * 8 // max(8, labels)]
    x = one_hot(part, labels)
    product = best_time(lambda: x.T @ x, 2) * DRAWS / len(part)
    assert np.array_equal(np.rint(dpivot.coclustering(part).values * len(part)), x.T @ x)
    line = f"{labels:4} labels: dpivot {ours:.3f} s, X.T @ X {product:.2f} s, ratio {product / ours:.0f}"
    if labels == 8:
        lazy = dask.array.from_array(z, (2048, UNITS)).map_blocks(
            one_hot, labels, chunks=(2048 * labels, UNITS), dtype="f4"
        )
        baseline = best_time((lazy.T @ lazy).compute, 1)
        line += f"; the same product in Dask {baseline:.2f} s, ratio {baseline / ours:.0f}"
    print(line, flush=True)


if __name__ == "__main__":
    kernels = ", ".join(f"{each['internal_api']} {each.get('architecture')}" for each in threadpool_info())
    print(f"{DRAWS:,} draws x {UNITS:,} units; making X is not timed; BLAS: {kernels}", flush=True)
    for count in sys.argv[1:] or [8, 32, 300]:
        compare(int(count))
