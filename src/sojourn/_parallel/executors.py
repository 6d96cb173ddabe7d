"""Where tasks run: in worker processes, on the caller's executor, or on a Dask cluster."""

import logging
import multiprocessing
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Executor
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, TypeAlias

from sojourn._errors import ConvergenceError, InputError, missing_extra, whole_number

Workers: TypeAlias = int | str | Executor  # A number of processes, the address of a Dask scheduler, or an executor.

_ONE_THREAD = dict.fromkeys(["SOJOURN_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"], "1")
# In seconds. A cluster may take minutes to start a worker, or to replace one.
LOOK_EVERY, PATIENCE = 5.0, 600.0
RESUME = "a checkpoint keeps what is done"


def check_workers(workers: Workers) -> None:
    if isinstance(workers, str) and ":" not in workers:
        raise InputError(f'"workers" must be a number, or an address such as tcp://HOST:8786, but is "{workers}".')
    if not isinstance(workers, str | Executor):
        whole_number("workers", workers, 1, 1024)


def packed(task: Callable[[int], Any]) -> bytes:
    import cloudpickle  # So that any executor will do, though the task holds closures.

    return bytes(cloudpickle.dumps(task))


@lru_cache(maxsize=1)
def unpacked(parcel: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(parcel)  # What the calling process has just packed; never the content of a file.


def run_batch(parcel: bytes, numbers: Sequence[int]) -> list[Any]:
    return list(map(unpacked(parcel), numbers))


@contextmanager
def executor_for(workers: Workers) -> Iterator[tuple[Executor, Callable[[], None]]]:
    """(The executor, a check to call while waiting for it)"""
    if isinstance(workers, Executor):
        yield workers, lambda: None
    elif isinstance(workers, str):
        with _cluster(workers) as client:
            yield client.get_executor(pure=False), _Watch(client, workers)
    else:
        from loky import ProcessPoolExecutor  # Unlike the standard pool, it works from a notebook or a bare script.

        pool = ProcessPoolExecutor(workers, env=_ONE_THREAD, initializer=_end_with_parent, initargs=(os.getpid(),))
        try:
            yield pool, lambda: None
        finally:
            pool.shutdown(kill_workers=True)


def _end_with_parent(parent_id: int) -> None:
    """A parent that is killed cannot stop its workers."""

    def watch() -> None:
        if os.name == "nt" and (parent := multiprocessing.parent_process()):
            parent.join()
        else:
            while os.getppid() == parent_id:
                time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Any]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise missing_extra("A Dask scheduler needs distributed", "cluster") from None
    try:
        client = Client(address, timeout=5, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        try:
            yield client
        except KilledWorker:
            raise ConvergenceError(f"Dask's workers kept dying, perhaps for lack of memory; {RESUME}.") from None
        except Exception as error:
            if isinstance(error, CancelledError) or client.status != "running":
                raise _lost(address) from None
            raise


def _lost(address: str) -> ConvergenceError:
    return ConvergenceError(f"Lost the Dask scheduler at {address}. Start it and run this again; {RESUME}.")


class _Watch:
    """Notices a cluster that cannot go on, which Dask would wait for in silence."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self.looked = self.last_worker = time.monotonic()
        self.told = False

    def __call__(self) -> None:
        if self.client.status != "running":
            raise _lost(self.address)
        now = time.monotonic()
        if now < self.looked + LOOK_EVERY:
            return
        self.looked = now
        try:
            workers = self.client.nthreads()
        except OSError:
            raise _lost(self.address) from None
        if workers:
            self.last_worker, self.told = now, False
        elif now > self.last_worker + PATIENCE:
            raise ConvergenceError(
                f"The Dask scheduler at {self.address} has had no worker for {PATIENCE:g} s; {RESUME}."
            )
        elif not self.told:  # Logged, since a warning could be held back until the wait is over.
            self.told = True
            logging.getLogger("sojourn").warning(
                "The Dask scheduler at %s has no worker. Waiting up to %g s for one.", self.address, PATIENCE
            )
