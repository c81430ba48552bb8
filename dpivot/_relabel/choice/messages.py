"""What the user is told about the choice of rules: assumptions, open choices, and the refusal to guess."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from dpivot._errors import InputError, listing
from dpivot._model.rules import Rule, components_flag
from dpivot._relabel.choice.candidates import Candidate, changes_values, followed_axes, is_plain
from dpivot._relabel.choice.decision import Decision, Reason
from dpivot._relabel.choice.fault_messages import MOST_NAMES
from dpivot._relabel.choice.priors import Priors, dimension
from dpivot._relabel.choice.subjects import Subject
from dpivot._relabel.relabelling import RunWarning
from dpivot._spelling import option

ASSUMED = {
    Reason.ALIKE: "looks the same in any order, and was assumed to belong to the components",
    Reason.LIKELIEST: "most likely belongs to the components, though the draws do not show it for sure",
}
SQUARE = {
    (0,): "a row for each component",
    (1,): "a column for each component",
    (0, 1): "as a transition matrix is",
}


@dataclass(frozen=True)
class Wording:
    """`labellings` are the names of the label variables, if there are several; else empty.

    Without `can_name`, some of those are only words, such as "factors", which no option takes.
    """

    labellings: Sequence[str]
    can_name: bool = True

    def flags(self, subject: Subject, candidate: Candidate) -> str:
        """The options that state a candidate."""
        if not candidate:
            return " ".join(option("no_permute", member) for member in subject.members)
        if not (self.labellings and self.can_name) or not is_plain(candidate) or changes_values(candidate):
            return " ".join(_as_slice(subject, step.rule) or step.rule.flags for step in candidate)
        axes = ",".join(
            f"{axis}@{self.labellings[number]}" for axis, number in sorted(followed_axes(candidate))
        )
        family = [components_flag(subject.name, subject.members)] if subject.is_family else []
        return " ".join([*family, option("permute", f"{subject.name}:{axes}")])

    def meaning(self, subject: Subject, candidate: Candidate) -> str:
        if not candidate:
            return "it does not belong to the components, and stays as it is"
        parts = []
        for number, rule in candidate:
            part = rule.meaning
            if rule.is_plain and len(subject.shape) == 2 and not rule.turn:
                part += f" ({SQUARE[rule.axes]})"
            parts.append(f"{part}, by {self.labellings[number]}" if self.labellings else part)
        return "; ".join(parts)

    def refusal(self, undecided: Sequence[Decision]) -> InputError:
        """Every reading that fits each variable, and one command with the likeliest of all."""
        lines = [
            "It is not clear what relabelling should do with some variables. The groups get new numbers, but "
            "the labels never switch, so the draws cannot show which variables belong to the components."
        ]
        for decision in undecided:
            lines.append(f"{_names(decision.subject)}, the likeliest reading first:")
            for candidate in (decision.candidate, *decision.rivals):
                flags = self.flags(decision.subject, candidate)
                meaning = self.meaning(decision.subject, candidate)
                lines.append(
                    f"  `{flags}`  if {meaning}"
                    if flags
                    else f"  (dpivot has no option for this)  if {meaning}"
                )
            if decision.candidate and decision.candidate[0].rule.reference_class is not None:
                lines.append("  `--fixed POSITION`  if it lacks an entry for a class that stays in place")
        likeliest = " ".join(filter(None, (self.flags(each.subject, each.candidate) for each in undecided)))
        return InputError(
            "\n".join([*lines, "If the likeliest readings are right, run:", f"  `... {likeliest}`"])
        )

    def assumptions(self, decision: Decision, priors: Priors) -> list[str]:
        """The note on a choice that the draws did not force, if it needs one."""
        subject, candidate, scores = decision.subject, decision.candidate, decision.scores
        named = f"{subject.name} ({_names(subject)})" if subject.is_family else subject.name
        if decision.fault or decision.reason is Reason.OPEN:
            return []
        if candidate and decision.reason is not Reason.CERTAIN:
            assumed = priors.structure(scores, candidate) or ASSUMED[decision.reason]
            return [f"{named} {assumed}. If not, add `{self.flags(subject, ())}`."]
        if not candidate and decision.rivals:
            return [
                f"{named} stays as it is, though it would look the same if "
                f"{self.meaning(subject, decision.rivals[0])}. If so, add "
                f"`{self.flags(subject, decision.rivals[0])}`."
            ]
        dims = {dimension(subject, axis) for axis in range(len(subject.shape))}
        if not candidate and scores.sample.has_moves and any(dims & each for each in priors.followed):
            return [
                f"{named} has the components' dimension, but its draws do not move with them, so it stays."
            ]
        return []

    def cannot_tell(self, decision: Decision) -> RunWarning:
        subject, rival = decision.subject, decision.rivals[0]
        own, other = (self.flags(subject, each) for each in (decision.candidate, rival))
        # No option says which entry of flipped or rotated coefficients is an intercept.
        if_own = f": `{own}` ends this warning" if own and own != other else ""
        if_other = f": add `{other}` if so" if other and own != other else ""
        text = (
            f"The draws cannot tell how {_names(subject)} should be relabelled. It was assumed that "
            f"{self.meaning(subject, decision.candidate)}{if_own}. It could also be that "
            f"{self.meaning(subject, rival)}{if_other}."
        )
        return RunWarning(text, subject.members, "the draws cannot tell how to relabel it")

    def contradiction(self, decision: Decision, better: Candidate) -> RunWarning:
        subject = decision.subject
        text = (
            f"The draws contradict what the options say of {_names(subject)}. They show that "
            f"{self.meaning(subject, better)}."
        )
        if flags := self.flags(subject, better):
            text += f" In place of its option, give `{flags}`."
        return RunWarning(text, subject.members, "the draws contradict its option")

    def unseen(self, decisions: Sequence[Decision]) -> RunWarning:
        """For variables that were left as they are, and might be contrasts or the like."""
        names = tuple(member for each in decisions for member in each.subject.members)
        first = decisions[0]
        example = self.flags(first.subject, first.unusual[0])
        advice, lacking = f": add `{example}` if so" if example else "", ""
        if first.unusual[0][0].rule.reference_class is not None:
            lacking = "If it lacks an entry for a class that stays in place, add `--fixed POSITION`. "
        text = (
            "The groups get new numbers, but the labels never switch, so the draws cannot show whether "
            f"{listing(names, MOST_NAMES)} should be reordered too. For {first.subject.name} it could be "
            f"that {self.meaning(first.subject, first.unusual[0])}{advice}. {lacking}`--no-permute NAME` "
            "ends this warning."
        )
        return RunWarning(text, names, "no draw shows whether to reorder it")


def left_alone(labels: str, chosen: Sequence[str], followers: Sequence[str]) -> RunWarning:
    names = (labels, *followers)
    both = " ".join(option("z", name) for name in (*chosen, labels))
    also = f" So are the axes that follow it, in {listing(followers, MOST_NAMES)}." if followers else ""
    text = (
        f"{labels} has labels of other components, which switch too, and is left alone.{also} To relabel "
        "all, run:"
    )
    return RunWarning(f"{text}\n  `... {both}`", names, "it follows labels that were not chosen")


def _as_slice(subject: Subject, rule: Rule) -> str | None:
    """The option for an axis whose first or last entries stay. Unlike ``--fixed``, it binds no label."""
    if not (rule.is_plain and rule.fixed) or rule.turn or subject.is_family:
        return None
    moving = [entry for entry in range(subject.shape[rule.axes[0]]) if entry not in rule.fixed]
    if moving[-1] - moving[0] >= len(moving):
        return None
    cuts = [
        f"{moving[0]}:{moving[-1] + 1}" if axis in rule.axes else ":" for axis in range(rule.axes[-1] + 1)
    ]
    return option("permute", f"{subject.name}[{','.join(cuts)}]")


def unshown_contrasts(contrasts: Sequence[Decision], moved: Sequence[Decision]) -> RunWarning:
    names = listing((each.subject.name for each in contrasts), MOST_NAMES)
    text = (
        f"The values of {names} were taken for differences from a reference class, and now have another "
        "reference. But that class never swaps with the others, so the draws cannot confirm this. If it is a "
        "class that stays in place, add `--fixed POSITION`: all that was relabelled is then wrong here. If "
        f"not, `{contrasts[0].candidate[0].rule.flags}` ends this warning."
    )
    doubtful = tuple(member for each in moved for member in each.subject.members)
    return RunWarning(text, doubtful, "a class that may stay in place was renumbered")


def unrelabelled(names: Sequence[str]) -> RunWarning:
    text = (
        f"The values of {listing(names, MOST_NAMES)} look like labels that switch, but not with the "
        "components that were relabelled. They were left as they are, so do not average them over the draws. "
        "If they belong to another mixture, relabel that in a run of its own."
    )
    return RunWarning(text, tuple(names), "it looks like labels that still switch")


def still_switching(name: str) -> RunWarning:
    text = (
        f"The labels in {name} were renumbered with the components, but still switch in some draws. Those "
        "draws are probably matched wrongly. To match the draws by these labels, give "
        f"`{option('z', name.rpartition('/')[2])}`."
    )
    return RunWarning(text, (name,), "it still switches")


def _names(subject: Subject) -> str:
    return listing(subject.members, MOST_NAMES)
