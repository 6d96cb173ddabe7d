"""Parameter names, and constraints as a linear map from free values to all of them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sojourn._errors import InputError, listing, suggestion
from sojourn._model.sections import Constraints
from sojourn._types import Floats, Ints


def without_spaces(name: str) -> str:
    return "".join(name.split())


def find_parameter(name: str, names: Sequence[str], where: str) -> int:
    """The position of a parameter, whatever spaces its name is written with."""
    if name in names:
        return names.index(name)
    key = without_spaces(name)
    keys = [without_spaces(known) for known in names]
    if keys.count(key) != 1:
        if key[:1] in "-\u2212" and key[1:] in keys:
            raise InputError(
                f'{where} names "{name}", but a name cannot take a minus sign. To tie one effect to the opposite of '
                "another, write its term as I(-x) in the formula, and tie that."
            )
        raise InputError(f'{where} names "{name}", which is not a parameter of the model. {suggestion(name, names)}')
    return keys.index(key)


@dataclass(frozen=True, eq=False)
class Ties:
    """Parameter p is `base[p]` plus free value `group[p]`, or `base[p]` alone where the group is -1."""

    names: list[str]
    group: Ints
    base: Floats

    @property
    def free(self) -> int:
        return int(self.group.max(initial=-1)) + 1

    @property
    def matrix(self) -> Floats:
        """[parameters, free]"""
        return np.asarray(self.group[:, None] == np.arange(self.free), dtype=float)

    @property
    def leaders(self) -> Ints:
        """The first parameter of each group."""
        return np.asarray(self.matrix.argmax(axis=0))

    @property
    def unconstrained(self) -> set[str]:
        """The parameters that are neither fixed nor tied to another."""
        sizes = Counter(self.group.tolist())
        return {name for name, own in zip(self.names, self.group, strict=True) if own >= 0 and sizes[own] == 1}

    def complete(self, values: Mapping[str, float], where: str) -> Floats:
        """All parameters, from values that may leave out those that the constraints settle."""
        given = {find_parameter(name, self.names, where): value for name, value in values.items()}
        free = np.append(np.full(self.free, np.nan), 0.0)
        for index, value in given.items():
            if np.isnan(free[self.group[index]]):
                free[self.group[index]] = value - self.base[index]
        result: Floats = self.base + free[self.group]
        for index, value in given.items():
            if not np.isclose(result[index], value, rtol=1e-6, atol=1e-6):
                raise InputError(
                    f'{where} gives "{self.names[index]}" the value {value:g}, '
                    f"but the model's constraints make it {result[index]:g}."
                )
        if missing := [name for name, value in zip(self.names, result, strict=True) if np.isnan(value)]:
            raise InputError(f"{where} has no value for {listing(missing)}.")
        return result


def tie(names: list[str], constraints: Constraints) -> Ties:
    zero = len(names)  # One more parameter, which is always 0, turns a fixed value into a difference.
    root, base = np.arange(zero + 1), np.zeros(zero + 1)

    def link(name: str, other: str | None, difference: float) -> None:
        i = find_parameter(name, names, "[constraints]")
        j = zero if other is None else find_parameter(other, names, "[constraints]")
        gap = base[j] + difference - base[i]
        if root[i] == root[j]:
            if abs(gap) > 1e-9:
                raise InputError(f'The [constraints] on "{name}" contradict each other.')
            return
        moved, kept, gap = (root[i], root[j], gap) if root[i] < root[j] else (root[j], root[i], -gap)
        base[root == moved] += gap
        root[root == moved] = kept

    for name, value in constraints.fixed.items():
        link(name, None, value)
    for first, *others in constraints.equal:
        for name in others:
            link(name, first, 0.0)
    for ratio in constraints.ratio:
        link(ratio.of, ratio.to, float(np.log(ratio.value)))
    group = np.unique(root, return_inverse=True)[1]
    return Ties(names, np.where(root == zero, -1, group)[:-1], base[:-1])
