"""Running independent pieces of compiled work side by side."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from sojourn._errors import InputError

Arguments = ParamSpec("Arguments")
Item = TypeVar("Item")
Result = TypeVar("Result")
_PREFIX = "sojourn-kernel"
_caller = threading.local()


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


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


class _OneBlasThread:
    """Our matrices are narrow, so BLAS gains nothing from threads of its own, and they spin on the cores that ours
    need. The limit holds for the whole process, so it is lifted when the last call that wants it ends."""

    lock, users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _libraries().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


_one_blas_thread = _OneBlasThread()


def with_own_threads(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a long calculation that uses `in_threads` now and then."""

    @wraps(function)
    def limited(*arguments: Arguments.args, **options: Arguments.kwargs) -> Result:
        with _one_blas_thread:
            return function(*arguments, **options)

    return limited


def _threads_for(items: int) -> int:
    """A call from within work that is already shared out stays in its thread."""
    nested = threading.current_thread().name.startswith(_PREFIX) or getattr(_caller, "working", False)
    return 1 if items < 2 or nested else thread_count()


def each_in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> Iterator[Result]:
    """The results in order, as they come."""
    threads = _threads_for(len(items))
    if threads == 1:
        yield from map(function, items)
        return
    with _one_blas_thread:
        yield from _pool(threads, os.getpid()).map(function, items)


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """The results in order. The calling thread works too, since a short task is over before another has woken."""
    threads = _threads_for(len(items))
    if threads == 1:
        return list(map(function, items))
    waiting = deque(range(len(items)))
    results, errors = dict[int, Result](), dict[int, Exception]()

    def work() -> None:
        with suppress(IndexError):  # When nothing is waiting.
            while not errors:
                number = waiting.popleft()
                try:
                    results[number] = function(items[number])
                except Exception as error:
                    errors[number] = error

    with _one_blas_thread:
        helpers = [_pool(threads, os.getpid()).submit(work) for _ in range(min(threads, len(items)) - 1)]
        _caller.working = True
        try:
            work()
        finally:
            _caller.working = False
            waiting.clear()
        for helper in helpers:
            if not helper.cancel():
                helper.result()
    if errors:
        raise errors[min(errors)]
    return [results[number] for number in range(len(items))]
