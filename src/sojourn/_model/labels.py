"""One spelling for the values of codes and levels, whether they arrive as text or as numbers."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_INVISIBLE = dict.fromkeys([0x200B, 0xFEFF])
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")  # How a spreadsheet's formula can begin, behind any guards.


def guarded(value: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front, which `unguarded` removes."""
    risky = isinstance(value, str) and _FORMULA.match(value) and not NUMBER.fullmatch(value)
    return f"'{value}" if risky else value


def unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def label(value: object) -> str:
    """The text of a value, without stray spaces; 1, 1.0 and "1.0" are all "1"."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    text = unguarded(" ".join(unicodedata.normalize("NFC", str(value)).translate(_INVISIBLE).split()))
    number = float(text) if NUMBER.fullmatch(text) else math.nan
    if not math.isfinite(number):
        return text
    return str(int(number)) if number.is_integer() and abs(number) < 1e15 else repr(number)


def sorted_labels(labels: Iterable[str]) -> list[str]:
    """Sort as numbers if all are numbers, and otherwise as text."""
    labels = set(labels)
    return sorted(labels, key=float if all(NUMBER.fullmatch(text) for text in labels) else str)


def find_label(value: object, choices: Iterable[str]) -> str | None:
    """The choice that a value spells; letter case counts only where it tells two choices apart."""
    text = label(value)
    spelled = {choice: label(choice) for choice in choices}
    found = [choice for choice, name in spelled.items() if name == text]
    found = found or [choice for choice, name in spelled.items() if name.casefold() == text.casefold()]
    return found[0] if len(found) == 1 else None
