"""The few ways in which predictions follow people. With no `end`, that is for life."""

from numbers import Real
from typing import NamedTuple

import numpy as np

from sojourn._errors import InputError, listing
from sojourn._model.spec import states_named
from sojourn._predict.initial_distribution import FromState, initial_distribution
from sojourn._predict.population import Population, States, Times
from sojourn._predict.process import FollowUp, Solution
from sojourn._types import Bools, Floats

ENDS_TO_COME = np.zeros(1)  # `Population.follow` puts in the ends.


def from_start(
    population: Population,
    start: Times | None,
    end: Times | None,
    from_state: FromState,
    until_empty: Bools | None = None,
    discount: float = 0.0,
) -> Solution:
    start, rate = population.start(start), discount_rate(discount)
    if rate:
        population.cautions.in_years(discount=rate)
    follow_up = FollowUp(start, ENDS_TO_COME, initial_distribution(population, from_state, start), discount=rate)
    return population.follow(follow_up, end, until_empty)


def to_first_entry(
    population: Population, target: Bools, start: Times | None, end: Times | None, from_state: FromState
) -> Solution:
    """With the target made final, its occupancy is the cumulative incidence, allowing for competing risks."""
    graph, start = population.graph, population.start(start)
    if isinstance(from_state, str) and not (states_named(population.model, from_state) & ~target).any():
        raise InputError(f'Someone in "{from_state}" is in {graph.describe(target)} already. Count entries instead.')
    at_risk = ~target if from_state is not None else ~target & ~graph.beyond(target)
    initial = initial_distribution(population, from_state, start, at_risk)
    follow_up = FollowUp(start, ENDS_TO_COME, initial, stop=target)
    return population.follow(follow_up, end, graph.leading_to(target) & ~target)


class Sojourn(NamedTuple):
    within: Bools
    solution: Solution  # With every other state made final.


def to_first_exit(
    population: Population, start: Times | None, from_state: States | None, states: States | None
) -> dict[str, Sojourn]:
    """For sojourn times: from each of some states, until people leave it, or leave the set `states`."""
    model, graph, start = population.model, population.graph, population.start(start)
    named = from_state or states
    chosen = ~graph.absorbing if named is None else states_named(model, named)
    if (chosen & graph.absorbing).any():
        raise InputError(f"Nobody leaves {graph.describe(chosen & graph.absorbing)}.")
    sojourns = {}
    for name in graph.names(chosen):
        own = graph.mask(name)
        within = own if states is None else states_named(model, states)
        if not (own & within).any():
            raise InputError(f"A stay in {graph.describe(within)} cannot begin in {graph.describe(own)}.")
        follow_up = FollowUp(start, ENDS_TO_COME, own[None, :, None, None].astype(float), stop=~within)
        sojourns[name] = Sojourn(within, population.follow(follow_up, None, within))
    return sojourns


def time_of_profile(
    population: Population, start: Times | None, times: Floats, covariates: list[str] | None = None
) -> tuple[float, list[str]]:
    """For figures at some times that need no start: (when the profile's values hold, a footnote if that matters)"""
    scale = population.scale
    used = population.process.covariates if covariates is None else covariates
    advancing = [name for name in scale.advancing if name in used]
    if not advancing:
        return float(times[0]), []
    if start is None and not (scale.age_advances or population.history):
        if len(times) > 1:
            raise InputError(f"Give the start: the time at which {listing(scale.advancing)} is as set.")
        start = times[0]  # Such as the rate at age 75 in the year 2010.
    set_at = population.start(start)
    population.cautions.advancing_outside_data(population.profiles_at(set_at).frame, times)
    shown = population.history[0] if population.history else set_at
    return set_at, [f"{listing(advancing)} is as set at {scale.column} = {shown:g}, and advances from there."]


def discount_rate(discount: float) -> float:
    if not isinstance(discount, Real) or not 0 <= discount < 1:
        raise InputError(f"The discount must be a fraction from 0 to below 1, as 0.03 is, but is {discount!r}.")
    return float(np.log1p(discount))
