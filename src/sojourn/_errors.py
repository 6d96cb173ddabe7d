"""Sojourn's errors and warnings, and the phrases that their messages share."""

import contextlib
import difflib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from numbers import Integral
from types import FrameType


class SojournError(Exception):
    """The base of every error that Sojourn raises."""


class InputError(SojournError, ValueError):
    """A model, a data set or an argument breaks a rule. The command exits with status 2."""


class ConvergenceError(SojournError):
    """A calculation did not reach its answer. The command exits with status 3."""


class SojournWarning(UserWarning):
    """A result stands, but should be read with care."""


class OutsideDataWarning(SojournWarning):
    """Its message has the data's extremes, which are some participant's own values."""


def warn(message: str, kind: type[SojournWarning] = SojournWarning) -> None:
    """Issue a `SojournWarning` that points at the first caller outside the package."""
    package = __file__.rpartition(os.sep)[0] + os.sep
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith((package, contextlib.__file__)):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Afterwards the list holds Sojourn's own warnings from within. Any others are passed on."""
    ours: list[warnings.WarningMessage] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SojournWarning)
        yield ours
    for own in caught:
        if issubclass(own.category, SojournWarning):
            ours.append(own)
        else:
            warnings.warn_explicit(own.message, own.category, own.filename, own.lineno)


@contextlib.contextmanager
def warning_once() -> Iterator[list[warnings.WarningMessage]]:
    """Of work that repeats itself: each of Sojourn's warnings from within is given once, at the end."""
    with collected_warnings() as caught:
        yield caught
    for message, kind in {str(own.message): own.category for own in caught}.items():
        warn(message, kind)  # type: ignore[arg-type]


def for_others(warning: warnings.WarningMessage) -> str:
    """Its words for a page that may be passed on, and so must hold no participant's values."""
    if warning.category is OutsideDataWarning:
        return "This goes far beyond the ages or values in the data, so it rests on the form of the model alone."
    return str(warning.message)


def missing_extra(needs: str, extra: str) -> InputError:
    return InputError(
        f'{needs}, which comes with Sojourn\'s "{extra}" extra: pip install "sojourn[{extra}]" '
        f'(from a copy of the source, pip install ".[{extra}]").'
    )


def listing(items: Iterable[object], most: int = 12) -> str:
    """Quote items for a message, and cut a long list short."""
    shown = [f'"{item}"' for item in items]
    if len(shown) > most:
        return f"{', '.join(shown[:most])} and {len(shown) - most} more"
    return ", ".join(shown)


def suggestion(name: object, choices: Iterable[object]) -> str:
    """A sentence that offers the nearest choice, or lists the choices when none is near."""
    by_key = {str(choice).casefold(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(name).casefold()[:200], by_key, n=1)
    if near:
        return f'Did you mean "{by_key[near[0]]}"?'
    return f"The choices are {listing(by_key.values())}." if by_key else "There are none."


def count(number: int, noun: str) -> str:
    """A count with its noun, such as "1 row" or "2,000 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def whole_number(name: str, value: object, least: int, most: int = 2**63 - 1) -> None:
    """Refuse an argument that is not a whole number within its limits."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        limits = f"from {least:,} to {most:,}" if most < 2**63 - 1 else f"from {least:,} up"
        raise InputError(f'"{name}" must be a whole number {limits}, but is {value!r}.')
