"""Running independent pieces of compiled work side by side."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

from sojourn._errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")
_PREFIX = "sojourn-kernel"


def thread_count() -> int:
    """SOJOURN_THREADS, or else the number of processors that this process may use."""
    setting = os.environ.get("SOJOURN_THREADS")
    if setting is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not setting.isdecimal() or int(setting) < 1:
        raise InputError(f'SOJOURN_THREADS must be a whole number from 1 up, but is "{setting}".')
    return int(setting)


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits none of its parent's threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX)


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in order. A call from within `function` stays in its thread."""
    nested = threading.current_thread().name.startswith(_PREFIX)
    threads = 1 if len(items) == 1 or nested else thread_count()
    if threads == 1:
        return [function(item) for item in items]
    return list(_pool(threads, os.getpid()).map(function, items))
