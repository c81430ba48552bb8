"""The decorator that every kernel uses, and a cache of compiled code whose faults never end a run.

No other file uses private parts of numba. Its public cache can run stale code, or code for other types.
tests/kernels/test_jit.py fails when a release changes those parts.
"""

import hashlib
import inspect
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first call. Serial, because Dask's threads already fill the cores.

    Write reductions as loops. To load a kernel that has ``max()`` of an array, numba imports scipy.linalg.
    """
    # No kernel is called from C, and leaving out that entry point shortens compiling.
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    # numba has no public way to choose a cache. It raises RuntimeError where no folder is writable, and a
    # version with other insides raises AttributeError. Without a cache, each process compiles for itself.
    with suppress(RuntimeError, OSError, AttributeError):
        compiled._cache = _Cache(function)
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """A part of a kernel that is compiled into each caller, with the constants that it is given there."""
    return cast(Function, numba.njit(inline="always")(function))


class CompileNotice(event.Listener):
    """Explains the wait, once, when a kernel is not in the cache. The command line prints this log."""

    is_given = False

    def on_start(self, compiling: event.Event) -> None:
        if not CompileNotice.is_given and str(compiling.data["dispatcher"].py_func.__module__).startswith(
            "dpivot."
        ):
            CompileNotice.is_given = True
            logging.getLogger("dpivot").info(
                "Compiling code for this machine. A first run can take up to a minute; later runs reuse it."
            )

    def on_end(self, compiling: event.Event) -> None:
        pass


event.register("numba:compile", CompileNotice())


class _Cache(FunctionCache):
    """numba's cache, with entries that are checked when they are loaded."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(
            self._cache_file, _stamp(Path(inspect.getfile(function)).parent)
        )

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba would first import its whole compiler, which takes longer than a small run's passes.

        Compiled code needs only the runtime, as long as no kernel hashes anything.
        """
        with suppress(AttributeError, OSError):
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        return super().load_overload(signature, context)

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk, a quota, or another user's files
            super().save_overload(signature, compiled)


@cache
def _stamp(folder: Path) -> str:
    """Of all kernels. Compiled code holds the kernels that it calls, but numba watches only its own file."""
    return hashlib.sha256(b"".join(file.read_bytes() for file in sorted(folder.glob("*.py")))).hexdigest()


class _CheckedFiles:
    """Stores each piece of compiled code together with its key: the argument types and the processor.

    numba numbers its files without a lock. Two nodes that compile at once may choose the same number, and the
    index then points one of them to code for the other's processor or types. Here such an entry is a miss,
    and so is one that is damaged or was made from an older source.
    """

    def __init__(self, files: Any, source_stamp: Any) -> None:
        self._files, self._source_stamp = files, source_stamp

    def load(self, key: Any) -> Any:
        with suppress(Exception):  # unpickling a damaged file fails in many ways
            made_for, code = self._files.load(key)
            if made_for == (key, self._source_stamp, numba.__version__):
                return code
        return None

    def save(self, key: Any, code: Any) -> None:
        try:
            self._files.save(key, ((key, self._source_stamp, numba.__version__), code))
        except (
            pickle.UnpicklingError,
            EOFError,
            ValueError,
        ):  # a damaged index, which the next run fills anew
            self.flush()

    def flush(self) -> None:
        self._files.flush()
