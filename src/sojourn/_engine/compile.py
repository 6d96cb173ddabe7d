"""The one way in which kernels are compiled.

Compiled code allocates nothing: its callers pass in all the space that it needs. That lets it run without
Numba's reference counts, which would otherwise take as long as the arithmetic.
"""

import hashlib
import sys
from collections.abc import Callable
from functools import cache
from importlib import resources
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}


class _Announcer(event.Listener):  # type: ignore[misc]
    """Explains the one long wait, on standard error."""

    said = False

    def on_start(self, started: Any) -> None:
        if not self.said and started.data["dispatcher"].py_func.__module__.startswith(__package__):
            self.said = True
            print(
                "Compiling part of Sojourn's engine for this machine. Each part does so once, in some seconds.",
                file=sys.stderr,
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())


@cache
def _engine_digest() -> str:
    files = [file for file in resources.files(__package__).iterdir() if file.name.endswith((".py", ".pyc"))]
    source = b"".join(file.read_bytes() for file in sorted(files, key=lambda file: file.name))
    return hashlib.sha256(source).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk. Kernels release the interpreter lock.

    Numba renews a cached kernel when its own file changes, but not when a helper in another file does. It names
    the cache after the function, so that name carries a digest of the whole engine.
    """
    function.__qualname__ += f"_{_engine_digest()}"
    try:
        return cast(Function, numba.njit(function, cache=True, nogil=True, **_OPTIONS))
    except RuntimeError:  # No folder for the cache can be written.
        return cast(Function, numba.njit(function, nogil=True, **_OPTIONS))


def helper(function: Function) -> Function:
    """Compile a function that only kernels call, which spares the wrapper for calls from Python."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, **_OPTIONS))
