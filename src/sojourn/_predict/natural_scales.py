"""What a model says of records, on the scale of the records. Arrays end in [profiles, draws]."""

import numpy as np
import pandas as pd

from sojourn._errors import InputError
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._model.families import FAMILIES
from sojourn._model.owners import covariates_of, misclassified_pairs
from sojourn._model.timing import uses_time_column
from sojourn._predict.follow_ups import time_of_profile
from sojourn._predict.population import Population, Times
from sojourn._types import Floats


def at_visits(
    population: Population, predictors: list[LinearPredictor], at: Times | None, start: Times | None
) -> tuple[list[pd.DataFrame], list[str]]:
    """(The profiles at each time, footnotes). With no time, advancing columns are as they are set."""
    scale, formulas = population.scale, [formula for own in predictors for formula in own.formulas]
    population.profiles.require(covariates_of(population.model, formulas))
    if at is None:
        if any(uses_time_column(formula, scale) for formula in formulas):
            raise InputError(f'This figure depends on "{scale.column}", so it needs the time to be "at".')
        return [population.profiles_at(0.0).frame], []
    times = population.times(at, "at")
    set_at, footnotes = time_of_profile(population, start, times, covariates_of(population.model, formulas))
    return [scale.moved(population.profiles_at(set_at).frame, time) for time in times], footnotes


def _linear(population: Population, predictor: LinearPredictor, frame: pd.DataFrame) -> Floats:
    """[owners, profiles, draws]"""
    design = population.values.structure.design(predictor, frame)
    return design.linear_predictor(predictor.coefficients(population.draws.values)).T


def misclassification_matrix(population: Population, frame: pd.DataFrame) -> Floats:
    """[true, recorded, ...]: a multinomial logit in each row, against the true record."""
    eta, states = _linear(population, population.values.structure.misclassification, frame), population.model.states
    log_odds = np.full((len(states), len(states), *eta.shape[1:]), -np.inf)
    log_odds[np.diag_indices(len(states))] = 0.0
    log_odds[tuple(np.transpose(misclassified_pairs(population.model)))] = eta
    return population.profiles.averaged(np.exp(log_odds - np.logaddexp.reduce(log_odds, axis=1, keepdims=True)))


@np.errstate(over="ignore")
def marker_mean(population: Population, column: str, frame: pd.DataFrame) -> Floats:
    """[the marker's states, ...]"""
    marker = population.model.markers[column]
    family = FAMILIES[marker.family]
    eta = _linear(population, population.values.structure.markers[column], frame)
    mean, *others = (eta[own :: 1 + len(family.others)] for own in range(1 + len(family.others)))
    if marker.family == "log-normal":
        mean = mean + np.exp(2 * others[0]) / 2
    if family.natural == "positive":
        mean = np.exp(mean)
    if family.natural == "probability":
        trials = 1 if isinstance(marker.trials, str) else marker.trials or 1
        mean = trials * np.exp(-np.logaddexp(0, -mean))
    return population.profiles.averaged(mean)
