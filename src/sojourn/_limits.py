"""The limits of memory and time, past which work is refused before it starts."""

import math
import os
from contextlib import suppress
from pathlib import Path

from sojourn._errors import InputError

MOST_MINUTES = 60.0
_USUAL_GIGABYTES = 16.0  # Where the system does not say.


def require_memory(size: float, what: str, remedy: str) -> None:
    """`size` is in bytes."""
    if size < 1e8 and "SOJOURN_MAX_GB" not in os.environ:
        return
    limit = _setting("SOJOURN_MAX_GB") or _machine_gigabytes()
    if size / 1e9 > limit:
        raise InputError(
            f"{what} would need about {_rounded(size / 1e9)} GB of memory, and the limit is {limit:.3g}. {remedy} "
            "SOJOURN_MAX_GB sets the limit."
        )


def require_time(seconds: float, what: str, remedy: str, minutes: float = MOST_MINUTES) -> None:
    limit = _setting("SOJOURN_MAX_MINUTES") or minutes
    if seconds / 60 > limit:
        raise InputError(
            f"{what} would take about {_rounded(seconds / 60)} minutes on one core, and the limit is {limit:g}. "
            f"{remedy} SOJOURN_MAX_MINUTES sets the limit."
        )


def _rounded(estimate: float) -> str:
    return f"{float(f'{estimate:.2g}'):,.10g}"


def _setting(name: str) -> float | None:
    text = os.environ.get(name)
    if text is None:
        return None
    with suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise InputError(f'{name} must be a number above 0, or inf, but is "{text}".')


def _machine_gigabytes() -> float:
    """Its memory, or that of the container if less."""
    found = math.inf
    with suppress(AttributeError, ValueError, OSError):
        found = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 1e9
    with suppress(ValueError, OSError):
        found = min(found, int(Path("/sys/fs/cgroup/memory.max").read_text()) / 1e9)
    return found if 0 < found < math.inf else _USUAL_GIGABYTES
