"""The event loop on which all remote stores run: fsspec's, in a thread of its own."""

from __future__ import annotations

import asyncio
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import aiohttp
from fsspec.asyn import get_loop, sync

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")


def blocking(function: Callable[Arguments, Coroutine[Any, Any, Value]]) -> Callable[Arguments, Value]:
    """Turn an async function into a plain one, which any thread may call."""

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Value:
        return sync(get_loop(), function, *arguments, **keywords)

    return call


def hush_broken_uploads() -> None:
    """Keep asyncio from printing a traceback for an upload whose connection broke.

    aiohttp sends a request's body in a task that nothing awaits. The request fails too, and the session
    tries it again or reports it. A handler that the user's program has set stays in charge.
    """
    if get_loop().get_exception_handler() is None:
        get_loop().set_exception_handler(_report_unless_disconnected)


def _report_unless_disconnected(loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
    if not isinstance(context.get("exception"), aiohttp.ClientConnectionError):
        loop.default_exception_handler(context)
