"""The quantities that a model predicts. Each is written once, from the flows of a process."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np

from sojourn._errors import InputError, listing
from sojourn._model.death import dead_states, who_is_dead
from sojourn._model.spec import states_named
from sojourn._predict.arithmetic import FIGURES_ARE
from sojourn._predict.estimate import Estimate
from sojourn._predict.initial_distribution import FromState, initial_distribution
from sojourn._predict.labelling import labelled
from sojourn._predict.population import Population, States, Times
from sojourn._predict.process import FollowUp, Solution
from sojourn._types import Bools, Floats

_UNSET = np.zeros(1)


class Prediction:
    """What a fit or a model predicts for a profile; from `sojourn.predict`. Every method gives an `Estimate`.

    The methods share their arguments:

    - `start`, `end`: times, on the scale of the data. `end` may be a list. Where it may be left out, the
      figure is for life. `start` defaults to `at` in [initial].
    - `from_state`: a state, or a mapping from states to shares. With [initial] it may be a set of states or be
      left out, and people then start as the model says the living (or the enrolled) are spread at `start`.
    - `states`, `among`: a state, a code of the state column, a type, or a list of them, taken as one set.
    """

    def __init__(self, population: Population) -> None:
        self._population = population
        self._graph = population.graph

    def rates(
        self, at: Times, transitions: str | Iterable[str] | None = None, *, start: float | None = None
    ) -> Estimate:
        """The rate of each transition at each time. Advancing columns have their set values at `start`."""
        population, graph = self._population, self._graph
        named = (
            graph.transitions if transitions is None else [transitions] if isinstance(transitions, str) else transitions
        )
        chosen, times = [graph.transition(name) for name in named], population.times(at, "at")
        population.profiles.require(population.process.covariates)
        set_at = self._set_at(start, times)
        frame, weight = population.profiles_at(set_at).frame, population.profiles.weight
        each = (
            population.process.rates(population.draws.values, frame[i : i + 64], times)[:, chosen]
            for i in range(0, len(frame), 64)
        )
        if weight is None:
            values = np.concatenate(list(each), axis=2)
        else:
            values = np.sum([weight[None, 64 * i : 64 * i + 64] @ part for i, part in enumerate(each)], axis=0)
        footnotes = [f"{FIGURES_ARE}rates per {population.unit_names[0]}.", *self._as_set(set_at)]
        return labelled(population, values, times, footnotes, transition=[graph.transitions[index] for index in chosen])

    def probabilities(self, *, start: float | None = None, end: Times, from_state: States | None = None) -> Estimate:
        """The probability of being in each state at the end, from each state at the start."""
        population, states, end = self._population, self._graph.states, _listed(end)
        rows = np.arange(len(states)) if from_state is None else np.flatnonzero(self._named(from_state))
        follow_up = FollowUp(population.start(start), _UNSET, np.eye(len(states))[rows, :, None, None])
        values = np.minimum(population.follow(follow_up, end).flows.occupancy.swapaxes(1, 2), 1.0)
        labels = {"from": [states[row] for row in rows for _ in states], "to": [*states] * len(rows)}
        return labelled(population, values.reshape(len(values), -1, *values.shape[3:]), end, (), **labels)

    def matrices(self, at: Times, *, start: float | None = None) -> Estimate:
        """The transition matrix from each time over one cycle, or for a continuous-time model over one unit of time.

        Advancing columns have their set values at `start`.
        """
        population, states = self._population, self._graph.states
        span, times = population.process.matrix_span, population.times(at, "at")
        each_state, set_at = np.eye(len(states))[..., None, None], self._set_at(start, times)
        follow_ups = (FollowUp(time, np.array([time + span]), each_state, set_at=set_at) for time in times)
        values = np.minimum(
            [population.solve(follow_up).flows.occupancy[0].swapaxes(0, 1) for follow_up in follow_ups], 1.0
        )
        labels = {"from": np.repeat(states, len(states)).tolist(), "to": [*states] * len(states)}
        footnotes = [f"Each matrix is over {span:g} {population.unit_names[span != 1]}.", *self._as_set(set_at)]
        return labelled(population, values.reshape(len(times), -1, *values.shape[3:]), times, footnotes, **labels)

    def occupancy(
        self, *, start: float | None = None, end: Times, from_state: FromState = None, states: States | None = None
    ) -> Estimate:
        """The probability of being in each state, or in the set `states`, at the end."""
        occupancy = self._run(start, end := _listed(end), from_state).flows.occupancy[:, :, 0]
        return self._by_state(np.minimum(occupancy, 1.0), end, states)

    def prevalence(
        self,
        *,
        start: float | None = None,
        end: Times,
        from_state: FromState = None,
        states: States | None = None,
        among: States | None = None,
    ) -> Estimate:
        """The share in each state, or in the set `states`, of those `among` some: by default, the living."""
        within = self._living() if among is None else self._named(among)
        occupancy = self._run(start, end := _listed(end), from_state).flows.occupancy[:, :, 0] * within[:, None, None]
        if states is not None and not (self._named(states) & within).any():
            raise InputError(f"A prevalence among {self._graph.describe(within)} must be of some of those states.")
        footnotes = [who_is_dead(self._population.model)] if among is None else []
        with np.errstate(invalid="ignore"):
            return self._by_state(occupancy / occupancy.sum(axis=1, keepdims=True), end, states, within, footnotes)

    def time_in_state(
        self,
        *,
        start: float | None = None,
        end: Times | None = None,
        from_state: FromState = None,
        states: States | None = None,
        discount: float = 0.0,
    ) -> Estimate:
        """The expected time in each state, or in the set `states`. For life, final states are left out.

        Time `t` years after the start counts (1 + discount) ** -t.
        """
        shown = self._named(states) if states is not None else ~self._graph.absorbing | (end is not None)
        if end is None and (final := shown & self._graph.absorbing).any():
            raise InputError(f"Time in {self._graph.describe(final)} never ends, so the figure needs an end.")
        solution = self._run(start, end := _listed(end), from_state, self._leading_to(shown), discount)
        return self._by_state(solution.flows.time[:, :, 0], end, states, shown, self._time_spent)

    def life_expectancy(
        self,
        *,
        start: float | None = None,
        end: Times | None = None,
        from_state: FromState = None,
        discount: float = 0.0,
    ) -> Estimate:
        """The expected time alive: until death, or the end."""
        if self._living().all():
            raise InputError(
                "The model has no final state such as death, so it has no life expectancy. Ask for the time in some "
                'states, or if one is death, list it as "dead".'
            )
        living = self._living()
        solution = self._run(start, end := _listed(end), from_state, living, discount)
        footnotes = [*self._time_spent, who_is_dead(self._population.model)]
        return labelled(self._population, solution.flows.time[:, living, 0].sum(axis=1, keepdims=True), end, footnotes)

    def mean_stay(
        self, *, start: float | None = None, from_state: States | None = None, states: States | None = None
    ) -> Estimate:
        """The expected time until someone in a state at the start first leaves it, or leaves the set `states`."""
        stays = self._stays(start, from_state, states)
        values = [solution.flows.time[:, within, 0].sum(axis=1) for within, solution in stays.values()]
        return labelled(self._population, np.stack(values, axis=1), None, self._time_spent, state=list(stays))

    def next_state(self, *, start: float | None = None, from_state: States | None = None) -> Estimate:
        """The probability of each transition being the next, for someone in a state at the start."""
        graph, stays = self._graph, self._stays(start, from_state, None)
        pairs = [
            (graph.states[i], j)
            for i, j in sorted(zip(graph.source, graph.target, strict=True))
            if graph.states[i] in stays
        ]
        values = np.stack([stays[state][1].flows.occupancy[:, target, 0] for state, target in pairs], axis=1)
        labels = {"from": [state for state, _ in pairs], "to": [graph.states[target] for _, target in pairs]}
        return labelled(self._population, np.minimum(values, 1.0), None, (), **labels)

    def risk(
        self, states: States, *, start: float | None = None, end: Times | None = None, from_state: FromState = None
    ) -> Estimate:
        """The probability of ever entering the states by the end: the cumulative incidence, or the lifetime risk."""
        target, solution = self._first_entry(states, start, end := _listed(end), from_state)
        return self._by_state(np.minimum(solution.flows.occupancy[:, :, 0], 1.0), end, states, target)

    def time_to_entry(
        self, states: States, *, start: float | None = None, end: Times | None = None, from_state: FromState = None
    ) -> Estimate:
        """The mean time from the start to the first entry into the states, among those who enter by the end."""
        target, solution = self._first_entry(states, start, end := _listed(end), from_state)
        entered, since = (array[:, target, 0].sum(axis=1, keepdims=True) for array in solution.flows[:2])
        with np.errstate(invalid="ignore"):
            return labelled(
                self._population,
                solution.elapsed[:, None, None, None] - since / entered,
                end,
                self._time_spent,
                state=[_name(states)],
            )

    def entries(
        self,
        states: States | None = None,
        *,
        start: float | None = None,
        end: Times | None = None,
        from_state: FromState = None,
    ) -> Estimate:
        """The expected number of entries into each state, or into the set `states` from outside it."""
        graph = self._graph
        sets = np.eye(len(graph.states), dtype=bool) if states is None else self._named(states)[None]
        counted = sets[:, graph.target] & ~sets[:, graph.source]
        sources = np.isin(np.arange(len(graph.states)), graph.source[counted.any(axis=0)])
        moves = self._run(start, end := _listed(end), from_state, self._leading_to(sources)).flows.moves[:, :, 0]
        names = list(graph.states) if states is None else [_name(states)]
        return labelled(self._population, np.einsum("st,et...->es...", counted, moves), end, state=names)

    def _set_at(self, start: float | None, times: Floats) -> float:
        """When the profile's values hold, for figures at some times that need no start of their own."""
        population = self._population
        if set(population.scale.advancing).isdisjoint(population.process.covariates):
            return float(times[0])
        if start is None and len(times) == 1 and not (population.scale.age_advances or population.history):
            start = times[0]  # Such as the rate at age 75 in the year 2010.
        elif start is None and not (population.scale.age_advances or population.history):
            raise InputError(f"Give the start: the time at which {listing(population.scale.advancing)} is as set.")
        set_at = population.start(start)
        population.cautions.advancing_outside_data(population.profiles_at(set_at).frame, times)
        return set_at

    def _as_set(self, time: float) -> list[str]:
        scale = self._population.scale
        names = [name for name in scale.advancing if name in self._population.process.covariates]
        time = self._population.history[0] if self._population.history else time
        return [f"{listing(names)} is as set at {scale.column} = {time:g}, and advances from there."] * bool(names)

    @property
    def _time_spent(self) -> list[str]:
        return [f"{FIGURES_ARE}in {self._population.unit_names[1]}.", *self._population.timing_footnotes]

    def _named(self, states: States) -> Bools:
        return states_named(self._population.model, states)

    def _living(self) -> Bools:
        return ~dead_states(self._population.model)

    def _leading_to(self, states: Bools) -> Bools:
        return np.asarray(self._graph.reach[:, states].any(axis=1))

    def _run(
        self,
        start: float | None,
        end: Times | None,
        from_state: FromState,
        until_empty: Bools | None = None,
        discount: float = 0.0,
    ) -> Solution:
        start, rate = self._population.start(start), discount_rate(discount)
        if rate:
            self._population.cautions.in_years(discount=rate)
        follow_up = FollowUp(start, _UNSET, initial_distribution(self._population, from_state, start), discount=rate)
        return self._population.follow(follow_up, end, until_empty)

    def _first_entry(
        self, states: States, start: float | None, end: Times | None, from_state: FromState
    ) -> tuple[Bools, Solution]:
        target, start = self._named(states), self._population.start(start)
        if isinstance(from_state, str) and not (self._named(from_state) & ~target).any():
            raise InputError(
                f'Someone in "{from_state}" is in {self._graph.describe(target)} already. Count entries instead.'
            )
        at_risk = ~target if from_state is not None else ~target & ~self._graph.beyond(target)
        follow_up = FollowUp(
            start, _UNSET, initial_distribution(self._population, from_state, start, at_risk), stop=target
        )
        return target, self._population.follow(follow_up, end, self._leading_to(target) & ~target)

    def _stays(
        self, start: float | None, from_state: States | None, states: States | None
    ) -> dict[str, tuple[Bools, Solution]]:
        graph, start, stays = self._graph, self._population.start(start), {}
        chosen = ~graph.absorbing if (named := from_state or states) is None else self._named(named)
        if (final := chosen & graph.absorbing).any():
            raise InputError(f"Nobody leaves {graph.describe(final)}.")
        for own in np.eye(len(chosen), dtype=bool)[chosen]:
            within = own if states is None else self._named(states)
            if not (own & within).any():
                raise InputError(f"A stay in {graph.describe(within)} cannot begin in {graph.describe(own)}.")
            follow_up = FollowUp(start, _UNSET, own[None, :, None, None].astype(float), stop=~within)
            stays[graph.names(own)[0]] = within, self._population.follow(follow_up, None, within)
        return stays

    def _by_state(
        self,
        values: Floats,
        end: Times | None,
        states: States | None,
        shown: Bools | None = None,
        footnotes: Iterable[str] = (),
    ) -> Estimate:
        """From values [ends, states, profiles, draws], a row for each state shown or one for the set."""
        if states is not None:
            return labelled(
                self._population,
                values[:, self._named(states)].sum(axis=1, keepdims=True),
                end,
                footnotes,
                state=[_name(states)],
            )
        shown = np.ones(values.shape[1], bool) if shown is None else shown
        return labelled(self._population, values[:, shown], end, footnotes, state=self._graph.names(shown))


def discount_rate(discount: float) -> float:
    if not isinstance(discount, Real) or not 0 <= discount < 1:
        raise InputError(f"The discount must be a fraction from 0 to below 1, as 0.03 is, but is {discount!r}.")
    return float(np.log1p(discount))


def _name(states: States) -> str:
    return (
        " or ".join(map(str, states)) if isinstance(states, Iterable) and not isinstance(states, str) else str(states)
    )


def _listed(end: Any) -> Any:
    """Several times as a list, since they are read more than once."""
    return list(end) if isinstance(end, Iterable) and not isinstance(end, str) else end
