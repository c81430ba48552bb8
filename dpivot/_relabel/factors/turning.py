"""The target that the draws are turned to, and the pass that gives each its signs or its rotation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import middles
from dpivot._chain.variable import Variable, repeated
from dpivot._engine.outline import Pass, Reads
from dpivot._engine.passes import Block, Tally
from dpivot._engine.selection import Request, fetch_all
from dpivot._errors import InputError, listing
from dpivot._formatting import counted, percent
from dpivot._matching.procrustes import Freedom, by_convention, match, mean_of_aligned
from dpivot._matching.transformation import Transformation
from dpivot._model.rules import Rule
from dpivot._relabel.factors.finding import fits_target
from dpivot._relabel.factors.loadings import Loadings, as_matrices
from dpivot._relabel.matching import every_draw
from dpivot._relabel.problem import Problem
from dpivot._relabel.relabelling import Relabelling, RunWarning, label_dtype

WHEN = "signs or rotations differ between the draws"
AVERAGING = Pass("Averaging the loadings", when=WHEN)
TURNING = Pass("Turning", Reads.PARAMETERS, when=WHEN)
# The mean is taken over so many draws, as far as they fit into so many values.
FEWEST_DRAWS, MOST_DRAWS, MOST_VALUES = 16, 1000, 1 << 20
UNDONE = {Freedom.SIGNS: "signs", Freedom.ORDER_AND_SIGNS: "order and signs", Freedom.ROTATION: "rotation"}


def of_factors(
    problem: Problem, loadings: Loadings, reference: np.ndarray | None, may_reorder: bool
) -> Relabelling:
    """The relabelling whose groups are the factors. With `may_reorder`, they always get the usual order."""
    freedom, factors = loadings.freedom, loadings.factors
    mean = mean_of_aligned(_sampled(problem, loadings)[0], freedom)
    final = max(freedom, Freedom.ORDER_AND_SIGNS if may_reorder else Freedom.SIGNS)
    target = _final_target(loadings, mean, final, reference)
    # Where the order never changes, every draw takes the one that leads to the target.
    order = match(mean[None], target, final).order.rows[0]
    given = None
    if freedom is Freedom.SIGNS:
        given = repeated(order.astype(label_dtype(factors)), problem.draws)
    turned = _turned(problem, loadings, target, given)
    identity = repeated(np.arange(factors, dtype=label_dtype(factors)), problem.draws)
    relabelling = every_draw(problem, turned.get("permutation", given or identity), factors)
    return _with_turns(
        replace(relabelling, is_numbered=True), loadings, turned, reference, of_components=False
    )


def of_components(
    problem: Problem, loadings: Loadings, relabelling: Relabelling, reference: np.ndarray | None
) -> Relabelling:
    """A mixture's relabelling, with a sign for each of its groups."""
    order = relabelling.transformations(relabelling.if_all_kept or relabelling.permutation)
    values, rows = _sampled(problem, loadings, order)
    mean = mean_of_aligned(Transformation.from_rows(rows).act(values, 1), Freedom.SIGNS)
    target = _final_target(loadings, mean, Freedom.SIGNS, reference)
    return _with_turns(
        relabelling, loadings, _turned(problem, loadings, target, order), reference, of_components=True
    )


