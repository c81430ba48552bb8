"""Signs of switching that was not undone, and that no chain or transformation points to.

Values have the draws first. A single odd entry, such as one unit's fitted mean, is no sign: a share of all
must show it.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from dpivot import _margins as margins
from dpivot._kernels.polar import best_orders, polar_factors

# The draws on either side of a gap or a jump that it is compared with.
NEIGHBOURS = 16
# No longer axis is rotated, or searched gap by gap, and no more rows are looked at.
LONGEST_AXIS, MOST_ROWS = 64, 64
# Turns a median absolute deviation into the standard deviation of normal values.
NORMAL_SCALE = 1.4826


def trade_places(values: np.ndarray, resolution: float) -> bool:
    """Whether the sorted values along an axis have a gap, with other entries above it in some draws."""
    for axis in range(1, values.ndim):
        if values.shape[axis] > 1:
            rows = np.moveaxis(values, axis, -1).reshape(len(values), -1, values.shape[axis])
            rows = rows[:, :: -(-rows.shape[1] // MOST_ROWS)].swapaxes(0, 1)
            test = _cross_a_gap if values.shape[axis] <= LONGEST_AXIS else _are_one_set
            if _hold_often((test(row, resolution) for row in rows), len(rows)):
                return True
    return False


def trade_columns(values: np.ndarray) -> bool:
    """Whether one order of the columns for each draw would halve the spread of a tall matrix.

    Single rows may jump as they like. Rows that only share a random effect gain by being sorted too, so
    what all rows have in common is taken out of each draw first.
    """
    values = _complete(values)
    for axis in range(1, values.ndim):
        columns = values.shape[axis]
        if len(values) < NEIGHBOURS or not 1 < columns <= min(LONGEST_AXIS, values[0].size / columns / 4):
            continue
        matrices = np.moveaxis(values, axis, -1).reshape(len(values), -1, columns)
        matrices = matrices - matrices.mean(axis=1, keepdims=True)
        if margins.GAP * spread(in_best_order(matrices)) < spread(matrices):
            return True
    return False


def in_best_order(matrices: np.ndarray) -> np.ndarray:
    """(draw, row, column) aligned by permuting the columns alone, as the means of a mixture would be."""
    matrices = np.nan_to_num(matrices)
    aligned = matrices[[len(matrices) // 2]]
    for _ in range(2):
        products = (matrices.swapaxes(1, 2) @ aligned.mean(axis=0)).astype(float, order="C")
        aligned = np.take_along_axis(matrices, best_orders(products - products.min())[:, None, :], 2)
    return aligned


def fall_into_clusters(values: np.ndarray, resolution: float) -> bool:
    """Whether entries have an empty stretch in their range, with many draws close together on both sides."""
    columns = _columns(values)
    return _hold_often((_has_gap(each, resolution) for each in columns.T), columns.shape[1])


def jump(values: np.ndarray, chains: np.ndarray, resolution: float) -> bool:
    """Whether entries make one step together that is far beyond all that they do before and after it.

    The next jump may follow soon, so for a step that is twice as far beyond, a shorter stretch will do.
    """
    columns = _columns(values)
    if len(columns) < 4 * NEIGHBOURS:
        return False
    half = NEIGHBOURS // 2
    long, short = (np.ptp(sliding_window_view(columns, each, axis=0), axis=2) for each in (NEIGHBOURS, half))
    beside = np.maximum(short[half:-NEIGHBOURS], short[NEIGHBOURS:-half])
    beside = np.minimum(margins.GAP * beside, np.maximum(long[:-NEIGHBOURS], long[NEIGHBOURS:]))
    steps = abs(np.diff(columns, axis=0))
    # A Metropolis sampler stands still for long, so the steps that it does take count too.
    usual = [np.quantile(each[each > 0], 0.9) if (each > 0).any() else np.inf for each in steps.T]
    reach = np.maximum(beside, np.maximum(usual, resolution))
    is_jump = steps[NEIGHBOURS - 1 : 1 - NEIGHBOURS] > margins.GAP * reach
    is_inside = chains[: 1 - 2 * NEIGHBOURS] == chains[2 * NEIGHBOURS - 1 :]
    return bool((is_inside & (is_jump.mean(axis=1) >= margins.SHARE_OF_ROWS)).any())


def move_together(values: np.ndarray, others: np.ndarray) -> bool:
    """Whether, for a share of the entries, a regression on the `others` would halve the spread.

    It may take a second entry of those, as a difference does, but must then halve the spread twice.
    """
    if len(values) < 4 * NEIGHBOURS:
        return False
    ours, theirs = (np.nan_to_num(_columns(each)) for each in (values, others))
    count = ours.shape[1]
    with np.errstate(all="ignore"):
        matrix = np.nan_to_num(np.corrcoef(ours.T, theirs.T))
        across, among = matrix[:count, count:], matrix[count:, count:]
        best = abs(across).argmax(axis=1)
        first, overlap = across[np.arange(count), best], among[best]
        second = np.square(across - first[:, None] * overlap) / (1 - overlap**2).clip(margins.ROUNDING)
    left = 1 - first**2
    is_explained = (left < margins.GAP**-2) | (left - second.max(axis=1) < margins.GAP**-4)
    return bool(is_explained.mean() >= margins.SHARE_OF_ROWS)


def turn(values: np.ndarray) -> bool:
    """Whether a rotation or a reflection of each draw would make the entries far steadier.

    Noise gains little by it if the matrix is tall, so a smaller gain counts there.
    """
    for matrices, aligned in rotated(values):
        rows, columns = aligned.shape[1:]
        left = (spread(aligned) / before) ** 2 if (before := spread(matrices)) else 1.0
        if left < (margins.GAP**-2 if columns == 1 else margins.GAP**-4):
            return True
        if columns > 1 and rows >= 4 * columns and left < 1 - margins.ROTATED_SHARE:
            return True
        if rows > columns > 1 and is_oblique(matrices, aligned):
            return True
    return False


def is_oblique(matrices: np.ndarray, aligned: np.ndarray) -> bool:
    """Whether many draws are one rigid shape, turned far from every signed permutation.

    Noise stretches a draw as much as it turns it, so the turn beyond the best signed permutation must do far
    more. The shape is taken from other draws than it is tried on, since matching makes even noise look like
    its mean.
    """
    mean, columns = aligned[::2].mean(axis=0), aligned.shape[2]
    products = (matrices[1::2].swapaxes(1, 2) @ mean).astype(float)
    turns = polar_factors(products)
    if (abs(turns).max(axis=2).min(axis=1) < margins.SAME_DIRECTION).mean() <= margins.SHARE_OF_ROWS:
        return False
    directions = np.linalg.svd(mean, full_matrices=False)[0]
    before, after = directions.T @ matrices[1::2], directions.T @ (matrices[1::2] @ turns)
    order = best_orders(products)[:, None, :]
    permuted = np.take_along_axis(before, order, 2) * np.sign(np.take_along_axis(products, order, 1))
    turning = (spread(permuted) ** 2 - spread(after) ** 2) / (columns - 1)
    is_rigid = margins.GAP**2 * after.var(axis=0).sum(axis=1) < np.square(after.mean(axis=0)).sum(axis=1)
    is_shape = is_rigid[:2].all() or _lie_on_a_sphere(before[:, 0])
    return bool(is_shape and turning > margins.GAP**2 * spread(after) ** 2 / (columns + 1))


def _lie_on_a_sphere(vectors: np.ndarray) -> bool:
    """Whether their lengths are far steadier than those of normal vectors with this mean and covariance."""
    mean, covariance = vectors.mean(axis=0), np.cov(vectors.T)
    if_normal = 2 * np.square(covariance).sum() + 4 * mean @ covariance @ mean
    is_steadier = margins.GAP**2 * np.square(vectors).sum(axis=1).var() < if_normal
    return bool(is_steadier and len(vectors) > 4 * len(mean))


def shows_rotation(values: np.ndarray, least_rows: int = 0) -> bool:
    """Whether `is_oblique` holds along some axis, with at least so many rows for each of its entries."""
    return any(
        after.shape[1] >= least_rows * after.shape[2] and is_oblique(before, after)
        for before, after in rotated(values)[1:]
    )


def flip(values: np.ndarray) -> bool:
    """Whether the draw, or a slice of it, plainly points one way in most draws and the other way in some."""
    axes = [
        axis
        for axis in range(1, values.ndim)
        if 1 < values.shape[axis] <= min(LONGEST_AXIS, values[0].size / 2)
    ]
    layouts = [np.moveaxis(values, axis, -1).reshape(len(values), -1, values.shape[axis]) for axis in axes]
    for matrices in map(
        np.nan_to_num, [values.reshape(len(values), -1, 1), *layouts] if values[0].size > 1 else []
    ):
        signs = np.sign((matrices * matrices[len(matrices) // 2]).sum(axis=1, keepdims=True))
        mean = (signs * matrices).mean(axis=0)
        lengths, misfits = (matrices * mean).sum(axis=1), np.linalg.norm(signs * matrices - mean, axis=1)
        size, scale = _robust(abs(lengths), 0.0)
        is_typical = abs(abs(lengths) - size) < margins.DIXON_RATIO * scale
        is_typical &= misfits < margins.DIXON_RATIO * _medians(misfits)
        has_both = ((lengths > 0) & is_typical).any(axis=0) & ((lengths < 0) & is_typical).any(axis=0)
        if (has_both & (size > 2 * margins.GAP * scale)).any():
            return True
    return False


def stray(values: np.ndarray, resolution: float) -> bool:
    """Whether some draw lies far from the others, though it has the usual numbers in other places or signs.

    An outlier of a heavy tail has other numbers.
    """
    flat = _complete(values).reshape(-1, values[0].size)
    if len(flat) < NEIGHBOURS:
        return False
    centre, scale = _robust(flat, resolution)
    is_far = abs(flat - centre) > margins.GAP * margins.DIXON_RATIO * scale
    if not (is_stray := is_far.mean(axis=1) >= margins.SHARE_OF_ROWS).any():
        return False
    sizes = np.sort(abs(flat), axis=1)
    centre, scale = _robust(sizes, resolution)
    is_usual = (abs(sizes[is_stray] - centre) < margins.DIXON_RATIO * scale).all(axis=1)
    return bool(is_usual.mean() > 0.5)


def stretch(values: np.ndarray, axis: int) -> bool:
    """Whether a scaling or a shear along the axis, which counts after the draws, would halve the spread."""
    values, columns = _complete(values), values.shape[axis + 1]
    if not len(values) or values[0].size <= 2 * columns**2:
        return False
    matrices = np.moveaxis(values, axis + 1, -1).reshape(len(values), -1, columns)
    mean = matrices.mean(axis=0)
    residuals = matrices - mean @ (np.linalg.pinv(mean) @ matrices)
    freedom = 1 - matrices.shape[2] / matrices.shape[1]
    return spread(values) * freedom**0.5 > margins.GAP * spread(residuals)


def rotated(values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """The draws as matrices, before and after Procrustes to their mean, for each axis that could be rotated.

    The whole draw counts as one column too, which can only change its sign. No rotation is a symmetry that
    makes an entry far less steady: the prior holds that entry in place.
    """
    values = _complete(values)
    if not (values < 0).any():
        return []
    size, turned = values[0].size, []
    axes = [axis for axis in range(1, values.ndim) if 1 < values.shape[axis] <= min(LONGEST_AXIS, size**0.5)]
    layouts = [np.moveaxis(values, axis, -1).reshape(len(values), -1, values.shape[axis]) for axis in axes]
    for matrices in [values.reshape(len(values), -1, 1), *layouts] if size > 1 else []:
        target = matrices[len(matrices) // 2]
        for _ in range(2):
            aligned = matrices @ polar_factors(matrices.swapaxes(1, 2) @ target).astype(matrices.dtype)
            target = aligned.mean(axis=0)
        if matrices.shape[2] == 1 or (aligned.std(axis=0) <= margins.GAP * matrices.std(axis=0)).all():
            turned.append((matrices, aligned))
    return turned


def spread(values: np.ndarray) -> float:
    """The root of the mean variance of the entries."""
    finite = values if np.isfinite(values).all() else np.nan_to_num(values)
    return float(np.sqrt(finite.var(axis=0).mean()))


def _complete(values: np.ndarray) -> np.ndarray:
    """The draws in which nothing is missing; none, unless most are such."""
    is_complete = ~np.isnan(values).reshape(len(values), -1).any(axis=1)
    return values[is_complete & (is_complete.mean() > 0.5)]


def _columns(values: np.ndarray) -> np.ndarray:
    flat = values.reshape(len(values), -1)
    return flat[:, :: -(-flat.shape[1] // MOST_ROWS)]


def _hold_often(tests: Iterator[bool], count: int) -> bool:
    """Whether a share of the `count` tests hold. No more are made than it takes to know."""
    held, possible = 0, count
    while held / count < margins.SHARE_OF_ROWS <= possible / count:
        holds = next(tests)
        held, possible = held + holds, possible - (not holds)
    return held / count >= margins.SHARE_OF_ROWS


def _has_gap(values: np.ndarray, resolution: float) -> bool:
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2 * NEIGHBOURS + 2:
        return False
    widths = distinct[NEIGHBOURS:] - distinct[:-NEIGHBOURS]
    beside = np.maximum(widths[: -NEIGHBOURS - 1], widths[NEIGHBOURS + 1 :])
    return bool((np.diff(distinct)[NEIGHBOURS:-NEIGHBOURS] > margins.GAP * beside + resolution).any())


def _are_one_set(row: np.ndarray, resolution: float) -> bool:
    """Whether the sorted values of (draw, entry) are far steadier than those of independent entries."""
    row = _complete(row)
    if len(row) < NEIGHBOURS:
        return False
    independent = np.random.default_rng(0).permuted(row, axis=0)
    own, by_chance = (np.median(np.sort(each, axis=1).std(axis=0)) for each in (row, independent))
    return bool(margins.GAP**2 * (own + resolution) < by_chance)


def _cross_a_gap(row: np.ndarray, resolution: float) -> bool:
    """`row` is (draw, entry). Neighbours cross now and then by chance, but only narrowly."""
    if np.isnan(row).any():
        row = row[:, np.isnan(row).mean(axis=0) < 0.5]
        row = row[~np.isnan(row).any(axis=1)]
    if len(row) < NEIGHBOURS or row.shape[1] < 2:
        return False
    ordered = np.sort(row, axis=1)
    gaps = np.diff(ordered, axis=1)
    width, error = _robust(gaps, resolution)
    for gap in np.flatnonzero(width > margins.GAP * error):
        is_above = row > ordered[:, [gap]]
        usual = np.argsort(-is_above.mean(axis=0), kind="stable")[: row.shape[1] - gap - 1]
        if not (has_crossed := ~is_above[:, usual].all(axis=1)).any():
            continue
        # An outlier passes other entries too, but such a draw fits badly in any order.
        centre, scale = _robust(ordered, resolution)
        is_typical = (abs(ordered - centre) < margins.DIXON_RATIO * scale).all(axis=1)
        is_swap = (
            has_crossed & is_typical & (abs(gaps[:, gap] - width[gap]) < margins.DIXON_RATIO * error[gap])
        )
        is_swap &= gaps[:, gap] > width[gap] / 2
        is_beyond_chance = width[gap] + gaps[:, gap] > margins.DIXON_RATIO * margins.GAP * error[gap]
        if 2 * is_swap.sum() > has_crossed.sum() and (is_swap & is_beyond_chance).any():
            return True
    return False


def _robust(values: np.ndarray, resolution: float) -> tuple[np.ndarray, np.ndarray]:
    centre = _medians(values)
    return centre, NORMAL_SCALE * _medians(abs(values - centre)) + resolution


def _medians(values: np.ndarray) -> np.ndarray:
    """Of each column. NumPy sorts with vector instructions, several times as fast as it finds a median."""
    ordered = values.T.copy()
    ordered.sort()
    middle = (ordered[:, (len(values) - 1) // 2] + ordered[:, len(values) // 2]) / 2
    return np.where(np.isnan(ordered[:, -1]), np.nan, middle)
