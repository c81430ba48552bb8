"""The hypotheses from which a search without labels starts: one rule each, such as "axis 0 of mu"."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dpivot._chain.sampling import evenly
from dpivot._matching.scales import moments, straight_scales
from dpivot._matching.transformation import Transformation
from dpivot._model.rules import Rule
from dpivot._relabel.choice.blocks import may_have_blocks, track_rule
from dpivot._relabel.choice.candidates import Size, candidates, changes_values
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import SampledVariable
from dpivot._relabel.features import Source

# So many components are sought along any axis, in a flat matrix and in blocks. A longer axis is mostly one of
# units, and slow to match. It is tried if nothing else holds up, and past `LONGEST_AXIS` only if named.
MOST_COMPONENTS, MOST_IF_FLAT, MOST_IN_BLOCKS = 64, 16, 8
LONGEST_AXIS = 512
# Blocks are sought in vectors up to this length, on so many draws.
LONGEST_VECTOR, SCREENED_DRAWS = 64, 256
# For each number of components, so many hypotheses of whole axes are fitted, and so many of blocks.
MOST_LEADERS = 3


class AxisHypothesis(NamedTuple):
    """That `source` has the components of a variable. `promise` is roughly what matching could gain."""

    sampled: SampledVariable
    source: Source
    promise: float


def component_counts(sampled: Sequence[SampledVariable], fixed: tuple[int, ...]) -> list[int]:
    """The numbers of exchangeable components that the shapes allow."""
    lengths = {length for each in sampled for length in each.subject.shape}
    if fixed:
        return sorted(length - len(fixed) for length in lengths if max(len(fixed) + 1, fixed[-1]) < length)
    vectors = {each.subject.shape[0] for each in sampled if len(each.subject.shape) == 1}
    counts = {length for length in lengths if 2 <= length <= MOST_COMPONENTS}
    counts |= {count for count in range(2, MOST_IF_FLAT + 1) for length in vectors if length % count == 0}
    return sorted(counts | set(range(2, min(MOST_IN_BLOCKS + 1, max(vectors, default=0)))))


def leaders(sampled: Sequence[SampledVariable], stated: Stated, size: Size) -> list[AxisHypothesis]:
    """The most promising hypotheses for one number of components."""
    whole, tracks = [], []
    for each in sampled:
        # Indicators trade places in many models, and any number that changes its sign fits a contrast.
        if each.subject.is_text or np.isin(each.present, (0, 1)).all():
            continue
        is_stated = stated.covers(each.subject)
        for candidate in stated.allowed(each.subject, candidates(each, [size])):
            rule = candidate[0].rule if candidate else None
            if rule is not None and (is_stated or (not changes_values(candidate) and _is_whole(rule, size))):
                whole += _hypothesis(each, rule, size)
        if not is_stated and may_have_blocks(each) and size.components <= MOST_IN_BLOCKS:
            tracks += [
                one for rule in _best_tracks(each, size.components) for one in _hypothesis(each, rule, size)
            ]
    return [
        each
        for kind in (whole, tracks)
        for each in sorted(kind, key=lambda each: -round(each.promise, 6))[:MOST_LEADERS]
    ]


def paying_order(hypothesis: AxisHypothesis, chains: np.ndarray) -> np.ndarray | None:
    """The permutations that sort by a feature, if they gain more nats than they take to write down."""
    sampled, source, _ = hypothesis
    values = source.values([sampled.blocks[name] for name in source.rule.members])[:, :, :MOST_LEADERS]
    gains = len(values) / 2 * _gain_by_sorting(straight_scales(values)(values), 1e-6)
    order = Transformation(np.argsort(values[:, :, gains.argmax()], axis=1, kind="stable"))
    return order.permutation if gains.max() > order.description_length(chains, values.shape[1]) else None


def _is_whole(rule: Rule, size: Size) -> bool:
    return rule.fixed in ((), size.fixed) and (rule.is_plain or size.components <= MOST_IF_FLAT)


def _hypothesis(sampled: SampledVariable, rule: Rule, size: Size) -> list[AxisHypothesis]:
    """None where every component keeps its rank in all draws."""
    if (source := Source.of(rule, sampled)) is None:
        return []
    values = source.values([sampled.blocks[name] for name in rule.members])[:, :, :MOST_LEADERS]
    if values.shape[1] != size.components:
        return []
    gains = _gain_by_sorting(straight_scales(values)(values), 1e-6)
    promise = float(gains.max() or gains.min())
    return [AxisHypothesis(sampled, source, promise)] if promise else []


def _best_tracks(sampled: SampledVariable, components: int) -> Iterator[Rule]:
    length = sampled.subject.shape[0]
    if not components < length <= LONGEST_VECTOR:
        return
    tracks = np.array(
        [
            start + stride * np.arange(components)
            for stride in range(1, length // components + 1)
            for start in range(length - stride * (components - 1))
        ]
    )
    values = sampled.values[evenly(len(sampled.values), SCREENED_DRAWS)][:, tracks.T]
    gains = _gain_by_sorting(values, sampled.resolution)
    for track in tracks[np.argsort(-gains.round(6), kind="stable")[:MOST_LEADERS]]:
        yield track_rule(sampled.subject, track.tolist())


def _gain_by_sorting(values: np.ndarray, resolution: float) -> np.ndarray:
    """For each feature of (draw, component, feature): how far sorting lowers the logs of the variances."""
    raw, ordered = (np.log(moments(each)[2] + resolution**2) for each in (values, np.sort(values, axis=1)))
    is_seen = moments(np.sort(values, axis=1))[0] > 1
    return ((raw.mean(axis=0) - ordered) * is_seen).sum(axis=0).round(9)
