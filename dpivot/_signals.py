"""Signals that end a run, so that it can clean up first."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

# What a batch system, Kubernetes and a closed terminal send. Left alone, they end Python with no clean-up.
ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def ending_in_order() -> AbstractContextManager[None]:
    """Inside, those signals raise SystemExit, with the status that a shell would report for them."""
    return handling(ENDINGS, _exit)


def _exit(number: int, _: Any) -> None:
    raise SystemExit(128 + number)


@contextmanager
def handling(signals: list[Any], handler: Callable[..., None]) -> Iterator[None]:
    """Handle signals for a while. Those that the program ignores, as under nohup, or handles stay its own."""
    before = {}
    if threading.current_thread() is threading.main_thread():
        for number in signals:
            if signal.getsignal(number) in (signal.SIG_DFL, signal.default_int_handler, _exit):
                before[number] = signal.signal(number, handler)
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)
