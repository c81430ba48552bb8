"""What the dropped draws cost: the estimates as they would be with a relabelled sample of those too."""

from __future__ import annotations

from collections.abc import Mapping
from math import prod
from typing import NamedTuple

import numpy as np

from dpivot._chain.sampling import in_windows
from dpivot._chain.subset import Subset
from dpivot._chain.trace import Constant
from dpivot._chain.variable import Stored, Variable, each_draw
from dpivot._engine.outline import Pass
from dpivot._engine.selection import Request, draws_of, fetch_all
from dpivot._errors import listing
from dpivot._formatting import cell, plain
from dpivot._relabel.modes.finding import keeps_half
from dpivot._relabel.modes.messages import MOST_MODES
from dpivot._relabel.outcome import Solution
from dpivot._store.raw_sample import stored
from dpivot._store.record import Record
from dpivot._store.scalars import by_interest, scalar_names
from dpivot._table import Table

SAMPLING_DROPPED = Pass("Sampling dropped draws", when="draws are dropped")
# The sample of kept draws, and that of dropped ones, stay within these. They are read in runs.
MOST_DRAWS, MOST_SCALARS, MOST_VALUES, RUNS = 10_000, 1_000, 1_000_000, 16
# To relabel a dropped draw, its labels are read.
MOST_LABEL_BYTES, FEWEST_DRAWS = 32 << 20, 64
# A mean may move by so many standard deviations, and a standard deviation may change by this share of itself.
LARGEST_SHIFT, LARGEST_CHANGE = 0.5, 0.5
OF_ALL = "The mean and sd of all draws"


class Moments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def of(cls, sample: np.ndarray) -> Moments:
        return cls(sample.mean(axis=0, dtype=np.float64), sample.std(axis=0, dtype=np.float64))

    def mixed(self, other: Moments, share: float) -> Moments:
        """Those of all draws, of which `other` describes this share."""
        shift = other.mean - self.mean
        variance = (1 - share) * self.sd**2 + share * other.sd**2 + share * (1 - share) * shift**2
        return Moments(self.mean + share * shift, np.sqrt(variance))


class Cost(NamedTuple):
    """Of each variable, the moments in the kept draws and in the dropped ones; and the dropped draws used.

    Dropped draws are not pooled across modes. Instead, `of_modes` has each mode that keeps under half.
    """

    kept: dict[str, Moments]
    dropped: dict[str, Moments]
    positions: np.ndarray
    of_modes: Mapping[int, dict[str, Moments]] = {}

    def arrays(self) -> dict[str, Constant]:
        """For the section ``before``."""
        arrays = (
            {"position_of_dropped": Constant(("dropped_sample",), self.positions)} if self.dropped else {}
        )
        for prefix, each in {
            "dropped": self.dropped,
            **{f"mode_{key}": each for key, each in self.of_modes.items()},
        }.items():
            for name, moments in each.items():
                dims = ("mean_and_sd", *(f"{name}_dropped_axis_{axis}" for axis in range(moments.mean.ndim)))
                arrays[f"{prefix}_{name}"] = Constant(dims, np.stack(moments))
        return arrays


