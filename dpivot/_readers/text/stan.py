"""What the comments of a Stan CSV file say about its rows."""

from __future__ import annotations

import re
from collections.abc import Collection
from dataclasses import dataclass
from math import ceil

from dpivot._readers.text.cells import Rows

_SETTING = re.compile(rb'\s*"?#\s*(\w+)\s*=\s*(\w{1,18})')


@dataclass
class StanRun:
    """`warmup` rows precede the `expected` draws. `rows` counts those seen so far.

    An optimiser gives a single row, unless it was asked to save its steps.
    """

    warmup: int
    expected: int
    rows: int = 0
    is_optimiser: bool = False

    @classmethod
    def of(cls, comments: list[tuple[int, bytes]], names: Collection[str]) -> StanRun | None:
        """None unless Stan wrote the file. CmdStan and RStan name their settings differently."""
        settings: dict[str, str] = {}
        for _, comment in comments:
            if match := _SETTING.match(comment):
                settings.setdefault(match[1].decode().lower(), match[2].decode().lower())
        if "stan_version_major" not in settings and not {"num_samples", "save_warmup"} <= settings.keys():
            return None

        def number(*keys: str) -> int:
            return next((int(settings[key]) for key in keys if settings.get(key, "").isdigit()), 0)

        if settings.get("method") == "variational":  # the first row is the mean of the approximation
            return cls(1, number("output_samples"))
        if settings.get("method") == "optimize":
            return cls(0, 0, is_optimiser=True)
        thin, warmup = max(1, number("thin")), number("num_warmup", "warmup")
        draws = number("num_samples")
        if not draws and "warmup" in settings:  # RStan counts the warm-up among the iterations
            draws = max(0, number("iter") - warmup)
        # With fixed parameters there is no step size, and no warm-up whatever the settings say.
        is_saved = settings.get("save_warmup") in ("1", "true") and "stepsize__" in map(str.lower, names)
        is_over = any(b"Adaptation terminated" in comment for _, comment in comments)
        return cls(ceil(warmup / thin) if is_saved and not is_over else 0, ceil(draws / thin))

    def see(self, rows: Rows) -> None:
        """Stan marks the end of the warm-up, which holds even where rows were removed."""
        for line, comment in rows.comments:
            if b"Adaptation terminated" in comment:
                self.warmup = self.rows + int((rows.lines < line).sum())
        self.rows += len(rows.lines)

    @property
    def is_short(self) -> bool:
        return self.rows - self.warmup < self.expected
