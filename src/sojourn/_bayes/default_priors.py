"""Weakly informative priors that are free of the data's units, in the manner of Gelman and others (2008)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sojourn._bayes.densities import LocationScale
from sojourn._data.observation import interval_starts
from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._likelihood.units import marker_on_link_scale, owner_units, typical_offset
from sojourn._model.groups import INTERCEPT
from sojourn._types import Floats

_EFFECT = 2.5  # The standard deviation of what a covariate does over its usual range.


class DefaultPrior(NamedTuple):
    parameter: int
    combination: Floats  # [parameters]: what the density is for.
    density: LocationScale
    remark: str


def default_priors(likelihood: Likelihood) -> Iterator[DefaultPrior]:
    for predictor, units in zip(likelihood.structure.predictors, owner_units(likelihood), strict=True):
        yield from _for_predictor(likelihood, predictor, units)


def _for_predictor(likelihood: Likelihood, predictor: LinearPredictor, units: Floats) -> Iterator[DefaultPrior]:
    scaling = likelihood.scalings[predictor.number]
    matrices = likelihood.design_matrices(predictor)
    size = len(predictor.columns)
    rows = sum(map(len, matrices))
    moments = sum((matrix.T @ matrix for matrix in matrices), np.zeros((size, size))) / max(rows, 1)  # X'X / n
    ends = [end(matrix, axis=0) for matrix in matrices if len(matrix) for end in (np.min, np.max)]
    extent = scaling.scale * np.ptp(ends or [np.zeros(size)], axis=0)
    usual_range = np.where(extent == 1, 1, 2 * scaling.scale)  # From 0 to 1, or else two standard deviations.
    offsets = np.broadcast_to(typical_offset(likelihood, predictor), len(predictor.owners))

    for owner, (level, level_sd) in enumerate(_levels(likelihood, predictor, units)):
        level -= offsets[owner]
        parameters = predictor.parameter[predictor.owner == owner]
        columns = predictor.column[predictor.owner == owner]
        signs = predictor.sign[predictor.owner == owner]
        # Splines and powers need large coefficients for small effects, by their variance inflation factors.
        inflation = np.diag(np.linalg.pinv(moments[np.ix_(columns, columns)], rcond=1e-12, hermitian=True))
        spans = usual_range[columns] / np.sqrt(np.maximum(inflation, 1))
        means = np.zeros(len(columns))
        if 0 not in columns:  # With no intercept, the columns must carry the level between them: least squares.
            unscaled = scaling.to_scaled[:, columns]
            means = level * np.linalg.lstsq(unscaled.T @ moments @ unscaled, unscaled.T @ moments[0])[0]
        for parameter, column, sign, mean, span in zip(parameters, columns, signs, means, spans, strict=True):
            combination = np.zeros(len(likelihood.structure.names))
            combination[parameter] = 1.0
            if column == 0:
                combination[parameters] += sign * signs * scaling.centre[columns]  # A cut is subtracted.
                remark = " at the mean of the covariates" if len(columns) > 1 else ""
                yield DefaultPrior(parameter, combination, LocationScale.of(sign * level + 0.0, level_sd), remark)
            else:
                yield DefaultPrior(parameter, combination, LocationScale.of(mean, _EFFECT * units[owner] / span), "")


def _levels(likelihood: Likelihood, predictor: LinearPredictor, units: Floats) -> list[tuple[float, float]]:
    """The mean and standard deviation of each owner's linear predictor."""
    structure, visits = likelihood.structure, likelihood.visits
    if predictor is structure.rates:  # About one transition in a subject's follow-up, give or take a factor of 400.
        spans = visits.time[visits.last] - interval_starts(structure.model, visits)[visits.first]
        log_rate = -np.log(spans[spans > 0].mean()) if spans.any() else 0.0
        return [(log_rate, 3.0)] * len(predictor.owners)
    if predictor.group.name == "frailty":  # An sd from 0.07 to 3.5.
        return [(np.log(0.5), 1.0)]
    if predictor.group.probit:  # Cuts lie far apart where the previous state all but settles the next.
        return [(0.0, 3.0)] * len(predictor.owners)
    for column, own in structure.markers.items():
        if own is predictor:
            values = marker_on_link_scale(likelihood, column)
            log_sd = np.log(units[0])
            by_constant = {
                INTERCEPT: (values.mean() if len(values) else 0.0, _EFFECT * units[0]),
                "log_sd": (log_sd, 1.5),
                "log_scale": (log_sd, 1.5),
                "log_df": (2.0, 1.0),
            }
            log_precision = (-2 * log_sd, 2.5)
            return [by_constant.get(owner.constant, log_precision) for owner in predictor.owners]
    log_odds = (-2.0, 1.5) if predictor is structure.misclassification else (0.0, 2.0)
    return [log_odds] * len(predictor.owners)
