"""Whether a matrix of labels has a row or a column for each draw, as far as its values show.

The score is the log likelihood of each label, given its unit's memberships, once the matcher has aligned the
draws. It is taken both ways round. Draws group the units much alike, and some units are far less sure of
their group than others; neither holds for a matrix that lies the other way.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Literal

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._model.label_sample import MOST_LABELS, look_at_values, match_sample

_STRETCHES, _STRETCH_ROWS, _STRETCH_CELLS = 8, 32, 1 << 19
_MOST_COLUMNS, _FEWEST_LINES = 256, 10
# Matching takes longer with many labels, so the sample has this many lines divided by their number.
_LINES_BY_LABELS, _FEWEST_MATCHED = 2048, 40
_MOST_WALKERS = 4096


def draws_lie_in(
    read: Callable[[int, int], np.ndarray], shape: tuple[int, ...]
) -> Literal["rows", "columns", "either"]:
    """Judged on a sample of a matrix whose rows `start` to `stop` are ``read(start, stop)``."""
    if len(shape) != 2 or min(shape) < _FEWEST_LINES or (labels := _sample(read, *shape)) is None:
        return "either"
    gain = _scores(labels) - _scores(labels.T).T
    # Medians, so that a few odd draws or units do not decide.
    gains = [np.median(gain.mean(axis=axis)) for axis in (0, 1)]
    if min(gains) > margins.ORIENTATION and look_at_values(labels).kappa > margins.KAPPA:
        return "rows"
    if max(gains) < -margins.ORIENTATION and look_at_values(labels.T).kappa > margins.KAPPA:
        return "columns"
    return "either"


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


def _sample(read: Callable[[int, int], np.ndarray], rows: int, columns: int) -> np.ndarray | None:
    """A few stretches of rows, with the labels numbered from 0. None for one label, or too many.

    The first quarter of the rows is left out, since it may be warm-up.
    """
    stretch, first = int(np.clip(_STRETCH_CELLS // columns, 2, _STRETCH_ROWS)), rows // 4
    starts = range(first, rows, max(stretch, -((first - rows) // _STRETCHES)))
    kept = evenly(columns, _MOST_COLUMNS)
    values = np.concatenate([read(start, min(rows, start + stretch))[:, kept] for start in starts])
    if not 1 < (count := len(np.unique(values))) <= MOST_LABELS:
        return None
    lines = max(_FEWEST_MATCHED, _LINES_BY_LABELS // count)
    values = values[np.ix_(*(evenly(length, lines) for length in values.shape))]
    return np.unique(values, return_inverse=True)[1].reshape(values.shape).astype(np.uint8)


def _scores(labels: np.ndarray) -> np.ndarray:
    """The score of each label in nats, with the rows as draws.

    A label is predicted from the other draws of its unit, and pays its share of naming the component of
    each group that has moved since the draw before.
    """
    transformation = match_sample(np.ascontiguousarray(labels))[0]
    groups, (draws, units) = transformation.groups, labels.shape
    aligned = transformation.act_on_labels(labels)
    cells = np.arange(units) * groups + aligned
    alike = np.bincount(cells.ravel())[cells] - 1
    is_used = np.zeros((draws, groups), bool)
    np.put_along_axis(is_used, aligned, True, axis=1)
    description = np.log(groups) * np.count_nonzero(is_used[1:] & (np.diff(transformation.rows, axis=0) != 0))
    return np.log((alike + 1 / groups) / draws) - description / labels.size
