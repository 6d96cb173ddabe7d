"""Tasks that hold the interpreter, and so gain nothing from threads: other processes join in if there is time."""

import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Future
from contextlib import ExitStack, suppress
from itertools import islice
from pickle import PicklingError
from typing import TypeVar

from sojourn._parallel.executors import executor_for, packed, run_batch
from sojourn._parallel.threads import thread_count

Result = TypeVar("Result")
_START_UP = 2.0  # About the seconds that a new process takes to be of use.
_BATCH_SECONDS = 0.1


def with_spare_cores(
    task: Callable[[int], Result], numbers: Sequence[int], most_helpers: int
) -> Iterator[tuple[int, Result]]:
    """(number, task(number)) for each number. This process takes whatever the others have not finished."""
    waiting, each = deque(numbers), 0.0
    for _ in range(min(2, len(waiting))):  # The first may have things to set up.
        number, started = waiting.popleft(), time.perf_counter()
        yield number, task(number)
        each = time.perf_counter() - started
    helpers = min(thread_count() - 1, most_helpers, int(each * len(waiting) / _START_UP / 2))
    if helpers:
        yield from _shared(task, waiting, helpers, size=1 + int(_BATCH_SECONDS / each))
    yield from ((number, task(number)) for number in waiting)


def _shared(
    task: Callable[[int], Result], waiting: deque[int], helpers: int, size: int
) -> Iterator[tuple[int, Result]]:
    """Empties `waiting` however slow the helpers are, unless this machine can start none."""
    running: dict[Future[list[Result]], list[int]] = {}
    with ExitStack() as stack:
        try:
            parcel = packed(task)
            executor, _ = stack.enter_context(executor_for(helpers))
        except (OSError, NotImplementedError, ImportError, TypeError, PicklingError):
            return
        while waiting or running:
            with suppress(BrokenExecutor, OSError, AssertionError):  # The last, in a daemon process.
                while len(running) < 2 * helpers and len(waiting) > 2 * size:
                    batch = list(islice(reversed(waiting), size))
                    running[executor.submit(run_batch, parcel, batch)] = batch
                    for _ in batch:
                        waiting.pop()
            if not waiting:
                waiting += running.pop(next(reversed(running)))
            number = waiting.popleft()
            yield number, task(number)
            for future in [future for future in running if future.done()]:
                batch = running.pop(future)
                if future.exception():  # If the task is at fault, it will fail here too.
                    waiting += batch
                else:
                    yield from zip(batch, future.result(), strict=True)
