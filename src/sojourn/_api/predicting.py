"""Predictions and decoding."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sojourn._api.grouping import By, combinations
from sojourn._api.loading import ModelSource, open_model, open_source
from sojourn._data.opening import read_for
from sojourn._data.read_visits import read_visits
from sojourn._data.visits import Visits
from sojourn._errors import InputError, warn, whole_number
from sojourn._inference.intervals import FEWEST_DRAWS, tails
from sojourn._model.expression import STAY
from sojourn._model.owners import covariates_of
from sojourn._model.rules import require_rates
from sojourn._model.spec import Model, graph_of
from sojourn._model.stays import checked_stay
from sojourn._predict.decoding import Decoding, present_state
from sojourn._predict.draws import NearZeroRates
from sojourn._predict.parameter_values import ParameterValues
from sojourn._predict.population import Population
from sojourn._predict.prediction import Prediction
from sojourn._predict.process import process_of
from sojourn._predict.profiles import Profiles, read_profiles
from sojourn._predict.stacking import Group
from sojourn._saved.fitted import Fitted, model_of
from sojourn._tables.read import DataSource

MOST_DRAWS = 1_000_000


def predict(
    fit: ModelSource,
    profile: Mapping[str, Any] | None = None,
    *,
    by: By = (),
    profiles: DataSource | None = None,
    cohort: DataSource | None = None,
    history: DataSource | None = None,
    stay: float | str | None = None,
    half_cycle: bool = False,
    draws: int | None = None,
    seed: int = 0,
    level: float = 0.95,
) -> Prediction:
    """Set up predictions. The methods of the result give rates, probabilities, risks and times.

    Args:
        fit: A fit, a model with [values], the path of either, or a bundled model's name.
        profile: A value for each covariate. These override those of `profiles`, `cohort` or `history`.
        by: A covariate, or several, for each of whose levels to give figures; or a mapping to their values.
        profiles: A frame or file with one profile to a row, each to get its own figures.
        cohort: A frame or file of people, or of their visits, to average over.
        history: One person's visits. Figures then start from what those say of the state at the last one.
        stay: For a model with stay(), the time already spent in the state at the start: a time, "new" or "steady".
            By default it follows from a history or an origin, and else is as [data] declares it.
        half_cycle: In a model with cycles, take moves to happen midway, not at the start of their cycle.
        draws: The number of parameter draws behind each interval; 0 for none. By default 1,000,
            or all that a bootstrap or a posterior holds.
        seed: For the draws. Estimates from one fit can be combined if they share `seed` and `draws`.
        level: The coverage of the intervals.
    """
    if sum(table is not None for table in (profiles, cohort, history)) > 1:
        raise InputError("Give only one of a frame of profiles, a cohort to average over, and a history.")
    if profile is not None and not isinstance(profile, Mapping | pd.Series):
        raise InputError("A profile is a mapping from covariates to values. Pass a frame as profiles= or cohort=.")
    if history is not None and stay is not None:
        raise InputError("The stay so far follows from a history, so it cannot be given as well.")
    opened = open_source(fit)
    given = {} if profile is None else dict(profile)

    def people(values: dict[str, Any]) -> Population:
        raw = read_profiles(model_of(opened), values, profiles if cohort is None else cohort, cohort is not None)
        if history is None:
            return replace(population_for(opened, raw, draws, seed, level, stay), half_cycle=half_cycle)
        visits = _one_living_person(open_model(opened), history, values)
        latest = visits.columns[covariates_of(model_of(opened))][-1:].reset_index(drop=True)
        population = population_for(opened, Profiles(latest), draws, seed, level)
        present = present_state(population.values, visits, population.draws.values)
        process = population.process.given(visits, population.values.estimates)
        return replace(population, process=process, history=(float(visits.time[-1]), present))

    each = combinations(opened, by, given) if by else [{}]
    return Prediction([Group(values, people(given | values)) for values in each])


def _one_living_person(model: Model, history: DataSource, profile: dict[str, Any]) -> Visits:
    for name in profile.keys() & set(model.time.advancing or ()):
        raise InputError(f'"{name}" advances through a history, so it must be in its rows, and cannot be set.')
    table = read_for(model, history)
    visits = _read(model, replace(table, frame=table.frame.assign(**profile)))
    if len(visits.names) > 1:
        raise InputError(f"A history is one person's rows, but this has {len(visits.names):,} subjects.")
    if not visits.allowed[-1, ~graph_of(model).absorbing].any():
        raise InputError(f"The history ends in {graph_of(model).describe(visits.allowed[-1])}, so nothing follows.")
    return visits


def _read(model: Model, data: DataSource) -> Visits:
    """Visits whose weights do not matter, with a warning for each change made to them."""
    require_rates(model, "Reading a history")
    unweighted = model.data.model_copy(update={"weight": None, "weight_kind": None})
    visits = read_visits(model.model_copy(update={"data": unweighted}), data, for_estimation=False)
    for note in visits.notes:
        warn(note)
    return visits


def check_drawing(draws: int | None, seed: int, level: float) -> None:
    whole_number("seed", seed, 0)
    if draws is not None:
        whole_number("draws", draws, FEWEST_DRAWS if draws else 0, MOST_DRAWS)
    tails(level)


def population_for(
    opened: Model | Fitted, raw: Profiles, draws: int | None, seed: int, level: float, stay: float | str | None = None
) -> Population:
    check_drawing(draws, seed, level)
    source = ParameterValues.of(opened, raw.frame)
    profiles = Profiles.encoded(source.structure, raw)
    process = process_of(source.structure, NearZeroRates.of(source.fit)).after_stay(checked_stay(stay))
    population = Population(source, process, profiles, source.draws(draws, seed, level), level, stay=checked_stay(stay))
    for name, column in profiles.frame.select_dtypes("number").items():
        source.cautions.outside_data(str(name), column.to_numpy())
    if isinstance(population.stay, float):
        source.cautions.outside_data(STAY, np.array([population.stay]))
    return population


def decode(fit: ModelSource, data: DataSource) -> Decoding:
    """The hidden states and types of the subjects in `data`, who may be the fitted ones or new.

    Args:
        fit: A fit, a model with [values], the path of either, or a bundled model's name.
        data: Visits, laid out as for `fit`.
    """
    opened = open_source(fit)
    visits = _read(open_model(opened), data)
    if isinstance(opened, Fitted) and opened.record.undetermined:
        warn("Some parameters are undetermined, and other values that fit as well could decode differently.")
    return Decoding(ParameterValues.of(opened, visits.columns), visits)
