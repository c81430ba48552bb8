"""The partition of least expected variation of information: search on a sample, finish on all draws."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from dpivot._chain.sampling import evenly, in_windows
from dpivot._clustering.census import Census
from dpivot._clustering.partitions.strata import STRATIFYING_DRAWS, stratified_sample
from dpivot._clustering.vi.finish import ASSIGNING, FINISHING, SCORING, assign_units, finish, score
from dpivot._clustering.vi.search import FEWEST_DRAWS, search_sample
from dpivot._clustering.vi.terms import Terms
from dpivot._engine.outline import Pass
from dpivot._engine.passes import Engine
from dpivot._errors import InputError

SAMPLING, SEARCHING = Pass("Sampling units"), Pass("Searching partitions")
# The sample that is searched in memory: its units, its labels (draws times units), the cells of its tables of
# groups by components, and the runs of consecutive draws that it is read in.
SAMPLE_UNITS = 4096
SAMPLE_LABELS = 1 << 23
SAMPLE_CELLS = 1 << 25
SAMPLE_RUNS = 64
MOST_GROUPS = 500
# The search has room for these beyond the groups asked for, or beyond twice the components of a draw.
SPARE_GROUPS = 8
# The passes that finish the search read about this many labels, but are never fewer or more than these.
FINISHING_LABELS = 3 * 10**9
FEWEST_PASSES, MOST_PASSES = 3, 40
# A task of such a pass keeps a sum for each unit and group. No group is opened past this many sums.
MOST_SUMS = 1 << 23


@dataclass(frozen=True, eq=False)
class Estimate:
    """A 0-based group for each unit, numbered by first appearance, and the expected loss in bits."""

    partition: np.ndarray
    loss: float


def least_variation(census: Census, engine: Engine, groups: int | None, seed: int) -> Estimate:
    """The best partition that the search finds, with exactly `groups` groups or as many as are best."""
    labels, units, draws = census.labels, census.units, len(census.labels)
    usual = _usual_components(census, groups)
    room = _room(units, groups, usual)
    members = np.arange(units)
    if units > SAMPLE_UNITS:
        rows = [range(draw, draw + 1) for draw in evenly(draws, STRATIFYING_DRAWS)]
        members = engine.gather(SAMPLING.title, labels, rows, partial(stratified_sample, SAMPLE_UNITS, seed))
    wanted = _sampled_draws(len(members), room, usual)
    sample = labels if len(members) == units else labels.only(members)
    search = partial(search_sample, groups=groups, room=room, seed=seed)
    finalists = engine.gather(SEARCHING.title, sample, _runs(draws, wanted), search)

    terms, partition = Terms(units, draws), finalists[0]
    if len(members) == units and draws <= wanted:
        return Estimate(partition, terms.in_bits(score(labels, engine, terms, partition) / draws))
    if len(finalists) > 1 and draws > wanted:
        sample_terms = Terms(len(members), draws)
        partition = min(finalists, key=partial(score, sample, engine, sample_terms))
    if len(members) < units:
        partition = assign_units(labels, engine, members, partition)
    passes = min(MOST_PASSES, max(FEWEST_PASSES, FINISHING_LABELS // (draws * units)))
    free_room = None if groups else min(room, MOST_SUMS // units)
    partition, loss = finish(labels, engine, terms, partition, free_room, passes)
    return Estimate(partition, terms.in_bits(loss / draws))


def search_passes(units: int) -> list[Pass]:
    if units > SAMPLE_UNITS:
        return [SAMPLING, SEARCHING, SCORING, ASSIGNING, FINISHING]
    return [SEARCHING, SCORING, FINISHING]


def searches_everything(draws: int, units: int, components: int, groups: int | None) -> bool:
    """Whether the sample is sure to be the whole chain, if no draw has more than so many `components`."""
    return units <= SAMPLE_UNITS and draws <= _sampled_draws(
        units, _room(units, groups, components), components
    )


def _room(units: int, groups: int | None, usual: int) -> int:
    return min(units, groups + SPARE_GROUPS if groups else 2 * usual + SPARE_GROUPS)


def _sampled_draws(units: int, room: int, usual: int) -> int:
    return max(FEWEST_DRAWS, min(SAMPLE_LABELS // units, SAMPLE_CELLS // (room * usual)))


def _usual_components(census: Census, groups: int | None) -> int:
    """The number of non-empty components that 99 draws in 100 do not exceed."""
    reached = np.cumsum(census.histogram)
    usual = int(np.searchsorted(reached, 0.99 * reached[-1]))
    if groups is not None and groups > min(census.units, MOST_GROUPS):
        raise InputError(
            f"`--groups` is {groups:,}, but the variation of information can split these {census.units:,} "
            f"units into at most {min(census.units, MOST_GROUPS)} groups. Ask for fewer."
        )
    if usual > MOST_GROUPS:
        raise InputError(
            f"Draws have up to {usual:,} non-empty components, and the search by variation of information "
            f"takes at most {MOST_GROUPS}. If the first draws have most units apart, leave them out with "
            "`--burn-in`. If these are not the allocations, name those with `--z`."
        )
    return usual


def _runs(draws: int, wanted: int) -> list[range]:
    """At most `wanted` draws, in runs that are spread over the chain."""
    positions = in_windows([draws], wanted, SAMPLE_RUNS)
    edges = [0, *(np.flatnonzero(np.diff(positions) > 1) + 1), len(positions)]
    return [range(positions[first], positions[last - 1] + 1) for first, last in pairwise(edges)]
