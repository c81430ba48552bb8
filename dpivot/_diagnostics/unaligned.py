"""The raw draws of a factor model, worked back from the result. Signs and rotations lose nothing."""

from __future__ import annotations

from functools import partial

import numpy as np

from dpivot._chain.sampling import in_windows
from dpivot._chain.variable import Variable, each_draw
from dpivot._chain.weights import resample
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._matching.orthogonal import Rotation, SignedPermutation
from dpivot._store.info import RuleInfo
from dpivot._store.raw_sample import windows_per_chain
from dpivot._store.record import Record

# A sample has at most so many draws and values, unless that leaves too few draws of each chain for R-hat.
MOST_DRAWS, MOST_VALUES, LEAST_OF_A_CHAIN = 4_000, 2_000_000, 50


def unaligned(record: Record, name: str) -> Variable | None:
    """A variable that was flipped or rotated, as it was sampled. It serves where ``/before`` has no room.

    None for other variables, for a mixture, which may lose components, and where draws were dropped.
    """
    rule = record.info.get("rules", {}).get(name)
    if vocabulary_of(record.info).is_mixture or rule is None or "turn" not in rule:
        return None
    if rule["kind"] not in ("permute", "whole") or len(record) < record.info["input"]["draws"]:
        return None
    keys = ["rotation"] if "rotation" in record.relabelling else ["permutation", "signs"]
    stored = [record.relabelling[key].variable for key in keys]
    return each_draw(partial(_turned_back, rule), record.posterior[name], *stored)


def in_runs(record: Record, size: int) -> np.ndarray:
    """The positions of runs of kept draws in every chain, for a sample with `size` numbers in each draw."""
    lengths = [chain["kept"] for chain in record.info["chains"]]
    most = min(MOST_DRAWS, max(LEAST_OF_A_CHAIN * len(lengths), MOST_VALUES // size))
    positions = in_windows(lengths, most, windows_per_chain(len(lengths)))
    return positions if record.weights is None else resample(record.weights, len(positions))


def _turned_back(rule: RuleInfo, values: np.ndarray, *stored: np.ndarray) -> np.ndarray:
    back: Rotation | SignedPermutation
    if len(stored) == 1:
        back = Rotation.of(stored[0].swapaxes(1, 2))
    else:
        order = np.argsort(stored[0], axis=1)
        back = SignedPermutation(order, np.take_along_axis(stored[1], order, axis=1))
    if rule["kind"] == "whole":
        return back.act(values[:, None], 0)[:, 0]
    for axis in rule["axes"]:
        values = back.with_fixed(rule.get("fixed", ())).act(values, axis)
    return values
