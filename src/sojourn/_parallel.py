"""Running numbered tasks: here, in worker processes, on any executor, or on a Dask cluster; and resuming them."""

import hashlib
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from sojourn._errors import ConvergenceError, InputError, missing_extra, whole_number
from sojourn._files import FilePath, check_writable, read_bytes
from sojourn._progress import Report, silent
from sojourn._version import __version__

Result = TypeVar("Result")
Workers: TypeAlias = int | str | Executor  # A number of processes, the address of a Dask scheduler, or an executor.

_ONE_THREAD = dict.fromkeys(["SOJOURN_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1")
_MOST_BATCHES = 400
_MOST_BYTES = 1e9  # Each batch carries the task, so a large one goes in fewer.
_IN_FLIGHT = 128
_HEADING = b"Sojourn checkpoint\n"


@contextmanager
def _executor(workers: Workers) -> Iterator[Executor]:
    if isinstance(workers, Executor):
        yield workers
    elif isinstance(workers, str):
        with _dask_client(workers) as client:
            yield client.get_executor(pure=False)
    else:
        from loky import ProcessPoolExecutor  # Unlike the standard pool, it works from a notebook or a bare script.

        pool = ProcessPoolExecutor(workers, env=_ONE_THREAD)
        try:
            yield pool
        finally:
            pool.shutdown(kill_workers=True)


def _dask_client(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise missing_extra("A Dask scheduler needs distributed", "cluster") from None
    try:
        return Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None


def check_workers(workers: Workers) -> None:
    if isinstance(workers, str) and ":" not in workers:
        raise InputError(f'"workers" must be a number, or an address such as tcp://HOST:8786, but is "{workers}".')
    if not isinstance(workers, str | Executor):
        whole_number("workers", workers, 1, 1024)


@lru_cache(maxsize=1)
def _unpacked(packed: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(packed)  # What the calling process has just packed; never the content of a file.


def _run_batch(packed: bytes, numbers: Sequence[int]) -> list[Any]:
    return list(map(_unpacked(packed), numbers))


def run_tasks(
    task: Callable[[int], Result], numbers: Sequence[int], workers: Workers, tick: Callable[[], None] = lambda: None
) -> Iterator[tuple[int, Result]]:
    """(number, task(number)) for each number, as each finishes. A task's result must depend on its number alone.

    `tick` is called now and then while workers are busy.
    """
    if workers == 1 or len(numbers) < 2:
        yield from ((number, task(number)) for number in numbers)
        return
    import cloudpickle  # So that any executor will do, though the task holds closures.

    packed = cloudpickle.dumps(task)
    size = -(-len(numbers) // int(min(_MOST_BATCHES, max(8, _MOST_BYTES / len(packed)))))
    batches = (numbers[start : start + size] for start in range(0, len(numbers), size))
    running: dict[Future[list[Result]], Sequence[int]] = {}
    with _executor(workers) as executor:
        try:
            while True:
                for batch in islice(batches, _IN_FLIGHT - len(running)):
                    running[executor.submit(_run_batch, packed, batch)] = batch
                if not running:
                    return
                tick()
                for future in wait(running, timeout=0.25, return_when=FIRST_COMPLETED).done:
                    yield from zip(running.pop(future), future.result(), strict=True)
        except BrokenExecutor:
            raise ConvergenceError(
                "A worker process died, perhaps for lack of memory. Try fewer workers; a checkpoint keeps what is done."
            ) from None
        finally:
            for future in running if isinstance(workers, Executor) else ():
                future.cancel()
            _unpacked.cache_clear()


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

    def map(self, what: str, task: Callable[[int], Any], total: int, identity: Callable[[], object]) -> list[Any]:
        """The results in order. Saved ones are used if they have this `identity`: all that they depend on."""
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
            for number, results[number] in run_tasks(task, left, self.workers):
                if file:
                    file.write(json.dumps([key, number, results[number]]).encode() + b"\n")
                self.report(f"{what}: {len(results):,} of {total:,}")
        return [results[number] for number in range(total)]

    def finish(self) -> None:
        """The run is over, so its checkpoint can go."""
        if self.checkpoint is not None:
            Path(self.checkpoint).unlink(missing_ok=True)


HERE = Runner()
