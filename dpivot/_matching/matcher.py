"""The one loop that matches draws to groups: estimate the groups, match every draw to them, and repeat.

Each kind of evidence (labels, class probabilities, parameters) gives costs in nats, and the costs add.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from dpivot import _margins as margins
from dpivot._kernels.assignment import solve_assignment
from dpivot._kernels.costs import cheapest, error_probabilities
from dpivot._matching.transformation import Transformation

# A chain is judged for steadiness by at least so many sampled draws.
FEWEST_IN_CHAIN = 24
# So many costs are held at once.
MOST_COSTS = 1 << 21
# Costs within so many nats differ by rounding alone.
TIE = 1e-4


class Template(Protocol):
    """What the groups look like in one kind of evidence. `weight`, at most 1 for evidence whose entries are
    correlated, turns its costs into log odds.
    """

    @property
    def weight(self) -> float: ...

    def cost(self, values: Any) -> np.ndarray:
        """The negative log likelihood, as a new array (draw, group, component)."""


class Evidence(NamedTuple):
    """Some draws' values, and ``estimate(values, permutation)``, which gives their template."""

    values: np.ndarray
    estimate: Callable[[np.ndarray, np.ndarray], Template]


class Match(NamedTuple):
    """``permutation[draw, group]``, with what it was chosen by.

    `prior` is each draw's log odds against another permutation before its values are seen.
    """

    permutation: np.ndarray
    cost: np.ndarray
    prior: np.ndarray

    @property
    def transformation(self) -> Transformation:
        return Transformation(self.permutation)

    def error_probability(self) -> np.ndarray:
        """For (draw, group), the probability that the group should have another group's component."""
        return error_probabilities(self.cost, self.permutation, self.prior, margins.CERTAIN)


@dataclass(frozen=True, eq=False)
class Matcher:
    """``usual[chain]`` is a chain's most frequent permutation, and `steadiness` its prior log odds.

    Where groups overlap, a draw's cheapest permutation is now and then the wrong one. Most chains of a
    gradient sampler never switch, and matching their draws one by one would add that noise for nothing.
    """

    templates: Mapping[str, Template]
    usual: np.ndarray
    steadiness: np.ndarray

    def match(self, values: Mapping[str, Any], chains: np.ndarray, among: np.ndarray | None = None) -> Match:
        """`chains` has the chain of each draw. With `among`, only those components are put in order."""
        is_sampled, chains = chains < len(self.usual), np.minimum(chains, len(self.usual) - 1)
        cost, usual = _cost(self.templates, values), self.usual.take(chains, axis=0)
        if among is not None and among.shape[1] < cost.shape[2]:
            is_barred = np.ones((len(cost), cost.shape[2]), bool)
            np.put_along_axis(is_barred, among, False, axis=1)
            cost += np.where(is_barred, np.inf, 0)[:, None]
        best = np.array(usual if among is None else among, np.int32, order="C")
        return _held(cost, best, usual, cheapest(cost, usual, best), self.steadiness[chains] * is_sampled)


