"""Forecasts for a population."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

from sojourn._api.averaging import averaged_population
from sojourn._api.loading import ModelSource, open_model, open_source
from sojourn._api.predicting import check_drawing
from sojourn._errors import InputError, warn, warning_once
from sojourn._forecast.birth_cohorts import BirthCohorts, Intervention
from sojourn._forecast.census import YEAR, Census
from sojourn._forecast.clock import Clock, calendar_columns
from sojourn._forecast.counting import Counting
from sojourn._forecast.figures import figures_of, sets_of
from sojourn._forecast.result import Forecast
from sojourn._forecast.strata import Strata
from sojourn._model.owners import covariates_of
from sojourn._model.spec import Model, graph_of, time_scale_of
from sojourn._predict.effects import Effects, arm_of
from sojourn._predict.initial_distribution import FromState
from sojourn._predict.population import Population, States
from sojourn._predict.reference_levels import encoding_from_values
from sojourn._progress import progress_line
from sojourn._saved.fitted import Fitted
from sojourn._tables.read import DataSource
from sojourn._types import one_or_several


def forecast(
    fit: ModelSource,
    effect: Effects | None = None,
    *,
    population: DataSource,
    start: float | None = None,
    from_state: FromState = None,
    begins: float | None = None,
    reach: float = 1.0,
    by: str | Iterable[str] = (),
    ages: float | Iterable[float] | None = None,
    states: States | None = None,
    profile: Mapping[str, Any] | None = None,
    stay: float | str | None = None,
    age_offset: float = 0.5,
    half_cycle: bool = False,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
    progress: bool = True,
) -> Forecast:
    """Count the people in each state by calendar year, without an intervention and with it.

    Args:
        fit: A fit, a model with values, the path of either, or a bundled model's name.
        effect: An `Effect`, a list of them, or a mapping from transitions to multipliers. Its times count from when
            each person is first treated.
        population: A frame or file with `year`, `age` and `population`, and any `sex` or other covariates.
        start: The age from which every birth cohort is followed, in the model's unit. Where age is an advancing
            column, set it in `profile`.
        from_state: A state, or shares of states, at that age. By default, those of [initial].
        begins: The year in which the intervention begins, just after that year's count.
        reach: The share of each birth cohort that it reaches.
        by: "sex", "age", or other columns of the population to count by.
        ages: The lowest age of each band to count by. The last band has all who are older.
        states: A set of states to count together, in place of each living state.
        profile: A value for each other covariate; or a list, or a mapping to shares, which hold at the start.
        age_offset: Those aged 70 are taken to be this much over 70.
        half_cycle: In a model with cycles, interpolate between them, and do not take the last whole one.
        progress: Whether a long run says how far it is, on standard error.
        draws: As in `predict`, and so are `stay`, `seed` and `level`.
    """
    check_drawing(draws, seed, level)
    opened = open_source(fit)
    with warning_once(), progress_line(progress) as report:
        model, given = open_model(opened), dict(profile or {})
        scale = time_scale_of(model)
        census = Census.read(population, [name for name in covariates_of(model) if name not in scale.advancing])
        intervention = _intervention(model, effect, begins, reach, census)
        ranges = opened.record.data.ranges if isinstance(opened, Fitted) else {}
        encoding = opened.record.encoding if isinstance(opened, Fitted) else encoding_from_values(model, census.cells)
        strata = Strata(model, encoding.levels, ranges, census)
        for name in strata.sources.keys() & given.keys():
            raise InputError(f'The population gives "{name}", so it cannot be set too. To see it apart, count by it.')
        if averaged := [name for name in strata.sex_columns if name not in (*strata.sources, *given)]:
            warn(f'The population has no "sex", so every cohort starts with as many of each value of "{averaged[0]}".')
        stated = given | ({} if start is None else {scale.column: start})
        calendar = calendar_columns(model, ranges, stated)
        for name in stated.keys() & calendar & ranges.keys():  # With no data, a value is what shows it to be one.
            warn(f'"{name}" is the calendar year, so each birth cohort has its own, and the value given is not used.')
        given |= {name: ranges.get(name, (2000,))[0] for name in calendar if name != scale.column}

        def people(values: Mapping[str, str], count: int | None) -> Population:
            own = averaged_population(opened, given | dict(values), None, stay, count, seed, level)
            return replace(own, half_cycle=half_cycle)

        first = people(strata.of(census.cells)[0][1], draws)
        clock, sets = Clock.of(first, start, calendar), sets_of(model, states)
        counting = Counting.of(census, clock.age, one_or_several(by), _bands(ages), _share("age_offset", age_offset))
        cohorts = [
            (rows, BirthCohorts(replace(people(values, 0), draws=first.draws), clock, from_state, sets, report))
            for rows, values in strata.of(counting.cells)
        ]
        return Forecast(figures_of(counting, cohorts, intervention), counting.ages_in_words)


def _intervention(
    model: Model, effect: Effects | None, begins: float | None, reach: float, census: Census
) -> Intervention | None:
    arm, last = arm_of(effect, graph_of(model)), census.cells[YEAR].max()
    if not arm:
        if begins is not None or reach != 1:
            raise InputError('"begins" and "reach" are those of an intervention, which needs an effect.')
        return None
    if isinstance(begins, bool) or not isinstance(begins, Real) or not last - 500 < float(begins) < last:
        raise InputError(
            f'An intervention needs the calendar year in which it "begins", before the last, {last:g}. It is {begins}.'
        )
    return Intervention(arm, float(begins), _share("reach", reach))


def _share(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f'"{name}" must be a number from 0 to 1, but is {value!r}.')
    return float(value)


def _bands(ages: float | Iterable[float] | None) -> list[float] | None:
    if ages is None:
        return None
    listed = one_or_several(ages)
    if not listed or not all(isinstance(own, Real) for own in listed):
        raise InputError(f'"ages" must be the lowest age of each band, as [65, 75, 85], but is {ages!r}.')
    return sorted(set(map(float, listed)))