def cost_of_dropping(solution: Solution) -> Cost:
    """Relabel a bounded sample of the dropped draws as ``--keep-all`` does, beside one of the kept draws."""
    outcomes, first = solution.outcomes, solution.outcomes[0]
    engine, kept, variables = first.problem.engine, first.counts.kept, _small_variables(solution)
    # A draw in which two groups have merged has no parameters for one of them, so there is none to compare.
    if len(kept) == first.problem.draws or not variables or first.relabelling.main_of is not None:
        return Cost({}, {}, np.empty(0, np.int64))
    if first.problem.source.weights is not None:  # `checks.little_weight` gives the dropped weight instead
        return Cost({}, {}, np.empty(0, np.int64))
    most = min(MOST_DRAWS, MOST_VALUES // sum(prod(each.shape) for each in variables.values()))
    with_dropped = [
        each.relabelling.transformations(each.relabelling.if_all_kept or each.relabelling.permutation)
        for each in outcomes
    ]
    affordable = min(
        most, max(FEWEST_DRAWS, MOST_LABEL_BYTES // sum(each.draw_bytes for each in with_dropped))
    )
    if solution.modes.main is not None:
        of_modes = {
            mode: _moments(solution, variables, with_dropped, positions)
            for mode, positions in _of_modes_that_keep_few(solution, affordable).items()
        }
        return Cost({}, {}, np.empty(0, np.int64), of_modes)
    samples = []
    for subset, size, permutations in (
        (kept, most, [each.relabelling.exchangeable for each in outcomes]),
        (_others(kept), affordable, with_dropped),
    ):
        positions = draws_of(engine, SAMPLING_DROPPED.title, subset, in_windows([len(subset)], size, RUNS))
        samples.append(_moments(solution, variables, permutations, positions))
    return Cost(samples[0], samples[1], positions)


def _of_modes_that_keep_few(solution: Solution, most: int) -> dict[int, np.ndarray]:
    """A sample of all the draws of each such mode, but the main one."""
    first, samples = solution.outcomes[0], {}
    chains, kept = first.problem.source.chains, first.counts.kept_by_chain
    starts, lengths = chains.starts, chains.lengths
    for number, mode in enumerate(solution.modes.groups[:MOST_MODES]):
        if not keeps_half(mode, kept, lengths) and tuple(mode) != solution.modes.main:
            count = max(1, most // len(mode))
            samples[number] = np.concatenate(
                [starts[at] + in_windows([lengths[at]], count, RUNS) for at in mode]
            )
    return samples


def _small_variables(solution: Solution) -> dict[str, Variable]:
    """The raw variables that a table of estimates would show, with all that their rules need."""
    mixture, rules = solution.outcomes[0].problem.mixture, [step.rule for step in solution.findings.steps]
    labels = {outcome.problem.mixture.allocation_name for outcome in solution.outcomes}
    variables = {
        name: each for name, each in mixture.variables.items() if name not in labels and "/" not in name
    }
    moved = {name for rule in rules if rule.moves for name in rule.members}
    chosen, room = set(), MOST_SCALARS
    for name in by_interest(variables, moved, mixture.units):
        if (size := prod(variables[name].shape)) <= room:
            chosen.add(name)
            room -= size
    incomplete = {name for rule in rules if not chosen.issuperset(rule.members) for name in rule.members}
    return {name: each for name, each in variables.items() if name in chosen - incomplete}


def _others(subset: Subset) -> Subset:
    starts = np.minimum(np.arange(len(subset.before)) * subset.stride, len(subset.mask))
    return Subset(each_draw(np.logical_not, subset.mask), subset.stride, starts - subset.before)


def _moments(
    solution: Solution, variables: Mapping[str, Variable], permutations: list[Variable], positions: np.ndarray
) -> dict[str, Moments]:
    mains = [outcome.relabelling.main_of for outcome in solution.outcomes]
    needed = [*variables.values(), *permutations, *(each for each in mains if each is not None)]
    requests = [Request(each, positions) for each in needed]
    fetched = fetch_all(solution.outcomes[0].problem.engine, SAMPLING_DROPPED.title, requests)
    sampled = {
        each: Stored.of(values, each.dims or None) for each, values in zip(needed, fetched, strict=True)
    }
    relabelled = solution.applied_to(
        {name: sampled[each] for name, each in variables.items()},
        [sampled[each] for each in permutations],
        [None if each is None else sampled[each] for each in mains],
    )
    with np.errstate(all="ignore"):
        return {name: Moments.of(each.read(0, len(positions))) for name, each in relabelled.items()}


def dropping_warning(cost: Cost, record: Record) -> str | None:
    """Names the variables whose estimates the dropped draws would change, and the one that changes most."""
    changes = {}
    for name, kept in cost.kept.items():
        with np.errstate(all="ignore"):
            whole = kept.mixed(cost.dropped[name], _dropped_share(record))
            # What rounding alone leaves in a constant is no spread.
            sd = np.maximum(kept.sd, 1e-9 * np.abs(kept.mean) + np.finfo(float).tiny)
            shift, change = np.abs(whole.mean - kept.mean) / sd, np.abs(whole.sd - kept.sd) / sd
            excess = np.nan_to_num(np.fmax(shift / LARGEST_SHIFT, change / LARGEST_CHANGE))
        if excess.max(initial=0) > 1:
            changes[name] = float(excess.max()), int(excess.argmax()), kept, whole
    if not changes:
        return None
    names = sorted(changes, key=lambda name: -changes[name][0])
    _, entry, kept, whole = changes[names[0]]
    return (
        f"The dropped draws would change the estimates of {listing(map(plain, names))}. Most of all, "
        f"{plain(scalar_names(record, names[0])[entry])} has {_in_words(kept, entry)} in the kept draws, but "
        f"{_in_words(whole, entry)} in all. To keep those draws, add `--keep-all`."
    )


def _in_words(moments: Moments, entry: int) -> str:
    mean, sd = float(np.ravel(moments.mean)[entry]), float(np.ravel(moments.sd)[entry])
    return f"mean {cell('mean', mean, sd)} and sd {cell('sd', sd, sd)}"


def _dropped_share(record: Record) -> float:
    return 1 - len(record) / sum(chain["draws"] for chain in record.info["chains"])


def stored_moments(record: Record, prefix: str, sizes: Mapping[str, int]) -> Moments:
    """For the rows of a table. They are NaN where the result holds none."""
    parts = []
    for name, size in sizes.items():
        moments = stored(record, f"{prefix}_{name}")
        parts.append(np.full((2, size), np.nan) if moments is None else moments.reshape(2, -1)[:, :size])
    return Moments(*np.hstack(parts))


def add_all_draws(table: Table, record: Record, sizes: Mapping[str, int]) -> list[str]:
    """Put ``mean_all`` and ``sd_all`` beside the estimates of a result that dropped draws. Gives a note.

    `sizes` is the number of rows that the table has for each variable.
    """
    if (positions := stored(record, "position_of_dropped")) is None or not sizes:
        return []
    kept = Moments(table["mean"], table["sd"] if len(record) > 1 else np.zeros(len(table)))
    with np.errstate(all="ignore"):
        whole = kept.mixed(stored_moments(record, "dropped", sizes), _dropped_share(record))
    leading = {"mean": table["mean"], "sd": table["sd"], "mean_all": whole.mean, "sd_all": whole.sd}
    table.columns = leading | table.columns
    dropped = sum(chain["draws"] for chain in record.info["chains"]) - len(record)
    which = "" if len(positions) == dropped else f"a sample of {len(positions):,} of "
    return [f"{OF_ALL} include {which}the {dropped:,} dropped, relabelled as by `--keep-all`."]