def in_parts(draws: int, components: int) -> list[slice]:
    """Parts of so many draws whose costs stay in the processor's cache."""
    step = max(1, MOST_COSTS // 16 // components**2)
    return [slice(start, start + step) for start in range(0, draws, step)]


def fit_matcher(
    evidence: Mapping[str, Evidence], chains: np.ndarray, starts: Sequence[np.ndarray], rounds: int
) -> tuple[Matcher, Match]:
    """The best fit to a sample of draws, from each of some starting permutations.

    `chains` has the chain of each sampled draw, in increasing order.
    """
    fits = (_fit(evidence, chains, np.array(start, np.int32, order="C"), rounds) for start in starts)
    best = next(fits)
    shortest = _code_length(evidence, chains, *best) if len(starts) > 1 else 0.0
    for fit in fits:
        # Rounding must not decide between starts that end alike.
        if (length := _code_length(evidence, chains, *fit)) < shortest - 1e-3:
            best, shortest = fit, length
    return best


def _fit(
    evidence: Mapping[str, Evidence], chains: np.ndarray, permutation: np.ndarray, rounds: int
) -> tuple[Matcher, Match]:
    values = {name: each.values for name, each in evidence.items()}
    rows = np.split(np.arange(len(chains)), np.searchsorted(chains, np.arange(1, chains.max() + 1)))
    for _ in range(rounds):
        templates = {name: each.estimate(each.values, permutation) for name, each in evidence.items()}
        cost, best = _cost(templates, values), permutation.copy()
        usual = _usual(permutation, chains, rows, cost.shape[2])
        odds = cheapest(cost, usual[chains], best)
        matcher = Matcher(templates, usual, np.array([_steadiness(odds[each]) for each in rows]))
        match = _held(cost, best, usual[chains], odds, matcher.steadiness[chains])
        if np.array_equal(match.permutation, permutation):
            break
        permutation = match.permutation
    return matcher, match


def _cost(templates: Mapping[str, Template], values: Mapping[str, Any]) -> np.ndarray:
    total = None
    for name, each in templates.items():
        cost = each.cost(values[name])
        if each.weight != 1:
            cost *= each.weight
        total = cost if total is None else np.add(total, cost, out=total)
    assert total is not None
    return total


def _held(
    cost: np.ndarray, best: np.ndarray, usual: np.ndarray, odds: np.ndarray, steadiness: np.ndarray
) -> Match:
    """A draw keeps its chain's usual permutation unless the odds against that outweigh the steadiness."""
    is_held = odds < steadiness - TIE
    permutation = np.where(is_held[:, None], usual, best) if is_held.any() else best
    return Match(permutation, cost, np.where(is_held, steadiness, 0))


def _usual(
    permutation: np.ndarray, chains: np.ndarray, rows: Sequence[np.ndarray], components: int
) -> np.ndarray:
    """For each chain, the permutation that agrees most with those of its draws."""
    groups = permutation.shape[1]
    usual = np.tile(np.arange(groups, dtype=np.int32), (len(rows), 1))
    for chain in np.flatnonzero(np.bincount(chains) >= FEWEST_IN_CHAIN).tolist():
        cells = np.arange(groups) * components + permutation[rows[chain]]
        counts = np.bincount(cells.ravel(), minlength=groups * components).reshape(groups, components)
        usual[chain] = solve_assignment(-counts.astype(np.float64))
    return usual


def _steadiness(odds: np.ndarray) -> float:
    """The log odds that a chain's draw has its usual permutation, from each draw's log odds against.

    They are the maximum likelihood estimate, or certain unless a likelihood ratio test rejects that. Where
    the draws favour no permutation, nothing shows that the chain is steady.
    """
    if len(odds) < FEWEST_IN_CHAIN or np.median(odds) > -(margins.SAME_MEAN**2):
        return 0.0
    tried = np.arange(margins.CERTAIN + 1)[:, None]
    fits = (np.logaddexp(tried, odds.clip(-100, 100)) - np.logaddexp(tried, 0)).sum(axis=1)
    if fits.max() - fits[0] <= margins.LOG_BAYES_FACTOR:
        return 0.0
    return float(fits.argmax()) if fits.max() - fits[-1] > margins.LOG_BAYES_FACTOR else margins.CERTAIN


def _code_length(
    evidence: Mapping[str, Evidence], chains: np.ndarray, matcher: Matcher, match: Match
) -> float:
    """The nats that it takes to write down the permutations, and the values given those."""
    cost = sum(each.cost(evidence[name].values) for name, each in matcher.templates.items())
    chosen = np.take_along_axis(np.asarray(cost), match.permutation[:, :, None], axis=2)
    return float(chosen.sum()) + match.transformation.description_length(chains, match.cost.shape[2])
