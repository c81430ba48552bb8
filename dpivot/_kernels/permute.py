"""One permutation for each draw, applied along an axis."""

import numpy as np


def permute(values: np.ndarray, permutation: np.ndarray, axis: int) -> np.ndarray:
    """``out[h, ..., g, ...] = values[h, ..., permutation[h, g], ...]``; `axis` is counted after the draws."""
    moved = np.moveaxis(values, axis + 1, 1)
    flat = moved.reshape(moved.shape[0] * moved.shape[1], *moved.shape[2:])
    taken = flat.take(permutation + moved.shape[1] * np.arange(len(values))[:, None], axis=0)
    return np.moveaxis(taken, 1, axis + 1)
