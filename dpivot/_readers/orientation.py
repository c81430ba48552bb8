"""Whether a matrix of labels has a row or a column for each draw, as far as its values show.

Two draws group the units much alike, whatever their labels. Two units group the draws alike only through
label switching. And some units are far less sure of their group than others, while all draws are alike.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly

_STRETCHES, _STRETCH_ROWS, _STRETCH_CELLS = 8, 32, 1 << 19
_MOST_COLUMNS, _FEWEST_LINES, _PAIRS = 256, 10, 64
# How much better, in the adjusted Rand index, the lines must agree one way than the other.
_MARGIN = 0.15
_MOST_WALKERS = 4096


def draws_lie_in(
    read: Callable[[int, int], np.ndarray], shape: tuple[int, ...]
) -> Literal["rows", "columns", "either"]:
    """Judged on a sample of a matrix whose rows `start` to `stop` are ``read(start, stop)``."""
    if len(shape) != 2 or min(shape) < _FEWEST_LINES:
        return "either"
    labels = _sample(read, *shape)
    if labels is None:
        return "either"
    by_rows, by_columns = _agreement(labels), _agreement(labels.T)
    if _look_like_draws(labels.T, by_columns, by_rows):
        return "columns"
    return "rows" if by_rows > by_columns + _MARGIN else "either"


def are_walkers(array: Any) -> bool:
    """Whether an array is (step, walker, parameter), as emcee's ``get_chain()`` gives it.

    Walkers sample one posterior, each under its own labelling. That sets them apart from the rows of a
    matrix of parameters, such as loadings or the means of components. An ensemble in which all have one
    labelling is not recognised, and has nothing to undo.
    """
    if len(array.shape) != 3 or array.dtype.kind != "f":
        return False
    steps, walkers, parameters = array.shape
    # emcee demands twice as many walkers as parameters.
    if parameters < 2 or not 2 * parameters <= walkers <= _MOST_WALKERS or steps < 2 * _FEWEST_LINES:
        return False
    later = (steps // 2 + evenly(steps - steps // 2, _STRETCH_ROWS)).tolist()
    rows = np.concatenate([array[slice(step, step + 1),] for step in later], dtype=float)
    if not np.isfinite(rows).all():
        return False
    if np.allclose(rows.sum(axis=2), 1, atol=0.01) or np.allclose(np.logaddexp.reduce(rows, 2), 0, atol=0.01):
        return False  # class probabilities, or their logs
    ordered = np.sort(rows)
    # Rows lie far apart, but sorting their entries makes them alike.
    apart, left = (((each - each[:, :1]) ** 2).mean(axis=(0, 2)).max() for each in (rows, ordered))
    # The differences that remain are chance, so the mean of the rows varies as a sample's does (an F ratio).
    between, within = walkers * ordered.mean(axis=1).var(axis=0), ordered.var(axis=1).mean(axis=0)
    are_samples = (between > margins.WALKERS_F * within).all()
    # Most keep their labelling, whereas the columns of a matrix switch in all rows at once.
    wandering = rows.var(axis=0).mean(axis=1)
    return bool(are_samples and max(left, np.median(wandering)) < margins.WALKERS_ALIKE * apart)


def other_way_warning(source: str, shape: tuple[int, ...]) -> str:
    return (
        f"{source} is read as {shape[0]:,} draws of {shape[1]:,} units, but its columns look more like draws "
        f"than its rows. If it holds {shape[1]:,} draws of {shape[0]:,} units, add `--transpose`."
    )


def _sample(read: Callable[[int, int], np.ndarray], rows: int, columns: int) -> np.ndarray | None:
    """A few stretches of rows, with the labels numbered from 0. None if they are too many for labels."""
    stretch = int(np.clip(_STRETCH_CELLS // columns, 2, _STRETCH_ROWS))
    starts = range(0, rows, max(stretch, -(-rows // _STRETCHES)))
    kept = np.unique(np.linspace(0, columns - 1, _MOST_COLUMNS).astype(int))
    values = np.concatenate([read(start, min(rows, start + stretch))[:, kept] for start in starts])
    names, labels = np.unique(values, return_inverse=True)
    return labels.reshape(values.shape) if len(names) <= _MOST_COLUMNS else None


def _agreement(labels: np.ndarray) -> float:
    """The mean adjusted Rand index of pairs of rows that lie far apart."""
    count, first = labels.max() + 1, np.unique(np.linspace(0, len(labels) - 1, _PAIRS).astype(int))
    second = (first + len(labels) // 3 + first % 3) % len(labels)
    cells = (np.arange(len(first))[:, None] * count + labels[first]) * count + labels[second]
    tables = np.bincount(cells.ravel(), minlength=len(first) * count**2).reshape(len(first), count, count)
    both, left, right = (
        np.einsum("ij,ij->i", sizes, sizes) - float(labels.shape[1])
        for sizes in (tables.reshape(len(first), -1), tables.sum(axis=2), tables.sum(axis=1))
    )
    by_chance = left * right / (labels.shape[1] * (labels.shape[1] - 1))
    room = (left + right) / 2 - by_chance
    return float(np.divide(both - by_chance, room, out=np.zeros(len(first)), where=room > 0).mean())


def _look_like_draws(rows: np.ndarray, agreement: float, others_agreement: float) -> bool:
    """Whether the `rows` look more like draws than the columns do, given how well each kind agrees."""
    if agreement < max(_MARGIN, others_agreement - _MARGIN):
        return False
    # Where labels switch, units can agree as well as draws do. But units differ in how often they stray.
    strays = _strays(rows)
    by_unit, by_draw = strays.mean(axis=0), strays.mean(axis=1)
    unit_spread, draw_spread = _spread(by_unit, len(rows)), _spread(by_draw, rows.shape[1])
    if agreement > others_agreement + _MARGIN:
        has_odd_draws = by_draw.max() - np.median(by_draw) > 0.1 + 2 * (by_unit.max() - np.median(by_unit))
        return draw_spread <= unit_spread and not has_odd_draws
    return agreement > 0.3 and unit_spread > 3 * draw_spread + 0.05


def _strays(labels: np.ndarray) -> np.ndarray:
    """Which labels differ from their column's usual one, once each row is relabelled to match the others."""
    count, usual = labels.max() + 1, labels[len(labels) // 2]
    for _ in range(2):
        matched = np.array([_matched(row, usual, count) for row in labels])
        usual = np.array([np.bincount(column).argmax() for column in matched.T])
    return matched != usual


def _matched(row: np.ndarray, usual: np.ndarray, count: int) -> np.ndarray:
    """The row, with its labels paired one to one with the usual ones, the largest overlaps first."""
    pairs, overlaps = np.unique(row * (count + 1) + usual, return_counts=True)
    renamed, taken = np.full(count, count), set()
    for pair in pairs[np.argsort(-overlaps)].tolist():
        label, partner = divmod(pair, count + 1)
        if renamed[label] == count and partner not in taken:
            renamed[label] = partner
            taken.add(partner)
    return renamed[row]


def _spread(shares: np.ndarray, trials: int) -> float:
    """How much shares vary, beyond chance and a few outliers, such as draws from before convergence."""
    low, high = np.quantile(shares, [0.1, 0.9])
    mean = shares.mean()
    return max(0.0, float(high - low - 2.6 * np.sqrt(mean * (1 - mean) / trials)))
