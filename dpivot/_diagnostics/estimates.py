"""The table of estimates, in one pass over the kept draws."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from math import prod

import numpy as np

from dpivot._chain.sampling import evenly, in_windows, read_at
from dpivot._chain.variable import Variable
from dpivot._chain.weights import resample, totals_of
from dpivot._diagnostics.angles import wrapping
from dpivot._diagnostics.convergence import Convergence, convergence
from dpivot._diagnostics.dropped import Moments, add_all_draws, stored_moments
from dpivot._diagnostics.modes import ByMode, are_runs, has_modes, mode_name
from dpivot._diagnostics.passes import MOST_ROWS, QUANTILE_DRAWS, QUANTILE_VALUES, SUMMARISING
from dpivot._diagnostics.rows import by_importance, doubtful_names, shared
from dpivot._diagnostics.unaligned import in_runs, unaligned
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._engine.passes import Block, Engine, Tally
from dpivot._errors import listing
from dpivot._formatting import percent
from dpivot._kernels.summaries import power_sums
from dpivot._relabel.modes.messages import MOST_MODES
from dpivot._store.info import allocation_names, moved_names
from dpivot._store.raw_sample import MOST_DRAWS, chain_starts, raw_values, stored, windows_per_chain
from dpivot._store.record import Record
from dpivot._store.scalars import by_interest, require_numeric, scalar_names
from dpivot._table import Table

QUANTILES = {"q5": 0.05, "median": 0.5, "q95": 0.95}
MOMENTS = ("mean", "sd")
MIXING = ("r_hat", "ess", "r_hat_before", "ess_before")
ALL = slice(None)

# Among the inputs of a pass. No variable can have this name.
WEIGHTS = ".weights"

# A larger variable is not read whole for the sake of its first rows.
LARGEST_CUT = 10_000
LEAST_QUANTILE_DRAWS = 100
MIXING_ROWS, MIXING_VALUES = 1_000, 1_000_000


def estimates(
    record: Record,
    engine: Engine,
    var_names: str | Sequence[str] | None = None,
    mixing: bool = True,
    ess: bool = True,
) -> Table:
    """One row for each scalar. The notes say what was left out, and where a sample stood in.

    Without `mixing` the table lacks R-hat and ESS. Without `ess` it lacks only ESS, which takes far longer
    than all the rest, and a long chain is thinned for R-hat.
    """
    sizes, notes = _chosen(record, var_names)
    names = [row for name, size in sizes.items() for row in scalar_names(record, name, size)]
    columns = [*MOMENTS, *QUANTILES, *(MIXING if mixing else ())]
    table = Table(names, {column: np.full(len(names), np.nan) for column in columns})
    if names and (weights := record.weights) is not None:
        notes += _add_weighted(table, record, sizes, engine, weights)
    elif names and len(record):
        by_mode = ByMode.of(record)
        main = by_mode.main
        lengths = (by_mode.kept * (by_mode.modes == main)).tolist()
        if are_runs(record.info):  # they count as the draws of one chain
            lengths = [sum(lengths)]
        draws = sum(lengths)
        # Each task works out the positions, which would be most of the graph.
        samples = {"spread": partial(evenly, draws, min(QUANTILE_DRAWS, QUANTILE_VALUES // len(names)))}
        if mixing:
            most = min(MOST_DRAWS, MIXING_VALUES // min(len(names), MIXING_ROWS))
            samples["runs"] = partial(in_windows, lengths, most, windows_per_chain(sum(map(bool, lengths))))
        variables = {name: record.posterior[name] for name in sizes}
        # Sums measured from the first draw lose no digits to a large mean, and give a constant an sd of 0.
        first = int(by_mode.samples(main, np.zeros(1, int))[0])
        origin = np.nan_to_num(_scalars(sizes, Block(first, first + 1, variables))[:, 0], posinf=0, neginf=0)
        totals = engine.sweep(SUMMARISING.title, partial(_scan, sizes, by_mode, samples, origin), variables)
        present, sums, squares = totals["powers"]
        with np.errstate(all="ignore"):
            moments = Moments(
                origin + sums / present, np.sqrt(np.maximum(0, squares - sums**2 / present) / (present - 1))
            )
        table.fill(ALL, mean=moments.mean[main], sd=moments.sd[main])
        notes += _absence_notes(names, present[main], draws)
        notes += _add_quantiles(table, totals["spread"], draws)
        if mixing:
            edges = np.searchsorted(samples["runs"](), np.cumsum([0, *lengths]))
            mixing_notes = _add_mixing(table, record, sizes, totals["runs"], edges, is_quick=not ess)
            mixing_notes += _add_worked_back(table, record, sizes, engine, is_quick=not ess)
            notes += mixing_notes if ess else []
        if has_modes(record.info):
            notes = [*_add_modes(table, record, sizes, moments), *notes]
        else:
            notes += add_all_draws(table, record, sizes)
    # The plain moments of other draws cannot be set beside circular ones.
    table.fill(table.angles, **{column: np.nan for column in table.columns if column not in columns})
    if mixing and not ess:
        del table.columns["ess"], table.columns["ess_before"]
    table.notes = notes
    return table


def _add_weighted(
    table: Table, record: Record, sizes: Mapping[str, int], engine: Engine, weights: Variable
) -> list[str]:
    """The estimates from weighted draws, which need not be a Markov chain. Their ESS is Kish's."""
    if not (total := totals_of(weights)[0]):
        return []
    variables = {name: record.posterior[name] for name in sizes}
    positions = resample(weights, max(1, min(QUANTILE_DRAWS, QUANTILE_VALUES // len(table))))
    # Measured from a draw that counts, since the first of a nested sampler is as far off as the prior allows.
    typical = int(positions[len(positions) // 2])
    origin = np.nan_to_num(_scalars(sizes, Block(typical, typical + 1, variables))[:, 0], posinf=0, neginf=0)
    task = partial(_scan_weighted, sizes, positions, origin)
    totals = engine.sweep(SUMMARISING.title, task, {**variables, WEIGHTS: weights})
    present, squared_weights, sums, squares = totals["sums"]
    with np.errstate(all="ignore"):
        # With equal weights, this divides by one draw less, as for unweighted draws.
        variance = np.maximum(0, squares - sums**2 / present) / (present - squared_weights / present)
        table.fill(ALL, mean=origin + sums / present, sd=np.sqrt(variance))
        if "ess" in table.columns:
            table.fill(ALL, ess=present**2 / squared_weights)
    notes = _absence_notes(table.names, present, total)
    notes += _add_quantiles(table, totals["spread"], max(len(positions), LEAST_QUANTILE_DRAWS))
    return [
        *notes,
        f"The draws are weighted by {record.info['input']['draw_weights']['name']}. R-hat does not apply.",
    ]


def _scan_weighted(
    sizes: Mapping[str, int], positions: np.ndarray, origin: np.ndarray, blocks: Iterator[Block]
) -> Tally:
    sums, rows = np.zeros((4, len(origin))), []
    for block in blocks:
        values, weights = _scalars(sizes, block), block[WEIGHTS]
        low, high = np.searchsorted(positions, (block.start, block.stop))
        rows.append(values[:, positions[low:high] - block.start].T)
        is_present = ~np.isnan(values) & (weights > 0)
        with np.errstate(all="ignore"):
            values = np.where(is_present, values - origin[:, None], 0)
            sums += is_present @ weights, is_present @ weights**2, values @ weights, values**2 @ weights
    return Tally({"sums": sums}, {"spread": np.concatenate(rows)})


def _chosen(record: Record, var_names: str | Sequence[str] | None) -> tuple[dict[str, int], list[str]]:
    """The number of scalars to show of each variable, and notes on the rest."""
    if var_names is not None:
        named = [var_names] if isinstance(var_names, str) else list(var_names)
        for name in named:
            require_numeric(record.posterior, name)
        return {name: prod(record.posterior[name].shape) for name in named}, []
    facts = record.info["input"]
    variables = {
        name: each for name, each in record.posterior.items() if name not in allocation_names(record.info)
    }
    leading = {*moved_names(record.info), *doubtful_names(record)}
    names = by_importance(record, by_interest(variables, (), facts.get("units")))
    if not vocabulary_of(record.info).is_mixture:
        # Scores move with the loadings, but must not crowd out the model's parameters.
        loadings, rules = record.info["factors"]["loadings"], record.info.get("rules", {})
        leading = {member for name in rules if name in loadings for member in rules[name]["members"]}
        leading |= {*doubtful_names(record), *(name for name in variables if not variables[name].shape)}
        names = by_importance(record, by_interest(variables, (), None))
    whole = {name: prod(variables[name].shape) for name in names}
    sizes = shared(
        {name: size for name, size in whole.items() if name in leading and size <= LARGEST_CUT}, MOST_ROWS
    )
    for name in (name for name in names if name not in sizes):
        if whole[name] <= MOST_ROWS - sum(sizes.values()):
            sizes[name] = whole[name]
    notes = [
        f"Only {size} of the {whole[name]:,} rows of {name} are shown. Name it to see all."
        for name, size in sizes.items()
        if size < whole[name]
    ]
    if left := [name for name in variables if name not in sizes]:
        notes.append(
            f"Not in the table, since they are large, per unit or not numeric: {listing(left)}. A summary "
            "shows them if you name them."
        )
    return {name: sizes[name] for name in names if name in sizes}, notes


def _scan(
    sizes: Mapping[str, int],
    by_mode: ByMode,
    samplers: Mapping[str, Callable[[], np.ndarray]],
    origin: np.ndarray,
    blocks: Iterator[Block],
) -> Tally:
    """The sums are for each mode, and the samples are of the main one."""
    powers, edges = np.zeros((3, by_mode.modes.max() + 1, len(origin))), np.cumsum([0, *sizes.values()])
    samples = {name: by_mode.samples(by_mode.main, sampler()) for name, sampler in samplers.items()}
    rows: dict[str, list[np.ndarray]] = {name: [] for name in samples}
    for block in blocks:
        parts = _columns(sizes, block)
        for name, positions in samples.items():
            low, high = np.searchsorted(positions, (block.start, block.stop))
            wanted = np.hstack([part[positions[low:high] - block.start] for part in parts])
            rows[name].append(wanted[:, :MIXING_ROWS].copy() if name == "runs" else wanted)
        for mode, stretch in by_mode.stretches(block.start, block.stop):
            for part, (first, last) in zip(parts, pairwise(edges), strict=True):
                powers[:, mode, first:last] += power_sums(part[stretch], origin[first:last])
    return Tally({"powers": powers}, {name: np.concatenate(each) for name, each in rows.items()})


def _add_modes(table: Table, record: Record, sizes: Mapping[str, int], of_kept: Moments) -> list[str]:
    """The mean and sd of each further mode, after all other columns. `of_kept` has a row for each mode."""
    by_mode, info, notes = ByMode.of(record), record.info, []
    others = sorted(set(range(min(MOST_MODES, len(info["modes"])))) - {by_mode.main})
    for mode in others:
        moments = stored_moments(record, f"mode_{mode}", sizes)
        if np.isnan(moments.mean).all():
            moments = Moments(of_kept.mean[mode], of_kept.sd[mode])
        else:
            notes.append(f"Mode {mode} keeps few draws or none, so its columns include the dropped ones.")
        table.columns[f"mean_mode_{mode}"], table.columns[f"sd_mode_{mode}"] = moments
    opening = (
        f"Columns that name no mode are of {mode_name(info, by_mode.main)} alone. A group of one mode need "
        "not be the same thing as that of another."
    )
    return [opening, *notes]


def _columns(sizes: Mapping[str, int], block: Block) -> list[np.ndarray]:
    """Each variable's part of a block as (draw, scalar), in the one form for which the kernel is compiled."""
    parts = (block[name].reshape(len(block), -1)[:, :size] for name, size in sizes.items())
    return [np.require(part, float, ["C", "W"]) for part in parts]


def _scalars(sizes: Mapping[str, int], block: Block) -> np.ndarray:
    """A block as (scalar, draw)."""
    return np.hstack(_columns(sizes, block)).T


def _absence_notes(names: Sequence[str], present: np.ndarray, draws: float) -> list[str]:
    """Names the scalars that are NaN in some kept draws, by the share of the draws that have them."""
    by_share: dict[str, list[str]] = {}
    for row in np.flatnonzero((present > 0) & (present < draws)).tolist():
        by_share.setdefault(percent(present[row], draws), []).append(names[row])
    notes = []
    if never := [names[row] for row in np.flatnonzero(present == 0).tolist()] if draws else []:
        notes.append(
            f"These rows are dashes, since they are NaN in every kept draw: {listing(never, MOST_ROWS)}. "
            "A slot that the sampler had room for and never used looks so."
        )
    if shares := "; ".join(f"{listing(rows, MOST_ROWS)} in {share}" for share, rows in by_share.items()):
        notes.append(
            f"Some scalars are present in only a share of the kept draws, which their estimates use: "
            f"{shares}."
        )
    return notes


def _add_quantiles(table: Table, sample: np.ndarray, draws: int) -> list[str]:
    if len(sample) < min(draws, LEAST_QUANTILE_DRAWS):
        return ["There are too many rows for quantiles. Take them from result.posterior."]
    with np.errstate(all="ignore"):
        # One vectorised sort is faster than selecting each quantile from unsorted values.
        ordered, levels = np.sort(sample.T), list(QUANTILES.values())
        places = [divmod(level * (len(sample) - 1), 1) for level in levels]
        quantiles = np.column_stack(
            [np.quantile(ordered[:, int(low) : int(low) + 2], share, axis=1) for low, share in places]
        )
        # NaN is sorted last, so these are the scalars that only some draws have.
        for row in np.flatnonzero(np.isnan(ordered[:, -1]) & ~np.isnan(ordered[:, 0])):
            quantiles[row] = np.nanquantile(ordered[row], levels)
    table.fill(ALL, **dict(zip(QUANTILES, quantiles.T, strict=True)))
    notes = _mend_angles(table, sample)
    if len(sample) < draws:
        notes.append(
            f"The quantiles come from an even sample of {len(sample):,} of the {draws:,} kept draws."
        )
    return notes


def _mend_angles(table: Table, sample: np.ndarray) -> list[str]:
    if not (angles := wrapping(sample)):
        return []
    for row, (mean, draws) in angles.items():
        quantiles = {column: np.quantile(draws, level) for column, level in QUANTILES.items()}
        table.fill(row, mean=mean, sd=draws.std(ddof=1), **quantiles)
    table.angles = sorted(angles)
    names = [table.names[row] for row in table.angles]
    return [
        f"The draws of {listing(names)} wrap round, as angles do. The mean is their circular mean. The sd "
        "and the quantiles are measured along the circle, so a quantile may lie beyond the range."
    ]


def _add_mixing(
    table: Table,
    record: Record,
    sizes: Mapping[str, int],
    runs: np.ndarray,
    edges: np.ndarray,
    is_quick: bool,
) -> list[str]:
    after = convergence(runs, edges, is_quick)
    table.fill(slice(runs.shape[1]), r_hat=after.r_hat, ess=after.ess)
    by_mode = ByMode.of(record)
    is_main = by_mode.modes == by_mode.main
    chains = int(is_main.sum()) if len(is_main) == len(edges) - 1 else 1
    notes = _mixing_notes(
        f"after {vocabulary_of(record.info).process}", after, by_mode.kept[is_main].sum(), chains
    )
    if len(table) > MIXING_ROWS:
        notes.append(f"R-hat and ESS are given for the first {MIXING_ROWS:,} rows.")
    rows: list[int] = []
    raw, start = [], 0
    for name, size in sizes.items():
        if (values := raw_values(record, name)) is not None:
            # Where the model has more components than there are groups, the raw axes are the longer.
            same = values[(slice(None), *map(slice, record.posterior[name].shape))]
            raw.append(same.reshape(len(same), -1)[:, :size])
            rows += range(start, start + size)
        start += size
    if (positions := stored(record, "position")) is not None and raw:
        before = _of_main_mode(record, np.hstack(raw), positions, is_quick)
        table.fill(rows, r_hat_before=before.r_hat, ess_before=before.ess)
        notes += _mixing_notes("before", before, by_mode.draws[is_main].sum(), chains)
        looks_better = table["ess_before"] * after.used > 2 * table["ess"] * before.used
        if 3 * looks_better.sum() > len(rows):
            notes.append("ESS is higher before because frequent switching makes raw draws look independent.")
    if after.chains == 1:
        notes.append("With one chain, R-hat compares its quarters.")
    return notes


def _of_main_mode(record: Record, values: np.ndarray, positions: np.ndarray, is_quick: bool) -> Convergence:
    """For raw draws at these positions in the input."""
    by_mode = ByMode.of(record)
    is_main = (
        by_mode.modes[np.searchsorted(np.cumsum(by_mode.draws), positions, side="right")] == by_mode.main
    )
    return convergence(values[is_main], np.searchsorted(positions[is_main], chain_starts(record)), is_quick)


def _add_worked_back(
    table: Table, record: Record, sizes: Mapping[str, int], engine: Engine, is_quick: bool
) -> list[str]:
    """R-hat and ESS before, for the variables of a factor model that the sample of raw draws lacks."""
    if vocabulary_of(record.info).is_mixture:
        return []
    starts, notes, start = chain_starts(record), [], 0
    for name, size in sizes.items():
        rows = min(size, MIXING_ROWS - start)
        own, is_missing = slice(start, start + rows), rows > 0 and raw_values(record, name) is None
        if is_missing and name not in moved_names(record.info):
            table.fill(own, r_hat_before=table["r_hat"][own], ess_before=table["ess"][own])
        elif is_missing and (raw := unaligned(record, name)) is not None:
            positions = in_runs(record, prod(raw.shape))
            [values] = engine.map(SUMMARISING.title, read_at, [raw], positions, np.arange(rows))
            before = _of_main_mode(record, values, positions, is_quick)
            table.fill(own, r_hat_before=before.r_hat, ess_before=before.ess)
            notes += _mixing_notes(f"of {name} before", before, len(record), len(starts) - 1)
        start += size
    return notes


def _mixing_notes(when: str, mixing: Convergence, draws: int, chains: int) -> list[str]:
    used = mixing.used
    if not used:
        return [f"There are too few draws for R-hat and ESS {when}."]
    if used == draws:
        return []
    which = f"{mixing.chains} of the {chains}" if mixing.chains < chains else f"the {chains}"
    each = f": {mixing.draws:,} each from {which} chains" if chains > 1 else ""
    return [f"R-hat and ESS {when} are those of a sample of {used:,} of the {draws:,} draws{each}."]
