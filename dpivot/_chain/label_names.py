"""Labels that are text, such as ``"Cluster 2"`` or ``"b"``, as whole numbers."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping

from dpivot._errors import listing

MISSING = frozenset({"", "-1", "na", "nan", "<na>", "n/a", "none", "null"})
_NUMBERED = re.compile(r"(\D*)(\d{1,9})(\D*)")


def number_labels(names: Iterable[str]) -> dict[str, int]:
    """The number of each name. Those that stand for a missing value get none.

    Label k must stay the k-th element of the parameters even if another label never occurs. So names that
    differ only in a number keep it, and letters from A on get their place in the alphabet. Other names are
    counted from 1 in sorted order.

    >>> number_labels(["Cluster 10", "Cluster 2", "NA"])
    {'Cluster 2': 2, 'Cluster 10': 10}
    >>> number_labels("dab")
    {'a': 1, 'b': 2, 'd': 4}
    >>> number_labels(["low", "high"])
    {'high': 1, 'low': 2}
    """
    spellings = {name: plain_spelling(name) for name in names}
    numbers = _number_plain_names(set(spellings.values()))
    numbered = sorted((name for name in spellings if spellings[name] in numbers), key=natural_order)
    return {name: numbers[spellings[name]] for name in numbered}


def plain_spelling(name: str) -> str:
    """One spelling for names that look the same, whatever their spaces or the encoding of their accents."""
    return " ".join(unicodedata.normalize("NFKC", name).split())


def _number_plain_names(names: set[str]) -> dict[str, int]:
    present = sorted((name for name in names if name.lower() not in MISSING), key=natural_order)
    matches = [match for name in present if (match := _NUMBERED.fullmatch(name))]
    if len(matches) == len(present) and len({(match[1], match[3]) for match in matches}) == 1:
        return {match[0]: int(match[2]) for match in matches}
    if all(len(name) == 1 for name in present) and re.fullmatch("a[a-z]*|A[A-Z]*", "".join(present)):
        return {letter: ord(letter) - ord(present[0]) + 1 for letter in present}
    return {name: number for number, name in enumerate(present, 1)}


def numbering_note(variable: str, numbers: Mapping[str, int]) -> str:
    """Tells the user which number each name was given."""
    pairs = listing(f"{name} = {number}" for name, number in numbers.items())
    return f"The labels in {variable} are text, and are numbered: {pairs}."


def natural_order(name: str) -> tuple[list[str | int], str]:
    """Puts "g2" before "g10"."""
    parts = re.split(r"(\d{1,100})", name.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], name
