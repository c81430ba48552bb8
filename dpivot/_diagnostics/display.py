"""How a chain and a result show themselves, as text and in a notebook."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from html import escape

from dpivot._chain.variable import Variable
from dpivot._diagnostics.groups import pivot_names, staying_lines
from dpivot._diagnostics.verdict import unsettled
from dpivot._diagnostics.vocabulary import vocabulary_of
from dpivot._errors import listing
from dpivot._formatting import counted, percent, plain, with_state
from dpivot._model.interpret import Model
from dpivot._model.rules import named_axes
from dpivot._spelling import for_python
from dpivot._store.info import Info, allocation_names
from dpivot._store.record import Record

MOST_VARIABLES = 20

Facts = list[tuple[str, str]]


def chain_text(model: Model) -> str:
    return _text("dpivot.Chain", *_chain(model))


def chain_html(model: Model) -> str:
    return _html("dpivot.Chain", *_chain(model))


def result_text(record: Record, verdict: str, warnings: Sequence[str]) -> str:
    return _text("dpivot.Result", *_result(record, verdict, warnings))


def result_html(record: Record, verdict: str, warnings: Sequence[str]) -> str:
    return _html("dpivot.Result", *_result(record, verdict, warnings))


def _chain(model: Model) -> tuple[Facts, Facts]:
    source, mixture = model.source, model.mixture
    facts = [
        ("format", source.format),
        ("draws", f"{len(source):,} in {counted(len(source.chains.names), 'chain')}"),
    ]
    if mixture.units is None:
        facts.append(("allocations", "none"))
    else:
        origin = f", drawn from {mixture.drawn_from}" if mixture.drawn_from else ""
        facts.append(("allocations", f"{mixture.allocation_name} ({counted(mixture.units, 'unit')}){origin}"))
    roles = {name: f"components on {named_axes(axes)}" for name, axes in mixture.known_axes.items() if axes}
    roles |= _member_roles(
        {name: rule.members for name, rule in mixture.rules.items() if not rule.is_plain or rule.members[1:]},
        "a component",
    )
    roles |= {each.allocation_name: "allocations" for each in model.mixtures if each.allocation_name}
    listed = _listed(mixture.variables, roles, MOST_VARIABLES)
    rows = [(_with_shape(name, mixture.variables[name]), roles.get(name, "")) for name in listed]
    facts += [("note", for_python(note)) for note in model.notes]
    return facts, rows + _more(len(mixture.variables) - len(listed))


def _result(record: Record, verdict: str, warnings: Sequence[str]) -> tuple[Facts, Facts]:
    info = record.info
    draws, chains = sum(chain["draws"] for chain in info["chains"]), counted(len(info["chains"]), "chain")
    views = [
        (f" of {name}" if name and "labellings" in info else "", view)
        for name, view in record.labellings().items()
    ]
    facts = [
        ("method", info["method"]),
        *(_count(view.info, which) for which, view in views),
        ("kept", f"{len(record):,} of {draws:,} draws ({percent(len(record), draws)}) in {chains}"),
    ]
    for which, view in views:
        if (pivots := view.array("pivots")) is not None:
            facts.append((f"pivots{which}", listing(pivot_names(pivots.tolist()), 20)))
        facts += [(f"fixed{which}", line) for line in staying_lines(view.info)]
    facts.append(("verdict", verdict))
    facts += [("warning", " ".join(map(str.strip, for_python(text).split("\n")))) for text in warnings]
    facts.append(("next", ".summary(), .diagnostics(), .to_inference_data(), dpivot.report(), dpivot.plots"))
    return facts, variable_roles(record)


def _count(info: Info, which: str) -> tuple[str, str]:
    words = vocabulary_of(info)
    return f"{words.noun}s{which if words.is_mixture else ''}", f"{info['groups']}{words.aligned_by}"


def variable_roles(record: Record, most: int = MOST_VARIABLES) -> Facts:
    """Each posterior variable with its shape, its state, and what relabelling did to it.

    Variables that are doubtful or not examined are always listed, whatever their section.
    """
    info = record.info
    roles = _roles(info)
    if "labellings" in info:
        by_labelling = [
            (vocabulary_of(view.info).name(name), _roles(view.info))
            for name, view in record.labellings().items()
        ]
        roles = {
            key: "; ".join(f"{each[key]} by {name}" for name, each in by_labelling if key in each)
            for key in roles
        }
    roles |= dict.fromkeys(allocation_names(info), "allocations, relabelled")
    variables, in_doubt = dict(record.posterior), unsettled(info)
    for name in in_doubt:
        section, _, within = name.rpartition("/")
        if within in record.sections.get(section, {}):
            variables[name] = record.sections[section][within]
    states, reasons = info.get("states", {}), info.get("state_reasons", {})
    listed = _listed(variables, roles, most, in_doubt)
    # Those in doubt may include a variable that the result has under another name.
    listed += [name for name in in_doubt if name not in variables]
    rows = [
        (
            _with_shape(name, variables.get(name)),
            with_state(states.get(name), roles.get(name, "passed through"), reasons.get(name)),
        )
        for name in listed
    ]
    return rows + _more(len(variables.keys() - set(listed)))


def _roles(info: Info) -> dict[str, str]:
    roles = {name: f"permuted on {named_axes(axes)}" for name, axes in info["permuted"].items() if axes}
    roles |= _member_roles(info.get("composites", {}), "permuted as a component")
    by_rules: dict[str, dict[str, None]] = {}
    factors = info.get("factors")
    is_reordered = factors is not None and (factors["of_components"] or factors["undone"] != "signs")
    for rule in info.get("rules", {}).values():
        role = (
            f"permuted and {rule['role']}" if is_reordered and rule.get("turn") == "signs" else rule["role"]
        )
        for member in rule["members"]:
            by_rules.setdefault(member, {})[role] = None
    return roles | {member: "; ".join(each) for member, each in by_rules.items()}


def _member_roles(composites: Mapping[str, Collection[str]], role: str) -> dict[str, str]:
    return {
        member: f"{role} of {name}" if member != name else "the weight of one of two components"
        for name, members in composites.items()
        for member in members
    }


def _listed(
    names: Collection[str], roles: Collection[str], most: int, always: Collection[str] = ()
) -> list[str]:
    """The first `most` names, those with a role before the others, and any that must `always` be shown."""
    ordered = sorted(names, key=lambda name: name not in roles)
    return [name for place, name in enumerate(ordered) if place < most or name in always]


def _with_shape(name: str, variable: Variable | None) -> str:
    if variable is None or not variable.shape:
        return name
    sizes = ", ".join(f"{dim}: {size:,}" for dim, size in zip(variable.dims, variable.shape, strict=True))
    return f"{name} ({sizes})"


def _more(count: int) -> Facts:
    return [(f"and {count:,} more", "")] if count else []


def _text(title: str, facts: Facts, variables: Facts) -> str:
    def lines(rows: Facts, indent: str) -> list[str]:
        width = max((len(plain(name)) for name, _ in rows), default=0)
        return [f"{indent}{plain(name):<{min(width, 40)}}  {plain(text)}".rstrip() for name, text in rows]

    return "\n".join([f"<{title}>", *lines(facts, "  "), "  posterior:", *lines(variables, "    ")])


def _html(title: str, facts: Facts, variables: Facts) -> str:
    def rows(pairs: Facts, tag: str) -> str:
        left = 'style="text-align:left"'
        return "".join(
            f"<tr><{tag} {left}>{escape(plain(name))}</{tag}><td {left}>{escape(plain(text))}</td></tr>"
            for name, text in pairs
        )

    # The classes keep MathJax, in its versions 2 and 3, away from dollar signs in names.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><strong>{title}</strong>'
        f"<table>{rows(facts, 'th')}</table>"
        f"<details open><summary>posterior</summary><table>{rows(variables, 'td')}</table></details></div>"
    )
