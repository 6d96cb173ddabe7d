"""Interventions: what a treatment does to transitions, and when."""

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from sojourn._errors import InputError
from sojourn._model.graph import Graph
from sojourn._types import Floats

_LIMITS = {
    "multiplier": (0, "0 or more"),
    "delay": (0, "0 or more"),
    "start": (-1e100, "a number"),
    "duration": (1e-100, "above 0"),
    "half_life": (1e-100, "above 0"),
}


@dataclass(frozen=True)
class Effect:
    """What a treatment does. It multiplies rates, or in a model with cycles, each cycle's probabilities.

    Its times are in years, whatever the model's unit.

    Args:
        transitions: "A -> B", or several of those.
        multiplier: 0.8 takes a fifth off.
        delay: For this long after the effect starts, the transitions do not happen at all.
        start: The age when treatment starts. By default, and at the earliest, the start of follow-up.
        duration: How long the effect lasts. By default, for ever.
        half_life: The multiplier's distance from 1 halves in this time.
    """

    transitions: str | Iterable[str]
    multiplier: float = 1.0
    _: KW_ONLY
    delay: float = 0.0
    start: float | None = None
    duration: float | None = None
    half_life: float | None = None

    def __post_init__(self) -> None:
        names = (self.transitions,) if isinstance(self.transitions, str) else tuple(self.transitions)
        object.__setattr__(self, "transitions", names)
        for name, (least, rule) in _LIMITS.items():
            value = getattr(self, name)
            left_out = value is None and name not in ("multiplier", "delay")
            if not left_out and not (isinstance(value, Real) and least <= float(value) < 1e100):
                raise InputError(f'The "{name}" of an effect must be {rule}, but is {value!r}.')
        if self.multiplier == 1 and not self.delay:
            raise InputError(f'The effect on "{", ".join(names)}" is null: its multiplier is 1, and it has no delay.')

    def __str__(self) -> str:
        options = {name: getattr(self, name) for name in ("delay", "start", "duration", "half_life")}
        details = [f"{name} {value:g}" for name, value in options.items() if value or (name == "start" and value == 0)]
        return ", ".join([f"{' & '.join(self.transitions)} x {self.multiplier:g}", *details])


Arm: TypeAlias = tuple[Effect, ...]
Effects: TypeAlias = Effect | Mapping[str, float] | Iterable[Effect]


def arm_of(effects: Effects | None, graph: Graph) -> Arm:
    if isinstance(effects, Mapping):
        effects = [Effect(name, multiplier) for name, multiplier in effects.items()]
    if effects is None:
        return ()
    arm = (effects,) if isinstance(effects, Effect | str) else tuple(effects)
    for effect in arm:
        if not isinstance(effect, Effect):
            raise InputError(f'An effect is a sojourn.Effect, or a mapping such as {{"A -> B": 0.8}}, not {effect!r}.')
        for name in effect.transitions:
            graph.transition(name, "the effect")
    return arm


def _begins(effect: Effect, start: float) -> float:
    return start if effect.start is None else max(start, effect.start)


def effect_breaks(arms: Iterable[Arm], start: float) -> list[float]:
    """Where a multiplier jumps, and enough times in its waning that no grid can step over that."""
    breaks = []
    for effect in (effect for arm in arms for effect in arm):
        waning = [effect.half_life * 2**power for power in range(7)] if effect.half_life else []
        breaks += [_begins(effect, start) + span for span in (0, effect.delay, effect.duration or 0, *waning)]
    return breaks


def multipliers(arm: Arm, graph: Graph, start: float, times: Floats, slack: float = 0.0) -> Floats:
    """[times, transitions], for follow-up from `start`. A change counts from `slack` before it, against rounding."""
    result = np.ones((len(times), len(graph.source)))
    for effect in arm:
        since = times - _begins(effect, start)
        left = 0.5 ** (since.clip(0) / effect.half_life) if effect.half_life else 1.0
        own = strength(since + slack, effect.multiplier, left, effect.delay, effect.duration or np.inf)
        affected = sorted({graph.transition(name) for name in effect.transitions})
        result[:, affected] *= own[:, None]
    return result


def strength(since: Floats, multiplier: Floats | float, left: Floats | float, delay: float, duration: float) -> Floats:
    """What an effect multiplies by at some times `since` it began, when a share of its distance from 1 is `left`."""
    own = np.where(since < delay, 0.0, 1 + (multiplier - 1) * left)
    return np.where((since >= 0) & (since < duration), own, 1.0)
