"""Which candidates agree with what the user, or the method, has said about a variable."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from dpivot._chain.variable import Variable
from dpivot._model.mixture import Constraint, Mixture
from dpivot._model.numbered import numbered_families
from dpivot._model.rules import Basis, Rule
from dpivot._relabel.choice.candidates import Candidate, Step, followed_axes, is_plain
from dpivot._relabel.choice.subjects import Subject


@dataclass(frozen=True)
class Stated:
    """`rules` has each labelling's rules by name. Those that are only guessed bind nothing.

    `relied_on` names those that come from the method, and not from the user.
    """

    rules: Sequence[Mapping[str, Rule]]
    constraints: Mapping[str, Constraint]
    relied_on: frozenset[str] = frozenset()

    @classmethod
    def of(cls, mixtures: Sequence[Mixture], used: Sequence[Sequence[Rule]] = ()) -> Stated:
        """`used` has the rules that the method relied on for each mixture."""
        rules, relied_on = [dict(mixture.rules) for mixture in mixtures], set()
        for known, of_method in zip(rules, used, strict=False):
            for rule in of_method:
                if rule.name not in known or known[rule.name].basis is Basis.GUESSED:
                    known[rule.name] = replace(rule, basis=Basis.PARTLY_STATED)
                    relied_on.add(rule.name)
        constraints = {each.name: each for each in mixtures[0].constraints}
        return cls(rules, constraints, frozenset(relied_on - set(constraints)))

    def with_rule(self, labelling: int, rule: Rule) -> Stated:
        rules = [dict(each) for each in self.rules]
        rules[labelling].setdefault(rule.name, rule)
        if rules[labelling][rule.name].basis in (Basis.GUESSED, Basis.DRAWS):
            rules[labelling][rule.name] = replace(rule, basis=Basis.PARTLY_STATED)
        return replace(self, rules=rules)

    def steps(self, subject: Subject) -> Candidate:
        """The stated rules for the members of one subject."""
        return tuple(step for step in self._steps(subject) if step.rule.basis is not Basis.GUESSED)

    def guessed(self, subject: Subject) -> Candidate:
        return tuple(step for step in self._steps(subject) if step.rule.name == subject.name)

    def covers(self, subject: Subject) -> bool:
        return bool(self.steps(subject) or self._constraints(subject))

    def is_of_method(self, subject: Subject) -> bool:
        return any(step.rule.name in self.relied_on for step in self.steps(subject))

    def subjects(self, variables: Mapping[str, Variable]) -> list[Subject]:
        """Each variable alone and in its numbered families, unless a stated rule joins it with others."""
        rules = [rule for each in self.rules for rule in each.values() if rule.basis is not Basis.GUESSED]
        rules += [each.rule for each in self.constraints.values() if each.rule is not None]
        joints = [(rule.name, rule.members) for rule in rules]
        joints += [(name, each.stacked) for name, each in self.constraints.items() if each.stacked]
        joined: dict[str, tuple[str, ...]] = {}
        for name, members in joints:
            for other in [other for other in joined if not set(members).isdisjoint(joined[other])]:
                name, members = other, tuple(dict.fromkeys([*joined.pop(other), *members]))
            joined[name] = members
        taken = {member for members in joined.values() for member in members}
        exact = {name for rule in rules if rule.fixed or not rule.is_plain for name in rule.members}
        subjects = [Subject(name, {name: each}) for name, each in variables.items() if name not in taken]
        free = {each.name: each.shape for each in subjects if each.is_readable and not self.covers(each)}
        families = {name: members for name, members in numbered_families(free) if name not in variables}
        for name, members in (joined | families).items():
            if variables.keys() >= set(members):
                own = {member: variables[member] for member in members}
                subjects.append(Subject(name if members[1:] else members[0], own, exact.isdisjoint(members)))
        order = {name: position for position, name in enumerate(variables)}
        return sorted(subjects, key=lambda each: (len(each.members) > 1, order[each.members[0]]))

    def allowed(self, subject: Subject, candidates: Sequence[Candidate]) -> list[Candidate]:
        """Empty if a constraint fits no candidate. A stated rule stands, even if it is not among them."""
        steps, constraints = self.steps(subject), self._constraints(subject)
        if steps and not any(step.rule.moves for step in steps):
            return [()]
        if rules := [each.rule for each in constraints if each.rule is not None]:
            return [tuple(Step(number, rule) for rule in rules) for number in range(len(self.rules))]
        allowed = [each for each in candidates if _keeps_to(each, steps, not constraints)]
        if constraints:
            return [each for each in allowed if _fulfils(each, constraints[0])]
        return allowed or [steps]

    def _steps(self, subject: Subject) -> Candidate:
        return tuple(
            Step(labelling, rule)
            for labelling, rules in enumerate(self.rules)
            for rule in rules.values()
            if rule.members[0] in subject.variables and subject.variables.keys() >= set(rule.members)
        )

    def _constraints(self, subject: Subject) -> list[Constraint]:
        return [
            each
            for each in self.constraints.values()
            if each.name == subject.name or (each.rule and each.rule.members[0] in subject.variables)
        ]


def _keeps_to(candidate: Candidate, steps: Candidate, is_complete: bool) -> bool:
    """A contrast with its zeros stored is permuted too, so it agrees with a stated axis."""
    if not is_plain(steps) or any(step.rule.fixed for step in steps):
        return candidate == steps
    stated, followed = followed_axes(steps), followed_axes(candidate)
    if any(rule.turn for _, rule in candidate):  # the user may have stated only the order
        return stated <= followed
    if is_complete and any(step.rule.basis is Basis.STATED for step in steps):
        return stated == followed
    return stated <= followed


def _fulfils(candidate: Candidate, constraint: Constraint) -> bool:
    if not candidate:
        return False
    rule = candidate[0].rule
    if constraint.turn is not None:
        turned = [rule for _, rule in candidate if rule.turn is not None]
        return any(constraint.axes in ((), rule.whole_axes) for rule in turned)
    if constraint.is_contrast:
        is_based = rule.reference_class is not None and constraint.reference in (None, rule.reference_class)
        return is_based and constraint.axes in ((), rule.axes)
    axes = sorted(axis for axis, _ in followed_axes(candidate))
    return axes == list(constraint.axes) if constraint.axes else not constraint.stacked or 0 in axes
