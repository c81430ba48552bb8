"""The pages of docs/reference, written from the help texts and the docstrings."""

import inspect
import re
import textwrap
from functools import cached_property

from typer.main import get_command
from typer.testing import CliRunner

import dpivot
from dpivot._cli import app

NOTICE = (
    "<!-- Generated from the source. To write it again: pytest tests/test_docs.py --refresh -k reference -->"
)
# Sections of a docstring that list names, each with an indented description.
LISTS = ("Parameters", "Other Parameters", "Returns", "Raises", "Warns", "Attributes")


def commands():
    parts = [
        NOTICE,
        "# Commands",
        "What `--help` prints. [Everyday use](../usage.md) is the overview.",
    ]
    parts.append(f"```text\n{_help()}\n```")
    first_shown_by = {}
    for name in get_command(app).commands:
        sections = []
        for section in _help(name).split("\n\n"):
            earlier = first_shown_by.setdefault(section, name)
            if earlier != name and section.count("\n") > 3:
                section = f"{section.splitlines()[0]} as for {earlier}"
            sections.append(section)
        parts += [f"## dpivot {name}", "```text\n{}\n```".format("\n\n".join(sections))]
    return "\n\n".join(parts) + "\n"


def _help(*command):
    done = CliRunner().invoke(app, [*command, "--help"], prog_name="dpivot", terminal_width=92)
    return done.output.strip()


def api():
    parts = [
        NOTICE,
        "# Python API",
        "Every public name. [Everyday use](../usage.md#in-python) is the overview.",
    ]
    names = [name for name in dpivot.__all__ if callable(getattr(dpivot, name))]
    objects = {f"dpivot.{name}": getattr(dpivot, name) for name in names}
    objects |= {f"dpivot.plots.{name}": getattr(dpivot.plots, name) for name in dpivot.plots.__all__}
    objects = dict(sorted(objects.items(), key=lambda item: _rank(*item)))
    rows = [
        f"| [`{name}`](#{name.replace('.', '').lower()}) | {_summary(each)} |"
        for name, each in objects.items()
    ]
    parts.append("\n".join(["| Name | Summary |", "|---|---|", *rows]))
    first_described_by = {}
    for name, each in objects.items():
        parts += [f"## {name}", *_describe(name, each, first_described_by)]
        for member, value in vars(each).items() if inspect.isclass(each) else ():
            is_described = isinstance(value, property | cached_property) or inspect.isfunction(value)
            if is_described and not member.startswith("_"):
                title = f"{each.__name__}.{member}"
                parts += [f"### {title}", *_describe(title, value, first_described_by)]
    return "\n\n".join(parts) + "\n"


def _rank(name, each):
    """The main job, the other functions, the classes, and then the plots."""
    return name != "dpivot.relabel", name.count("."), inspect.isclass(each)


def _summary(each):
    return _markdown(inspect.getdoc(each).partition("\n\n")[0])


def _describe(name, each, first_described_by):
    if inspect.isfunction(each):
        yield f"```python\n{_call(name, each)}\n```"
    elif inspect.isclass(each) and issubclass(each, Exception):
        yield f"A `{each.__bases__[-1].__name__}`."
    about, *sections = re.split(r"(?m)^(.+)\n-{3,}\n", inspect.getdoc(each))
    yield from _paragraphs(about)
    for title, text in zip(sections[::2], sections[1::2], strict=True):
        yield f"**{title}**"
        if title == "Examples":
            yield f"```pycon\n{text.strip()}\n```"
        elif title == "See Also":
            yield _list(re.sub(r"(?m)^(\S.*?) : ", r"\1\n ", text), name, {})
        elif title in LISTS:
            yield _list(text, name, first_described_by if title.endswith("Parameters") else {})
        else:
            yield from _paragraphs(text)


def _call(name, function):
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if each.name != "self":
            words.append(str(each.replace(annotation=each.empty)).replace("'", '"'))
    if len(line := f"{name}({', '.join(words)})") <= 90:
        return line
    return "{}(\n{}\n)".format(name, textwrap.indent(textwrap.fill(", ".join(words), 86), "    "))


def _list(text, owner, first_described_by):
    """A bullet for each entry. Long runs of entries that an earlier function has too are only named."""
    entries = re.findall(r"(?m)^(\S.*)\n?((?:[ ].*\n?)*)", text)
    repeated = [entry for entry in entries if first_described_by.setdefault(entry, owner) != owner]
    if len(repeated) <= 4:
        repeated = []
    bullets = [_bullet(*entry) for entry in entries if entry not in repeated]
    for earlier in dict.fromkeys(first_described_by[entry] for entry in repeated):
        names = [
            head.partition(" : ")[0] for head, body in repeated if first_described_by[head, body] == earlier
        ]
        link = f"[`{earlier}`](#{earlier.replace('.', '').lower()})"
        bullets.append(f"- {', '.join(f'`{name}`' for name in names)}: as for {link}.")
    return "\n".join(
        textwrap.fill(bullet, 120, subsequent_indent="  ", break_on_hyphens=False) for bullet in bullets
    )


def _bullet(head, body):
    name, _, kind = head.partition(" : ")
    return f"- `{name}`{f' ({_markdown(kind)})' if kind else ''}{f': {_markdown(body)}' if body else ''}"


def _paragraphs(text):
    return [
        textwrap.fill(_markdown(each), 120, break_on_hyphens=False) for each in text.strip().split("\n\n")
    ]


def _markdown(text):
    return " ".join(text.replace("``", "`").split())


PAGES = {"commands.md": commands, "api.md": api}
