"""How a birth cohort's age and calendar year map to a model's time."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from sojourn._errors import InputError, warn
from sojourn._model.death import dead_states
from sojourn._model.labels import NUMBER, label
from sojourn._model.owners import changes_with_time_column, covariates_of
from sojourn._model.spec import Model, origin_of, time_scale_of
from sojourn._model.time_scale import OLDEST_PERSON, names_age, words_of
from sojourn._predict.initial_distribution import FromState, initial_distribution
from sojourn._predict.population import Population
from sojourn._types import Floats

_CALENDAR = 1800, 2200
_ADULT = 15


def calendar_columns(model: Model, ranges: Mapping[str, tuple[float, float]], given: Mapping[str, Any]) -> list[str]:
    """The columns that run on with time and hold calendar years: by the data, by a value `given`, or by name."""
    scale, found = time_scale_of(model), []
    used = [name for name in scale.advancing if name in covariates_of(model) and name != scale.age]
    if scale.age_advances and scale.per_year == 1 and changes_with_time_column(model):
        used.append(scale.column)
    for name in used:
        value = label(given.get(name, ""))
        known = ranges.get(name) or ((float(value),) if NUMBER.fullmatch(value) else ())
        by_name = "calendar" in words_of(name) or (name.casefold() == "year" and name != scale.column)
        if all(_CALENDAR[0] < own < _CALENDAR[1] for own in known) and (known or (by_name and name not in given)):
            found.append(name)
    return found


@dataclass(frozen=True, eq=False)
class Clock:
    """Every birth cohort is followed from one age."""

    age: float
    start: float  # The model's time then, unless that is the calendar year.
    calendar: list[str]

    @classmethod
    def of(cls, population: Population, start: float | None, calendar: list[str]) -> Self:
        scale, cautions, frame = population.scale, population.cautions, population.profiles.frame
        held = [name for name in population.process.covariates if names_age(name) and name not in scale.advancing]
        if not scale.age_advances and (cautions.is_no_age() or (held and not names_age(scale.column))):
            raise InputError(
                f'A forecast follows people by age, but "{scale.column}" looks like time on study. Make age the time, '
                'or add a column of it under [time], as advancing = ["age"].'
            )
        if not scale.age_advances:
            start = population.start(start)
            if start < _ADULT * scale.per_year and _ADULT <= start < OLDEST_PERSON:
                raise InputError(
                    f"The start is in the model's unit, {scale.unit}. For an age of {start:g} years, give "
                    f"{start * scale.per_year:g}."
                )
            return cls(start / scale.per_year, start, calendar)
        if scale.age not in frame or frame[scale.age].nunique() > 1:
            raise InputError(
                f'"{scale.age}" advances beside the time, so set it to the one age from which everyone is followed '
                f"(on the command line, --set {scale.age}=50). That is not what the start is for."
            )
        age, timed = float(frame[scale.age].iloc[0]), changes_with_time_column(population.model)
        if min(age, cautions.extent(scale.age)[0] if scale.age in cautions.ranges else 0) < 0:
            raise InputError(
                f'"{scale.age}" goes below 0, so it is not the age that a population has. Give the model the age '
                "itself, and centre it in the formulas, as I(age - 75)."
            )
        if not timed and origin_of(population.model) is None and start not in (None, 0, age):
            raise InputError(
                f'Cohorts are followed from "{scale.age}" = {age:g}, so a start of {start:g} has no bearing.'
            )
        if timed and start is None and cautions.time_extent is None and scale.column not in calendar:
            raise InputError(
                f'The rates depend on "{scale.column}". Give a start: any calendar year if it is one, or 0.'
            )
        return cls(age, 0.0 if scale.column in calendar else population.start(start), calendar)

    def times(self, population: Population, ages: Floats, year: float) -> Floats:
        """When a cohort reaches some ages, if it starts in a calendar `year`."""
        start = year if population.scale.column in self.calendar else self.start
        return start + (ages - self.age) * population.scale.per_year

    def in_year(self, population: Population, year: float) -> Population:
        """The cohort that starts in a calendar year."""
        columns = [name for name in self.calendar if name != population.scale.column]
        frame = population.profiles.frame.assign(**dict.fromkeys(columns, year))
        return replace(population, profiles=replace(population.profiles, frame=frame))

    def caution(self, population: Population, oldest: float, years: Floats, strata: list[str]) -> None:
        """Of a forecast up to an age, whose cohorts live through some calendar `years`."""
        scale, cautions = population.scale, population.cautions
        cautions.in_years(oldest - self.age)
        cautions.outside_data(scale.age, np.array([oldest if scale.age_advances else oldest * scale.per_year]))
        for name in self.calendar:
            cautions.outside_data(name, years)
        if scale.age_advances and scale.column not in self.calendar and changes_with_time_column(population.model):
            warn(
                f'The rates depend on "{scale.column}", which is taken to run from {self.start:g} at age {self.age:g} '
                "in every birth cohort. If it is time on study, it means nothing in a population: leave it out."
            )
        for name in population.process.covariates:
            by_year = name in scale.advancing or words_of(name) & {"year", "birth", "born", "cohort", "calendar"}
            if by_year and name not in (scale.age, *self.calendar, *strata):
                warn(f'"{name}" is not known to be the calendar year, so every birth cohort starts with it as set.')


def starting_shares(population: Population, from_state: FromState, start: float) -> Floats:
    """Of all the living, and not only of those whom a study would enrol."""
    initial = initial_distribution(population, from_state, start, enrolled=False)
    if (dead := dead_states(population.model) & initial.any(axis=(0, 2, 3))).any():
        raise InputError(f"Some people would start in {population.graph.describe(dead)}.")
    return initial
