"""The quantities that a model predicts. Each is written once, from the flows of a process."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from sojourn._errors import InputError
from sojourn._model.death import dead_states, who_is_dead
from sojourn._model.spec import states_named
from sojourn._model.timing import uses_time_column
from sojourn._predict.arithmetic import FIGURES_ARE
from sojourn._predict.estimate import Estimate
from sojourn._predict.follow_ups import ENDS_TO_COME, from_start, time_of_profile, to_first_entry, to_first_exit
from sojourn._predict.initial_distribution import FromState, initial_distribution
from sojourn._predict.labelling import labelled
from sojourn._predict.natural_scales import at_visits, marker_mean, misclassification_matrix
from sojourn._predict.population import States, Times
from sojourn._predict.process import FollowUp
from sojourn._predict.rates import rates_at, stays_for_rates
from sojourn._predict.stacking import Group, for_each
from sojourn._types import Bools, Floats, one_or_several


class Prediction:
    """What a fit or a model predicts for a profile; from `sojourn.predict`. Every method gives an `Estimate`.

    The methods share their arguments:

    - `start`, `end`: times, on the scale of the data. Either may be a list. Where `end` may be left
      out, the figure is for life. `start` defaults to `at` in [initial].
    - `from_state`: a state, or a mapping from states to shares. With [initial] it may be a set of states or be
      left out, and people then start as the model says the living (or the enrolled) are spread at `start`.
    - `states`, `among`: a state, a code of the state column, a type, or a list of them, taken as one set.
    """

    def __init__(self, groups: list[Group]) -> None:
        self._groups = groups
        self._population = groups[0].population  # Each method is called for one group at a time.
        self._graph = self._population.graph

    @for_each("Transition rates")
    def rates(
        self,
        at: Times,
        transitions: str | Iterable[str] | None = None,
        *,
        start: Times | None = None,
        stay: Times | None = None,
    ) -> Estimate:
        """The rate of each transition at each time. Advancing columns have their set values at `start`.

        A rate that depends on stay() is for each `stay`: the time spent in the state by then.
        """
        population, graph = self._population, self._graph
        named = graph.transitions if transitions is None else one_or_several(transitions)
        chosen = [graph.transition(name) for name in named]
        times = population.times(at, "at")
        population.profiles.require(population.process.covariates)
        set_at, as_set = time_of_profile(population, start, times)
        stays = stays_for_rates(population, chosen, stay)
        values = [rates_at(population, set_at, times, own)[:, chosen] for own in stays]
        footnotes = [f"{FIGURES_ARE}rates per {population.unit_names[0]}.", *as_set]
        labels: dict[str, list[Any]] = {"transition": [graph.transitions[index] for index in chosen for _ in stays]}
        if stay is not None or isinstance(population.stay, float):
            labels["stay"] = stays * len(chosen)
        by_row = np.stack(values, axis=2).reshape(len(times), -1, *values[0].shape[2:])
        return labelled(population, by_row, times, footnotes, True, **labels)

    @for_each("Matrix of transition rates")
    def rate_matrix(self, at: Times, *, start: Times | None = None) -> Estimate:
        """The intensity matrix Q at each time. Its diagonal is minus the rate of leaving."""
        population, graph = self._population, self._graph
        times = population.times(at, "at")
        population.profiles.require(population.process.covariates)
        set_at, as_set = time_of_profile(population, start, times)
        (stay,) = stays_for_rates(population, list(range(len(graph.source))), None)
        rates = rates_at(population, set_at, times, stay)
        matrix = np.zeros((len(times), len(graph.states), len(graph.states), *rates.shape[2:]))
        matrix[:, graph.source, graph.target] = rates
        diagonal = np.arange(len(graph.states))
        matrix[:, diagonal, diagonal] -= matrix.sum(axis=2)
        footnotes = [f"{FIGURES_ARE}rates per {population.unit_names[0]}.", *as_set]
        return self._by_pair(matrix, times, footnotes, of_rates=True)

    @for_each("Probability of each record, given the true state")
    def misclassification(self, at: Times | None = None, *, start: Times | None = None) -> Estimate:
        """The probability that each `true` state is `recorded` as each. `at` is needed if that depends on time."""
        population = self._population
        if not population.model.misclassification:
            raise InputError("The model has no [misclassification], so every record is true.")
        frames, as_set = at_visits(population, [population.values.structure.misclassification], at, start)
        matrix = np.array([misclassification_matrix(population, frame) for frame in frames])
        return self._by_pair(matrix, None if at is None else one_or_several(at), as_set, ("true", "recorded"), None)

    @for_each("Mean of each marker")
    def marker_means(self, at: Times | None = None, *, start: Times | None = None) -> Estimate:
        """The mean of each `marker` in each state, on its own scale. `at` is needed if that depends on time.

        Where a binomial's trials are a column, it is the mean for one trial.
        """
        population, markers = self._population, self._population.model.markers
        if not markers:
            raise InputError("The model has no [markers].")
        frames, as_set = at_visits(population, list(population.values.structure.markers.values()), at, start)
        values = np.array([np.concatenate([marker_mean(population, name, own) for name in markers]) for own in frames])
        rows = [(name, state) for name, marker in markers.items() for state in marker.states]
        as_set += [f'"{name}" is for one trial.' for name, own in markers.items() if isinstance(own.trials, str)]
        times = None if at is None else one_or_several(at)
        labels = {"marker": [name for name, _ in rows], "state": [state for _, state in rows]}
        return labelled(population, values, times, as_set, None, **labels)

    @for_each("Share in each state at the start")
    def starting_shares(self, *, start: Times | None = None, states: States | None = None) -> Estimate:
        """The share in each state, or in the set `states`, of those who enter at the start, as [initial] has it."""
        population, model = self._population, self._population.model
        if model.initial is None:
            raise InputError("The model has no [initial], so it takes each subject's first state as given.")
        formulas = [*population.values.structure.initial.formulas, *population.values.structure.types.formulas]
        if (
            start is None
            and model.initial.at is None
            and not any(uses_time_column(own, population.scale) for own in formulas)
        ):
            start = (population.cautions.time_extent or (0.0,))[0]
        shares = initial_distribution(population, None, population.start(start))
        each = (*shares.shape[:2], len(population.profiles.frame), len(population.draws.values))
        return self._by_state(population.profiles.averaged(np.broadcast_to(shares, each)), None, states, self._living())

    @for_each("Transition probabilities")
    def probabilities(self, *, start: Times | None = None, end: Times, from_state: States | None = None) -> Estimate:
        """The probability of being in each state at the end, from each state at the start."""
        population = self._population
        states = self._graph.states
        end = _listed(end)
        rows = np.arange(len(states)) if from_state is None else np.flatnonzero(self._named(from_state))
        follow_up = FollowUp(population.start(start), ENDS_TO_COME, np.eye(len(states))[rows, :, None, None])
        values = np.minimum(population.follow(follow_up, end).flows.occupancy.swapaxes(1, 2), 1.0)
        labels = {"from": [states[row] for row in rows for _ in states], "to": [*states] * len(rows)}
        return labelled(population, values.reshape(len(values), -1, *values.shape[3:]), end, (), **labels)

    @for_each("Transition probabilities")
    def matrices(self, at: Times, *, start: Times | None = None) -> Estimate:
        """The transition matrix from each time over one cycle, or for a continuous-time model over one unit of time.

        Advancing columns have their set values at `start`.
        """
        population, states = self._population, self._graph.states
        span = population.process.matrix_span
        times = population.times(at, "at")
        each_state = np.eye(len(states))[..., None, None]
        set_at, as_set = time_of_profile(population, start, times)
        follow_ups = (FollowUp(time, np.array([time + span]), each_state, set_at=set_at) for time in times)
        values = np.minimum(
            [population.solve(follow_up).flows.occupancy[0].swapaxes(0, 1) for follow_up in follow_ups], 1.0
        )
        footnotes = [f"Each matrix is over {span:g} {population.unit_names[span != 1]}.", *as_set]
        return self._by_pair(values, times, footnotes)

    @for_each("Probability of each state")
    def occupancy(
        self, *, start: Times | None = None, end: Times, from_state: FromState = None, states: States | None = None
    ) -> Estimate:
        """The probability of being in each state, or in the set `states`, at the end."""
        end = _listed(end)
        occupancy = from_start(self._population, start, end, from_state).flows.occupancy[:, :, 0]
        return self._by_state(np.minimum(occupancy, 1.0), end, states)

    @for_each("Prevalence")
    def prevalence(
        self,
        *,
        start: Times | None = None,
        end: Times,
        from_state: FromState = None,
        states: States | None = None,
        among: States | None = None,
    ) -> Estimate:
        """The share in each state, or in the set `states`, of those `among` some: by default, the living."""
        within = self._living() if among is None else self._named(among)
        end = _listed(end)
        occupancy = (
            from_start(self._population, start, end, from_state).flows.occupancy[:, :, 0] * within[:, None, None]
        )
        if states is not None and not (self._named(states) & within).any():
            raise InputError(f"A prevalence among {self._graph.describe(within)} must be of some of those states.")
        footnotes = [who_is_dead(self._population.model)] if among is None else []
        with np.errstate(invalid="ignore"):
            return self._by_state(occupancy / occupancy.sum(axis=1, keepdims=True), end, states, within, footnotes)

    @for_each("Expected time in state")
    def time_in_state(
        self,
        *,
        start: Times | None = None,
        end: Times | None = None,
        from_state: FromState = None,
        states: States | None = None,
        discount: float = 0.0,
    ) -> Estimate:
        """The expected time in each state, or in the set `states`. For life, final states are left out.

        Time `t` years after the start counts (1 + discount) ** -t.
        """
        shown = self._named(states) if states is not None else ~self._graph.absorbing | (end is not None)
        final = shown & self._graph.absorbing
        if end is None and final.any():
            raise InputError(f"Time in {self._graph.describe(final)} never ends, so the figure needs an end.")
        end = _listed(end)
        solution = from_start(self._population, start, end, from_state, self._graph.leading_to(shown), discount)
        return self._by_state(solution.flows.time[:, :, 0], end, states, shown, self._time_spent)

    @for_each("Life expectancy")
    def life_expectancy(
        self,
        *,
        start: Times | None = None,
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
        end = _listed(end)
        solution = from_start(self._population, start, end, from_state, living, discount)
        footnotes = [*self._time_spent, who_is_dead(self._population.model)]
        return labelled(self._population, solution.flows.time[:, living, 0].sum(axis=1, keepdims=True), end, footnotes)

    @for_each("Mean sojourn time")
    def mean_stay(
        self, *, start: Times | None = None, from_state: States | None = None, states: States | None = None
    ) -> Estimate:
        """The expected time until someone in a state at the start first leaves it, or leaves the set `states`."""
        stays = to_first_exit(self._population, start, from_state, states)
        values = [solution.flows.time[:, within, 0].sum(axis=1) for within, solution in stays.values()]
        return labelled(self._population, np.stack(values, axis=1), None, self._time_spent, state=list(stays))

    @for_each("Probability of the next state")
    def next_state(self, *, start: Times | None = None, from_state: States | None = None) -> Estimate:
        """The probability of each transition being the next, for someone in a state at the start."""
        graph = self._graph
        stays = to_first_exit(self._population, start, from_state, None)
        pairs = [
            (graph.states[i], j)
            for i, j in sorted(zip(graph.source, graph.target, strict=True))
            if graph.states[i] in stays
        ]
        values = np.stack([stays[state].solution.flows.occupancy[:, target, 0] for state, target in pairs], axis=1)
        labels = {"from": [state for state, _ in pairs], "to": [graph.states[target] for _, target in pairs]}
        return labelled(self._population, np.minimum(values, 1.0), None, (), **labels)

    @for_each("Cumulative incidence")
    def risk(
        self, states: States, *, start: Times | None = None, end: Times | None = None, from_state: FromState = None
    ) -> Estimate:
        """The probability of ever entering the states by the end: the cumulative incidence, or the lifetime risk."""
        end = _listed(end)
        target = self._named(states)
        solution = to_first_entry(self._population, target, start, end, from_state)
        return self._by_state(np.minimum(solution.flows.occupancy[:, :, 0], 1.0), end, states, target)

    @for_each("Mean time to entry, among those who enter")
    def time_to_entry(
        self, states: States, *, start: Times | None = None, end: Times | None = None, from_state: FromState = None
    ) -> Estimate:
        """The mean time from the start to the first entry into the states, among those who enter by the end."""
        end = _listed(end)
        target = self._named(states)
        solution = to_first_entry(self._population, target, start, end, from_state)
        entered = solution.flows.occupancy[:, target, 0].sum(axis=1, keepdims=True)
        time_since = solution.flows.time[:, target, 0].sum(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):  # E[T | T < t] = t - E[time since entry] / P(T < t)
            mean = solution.elapsed[:, None, None, None] - time_since / entered
        return labelled(self._population, mean, end, self._time_spent, state=[_name(states)])

    @for_each("Expected number of entries")
    def entries(
        self,
        states: States | None = None,
        *,
        start: Times | None = None,
        end: Times | None = None,
        from_state: FromState = None,
    ) -> Estimate:
        """The expected number of entries into each state, or into the set `states` from outside it."""
        graph = self._graph
        sets = np.eye(len(graph.states), dtype=bool) if states is None else self._named(states)[None]
        counted = sets[:, graph.target] & ~sets[:, graph.source]
        sources = np.isin(np.arange(len(graph.states)), graph.source[counted.any(axis=0)])
        end = _listed(end)
        moves = from_start(self._population, start, end, from_state, self._graph.leading_to(sources)).flows.moves[
            :, :, 0
        ]
        names = list(graph.states) if states is None else [_name(states)]
        return labelled(self._population, np.einsum("st,et...->es...", counted, moves), end, state=names)

    @property
    def _time_spent(self) -> list[str]:
        return [f"{FIGURES_ARE}in {self._population.unit_names[1]}.", *self._population.timing_footnotes]

    def _named(self, states: States) -> Bools:
        return states_named(self._population.model, states)

    def _living(self) -> Bools:
        return ~dead_states(self._population.model)

    def _by_pair(
        self,
        values: Floats,
        times: Times | None,
        footnotes: list[str],
        names: tuple[str, str] = ("from", "to"),
        of_rates: bool | None = False,
    ) -> Estimate:
        """From values [times, states, states, profiles, draws]."""
        states = self._graph.states
        labels = {names[0]: np.repeat(states, len(states)).tolist(), names[1]: [*states] * len(states)}
        rows = values.reshape(len(values), -1, *values.shape[3:])
        return labelled(self._population, rows, times, footnotes, of_rates, **labels)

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


def _listed(end: Any) -> Any:
    """Several times as a list, since they are read more than once."""
    return list(end) if isinstance(end, Iterable) and not isinstance(end, str) else end


def _name(states: States) -> str:
    return " or ".join(map(str, one_or_several(states)))
