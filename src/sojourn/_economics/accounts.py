"""One strategy's trace, with the costs and QALYs that go with it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sojourn._economics.by_state import Items
from sojourn._economics.cohort import Cohort
from sojourn._economics.pathway import ON, Pathway
from sojourn._economics.rewards import Rewards
from sojourn._economics.samples import Samples
from sojourn._economics.spec import Analysis
from sojourn._errors import InputError
from sojourn._predict.follow_ups import discount_rate
from sojourn._predict.process import FollowUp, Solution
from sojourn._types import Bools, Floats

SHARE_AT_END = {"start": 0.0, "middle": 0.5, "end": 1.0}
LONGEST_HORIZON = 1000.0
_SAME_TIME = 1e-6  # In years.


class Totals(NamedTuple):
    """For one person at the start, discounted. Each is [samples], or [strategies, samples]."""

    life_years: Floats
    qalys: Floats
    cost: Floats
    treated_years: Floats  # Discounted as costs are.
    price: Floats


@dataclass(frozen=True, eq=False)
class Accounts:
    """Amounts are [periods, items, layers, samples]. A period is a cycle, or else a year or a part of one."""

    cohort: Cohort
    pathway: Pathway
    rewards: Rewards
    edges: Floats  # Of the periods, in years.
    _solutions: dict[float, Solution] = field(default_factory=dict)

    @property
    def analysis(self) -> Analysis:
        return self.pathway.analysis

    @property
    def items(self) -> Items:
        return self.pathway.items

    def discount(self, kind: str) -> float:
        """A continuous yearly rate, for "costs" or "health"."""
        yearly = self.pathway.samples.value(getattr(self.analysis.discount, kind), f"The discount of {kind}")
        return discount_rate(yearly)

    def solution(self, discount: float = 0.0) -> Solution:
        if discount not in self._solutions:
            population, start = self.cohort.population, self.cohort.start
            follow_up = FollowUp(
                start,
                start + self.edges[1:] * population.scale.per_year,
                self.cohort.initial,
                discount=discount,
                share_at_end=SHARE_AT_END[self.analysis.count_at],
                layers=self.pathway.layers,
            )
            self._solutions[discount] = population.solve(follow_up)
        return self._solutions[discount]

    def amounts(self, discount: float = 0.0) -> Floats:
        """Years, or numbers of moves."""
        timing, process = self.analysis.discount.timing, self.cohort.population.process
        solution, year = self.solution(discount if timing == "exact" else 0.0), process.scale.per_year
        years = [solution.flows.time, *(own[:, None] for own in solution.side.values())]
        so_far = np.concatenate([*(own / year for own in years), solution.flows.moves], axis=1)[:, :, :, 0]
        amounts = np.diff(so_far, axis=0, prepend=0)
        if timing != "exact":
            step = max(1.0, (process.cycle or 0.0) / year)
            when = step * (np.floor((self.edges[:-1] + self.edges[1:]) / 2 / step) + SHARE_AT_END[timing])
            amounts *= np.exp(-discount * when)[:, None, None, None]
        return amounts

    @cached_property
    def for_costs(self) -> Floats:
        return self.amounts(self.discount("costs"))

    @cached_property
    def for_health(self) -> Floats:
        return (
            self.for_costs
            if self.discount("health") == self.discount("costs")
            else self.amounts(self.discount("health"))
        )

    @cached_property
    def occupancy(self) -> Floats:
        """[edges, states, layers], for the first sample."""
        profiles, initial = self.cohort.population.profiles, self.cohort.initial[0]
        initial = profiles.averaged(np.broadcast_to(initial, (len(initial), len(profiles.frame), initial.shape[2])))
        at_start = self.pathway.layers.placed(initial)[:, :, 0, 0].T
        return np.concatenate([at_start[None], self.solution().flows.occupancy[:, :, :, 0, 0]])

    def is_past_treatment(self, years: Floats) -> Bools:
        return np.asarray(years > self.pathway.longest - _SAME_TIME)

    @cached_property
    def treated(self) -> Bools:
        """[periods, items, layers]: years on treatment."""
        in_time = ~self.is_past_treatment(self.edges[:-1])
        return np.asarray(in_time[:, None, None] & self.items.living[:, None] & self.pathway.in_phase(ON))

    def while_treated(self, key: str, low: float = -np.inf, high: float = np.inf) -> Floats:
        """[periods, samples], of a key of the strategy that is for a year on treatment."""
        written = getattr(self.pathway.strategy, key)
        yearly = self.pathway.by_year(written if isinstance(written, tuple) else (written or 0.0,), key, low, high)
        year = np.arange(len(yearly))  # A cycle may lie in several, and the last holds on.
        overlap = np.diff(np.clip(self.edges[:, None], year, np.append(year[1:], np.inf)), axis=0)
        return np.asarray(overlap / np.diff(self.edges)[:, None] @ yearly)

    @cached_property
    def treatment_costs(self) -> dict[str, Floats]:
        return {"price": self.while_treated("price", 0), "other_cost": self.while_treated("other_cost")}

    @cached_property
    def treatment_utility(self) -> Floats:
        return -self.while_treated("disutility", -1, 1)

    @cached_property
    def one_off(self) -> tuple[Floats, Floats]:
        """(Cost, QALYs)"""
        strategy, by_year = self.pathway.strategy, self.pathway.by_year
        harm = by_year((strategy.one_off_harm,), "one_off_harm, which is the QALYs lost,", 0)[0]
        return by_year((strategy.one_off_cost,), "one_off_cost")[0], 0.0 - harm

    def years_treated(self, amounts: Floats) -> Floats:
        """[periods, samples]"""
        return np.asarray(np.einsum("pil,pils->ps", self.treated.astype(float), amounts))

    def costs(self) -> Iterator[tuple[str, Floats]]:
        """By category."""
        yield from self._valued(self.rewards.costs, self.for_costs)
        years = self.years_treated(self.for_costs)
        yield from ((name, (years * own).sum(axis=0)) for name, own in self.treatment_costs.items())
        yield "one_off_cost", self.one_off[0]

    def qalys(self) -> Iterator[tuple[str, Floats]]:
        yield from self._valued(self.rewards.utilities, self.for_health)
        yield "disutility", (self.years_treated(self.for_health) * self.treatment_utility).sum(axis=0)
        yield "one_off_harm", self.one_off[1]

    def _valued(self, rewards: dict[str, Floats], amounts: Floats) -> Iterator[tuple[str, Floats]]:
        in_all = amounts.sum(axis=0)
        return ((name, (in_all * own[:, self.pathway.setting]).sum(axis=(0, 1))) for name, own in rewards.items())

    def totals(self) -> Totals:
        return Totals(
            life_years=self.for_health.sum(axis=(0, 2))[self.items.living].sum(axis=0),
            qalys=np.sum([own for _, own in self.qalys()], axis=0),
            cost=np.sum([own for _, own in self.costs()], axis=0),
            treated_years=self.years_treated(self.for_costs).sum(axis=0),
            price=self.treatment_costs["price"][0],
        )


def accounts_of(analysis: Analysis, cohort: Cohort, samples: Samples) -> Iterator[Accounts]:
    """For each strategy, over the same periods."""
    process, items = cohort.population.process, Items(cohort.population.model)
    rewards = Rewards.of(analysis, items, samples)
    pathways = [Pathway(analysis, name, process, items, samples) for name in analysis.strategies]
    horizon = samples.value(analysis.years, '"years", the horizon,', 0.001, LONGEST_HORIZON)
    if process.cycle is None:
        marks = np.unique([*np.arange(horizon), *(own.longest for own in pathways)])
        marks = marks[marks < horizon - _SAME_TIME]
        edges = np.append(marks[np.diff(marks, prepend=-1) > _SAME_TIME], horizon)
    else:
        cycle = process.cycle / process.scale.per_year
        if abs(horizon / cycle - round(horizon / cycle)) > 1e-3 or horizon < cycle / 2:
            raise InputError(
                f'The model moves in cycles of {cycle:.6g} years, and "years" must be a whole number of them, such as '
                f"{cycle * max(1, round(horizon / cycle)):.8g}. It is {horizon:g}."
            )
        edges = cycle * np.arange(round(horizon / cycle) + 1.0)
    return (Accounts(cohort, own, rewards, edges) for own in pathways)
