"""What can be said of a chain in which no switching was found. The proof runs on its raw draws."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from dpivot import _margins as margins
from dpivot._chain.sampling import evenly
from dpivot._errors import InputError, listing
from dpivot._relabel.by_parameters.leaders import LONGEST_AXIS
from dpivot._relabel.choice.doubts import with_faults
from dpivot._relabel.choice.fault_messages import HOW_TO_STATE, remedy_for
from dpivot._relabel.choice.findings import unexamined
from dpivot._relabel.choice.reading import search_on
from dpivot._relabel.choice.sample import EVEN_DRAWS, Sample
from dpivot._relabel.choice.score import Scores
from dpivot._relabel.choice.search import RuleSearch
from dpivot._relabel.choice.stated import Stated
from dpivot._relabel.choice.subjects import Subject
from dpivot._relabel.problem import Problem
from dpivot._relabel.proof.completeness import LONGEST_AXIS as MOST_FACTORS
from dpivot._relabel.proof.examination import Test
from dpivot._relabel.proof.r_hat import r_hat
from dpivot._relabel.proof.symmetries import Symmetry
from dpivot._relabel.relabelling import RunWarning

# The R-hat of fewer sampled draws is mostly noise, and that of more entries takes too long.
FEWEST_FOR_R_HAT, MOST_ENTRIES = 100, 256


class NothingSwitches(InputError):
    """Raised by a method that finds no permutations. `search` has the raw draws, for the proof."""

    def __init__(self, problem: Problem) -> None:
        super().__init__("No label switching was found.")
        weights = problem.source.weights
        draws = evenly(problem.draws, EVEN_DRAWS) if weights is None else weights.typical(EVEN_DRAWS)
        sample = Sample.at(draws, problem.source.chains)
        constraints = {each.name: each for each in problem.mixture.turned}
        self.search = search_on([problem], sample, Stated([{}], constraints))


def refusal(problem: Problem, search: RuleSearch, of_modes: RunWarning | None = None) -> InputError:
    draws = search.sample.draws
    by_symmetry: dict[Symmetry | None, list[str]] = defaultdict(list)
    for decision in with_faults(search, search.decisions):
        assert decision.fault is not None
        by_test = Symmetry.ORDER if decision.fault.test is Test.ORDER else None
        by_symmetry[decision.fault.symmetry or by_test] += decision.subject.members
    single = [each.scores for each in search.decisions]
    worst, name = max(
        ((_worst_r_hat(each, len(draws)), each.sampled.subject.name) for each in single), default=(0, "")
    )

    reasons = (
        [f"R-hat reaches {worst:.2f}, for {name}."]
        if worst > margins.R_HAT or (worst and by_symmetry)
        else []
    )
    for symmetry, names in by_symmetry.items():
        if symmetry is None:
            reasons.append(f"The draws of {listing(names)} disagree: they may be in different modes.")
        else:
            reasons.append(f"The draws of {listing(names)} seem to differ by {symmetry.value}.")
    by_reason: dict[str, list[str]] = defaultdict(list)
    for name, reason in unexamined([problem], search, search.decisions).items():
        by_reason[reason].append(name)
    reasons += [f"Not examined: {listing(names)} ({reason})." for reason, names in by_reason.items()]
    faulty = [each.subject for each in search.decisions if each.fault]
    reasons += _too_long(faulty) + _too_many_factors(search)

    sampled = f" in {len(draws):,} draws from all over the chain" if problem.draws > len(draws) else ""
    opening = (
        f"No label switching was found{sampled} (the variables are: {listing(problem.mixture.variables)})."
    )
    labels = (
        ""
        if problem.counted is not None
        else " If you saved each unit's label or class probabilities, name them with `--z` or "
        "`--probabilities`; or let dpivot compute them from `--data` and `--family`."
    )
    if not reasons and of_modes is None:
        agree = f", with an R-hat of at most {worst:.2f}" if worst else ""
        return InputError(
            f"{opening} Every variable was examined, and the chains agree{agree}, so you can use the draws "
            "as they are. Components that overlap much can switch unseen: to match them anyway, name one of "
            f"their parameters with `--permute NAME:AXIS` or `--components`.{labels}"
            + "".join(f" {text}" for text in _too_long([each.subject for each in search.decisions]))
        )
    remedies = [HOW_TO_STATE if each is None else remedy_for(each) for each in by_symmetry]
    if HOW_TO_STATE in remedies:
        remedies.append(f"If not, sample for longer.{labels}")
    elif not remedies:
        remedies = [
            "Sample for longer, or raise `--burn-in`." if worst > margins.R_HAT else "",
            "If components switch unseen, name one of their parameters with `--permute NAME:AXIS` or "
            f"`--components`.{labels}",
        ]
    remedies.sort(key=lambda text: text.startswith("If"))
    text = " ".join(
        [opening, "But do not trust the draws yet.", *reasons, *filter(None, dict.fromkeys(remedies))]
    )
    return InputError(text if of_modes is None else f"{text}\n{of_modes.text}")


def _too_long(subjects: Sequence[Subject]) -> list[str]:
    if not (names := [each.name for each in subjects if max(each.shape, default=0) > LONGEST_AXIS]):
        return []
    return [
        f"An axis of over {LONGEST_AXIS} entries, as in {listing(names)}, is taken for components only if it "
        "is named."
    ]


def _too_many_factors(search: RuleSearch) -> list[str]:
    """The sample has only a corner of such a matrix, in which no rotation shows."""
    names = [
        each.subject.name
        for each in search.sampled
        if len(each.subject.shape) > 1 and min(each.subject.shape) > MOST_FACTORS and (each.present < 0).any()
    ]
    cause = f"both axes have over {MOST_FACTORS} entries"
    return [f"Not examined for signs or a rotation: {listing(names)} ({cause})."] if names else []


def _worst_r_hat(scores: Scores, draws: int) -> float:
    """Zero where there is none. Chains are cut to the shortest, and a single one is compared in parts."""
    chains, values = scores.sample.chains, scores.sampled.values
    lengths = np.bincount(chains)
    usable = np.flatnonzero(lengths >= max(4, lengths.max() / 4))
    if len(chains) < min(draws, FEWEST_FOR_R_HAT) or not len(usable):
        return 0.0
    flat = values.reshape(len(values), -1)
    flat = flat[:, np.isfinite(flat).all(axis=0) & (flat != flat[0]).any(axis=0)]
    flat = flat[:, evenly(flat.shape[1], MOST_ENTRIES)]
    if not flat.size:
        return 0.0
    stacked = np.stack([flat[chains == chain][: lengths[usable].min()].T for chain in usable], axis=1)
    with np.errstate(all="ignore"):
        return float(np.nan_to_num(r_hat(stacked), nan=0.0, posinf=np.inf).max())
