"""From the shares of birth cohorts to numbers of people.

A projection is of the population without the intervention. Each of its cells is N people, of a birth cohort of which
the model has a share L alive. So the cell stands for N / L people at the start, and those are whom the model spreads
over the states, with the intervention and without. Any change in deaths then changes the population.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import sparse

from sojourn._errors import InputError, suggestion, warn
from sojourn._forecast.birth_cohorts import BirthCohorts, Intervention, Shares, at_cycles, single_ages
from sojourn._forecast.census import AGE, PEOPLE, YEAR, Census, age_span
from sojourn._limits import require_memory
from sojourn._types import Floats, Ints

_NOBODY = 1e-12
_VERY_OLD, _MOST_VERY_OLD = 105, 0.02  # Of an open group that begins at least 15 years before.


@dataclass(frozen=True, eq=False)
class Counting:
    census: Census
    cells: pd.DataFrame  # Those that are counted.
    labels: pd.DataFrame  # Of the groups that they are summed in.
    group: Ints  # Of each cell.
    offset: float  # From a birthday to the age at which people are taken.

    @classmethod
    def of(
        cls, census: Census, first_age: float, by: list[str], bands: list[float] | None, offset: float
    ) -> "Counting":
        known, cells = [*census.strata, AGE], census.cells
        for name in by:
            if name not in (YEAR, *known):
                raise InputError(f'The population has no "{name}" to count by. {suggestion(name, known)}')
        lowest = _lowest_age(census, first_age - offset, first_age, bands)
        cells = cells[cells[AGE] >= lowest].reset_index(drop=True)
        keys = cells[list(dict.fromkeys([YEAR, *by]))]
        if bands is not None:
            keys = keys.assign(**{AGE: np.array(bands)[np.searchsorted(bands, cells[AGE], side="right") - 1]})
        grouped = keys.groupby(list(keys))
        labels = grouped.size().index.to_frame(index=False)
        whole = [name for name in (YEAR, AGE) if name in labels and not (labels[name] % 1).any()]
        return cls(census, cells, labels.astype(dict.fromkeys(whole, int)), grouped.ngroup().to_numpy(), offset)

    @cached_property
    def span(self) -> str:
        return age_span(self.cells[AGE].min(), max(self.census.next_age.values()))

    @cached_property
    def ages_in_words(self) -> dict[float, str]:
        edges = [*np.unique(self.labels.get(AGE, [])), max(self.census.next_age.values())]
        return {low: age_span(low, after) for low, after in pairwise(edges)}

    def people(self, strata: Iterable[tuple[Ints, BirthCohorts]], intervention: Intervention | None) -> Floats:
        """[arms, groups, sets, draws]"""
        total = np.zeros(())
        for rows, cohorts in strata:
            total = total + self._in_stratum(rows, cohorts, intervention)
        return total

    def _in_stratum(self, rows: Ints, cohorts: BirthCohorts, intervention: Intervention | None) -> Floats:
        cells, population = self.cells.iloc[rows], cohorts.population
        shape = 1 + (intervention is not None), len(self.labels), len(cohorts.sets), len(population.draws.values)
        require_memory(48.0 * np.prod(shape, dtype=float), "This forecast", "Ask for fewer draws, ages or states.")
        points = single_ages(cells, self.census.next_age, self.offset)
        if (cycle := population.process.cycle) is not None:
            points = at_cycles(points, cohorts.clock.age, cycle / population.scale.per_year, population.half_cycle)
        plain = cohorts.shares(points, len(cells))
        alive = plain.of_cells(-1)
        self._check_survival(cells, points, plain)
        at_start = cells[[PEOPLE]].to_numpy() / alive.clip(1e-300)
        by_group = sparse.csr_array(
            (np.ones(len(rows)), (self.group[rows], np.arange(len(rows)))), (shape[1], len(rows))
        )
        result = np.empty(shape)
        for number in range(shape[2]):
            result[:, :, number] = by_group @ (at_start * plain.of_cells(number))
        if intervention is not None:
            later = (cells[YEAR] > intervention.begins).to_numpy()
            treated = cohorts.shares(points[later[points["cell"]]], len(cells), intervention)
            for number in range(shape[2]):
                change = (treated.of_cells(number) - plain.of_cells(number)) * later[:, None]
                result[1, :, number] += intervention.reach * (by_group @ (at_start * change))
        return result

    def _check_survival(self, cells: pd.DataFrame, points: pd.DataFrame, shares: Shares) -> None:
        alive, ages = shares.of_cells(-1)[:, 0], cells[AGE].to_numpy()
        if (gone := ~(alive > _NOBODY) & (cells[PEOPLE] > 0).to_numpy()).any():
            age = ages[gone].min()
            raise InputError(
                f"In the model nobody lives to {age:g}, but the population has people of that age. End it with an open "
                f'group at a lower age, as "{5 * ((age - 1) // 5):g}+".'
            )
        is_open = (ages == ages.max()) & (self.census.next_age[ages.max()] == np.inf)
        if is_open.any() and ages.max() <= _VERY_OLD - 15:
            very_old = points["weight"].where(points[AGE] >= _VERY_OLD, 0.0) * shares.values[-1, shares.place, 0]
            if (np.bincount(points["cell"], very_old) > _MOST_VERY_OLD * alive)[is_open].any():
                warn(
                    f"The group of {age_span(ages.max(), np.inf)} is spread over its ages by the model's deaths, which "
                    f"leave over {_MOST_VERY_OLD:.0%} of it above {_VERY_OLD}. Give the population in finer groups."
                )


def _lowest_age(census: Census, least: float, first_age: float, bands: list[float] | None) -> float:
    """Of the first group that is counted. None can begin below the `least`."""
    edges: Mapping[float, float] = census.next_age
    for edge in bands or ():
        if edge not in edges or edge < least - 1e-9:
            raise InputError(
                f"A band of ages must begin where a group of the population does, and not before the start at "
                f"{first_age:g}, but one begins at {edge:g}."
            )
    if bands:
        return bands[0]
    for low, after in edges.items():
        if low >= least - 1e-9:
            return low
        if after - 1 >= least - 1e-9:
            raise InputError(
                f"The start, at age {first_age:g}, lies within the group of {age_span(low, after)}. Start where a "
                'group does, or say which "ages" to count.'
            )
    raise InputError(f"The start is at age {first_age:g}, and nobody in the population is so old.")
