"""An analysis's uncertain and named inputs. Each is known by its place in the file, as "costs.mild" is."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from sojourn._economics.distributions import Dirichlet, Distribution, is_distribution
from sojourn._errors import InputError
from sojourn._model.validation import plain_errors
from sojourn._types import Floats

NAMED = "inputs"


class Reference(str):
    """The name of an uncertain input, in the place where its distribution was written."""

    __slots__ = ()


class Bar(NamedTuple):
    """One input at its low and at its high value."""

    name: str
    values: dict[str, Floats]  # [2] each: its own, and those of any shares that make up the difference.


@dataclass(frozen=True, eq=False)
class Inputs:
    uncertain: dict[str, Distribution | Dirichlet]

    @classmethod
    def taken_from(cls, keys: dict[str, Any]) -> tuple[Self, dict[str, Any]]:
        """(The inputs, the keys with a `Reference` in place of each)"""
        uncertain = dict[str, Distribution | Dirichlet]()

        def replaced(value: Any, path: str) -> Any:
            if is_distribution(value):
                schema = Dirichlet if str(value.get("distribution")).casefold() == "dirichlet" else Distribution
                uncertain[path] = found = _read(schema, value, path)
                if isinstance(found, Dirichlet):
                    return {name: Reference(f"{path}.{name}") for name in found.names}
                found.caution(path)
                return Reference(path)
            if isinstance(value, dict):
                return {key: replaced(own, f"{path}.{key}".lstrip(".")) for key, own in value.items()}
            if isinstance(value, list | tuple):
                return [replaced(own, f"{path}.{number}") for number, own in enumerate(value, start=1)]
            return value

        plain = replaced(keys, "")
        return cls(uncertain), plain

    @property
    def are_drawn(self) -> bool:
        return any(own.distribution for own in self.uncertain.values())

    @property
    def points(self) -> dict[str, float]:
        return {
            name: float(value) for key, own in self.uncertain.items() for name, value in _named(key, own, own.point)
        }

    def draws(self, count: int, seed: int) -> dict[str, Floats]:
        """Each has a stream of its own, so that its draws do not depend on what else is drawn."""
        result = dict[str, Floats]()
        for key, own in self.uncertain.items():
            rng = np.random.default_rng([seed, int.from_bytes(hashlib.sha256(key.encode()).digest()[:8])])
            result |= _named(key, own, own.draws(count, rng).T)
        return result

    def bars(self) -> Iterator[Bar]:
        for key, own in self.uncertain.items():
            if isinstance(own, Distribution):
                yield Bar(key, {key: np.array(own.limits)})
                continue
            for index in np.flatnonzero(own.point):
                yield Bar(f"{key}.{own.names[index]}", dict(_named(key, own, own.limits(int(index)).T)))


def _read(schema: Any, table: dict[str, Any], path: str) -> Distribution | Dirichlet:
    try:
        with plain_errors(schema, "It"):
            found: Distribution | Dirichlet = schema(**table)
    except InputError as error:
        raise InputError(f"The distribution of {path} is refused: {str(error).rstrip('.')}.") from None
    return found


def _named(key: str, distribution: Distribution | Dirichlet, values: Any) -> list[tuple[str, Any]]:
    if isinstance(distribution, Distribution):
        return [(key, values)]
    return [(f"{key}.{name}", own) for name, own in zip(distribution.names, values, strict=True)]


def leaves(value: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Each single value in some tables and lists, with the way to it."""
    if isinstance(value, dict):
        for key, own in value.items():
            yield from leaves(own, (*path, str(key)))
    elif isinstance(value, list | tuple):
        for number, own in enumerate(value, start=1):
            yield from leaves(own, (*path, str(number)))
    else:
        yield path, value


def check_used(keys: dict[str, Any], scenarios: dict[str, Any]) -> None:
    """An input that nothing names is a slip, and to change it would silently change nothing."""
    written = [*leaves(keys), *leaves(scenarios)]
    texts = [own for path, own in written if isinstance(own, str) and path[-1] not in ("description", "distribution")]
    named = keys.get(NAMED)
    for name in named if isinstance(named, dict) else ():
        if not any(re.search(rf"(?<![\w.]){re.escape(str(name))}(?!\w)", text) for text in texts):
            raise InputError(f'Nothing uses "{name}" in [{NAMED}]. To use it, write "{name}" in place of a number.')
