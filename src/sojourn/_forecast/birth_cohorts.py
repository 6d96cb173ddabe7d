"""The people of a population's cells, followed from one age with and without an intervention."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sojourn._forecast.census import AGE, YEAR
from sojourn._forecast.clock import Clock, starting_shares
from sojourn._limits import require_memory
from sojourn._model.death import dead_states
from sojourn._predict.effects import Arm
from sojourn._predict.initial_distribution import FromState
from sojourn._predict.population import Population
from sojourn._predict.process import FollowUp
from sojourn._progress import Report
from sojourn._types import Bools, Floats, Ints

_LAST_AGE, _FEWEST_IN_OPEN_GROUP = 110, 5
_DIGITS = 9  # Of an age.


class Intervention(NamedTuple):
    arm: Arm
    begins: float  # A calendar year.
    reach: float


def single_ages(cells: pd.DataFrame, next_age: dict[float, float], offset: float) -> pd.DataFrame:
    """A row for each year of age in each cell: its `cell`, `year`, exact `age` and `weight`."""
    low = cells[AGE].to_numpy()
    after = cells[AGE].map(next_age).to_numpy()
    widths = (np.where(after < np.inf, after, np.maximum(_LAST_AGE, low + _FEWEST_IN_OPEN_GROUP)) - low).astype(int)
    cell = np.repeat(np.arange(len(cells)), widths)
    ages = low[cell] + np.concatenate([np.arange(own) for own in widths]) + offset
    return pd.DataFrame({"cell": cell, YEAR: cells[YEAR].to_numpy()[cell], AGE: ages, "weight": 1.0})


def at_cycles(points: pd.DataFrame, first_age: float, cycle: float, half_cycle: bool) -> pd.DataFrame:
    """People are as they were after their last whole cycle; or with `half_cycle`, between that and the next."""
    cycles = (points[AGE] - first_age) / cycle
    whole = np.floor(cycles + 1e-6)
    part = ((cycles - whole) * half_cycle).where(cycles - whole > 1e-6, 0.0)
    earlier = points.assign(**{AGE: first_age + whole * cycle, "weight": 1 - part})
    later = points.assign(**{AGE: first_age + (whole + 1) * cycle, "weight": part})
    return pd.concat([earlier, later[part > 0]], ignore_index=True)


class Shares(NamedTuple):
    """Of each birth cohort, in some sets of states."""

    values: Floats  # [sets, distinct cohorts and ages, draws]
    place: Ints  # Of each point among those.
    by_cell: sparse.csr_array  # [cells, distinct]

    def of_cells(self, number: int) -> Floats:
        """[cells, draws]: summed over the ages of each."""
        return np.asarray(self.by_cell @ self.values[number])


@dataclass(frozen=True, eq=False)
class BirthCohorts:
    """Of one stratum."""

    population: Population
    clock: Clock
    from_state: FromState
    sets: dict[str, Bools]  # Of states. The living are one more, after these.
    report: Report

    def shares(self, points: pd.DataFrame, cells: int, intervention: Intervention | None = None) -> Shares:
        """Cohorts that live through the same rates are solved together."""
        born, clock = points[YEAR] - points[AGE], self.clock
        keys = pd.DataFrame({"starts": born + clock.age if clock.calendar else 0.0, "offered": 0.0, AGE: points[AGE]})
        if intervention is not None:
            youngest = min(effect.start or 0.0 for effect in intervention.arm)
            keys["offered"] = (intervention.begins - born).clip(max(clock.age, youngest))
        distinct, place = np.unique(keys.round(_DIGITS), axis=0, return_inverse=True)
        sets = np.array([*self.sets.values(), ~dead_states(self.population.model)], float)
        shape = len(sets), len(distinct), len(self.population.draws.values)
        require_memory(16.0 * np.prod(shape, dtype=float), "This forecast", "Ask for fewer draws, or give fewer years.")
        values = np.empty(shape)
        groups = pd.DataFrame(distinct).groupby([0, 1]).indices.values()
        for number, rows in enumerate(groups, start=1):
            starts, offered, _ = distinct[rows[0]]
            effects = intervention.arm if intervention else ()
            arm = tuple(replace(effect, start=max(offered, effect.start or 0.0)) for effect in effects)
            values[:, rows] = np.einsum("ns,esd->ned", sets, self._occupancy(starts, distinct[rows, 2], arm))
            self.report(f"Birth cohorts: {number} of {len(groups)}")
        by_cell = sparse.csr_array((points["weight"], (points["cell"], place.ravel())), shape=(cells, len(distinct)))
        return Shares(values, place.ravel(), by_cell)

    def _occupancy(self, starts: float, ages: Floats, arm: Arm) -> Floats:
        """[ages, states, draws]"""
        population = self.clock.in_year(self.population, starts)
        start, *ends = self.clock.times(population, np.append(self.clock.age, ages.clip(self.clock.age)), starts)
        initial = starting_shares(population, self.from_state, start)
        return population.solve(FollowUp(start, np.array(ends), initial, arms=(arm,))).flows.occupancy[:, :, 0, 0]
