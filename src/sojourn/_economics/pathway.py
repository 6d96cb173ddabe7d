"""A strategy as layers: who is on treatment, in which setting, and what that does to their moves."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from sojourn._economics.by_state import ALL, Items, template
from sojourn._economics.rewards import settings_of
from sojourn._economics.samples import Samples
from sojourn._economics.spec import Analysis, Effect, Strategy
from sojourn._errors import InputError
from sojourn._model.spec import states_named
from sojourn._predict.layers import LayerEffect, Layers, Switches
from sojourn._predict.process import Process
from sojourn._types import Bools, Floats, Ints

ON, LASTING, OFF = "on", "stopped, effect lasts", "off"


@dataclass(frozen=True, eq=False)
class Pathway:
    """Layers are numbered by phase of treatment, then by setting.

    Past the longest treatment, those who were on it stay in their layer, which then acts as that of having stopped.
    """

    analysis: Analysis
    name: str
    process: Process
    items: Items
    samples: Samples

    @property
    def strategy(self) -> Strategy:
        return self.analysis.strategies[self.name]

    @cached_property
    def phases(self) -> list[str]:
        """Those who stop go to the second."""
        return [*[ON] * self.strategy.treats, *[LASTING] * self.strategy.has_lasting_effects, OFF]

    @cached_property
    def settings(self) -> list[str]:
        return list(settings_of(self.analysis))

    @property
    def phase(self) -> Ints:
        """Of each layer."""
        return np.repeat(np.arange(len(self.phases)), len(self.settings))

    @property
    def setting(self) -> Ints:
        return np.tile(np.arange(len(self.settings)), len(self.phases))

    def in_phase(self, phase: str) -> Bools:
        return np.asarray(np.array(self.phases)[self.phase] == phase)

    @cached_property
    def longest(self) -> float:
        """The years of treatment."""
        if self.strategy.stopping.after is None:
            return np.inf
        what = f'The longest treatment ("after") of "{self.name}"'
        years = self.samples.value(self.strategy.stopping.after, what, 0)
        if self.process.cycle is None:
            return years
        cycle = self.process.cycle / self.process.scale.per_year
        whole = cycle * round(years / cycle)
        if not math.isclose(years, whole, rel_tol=5e-3):
            raise InputError(
                f"{what} must be a whole number of the model's cycles, as {whole:.6g} years is, but is {years:g}. "
                "Or shorten the [time] step."
            )
        return whole

    @cached_property
    def ends_treatment(self) -> Bools:
        """[layers, states]"""
        stopping, model = self.strategy.stopping, self.items.model
        states = states_named(model, stopping.states) if stopping.states else np.zeros(len(model.states), bool)
        settings = np.isin(self.settings, stopping.settings)[self.setting]
        return np.asarray(self.in_phase(ON)[:, None] & (states | settings[:, None]) & self.items.living[: len(states)])

    @cached_property
    def layers(self) -> Layers:
        own = np.arange(len(self.phase))[:, None]
        home = np.where(self.ends_treatment, own + len(self.settings), own)
        start = np.zeros((*home.shape, len(self.samples)))
        start[: len(self.settings)] = self._first_settings()
        never_treated = (start * self.ends_treatment[..., None])[: len(self.settings)]
        start[: len(self.settings)] -= never_treated
        start[-len(self.settings) :] += never_treated
        switches = [own for own in (*self._stopping(), self._changing_setting()) if own.rates.any()]
        effects = tuple(own for parts in self.effects.values() for own in parts)
        return Layers(start, home, effects, tuple(switches), self.process.scale.per_year)

    @cached_property
    def effects(self) -> dict[str, list[LayerEffect]]:
        """By what to call each."""
        result = {}
        for number, effect in enumerate(self.strategy.effects, start=1):
            name = f'effect {number} of "{self.name}"'
            on = self._effect(effect, name, self.in_phase(ON))
            stopped = [replace(on, since=self.longest), replace(on, layers=self.in_phase(LASTING))]
            on = replace(on, until=self.longest)
            result[name] = {"on": [on], "stopped": stopped, "always": [on, *stopped]}[effect.when]
        for index, (setting, own) in enumerate(settings_of(self.analysis).items()):
            for number, in_setting in enumerate(own.effects, start=1):
                name = f'effect {number} of the setting "{setting}"'
                result[name] = [self._effect(in_setting, name, self.setting == index)]
        return result

    def by_year(self, written: tuple[Any, ...], what: str, low: float = -np.inf, high: float = np.inf) -> Floats:
        """[years, samples]"""
        return np.array([self.samples.values(own, f'The {what} of "{self.name}"', low, high) for own in written])

    def _effect(self, effect: Effect, name: str, layers: Bools) -> LayerEffect:
        graph, samples = self.process.graph, self.samples
        transitions = np.isin(np.arange(len(graph.source)), [graph.transition(own, name) for own in effect.transitions])
        key = "multiplier" if effect.hazard_ratio is None else "hazard_ratio"
        size = getattr(effect, key)

        def about(key: str) -> str:
            return f'The "{key}" of {name}'

        never = np.full(len(samples), np.inf)
        return LayerEffect(
            layers,
            transitions,
            size=samples.values(1.0 if size is None else size, about(key), 0),
            on_hazard=effect.hazard_ratio is not None,
            half_life=never if effect.half_life is None else samples.values(effect.half_life, about("half_life"), 1e-6),
            waning=samples.values(effect.waning or 0.0, about("waning"), 0, 1),
            waning_from=samples.value(effect.waning_from or 0.0, about("waning_from"), 0),
            delay=samples.value(effect.delay, about("delay"), 0),
            duration=np.inf if effect.duration is None else samples.value(effect.duration, about("duration"), 0),
        )

    def _first_settings(self) -> Floats:
        """[settings, states, samples]. The first has those whom no other takes."""
        first, *others = settings_of(self.analysis).items()
        if first[1].share is not None:
            raise InputError(
                f'"{first[0]}" is the first setting, and takes no "share": it has those who are in no other.'
            )
        shares = np.zeros((len(self.settings), self.items.states.stop, len(self.samples)))
        for index, (name, own) in enumerate(others, start=1):
            table = own.share if isinstance(own.share, dict) else {ALL: own.share or 0.0}
            shares[index] = self.items.read_states(table, self.samples, template("The share of ", f' in "{name}"'), 1)
        self._require_within_one(shares.sum(axis=0), "The shares of the settings")
        shares[0] = (1 - shares.sum(axis=0)).clip(0)
        return shares

    def _stopping(self) -> list[Switches]:
        """One for each stretch of time in which the rates are steady."""
        stopping, none = self.strategy.stopping, np.zeros((1, len(self.samples)))
        yearly = self.by_year(stopping.rate, "stopping rate", 0) if stopping.rate else none
        if stopping.probability:
            chances = self.by_year(stopping.probability, "probability of stopping", 0, 1)
            yearly = self._as_rate(chances, f'The probability of stopping of "{self.name}"', 'use "after"')
        washout = self.by_year((stopping.washout_rate or 0.0,), "washout rate", 0)[0]
        on, lasting, off = (np.flatnonzero(self.in_phase(own)) for own in (ON, LASTING, OFF))
        edges = sorted({*range(len(yearly)), self.longest, np.inf})
        result = []
        for since, until in pairwise(edges):
            rates = np.zeros((len(self.phase), len(self.phase), 1, len(self.samples)))
            if since < self.longest:
                rates[on, on + len(self.settings)] = yearly[min(int(since), len(yearly) - 1)]
            if len(lasting):
                rates[lasting, off] = washout
                rates[on, off] = washout * (since >= self.longest)
            result.append(Switches(rates * self.items.living[self.items.states, None], since, until))
        return result

    def _changing_setting(self) -> Switches:
        count = len(self.settings)
        rates = np.zeros((count, count, self.items.states.stop, len(self.samples)))
        for index, (name, own) in enumerate(settings_of(self.analysis).items()):
            word, most = ("rate", np.inf) if own.rates else ("probability", 1.0)
            for target, table in (own.rates or own.probabilities).items():
                what = template(f'The {word} of moving from "{name}" to "{target}" in ')
                rates[index, self.settings.index(target)] = self.items.read_states(table, self.samples, what, most)
            if own.probabilities:  # The ways out keep their proportions.
                leaving, what = rates[index].sum(axis=0), f'The probability of leaving "{name}"'
                self._require_within_one(leaving, f'The probabilities of leaving "{name}"')
                rates[index] *= self._as_rate(leaving, what, 'give high "rates"') / leaving.clip(1e-300)
        same_phase = self.phase[:, None] == self.phase
        return Switches(rates[self.setting[:, None], self.setting] * same_phase[..., None, None])

    def _as_rate(self, yearly_chance: Floats, what: str, remedy: str) -> Floats:
        if self.process.cycle is None and (yearly_chance >= 1).any():
            raise InputError(f"{what} is 1, which no rate gives in continuous time: {remedy}.")
        return np.asarray(-np.log((1 - yearly_chance).clip(1e-300)))

    def _require_within_one(self, total: Floats, what: str) -> None:
        state = int(total.max(axis=1).argmax())
        if total[state].max() > 1 + 1e-9:
            raise InputError(f'{what} sum to {total[state].max():g} in "{self.items.names[state]}", which is above 1.')
