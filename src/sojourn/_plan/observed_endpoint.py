"""The endpoint as a trial sees it, and how many of each arm reach it as time goes by."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sojourn._errors import ConvergenceError, InputError
from sojourn._limits import require_memory
from sojourn._model.death import dead_states
from sojourn._model.owners import covariates_of
from sojourn._parallel.threads import each_in_threads
from sojourn._plan.design import Conduct, Designs, Schedule, named
from sojourn._plan.enrolment import Enrolment, Entrants
from sojourn._plan.time_grid import SAME_TIME, Counts, TimeGrid, merged
from sojourn._predict.draws import Draws
from sojourn._predict.effects import Arm, effect_breaks
from sojourn._predict.population import Population
from sojourn._predict.process import FollowUp
from sojourn._predict.protocol import DATED, FOLLOWED, Protocol
from sojourn._types import Bools, Floats

_TOLERANCE, _MOST_HALVINGS = 1e-6, 20
_MOST_FIRST_PANELS, _MOST_REFINEMENTS = 32, 6
_MOST_VISITS = 2000


@dataclass(frozen=True, eq=False)
class ObservedEndpoint:
    """For designs that share a rule for entry and a schedule."""

    enrolment: Enrolment
    designs: Designs
    conduct: Conduct
    schedule: Schedule

    @property
    def population(self) -> Population:
        return self.enrolment.population

    @property
    def entrants(self) -> dict[float, Entrants]:
        ages = sorted({age for _, shares in self.designs.ages for age, share in shares.items() if share})
        return {age: self.enrolment.at(age) for age in ages}

    def shares_at(self, age: float) -> Floats:
        """In each distribution of ages."""
        return np.array([shares.get(age, 0.0) for _, shares in self.designs.ages])

    @property
    def dated(self) -> Bools:
        """The states of the endpoint that count when they are entered. A death needs no visit."""
        endpoint = self.enrolment.endpoint
        return endpoint if self.schedule.every is None else endpoint & dead_states(self.population.model)

    @property
    def cycle(self) -> float | None:
        cycle = self.population.process.cycle
        return cycle and cycle / self.population.scale.per_year

    @cached_property
    def years(self) -> Floats:
        return np.array([self._in_whole_cycles("years", own) for own in self.designs.years])

    @cached_property
    def every(self) -> float | None:
        """A number such as 0.3333 or 0.1667 is taken for so many months, or the last visit could be lost."""
        every = self.schedule.every
        if every is not None and not self.cycle and abs(12 * every - round(12 * every)) < 5e-4 * 12 * every:
            return round(12 * every) / 12
        return every and self._in_whole_cycles("visits_every", every)

    def _in_whole_cycles(self, option: str, years: float) -> float:
        if not self.cycle:
            return years
        cycles = max(round(years / self.cycle), 1)
        if abs(years / self.cycle - cycles) > 1e-3:
            raise InputError(
                f"The model moves in cycles of {self.cycle:g} years, so {named(option)} cannot be {years:g}."
            )
        return cycles * self.cycle

    def last_stop(self, horizon: float) -> float:
        """The horizon, or the end of the last whole cycle within it."""
        return float(self.cycle * np.floor(horizon / self.cycle + 1e-3)) if self.cycle else horizon

    def visit_times(self, horizon: float) -> Floats:
        if self.every is None:
            return np.empty(0)
        if horizon / self.every > _MOST_VISITS:
            raise InputError(
                f"{named('visits_every')} is in years, and {self.every:g} makes over {_MOST_VISITS:,} visits."
            )
        return self.every * np.arange(1.0, int((horizon + SAME_TIME) / self.every) + 1)

    def follow_up(self, entrants: Entrants, grid: TimeGrid, arms: list[Arm]) -> FollowUp:
        model, dated = self.population.model, self.dated
        followed = ~dated & ~dead_states(model)
        protocol = Protocol(self.enrolment.endpoint, dated, followed, self.schedule.confirm, grid.visits, grid.stopping)
        if grid.visits.any():
            graded = entrants.population.values.structure.misclassification
            entrants.population.profiles.require(covariates_of(model, graded.formulas))
        ends = entrants.start + grid.ends * self.population.scale.per_year
        return FollowUp(entrants.start, ends, entrants.initial, stop=dated, arms=((), *arms), protocol=protocol)

    def caution_beyond_data(self, horizon: float) -> None:
        for population, start, *_ in self.entrants.values():
            ends = population.times(start + np.array([0.0, horizon]) * population.scale.per_year, "years")
            population.cautions.advancing_outside_data(population.profiles_at(start).frame, ends)

    def counts(self, grid: TimeGrid, arms: list[Arm], drawn: bool) -> Counts:
        """[ends, the control and the arms, distributions of age, draws]"""
        draws = self.population.draws if drawn else Draws.none(self.population.values.estimates, 0)
        shape = 3, len(grid.ends), 1 + len(arms), len(self.designs.ages), len(draws.values)
        require_memory(16.0 * np.prod(shape), "This grid of trials", "Ask for fewer designs or draws.")
        total, by_age = np.zeros(shape), self.entrants

        def of_one_age(entrants: Entrants) -> Floats:
            follow_up = self.follow_up(entrants._replace(initial=entrants.initial[..., : shape[-1]]), grid, arms)
            seen, _, confirmed = replace(entrants.population, draws=draws).solve(follow_up).flows
            return np.array([seen[:, FOLLOWED], seen[:, DATED], confirmed[:, 0]])[:, :, :, 0].clip(0, 1)

        everyone = list(by_age.values())  # With no draws, the work is too light to share among threads.
        each = each_in_threads(of_one_age, everyone) if shape[-1] > 1 else map(of_one_age, everyone)
        for age, own in zip(by_age, each, strict=True):
            for distribution in np.flatnonzero(self.shares_at(age)):
                total[:, :, :, distribution] += self.shares_at(age)[distribution] * own
        return Counts(*total)

    def grid(self, arms: list[Arm], last_ends: Floats) -> TimeGrid:
        """One that is accurate at the estimates, for follow-up that may last until each of `last_ends`."""
        conduct, horizon = self.conduct, last_ends.max()
        visits = self.visit_times(horizon)
        if self.cycle:
            return TimeGrid(np.array([0.0, self.last_stop(horizon)]), visits, conduct.stopping_rate, cycle=self.cycle)
        marks = merged(np.zeros(1), self.years, last_ends.ravel())
        has_panels = conduct.is_log_rank and self.dated.any()
        if not (has_panels or conduct.stopping_rate):
            return TimeGrid(marks, visits)
        marks = merged(marks, self._changes_of_effect(arms, horizon))
        grid = TimeGrid(marks, visits, conduct.stopping_rate)
        if has_panels:
            width = min(max(1.0, horizon / _MOST_FIRST_PANELS), 0.5 / max(conduct.dropout_rate, 1e-9))
            whole = np.arange(0, horizon, 2.0 ** np.floor(np.log2(width)))
            grid = self._with_fine_panels(replace(grid, bounds=merged(marks, visits, whole), stopping_rate=0.0), arms)
        return self._with_fine_stopping(grid, arms) if conduct.stopping_rate else grid

    def _changes_of_effect(self, arms: list[Arm], horizon: float) -> Floats:
        scale, changes = self.population.scale, []
        for age, entrants in self.entrants.items():
            now = age if scale.age_advances else entrants.start / scale.per_year
            changes += [time - now for time in effect_breaks(arms, now) if 0 < time - now < horizon]
        return np.array(changes)

    def _with_fine_panels(self, grid: TimeGrid, arms: list[Arm]) -> TimeGrid:
        for _ in range(_MOST_HALVINGS):
            curves = self.counts(grid, arms, drawn=False).dated
            finer = grid.with_rough_panels_halved(curves.reshape(len(curves), -1), _TOLERANCE)
            if finer is grid:
                return grid
            grid = finer
        raise ConvergenceError("The endpoint's hazard changes too sharply for the log-rank test's power to be found.")

    def _with_fine_stopping(self, grid: TimeGrid, arms: list[Arm]) -> TimeGrid:
        def reached(grid: TimeGrid) -> Floats:
            return self.counts(grid, arms, drawn=False).reached[grid.place(grid.marks)]

        rate = self.conduct.stopping_rate
        grid = replace(grid, stopping_rate=rate, stopping_width=min(max(0.51, grid.marks[-1] / 64), 0.5 / rate))
        coarse = reached(grid)
        for _ in range(_MOST_REFINEMENTS):
            finer = replace(grid, stopping_width=np.diff(grid.ends).max())
            fine = reached(finer)
            if np.abs(fine - coarse).max() <= 10 * _TOLERANCE * fine.max():
                return grid
            grid, coarse = finer, fine
        raise ConvergenceError(f"The rates are too fast for {named('stopping_rate')} to be followed accurately.")
