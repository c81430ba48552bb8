"""The user's command again, with the flags that a message advises, so that it can be pasted."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterator, Sequence

from dpivot._spelling import AGAIN, SWITCHES, for_command_line
from dpivot._storage.urls import Url

# Each of these says what one variable is, so advice about that variable replaces it.
ABOUT_A_VARIABLE = (
    "--permute",
    "--no-permute",
    "--components",
    "--weight",
    "--contrast",
    "--flip",
    "--rotate",
)
# These can be repeated too, and advice adds to them. Any other flag is replaced by the advice.
REPEATED = ("--component-dim", "--fixed", "--storage-option")
# The storage options whose values are not secrets.
HARMLESS = re.compile(r"(.*\.)?(anon|endpoint_url|region_name|profile|project|account_name|requester_pays)")
_ADVICE = re.compile(rf"{re.escape(AGAIN)}(?= (--.*))")
_WORD = re.compile(r"(?:'[^']*'|\"'\"|\S)+")


def with_command(message: str, typed: Sequence[str]) -> str:
    """The message, spelt for the shell, with the typed command wherever it advises running it again.

    >>> with_command("Try: `... --permute A:0,1`", ["dpivot", "relabel", "my fit.nc", "--permute", "A:0"])
    "Try: dpivot relabel 'my fit.nc' --permute A:0,1"
    """

    def command(advice: re.Match[str]) -> str:
        replaced = set(_subjects(advice[1]))
        kept = [part for part in _parts(typed) if _subject(*part) not in replaced]
        return shlex.join(word for part in kept for word in _masked(*part))

    return _ADVICE.sub(command, for_command_line(message))


def without_secrets(text: str) -> str:
    """A path as it is, and a URL without its password or token."""
    return repr(Url.parse(text)) if "://" in text else text


def _parts(words: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Each flag together with its value, and each other word alone."""
    rest = iter(words)
    for word in rest:
        flag, equals, value = word.partition("=")
        if word == "--":  # the advice must not follow it, so the files after it are marked as paths instead
            yield from ((f"./{file}" if file.startswith("-") else file,) for file in rest)
        elif not word.startswith("--") or word[2:].replace("-", "_") in SWITCHES:
            yield (word,)
        else:
            yield flag, value if equals else next(rest, "")


def _subjects(advice: str) -> Iterator[str | None]:
    """What the flags at the start of the text are about."""
    for part in _parts([word.strip("'") for word in _WORD.findall(advice)]):
        if not part[0].startswith("--"):
            return
        if part[0] not in REPEATED:
            yield _subject(*part)


def _subject(flag: str, value: str = "") -> str:
    return f"variable {re.split('[:=]', value)[0]}" if flag in ABOUT_A_VARIABLE else flag


def _masked(*part: str) -> list[str]:
    *flag, value = part
    if flag == ["--storage-option"] and not HARMLESS.fullmatch(key := value.partition("=")[0]):
        value = f"{key}=***"
    elif url := re.search(r"\w+://.*", value):
        parsed = Url.parse(url[0])
        if parsed.user or parsed.query:
            hidden = parsed._replace(user=parsed.user and "***", query=parsed.query and "***")
            value = value[: url.start()] + hidden.with_secrets()
    if flag and value.startswith("-"):
        return [f"{flag[0]}={value}"]
    return [*flag, value]
