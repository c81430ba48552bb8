"""The command that repeats a run, from the settings in its result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

# Flags that take a list as one value. The others are given once for each item.
JOINED = ("pivots", "chains")
# Options that Python can give as an array or a function. A result holds those as text like "<array>".
OBJECTS = ("data", "family", "partition", "reference")


def repeat_command(info: Mapping[str, Any], output: str = "result.zarr") -> tuple[list[str], list[str]]:
    """The words of the command, and notes on what it cannot say."""
    files, gaps = [str(file) for file in info["input"].get("files", ())], []
    if not files:
        gaps.append("The chain was given in memory. Save it, and put its file in place of CHAIN.")
    words = [
        "dpivot",
        "relabel",
        *(f"./{file}" if file.startswith("-") else file for file in files or ["CHAIN"]),
    ]
    for name, value in info.get("settings", {}).items():
        flag = f"--{name.replace('_', '-')}"
        if value is True:
            words.append(flag)
        elif isinstance(value, str) and value.startswith("<") and value.endswith(">") and name in OBJECTS:
            words += [flag, name.upper()]
            gaps.append(
                f"{name.upper()} stands for a Python object, {value}, which the result does not hold."
            )
        elif value is not False:
            for text in _values(name, value):
                words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return [*words, "-o", output], gaps


def _values(name: str, value: Any) -> list[str]:
    if isinstance(value, Mapping):
        mark = "=" if name == "components" else ":"
        return [key if each is None else f"{key}{mark}{_commas(each)}" for key, each in value.items()]
    if isinstance(value, list) and name not in JOINED:
        return [_commas(each) for each in value]
    return [_commas(value)]


def _commas(value: Any) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)
