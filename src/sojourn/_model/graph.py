"""States and transitions as a graph."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sojourn._errors import InputError, suggestion
from sojourn._types import Bools, Ints


def find_state(name: str, states: tuple[str, ...], where: str) -> int:
    if name not in states:
        raise InputError(f'{where} names "{name}", which is not a state. {suggestion(name, states)}')
    return states.index(name)


def split_pair(key: str, joint: str, states: tuple[str, ...], where: str) -> tuple[int, int]:
    """The two states of "A -> B" or of "A as B". State names may themselves hold the joint."""
    parts = key.split(joint)
    pairs = [(joint.join(parts[:cut]).strip(), joint.join(parts[cut:]).strip()) for cut in range(1, len(parts))]
    if not pairs:
        raise InputError(f'{where} has "{key}", which should read "A {joint.strip()} B" for two states.')
    best = max(pairs, key=lambda pair: sum(name in states for name in pair))
    first, second = (find_state(name, states, f'"{key}" in {where}') for name in best)
    if first == second:
        raise InputError(f'"{key}" in {where} must name two different states.')
    return first, second


@dataclass(frozen=True, eq=False)
class Graph:
    states: tuple[str, ...]
    source: Ints
    target: Ints

    @cached_property
    def transitions(self) -> list[str]:
        return [f"{self.states[i]} -> {self.states[j]}" for i, j in zip(self.source, self.target, strict=True)]

    @cached_property
    def reach(self) -> Bools:
        """[from, to], counting a state as reaching itself."""
        reach = np.eye(len(self.states), dtype=bool)
        reach[self.source, self.target] = True
        for state in range(len(reach)):
            reach |= np.outer(reach[:, state], reach[state])
        return reach

    @cached_property
    def absorbing(self) -> Bools:
        return ~np.isin(np.arange(len(self.states)), self.source)

    @cached_property
    def depth(self) -> int:
        """A bound on the moves in a path that repeats no state."""
        cycle = self.reach & self.reach.T
        longest = np.zeros(len(cycle), dtype=int)
        for state in np.argsort(self.reach.sum(axis=1)):
            longest[state] = cycle[state].sum() + longest[self.reach[state] & ~cycle[state]].max(initial=0)
        return int(longest.max()) - 1

    def leading_to(self, states: Bools) -> Bools:
        """The states from which some of those can be reached, themselves included."""
        return np.asarray(self.reach[:, states].any(axis=1))

    def beyond(self, endpoint: Bools) -> Bools:
        """The states past an endpoint: it leads to them, and they never lead back or are reached only through it."""
        onward = self.reach[endpoint].any(axis=0) & ~endpoint
        returning = self.reach[:, endpoint].any(axis=1)
        # Where moves go both ways, only the order of the list tells an earlier stage from a later.
        earlier = np.asarray(~np.triu(self.reach)[endpoint].any(axis=0))
        if not (earlier & returning).any():  # The endpoint is a recovery.
            return np.asarray(onward & ~returning)
        for _ in self.states:
            earlier[self.target[(earlier & ~endpoint)[self.source]]] = True
        return np.asarray(onward & (~returning | ~earlier))

    def mask(self, names: str | Iterable[str], where: str = "The request") -> Bools:
        mask = np.zeros(len(self.states), dtype=bool)
        for name in [names] if isinstance(names, str) else names:
            mask[find_state(name, self.states, where)] = True
        return mask

    def names(self, mask: Bools) -> list[str]:
        return [self.states[state] for state in np.flatnonzero(mask)]

    def describe(self, mask: Bools) -> str:
        """A set of states for a message."""
        return " or ".join(f'"{name}"' for name in self.names(mask)) or "no state"

    def transition(self, key: str, where: str = "The request") -> int:
        source, target = split_pair(key, "->", self.states, where)
        name = f"{self.states[source]} -> {self.states[target]}"
        if name not in self.transitions:
            raise InputError(f'The model has no transition "{name}". {suggestion(name, self.transitions)}')
        return self.transitions.index(name)
