"""A partition without the matrix: cluster a sample of units, then give each unit its nearest group."""

from __future__ import annotations

from functools import partial

import numpy as np

from dpivot._chain.sampling import singly
from dpivot._chain.variable import each_draw
from dpivot._clustering.census import Census
from dpivot._clustering.coclustering import count_matrix
from dpivot._clustering.group_sums import sums_from_draws
from dpivot._clustering.partitions.registry import PARTITIONS, find_partition
from dpivot._clustering.partitions.similarity import Similarity, in_order_of_appearance
from dpivot._clustering.partitions.strata import STRATIFYING_DRAWS, stratified_sample
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Engine
from dpivot._engine.selection import evenly_spaced, select

SAMPLED_UNITS = 2000
SAMPLING, ASSIGNING = Pass("Sampling units"), Pass("Assigning units", Reads.LABELS)


def sampled_partition_passes(method: str, units: int) -> list[Pass]:
    clustering = [Pass("Counting pairs", Reads.LABELS), *PARTITIONS[method].passes(units)]
    return [SAMPLING, *clustering, ASSIGNING] if units > SAMPLED_UNITS else clustering


def partition_from_sample(
    census: Census, engine: Engine, method: str, groups: int, binder_cost: float, seed: int
) -> tuple[np.ndarray, int]:
    """The partition, and the number of units that were clustered exactly."""
    size = max(SAMPLED_UNITS, 4 * groups)
    sample = np.arange(census.units)
    if census.units > size:
        # Draws with as many components as groups show the groups best. Failing those, any with more will do.
        has_enough = each_draw(partial(np.less_equal, groups), census.occupied)
        typical = census.draws_with(groups) if census.histogram[groups] else has_enough
        draws = evenly_spaced(
            engine, SAMPLING.title, select(engine, SAMPLING.title, typical), STRATIFYING_DRAWS
        )
        stratify = partial(stratified_sample, size, seed)
        sample = engine.gather(SAMPLING.title, census.labels, singly(draws), stratify)
    labels = census.labels.only(sample)
    similarity = Similarity(count_matrix(labels, engine), len(labels), labels, binder_cost, engine)
    of_sample = find_partition(similarity, method, groups)
    if len(sample) == census.units:
        return of_sample, len(sample)
    sums = sums_from_draws(ASSIGNING.title, census, engine, of_sample, sample)
    partition = nearest_group(sums, np.bincount(of_sample))
    # A group that attracts no unit keeps its sampled ones, which may empty another in turn.
    while len(empty := np.flatnonzero(np.bincount(partition, minlength=groups) == 0)):
        returned = np.isin(of_sample, empty)
        partition[sample[returned]] = of_sample[returned]
    return in_order_of_appearance(partition), len(sample)


def nearest_group(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """For each unit the group with the highest mean count; ties go to the first."""
    nearest, best = np.zeros(sums.shape[1], np.int64), sums[0] / sizes[0]
    for group in range(1, len(sums)):
        mean = sums[group] / sizes[group]
        np.putmask(nearest, mean > best, group)
        np.maximum(best, mean, out=best)
    return nearest
