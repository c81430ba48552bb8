"""An entry or a slice of a variable, as the user writes it: ``p[0:3]``, or ``1-sp``."""

from __future__ import annotations

import re
from collections.abc import Collection
from math import prod
from typing import NamedTuple

import numpy as np

_PART = re.compile(r"(?P<complement>1 ?- ?)?(?P<name>.+?)(\[(?P<index>[-\d:, ]+)\])?")
# A position, or the start, stop and step of a slice. Before Python 3.12 a slice itself cannot be hashed.
Index = int | tuple[int | None, ...]


class Part(NamedTuple):
    """A variable, an entry or a slice of it, or one minus that. Positions count from 0, as in Python."""

    variable: str
    subscript: tuple[Index, ...] = ()
    is_complement: bool = False

    @classmethod
    def parse(cls, text: str, variables: Collection[str]) -> Part:
        """The variable may be none of the `variables`. One of those is never read as anything else.

        >>> Part.parse("1-p[0:3, 2]", ["p"])
        Part(variable='p', subscript=((0, 3), 2), is_complement=True)
        """
        if text in variables or not (match := _PART.fullmatch(text)):
            return cls(text)
        is_complement = bool(match["complement"])
        if (whole := text[match.start("name") :]) in variables:
            return cls(whole, (), is_complement)
        try:
            index = tuple(_index(word) for word in match["index"].split(",")) if match["index"] else ()
        except ValueError:
            return cls(text)
        return cls(match["name"], index, is_complement)

    @property
    def key(self) -> tuple[int | slice, ...]:
        """Picks it from a block of draws."""
        return (slice(None), *(each if isinstance(each, int) else slice(*each) for each in self.subscript))

    def positions(self, shape: tuple[int, ...]) -> np.ndarray:
        """Where its numbers are in a flattened draw of this shape."""
        return np.arange(prod(shape)).reshape(1, *shape)[self.key][0]

    def read(self, values: np.ndarray) -> np.ndarray:
        """One minus the values if it is a complement, which is its own inverse."""
        return 1 - values if self.is_complement else values

    def __str__(self) -> str:
        words = [
            str(each) if isinstance(each, int) else ":".join("" if end is None else str(end) for end in each)
            for each in self.subscript
        ]
        return (
            ("1-" if self.is_complement else "") + self.variable + (f"[{','.join(words)}]" if words else "")
        )


def split_members(text: str) -> list[str]:
    """At the commas that are not between brackets.

    >>> split_members("A[0,1], A[1,0]")
    ['A[0,1]', 'A[1,0]']
    """
    return [word.strip() for word in re.split(r",(?![^\[]*\])", text)]


def _index(word: str) -> Index:
    if ":" not in word:
        return int(word)
    ends = tuple(int(end) if end.strip() else None for end in word.split(":"))
    if len(ends) > 3 or ends[2:] == (0,):
        raise ValueError(word)
    return ends
