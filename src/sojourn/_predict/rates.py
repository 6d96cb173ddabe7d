"""Rates at some times, for a population, and at some stays where they depend on that."""

import numpy as np

from sojourn._errors import InputError, listing
from sojourn._model.expression import STAY
from sojourn._model.stays import checked_stay, stay_transitions
from sojourn._predict.population import Population, Times
from sojourn._types import Floats, one_or_several

_PROFILES_AT_ONCE = 64
_ANY_STAY = 1e-6  # For rates that do not depend on it.


def stays_for_rates(population: Population, chosen: list[int], stay: Times | None) -> list[float]:
    """Those that are asked for, or else the population's own."""
    depends = stay_transitions(population.model)
    if stay is None and isinstance(population.stay, float):
        return [population.stay]
    if stay is None:
        if needy := [population.graph.transitions[own] for own in chosen if depends.any() and depends[own]]:
            raise InputError(
                f"The rate of {listing(needy)} depends on the stay. Give the times spent in the state, as in "
                "rates(..., stay=[1, 2]) or --stay 1,2, or one to predict(..., stay=1); or ask for other transitions."
            )
        return [_ANY_STAY]
    stays = [checked_stay(own) for own in one_or_several(stay)]
    if not stays or not all(isinstance(own, float) for own in stays):
        raise InputError(f"A rate is for a stay that is a time, or for several, and not for {stay!r}.")
    population.process.after_stay(stays[0])  # Refuses a model that has no use for it.
    times = [float(own or 0) for own in stays]
    population.cautions.outside_data(STAY, np.array(times))
    return times


def rates_at(population: Population, set_at: float, times: Floats, stay: float) -> Floats:
    """[times, transitions, profiles, draws], for profiles whose values hold at the time `set_at`."""
    frame, weight = population.profiles_at(set_at).frame.assign(**{STAY: stay}), population.profiles.weight
    parts = []
    for first in range(0, len(frame), _PROFILES_AT_ONCE):
        rows = slice(first, first + _PROFILES_AT_ONCE)
        rates = population.process.rates(population.draws.values, frame[rows], times)
        parts.append(rates if weight is None else weight[None, rows] @ rates)
    return np.concatenate(parts, axis=2) if weight is None else np.sum(parts, axis=0)
