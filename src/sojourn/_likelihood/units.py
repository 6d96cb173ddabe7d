"""The usual size of each linear predictor in some data, which frees starts, steps and priors of the data's units."""

import numpy as np

from sojourn._likelihood.design_matrix import LinearPredictor
from sojourn._likelihood.emissions import marker_trials
from sojourn._likelihood.log_likelihood import Likelihood
from sojourn._model.families import FAMILIES
from sojourn._model.groups import INTERCEPT
from sojourn._types import Floats


def marker_on_link_scale(likelihood: Likelihood, column: str) -> Floats:
    """A marker's measurements, on the scale of its linear predictor."""
    structure, columns = likelihood.structure, likelihood.visits.columns
    values = columns[column].to_numpy()
    measured = ~np.isnan(values)
    family = FAMILIES[structure.model.markers[column].family]
    return family.link(values[measured], marker_trials(structure, column, columns)[measured])


def owner_units(likelihood: Likelihood) -> list[Floats]:
    """What counts as a unit change for each owner: 1 on a log scale, and a marker's standard deviation for its mean."""
    structure = likelihood.structure
    units = [np.ones(len(predictor.owners)) for predictor in structure.predictors]
    for column, predictor in structure.markers.items():
        values = marker_on_link_scale(likelihood, column)
        deviation = values.std() if len(values) else 0.0
        is_mean = [owner.constant == INTERCEPT for owner in predictor.owners]
        units[predictor.number][is_mean] = deviation or 1.0
    return units


def typical_offset(likelihood: Likelihood, predictor: LinearPredictor) -> Floats | float:
    """[owners]: the mean in the first block."""
    for part in likelihood.blocks[0].parts:
        if part.predictor == predictor.number and part.design.offset is not None and len(part.design.offset):
            return np.asarray(part.design.offset.mean(axis=0))
    return 0.0
