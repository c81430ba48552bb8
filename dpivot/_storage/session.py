"""A process's connection to one bucket or web server: what is tried again, and what the user is told.

s3fs and gcsfs try a request again for some seconds. The session goes on where they give up, so that a run
outlasts a store's restart.
"""

from __future__ import annotations

import logging
import os
import random
import sys
import threading
import time
from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any, TypeVar

from dpivot._errors import InputError, RunError
from dpivot._storage.copies import Copies
from dpivot._storage.options import options_for, with_credentials
from dpivot._storage.stores.contract import Fault, Kind, Store
from dpivot._storage.urls import AZURE, STORE_OF_SCHEME, WEB, Url, scrubbed

Value = TypeVar("Value")
log = logging.getLogger("dpivot")

# For each module in stores/: dpivot's extra, and the library that the extra brings.
_EXTRAS = {
    "s3": ("s3", "s3fs"),
    "gcs": ("gcs", "gcsfs"),
    "azure": ("azure", "adlfs"),
    "web": ("http", "aiohttp"),
}
_REFUSALS = (Kind.DENIED, Kind.EXPIRED)
PATIENCE = "5 minutes"
# A store that has never answered is more likely misspelt than restarting.
FIRST_PATIENCE_SECONDS = 10
FIRST_PAUSE_SECONDS = 0.05
LONGEST_PAUSE_SECONDS = 4
# A server that is coming up again may know neither its users nor its buckets for a moment.
RECOVERY_SECONDS = 10
QUIET_SECONDS = 2
# After this long, a refusal is a failed run whose work is kept, and not bad input.
ESTABLISHED_SECONDS = 60

_sessions: dict[tuple[Any, ...], Session] = {}
_lock = threading.Lock()


