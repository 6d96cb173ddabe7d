"""Whole trials, simulated person by person at the estimates and analysed as their design says."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sojourn._limits import require_memory, require_time
from sojourn._parallel.threads import each_in_threads
from sojourn._plan.observed_endpoint import ObservedEndpoint
from sojourn._plan.time_grid import SAME_TIME, TimeGrid, merged
from sojourn._predict.calendar import in_own_time
from sojourn._predict.effects import Arm
from sojourn._predict.protocol import Protocol
from sojourn._predict.walks import People, Walk, drawn_from
from sojourn._progress import Report
from sojourn._types import Bools, Floats

_PEOPLE_AT_ONCE = 200_000
_BYTES_EACH = 400
_DIGITS = 7  # Of a time in years, so that ties are found.


class Outcomes(NamedTuple):
    """[trials, people]"""

    time: Floats  # Of the endpoint, or of censoring.
    event: Bools
    completed: Bools  # They had not dropped out when the years were over.


class _Entrants(NamedTuple):
    """Those of one age."""

    walk: Walk
    protocol: Protocol
    shares: Floats  # [states, profiles]
    chance_of_record: Floats  # [visits, states, profiles]


@dataclass(frozen=True, eq=False)
class SimulatedTrial:
    endpoint: ObservedEndpoint
    arm: Arm
    years: float
    accrual: float  # By how much longer the first to be enrolled is followed than the last.
    ages: dict[float, float]
    sizes: tuple[int, int]

    def require_resources(self, trials: int, designs: int) -> None:
        people = self.sizes[0] + 2 * self.sizes[1]
        require_memory(float(_BYTES_EACH * people), "Simulating a trial of this size", "Leave out the simulation.")
        seconds = self._entrants[0].walk.seconds_each * people * trials * designs
        require_time(seconds, "Simulating these trials", 'Ask for fewer with "simulate", or for fewer designs.')

    def run(self, trials: int, direction: float, seed: int, report: Report) -> dict[str, float]:
        """The type I error is that of the same controls against a second arm, which is not treated."""
        conduct = self.endpoint.conduct
        test = log_rank_z if conduct.is_log_rank else proportions_z
        at_once = max(1, _PEOPLE_AT_ONCE // max(self.sizes))

        def batch(first: int) -> Floats:
            rng, size = np.random.default_rng([seed, first]), min(at_once, trials - first)
            control = self._outcomes(size, self.sizes[0], False, rng)
            treated, placebo = (self._outcomes(size, self.sizes[1], own, rng) for own in (True, False))
            events = sum((own.event & (own.completed | conduct.is_log_rank)).sum(axis=1) for own in (control, treated))
            return np.array([test(control, treated), test(control, placebo), events])

        batches = []
        for found in each_in_threads(batch, range(0, trials, at_once)):
            batches.append(found)
            report(f"Simulated trials: {min(len(batches) * at_once, trials):,} of {trials:,}")
        z, null, events = np.hstack(batches)
        critical = -ndtri(conduct.alpha / 2)
        result = dict[str, float]()
        for name, share in (("power", (direction * z > critical).mean()), ("alpha", (np.abs(null) > critical).mean())):
            result |= {f"simulated_{name}": share, f"simulated_{name}_se": np.sqrt(share * (1 - share) / trials)}
        return result | {"simulated_events": events.mean()}

    @cached_property
    def _grid(self) -> TimeGrid:
        endpoint, horizon = self.endpoint, self.years + self.accrual
        return TimeGrid(merged(np.array([0.0, endpoint.last_stop(horizon)])), endpoint.visit_times(horizon))

    @cached_property
    def _entrants(self) -> list[_Entrants]:
        found = []
        for age, share in self.ages.items():
            if share:
                entrants = self.endpoint.entrants[age]
                population, follow_up = entrants.population, self.endpoint.follow_up(entrants, self._grid, [self.arm])
                assert follow_up.protocol is not None
                frame, values = population.profiles_at(entrants.start).frame, population.values
                walk = population.process.walk(values.estimates, frame, in_own_time(follow_up, population.scale, frame))
                weight = np.ones(1) if population.profiles.weight is None else population.profiles.weight
                shares = share * entrants.initial[0, :, :, 0] * weight
                chances = follow_up.protocol.chance_of_record(
                    values.structure, values.estimates[None], frame, follow_up.ends
                )
                found.append(_Entrants(walk, follow_up.protocol, shares, chances[..., 0]))
        return found

    def _outcomes(self, trials: int, size: int, treated: bool, rng: np.random.Generator) -> Outcomes:
        conduct, people = self.endpoint.conduct, trials * size
        lost_at = _waits(conduct.dropout_rate, people, rng)
        if conduct.dropout:
            lost_at[rng.random(people) < conduct.dropout] = 0.0
        followed_for = np.minimum(lost_at, self.years + self.accrual * rng.random(people))
        treated_for = _waits(conduct.stopping_rate, people, rng) if treated else np.zeros(people)
        everyone = np.zeros(people, int)
        age = drawn_from(np.array([[own.shares.sum() for own in self._entrants]]), everyone, rng)
        time, event = np.empty(people), np.empty(people, bool)
        for number, entrants in enumerate(self._entrants):
            who = np.flatnonzero(age == number)
            time[who], event[who] = self._followed(entrants, treated_for[who], followed_for[who], rng)
        return Outcomes._make(own.reshape(trials, size) for own in (time, event, lost_at > self.years))

    def _followed(
        self, entrants: _Entrants, treated_for: Floats, followed_for: Floats, rng: np.random.Generator
    ) -> tuple[Floats, Bools]:
        """(When each person's follow-up ends, whether that is with the endpoint)"""
        protocol, per_year = entrants.protocol, self.endpoint.population.scale.per_year
        drawn = drawn_from(entrants.shares.reshape(1, -1), np.zeros(len(followed_for), int), rng)
        state, profile = np.divmod(drawn, entrants.shares.shape[1])
        rounds = entrants.walk.moves(People(profile, state, treated_for * per_year, followed_for * per_year), rng)
        time, event = followed_for.round(_DIGITS), np.zeros(len(state), bool)
        for person, moment, entered in reversed(rounds):
            last = ~protocol.followed[entered]
            person, counts = person[last], protocol.dated[entered[last]]
            # A death that is no endpoint comes before the events of its cycle.
            time[person], event[person] = (moment[last] / per_year).round(_DIGITS) - ~counts * SAME_TIME, counts

        run, since = np.zeros(len(state), int), -1.0
        for visit, chance in zip(self._grid.visit_times, entrants.chance_of_record, strict=True):
            until = (visit + SAME_TIME / 10) * per_year
            for person, moment, entered in rounds:
                made = (moment > since) & (moment <= until)
                state[person[made]] = entered[made]
            run = (run + 1) * (rng.random(len(state)) < chance[state, profile])
            confirmed = (run == protocol.confirm) & (time >= round(visit, _DIGITS))
            time[confirmed], event[confirmed], since = round(visit, _DIGITS), True, until
        return time, event


def _waits(rate: float, people: int, rng: np.random.Generator) -> Floats:
    return rng.standard_exponential(people) / rate if rate else np.full(people, np.inf)


@np.errstate(divide="ignore", invalid="ignore")
def proportions_z(control: Outcomes, treated: Outcomes) -> Floats:
    """Among those who did not drop out. It is NaN where a trial has no test."""
    known = [own.completed.sum(axis=1) for own in (control, treated)]
    events = [(own.event & own.completed).sum(axis=1) for own in (control, treated)]
    pooled = sum(events) / sum(known)
    error = np.sqrt(pooled * (1 - pooled) * (1 / known[0] + 1 / known[1]))
    return np.asarray((events[0] / known[0] - events[1] / known[1]) / error)


@np.errstate(divide="ignore", invalid="ignore")
def log_rank_z(control: Outcomes, treated: Outcomes) -> Floats:
    time, event = np.hstack([control.time, treated.time]), np.hstack([control.event, treated.event])
    (trials, people), order = time.shape, np.argsort(time, axis=1)
    time, event = np.take_along_axis(time, order, 1).ravel(), np.take_along_axis(event, order, 1).ravel()
    is_control = order < control.time.shape[1]
    controls_left = is_control[:, ::-1].cumsum(axis=1)[:, ::-1].ravel()
    is_first = np.diff(time, prepend=0.0) != 0
    is_first[::people] = True
    firsts = np.flatnonzero(is_first)  # Of each set of tied times.
    events, in_controls = (np.add.reduceat(own.astype(float), firsts) for own in (event, event & is_control.ravel()))
    trial, passed = np.divmod(firsts, people)
    at_risk = people - passed
    share = controls_left[firsts] / at_risk
    variance = events * share * (1 - share) * (at_risk - events) / np.maximum(at_risk - 1, 1)
    return np.bincount(trial, in_controls - events * share, trials) / np.sqrt(np.bincount(trial, variance, trials))
