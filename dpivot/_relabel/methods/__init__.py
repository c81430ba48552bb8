"""The relabelling methods.

Each is the record ``METHOD`` in the file of its name, and a line in `MethodName` and `METHODS` of `_choices`.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, get_args

from dpivot._choices import METHODS, MethodName

if TYPE_CHECKING:
    from dpivot._relabel.method import Method

METHOD_NAMES: tuple[str, ...] = get_args(MethodName)


def method_named(name: str) -> Method:
    return import_module(f"{__name__}.{name.replace('-', '_')}").METHOD


def methods_taking(option: str) -> list[str]:
    return [name for name in METHOD_NAMES if option in METHODS[name].options]
