"""From a question in years and ages to a process, which knows only its own time."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sojourn._engine.flows import Flows
from sojourn._errors import InputError
from sojourn._model.time_scale import TimeScale
from sojourn._predict.effects import Effect
from sojourn._predict.process import FollowUp, Process, Solution
from sojourn._predict.profiles import Profiles
from sojourn._types import Floats, Ints


def solve(process: Process, draws: Floats, profiles: Profiles, follow_up: FollowUp) -> Solution:
    """For profiles that carry their time. The discount is yearly, and the effects' times are years.

    Profiles that reach a birthday or the start of a treatment at different times are solved apart.
    """
    scale, frame = process.scale, profiles.frame
    apart = set(process.breaking_columns)
    if scale.age_advances and any(effect.start is not None for arm in follow_up.arms for effect in arm):
        profiles.require([scale.age])
        apart.add(scale.age)
    groups = list(frame.groupby(sorted(apart), sort=False).indices.values()) if apart else [np.arange(len(frame))]

    def solve_group(group: Profiles, own: FollowUp) -> Solution:
        return process.solve(draws, group, in_own_time(own, scale, group.frame))

    return in_groups(solve_group, profiles, follow_up, list(map(np.asarray, groups)))


def in_groups(
    solve: Callable[[Profiles, FollowUp], Solution], profiles: Profiles, follow_up: FollowUp, groups: list[Ints]
) -> Solution:
    """Each group of the profiles apart. A group keeps its weights, which then sum to less than 1."""
    if len(groups) == 1:
        return solve(profiles, follow_up)
    initial = follow_up.each_initial(len(profiles.frame), follow_up.initial.shape[3])
    solutions: list[Solution] = []
    for rows in groups:
        group = Profiles(profiles.frame.iloc[rows], None if profiles.weight is None else profiles.weight[rows])
        solutions.append(solve(group, replace(follow_up, initial=initial[:, :, rows])))
        if profiles.weight is not None and len(solutions) > 1:  # Only the running sum is kept.
            solutions = [_joined(solutions, follow_up, None)]
    if profiles.weight is not None:
        return solutions[0]
    return _joined(solutions, follow_up, np.argsort(np.concatenate(groups)))


def in_own_time(follow_up: FollowUp, scale: TimeScale, frame: pd.DataFrame) -> FollowUp:
    arms = tuple(tuple(_effect_in_own_time(effect, scale, frame) for effect in arm) for arm in follow_up.arms)
    return replace(follow_up, arms=arms, discount=follow_up.discount / scale.per_year)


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


def _joined(solutions: list[Solution], follow_up: FollowUp, order: Ints | None) -> Solution:
    """The groups' profiles side by side in some order, or with no order the sum of their weighted figures."""

    def join(arrays: list[Floats]) -> Floats:
        return np.sum(arrays, axis=0) if order is None else np.concatenate(arrays, axis=-2)[..., order, :]

    elapsed = np.max([solution.elapsed for solution in solutions], axis=0)
    flows = []
    for solution in solutions:  # Follow-ups for life end at different times, and after its end nobody moves.
        waiting = (elapsed - solution.elapsed) * (follow_up.discount == 0)
        time = solution.flows.time + solution.flows.occupancy * waiting[:, None, None, None, None]
        flows.append(solution.flows._replace(time=time))
    side = {name: join([solution.side[name] for solution in solutions]) for name in solutions[0].side}
    return Solution(Flows._make(join(list(arrays)) for arrays in zip(*flows, strict=True)), elapsed, side)
