"""From inputs to their draws, with the decisions that the readers leave open."""

from __future__ import annotations

from typing import Any

from dpivot._chain.source import Source
from dpivot._chain.trace import Reading
from dpivot._model.draw_axes import find_draw_axes, with_orientation_checked
from dpivot._model.text_labels import with_numbered_labels
from dpivot._options import ReadOptions
from dpivot._readers.dispatch import Inputs, as_inputs, open_inputs
from dpivot._readers.join import join
from dpivot._readers.unplaced import Found, Unplaced


def read_inputs(source: Any, options: ReadOptions) -> Inputs:
    """`source` is a path, a URL or an object in memory, or a list of these."""
    found, stamps = open_inputs(source, options)
    return as_inputs([placed(each, options) for each in found], stamps, options)


def placed(found: Found, options: ReadOptions) -> Reading:
    if isinstance(found, Unplaced):
        return found.place(*(find_draw_axes(arrays, found.source, options) for arrays in found.sets))
    return with_orientation_checked(found) if found.may_be_turned else found


def source_of(inputs: Inputs, options: ReadOptions) -> Source:
    return with_numbered_labels(join(inputs, options), options.first_z)
