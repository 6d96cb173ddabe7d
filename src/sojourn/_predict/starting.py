"""The shares that [initial] and [types] give each state."""

import numpy as np
import pandas as pd

from sojourn._likelihood import emissions
from sojourn._likelihood.structure import LinearPredictor, Structure
from sojourn._types import Floats


def initial_shares(structure: Structure, draws: Floats, at_entry: pd.DataFrame) -> Floats:
    """[states, people, draws]: the chance of starting in each state, given its type."""
    return _shares(structure, structure.initial, emissions.initial_states(structure.model), draws, at_entry)


def type_shares(structure: Structure, draws: Floats, at_entry: pd.DataFrame) -> Floats | float:
    """[states, people, draws]: the chance of each state's type, which is 1 in a model with no types."""
    if not structure.model.types:
        return 1.0
    return _shares(structure, structure.types, emissions.type_shares(structure.model), draws, at_entry)


def _shares(
    structure: Structure, predictor: LinearPredictor, choice: emissions.Choice, draws: Floats, frame: pd.DataFrame
) -> Floats:
    eta = structure.design(predictor, frame).linear_predictor(predictor.coefficients(draws))  # [draws, people, owners]
    log = choice(eta.reshape(eta.shape[0] * eta.shape[1], -1))[0]
    return np.exp(log).reshape(*eta.shape[:2], -1).T
