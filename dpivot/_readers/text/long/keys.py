"""Which columns of a long table are keys, which say where a row belongs, and which hold the values."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

from dpivot._chain.names import USUAL_NAME
from dpivot._errors import InputError
from dpivot._readers.text.long.survey import VALUE_NAMES, DrawRows, Entry, Survey, spell_draw
from dpivot._readers.text.rows import TableRows, number_words

# Columns whose cells name variables, as ggmcmc, tidybayes, tidyr and pandas call them.
NAMING = ("parameter", "param", "par", "variable", ".variable", "name", "key", "term", "node")
# Columns that tell repeated iterations apart as a chain does, and so are no index of a variable.
_REPEATS = ("run", "rep", "replicate", "seed")

Key = tuple[Entry, ...]


@dataclass(frozen=True)
class Roles:
    """`samples` are the rows of a few whole draws. `label_numbers` is for value columns of text."""

    names: dict[int, str]
    key_columns: list[int]
    value_columns: list[int]
    samples: list[DrawRows]
    label_numbers: dict[int, dict[str, int]]

    @cached_property
    def keys(self) -> list[Key]:
        """Every draw has one row for each of these entries of the key columns."""
        return combinations(self.samples[0], self.key_columns)


def find_roles(file: TableRows, survey: Survey) -> Roles | None:
    """None if the table has a row for each draw after all."""
    names = survey.columns
    # A draw may have lost a row, or gained one. Those with the usual number of rows count.
    sizes = [len(next(iter(sample.values()))) for sample in survey.samples]
    size = Counter(sorted(sizes, reverse=True)).most_common(1)[0][0]
    whole = [sample for sample, rows in zip(survey.samples, sizes, strict=True) if rows == size]
    if size == 1:
        return None
    called_value = [column for column, name in names.items() if name.lower() in VALUE_NAMES][:1]
    # If the first draw has a damaged key, the others show which, and the second pass names its line.
    for samples in (whole, whole[1:] or whole):
        fixed = [at for at in names if at not in called_value and _is_fixed(at, names[at], samples)]
        if key_columns := _fewest_keys(fixed, names, samples[0]):
            break
    else:
        if not called_value:
            return None
        raise InputError(
            f"{file.source} has {size:,} rows for {spell_draw(next(iter(survey.draws)))}, and no columns "
            "that tell them apart alike in every draw. Give each draw one row for each unit or parameter, "
            "and name the chains in a column `chain`."
        )
    # A second id of the units is no value either.
    ids = [column for column in fixed if len(set(samples[0][column])) == size]
    others = [column for column in names if column not in (*key_columns, *ids, *file.top.counters)]
    usual = [column for column in others if column not in survey.words or USUAL_NAME.fullmatch(names[column])]
    value_columns = called_value or usual or others[-1:]
    in_words = [column for column in value_columns if column in survey.words]
    label_numbers = {column: number_words(survey.words[column], file.source) for column in in_words}
    return Roles(names, key_columns, value_columns, samples, label_numbers) if value_columns else None


def combinations(rows: DrawRows, columns: list[int]) -> list[Key]:
    """The entries of these columns in each row."""
    return list(zip(*(rows[column] for column in columns), strict=True))


def _is_fixed(column: int, name: str, samples: list[DrawRows]) -> bool:
    """Whether a column has the same texts or whole numbers in every draw, as a key must."""
    first = samples[0][column]
    if name.lower() in _REPEATS or any(isinstance(entry, float) and entry % 1 for entry in first):
        return False
    return all(Counter(sample[column]) == Counter(first) for sample in samples[1:])


def _fewest_keys(fixed: list[int], names: dict[int, str], rows: DrawRows) -> list[int] | None:
    """Columns that together tell the rows of a draw apart. Labels can look like a key, so they come last."""

    def preference(column: int) -> tuple[bool, bool, int]:
        name = names[column]
        return name.lower() not in NAMING, USUAL_NAME.fullmatch(name) is not None, -len(set(rows[column]))

    chosen: list[int] = []
    told_apart = 1
    for column in sorted(fixed, key=preference):
        distinct = len(set(combinations(rows, [*chosen, column])))
        if distinct > told_apart or (not chosen and names[column].lower() in NAMING):
            chosen, told_apart = [*chosen, column], distinct
        if told_apart == len(rows[column]):
            return sorted(chosen)
    return None
