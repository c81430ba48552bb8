"""The pivots that keep the most draws, searched one group at a time from those of (b), (e) and (f)."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from dpivot._clustering.census import Census
from dpivot._clustering.pivots.criteria import BY_SUMS, best_of_each, members_of, scores_from_sums
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Engine, Tally
from dpivot._kernels.pivots import are_apart, collisions_of, kept_with_each
from dpivot._kernels.transposing import transposed

# A chain of up to so many labels is searched whole. A larger one is searched on runs of draws.
SEARCHED_LABELS = 1 << 25
SEARCHED_DRAWS, RUNS = 16_384, 32
MOST_CANDIDATES = 4096
SEARCHING = Pass("Searching pivots")
SCORING = Pass("Scoring pivots", Reads.LABELS, when="the search ends in several places")


def search_passes(draws: int, units: int) -> list[Pass]:
    return [SEARCHING] if _is_small(draws, units) or draws <= SEARCHED_DRAWS else [SEARCHING, SCORING]


def searched_labels(draws: int, units: int) -> int:
    """How many labels the search holds in memory."""
    return (
        draws * units if _is_small(draws, units) else min(draws, SEARCHED_DRAWS) * min(units, MOST_CANDIDATES)
    )


def _is_small(draws: int, units: int) -> bool:
    return draws * units <= SEARCHED_LABELS


def most_kept(
    census: Census, engine: Engine, partition: np.ndarray, sums: np.ndarray, seed: int
) -> tuple[np.ndarray, dict[str, int]]:
    """The pivots, and the size of the search."""
    draws, members = len(census.labels), members_of(partition)
    scores = [scores_from_sums(criterion, sums, partition, draws) for criterion in reversed(BY_SUMS)]
    starts = np.array([best_of_each(each, members) for each in scores])
    is_whole = _is_small(draws, census.units)
    candidates = np.arange(census.units) if is_whole else _candidates(scores, members, starts, seed)
    runs = _runs(draws, draws if is_whole else SEARCHED_DRAWS, seed)
    has_all_groups = census.draws_with(len(members))
    eligible = engine.gather(SEARCHING.title, has_all_groups, runs, np.asarray)
    # A pivot can collide only with those of the groups whose units ever meet its own.
    meeting = [np.flatnonzero(sums[:, units].any(axis=1)) for units in members]
    search = partial(
        _search, eligible, members_of(partition[candidates]), meeting, np.searchsorted(candidates, starts)
    )
    labels = census.labels if is_whole else census.labels.only(candidates)
    ends = candidates[engine.gather(SEARCHING.title, labels, runs, search)]
    size = {"searched_draws": len(eligible), "searched_units": len(candidates)}
    finalists = np.array(list(dict.fromkeys(map(tuple, [*ends, *starts]))))
    if len(eligible) == draws or len(finalists) == 1:
        return ends[0], size
    units, positions = np.unique(finalists, return_inverse=True)
    task = partial(_score, positions.reshape(finalists.shape), census.used)
    kept = engine.sweep(
        SCORING.title, task, {"labels": census.labels.only(units), "eligible": has_all_groups}
    )
    return finalists[np.argmax(kept["kept"])], size


def _candidates(
    scores: list[np.ndarray], members: list[np.ndarray], starts: np.ndarray, seed: int
) -> np.ndarray:
    """Each group's best units by each criterion, and as many again at random."""
    if len(scores[0]) <= MOST_CANDIDATES:
        return np.arange(len(scores[0]))
    generator, share = (
        np.random.default_rng(seed),
        max(1, MOST_CANDIDATES // (len(members) * (len(scores) + 1))),
    )
    chosen = [starts.ravel()]
    for units in members:
        count = min(share, len(units))
        for merit in (each[units] for each in scores):
            bar = np.partition(merit, -count)[-count]
            chosen.append(np.concatenate([units[merit > bar], units[merit == bar]])[:count])
        chosen.append(generator.choice(units, count, replace=False))
    return np.unique(np.concatenate(chosen))


def _runs(draws: int, wanted: int, seed: int) -> list[range]:
    """One run from each of RUNS equal parts of the chain; or all draws, in a few runs."""
    if draws <= wanted:
        step = -(-draws // 8)
        return [range(start, min(start + step, draws)) for start in range(0, draws, step)]
    part, length = draws // RUNS, wanted // RUNS
    starts = part * np.arange(RUNS) + np.random.default_rng(seed).integers(0, part - length + 1, RUNS)
    return [range(start, start + length) for start in starts.tolist()]


def _search(
    eligible: np.ndarray,
    members: list[np.ndarray],
    meeting: list[np.ndarray],
    starts: np.ndarray,
    labels: np.ndarray,
) -> np.ndarray:
    """Where each start leads, the best first."""
    by_unit = transposed(labels[eligible])
    ends = [_climb(by_unit, members, meeting, np.array(start)) for start in dict.fromkeys(map(tuple, starts))]
    return np.array([pivots for _, pivots in sorted(ends, key=lambda end: -end[0])])


def _climb(
    by_unit: np.ndarray, members: list[np.ndarray], meeting: list[np.ndarray], pivots: np.ndarray
) -> tuple[int, np.ndarray]:
    """`collisions` counts, for each draw, the pairs of pivots that share a label."""
    collisions = np.zeros(by_unit.shape[1], np.int32)
    for group, pivot in enumerate(pivots):
        collisions += collisions_of(by_unit, pivot, pivots[meeting[group][meeting[group] < group]])
    best, group, unchanged = int(np.count_nonzero(collisions == 0)), 0, 0
    while unchanged < len(members) and best < by_unit.shape[1]:
        others = pivots[meeting[group][meeting[group] != group]]
        among_others = collisions - collisions_of(by_unit, pivots[group], others)
        kept = kept_with_each(by_unit, (among_others == 0).view(np.uint8), others, members[group])
        unchanged += 1
        if kept.max() > best:
            best, pivots[group], unchanged = kept.max(), members[group][np.argmax(kept)], 1
            collisions = among_others + collisions_of(by_unit, pivots[group], others)
        group = (group + 1) % len(members)
    return best, pivots


def _score(finalists: np.ndarray, components: int, blocks: Iterator[Block]) -> Tally:
    kept = np.zeros(len(finalists), np.int64)
    for block in blocks:
        labels, eligible = block["labels"], block["eligible"]
        kept += [np.count_nonzero(are_apart(labels, pivots, components) & eligible) for pivots in finalists]
    return Tally({"kept": kept})
