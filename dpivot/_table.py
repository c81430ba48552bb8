"""The table of estimates. It becomes a DataFrame only on request, since pandas is slow to import."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False)
class Table:
    """A row for each of the `names`, which can repeat. `angles` are the rows with circular estimates."""

    names: list[str]
    columns: dict[str, np.ndarray]
    notes: list[str] = field(default_factory=list)
    angles: list[int] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, column: str) -> np.ndarray:
        return self.columns[column]

    def fill(self, rows: int | slice | Sequence[int], **values: float | np.ndarray) -> None:
        """Set these rows of the columns that the keywords name."""
        for column, each in values.items():
            self.columns[column][rows] = each

    def only(self, rows: Sequence[int]) -> Table:
        columns = {column: values[list(rows)] for column, values in self.columns.items()}
        return Table([self.names[row] for row in rows], columns, list(self.notes))

    def rows(self) -> Iterator[tuple[str, dict[str, float]]]:
        """Each row's name, and its values by column."""
        for row, name in enumerate(self.names):
            yield name, {column: float(values[row]) for column, values in self.columns.items()}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(self.columns, pd.Index(self.names, name="parameter", dtype=object))
        frame.attrs["notes"] = list(self.notes)
        return frame
