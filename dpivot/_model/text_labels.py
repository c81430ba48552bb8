"""Labels that an array holds as text, turned into numbers in one way for all chains."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from dpivot._chain.label_names import number_labels, numbering_note
from dpivot._chain.names import USUAL_NAME
from dpivot._chain.source import Source
from dpivot._chain.trace import POSTERIOR
from dpivot._chain.variable import BLOCK_BYTES, Stored, Variable
from dpivot._errors import InputError
from dpivot._readers.views import mapped_variable

_MOST_NAMES = 65_535
# A Python string takes far more memory than the pointer to it.
_STRING_BYTES = 64


def with_numbered_labels(source: Source, z: str | None) -> Source:
    """The variables that are labels as text become numbers, with a note for each.

    They are `z`, or those with a usual name of labels, or else all with a text for each unit.
    """
    posterior = source.sections[POSTERIOR]
    texts = [
        name
        for name, variable in posterior.items()
        if variable.dtype.kind == "O" and len(variable.shape) == 1
    ]
    usual = [name for name in posterior if name == z or (z is None and USUAL_NAME.fullmatch(name))]
    variables, notes = {}, []
    for name in (name for name in texts if name in usual or not usual):
        names = _names_in(name, posterior[name])
        if (numbers := number_labels(names)) and isinstance(stored := posterior[name], Stored):
            dtype = np.dtype(np.int32 if len(numbers) == len(names) else np.float64)
            variables[name] = mapped_variable(stored, partial(_numbered, numbers, dtype), dtype=dtype)
            notes.append(numbering_note(name, numbers))
    if not variables:
        return source
    # Such labels count from 1, unless one is called 0, which overrules any hint.
    sections = {**source.sections, POSTERIOR: {**posterior, **variables}}
    return replace(source, sections=sections, notes=(*source.notes, *notes), first_label=1)


def _names_in(name: str, variable: Variable) -> set[str]:
    names: set[str] = set()
    step = max(1, BLOCK_BYTES // (_STRING_BYTES * max(1, variable.shape[0])))
    for start, stop in variable.steps(0, len(variable), step, 8 * step):
        names.update(map(str, set(variable.read(start, stop).flat)))
        if len(names) > _MOST_NAMES:
            raise InputError(
                f"{name} holds more than {_MOST_NAMES:,} different texts, which are too many for labels. "
                "Name the labels with `--z`."
            )
    return names


def _numbered(numbers: Mapping[str, int], dtype: np.dtype[np.generic], block: np.ndarray) -> np.ndarray:
    return np.array([numbers.get(str(text), np.nan) for text in block.flat], dtype).reshape(block.shape)
