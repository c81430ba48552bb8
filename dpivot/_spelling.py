"""Options in messages, spelt as their reader types them.

A message names options as flags between backticks: "Add `--burn-in 100`". The command line shows that as
``--burn-in 100``, and Python as ``burn_in=100``. Flags after three dots, as in "`... --keep-all`", stand for
the user's whole call again with these added. A value that comes from the user's file goes through `option`.
"""

from __future__ import annotations

import json
import re
import shlex

# Text in single quotes is the user's, and may itself hold a backtick.
_MARKED = re.compile(r"`(\.\.\. )?(--[a-z](?:'[^']*'|\"'\"|[^`'])*)`")
_NUMBER = re.compile(r"-?\d+(\.\d+)?")
# Stands for the user's command in a stored message. The terminal puts the whole command in its place.
AGAIN = "dpivot relabel ..."
# Options that take no value on the command line, and True in Python.
SWITCHES = (
    "csv",
    "json",
    "quiet",
    "complete_draws",
    "keep_all",
    "overwrite",
    "segments",
    "transpose",
    "trust_fill",
)
# In a stored message, these words after a flag go on with the sentence, and are not the flag's value.
_PROSE = (
    "and|are|as|but|can|does|finds|fixes|for|found|has|if|in|is|needs|or|says|takes|that|to|was|which|with"
)
_VALUE = r"""(?:'[^']*'|"'"|[^\s'`.,:;()]|[.,:](?=[^\s`]))+"""
_FLAG = (
    rf"--(?:{'|'.join(SWITCHES).replace('_', '-')})(?![\w-])"
    rf"|--[a-z][a-z-]*(?:(?:=| (?!--|(?:{_PROSE})(?!\S))){_VALUE})?"
)
_FLAGS = re.compile(rf"({re.escape(AGAIN)} )?(?<![\w`-])((?:{_FLAG})(?: (?:{_FLAG}))*)")


def option(name: str, value: object) -> str:
    """A flag with its value, quoted for the shell, to be put between backticks.

    >>> option("no_permute", "my weight")
    "--no-permute 'my weight'"
    """
    joint = "=" if str(value).startswith("-") and isinstance(value, str) else " "
    return f"--{name.replace('_', '-')}{joint}{shlex.quote(str(value))}"


def for_command_line(message: str) -> str:
    """The message with flags.

    >>> for_command_line("Try `--groups 3`, or `... --keep-all`")
    'Try --groups 3, or dpivot relabel ... --keep-all'
    """
    return _MARKED.sub(lambda match: f"{AGAIN} {match[2]}" if match[1] else match[2], message)


def marked_again(stored: str) -> str:
    """A message that was stored as the command line shows it, with its flags between backticks again.

    >>> marked_again("Try fewer --groups, or --groups 3. Or: dpivot relabel ... --permute A:0,1 --keep-all")
    'Try fewer `--groups`, or `--groups 3`. Or: `... --permute A:0,1 --keep-all`'
    """
    if _MARKED.search(stored):
        return stored
    return _FLAGS.sub(lambda match: f"`... {match[2]}`" if match[1] else f"`{match[2]}`", stored)


def for_python(message: str) -> str:
    """The message with keywords.

    >>> for_python("`--burn-in` is -1. Try `--method ecr --groups 3`, or `... --keep-all`")
    'burn_in= is -1. Try method="ecr", groups=3, or relabel(..., keep_all=True)'
    """

    def spell(match: re.Match[str]) -> str:
        keywords = ", ".join(_keyword(name, values) for name, values in _parse(match[2]).items())
        return f"relabel(..., {keywords})" if match[1] else keywords

    return _MARKED.sub(spell, message)


def _parse(flags: str) -> dict[str, list[str]]:
    """The values of each flag, by its keyword."""
    try:
        words = shlex.split(flags)
    except ValueError:  # a stray quote in a value that is only being reported
        words = flags.split()
    parsed: dict[str, list[str]] = {}
    values: list[str] = []
    for word in words:
        if word.startswith("--"):
            flag, _, attached = word.partition("=")
            values = parsed.setdefault(flag[2:].replace("-", "_"), [])
            word = attached
        if word:
            values.append(word)
    return parsed


def _keyword(name: str, values: list[str]) -> str:
    if name in SWITCHES:
        return f"{name}=True"
    if name == "chains" and values and re.fullmatch(r"\d+(,\d+)*", values[0]):
        return f"chains=[{values[0].replace(',', ', ')}]"
    if name == "storage_option":
        pairs = dict(value.partition("=")[::2] for value in values)
        return f"storage_options={json.dumps(pairs) if pairs else ''}"
    literals = [each if _NUMBER.fullmatch(each) else json.dumps(each, ensure_ascii=False) for each in values]
    return f"{name}=[{', '.join(literals)}]" if len(literals) > 1 else f"{name}={''.join(literals)}"