class Session:
    """Safe to use from many threads."""

    def __init__(self, url: Url, options: Mapping[str, Any], is_output: bool) -> None:
        _check_url(url)
        self.url, self.options, self.is_output = url._replace(key=""), options, is_output
        self.keywords = options_for(url.scheme, options)
        if is_output and url.scheme in AZURE:  # Azure knows no anonymous writes
            self.keywords = with_credentials(self.keywords)
        self.store = self._connect()
        self.copies = Copies()
        self.bucket_exists = url.scheme in WEB
        self.answers_since: float | None = None
        self.last_outage = self.last_notice = self.gave_up = float("-inf")

    @classmethod
    def of(cls, url: Url, options: Mapping[str, Any], is_output: bool) -> Session:
        name = os.getpid(), url._replace(key=""), repr(options), is_output
        with _lock:
            if name not in _sessions:
                _sessions[name] = cls(url, options, is_output)
            return _sessions[name]

    def ask(self, verb: str, url: Url, request: Callable[[Store], Value], *expected: Kind) -> Value | Kind:
        """The answer to a request, or the kind of an `expected` fault. Temporary faults are tried again."""
        # A long download that breaks off was no silence, unless the store has never answered at all.
        failing_since = None if self.answers_since else time.monotonic()
        pause, may_reconnect = FIRST_PAUSE_SECONDS, True
        while True:
            store = self.store
            answer = _attempt(request, store)
            if isinstance(answer, Fault) and may_reconnect and self._reconnects(store, answer.kind):
                may_reconnect = False
                continue
            if not isinstance(answer, Fault) or answer.kind in expected:
                self.answers_since = self.answers_since or time.monotonic()
                return answer.kind if isinstance(answer, Fault) else answer
            now = time.monotonic()
            failing_since = failing_since or now
            if not self._tries_again(answer.kind, failing_since, now):
                raise self._error(verb, url, answer, now - failing_since)
            if now > failing_since + QUIET_SECONDS and now > self.last_notice + 60:
                self.last_notice = now
                log.info("%s is not answering (%s). Trying again.", self.url, answer.detail)
            time.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, LONGEST_PAUSE_SECONDS)

    def require_bucket(self) -> None:
        """A missing bucket can look like a missing object, and some servers make buckets unasked."""
        if not self.bucket_exists:
            self.ask("list", self.url, _find_bucket, *_REFUSALS)
            self.bucket_exists = True

    def _connect(self) -> Store:
        module = STORE_OF_SCHEME[self.url.scheme]
        try:
            store_class = import_module(f"dpivot._storage.stores.{module}").Store
        except ImportError as error:
            extra, library = _EXTRAS[module]
            raise InputError(
                f"{self.url.scheme}:// needs dpivot's extra '{extra}', which is not installed ({error}). "
                f"Run: pip install {library}"
            ) from None
        from dpivot._storage.stores.event_loop import hush_broken_uploads  # needs what the extra brings

        hush_broken_uploads()
        try:
            return store_class(self.url, dict(self.keywords))
        except InputError:
            raise
        except Exception as error:
            reason = scrubbed(f"{type(error).__name__}: {error}", self.url, self.options)
        raise InputError(
            f"Cannot set up access to {self.url} ({reason}). "
            f"Check `--storage-option`, and {store_class.credentials}."
        )

    def _reconnects(self, refused: Store, kind: Kind) -> bool:
        """Connect afresh where that may get past a refusal, and say whether there is a new connection.

        An expired token is renewed so. And an output that refuses anonymous access gets the user's
        credentials: the options are the whole run's, so `anon` was meant for its input.
        """
        if kind not in _REFUSALS:
            return False
        with _lock:
            if self.store is not refused:  # another thread has done it
                return True
            keywords = with_credentials(self.keywords) if self.is_output else self.keywords
            if kind is Kind.DENIED and keywords.keys() == self.keywords.keys():
                return False
            self.keywords = keywords
            self.store = self._connect()
        return True

    def _tries_again(self, kind: Kind, failing_since: float, now: float) -> bool:
        if kind is not Kind.TEMPORARY:
            return kind in (*_REFUSALS, Kind.NO_BUCKET) and now < self.last_outage + RECOVERY_SECONDS
        self.last_outage = now
        if now < failing_since + self._patience() and failing_since > self.gave_up:
            return True
        # Neither the other threads nor the clean-up that follows should wait as long again.
        self.gave_up, self.answers_since = now, None
        return False

    def _patience(self) -> float:
        import dask
        from dask.utils import parse_timedelta

        if isinstance(sys.exception(), KeyboardInterrupt | SystemExit):  # cleaning up after Ctrl-C
            return 0
        seconds = parse_timedelta(dask.config.get("dpivot.wait.storage", PATIENCE))
        return seconds if self.answers_since or _in_worker_task() else min(seconds, FIRST_PATIENCE_SECONDS)

    def _error(self, verb: str, url: Url, fault: Fault, waited: float) -> Exception:
        cause = f"Cannot {verb} {url}"
        detail = scrubbed(fault.detail, url, self.options)
        has_worked = self.answers_since and time.monotonic() > self.answers_since + ESTABLISHED_SECONDS
        if fault.kind in _REFUSALS and has_worked:
            return RunError(
                f"{cause}: access is now denied ({detail}). If the credentials have expired, renew them, "
                "then run the same command again."
            )
        if fault.kind is Kind.NO_BUCKET:
            return InputError(
                f"There is no bucket {self.url}. Check its name and the endpoint, or create it."
            )
        if fault.kind in _REFUSALS:
            return InputError(
                f"{cause}: access is denied ({detail}). Check the credentials and their rights: "
                f"{self.store.credentials}."
            )
        if fault.kind is Kind.BAD_SETTINGS:
            return InputError(f"{cause}: {detail}. Check the URL, the endpoint and `--storage-option`.")
        if fault.kind is Kind.TEMPORARY:
            return RunError(
                f"{cause}: the server gave no usable answer for {waited:.0f} s ({detail}). "
                "Check its address and the network, then run the same command again."
            )
        return RunError(f"{cause}: the store refused ({detail}). Mend that, then run the same command again.")


def _check_url(url: Url) -> None:
    if url.scheme not in STORE_OF_SCHEME:
        raise InputError(
            f"dpivot cannot open {url.scheme}:// URLs. Use a path, s3://, gs://, az:// or https://."
        )
    if not url.root:
        raise InputError(f"{url.scheme}:// names no bucket or server. Write {url.scheme}://NAME/PATH.")
    if url.query and url.scheme not in (*WEB, *AZURE):
        raise InputError(f"The URL {url} has a query. Give settings as `--storage-option KEY=VALUE`.")


def _attempt(request: Callable[[Store], Value], store: Store) -> Value | Fault:
    """Returns the fault, so that the library's error, which may hold secrets, is no error's context."""
    try:
        return request(store)
    except Exception as error:
        return error if isinstance(error, Fault) else store.explain(error)


def _find_bucket(store: Store) -> None:
    if isinstance(fault := _attempt(type(store).find_bucket, store), Fault):
        raise Fault(Kind.NO_BUCKET) if fault.kind is Kind.ABSENT else fault


def _in_worker_task() -> bool:
    """A worker that starts during an outage has had no answer yet, but the driver has."""
    return hasattr(getattr(sys.modules.get("distributed.worker"), "thread_state", None), "key")