def _sampled(problem: Problem, loadings: Loadings, *more: Variable) -> list[np.ndarray]:
    """The loadings with all their rows in some draws, and any further variables in the same."""
    most, weights = min(MOST_DRAWS, max(FEWEST_DRAWS, MOST_VALUES // loadings.size)), problem.source.weights
    draws = middles(problem.draws, most) if weights is None else weights.typical(most)
    variables = _variables(problem, loadings)
    values = fetch_all(
        problem.engine, AVERAGING.title, [Request(each, draws) for each in (*variables.values(), *more)]
    )
    blocks = {
        name: np.where(np.isfinite(each), each, 0) for name, each in zip(variables, values, strict=False)
    }
    return [as_matrices(loadings.rules, loadings.units, blocks), *values[len(variables) :]]


def _variables(problem: Problem, loadings: Loadings) -> dict[str, Variable]:
    return {name: problem.mixture.variables[name] for rule in loadings.rules for name in rule.members}


def _final_target(
    loadings: Loadings, mean: np.ndarray, freedom: Freedom, reference: np.ndarray | None
) -> np.ndarray:
    """The mean, turned once: to the user's reference, or else by the convention."""
    if reference is None:
        return by_convention(mean, freedom)
    subject, rule = loadings.variables[0].sampled.subject, loadings.rules[0]
    if not fits_target(loadings, reference.shape):
        raise InputError(
            f"`--reference` has the shape {reference.shape}, but the loadings in {subject.name} have "
            f"{subject.shape} in each draw. Give one number for each of those."
        )
    whole = reference.reshape(1, *subject.shape)
    blocks = dict(zip(rule.members, whole.swapaxes(0, 1) if subject.is_family else [whole], strict=True))
    [wanted] = as_matrices([rule], [1.0], blocks)
    return match(mean[None], wanted[:, : mean.shape[1]], freedom).act(mean[None], 1)[0]


def _turned(
    problem: Problem, loadings: Loadings, target: np.ndarray, order: Variable | None
) -> dict[str, Variable]:
    """With an `order`, only the signs are sought."""
    task = _Turning(
        loadings.rules, tuple(loadings.units), target, Freedom.SIGNS if order else loadings.freedom
    )
    variables = _variables(problem, loadings) | ({} if order is None else {_ORDER: order})
    return dict(problem.engine.sweep(TURNING.title, task, variables).per_draw)


# No variable of a chain can have this name.
_ORDER = "/order"


@dataclass(frozen=True, eq=False)
class _Turning:
    rules: tuple[Rule, ...]
    units: tuple[float, ...]
    target: np.ndarray
    freedom: Freedom

    def __call__(self, blocks: Iterator[Block]) -> Tally:
        return Tally.join(*(Tally(per_draw=self._turn(block)) for block in blocks))

    def _turn(self, block: Block) -> dict[str, np.ndarray]:
        values = as_matrices(self.rules, self.units, block)
        if self.freedom is Freedom.ROTATION:
            return {"rotation": match(values, self.target, self.freedom).rows}
        raw_signs, given = np.ones((len(values), values.shape[2]), np.int8), _ORDER in block.variables
        if given:
            values = Transformation.from_rows(block[_ORDER]).act(values, 1)
        order, signs = match(values, self.target, self.freedom).rows.swapaxes(0, 1)
        np.put_along_axis(raw_signs, block[_ORDER] if given else order, signs, axis=1)
        return {"raw_signs": raw_signs} | (
            {} if given else {"permutation": order.astype(label_dtype(order.shape[1]))}
        )


def _with_turns(
    relabelling: Relabelling,
    loadings: Loadings,
    turned: dict[str, Variable],
    reference: np.ndarray | None,
    of_components: bool,
) -> Relabelling:
    names = [rule.name for rule in loadings.rules]
    undone = UNDONE[Freedom.SIGNS if of_components else loadings.freedom]
    if reference is not None:
        convention = "They were then brought as near to the reference as they can be."
    elif loadings.freedom is Freedom.ROTATION:
        convention = "Their mean was turned to simple structure, by varimax."
    else:
        convention = "The signs were chosen so that the large loadings are mostly positive."
    if fixed := loadings.rules[0].fixed:
        convention += (
            f" Entry {listing(fixed)} of that axis never moves, so it may be no factor, and stays as it is. "
            "If it is one, name the axis with `--flip NAME:AXIS`."
        )
    what = "each group" if of_components else counted(loadings.factors, "factor")
    note = f"The draws were aligned by the {undone} of {what} in {listing(names)}. {convention}"
    return replace(
        relabelling,
        raw_signs=turned.get("raw_signs"),
        rotation=turned.get("rotation"),
        factors={
            "undone": undone,
            "count": loadings.factors,
            "loadings": names,
            "of_components": of_components,
        },
        rules=(*relabelling.rules, *loadings.rules),
        notes=(*relabelling.notes, note),
        warnings=(*relabelling.warnings, *_weak_factors(loadings)),
    )


def _weak_factors(loadings: Loadings) -> list[RunWarning]:
    """A factor whose loadings are near zero takes whichever sign its noise has."""
    errors = loadings.errors
    if loadings.freedom is Freedom.ROTATION or not (weak := int(np.count_nonzero(errors > margins.OVERLAP))):
        return []
    names = tuple(name for rule in loadings.rules for name in rule.members)
    text = (
        f"In {listing(names)}, the loadings of {counted(weak, 'factor')} are too near zero, or too like "
        f"another's, to show their sign and place. Those are wrong in up to {percent(errors.max())} of the "
        "draws. Their estimates lie too far from zero, with intervals that are too narrow. Fit fewer factors."
    )
    return [RunWarning(text, names, "a factor is too weak to show its sign")]
