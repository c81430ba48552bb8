"""Run dpivot on a model with the model's options, and judge what it gives and says.

A result is **right** if `faults` finds none, and if it keeps every draw of a model with nothing to undo.
Otherwise it is **warned** if every variable that is not right is named, and **silently wrong** if not. A
variable is named by a warning, by being among the suspects, or by the state "doubtful" or "not examined".
One name stands for its numbered family.

An `InputError` that says "use the draws as they are" is right if the model has nothing to undo, and
**falsely cleared** if it has. Any other is **refused**, but is right if it reports R-hat in autocorrelated
chains with nothing to undo. Any other error is **crashed**.

A warning on a right result is **false**, unless it reports one of these facts: under half of the draws are
kept; the groups of a weakly separated model overlap; R-hat is high in autocorrelated chains. A doubtful or
unexamined variable in a right result with no warning counts as a false warning too.
"""

import re
import warnings
from dataclasses import dataclass, replace

import numpy as np

import dpivot
from tests.models.faults import faults
from tests.models.generator import generate
from tests.models.model import Labelling

RIGHT, REFUSED, WARNED, SILENTLY_WRONG, FALSELY_CLEARED, CRASHED = CLASSES = (
    "right",
    "refused",
    "warned",
    "silently wrong",
    "falsely cleared",
    "crashed",
)
FAILURES = (SILENTLY_WRONG, FALSELY_CLEARED, CRASHED)
ALL_CLEAR = "use the draws as they are"
KEPT = r"draws .*kept"
# Advice on how to state a rule does not name a variable called `state`.
STATE_AS_VERB = r"\bto state\b|\bstate (?:it|its|one|the|their|them|a)\b"


@dataclass(frozen=True)
class Outcome:
    verdict: str
    cause: str = ""
    false_warnings: tuple[str, ...] = ()
    result: dpivot.Result | None = None
    modes: int = 1  # as the result or the refusal says


def judge(model, **options):
    """`options` are given to `dpivot.relabel` beside the model's own."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dpivot.RelabellingWarning)
        try:
            result = dpivot.relabel(model.fit(), **model.options | options)
            said = result.diagnostics().warnings
            sections = {
                name: _section(model, result, name) for name in {part.section for part in model.parts}
            }
        except dpivot.InputError as error:
            modes = re.search(r"are in (\d+) modes", str(error))
            return replace(judge_refusal(model, str(error)), modes=int(modes[1]) if modes else 1)
        except Exception as error:
            return Outcome(CRASHED, repr(error))
    return replace(judge_draws(model, sections, said, result.info, result), modes=len(result.info["modes"]))


def judge_seed(seed):
    """The seed, its model's kind, and the outcome without its result, so that a process can send it."""
    model = generate(seed)
    return seed, model.kind, replace(judge(model), result=None)


def judge_refusal(model, message):
    if ALL_CLEAR in " ".join(message.lower().split()):
        return Outcome(RIGHT if model.has_nothing_to_undo else FALSELY_CLEARED, message)
    is_fact = model.has_nothing_to_undo and model.sampler.autocorrelation > 0 and "R-hat" in message
    return Outcome(RIGHT if is_fact else REFUSED, message)


def judge_draws(model, sections, said, info, result=None):
    """`sections` is as `faults` takes it, `said` has the warnings, and `info` is as a result's."""
    remarks = [*info.get("notes", []), *info.get("warnings", [])]
    doubted = [
        name for name, state in info.get("states", {}).items() if state in ("doubtful", "not examined")
    ]
    listed = {*doubted, *info.get("suspects", [])}
    is_named = {
        fault: _is_named(model, part, said, listed)
        for part, fault in faults(model, sections, lambda part: _is_named(model, part, remarks))
    }
    kept = len(sections["posterior"][1]) / model.sampler.draws
    if model.has_nothing_to_undo and kept < 1:
        fault = f"{1 - kept:.1%} of the draws were dropped with nothing to undo"
        is_named[fault] = any(re.search(KEPT, warning) for warning in said)
    if not is_named:
        false = [warning for warning in said if not _is_fact(warning, model, kept)]
        if doubted and not said:
            false.append(f"Doubtful or not examined: {', '.join(doubted)}")
        return Outcome(RIGHT, false_warnings=tuple(false), result=result)
    unnamed = [fault for fault in is_named if not is_named[fault]]
    return Outcome(SILENTLY_WRONG if unnamed else WARNED, "; ".join(unnamed or is_named), result=result)


def _is_named(model, part, texts, listed=()):
    names = {part.stem, *model.raw(part)}
    prefix = "" if part.section == "posterior" else f"{part.section}/"
    words = re.findall(r"\w+(?:['’-]\w+)*", re.sub(STATE_AS_VERB, "", " ".join(texts)))
    return any(name in words or prefix + name in listed for name in names)


def _is_fact(warning, model, kept):
    facts = {
        KEPT: kept < 0.5,
        r"overlap": any(
            isinstance(each, Labelling) and each.separation == "weak" for each in model.labellings
        ),
        r"^R-hat": model.sampler.autocorrelation > 0,
    }
    return any(is_true and re.search(pattern, warning) for pattern, is_true in facts.items())


def _section(model, result, section):
    """The section's variables by name, and the positions of their draws in the input."""
    chain, draw = (result.posterior[name].values.astype(int) for name in ("chain", "draw"))
    kept = chain * model.sampler.length + draw
    if section == "posterior":
        return {name: each.values for name, each in result.posterior.compute().data_vars.items()}, kept
    tree = result.to_arviz()  # which cuts the chains to the shortest
    if section not in tree.children:
        return {}, kept
    variables = {
        name: each.values.reshape(-1, *each.shape[2:]) for name, each in tree[section].data_vars.items()
    }
    length = tree[section].sizes["draw"]
    return variables, np.concatenate([kept[chain == number][:length] for number in np.unique(chain)])
