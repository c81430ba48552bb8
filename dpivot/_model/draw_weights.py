"""Which variable, if any, says how much each draw counts."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dpivot._chain.source import Source
from dpivot._chain.trace import POSTERIOR, SAMPLE_STATS
from dpivot._chain.variable import Variable, each_draw
from dpivot._chain.weights import LOG_WEIGHT, DrawWeights, as_shares, blocks, resample, totals_of
from dpivot._errors import InputError, listing
from dpivot._formatting import plain
from dpivot._options import ReadOptions
from dpivot._readers.storable_names import safe_name
from dpivot._spelling import option

NONE = "none"
# The name in R's package posterior.
OF_POSTERIOR = ".log_weight"
# What nested samplers record beside the weights. It climbs through the run, and is no part of the model.
NESTED_STATISTICS = ("logl", "logw", "logvol", "logz", "logzerr", "information", "bootstrapped_weights")
# What else dynesty's results have for each of their `samples`.
DYNESTY_STATISTICS = (
    *("ncall", "scale", "blob", "bound_iter"),
    *("samples_id", "samples_it", "samples_n", "samples_batch", "samples_bound"),
)
# The same points before the prior's transform, by the name of the parameters.
UNIT_CUBES = {"samples": "samples_u", "points": "upoints"}
# The sum of shares that were written with three digits.
TOTAL_ERROR = 1e-2
RESAMPLED = 1 << 14


class _Named(NamedTuple):
    name: str
    variable: Variable
    are_logs: bool


def with_draw_weights(source: Source, options: ReadOptions) -> Source:
    """The source with its `weights`, which leave the posterior for the sampler's statistics."""
    stated, is_whole = options.draw_weights, not options.burn_in and options.thin == 1
    if stated == NONE:
        return source
    statistics = dict(source.sections.get(SAMPLE_STATS, {}))
    scalars = {
        name: each
        for name, each in {**source.posterior, **statistics}.items()
        if not each.shape and each.dtype.kind in "iuf"
    }
    named = _recognised(source, scalars, is_whole) if stated is None else _stated(stated, scalars)
    if named is None:
        return source
    logs = each_draw(partial(_logs, named.are_logs), named.variable)
    log_total = _log_total(source, named, logs)
    shares = as_shares(logs, log_total)
    others = [*NESTED_STATISTICS] if "logl" in scalars else []
    others += DYNESTY_STATISTICS if {"logwt", "samples"} <= source.posterior.keys() else ()
    posterior = dict(source.posterior)
    statistics |= {name: posterior.pop(name) for name in (named.name, *others) if name in posterior}
    if not posterior:
        raise InputError(
            "The input has the weights of its draws, but no parameters or labels. Save those too."
        )
    name, notes = named.name, source.notes
    for parameters, cube in UNIT_CUBES.items():
        if parameters in posterior and posterior.pop(cube, None) is not None:
            notes += (f"{cube} is left out, since it is only {parameters} in the sampler's unit cube.",)
    if name == safe_name(OF_POSTERIOR):
        del statistics[name]
        name, notes = OF_POSTERIOR, tuple(note for note in notes if not note.startswith(repr(OF_POSTERIOR)))
    note = (
        f"The draws are weighted by {plain(name)}{', on the log scale' * named.are_logs}, and are worth "
        f"{totals_of(shares)[1]:,.0f} equal ones. Estimates, membership and plots of parameters use the "
        "weights; clusterings count every draw alike. R-hat is left out, since it needs a Markov chain. If "
        f"these are no weights of draws, add `{option('draw_weights', NONE)}`."
    )
    return replace(
        source,
        sections={**source.sections, POSTERIOR: posterior, SAMPLE_STATS: statistics | {LOG_WEIGHT: logs}},
        weights=DrawWeights(name, logs, log_total, resample(shares, RESAMPLED)),
        notes=(*notes, note),
    )


def _recognised(source: Source, scalars: Mapping[str, Variable], is_whole: bool) -> _Named | None:
    """Those of posterior, dynesty, UltraNest or dpivot. Shares sum to one if the chain `is_whole`."""
    # Among the parameters, `log_weight` may be a component's, and `logwt` a coefficient.
    is_evident = {
        safe_name(OF_POSTERIOR): True,
        LOG_WEIGHT: LOG_WEIGHT in source.sections.get(SAMPLE_STATS, {}),
        "logwt": "logl" in scalars or "samples" in source.posterior,
    }
    for name in is_evident:
        if name in scalars and is_evident[name]:
            return _Named(name, scalars[name], are_logs=True)
    for name in ("weight", "weights"):
        if name in scalars:
            total, runs = (
                sum(float(each.sum()) for _, each in blocks(scalars[name])),
                len(source.chains.names),
            )
            # Those of a component would sum to a good share of the number of draws.
            least = 0 if "logl" in scalars and not is_whole else 1 - TOTAL_ERROR
            if (
                least < total / runs < 1 + TOTAL_ERROR
                and min(each.min() for _, each in blocks(scalars[name])) >= 0
            ):
                return _Named(name, scalars[name], are_logs=False)
    return None


def _stated(text: str, scalars: Mapping[str, Variable]) -> _Named:
    name, _, scale = text.rpartition(":")
    if scale not in ("log", "plain"):
        name, scale = text, "log" if "log" in text.lower() else "plain"
    if (name := name if name in scalars else safe_name(name)) not in scalars:
        raise InputError(
            f"`--draw-weights` names {text!r}, but the variables with one number for each draw are: "
            f"{listing(scalars, 20)}. Give one of those."
        )
    return _Named(name, scalars[name], scale == "log")


def _logs(are_logs: bool, values: np.ndarray) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return values.astype(np.float64) if are_logs else np.log(values, dtype=np.float64)


def _log_total(source: Source, named: _Named, logs: Variable) -> float:
    total = -np.inf
    for start, block in blocks(logs):
        if len(bad := np.flatnonzero(np.isnan(block) | np.isposinf(block))):
            draw = start + int(bad[0])
            value = named.variable.read(draw, draw + 1)[0]
            remedy = (
                f"If they are logs, add `{option('draw_weights', f'{named.name}:log')}`."
                if value < 0
                else f"Mend that draw, or count all draws alike with `{option('draw_weights', NONE)}`."
            )
            place = source.chains.place(draw)
            raise InputError(
                f"The draws are weighted by {named.name}, which is {value:g} in {place}. {remedy}"
            )
        # One at a time, so that the sum does not depend on the chunks.
        total = float(np.logaddexp.reduce(block, initial=total))
    if total == -np.inf:
        raise InputError(
            f"The draws are weighted by {named.name}, but no draw has any weight. Give a smaller "
            "`--burn-in`, or name the weights with `--draw-weights`."
        )
    return total
