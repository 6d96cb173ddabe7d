"""From a question in years and ages to a process, which knows only its own time."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._engine.flows import Flows
from sojourn._errors import InputError
from sojourn._model.time_scale import TimeScale
from sojourn._predict.effects import Effect
from sojourn._predict.process import Journey, Outcome, Process
from sojourn._predict.profiles import Profiles
from sojourn._types import Floats, Ints


def travel(process: Process, scale: TimeScale, draws: Floats, profiles: Profiles, journey: Journey) -> Outcome:
    """Follow profiles that carry their time. The journey's discount is yearly, and its effects' times are years.

    Profiles that reach a birthday or the start of a treatment at different times travel apart.
    """
    apart = set(process.breaking_columns)
    if scale.age_advances and any(effect.start is not None for arm in journey.arms for effect in arm):
        profiles.require([scale.age])
        apart.add(scale.age)
    frame = profiles.frame
    groups = list(frame.groupby(sorted(apart), sort=False).indices.values()) if apart else [np.arange(len(frame))]
    if len(groups) == 1:
        return process.travel(draws, profiles, _in_own_time(journey, scale, frame))
    initial = np.broadcast_to(journey.initial, (*journey.initial.shape[:2], len(frame), journey.initial.shape[3]))
    outcomes: list[Outcome] = []
    for rows in groups:
        group = Profiles(frame.iloc[rows], None if profiles.weight is None else profiles.weight[rows])
        own = _in_own_time(replace(journey, initial=initial[:, :, rows]), scale, group.frame)
        outcomes.append(process.travel(draws, group, own))
        if profiles.weight is not None and len(outcomes) > 1:
            outcomes = [_joined(outcomes, journey, None)]
    return (
        outcomes[0] if profiles.weight is not None else _joined(outcomes, journey, np.argsort(np.concatenate(groups)))
    )


def _in_own_time(journey: Journey, scale: TimeScale, frame: pd.DataFrame) -> Journey:
    arms = tuple(tuple(_effect_in_own_time(effect, scale, frame) for effect in arm) for arm in journey.arms)
    return replace(journey, arms=arms, discount=journey.discount / scale.per_year)


def _effect_in_own_time(effect: Effect, scale: TimeScale, frame: pd.DataFrame) -> Effect:
    spans = {name: getattr(effect, name) for name in ("delay", "start", "duration", "half_life")}
    times = {name: years * scale.per_year for name, years in spans.items() if years is not None}
    if effect.start is not None and scale.age_advances:
        age, time = frame[scale.age].iloc[0], frame[scale.column].iloc[0]
        if effect.start < age / 2:
            raise InputError(
                f"The start of an effect is an age, but is {effect.start:g} for people who are {age:g} already."
            )
        times["start"] = time + (effect.start - age) * scale.per_year
    return replace(effect, **times)


def _joined(outcomes: list[Outcome], journey: Journey, order: Ints | None) -> Outcome:
    """The groups' profiles side by side in some order, or with no order the sum of their weighted figures."""

    def join(arrays: list[Floats]) -> Floats:
        return np.sum(arrays, axis=0) if order is None else np.concatenate(arrays, axis=-2)[..., order, :]

    elapsed = np.max([outcome.elapsed for outcome in outcomes], axis=0)
    flows = []
    for outcome in outcomes:  # Journeys for life end at different times, and after its end nobody moves.
        waiting = (elapsed - outcome.elapsed) * (journey.discount == 0)
        time = outcome.flows.time + outcome.flows.occupancy * waiting[:, None, None, None, None]
        flows.append(outcome.flows._replace(time=time))
    side = {name: join([outcome.side[name] for outcome in outcomes]) for name in outcomes[0].side}
    return Outcome(Flows._make(join(list(arrays)) for arrays in zip(*flows, strict=True)), elapsed, side)
