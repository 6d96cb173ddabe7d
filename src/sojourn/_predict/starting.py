"""The shares that [initial] and [types] give each state."""

import numpy as np
import pandas as pd

from sojourn._likelihood import emissions
from sojourn._likelihood.structure import Linear, Structure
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
    structure: Structure, linear: Linear, choice: emissions.Choice, draws: Floats, frame: pd.DataFrame
) -> Floats:
    predictor = structure.design(linear, frame).predictor(linear.coefficients(draws))  # [draws, people, owners]
    log = choice(predictor.reshape(predictor.shape[0] * predictor.shape[1], -1))[0]
    return np.exp(log).reshape(*predictor.shape[:2], -1).T
