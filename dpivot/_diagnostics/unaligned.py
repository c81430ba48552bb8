"""The raw draws of a factor model, worked back from the result. Signs and rotations lose nothing."""

from __future__ import annotations

from functools import partial

import numpy as np

from dpivot._chain.variable import Variable, each_draw
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._matching.orthogonal import Rotation, SignedPermutation
from dpivot._store.info import RuleInfo
from dpivot._store.record import Record


def unaligned(record: Record, name: str) -> Variable | None:
    """A variable that was flipped or rotated, as it was sampled. It serves where ``/before`` has no room.

    None for other variables, and for a model with a mixture, whose relabelling may drop draws and components.
    """
    rule = record.info.get("rules", {}).get(name)
    if vocabulary_of(record.info).is_mixture or rule is None or "turn" not in rule:
        return None
    if rule["kind"] not in ("permute", "whole"):
        return None
    keys = ["rotation"] if "rotation" in record.relabelling else ["permutation", "signs"]
    stored = [record.relabelling[key].variable for key in keys]
    return each_draw(partial(_turned_back, rule), record.posterior[name], *stored)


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
