"""Running independent tasks here, in worker processes, or on any executor."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import contextmanager
from itertools import islice
from typing import TypeAlias, TypeVar

from sojourn._errors import whole_number

Result = TypeVar("Result")
Workers: TypeAlias = int | Executor

_ONE_THREAD = dict.fromkeys(["SOJOURN_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1")
_MOST_BATCHES = 200
_IN_FLIGHT = 128


@contextmanager
def _executor(workers: Workers) -> Iterator[Executor]:
    if isinstance(workers, Executor):
        yield workers
        return
    from loky import ProcessPoolExecutor  # Unlike the standard pool, it works from a notebook or a bare script.

    pool = ProcessPoolExecutor(workers, env=_ONE_THREAD)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _run_batch(task: Callable[[int], Result], numbers: Sequence[int]) -> list[Result]:
    return [task(number) for number in numbers]


def run_tasks(
    task: Callable[[int], Result], numbers: Sequence[int], workers: Workers, tick: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Result]]:
    """(number, task(number)) for each number, as each finishes. A task's result must depend on its number alone.

    `tick` is called now and then while workers are busy.
    """
    if not isinstance(workers, Executor):
        whole_number("workers", workers, 1, 1024)
    if workers == 1 or not numbers:
        yield from ((number, task(number)) for number in numbers)
        return
    size = -(-len(numbers) // _MOST_BATCHES)
    batches = (numbers[start : start + size] for start in range(0, len(numbers), size))
    running: dict[Future[list[Result]], Sequence[int]] = {}
    with _executor(workers) as executor:
        try:
            while True:
                running |= {
                    executor.submit(_run_batch, task, batch): batch
                    for batch in islice(batches, _IN_FLIGHT - len(running))
                }
                if not running:
                    return
                tick()
                for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                    yield from zip(running.pop(future), future.result(), strict=True)
        finally:
            if isinstance(workers, Executor):
                for future in running:
                    future.cancel()
