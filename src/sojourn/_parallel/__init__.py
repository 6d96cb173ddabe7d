"""Running numbered tasks, here or on workers, and resuming them."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from sojourn._errors import ConvergenceError, InputError
from sojourn._files import FilePath, check_writable, read_bytes
from sojourn._parallel.executors import RESUME, Workers, check_workers, executor_for, packed, run_batch, unpacked
from sojourn._parallel.threads import each_in_threads
from sojourn._progress import Report, silent
from sojourn._version import __version__

__all__ = ["HERE", "Runner", "Workers", "check_workers", "run_tasks", "side_by_side"]

Result = TypeVar("Result")
Schedule: TypeAlias = Callable[[Callable[[int], Any], Sequence[int]], Iterator[tuple[int, Any]]]

_MOST_BATCHES = 400
_MOST_BYTES = 1e9  # Each batch carries the task, so a large one goes in fewer.
_IN_FLIGHT = 128
_HEADING = b"Sojourn checkpoint\n"


def one_by_one(task: Callable[[int], Result], numbers: Sequence[int]) -> Iterator[tuple[int, Result]]:
    return ((number, task(number)) for number in numbers)


def side_by_side(task: Callable[[int], Result], numbers: Sequence[int]) -> Iterator[tuple[int, Result]]:
    """In threads, for tasks that are mostly compiled code."""
    return each_in_threads(lambda number: (number, task(number)), numbers)


def run_tasks(
    task: Callable[[int], Result], numbers: Sequence[int], workers: Workers, tick: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Result]]:
    """(number, task(number)) for each number, as each finishes. A task's result must depend on its number alone.

    `tick` is called now and then while workers are busy.
    """
    if workers == 1 or len(numbers) < 2:
        yield from one_by_one(task, numbers)
        return
    parcel = packed(task)
    size = -(-len(numbers) // int(min(_MOST_BATCHES, max(8, _MOST_BYTES / len(parcel)))))
    batches = (numbers[start : start + size] for start in range(0, len(numbers), size))
    running: dict[Future[list[Result]], Sequence[int]] = {}
    with executor_for(workers) as (executor, watch):
        try:
            while True:
                for batch in islice(batches, _IN_FLIGHT - len(running)):
                    running[executor.submit(run_batch, parcel, batch)] = batch
                if not running:
                    return
                tick()
                watch()
                if any(future.cancelled() for future in running):  # Which `wait` may never report.
                    raise CancelledError
                for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                    yield from zip(running.pop(future), future.result(), strict=True)
        except BrokenExecutor:
            raise ConvergenceError(
                f"A worker process died, perhaps for lack of memory. Try fewer workers; {RESUME}."
            ) from None
        except CancelledError:
            if not isinstance(workers, Executor):
                raise
            raise ConvergenceError(f"The executor cancelled its tasks, or was lost; {RESUME}.") from None
        finally:
            for future in running if isinstance(workers, Executor) else ():
                future.cancel()
            unpacked.cache_clear()


@dataclass(frozen=True)
class Runner:
    """Runs tasks whose results are JSON, with progress. Each result is appended to any checkpoint file at once."""

    workers: Workers = 1
    checkpoint: FilePath | None = None
    report: Report = silent

    def __post_init__(self) -> None:
        check_workers(self.workers)
        if self.checkpoint is not None:
            check_writable(self.checkpoint)
            if not _HEADING.startswith(self._saved()[: len(_HEADING)]):
                raise InputError(f"{self.checkpoint} exists and is not a checkpoint. Name another file.")

    def _saved(self) -> bytes:
        return read_bytes(self.checkpoint, "checkpoint") if self.checkpoint and Path(self.checkpoint).exists() else b""

    def map(
        self,
        what: str,
        task: Callable[[int], Any],
        total: int,
        identity: Callable[[], object],
        here: Schedule = one_by_one,
    ) -> list[Any]:
        """The results in order. Saved ones are used if they have this `identity`: all that they depend on.

        `here` is how the tasks run when there are no workers.
        """
        results, saved = dict[int, Any](), self._saved()
        key = hashlib.sha256(repr((what, __version__, identity())).encode()).hexdigest()[:16] if self.checkpoint else ""
        for line in saved.splitlines()[1:]:
            with suppress(ValueError, TypeError):  # An interruption may have cut the last line short.
                own, number, result = json.loads(line)
                results |= {number: result} if own == key and number in range(total) else {}
        left = [number for number in range(total) if number not in results]
        with Path(self.checkpoint).open("ab", buffering=0) if self.checkpoint else nullcontext() as file:
            if file:
                file.write(_HEADING[len(saved) :] + b"\n")
            finished = here(task, left) if self.workers == 1 else run_tasks(task, left, self.workers)
            for number, results[number] in finished:
                if file:
                    file.write(json.dumps([key, number, results[number]]).encode() + b"\n")
                self.report(f"{what}: {len(results):,} of {total:,}")
        return [results[number] for number in range(total)]

    def finish(self) -> None:
        """The run is over, so its checkpoint can go."""
        if self.checkpoint is not None:
            Path(self.checkpoint).unlink(missing_ok=True)


HERE = Runner()
