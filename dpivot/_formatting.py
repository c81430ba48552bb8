"""Numbers and users' names as they are shown, in the terminal, the plots and the pages alike."""

from __future__ import annotations

import math
import re

# A spreadsheet runs a cell that starts with one of these signs, quoted or not. Quotes keep a comma inside its
# cell, but a spreadsheet that is set to split at semicolons starts a new cell after each.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@\uff1d\uff0b\uff0d\uff20])")
# The columns of the table of estimates, each headed by two lines.
HEADINGS = {
    "mean": ("", "mean"),
    "sd": ("", "sd"),
    "mean_all": ("mean", "of all"),
    "sd_all": ("sd", "of all"),
    "q5": ("", "5%"),
    "median": ("", "median"),
    "q95": ("", "95%"),
    "r_hat": ("R-hat", "after"),
    "ess": ("ESS", "after"),
    "r_hat_before": ("R-hat", "before"),
    "ess_before": ("ESS", "before"),
}


def heading(column: str) -> tuple[str, str]:
    """The two lines above a column of the table of estimates.

    >>> heading("sd_mode_2")
    ('mode 2', 'sd')
    """
    moment, _, mode = column.partition("_mode_")
    return (f"mode {mode}", moment) if mode else HEADINGS[column]


def sd_column(column: str) -> str:
    """The column whose standard deviation says how many digits of this one have a meaning."""
    return f"sd_mode_{column.rpartition('_')[2]}" if "_mode_" in column else "sd"


def plain(name: object) -> str:
    """Text with its control and direction codes written out, so that none can act."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in str(name))


def percent(part: float, whole: float = 1) -> str:
    """A share that reads 0% or 100% only where it is."""
    share = part / whole if whole else 0.0
    if 0 < share < 0.001:
        return "<0.1%"
    if 0.999 < share < 1:
        return ">99.9%"
    return f"{share:.1%}" if 0 < share < 0.1 or 0.99 < share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def with_state(state: str | None, role: str, reason: str | None = None) -> str:
    """What became of a variable. A result of an earlier release has no `state`.

    >>> with_state("doubtful", "passed through", "signs still flip")
    'doubtful: passed through; signs still flip'
    """
    if state is None or state == "unchanged":
        return state or role
    return f"{state}: {role}; {reason}" if reason else f"{state}: {role}"


def cell(column: str, value: float, sd: float = math.nan) -> str:
    """An entry of the table of estimates, with the digits that the row's `sd` makes meaningful."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return str(value)
    if column.startswith("ess"):
        return f"{value:.0f}"
    if column.startswith("r_hat"):
        return f"{value:.2f}" if value < 100 else ">99"
    if not 0 < sd < math.inf:
        return f"{value:.6g}"
    scale, size = math.floor(math.log10(sd)), math.floor(math.log10(max(abs(value), sd)))
    if scale >= -5 and size < 7:
        return f"{value:z.{max(2 if size < 2 else 0, 1 - scale)}f}"
    return f"{value:z.{min(size - scale + 1, 9)}e}"


def as_text(name: str) -> str:
    """A name that no spreadsheet takes for a formula."""
    return _FORMULA.sub(r"\1'", re.sub(r"[\x00-\x1f]", " ", name))
