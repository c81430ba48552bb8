"""The HDF5 backends of emcee and Eryn. Each walker is a chain.

emcee stores ``chain`` as (step, walker, parameter). Eryn has such an array for each branch of the model, as
(step, temperature, walker, leaf, parameter), and ``inds`` says which leaves are in use.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from operator import itemgetter
from typing import Any

import h5py
import numpy as np

from dpivot._chain.trace import POSTERIOR, SAMPLE_STATS
from dpivot._errors import InputError
from dpivot._readers.hdf5 import Dataset, File
from dpivot._readers.named_dims import NamedArray, default_dims
from dpivot._readers.views import Index

_LEAD = ("draw", "chain")


@dataclass(frozen=True, eq=False)
class _Walkers:
    """``function(*blocks)`` of some datasets, as (step, walker, ...). `cold` picks a temperature, if any."""

    function: Callable[..., np.ndarray]
    datasets: tuple[Dataset, ...]
    cold: tuple[int, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @property
    def chunk_bytes(self) -> int:
        return self.datasets[0].chunk_bytes

    def __getitem__(self, index: Index) -> np.ndarray:
        index = (*index, *[slice(None)] * (len(self.shape) - len(index)))
        step, walker, *rest = index
        step = slice(*step.indices(self.shape[0])) if isinstance(step, slice) else step
        blocks = [dataset[(step, *self.cold, walker)] for dataset in self.datasets]
        return self.function(*blocks)[(..., *rest)]


def is_backend(node: Any) -> bool:
    return isinstance(node, h5py.Group) and "chain" in node and {"nwalkers", "iteration"} <= set(node.attrs)


def backend_sections(
    file: File, opened: h5py.File, path: str
) -> tuple[dict[str, dict[str, NamedArray]], str]:
    """The posterior and the sampler's statistics, and a note on what they are."""
    group = opened[path]
    is_eryn = isinstance(group["chain"], h5py.Group)
    # The arrays are laid out for all the steps that were asked for, and a run may have stopped early.
    steps, cold = int(group.attrs["iteration"]), (0,) if is_eryn else ()

    def named(name: str, function: Callable[..., np.ndarray], *members: str) -> dict[str, NamedArray]:
        datasets = tuple(Dataset.of(file, opened, f"{path}/{member}") for member in members)
        if any(dataset.shape[0] < steps for dataset in datasets):
            raise InputError(
                f"{file.location} has fewer than the {steps:,} steps that it counts. Copy it again."
            )
        example = function(*(np.zeros((1, *each.shape[2 + len(cold) :]), each.dtype) for each in datasets))
        shape = (steps, datasets[0].shape[1 + len(cold)], *example.shape[1:])
        dims = (*_LEAD, *default_dims(name, len(shape) - 2))
        chunks = ((datasets[0].chunks or (1,))[0], *shape[1:])
        return {name: NamedArray(_Walkers(function, datasets, cold, shape, example.dtype), dims, {}, chunks)}

    posterior: dict[str, NamedArray] = {}
    if is_eryn:
        for branch, dataset in group["chain"].items():
            leaves = partial(_leaves_in_use, dataset.shape[3] == 1)
            posterior |= named(branch, leaves, f"chain/{branch}", f"inds/{branch}")
        statistics = named("lp", np.add, "log_like", "log_prior") | named("log_like", np.asarray, "log_like")
        what = "Eryn's backend. Each walker of the cold chain is a chain, and leaves not in use are NaN."
    else:
        posterior, statistics = named("p", np.asarray, "chain"), named("lp", np.asarray, "log_prob")
        what = "emcee's backend. Each walker is a chain, and p has the parameters."
    if "blobs" in group:
        for name in group["blobs"].dtype.names or ():
            posterior |= named(f"{name}_" if name in posterior else name, itemgetter(name), "blobs")
        if not group["blobs"].dtype.names:
            posterior |= named("blobs", np.asarray, "blobs")
    return {POSTERIOR: posterior, SAMPLE_STATS: statistics}, f"The input is {what}"


def _leaves_in_use(is_single: bool, coordinates: np.ndarray, in_use: np.ndarray) -> np.ndarray:
    """A branch with room for a single leaf is just a vector of parameters."""
    values = np.where(in_use[..., None], coordinates, np.nan)
    return values[..., 0, :] if is_single else values
