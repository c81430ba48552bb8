"""Which of some arrays without named axes holds the labels, and which axes count the chains and the draws."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from dpivot._chain.names import USUAL_NAME
from dpivot._chain.trace import POSTERIOR, Reading
from dpivot._errors import InputError
from dpivot._model.orientation import are_walkers, draws_lie_in
from dpivot._options import ReadOptions
from dpivot._readers.plain_arrays import holds_labels
from dpivot._readers.sample_dims import MOST_CHAINS
from dpivot._readers.unplaced import DrawAxes
from dpivot._readers.views import transposed


def find_draw_axes(arrays: Mapping[str, Any], source: str, options: ReadOptions) -> DrawAxes:
    """The draws come first, unless `--transpose` is given or the shapes show that they come last."""
    arrays = {name: array for name, array in arrays.items() if array.shape and prod(array.shape)}
    if not arrays:
        raise InputError(f"{source} has no array of numbers with a draw in it. Save the draws as an array.")
    if walkers := _walkers(arrays, source, options):
        return walkers
    turned = {name: transposed(array, tuple(range(len(array.shape)))[::-1]) for name, array in arrays.items()}
    notes, warnings, are_last = [], [], options.transpose
    if not are_last:
        labels = _labels_among(arrays, options)
        are_last, is_doubtful = _judge_orientation(arrays, labels)
        if are_last:
            notes.append(f"{source}: the arrays agree in their last axis, so that is read as the draws.")
        if is_doubtful and labels:
            warnings.append(_other_way_warning(source, arrays[labels].shape))
    lengths = _leading_shape(turned if are_last else arrays, options)
    if len(lengths) == 2:
        end = "last" if are_last else "first"
        notes.append(
            f"{source}: the {end} two axes are read as {lengths[0]:,} chains of {lengths[1]:,} draws."
        )
    return DrawAxes(lengths, are_last, tuple(notes), tuple(warnings))


def with_orientation_checked(reading: Reading) -> Reading:
    """A table of nothing but labels does not show by its shape which way round it is."""
    trace = reading.traces[0]
    variables = list(trace.sections.get(POSTERIOR, {}).values())
    if len(trace.sections) > 1 or len(variables) != 1:
        return reading
    shape = (len(trace), *variables[0].shape)
    if draws_lie_in(variables[0].read, shape) != "columns":
        return reading
    return replace(reading, warnings=(*reading.warnings, _other_way_warning(trace.source, shape)))


def _other_way_warning(source: str, shape: tuple[int, ...]) -> str:
    return (
        f"{source} is read as {shape[0]:,} draws of {shape[1]:,} units, but its columns look more like draws "
        f"than its rows. If it holds {shape[1]:,} draws of {shape[0]:,} units, add `--transpose`."
    )


def _walkers(arrays: Mapping[str, Any], source: str, options: ReadOptions) -> DrawAxes | None:
    """One array of parameters, with at most a number for each step and walker beside it."""
    chain = max(arrays.values(), key=lambda array: prod(array.shape))
    others = [array.shape for array in arrays.values() if array is not chain]
    is_alone = all(shape == chain.shape[:2] or shape[0] != chain.shape[0] for shape in others)
    is_stated = options.transpose or options.probabilities or options.z
    if is_stated or not is_alone or not are_walkers(chain) or _labels_among(arrays, options):
        return None
    steps, walkers = chain.shape[:2]
    note = (
        f"{source} is read as {steps:,} steps of {walkers:,} walkers, as emcee's get_chain() gives them. "
        "Each walker is a chain."
    )
    return DrawAxes((walkers, steps), False, (note,), (), are_walkers=True)


def _labels_among(arrays: Mapping[str, Any], options: ReadOptions) -> str | None:
    """The name of the array that most likely holds the labels."""
    if options.first_z in arrays:
        return options.first_z
    usual = [name for name in arrays if USUAL_NAME.fullmatch(name) and holds_labels(arrays[name])]
    names = usual or [name for name in arrays if holds_labels(arrays[name])]
    return max(names, key=lambda name: prod(arrays[name].shape), default=None)


def _judge_orientation(arrays: Mapping[str, Any], labels: str | None) -> tuple[bool, bool]:
    """Whether the draws come last; and whether the labels say so though no other array does."""
    shapes = [array.shape for name, array in arrays.items() if name != labels]
    tables = [shape for shape in shapes if len(shape) > 1]
    if labels is None:
        # One short first axis that all share is the chains.
        agree_last = len({shape[-1] for shape in tables}) == 1 < len({shape[0] for shape in tables})
        return agree_last and all(shape[-1] > max(shape[:-1]) for shape in tables), False
    shape = arrays[labels].shape
    share_first = sum(other[0] == shape[0] for other in tables)
    share_last = sum(other[-1] == shape[-1] for other in tables)
    if share_first > share_last:
        return False, False
    lines = draws_lie_in(lambda start, stop: np.asarray(arrays[labels][slice(start, stop),]), shape)
    if share_last > share_first:
        return lines != "rows", False
    if lines == "columns" and shape[0] != shape[-1] and any(other[-1] == shape[-1] for other in shapes):
        return (True, False) if not share_first else (False, True)
    return False, lines == "columns"


def _leading_shape(arrays: Mapping[str, Any], options: ReadOptions) -> tuple[int, ...]:
    """The lengths of (chain, draw) or (draw,), in arrays that have these first."""
    probabilities = options.probabilities or ""
    if probabilities in arrays and len(shape := arrays[probabilities].shape) in (3, 4):
        return shape[:-2]
    labels = _labels_among(arrays, options)
    shape = arrays[labels].shape if labels else max((array.shape for array in arrays.values()), key=prod)
    if len(shape) < (3 if labels else 2):
        return shape[:1]
    has_few_chains = shape[0] <= min(MOST_CHAINS, shape[1] - 1)
    if labels and has_few_chains:
        return shape[:2]
    alike = [array.shape for array in arrays.values() if array.shape[0] == shape[0] and len(array.shape) > 1]
    if any(other[1] != shape[1] for other in alike):
        return shape[:1]
    if labels or (len(alike) == 1 and len(shape) > 3):
        return shape[:2]
    # Nobody keeps only as few draws of one large matrix as there usually are chains.
    is_lone = len(shape) == 3 and shape[1] >= shape[0] * MOST_CHAINS / 4
    return shape[:2] if has_few_chains and (len(alike) > 1 or is_lone) else shape[:1]
