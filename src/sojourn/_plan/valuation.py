"""Costs and utilities for the time that a cohort spends in each state."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from sojourn._errors import InputError, suggestion
from sojourn._model.death import dead_states
from sojourn._model.spec import states_named
from sojourn._predict.population import Population
from sojourn._predict.process import FollowUp
from sojourn._types import Floats


@dataclass(frozen=True)
class Valuation:
    costs: Mapping[str, float]
    utilities: Mapping[str, float]
    discount: float  # A continuous yearly rate.

    @property
    def largest_utility(self) -> float:
        return max((abs(float(value)) for value in self.utilities.values() if isinstance(value, Real)), default=0.0)

    def totals(self, population: Population, follow_up: FollowUp) -> dict[str, Floats]:
        """The discounted cost and QALYs [arms, profiles, draws] up to the last end, where there are prices."""
        if not self.costs and not self.utilities:
            return {}
        worth = population.follow(replace(follow_up, discount=self.discount), follow_up.ends[-1:])
        time = dict(zip(population.graph.states, worth.flows.time[0], strict=True))
        time |= {name: spent[0] for name, spent in worth.side.items()}
        year, totals = population.scale.per_year, {}
        for outcome, prices in (("cost", self.costs), ("qalys", self.utilities)):
            if prices:
                priced = _priced(population, prices, outcome)
                totals[outcome] = np.sum([price * time[name] / year for name, price in priced.items()], axis=0)
        return totals


def _priced(population: Population, prices: Mapping[str, float], outcome: str) -> dict[str, float]:
    """A price for each state and side outcome. A living state that is left out is an oversight, not a zero."""
    model = population.model
    graph = population.graph
    result = dict[str, float]()
    what = "cost" if outcome == "cost" else "utility"
    for name, price in prices.items():
        if not isinstance(price, Real) or not np.isfinite(float(price)):
            raise InputError(f'The {what} of "{name}" must be a number, but is {price!r}.')
        known = [*model.side_outcomes, *model.states, *model.types, *model.codes.get(model.data.state, {})]
        if name not in (known):
            raise InputError(f'A {what} is given for "{name}", which is not a state. {suggestion(name, known)}')
        for own in [name] if name in model.side_outcomes else graph.names(states_named(model, name)):
            if result.setdefault(own, float(price)) != price:
                raise InputError(f'"{own}" is given more than one {what}.')
    if missing := [state for state in graph.names(~dead_states(model)) if state not in result]:
        raise InputError(f'"{missing[0]}" has no {what}. Give every living state one, even if it is 0.')
    return result
