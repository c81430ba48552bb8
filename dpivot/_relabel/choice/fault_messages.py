"""What the user is told about variables that failed the proof."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from dpivot._errors import listing
from dpivot._matching.transformation import Turn
from dpivot._relabel.choice.decision import Decision
from dpivot._relabel.proof.examination import Fault, Test
from dpivot._relabel.proof.symmetries import Symmetry
from dpivot._relabel.relabelling import RunWarning

MOST_NAMES = 40
HOW_TO_STATE = (
    "If they belong to components, say how: `--permute NAME:AXIS` if an axis has an entry for each "
    "component, `--weight NAME` for the weight of one of two, or `--components NAME=A,B` if A and B swap, "
    "which may be variables, entries, slices or 1-x."
)


def warnings_for(faulty: Sequence[Decision], decisions: Sequence[Decision]) -> list[RunWarning]:
    """One warning for each kind of fault, for the variables that passed through and for the others."""
    by_kind: dict[tuple[Fault, bool], list[Decision]] = defaultdict(list)
    meaningless = [each for each in faulty if _hangs_on_rotation(each)]
    for decision in (each for each in faulty if each not in meaningless):
        assert decision.fault is not None
        by_kind[decision.fault, bool(decision.candidate)].append(decision)
    warnings = [_meaningless(meaningless)] if meaningless else []
    for (fault, is_relabelled), alike in by_kind.items():
        names = tuple(member for each in alike for member in each.subject.members)
        text = _text(fault, is_relabelled, listing(names, MOST_NAMES))
        labellings = {step.labelling for each in alike for step in each.candidate}
        moved = [each for each in decisions if any(step.labelling in labellings for step in each.candidate)]
        others = [member for each in moved for member in each.subject.members if member not in names]
        if others and fault.test is not Test.CONSTANTS and fault.symmetry in (None, Symmetry.ORDER):
            text += f" The same permutations were applied to {listing(others, MOST_NAMES)}."
        if (
            not is_relabelled
            and fault == Fault(Test.LABELLING, Symmetry.ORDER)
            and any(map(_lacks_a_group, alike))
        ):
            hanging = tuple(member for each in decisions if each.candidate for member in each.subject.members)
            text += (
                " They have one entry fewer than there are groups. If a class stays in place, name it with "
                "`--fixed POSITION`."
            )
            text += f" If so, {listing(hanging, MOST_NAMES)} are wrong too." if hanging else ""
        warnings.append(RunWarning(text, names, str(fault)))
    return warnings


def no_witness(leader: Decision, followers: Sequence[Decision], left: Sequence[Decision]) -> RunWarning:
    names, flags = leader.subject.members, leader.candidate[0].rule.flags
    others = listing((member for each in left for member in each.subject.members), MOST_NAMES)
    text = (
        f"The draws were aligned by {listing(names, MOST_NAMES)} alone, and that does not mend {others}, "
        "which switch in the same draws. If those have the components or factors, name one of them instead."
    )
    text += f" If not, `{flags}` ends this warning." if flags else ""
    doubtful = tuple(member for each in followers for member in each.subject.members)
    return RunWarning(text, doubtful, "no other variable confirms how it was aligned")


def _lacks_a_group(decision: Decision) -> bool:
    return any(each.groups - 1 in decision.subject.shape for each in decision.scores.sample.transformations)


def _hangs_on_rotation(decision: Decision) -> bool:
    """Whether a variable that fails as it is has an entry for each of some rotated factors."""
    factors = {each.groups for each in decision.scores.sample.transformations if each.turn is Turn.ROTATION}
    return not decision.candidate and not factors.isdisjoint(decision.subject.shape)


def _meaningless(decisions: Sequence[Decision]) -> RunWarning:
    names = tuple(member for each in decisions for member in each.subject.members)
    text = (
        f"The values of {listing(names, MOST_NAMES)} are not steady, and do not turn with the factors. If "
        "they belong to those, as a variance or a square does, they have no meaning after a rotation: "
        "compute them again from the result. If not, the sampler has not mixed, or they belong to a mixture. "
        "They were left as they are; `--no-permute NAME` ends this warning."
    )
    return RunWarning(text, names, "it does not turn with the factors")


def remedy_for(symmetry: Symmetry) -> str:
    if symmetry in (Symmetry.ORDER, Symmetry.COMPLEMENT):
        return HOW_TO_STATE
    if symmetry is Symmetry.SCALE:
        return "dpivot does not undo that, so summarise only what it leaves as it is, or constrain the model."
    if symmetry is Symmetry.ROTATION:
        return "If one axis holds factors, name it with `--rotate NAME:AXIS`."
    return (
        "If one axis holds factors, name it with `--flip NAME:AXIS`; if the whole variable changes sign, "
        "give `--flip NAME`."
    )


def _text(fault: Fault, is_relabelled: bool, names: str) -> str:
    if fault.test is Test.CONSTANTS:
        return (
            f"Some components of {names} were never saved, or are constant, so after relabelling every group "
            "has those values in some of its draws. Save all components when you sample, or name a class "
            "that stays in place with `--fixed POSITION`."
        )
    if fault.test is Test.SUPPORT:
        return (
            f"After relabelling, the values of {names} leave the range that all their raw draws keep to. "
            f"They were probably relabelled in the wrong way. {HOW_TO_STATE}"
        )
    if fault.symmetry not in (None, Symmetry.ORDER):
        assert fault.symmetry is not None
        cause = f"The draws of {names} still seem to differ by {fault.symmetry.value}."
        return f"{cause} {remedy_for(fault.symmetry)}"
    if fault.test is Test.ORDER or (fault.symmetry is Symmetry.ORDER and fault.test is not Test.LABELLING):
        if is_relabelled:
            return (
                f"The entries of {names} still trade places after relabelling. Some draws probably have the "
                "wrong permutation, which widens the estimates. Compare with another `--method`."
            )
        return (
            f"The entries of {names} trade places, but not with the components, and were left as they are. "
            "If they belong to another mixture, save its labels too, or relabel that mixture's variables in "
            f"a run of their own. {HOW_TO_STATE}"
        )
    symptom = {
        Test.LABELLING: "depend on how the sampler numbered the components",
        Test.CHAINS: "differ between the chains",
        Test.MODES: "jump between separate modes",
    }[fault.test]
    if is_relabelled:
        return (
            f"After relabelling, the values of {names} still {symptom}. Either the draws are in different "
            "modes, which no relabelling mends: sample for longer, or relabel one chain at a time with "
            "`--chains`. Or some have the wrong permutation: compare with another `--method`."
        )
    return (
        f"The values of {names} {symptom}. dpivot found no way to relabel them that mends this, so they were "
        f"left as they are. {HOW_TO_STATE} If not, the sampler has not mixed; `--no-permute NAME` ends this "
        "warning."
    )
