"""What a result says about itself once it is found: the rest of the root attribute."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

from dpivot._model.rules import Rule
from dpivot._relabel.choice.reading import variables_of
from dpivot._relabel.open_groups.splits import splitting_note
from dpivot._relabel.outcome import Outcome, Solution
from dpivot._relabel.relabelling import Status
from dpivot._spelling import for_command_line
from dpivot._store.info import FactorInfo, Info, LabellingInfo

# Format version 1 counts the statuses up to this one.
LAST_PLAIN_STATUS = Status.ASSIGNED


def describe_solution(known: Info, solution: Solution) -> Info:
    """`known` is what was known before the run, with the notes and warnings so far."""
    outcomes, findings = solution.outcomes, solution.findings
    labellings = [
        _labelling(known, outcome, findings.rules(number)) for number, outcome in enumerate(outcomes)
    ]
    chains, mixture = outcomes[0].problem.source.chains, outcomes[0].problem.mixture
    chosen = {outcome.problem.mixture.allocation_name for outcome in outcomes}
    unchosen = [name for name in mixture.other_labellings if name not in chosen]
    handled = {name for step in findings.steps for name in (step.rule.name, *step.rule.members)}
    notes = [
        *known["notes"],
        *(note for each in outcomes for note in each.relabelling.notes),
        *findings.notes,
    ]
    notes += [
        note for number, each in enumerate(outcomes) for note in _shortened(each, findings.rules(number))
    ]
    is_split = any(each.relabelling.details.get("split_draws") for each in outcomes)
    summed = [name for each in solution.sums.values() for name in each.rule.members]
    if is_split:
        notes.append(splitting_note(summed))
    info = known.copy()
    info.update(labellings[0])
    info["chains"] = [
        {"name": name, "draws": draws, "kept": kept}
        for name, draws, kept in zip(
            chains.names, chains.lengths, outcomes[0].counts.kept_by_chain, strict=True
        )
    ]
    info["modes"] = solution.modes.positions(outcomes[0].problem.source)
    info["passed_through"] = [name for name in (*mixture.parameters, *unchosen) if name not in handled]
    info["notes"] = [for_command_line(note) for note in dict.fromkeys(notes)]
    info["warnings"] = [for_command_line(warning) for warning in known["warnings"]]
    if suspects := [name for each in solution.warnings for name in each.variables]:
        info["suspects"] = list(dict.fromkeys(suspects))
    cut_off = {
        name
        for number, rule in findings.steps
        for name in rule.members[len(_outputs(outcomes[number], rule)) :]
    }
    info["states"] = {name: state.value for name, state in solution.states.items() if name not in cut_off}
    if reasons := solution.state_reasons:
        info["state_reasons"] = reasons
    if is_split:
        info["summed"] = list(dict.fromkeys(summed))
    if len(labellings) > 1:
        _add_labellings(info, labellings)
    if info.keys() & {"labellings", "rules", "summed"} or len(info["statuses"]) > LAST_PLAIN_STATUS + 1:
        info["format_version"] = 2
    described = [rule for about in labellings for rule in about.get("rules", {}).values()]
    if any(each.keys() & {"fixed", "factors"} for each in labellings) or any(
        each.keys() & {"fixed", "entries"} for each in described
    ):
        info["format_version"] = 3
    if "draw_weights" in info["input"]:
        info["format_version"] = 3
    return info


def _labelling(known: Info, outcome: Outcome, rules: Sequence[Rule]) -> LabellingInfo:
    problem, relabelling = outcome.problem, outcome.relabelling
    about_input, details = known["input"].copy(), dict(relabelling.details)
    if (census := problem.counted) is not None:
        about_input["allocations"], about_input["units"] = problem.mixture.allocation_name, census.units
        about_input["components"], about_input["first_label"] = census.components, census.first_label
    else:
        about_input["allocations"] = about_input["units"] = about_input["drawn_from"] = None
    if (weights := problem.source.weights) is not None:
        about_input["draw_weights"] = {"name": weights.name, "log_total": weights.log_total}
    if relabelling.is_numbered:
        details["numbered"] = True
    statuses = outcome.counts.statuses.sum(axis=0).tolist()
    about: LabellingInfo = {
        "input": about_input,
        "groups": relabelling.groups,
        "details": details,
        "statuses": statuses if any(statuses[LAST_PLAIN_STATUS + 1 :]) else statuses[: LAST_PLAIN_STATUS + 1],
        "permuted": {},
        "composites": {},
    }
    if relabelling.factors:
        about["factors"] = cast(FactorInfo, dict(relabelling.factors))
    if relabelling.fixed:
        about["fixed"] = relabelling.fixed_groups
    variables, groups = variables_of([problem]), relabelling.groups - len(relabelling.fixed)
    for rule in (rule for rule in rules if rule.moves):
        for key, value in rule.described(groups, variables).items():
            cast(dict[str, Any], about).setdefault(key, {})[rule.name] = value
    return about


def _outputs(outcome: Outcome, rule: Rule) -> tuple[str, ...]:
    return rule.outputs(outcome.relabelling.groups - len(outcome.relabelling.fixed))


def _add_labellings(info: Info, labellings: list[LabellingInfo]) -> None:
    """The root names every variable that any labelling moves."""
    info["permuted"], info["composites"], info["rules"] = {}, {}, {}
    for about in labellings:
        about.setdefault("rules", {})
        for name, axes in about["permuted"].items():
            info["permuted"][name] = sorted([*info["permuted"].get(name, []), *axes])
        info["composites"].update(about["composites"])
        info["rules"].update(about["rules"])
        if "factors" in about:
            info["factors"] = about["factors"]
    info["labellings"] = labellings


def _shortened(outcome: Outcome, rules: Sequence[Rule]) -> list[str]:
    variables, groups = variables_of([outcome.problem]), outcome.relabelling.groups
    lengths = [rule.components(rule.gathered(variables).shape) for rule in rules if rule.axes]
    longest = max(lengths, default=0) + len(outcome.relabelling.fixed)
    if longest <= groups:
        return []
    return [
        f"The model has {longest} components and the result {groups} groups. The others are left out, and "
        "weights are not rescaled."
    ]
