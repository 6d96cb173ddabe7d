"""Progress of long calculations, shown on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeAlias

Report: TypeAlias = Callable[[str], None]

_QUIET_SECONDS = 2.0


def silent(message: str) -> None:
    """A `Report` that shows nothing."""


@contextmanager
def progress_line(show: bool) -> Iterator[Report]:
    """Give a `Report` that stays quiet for a quick job, then keeps one line up to date.

    A log file gets a new line every few seconds instead.
    """
    if not show:
        yield silent
        return
    redraws = sys.stderr.isatty() or "ipykernel" in sys.modules
    due = time.monotonic() + _QUIET_SECONDS
    width = 0

    def report(message: str) -> None:
        nonlocal due, width
        if time.monotonic() < due:
            return
        due = time.monotonic() + (0.2 if redraws else 5.0)
        width = max(width, len(message))
        sys.stderr.write(f"\r{message:<{width}}" if redraws else f"{message}\n")
        sys.stderr.flush()

    try:
        yield report
    finally:
        if redraws and width:
            sys.stderr.write(f"\r{'':<{width}}\r")
