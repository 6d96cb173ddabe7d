"""Laying some keys over others, as a scenario does over the base case."""

import re
from typing import Any

from sojourn._economics.distributions import Dirichlet, Distribution, is_distribution
from sojourn._model.labels import label

EXTENDS = "extends"
_ALTERNATIVES: list[list[tuple[str, ...]]] = [  # To give one of these drops the others.
    [("rate",), ("probability",)],
    [("se",), ("cv",)],
    [("sex",), ("shares",)],
    [("file", "sheet", "year"), ("name", "year"), ("hazards",)],
]
_WHOLE = ("from_state", "shares", "share")


def merged(old: Any, new: Any, path: tuple[str, ...] = ()) -> Any:
    """Tables are merged key by key. A list, a distribution, shares or an empty table replace what was there."""
    if path == ("life_table",) and old is not None and new is not None:
        old, new = (own if isinstance(own, dict) else {"file": str(own)} for own in (old, new))
    if not isinstance(new, dict) or is_distribution(new) or (path and (not new or _is_shares(path))):
        return new
    if path == ("model",) and old is not None and not isinstance(old, dict):
        return {EXTENDS: old} | new
    if path == ("discount",) and old is not None and (is_distribution(old) or not isinstance(old, dict)):
        return {"costs": old, "health": old} | new
    if is_distribution(old) and not set(new) <= {*Distribution.model_fields, *Dirichlet.model_fields}:
        return new
    if not isinstance(old, dict):
        return new
    result = {key: own for key, own in old.items() if key not in _displaced(new, path)}
    if path[:-1] == ("settings",):  # A move that is given anew as a rate is no longer a probability, and the reverse.
        for given, other in (("rates", "probabilities"), ("probabilities", "rates")):
            if isinstance(new.get(given), dict) and isinstance(result.get(other), dict):
                result[other] = {key: own for key, own in result[other].items() if key not in new[given]}
    known = {_spelling(key): key for key in result}
    for key, own in new.items():
        key = known.get(_spelling(key), key)
        result[key] = merged(result.get(key), own, (*path, str(key)))
    return result


def _is_shares(path: tuple[str, ...]) -> bool:
    return path[-1] in _WHOLE or path[:-1] == ("profile",) or path[-3:-2] == ("matrices",)


def _spelling(key: object) -> str:
    """The same for 65 and "65.0", and for "A->B" and "A -> B"."""
    return re.sub(r"\s*->\s*", "->", label(key))


def _displaced(new: dict[str, Any], path: tuple[str, ...]) -> set[str]:
    if path == ("inputs",):
        return set()
    dropped = set()
    for group in _ALTERNATIVES:
        if any(own[0] in new for own in group):
            dropped |= {key for own in group if own[0] not in new for key in own}
    return dropped
