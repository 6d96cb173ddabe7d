"""Layers: what people are beside their state, such as on treatment or in an institution.

A layer changes the model's transitions, and people switch between layers at rates that depend on their state. A
switch leaves the state, the stay in it and the frailty as they were. Times are years since the start, unless they are
said to have `elapsed`, in the model's unit. The last axis of each array is the draws.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from sojourn._predict.effects import strength
from sojourn._types import Bools, Floats, Ints

_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class LayerEffect:
    layers: Bools
    transitions: Bools
    size: Floats
    on_hazard: bool  # In a model with cycles, it is a hazard ratio and no multiple of a probability.
    half_life: Floats  # Of its distance from 1.
    waning: Floats  # The share of its logarithm that is lost each year.
    waning_from: float = 0.0
    delay: float = 0.0
    duration: float = np.inf
    since: float = 0.0  # It acts in these layers only from this time
    until: float = np.inf  # up to this one.

    @property
    def halving_time(self) -> float:
        """Of its fastest waning."""
        with np.errstate(divide="ignore"):
            return float(min(self.half_life.min(), np.log(2) / np.abs(np.log1p(-self.waning.max()))))

    def factors(self, years: Floats, slack: float) -> Floats:
        """[times, draws]"""
        years = years[:, None]
        waned = (years - self.waning_from).clip(0)
        size = self.size ** ((1 - self.waning) ** waned)
        own = strength(years + slack, size, 0.5 ** (waned / self.half_life), self.delay, self.duration)
        return np.where((years + slack >= self.since) & (years + slack < self.until), own, 1.0)

    def take(self, draws: Ints | slice) -> Self:
        return replace(self, size=self.size[draws], half_life=self.half_life[draws], waning=self.waning[draws])


class Switches(NamedTuple):
    """Moves between layers that compete with each other, and are independent of all other switches."""

    rates: Floats  # Yearly. [from, to, states, draws]
    since: float = 0.0
    until: float = np.inf


@dataclass(frozen=True, eq=False)
class Layers:
    start: Floats  # [layers, states, draws]: the chance of each layer, given the state.
    home: Ints  # [layers, states]: the layer to which someone goes at once. That is mostly the one that they are in.
    effects: tuple[LayerEffect, ...]
    switches: tuple[Switches, ...]
    year: float  # In the model's unit.

    @property
    def count(self) -> int:
        return len(self.home)

    @property
    def wanes(self) -> bool:
        return any(effect.halving_time < np.inf for effect in self.effects)

    @property
    def breaks(self) -> Floats:
        """The times elapsed at which something jumps, and enough in any waning that no grid can step over it."""
        years = [time for own in self.switches for time in (own.since, own.until)]
        for effect in self.effects:
            years += [effect.since, effect.until, effect.delay, effect.duration, effect.waning_from]
            years += list(effect.waning_from + effect.halving_time * 2.0 ** np.arange(7))
        return np.asarray(self.year * np.unique([own for own in years if 0 < own < np.inf]))

    def take(self, draws: Ints | slice) -> Self:
        switches = tuple(own._replace(rates=own.rates[..., draws]) for own in self.switches)
        effects = tuple(own.take(draws) for own in self.effects)
        return replace(self, start=self.start[..., draws], effects=effects, switches=switches)

    def placed(self, initial: Floats) -> Floats:
        """[layers, states, profiles, draws], from the shares of the states [states, profiles, draws]."""
        return np.asarray(self.start[:, :, None] * initial)

    def factors(self, elapsed: Floats, transitions: int, on_hazard: bool | None = None, slack: float = 0.0) -> Floats:
        """[times, transitions, layers, draws]: of all the effects, or of those that are or are not `on_hazard`."""
        result = np.ones((len(elapsed), transitions, self.count, self.start.shape[2]))
        for effect in self.effects:
            if on_hazard in (None, effect.on_hazard):
                acted_on = np.outer(effect.transitions, effect.layers)
                result[:, acted_on] *= effect.factors(elapsed / self.year, slack / self.year)[:, None]
        return result

    def switch_rates(self, elapsed: float) -> Floats:
        """[from, to, states, draws], in the model's unit."""
        rates = np.zeros((self.count, *self.start.shape))
        for own in self.switches:
            if own.since <= elapsed / self.year < own.until:
                rates += own.rates
        return rates / self.year

    def switches_in_cycle(self, elapsed: float, cycle: float) -> Floats:
        """[from, to, states, draws]: the chances. Of the switches that compete, each person makes one at most."""
        stay = np.eye(self.count)[:, :, None, None]
        chances = np.broadcast_to(stay, (self.count, *self.start.shape))
        for own in self.switches:
            years = min((elapsed + cycle) / self.year, own.until) - max(elapsed / self.year, own.since)
            if years > _ROUNDING:
                total = own.rates.sum(axis=1, keepdims=True)
                leaving = -np.expm1(-total * years)
                chances = np.einsum(
                    "ijsd,jksd->iksd", chances, own.rates * (leaving / total.clip(1e-300)) + stay * (1 - leaving)
                )
        return chances

    def at_home(self, occupancy: Floats) -> Floats:
        """[layers, states, ...], once everyone has gone to the layer that their state sends them to."""
        result = occupancy.copy()
        for layer, state in zip(*np.nonzero(self.home != np.arange(self.count)[:, None]), strict=True):
            result[self.home[layer, state], state] += result[layer, state]
            result[layer, state] = 0.0
        return result
